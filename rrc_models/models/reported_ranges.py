"""What a result says of the times whose counts are only ranges."""

import numpy as np

from rrc_models.counts.ranges import as_variables
from rrc_models.laws.ranges import within
from rrc_models.results.building import time_variables
from rrc_models.support import Arrays, Floats


def with_ranges(arrays: Arrays, ranges: Floats | None) -> Arrays:
    """Return a result's variables with NaN as the count, and the ends. They end where `ranges` do.

    The residual is that of the count expected within the range, plus or minus its standard
    deviation there, by the toss of a seeded coin. So it has the mean and the variance of any other
    residual, as checks need. The Gaussian criteria have no meaning for such a series.
    """
    if ranges is None:
        return arrays
    n = arrays["observed"].shape[1]
    coins = np.random.default_rng(0).choice([-1.0, 1.0], ranges.shape[2])[-n:]
    ranges, moments = ranges[:, :, -n:], (arrays["cond_mean"], arrays["cond_variance"])
    expected, hidden = within(ranges, *moments)[1:]
    drawn, exact = time_variables(expected + coins * np.sqrt(hidden), *moments), np.isnan(ranges[0])
    own = {x: np.where(exact, arrays[x], drawn[x]) for x in ("residual", "pearson_residual")}
    own["observed"] = np.where(exact, arrays["observed"], np.nan)
    for name in arrays.keys() & {"gaussian_aic", "gaussian_bic"}:
        own[name] = np.where(exact.all(axis=1), arrays[name], np.nan)
    return arrays | own | as_variables(ranges)
