"""`auto`, or a spec, as a forecaster of sktime."""

from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from rrc_models.adapters.recipe import Columns, NonCounts, Recipe, in_sample
from rrc_models.counts.series_keys import describe, levels_of, series_labels
from rrc_models.kinds.recursion.spec import ModelSpec
from rrc_models.kinds.structural.spec import StructuralSpec
from rrc_models.spec.base import Method
from rrc_models.support import Floats, InputError
from rrc_models.support.extras import import_extra
from rrc_models.updating.update import update

_base = import_extra("sktime.forecasting.base", "sktime", "CountForecaster")

__all__ = ["CountForecaster"]

_TABLES = ["pd.DataFrame", "pd-multiindex", "pd_multiindex_hier"]
_MOST_WHOLE = 400_000  # counts, past which auto keeps only its state


def _whole_axis(time: pd.Index, freq: Any) -> pd.Index:
    """Return every step from the first time to the last, as sktime's horizons count them."""
    first, last = time.min(), time.max()
    if isinstance(time, pd.PeriodIndex):
        return pd.period_range(first, last, freq=time.freq)
    if not isinstance(time, pd.DatetimeIndex):
        return pd.RangeIndex(first, last + 1)
    whole = pd.date_range(first, last, freq=freq, unit=time.unit) if freq else time[:0]
    return whole if time.isin(whole).all() else time.unique().sort_values()


def _joined(old: pd.DataFrame | None, new: pd.DataFrame | None) -> pd.DataFrame | None:
    """Return both tables, with the newer row where they share one."""
    if old is None or new is None:
        return new if old is None else old
    return pd.concat([old[~old.index.isin(new.index)], new])


