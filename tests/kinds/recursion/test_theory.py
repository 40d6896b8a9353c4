import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import rrc_models as rrc

SPEC = rrc.ModelSpec()


def values(c, phi, psi, tau=0.5, sigma2=0.5):
    return dict(zip(SPEC.labels, (c, phi, psi, tau, sigma2), strict=True))


def test_moments_of_a_linear_model_are_those_of_ingarch():
    spec = rrc.ModelSpec(mvs=rrc.NegativeBinomial())
    found = rrc.theoretical_moments(spec, {"c": 1, "phi_1": 0.3, "psi_1": 0.4, "sigma2": 0.2}, 3)
    mean, gain = (1 + math.log(2)) / 0.3, 0.09 / (1 - 0.49)
    errors = (mean + 0.2 * mean**2) / (1 - 0.2 * gain)
    first = 0.3 * (1 - 0.4 * 0.7) / (1 - 0.49 + 0.09)
    assert found.attrs["method"] == "exact"
    assert_allclose([found["mean"], found["variance"]], [mean, errors * (1 + gain)])
    assert_allclose(found.acf, [1, first, 0.7 * first, 0.49 * first])


@pytest.mark.parametrize("truth", [values(2, -0.4, -0.4), values(-0.4, 0.4, 0.4)])
def test_a_bent_model_is_simulated_and_says_so(truth):
    found, path = (
        rrc.theoretical_moments(SPEC, truth, 1),
        rrc.simulate(SPEC, truth, 300_000, seed=5).observed.values,
    )
    assert found.attrs["method"] == "simulation"
    assert_allclose(
        [found["mean"], found.acf[1]],
        [path.mean(), np.corrcoef(path[1:], path[:-1])[0, 1]],
        atol=0.02,
    )


@pytest.mark.parametrize(
    ("truth", "holds"),
    [
        (values(1, 0.5, 0.49), True),
        (values(1, 0.5, 0.5), False),
        (values(1, -3, 0.9), True),
        (values(1, 1.2, -0.5), False),
        (values(1, 0.1, -1.1), False),
        (values(1, 0.5, 0, 1, 2.9), True),
        (values(1, 0.5, 0, 1, 3.1), False),
    ],
)
def test_ergodicity(truth, holds):
    assert rrc.is_ergodic(SPEC, truth) is holds
