"""`simulate` for a spec with the term `Neighbours`, or for its fit."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rrc_models.counts.matching import find_series
from rrc_models.counts.neighbours import read_neighbours
from rrc_models.counts.panel import Labels
from rrc_models.counts.polars_and_arrow import to_pandas
from rrc_models.forecasting.simulation import SimulationRequest
from rrc_models.kinds.recursion.model import as_recursive
from rrc_models.kinds.recursion.simulation import parameter_values, simulated_dataset
from rrc_models.models.fitted_from_dataset import read_fit
from rrc_models.models.term_columns import design
from rrc_models.spec.base import Spec
from rrc_models.support import InputError

from .model import NO_NEIGHBOURS, require_neighbours, weights_at
from .paths import coupled_steps


def series_in(neighbours: Any, count: int | None) -> pd.Index:
    """Return the labels of the series that neighbours name; `count` series are numbered from 0."""
    given = neighbours.to_pandas() if isinstance(neighbours, xr.DataArray) else neighbours
    given = to_pandas(given)
    if isinstance(given, pd.DataFrame) and given.shape[1] - len(given) in (0, 1):
        return pd.Index(given.columns[-len(given) :], name="series")
    if count is not None or (getattr(given, "ndim", 0) == 2 and given.shape[0] == given.shape[1]):
        return pd.RangeIndex(given.shape[0] if count is None else count)
    if isinstance(given, Mapping):
        given = [(one, other) for one, others in given.items() for other in (one, *others)]
    pairs = given.itertuples(index=False) if isinstance(given, pd.DataFrame) else given
    labels = dict.fromkeys(label for pair in pairs for label in pair[:2])
    return pd.Index(list(labels), name="series")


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


def simulate_coupled(spec: Spec | xr.Dataset, request: SimulationRequest) -> xr.Dataset:
    """Start all series from zero, and move them together under the matched law."""
    graph, neighbours = None, request.neighbours
    if isinstance(spec, xr.Dataset):
        fitted, defaults = read_fit(spec), {x: spec.get(x) for x in ("covariates", "exposure")}
        require_neighbours(fitted)
        spec, labels, graph = fitted.model.spec.replace(fixed={}), fitted.labels, fitted.graph
        estimates = fitted.theta[:, as_recursive(fitted.model).shown].T
        by_label = dict(zip(spec.labels, estimates, strict=True))
        request = request.with_defaults(by_label, defaults | {"time": labels.time})
    elif neighbours is None:
        raise InputError(NO_NEIGHBOURS)
    else:
        labels = Labels(pd.RangeIndex(0), series_in(neighbours, request.series))
    graph = graph if neighbours is None else read_neighbours(neighbours, labels.series)
    assert labels.series is not None
    found = [parameter_values(spec, own) for own in for_each(request.parameters, labels.series)]
    model, theta, count = found[0][0], np.array([own for _, own in found]), len(found)
    labels, inputs = request.inputs(spec, replace(labels, scalars={}), count)
    offset = np.zeros((1, len(inputs.time))) if inputs.exposure is None else np.log(inputs.exposure)
    columns, before = design(spec, inputs, np.zeros(count, np.int64)), (request.burn_in, 0)
    columns = np.pad(columns, ((0, 0), (0, 0), before), mode="edge")
    offset = np.pad(offset, ((0, 0), before), mode="edge")
    start = np.zeros((count, 2, model.history_length, 1)), np.zeros(count)
    weights = weights_at(spec, graph, theta)
    steps = coupled_steps(model, theta[..., None], weights, *start, columns, offset, request.rng, 1)
    paths = np.stack([np.hstack(step).T for step in steps], axis=2)
    return simulated_dataset(spec, paths, inputs, labels)
