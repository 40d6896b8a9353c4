"""The structural model is the one that its page describes."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rrc_models as rrc
from tests.kinds.structural import structural_twin as twin
from tests.reporting import DOCS


@pytest.mark.parametrize("level", [4, 300])
def test_the_moments_are_those_of_the_plain_twin(level):
    rng, days = np.random.default_rng(0), pd.date_range("2022-11-07", periods=480)
    fairs = pd.to_datetime(["2022-12-10", "2023-03-05", "2023-03-06", "2023-12-12", "2024-02-20"])
    promo = 1.0 * (rng.random(len(days)) < 0.1)
    mean = level * np.exp(0.5 * promo + 0.3 * np.sin(np.arange(len(days)) / 58))
    mean *= np.where(days.day == 1, 4, 1) * np.where(days.isin(fairs), 6, 1)
    mean *= (days.month != 12) | (days.day < 24) | (days.day > 26)
    mean[days == "2023-12-12"] /= 12
    mean[200:215] = 0
    mean[300:] *= np.array([2, 1, 0.6, 1, 1.4, 0.5, 0])[days.day_of_week[300:]]
    mean[440:] *= 2
    counts = pd.Series(rng.negative_binomial(60, 60 / (60 + mean)), days).astype(float)
    counts.iloc[[0, 100, 150, 151, 152]] = level + 3, 15 * level, np.nan, np.nan, np.nan
    counts.iloc[450:] = np.nan
    spec = rrc.StructuralSpec("damped", [7, 365.25], {"fair": fairs}, terms=[rrc.Covariate("x")])
    fit = spec.compile().fit(counts[:450], covariates={"x": pd.Series(promo, days)})
    forecast = rrc.forecast(fit, 30)
    expected = twin.moments(counts, promo, fairs, lambda y, *law: rrc.MatchedLaw(*law).logpmf(y))
    for name, values in zip(("cond_mean", "cond_variance"), expected, strict=True):
        # The library filters in single precision, and rounding adds up over 450 steps.
        assert_allclose(np.r_[fit[name], forecast[name]][1:], values[1:], rtol=1e-3)


def test_the_page_names_every_number_and_no_setting_stands_twice():
    page = (DOCS / "structural-model.md").read_text().replace("\\_", "_").split("## The numbers")[0]
    assert [name for name in (*vars(twin.S), *vars(twin.C)) if name not in page] == []
    assert not pd.DataFrame(vars(twin.S)).duplicated().any()
