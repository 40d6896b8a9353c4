"""A recursion compared with itself at other orders."""

import itertools
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from rrc_models.estimation.compare import compare
from rrc_models.spec.base import Spec
from rrc_models.support import InputError, whole_number

from ..spec import ModelSpec


def select_order(
    spec: Spec | Any,
    counts: Any = None,
    max_order: tuple[int, int] = (2, 2),
    *,
    orders: Iterable[Any] | None = None,
    **options: Any,
) -> xr.Dataset:
    """Compare a spec at every order from (1, 0) to `max_order`.

    Parameters
    ----------
    spec
        The model, whose own order is ignored. `select_order(counts)` uses `ModelSpec()`.
    counts
        Anything that `as_counts` takes.
    max_order
        The largest `(p1, p2)`.
    orders
        The orders to try, in place of the whole grid.
    **options
        Those of `compare`, such as `criterion=` and `method=`.

    Returns
    -------
    xarray.Dataset
        A comparison whose models are named as `"(1, 0)"`. `best` picks the winner from it.
    """
    if not isinstance(spec, Spec):
        spec, counts = ModelSpec() if counts is None else counts, spec
    if not isinstance(spec, Spec) or counts is None:
        raise InputError("select_order takes a spec and the counts.")
    if orders is None:
        if np.shape(max_order) != (2,):
            raise InputError(f"max_order must be a pair such as (2, 2), not {max_order!r}.")
        p1 = whole_number("max_order", max_order[0], 1, 20)
        p2 = whole_number("max_order", max_order[1], 0, 20)
        orders = itertools.product(range(1, p1 + 1), range(p2 + 1))
    return compare({str(order): spec.replace(order=order) for order in orders}, counts, **options)
