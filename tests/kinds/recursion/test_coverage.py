"""95% intervals at n = 4,000 cover between 92% and 98%."""

import numpy as np
import pytest

import rrc_models as rrc
from rrc_models import ModelSpec

N = 4000
POSITIVE = {"c": -0.4, "phi_1": 0.4, "psi_1": 0.4, "tau": 0.5, "sigma2": 0.5}
NEGATIVE = {"c": 2, "phi_1": -0.4, "psi_1": -0.4, "tau": 0.5, "sigma2": 0.5}
CASES = {
    "ols": (ModelSpec(), POSITIVE, {"method": "ols", "innovation": (0.25, 0.5, 0.25)}),
    "owls": (ModelSpec(), NEGATIVE, {"innovation": (0.25, 0.5, 0.25)}),
    "model": (ModelSpec(), POSITIVE, {"covariance": "model"}),
    "power": (ModelSpec(mvs=rrc.Power()), POSITIVE | {"tau": 0.4}, {}),
    "mixture": (ModelSpec(mvs=rrc.Mixture()), POSITIVE, {}),
    "extended": (ModelSpec(mvs=rrc.Extended()), POSITIVE, {}),
    "ml": (ModelSpec(), POSITIVE, {"method": "ml", "law": "matched", "runs": 300}),
    "rrin": (
        rrc.RRINSpec(),
        {"c": 0.3, "phi_1": 0.3, "omega": 0.8, "alpha_1": 0.2, "beta_1": 0.5},
        {},
    ),
}


@pytest.mark.parametrize("name", CASES)
@pytest.mark.slow
def test_coverage(name):
    spec, truth, options = CASES[name]
    coverage = rrc.monte_carlo(spec, truth, N, **{"runs": 800} | options).coverage.to_series()
    assert coverage.between(0.92, 0.98).all(), coverage


@pytest.mark.parametrize("missing", [0, 0.1])
@pytest.mark.parametrize(("link", "method"), [(rrc.Laplace(), "owls"), (rrc.Log(), "poisson")])
def test_terms(link, method, missing):
    rng, n, runs = np.random.default_rng(0), 1500, 600
    terms = [rrc.Seasonal(52.18), rrc.Trend(), rrc.Covariate("z"), rrc.Intervention(700, 0.97)]
    spec, z = ModelSpec(link=link, terms=terms), {"z": rng.normal(size=n)}
    size = 0.15 if method == "poisson" else 1.0
    values = (0.6, 0.3, 0.3, 0.5 * size, -0.3 * size, 5e-4 * size, 0.4 * size, 2 * size, 0.5, 1.0)
    truth = dict(zip(spec.labels, values, strict=True))
    counts = rrc.simulate(spec, truth, n, series=runs, covariates=z, seed=1).observed
    fit = spec.compile(method).fit(counts.where(rng.random(counts.shape) >= missing), covariates=z)
    covered = (
        (abs(fit.estimate - np.array(values)) < 1.96 * fit.std_error).mean("series").to_series()
    )
    assert covered[:-2].between(0.92, 0.98).all(), covered
