"""Work on blocks of series in a pool of threads. The kernels release the GIL."""

import contextvars
import itertools
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from rrc_models.support import whole_number

T = TypeVar("T")
_VALUES_A_TASK = 50_000

# Set within a worker and within a progress bar, so that inner work starts neither again.
in_worker = contextvars.ContextVar("in_worker", default=False)
_showing = threading.local()


def progress_bar(items: Iterable[T], total: int, label: str, shown: bool = True) -> Iterator[T]:
    """Yield the items, with a bar on standard error once they have taken two seconds."""
    if not shown or total < 2 or in_worker.get() or getattr(_showing, "bar", False):
        yield from items
        return
    from tqdm import tqdm

    _showing.bar = True
    try:
        yield from tqdm(items, desc=label, total=total, delay=2, leave=False, mininterval=1)
    finally:
        _showing.bar = False


def workers(n_jobs: int | None) -> int:
    """Return the number of threads: all usable cores for None or -1."""
    if n_jobs is not None and n_jobs != -1:
        return whole_number("n_jobs", n_jobs, 1, 4096)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def map_series(
    work: Callable[[slice], dict[str, NDArray[Any]]],
    count: int,
    cost: int,
    label: str,
    n_jobs: int | None = None,
    progress: bool = True,
) -> dict[str, NDArray[Any]]:
    """Return new arrays that join the results of `work` on blocks of `count` series.

    `cost` is about the number of values that one series takes. The blocks do not depend on the
    number of threads, and they are short, so that Ctrl-C is answered at once.
    """
    threads = 1 if workers(n_jobs) == 1 or in_worker.get() else workers(n_jobs)
    size = min(max(_VALUES_A_TASK // max(cost, 1), 1), 512)
    if count <= size:
        return work(slice(0, count))
    pairs = -(-count // (2 * size))  # Even blocks, and an even number, leave no thread waiting.
    edges = np.unique(np.arange(2 * pairs + 1) * count // (2 * pairs)).tolist()
    blocks = list(itertools.starmap(slice, itertools.pairwise(edges)))
    out: dict[str, NDArray[Any]] = {}
    lock = threading.Lock()

    def run(rows: slice) -> None:
        token = in_worker.set(True)
        try:
            results = work(rows)
        finally:
            in_worker.reset(token)
        with lock:
            if not out:
                for name, x in results.items():
                    out[name] = np.empty((count, *x.shape[1:]), x.dtype)
        for name, values in results.items():
            out[name][rows] = values

    pool = ThreadPoolExecutor(threads)
    try:
        done = pool.map(run, blocks) if threads > 1 else map(run, blocks)
        for _ in progress_bar(done, len(blocks), label, progress):
            pass
    finally:
        pool.shutdown(cancel_futures=True)
    return out
