"""The Diebold-Mariano test of two models' forecasts in a backtest."""

import numpy as np
import xarray as xr

from rrc_models.evaluation.scores import SCORES
from rrc_models.results.variables import require
from rrc_models.support import Floats, InputError, one_of


def _test(gap: Floats, overlap: float) -> tuple[float, float, float]:
    """Return the mean, its t statistic and p, for differences correlated below lag `overlap`."""
    from scipy import fft, special

    gap = gap[~np.isnan(gap)]
    n = len(gap)
    with np.errstate(all="ignore"):
        mean = gap.sum() / n
        if n <= overlap or not np.isfinite(mean):
            return mean, np.nan, np.nan
        # The spectrum is about flat over these waves, so each has the variance of sqrt(n) * mean.
        count = n - 1 if overlap == 1 else max(int(min(n / (2 * overlap), n ** (2 / 3))), 1)
        waves = fft.dct(gap - mean, norm="ortho")[1 : count + 1]
        statistic = mean * np.sqrt(n / np.mean(waves**2)) if mean else 0.0
    return mean, statistic, 2 * special.stdtr(count, -abs(statistic))


def diebold_mariano(
    backtest: xr.Dataset, first: str, second: str, score: str = "rps"
) -> xr.Dataset:
    """Test that two models of a backtest forecast equally well.

    Where forecasts do not overlap, this is the paired t test. Where they do, the variance of the
    mean difference comes from its slowest cosine waves, one degree of freedom each, which keeps
    the test's size in short backtests. Origins with a missing score are left out.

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
        its two-sided `p_value`. They are NaN without more origins than overlap.
    """
    one_of("score", score, SCORES)
    require(backtest, "a backtest", score, "origin", "horizon", "model")
    names = list(backtest.get_index("model"))
    for name in (first, second):
        if name not in names:
            raise InputError(f"There is no model {name!r}; the backtest has {names}.")
    gap = backtest[score].sel(model=first, drop=True) - backtest[score].sel(model=second, drop=True)
    overlap = np.ceil(backtest["horizon"] / backtest.attrs.get("step", 1))
    mean, statistic, p_value = xr.apply_ufunc(
        _test,
        gap,
        overlap,
        input_core_dims=[["origin"], []],
        output_core_dims=[[], [], []],
        output_dtypes=[float] * 3,
        vectorize=True,
        dask="parallelized",
        dask_gufunc_kwargs={"allow_rechunk": True},
    )
    variables = {"difference": mean, "statistic": statistic, "p_value": p_value}
    return xr.Dataset(variables, attrs=backtest.attrs)
