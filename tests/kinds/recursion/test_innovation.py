import numpy as np
import pytest
from numpy.testing import assert_allclose

import rrc_models as rrc

ZETA = np.array([0.5, 0.2, 0.15, 0.1, 0.05])
SPEC, TRUTH = rrc.ModelSpec((1, 0)), {"c": -0.6, "phi_1": 0.2, "tau": 0.3}


@pytest.fixture(scope="module")
def counts():
    return rrc.simulate(SPEC, TRUTH, 20_200, innovation=ZETA, seed=0).observed


@pytest.fixture(scope="module")
def fit(counts):
    return SPEC.compile().fit(counts[:20_000])


@pytest.mark.filterwarnings("ignore::rrc_models.FitWarning")
@pytest.mark.parametrize("joint", [False, True])
def test_em_climbs_to_the_true_law(fit, joint):
    found = rrc.fit_innovation(fit, joint=joint)
    pmf = found.innovation_pmf.values
    assert (np.diff(found.em_log_likelihood) >= -1e-8).all()
    assert_allclose([pmf.sum(), pmf @ np.arange(len(pmf))], 1)
    assert abs(pmf - np.pad(ZETA, (0, len(pmf) - 5))).sum() / 2 <= 0.03


@pytest.mark.filterwarnings("ignore::rrc_models.FitWarning")
def test_below_a_mean_of_one_the_native_law_is_intermittent_demand(fit, counts):
    found = rrc.fit_innovation(fit)
    prediction = rrc.predict(found, counts[20_000:], law="native")
    low = prediction.cond_mean.values < 1
    y, mu = counts.values[20_000:][low], prediction.cond_mean.values[low]
    p = (1 - mu) * (y == 0) + mu * found.innovation_pmf.values[y]
    assert_allclose(rrc.score(prediction).log_score[low], -np.log(p))
    assert rrc.forecast(found, 3, law="native", paths=True).paths[:, 0].max() < len(ZETA) + 1


def test_large_counts_are_refused_with_their_share(ecoli):
    fit = rrc.ModelSpec((2, 0), initial="zero").compile("ols").fit(ecoli[:616])
    with pytest.raises(rrc.InputError, match=r"533 of 613 counts \(86.9%\) are impossible"):
        rrc.fit_innovation(fit)
