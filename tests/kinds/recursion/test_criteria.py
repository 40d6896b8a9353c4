"""`aic` and `bic` under "poisson" are R's, and are ranked only with their like."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import rrc_models as rrc


@pytest.mark.parametrize("mvs", [rrc.Poisson(), rrc.NegativeBinomial(), rrc.Basic()], ids=repr)
def test_they_come_from_the_likelihood(strikes, mvs):
    counts = strikes.where(np.arange(len(strikes)) != 100)
    fit = rrc.ModelSpec((2, 0), rrc.ReLU(), mvs).compile("poisson").fit(counts)
    y, mean = (fit[x].where(counts.notnull())[3:].dropna("time") for x in ("observed", "cond_mean"))
    law, k = stats.poisson(mean), 3
    if mvs == rrc.NegativeBinomial():
        size = 1 / fit.estimate.values[-1]
        law, k = stats.nbinom(size, size / (size + mean)), 4
    deviance = -2 * law.logpmf(y).sum()
    assert_allclose([fit.aic, fit.bic], [deviance + 2 * k, deviance + k * np.log(len(y))])


def test_only_like_criteria_are_ranked(strikes):
    basic, poisson = rrc.ModelSpec(), rrc.ModelSpec(mvs=rrc.Poisson())
    for models in (
        [poisson.compile("poisson"), poisson.compile("owls")],
        [poisson.compile("ml"), poisson.compile("ols")],
        [basic.compile("poisson"), basic.compile("ml")],
        [basic.compile("poisson"), poisson.compile("poisson")],
    ):
        with pytest.raises(rrc.InputError, match="gaussian_aic"):
            rrc.compare(models, strikes, criterion="aic")
    same = rrc.compare([poisson.compile(x) for x in ("poisson", "ml")], strikes, criterion="aic")
    assert_allclose(same.aic[0], same.aic[1])
