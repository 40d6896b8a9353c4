"""Time and peak memory of `read_counts` on large files, as multiples of `pandas.read_csv`'s."""

import itertools
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from tests.benchmarks.timing import in_new_process, machine

# Linux keeps the peak in VmHWM. Unlike getrusage's, it does not start at the parent's.
MEASURE = """
import re, time, pandas as pd, rrc_models as rrc
def peak():
    return int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1024
{warm}
before, start = peak(), time.process_time()
{call}
print(time.process_time() - start, peak() - before)
"""


def m5(rng):
    items = [f"FOODS_{i % 7}_{i:04}" for i in range(3049)]
    stores = [f"{state}_{i}" for state in ("CA", "TX") for i in range(5)]
    store, item = (pd.Series(own.ravel()) for own in np.meshgrid(stores, items, indexing="ij"))
    keys = {"id": item + "_" + store, "item_id": item, "dept_id": item.str[:7]}
    keys |= {"cat_id": item.str[:5], "store_id": store, "state_id": store.str[:2]}
    sales = rng.poisson(rng.gamma(0.5, 2, (len(item), 1)), (len(item), 1941))
    days = pd.DataFrame(sales, columns=[f"d_{day + 1}" for day in range(1941)])
    return pd.concat([pd.DataFrame(keys), days], axis=1)


def long(rng, **keys):
    days = pd.date_range("2020-01-01", periods=1000).astype(str)
    index = pd.MultiIndex.from_product([*keys.values(), days], names=[*keys, "ds"])
    return index.to_frame(index=False).assign(y=rng.poisson(5, len(index)))


def one_key(rng):
    return long(rng, unique_id=[f"item_{i}" for i in range(5000)])


def two_keys(rng):
    stores, items = [f"store_{i}" for i in range(10)], [f"item_{i}" for i in range(500)]
    table = long(rng, store=stores, item=items)
    return table.assign(price=rng.gamma(4, 2, len(table)).round(6))


def orders(rng, spelling="%Y-%m-%d %H:%M:%S"):
    """Three years of orders, each with its own number and nearly each with its own second."""
    count = 5_000_000
    seconds = np.sort(rng.integers(0, 3 * 365 * 86_400, count))
    times = pd.Timestamp("2022-01-01") + pd.to_timedelta(seconds, "s")
    table = pd.DataFrame({"order": [f"A{i:07}" for i in range(count)]})
    table["placed"] = times.strftime(spelling)
    table["item"] = rng.choice([f"item_{i}" for i in range(500)], count)
    return table.assign(quantity=rng.integers(1, 5, count), price=rng.gamma(4, 2, count).round(2))


CASES = {
    "M5: 30,490 rows by 1,941 days": (m5, [""]),
    "5 million rows: unique_id, ds, y": (one_key, [""]),
    "5 million rows: two keys and a price": (two_keys, ["series='store,item'", ""]),
    "5 million orders, to the second": (orders, ["every='D'", "every='D', series='item'"]),
    "5 million orders, to the day": (lambda rng: orders(rng, "%Y-%m-%d"), ["every='D'"]),
}


def best(call, path):
    """The file's first lines are read before, so that neither side pays for late imports."""
    start = Path(path).with_name("start.csv")
    with open(path) as whole:
        start.write_text("".join(itertools.islice(whole, 50)))
    warm = call.replace("every=", "partial='keep', every=").format(repr(str(start)))
    code = MEASURE.format(warm=warm, call=call.format(repr(path)))
    return np.min([in_new_process(code) for _ in range(3)], axis=0)


def main():
    print("| file | options | pandas.read_csv | read_counts | time | memory |")
    print("| --- | --- | --- | --- | --- | --- |")
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder, "counts.csv"))
        for name, (make, choices) in CASES.items():
            make(np.random.default_rng(0)).to_csv(path, index=False)
            theirs = best("pd.read_csv({})", path)
            for options in choices:
                ours = best(f"rrc.read_counts({{}}, {options})", path)
                costs = " | ".join(f"{own[0]:.1f} s, {own[1]:,.0f} MB" for own in (theirs, ours))
                ratios = " | ".join(f"{ratio:.1f}" for ratio in ours / theirs)
                print(f"| {name} | {options or 'none'} | {costs} | {ratios} |", flush=True)
    print(machine(), f"pandas {pd.__version__}; CPU time, the best of three runs.")


if __name__ == "__main__":
    main() if sys.platform == "linux" else print("This benchmark needs Linux's /proc.")
