"""What the forecasters for other libraries share: a model that is fitted and asked by position."""

from dataclasses import dataclass
from typing import Any, Literal

import attrs
import numpy as np
import xarray as xr

from rrc_models.ensembles.auto import auto
from rrc_models.estimation.estimator import Estimator
from rrc_models.forecasting.ensemble_weights import blend
from rrc_models.forecasting.forecast import forecast
from rrc_models.forecasting.predictive_laws import laws_of
from rrc_models.models.exogenous import covariate_names
from rrc_models.results.variables import by_series
from rrc_models.spec.base import Method, Spec
from rrc_models.spec.terms import Covariate
from rrc_models.support import Floats, InputError, one_of

NonCounts = Literal["raise", "round"]
Columns = dict[str, xr.DataArray]


@dataclass(frozen=True)
class Recipe:
    """A model, and its options. `automatic` has those of `auto`."""

    model: Any
    method: Method
    automatic: dict[str, Any]
    non_counts: NonCounts
    seed: int
    exposure: str | None = None
    n_jobs: int | None = None

    def __post_init__(self) -> None:
        one_of("non_counts", self.non_counts, ("raise", "round"))
        if self.spec is None and self.model not in (None, "auto", auto):
            raise InputError(f"The model must be a spec, an estimator or None, not {self.model!r}.")

    @property
    def spec(self) -> Spec | None:
        spec = self.model.spec if isinstance(self.model, Estimator) else self.model
        return spec if isinstance(spec, Spec) else None

    def counts(self, values: xr.DataArray) -> xr.DataArray:
        """Return the counts as `non_counts` wants them."""
        least = None if self.spec is not None and self.spec.signed else 0
        rounded = values.copy(data=np.round(values.to_numpy()).clip(least, np.inf))
        wrong = (rounded != values) & values.notnull()
        if self.non_counts == "raise" and wrong.any():
            raise InputError(
                f"The value {values.to_numpy()[wrong.to_numpy()][0]:g} is not a count: it is "
                "negative or not a whole number. non_counts='round' would take the nearest count."
            )
        return rounded

    def inputs(self, columns: Columns) -> dict[str, Any]:
        """Return the arguments that carry the covariates and the exposure."""
        if self.exposure is not None and self.exposure not in columns:
            raise InputError(f"The exposure {self.exposure!r} is not a column of X.")
        covariates = {name: x for name, x in columns.items() if name != self.exposure}
        if self.spec is not None and (names := covariate_names(self.spec)):
            covariates = {name: x for name, x in covariates.items() if name in names}
        return {"covariates": covariates or None, "exposure": columns.get(self.exposure or "")}

    def _options(self, columns: Columns) -> dict[str, Any]:
        return self.inputs(columns) | {"n_jobs": self.n_jobs, "progress": False}

    def fit(
        self, counts: xr.DataArray, columns: Columns, keep: Literal["all", "state"]
    ) -> xr.Dataset:
        """A spec that names covariates takes these. Any other model takes every column."""
        options = self._options(columns)
        terms, spec = [Covariate(name) for name in options["covariates"] or ()], self.spec
        if spec is None:
            return auto(counts, terms=terms, keep=keep, **self.automatic, **options)
        spec = spec if covariate_names(spec) else spec.replace(terms=[*spec.terms, *terms])
        if isinstance(self.model, Estimator):
            return attrs.evolve(self.model, spec=spec).fit(counts, **options)
        return spec.compile(self.method).fit(counts, **options)

    def ahead(self, fit: xr.Dataset, steps: int, levels: Floats, columns: Columns) -> Floats:
        """Return (series, step, 2 + level): the mean, the variance and the quantiles."""
        options = self._options(columns)
        result = forecast(fit, steps, levels.tolist(), seed=self.seed, **options)
        return _beside_moments(result, by_series(result, "quantiles", "time", "quantile"))


def _beside_moments(result: xr.Dataset, quantiles: Floats) -> Floats:
    mean, variance = (by_series(result, x, "time") for x in ("cond_mean", "cond_variance"))
    return np.dstack([mean, variance, quantiles.reshape(*mean.shape, quantiles.shape[-1])])


def in_sample(fit: xr.Dataset, levels: Floats) -> Floats:
    """Return what `Recipe.ahead` does, one step ahead at each time of a fit."""
    result = blend(fit)
    return _beside_moments(result, laws_of(result).quantiles(levels))
