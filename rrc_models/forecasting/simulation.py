"""Series simulated from a spec with given parameters, or from a fit."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
import xarray as xr

from rrc_models.counts.column_roles import find_roles
from rrc_models.counts.panel import Labels, Reading
from rrc_models.counts.polars_and_arrow import to_pandas
from rrc_models.models.closed_times import mask_closed
from rrc_models.models.exogenous import covariate_names, read_exogenous
from rrc_models.models.inputs import Inputs, gather
from rrc_models.models.registry import kind_for, model_in
from rrc_models.results.variables import require
from rrc_models.spec.base import Spec
from rrc_models.support import InputError, one_of, whole_number
from rrc_models.support.limits import MAX_LENGTH, check_paths
from rrc_models.support.seeds import Seed, generator
from rrc_models.timeline.dates import as_labels
from rrc_models.timeline.grid import is_ordered
from rrc_models.timeline.stepping import extend


@dataclass(frozen=True)
class SimulationRequest:
    """The arguments of `simulate`."""

    parameters: dict[str, Any]
    n: int | None
    series: int | None
    innovation: Any
    burn_in: int
    rng: np.random.Generator
    law: str
    covariates: Any
    exposure: Any
    time: Any
    neighbours: Any

    def with_defaults(self, estimates: dict[str, Any], defaults: dict[str, Any]) -> Self:
        """Return the request with a fit's estimates and arguments, for those that it lacks."""
        lacking = {name: x for name, x in defaults.items() if getattr(self, name) is None}
        return replace(self, parameters=estimates | self.parameters, **lacking)

    def inputs(self, spec: Spec, labels: Labels, paths: int) -> tuple[Labels, Inputs]:
        """Return the labels with their times, and the covariates and the exposure at those."""
        names, given = covariate_names(spec), (self.covariates, self.exposure)
        labels = labels.at(_time_axis(self.n, self.time, names, *given))
        check_paths(len(labels.time) + self.burn_in, paths, "Simulate fewer series at a time.")
        inputs = gather(spec, labels, read_exogenous(names, *given, labels))
        rows = 1 if labels.series is None else len(labels.series)
        inputs = mask_closed(np.full((rows, len(labels.time)), np.nan), inputs)[1]
        inputs.require(np.zeros(rows, np.int64), np.full(rows, len(labels.time)))
        return labels, inputs


def as_mapping(parameters: Any) -> dict[str, Any]:
    """Return parameters by label, from a mapping, a pandas Series or a fit's `estimate`."""
    if isinstance(parameters, xr.Dataset) and "estimate" in parameters:
        parameters = parameters["estimate"]
    if isinstance(parameters, xr.DataArray) and parameters.dims == ("parameter",):
        parameters = parameters.to_series().dropna()
    if parameters is not None and not isinstance(parameters, Mapping | pd.Series):
        raise InputError(
            f"The parameters must be a dict such as {{'c': 1.0, ...}}, not {parameters!r}."
        )
    return {} if parameters is None else dict(parameters)


def _time_axis(n: int | None, time: Any, names: list[str], *labelled: Any) -> pd.Index:
    """Return the given times, or those of the covariates if there are n, or the positions."""
    if time is not None:
        time = time.to_index() if isinstance(time, xr.DataArray) else to_pandas(time)
        index = as_labels(pd.Index(time))
        n = len(index) if n is None else whole_number("n", n, 1, MAX_LENGTH)
        return index[:n] if n <= len(index) else index.append(extend(index, n - len(index)))
    for data in labelled:
        for part in map(to_pandas, data.values() if isinstance(data, dict) else [data]):
            if isinstance(part, pd.Series | pd.DataFrame) and n in (None, len(part)):
                found = find_roles(pd.DataFrame(part), Reading(inputs=tuple(names))).time
                if found is None:
                    return part.index
                return found.sort_values() if is_ordered(found) else found
    return pd.RangeIndex(whole_number("n", n, 1, MAX_LENGTH))


def simulate(
    spec: Spec | xr.Dataset,
    parameters: Any = None,
    n: int | None = None,
    *,
    series: int | None = None,
    innovation: Any = None,
    burn_in: int = 500,
    seed: Seed = None,
    law: Literal["literal", "matched"] = "literal",
    covariates: Any = None,
    exposure: Any = None,
    time: Any = None,
    neighbours: Any = None,
) -> xr.Dataset:
    """Simulate a model.

    Parameters
    ----------
    spec
        A spec, or a fit of one series, whose estimates, times and covariates are then the defaults.
    parameters
        A value for each of `spec.labels` that is not fixed. `sigma2` may be left to `innovation`.
    n
        The length of each series.
    series
        The number of independent series. By default there is one, and no `series` dimension.
    innovation
        The law of zeta: a frozen SciPy law on the counts with mean 1, or its probabilities of 0, 1,
        2, ... By default the matched law with variance `sigma2`. For an `RRINSpec`, a law on the
        integers with mean 0 and variance 1; by default a difference of two Poisson counts.
    burn_in
        Steps run first and dropped. Terms hold their first value during them.
    seed
        A whole number or a NumPy generator.
    law
        `"literal"` is the paper's process of random roundings. `"matched"` draws each count from
        the matched law, as forecasts do. `Poisson` and `NegativeBinomial` always use their own law.
    covariates, exposure
        As in `Estimator.fit`, common to all series.
    time
        The time labels. By default those of the covariates, or the positions.
    neighbours
        For the term `Neighbours`, as in `Estimator.fit`; they name the series. All series then move
        together under the matched law, and a parameter may have a value for each.

    Returns
    -------
    xarray.Dataset
        `observed`, `cond_mean` and `cond_variance`.

    Examples
    --------
    >>> import rrc_models as rrc
    >>> truth = {"c": 1.0, "phi_1": 0.3, "psi_1": 0.4, "tau": 0.5, "sigma2": 0.5}
    >>> rrc.simulate(rrc.ModelSpec(), truth, n=500, series=3, seed=0).observed.shape
    (3, 500)
    """
    one_of("law", law, ("literal", "matched"))
    is_fit = isinstance(spec, xr.Dataset)
    declared = model_in(require(spec, "a fit", "estimate", "spec")).spec if is_fit else spec
    kind = kind_for(require_spec(declared))
    if kind.simulate is None:
        raise InputError(f"This takes a ModelSpec or an RRINSpec, not {declared!r}.")
    if (innovation if "neighbours" in kind.arguments else neighbours) is not None:
        raise InputError("neighbours= needs the term Neighbours(), and takes no innovation=.")
    series = None if series is None else whole_number("series", series, 1, MAX_LENGTH)
    how = innovation, whole_number("burn_in", burn_in, 0, MAX_LENGTH), generator(seed), law
    given = covariates, exposure, time, neighbours
    return kind.simulate(spec, SimulationRequest(as_mapping(parameters), n, series, *how, *given))


def require_spec(spec: object) -> Spec:
    """Refuse what is no spec, where a fit would have done too."""
    if not isinstance(spec, Spec):
        raise InputError(
            f"Expected a spec and its parameters, or a fit, not {type(spec).__name__}."
        )
    return spec
