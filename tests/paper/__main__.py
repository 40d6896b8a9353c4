"""`make paper`: recompute the paper's tables."""

import numpy as np
import pandas as pd

from tests.paper import real_data, study
from tests.paper.study import MODELS, PRINTED_ORDERS
from tests.reference import ORDERS, data_folder
from tests.reporting import publish

PAGE, RUNS = "paper-tables.md", 1000


def estimate_cell(row):
    far = abs(row.z) > 3.3 or abs(np.log(row.ratio)) > np.log(1.12)
    ours = f"{row['mean']:.3f} ({row.rmse:.3f})"
    return f"{ours}{' *' if far else ''}<br>{row.mean_printed:.3f} ({row.rmse_printed:.3f})"


def estimates():
    found = {(x, n): study.recovery(x, n, RUNS) for x in MODELS for n in (200, 500)}
    table = pd.concat(found, names=["design", "n"])
    cells = table.apply(estimate_cell, axis=1).unstack("parameter")
    publish(PAGE, "estimates", cells[["c", "phi_1", "phi_2", "psi_1", "psi_2", "tau", "sigma2"]])
    return table.xs(500, level="n")


def orders():
    rows, hits = [], []
    for design, spec in MODELS.items():
        for n in (100, 200, 500):
            found, true = study.selection(design, n, RUNS), ORDERS.index(spec.order)
            row = {"design": design, "n": n}
            for name in ("aic", "bic"):
                ours, printed = found[name], PRINTED_ORDERS.loc[design, n, name].to_numpy()
                share = (ours + printed + 1) / (2 * RUNS + 2)
                far = (abs(ours - printed) > 3.5 * np.sqrt(2 * RUNS * share * (1 - share))).any()
                row[name] = " ".join(map(str, ours)) + (" *" if far else "")
                row[name] += "<br>" + " ".join(map(str, printed))
                hits.append((n, f"{name}, printed", printed[true]))
            rows.append(
                row | {x: " ".join(map(str, found[x])) for x in ("gaussian_aic", "gaussian_bic")}
            )
            hits += [(n, name, counts[true]) for name, counts in found.items()]
    publish(PAGE, "orders", pd.DataFrame(rows).set_index("design"))
    return hits


def overview(paper, hits):
    for design, spec in MODELS.items():
        for name, counts in study.selection(design, 500, RUNS, "default").items():
            hits.append((500, f"{name}, default settings", counts[ORDERS.index(spec.order)]))
    shares = pd.DataFrame(hits, columns=["n", "criterion", "hits"]).groupby(["criterion", "n"])[
        "hits"
    ]
    shares = (shares.mean() / RUNS).map("{:.1%}".format).unstack("n").add_prefix("n = ")
    default = pd.concat({x: study.recovery(x, 500, RUNS, "default") for x in MODELS})
    lines = []
    for name, table in (("the paper's", paper), ("the default", default)):
        ratio = table["ratio"].drop(["tau", "sigma2"], level="parameter")
        lines.append(
            f"With {name} settings at n = 500, the RMSEs of the {len(ratio)} mean estimates are "
            f"{ratio.min():.2f} to **{ratio.max():.2f}** times the printed ones "
            f"(median {ratio.median():.2f}; the largest is {' '.join(ratio.idxmax())})."
        )
    publish(PAGE, "overview", shares, " ".join(lines))


def real_counts(counts, n, order, name):
    sample, later = counts[:n], counts[n:]
    criteria = real_data.criteria(sample)
    order = order or ORDERS[criteria["bic"].argmin()]
    estimates, rows = real_data.estimates(sample, order), {}
    for method in ("ols", "owls"):
        for kind, values in real_data.checks(
            real_data.paper_fit(sample, order, method), later
        ).items():
            rows[f"{kind}, {method}"] = values
            if name == "ecoli":
                rows[f"{kind}, {method}, printed"] = real_data.PRINTED_CHECKS[kind, method]
    if name == "ecoli":
        for kind, values in real_data.checks(real_data.at_printed_owls(sample), later).items():
            rows[f"{kind}, at the printed owls estimates"] = values
        for x, printed in real_data.PRINTED_CRITERIA.items():
            criteria.insert(criteria.columns.get_loc(x) + 1, f"{x}, printed", printed)
        for x, printed in real_data.PRINTED_ESTIMATES.items():
            estimates.insert(estimates.columns.get_loc(x) + 1, f"{x}, printed", printed)
    checks = pd.DataFrame(rows, real_data.CHECKS).T.sort_index().map("{:.4f}".format)
    publish(
        PAGE, name, criteria, f"At order {order}:", estimates, checks.rename_axis("residuals of")
    )


if __name__ == "__main__":
    folder = data_folder() / "test-only"
    if folder.is_dir():
        real_counts(pd.read_csv(folder / "ecoli.csv")["cases"].to_numpy(), 616, (2, 0), "ecoli")
        trades = pd.read_csv(folder / "ibm_trades.csv")["trades"].to_numpy()
        real_counts(trades, len(trades) - 100, None, "trades")
    else:
        print(f"Tables 6 to 9 are left out: there is no {folder}. See docs/development.md.")
    publish(PAGE, "acf", study.autocorrelations(RUNS))
    first = {design: study.with_first_terms(design, RUNS) for design in ("a3", "b3")}
    publish(PAGE, "first terms", pd.concat(first, names=["design", "sums"]))
    overview(estimates(), orders())
