"""Effective draws a second on E. coli, against the same model written with PyMC's `scan`."""

import time

import arviz as az
import numpy as np
import nutpie
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt

import rrc_models as rrc
from tests.benchmarks.timing import machine
from tests.reference import data_folder
from tests.reporting import publish

RUN = {"draws": 1000, "tune": 300, "chains": 2, "target_accept": 0.9}


def with_scan(y, fit):
    """The counts are overdispersed throughout, so the matched law is negative binomial."""
    level = y[:10].mean()

    def step(before, mu, c, phi, psi):
        u = c + phi * before + psi * mu
        return pt.switch(u > 0, u + np.log(2), -pt.log1p(-pt.exp(pt.minimum(u, 0)) / 2))

    with pm.Model() as model:
        c = pm.Normal("c", 0, float(fit.prior_scale[0]), initval=2)
        phi, psi = (pm.Normal(x, 0, 0.5, initval=0.4) for x in ("phi_1", "psi_1"))
        tau, sigma2 = pm.Uniform("tau", initval=0.75), pm.LogNormal("sigma2", 0, 2.5, initval=1)
        pm.Potential("stable", pt.switch((abs(psi) < 1) & (phi + psi < 1), 0, -np.inf))
        before, first = pt.as_tensor(np.append(level, y[:-1])), pt.as_tensor(level)
        mu = pytensor.scan(step, before, first, [c, phi, psi], return_updates=False)[2:]
        low, part = pt.floor(mu), mu - pt.floor(mu)
        line = (1 - part) * low ** (2 * tau) + part * (low + 1) ** (2 * tau)
        variance = part * (1 - part) + sigma2 * pt.minimum(mu ** (2 * tau), line)
        size = mu**2 / pt.maximum(variance - mu, 1e-6)
        pm.NegativeBinomial("y", mu=mu, alpha=size, observed=y[2:])
    return model


def timed(function):
    start = time.perf_counter()
    return function(), time.perf_counter() - start


def least_ess(data, fit):
    labels = list(fit.parameter.values)
    means = [float(data.posterior[x].mean()) for x in labels]
    assert (abs(fit.estimate - means) < 0.4 * fit.std_error).all(), means
    return min(float(az.ess(data, var_names=[x])[x]) for x in labels)


if __name__ == "__main__":
    y = pd.read_csv(data_folder() / "test-only" / "ecoli.csv")["cases"].to_numpy(float)
    estimator = rrc.ModelSpec(mvs=rrc.Power()).compile("bayes", **RUN)
    estimator.fit(y[:30], progress=False)
    fit, seconds = timed(lambda: estimator.fit(y, progress=False))
    rows = {'`"bayes"`': (seconds, float(fit.ess_bulk.min()))}
    model = with_scan(y, fit)
    compiled = nutpie.compile_pymc_model(model, jitter_rvs=set())
    data, seconds = timed(lambda: nutpie.sample(compiled, seed=0, progress_bar=False, **RUN))
    rows["`scan`, nutpie and numba"] = seconds, least_ess(data, fit)
    table = pd.DataFrame(rows, ["seconds", "effective draws"]).T.rename_axis("sampler")
    table["a second"] = table["effective draws"] / table["seconds"]
    table["ours over it"] = table["a second"].iloc[0] / table["a second"]
    versions = f"PyMC {pm.__version__}, nutpie {nutpie.__version__}."
    publish("performance.md", "posterior", table.map("{:,.1f}".format), f"{machine()} {versions}")
