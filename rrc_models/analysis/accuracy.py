"""The Diebold-Mariano test of two models' forecasts in a backtest."""

import numpy as np
import xarray as xr

from rrc_models._errors import InputError
from rrc_models.estimation.fitted import require
from rrc_models.forecasting.scores import SCORES
from rrc_models.spec.values import one_of


def diebold_mariano(
    backtest: xr.Dataset, first: str, second: str, score: str = "rps"
) -> xr.Dataset:
    """Test that two models of a backtest forecast equally well.

    The variance of the mean difference sums its autocovariances over the lags at which forecasts
    overlap. The statistic has the small-sample correction of Harvey, Leybourne and Newbold.

    Parameters
    ----------
    backtest
        A result of `backtest`.
    first, second
        The names of two of its models.
    score
        The score to compare, such as `"rps"` or `"log_score"`.

    Returns
    -------
    xarray.Dataset
        By `horizon`: the mean `difference` (negative if `first` is better), the `statistic` and
        its two-sided `p_value`.
    """
    from scipy import special

    one_of("score", score, SCORES)
    require(backtest, "a backtest", score, "origin", "horizon", "model")
    names = list(backtest.get_index("model"))
    for name in (first, second):
        if name not in names:
            raise InputError(f"There is no model {name!r}; the backtest has {names}.")
    gap = backtest[score].sel(model=first, drop=True) - backtest[score].sel(model=second, drop=True)
    n, mean = gap.count("origin"), gap.mean("origin")
    centred = (gap - mean).fillna(0.0)
    overlap = np.ceil(backtest["horizon"] / backtest.attrs.get("step", 1))
    plain = variance = (centred**2).sum("origin")
    for lag in range(1, int(overlap.max())):
        variance = variance + 2 * (lag < overlap) * (centred * centred.shift(origin=lag)).sum(
            "origin"
        )
    variance = variance.where(variance > 0, plain)  # The truncated sum can be negative.
    correction = ((n + 1 - 2 * overlap + overlap * (overlap - 1) / n) / n).where(n > overlap)
    statistic = (mean * n * (correction / variance) ** 0.5).where(mean != 0, 0.0)
    p_value = 2 * special.stdtr(n - 1, -abs(statistic))
    return xr.Dataset(
        {"difference": mean, "statistic": statistic, "p_value": p_value}, attrs=backtest.attrs
    )
