"""`auto`, or a spec, as a model that stands beside AutoETS in `StatsForecast(models=[...])`."""

import copy
from collections.abc import Sequence
from typing import Any, Literal, Self

import numpy as np
import xarray as xr

from rrc_models.adapters.recipe import Columns, NonCounts, Recipe, in_sample
from rrc_models.estimation.fit_warnings import quietly
from rrc_models.models.exogenous import covariate_names
from rrc_models.spec.base import Method
from rrc_models.support import Arrays, Floats, InputError, probabilities
from rrc_models.support.extras import import_extra
from rrc_models.updating.update import update

import_extra("statsforecast", "statsforecast", "AutoCount")

__all__ = ["AutoCount"]

Level = Sequence[float] | None


def _bounds(level: Level) -> dict[str, float]:
    """Return the probability of each bound by its key, in statsforecast's order."""
    levels = sorted(() if level is None else level)
    probabilities("level, over 100,", [x / 100 for x in levels])
    lower = {f"lo-{x}": (100 - x) / 200 for x in reversed(levels)}
    return lower | {f"hi-{x}": (100 + x) / 200 for x in levels}


def _keyed(laws: Floats, bounds: dict[str, float], point: str, prefix: str = "") -> Arrays:
    named = {prefix + key: laws[0, :, i] for i, key in enumerate(bounds, 2)}
    return {point: laws[0, :, 0], **named}


class AutoCount:
    """Forecast counts in statsforecast, with whole-number intervals around the mean.

    statsforecast hands over one series at a time, without its dates. So there are no holidays and
    no pooling; `rrc.auto` on the whole table has both, and is quicker.

    Parameters
    ----------
    season_length
        The length of a season in steps, such as 12 or 52.18, or a list of them. 1 means none.
    model
        A spec or an estimator, in place of `auto`. It declares its own seasons. Exogenous columns
        are its covariates, in their order.
    method
        For a spec, as in `ModelSpec.compile`.
    non_counts
        `"raise"` refuses fractions and negative values, and `"round"` takes the nearest count.
    seed
        As in `rrc.forecast`.
    alias
        The name of its columns.

    Attributes
    ----------
    model_ : xarray.Dataset
        The fit, for `rrc.summary` and `rrc.forecast`.
    """

    uses_exog = True

    def __init__(
        self,
        season_length: float | Sequence[float] | None = 1,
        *,
        model: Any = None,
        method: Method = "owls",
        non_counts: NonCounts = "raise",
        seed: int = 0,
        alias: str = "AutoCount",
    ) -> None:
        self.season_length, self.alias = season_length, alias
        period = [x for x in np.atleast_1d(season_length or 1).tolist() if x != 1] or None
        self._recipe = Recipe(model, method, {"period": period}, non_counts, seed, n_jobs=1)
        if period and self._recipe.spec is not None:
            raise InputError("season_length is for auto. A spec declares its own seasons.")

    def __repr__(self) -> str:
        return self.alias

    def new(self) -> Self:
        """Return a copy to fit."""
        return copy.copy(self)

    def _counts(self, y: Floats, first: int = 0) -> xr.DataArray:
        return self._recipe.counts(_by_position(y, first))

    def _columns(self, X: Floats | None, first: int = 0) -> Columns:
        spec, width = self._recipe.spec, 0 if X is None else X.shape[1]
        names = (covariate_names(spec) if spec else []) or [f"x{i + 1}" for i in range(width)]
        if len(names) != width:
            raise InputError(f"The spec has the covariates {names}, but X has {width} columns.")
        return {name: _by_position(np.asarray(X)[:, i], first) for i, name in enumerate(names)}

    def _fit(self, y: Floats, X: Floats | None, keep: Literal["all", "state"]) -> xr.Dataset:
        with quietly():  # There would be a warning for each series.
            return self._recipe.fit(self._counts(y), self._columns(X), keep)

    def _ahead(
        self, fit: xr.Dataset, h: int, X: Floats | None, level: Level, fitted: bool = False
    ) -> Arrays:
        bounds = _bounds(level)
        levels = np.array(list(bounds.values()))
        laws = self._recipe.ahead(fit, h, levels, self._columns(X, fit.sizes["time"]))
        past = _keyed(in_sample(fit, levels), bounds, "fitted", "fitted-") if fitted else {}
        return _keyed(laws, bounds, "mean") | past

    def fit(self, y: Floats, X: Floats | None = None) -> Self:
        """Fit one series."""
        self.model_, self._data = self._fit(y, X, "state"), (np.array(y), X)
        return self

    def predict(self, h: int, X: Floats | None = None, level: Level = None) -> Arrays:
        """Return `mean`, and `lo-<level>` and `hi-<level>` for levels in percent."""
        return self._ahead(self.model_, h, X, level)

    def predict_in_sample(self, level: Level = None) -> Arrays:
        """Return `fitted`, the one-step means, and their intervals."""
        bounds = _bounds(level)
        laws = in_sample(self._fit(*self._data, "all"), np.array(list(bounds.values())))
        return _keyed(laws, bounds, "fitted", "fitted-")

    def forecast(
        self,
        y: Floats,
        h: int,
        X: Floats | None = None,
        X_future: Floats | None = None,
        level: Level = None,
        fitted: bool = False,
    ) -> Arrays:
        """Fit and predict, and keep nothing."""
        return self._ahead(self._fit(y, X, "all"), h, X_future, level, fitted)

    def forward(
        self,
        y: Floats,
        h: int,
        X: Floats | None = None,
        X_future: Floats | None = None,
        level: Level = None,
        fitted: bool = False,
    ) -> Arrays:
        """Predict after counts that continue the fitted ones, with the parameters frozen.

        Any other counts, such as those of a sliding window, are fitted anew.
        """
        n = len(self._data[0])
        if not np.array_equal(y[:n], self._data[0], equal_nan=True):
            return self.forecast(y, h, X, X_future, level, fitted)
        fit = self._fit(*self._data, "all") if fitted else self.model_
        if len(y) > n:
            inputs = self._recipe.inputs(self._columns(X))
            fit = update(fit, self._counts(y[n:], n), **inputs)
        return self._ahead(fit, h, X_future, level, fitted)


def _by_position(values: Floats, first: int) -> xr.DataArray:
    return xr.DataArray(np.array(values, float), {"time": first + np.arange(len(values))}, "time")
