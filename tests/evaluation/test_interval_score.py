import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import rrc_models as rrc


def by_intervals(y, quantile, alphas):
    """Equation 1 of Bracher, Ray, Gneiting and Reich (2021)."""
    total = abs(y - quantile(0.5)) / 2
    for alpha in alphas:
        low, high = quantile(alpha / 2), quantile(1 - alpha / 2)
        missed = np.maximum(low - y, 0) + np.maximum(y - high, 0)
        total = total + alpha / 2 * (high - low + 2 / alpha * missed)
    return total / (len(alphas) + 0.5)


def test_a_forecast_is_scored_at_its_own_quantiles(strikes_fit, strikes):
    ahead = rrc.forecast(strikes_fit, 6, (0.05, 0.25, 0.5, 0.75, 0.95))
    expected = by_intervals(
        strikes[600:606].to_numpy(),
        lambda level: ahead.quantiles.sel(quantile=level, method="nearest").values,
        (0.1, 0.5),
    )
    assert_allclose(rrc.score(ahead, strikes[600:606]).wis, expected)


@pytest.mark.parametrize("missing", [False, True])
def test_other_laws_are_scored_at_the_hubs_levels(strikes, missing):
    fit = rrc.ModelSpec(mvs=rrc.Poisson()).compile("ml").fit(strikes[:600])
    later = strikes[600:610].to_numpy().astype(float)
    later[3] = np.nan if missing else later[3]
    prediction = rrc.predict(fit, later)
    alphas = [0.02, 0.05, *np.arange(1, 10) / 10]
    expected = by_intervals(later, stats.poisson(prediction.cond_mean.values).ppf, alphas)
    assert_allclose(rrc.score(prediction).wis, expected)