class CountForecaster(_base.BaseForecaster):  # type: ignore[misc,name-defined]
    """Forecast counts in sktime: means, variances, and whole-number quantiles and intervals.

    A panel or a hierarchy is one fit. The columns of X are covariates: those that a spec names, or
    else all. Times in the sample get their one-step predictions.

    Parameters
    ----------
    model
        A spec or an estimator. None stands for `rrc.auto`.
    period, holidays, pool
        For `rrc.auto`.
    method
        For a spec, as in `ModelSpec.compile`.
    exposure
        The column of X that is the exposure.
    non_counts
        `"raise"` refuses fractions and negative values, and `"round"` takes the nearest count.
    seed, n_jobs
        As in `rrc.forecast`.

    Attributes
    ----------
    fit_ : xarray.Dataset
        The fit, for `rrc.summary`, `rrc.forecast` and the plots.

    Examples
    --------
    >>> import rrc_models as rrc
    >>> from rrc_models.adapters.sktime import CountForecaster
    >>> strikes = rrc.datasets.wildlife_strikes().to_series().asfreq("7D")
    >>> CountForecaster().fit(strikes).predict_interval([1, 2, 3]).shape
    (3, 2)
    """

    _tags: ClassVar[dict[str, Any]] = {
        "authors": "rrc-models",
        "maintainers": "rrc-models",
        "y_inner_mtype": _TABLES,
        "X_inner_mtype": _TABLES,
        "requires-fh-in-fit": False,
        "X-y-must-have-same-index": False,
        "capability:pred_int": True,
        "capability:missing_values": True,
        "capability:update": True,
        "capability:non_contiguous_X": False,
        "capability:categorical_in_X": False,
    }

    def __init__(
        self,
        model: Any = None,
        period: Any = "infer",
        holidays: Any = None,
        pool: bool = False,
        method: Method = "owls",
        exposure: str | None = None,
        non_counts: NonCounts = "raise",
        seed: int = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.model, self.period, self.holidays, self.pool = model, period, holidays, pool
        self.method, self.exposure, self.non_counts = method, exposure, non_counts
        self.seed, self.n_jobs = seed, n_jobs
        super().__init__()

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return settings for sktime's checks, whose data are no counts."""
        models = None, ModelSpec(order=(1, 0)), StructuralSpec()
        return [{"model": model, "non_counts": "round"} for model in models]

    def _recipe(self) -> Recipe:
        automatic = {"period": self.period, "holidays": self.holidays, "pool": self.pool}
        options = self.non_counts, self.seed, self.exposure, self.n_jobs
        return Recipe(self.model, self.method, automatic, *options)

    def _array(self, column: "pd.Series[Any]", time: pd.Index) -> xr.DataArray:
        """Return a column by series and time, with the levels of a hierarchy as its keys."""
        column, keys = column.astype(float), self._keys
        if keys is None:
            return xr.DataArray(column.reindex(time).to_numpy(), {"time": time}, "time")
        values = column.unstack(-1).reindex(index=keys, columns=time).to_numpy()
        about = describe(levels_of(keys), list(keys.names), False)["about"]
        coords = {"series": series_labels(keys), "time": time, **about}
        return xr.DataArray(values, coords, ("series", "time"))

    def _columns(self, X: pd.DataFrame | None, time: pd.Index) -> Columns:
        return {} if X is None else {str(k): self._array(x, time) for k, x in X.items()}

    def _take(self, y: pd.DataFrame | None, X: pd.DataFrame | None) -> xr.DataArray:
        assert y is not None
        self._counts, self._covariates = y, X
        self._keys = y.index.droplevel(-1).unique() if y.index.nlevels > 1 else None
        self._time = _whole_axis(y.index.get_level_values(-1), getattr(self.cutoff, "freq", None))
        return self._recipe().counts(self._array(y.iloc[:, 0], self._time))

    def _fit(self, y: pd.DataFrame, X: pd.DataFrame | None, fh: Any) -> "CountForecaster":
        self._known = counts = self._take(y.copy(), None if X is None else X.copy())
        columns, whole = self._columns(X, self._time), counts.size <= _MOST_WHOLE
        self.fit_ = self._recipe().fit(counts, columns, "all" if whole else "state")
        return self

    def _update(
        self, y: pd.DataFrame, X: pd.DataFrame | None = None, update_params: bool = True
    ) -> "CountForecaster":
        """Revised counts and new series need a new fit, even without `update_params`."""
        X = None if self._covariates is None else _joined(self._covariates, X)
        counts, n = self._take(_joined(self._counts, y), X), self._known.sizes["time"]
        if update_params or not counts.isel(time=slice(n)).equals(self._known):
            return self._fit(self._counts, X, None)
        if counts.sizes["time"] > n:
            inputs = self._recipe().inputs(self._columns(X, self._time))
            self.fit_, self._known = update(self.fit_, counts[..., n:], **inputs), counts
        return self

    def _laws(self, fh: Any, X: pd.DataFrame | None, levels: Floats) -> tuple[Floats, pd.Index]:
        """Return a row of `Recipe.ahead` for each series and time asked for, and their index."""
        n, origin = len(self._time), self._time.get_loc(self.cutoff[0])
        places = origin + np.asarray(fh.to_relative(self.cutoff).to_pandas(), dtype=np.int64)
        count, steps = 1 if self._keys is None else len(self._keys), int(places.max()) + 1 - n
        laws = np.full((count, len(places), 2 + len(levels)), np.nan)
        if (inside := (places >= 0) & (places < n)).any():
            laws[:, inside] = in_sample(self.fit_, levels)[:, places[inside]]
        if steps > 0:
            leads = _base.ForecastingHorizon(n - origin + np.arange(steps), is_relative=True)
            future = leads.to_absolute_index(self.cutoff)
            X = None if self._covariates is None else _joined(self._covariates, X)
            if X is not None and not future.isin(X.index.get_level_values(-1)).all():
                raise InputError(f"X needs a row for every time from {future[0]} to {future[-1]}.")
            ahead = self._recipe().ahead(self.fit_, steps, levels, self._columns(X, future))
            laws[:, places >= n] = ahead[:, places[places >= n] - n]
        index = fh.to_absolute_index(self.cutoff).rename(self._counts.index.names[-1])
        if self._keys is not None:
            keys = self._keys.repeat(len(index))
            arrays = [keys.get_level_values(i) for i in range(keys.nlevels)]
            times = index[np.tile(np.arange(len(index)), count)]
            index = pd.MultiIndex.from_arrays([*arrays, times], names=self._counts.index.names)
        return laws.reshape(len(index), -1), index

    def _predict(self, fh: Any, X: pd.DataFrame | None) -> pd.DataFrame:
        laws, index = self._laws(fh, X, np.empty(0))
        return pd.DataFrame(laws[:, :1], index, self._counts.columns)

    def _predict_var(self, fh: Any, X: Any = None, cov: bool = False) -> pd.DataFrame:
        laws, index = self._laws(fh, X, np.empty(0))
        return pd.DataFrame(laws[:, 1:2], index, self._get_columns(method="predict_var"))

    def _predict_quantiles(self, fh: Any, X: Any, alpha: list[float]) -> pd.DataFrame:
        laws, index = self._laws(fh, X, np.array(alpha, dtype=float))
        columns = self._get_columns(method="predict_quantiles", alpha=alpha)
        return pd.DataFrame(laws[:, 2:], index, columns)
