"""`simulate` for a spec with the term `Neighbours`, or for its fit."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rrc_models.counts.matching import find_series
from rrc_models.counts.neighbours import Graph
from rrc_models.counts.other_tables import to_pandas
from rrc_models.kernels.paths import LARGEST_MEAN
from rrc_models.models.closures import closing, with_zeros
from rrc_models.models.coupling import weights_at
from rrc_models.models.inputs import Inputs, design
from rrc_models.models.paths import history_length
from rrc_models.models.plan import Plan
from rrc_models.simulation.coupled import coupled_steps
from rrc_models.support import Arrays, Floats, InputError


def series_in(neighbours: Any, count: int | None) -> pd.Index:
    """Return the labels of the series that neighbours name; `count` series are numbered from 0."""
    given = (
        neighbours.to_pandas() if isinstance(neighbours, xr.DataArray) else to_pandas(neighbours)
    )
    if isinstance(given, pd.DataFrame) and given.shape[1] - len(given) in (0, 1):
        return pd.Index(given.columns[-len(given) :], name="series")
    if count is not None or (getattr(given, "ndim", 0) == 2 and given.shape[0] == given.shape[1]):
        return pd.RangeIndex(given.shape[0] if count is None else count)
    if isinstance(given, Mapping):
        given = [(one, other) for one, others in given.items() for other in (one, *others)]
    pairs = given.itertuples(index=False) if isinstance(given, pd.DataFrame) else given
    return pd.Index(
        list(dict.fromkeys(label for pair in pairs for label in pair[:2])), name="series"
    )


def for_each(parameters: dict[str, Any], series: pd.Index) -> list[dict[str, Any]]:
    """Return each series' parameters, where a value may be one number or one for each series."""
    columns = {}
    for label, value in parameters.items():
        value = value.to_series() if isinstance(value, xr.DataArray) and value.ndim else value
        if isinstance(value, pd.Series | Mapping):
            places = find_series(series, (value := pd.Series(value)).index)
            value = value.to_numpy()[places[places >= 0]]
        if np.shape(value) not in ((), (len(series),)):
            raise InputError(
                f"{label} needs one value, or one for each of the {len(series)} series."
            )
        columns[label] = np.broadcast_to(value, len(series))
    return [{label: x[s] for label, x in columns.items()} for s in range(len(series))]


def simulate_panel(
    plan: Plan, theta: Floats, graph: Graph, inputs: Inputs, burn_in: int, rng: np.random.Generator
) -> Arrays:
    """Start all series from zero, and return what follows the burn-in."""
    start = np.zeros(len(theta), np.int64)
    inputs = closing(np.full((len(theta), len(inputs.time)), np.nan), inputs)[1]
    inputs.require(start, start + len(inputs.time))
    offset = np.zeros((1, len(inputs.time))) if inputs.exposure is None else np.log(inputs.exposure)
    columns, offset = (
        np.concatenate([x[..., :1].repeat(burn_in, axis=-1), x], axis=-1)
        for x in (design(plan.spec, inputs, start), offset)
    )
    history, weights = (
        np.zeros((len(theta), 2, history_length(plan), 1)),
        weights_at(plan.spec, graph, theta),
    )
    steps = coupled_steps(
        plan, theta[..., None], weights, history, np.zeros(len(theta)), columns, offset, rng, 1
    )
    counts, mean, variance = np.stack([np.hstack(step).T for step in steps], axis=2)[:, :, burn_in:]
    if not mean.max() < 0.99 * LARGEST_MEAN:
        raise InputError(
            f"The process exploded: it passed {LARGEST_MEAN:g}. Use parameters for which it is "
            "stable, such as phi, psi and neighbours with an absolute sum below 1."
        )
    counts, mean, variance = (with_zeros(x, inputs.closed) for x in (counts, mean, variance))
    return {"observed": counts.astype(np.int64), "cond_mean": mean, "cond_variance": variance}
