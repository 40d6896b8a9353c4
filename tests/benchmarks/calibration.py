"""Whether the posterior is right: ranks of the truth, coverage ahead, and mixing on real series."""

import warnings

import numpy as np
import pandas as pd
from scipy import stats

import rrc_models as rrc
from tests.reference import data_folder, laplace, rounding, single_series
from tests.reporting import publish

VARIANTS = {
    "Basic": rrc.Basic,
    "Extended": rrc.Extended,
    "Power": rrc.Power,
    "Mixture": rrc.Mixture,
}
PRIORS = {
    "c": stats.norm(1, 1),
    "phi_1": stats.beta(2, 4),
    "psi_1": stats.beta(2, 4),
    "tau": stats.beta(3, 3),
    "sigma2": stats.lognorm(0.5),
}
BINS = 5
SMOOTH = {"draws": 250, "chains": 2, "tune": 200}
# Only long steps cross the walls of this likelihood, and only those of a few counts.
ROUGH = {"n": 10, "target_accept": 0.4, "draws": 1000, "chains": 4, "tune": 200}


def from_prior(spec, runs, n, seed):
    """Return parameters from the priors, cut to the space, and n counts from each."""
    rng = np.random.default_rng(seed)
    truth = np.column_stack([x.rvs(3 * runs, random_state=rng) for x in PRIORS.values()])
    truth = truth[truth[:, 1] + truth[:, 2] < 1][:runs]
    counts, y, mu = [], np.zeros(runs), np.zeros(runs)
    for _ in range(n):
        mu = np.array([laplace(u) for u in truth[:, 0] + truth[:, 1] * y + truth[:, 2] * mu])
        d = [spec.mvs.dispersion(m, tau) for m, tau in zip(mu, truth[:, 3], strict=True)]
        y = rrc.MatchedLaw(mu, rounding(mu) + truth[:, 4] * d).rvs(random_state=rng)
        counts.append(y)
    return truth, np.transpose(counts)


def sampled(spec, counts, **options):
    return spec.compile("bayes", priors=PRIORS, skip=0, **options).fit(counts, progress=False)


def uniformity(variant, runs, n=20, **options):
    """Return each parameter's p-value against uniform ranks, and the share of fits that mixed."""
    spec = rrc.ModelSpec(mvs=VARIANTS[variant](), initial="zero")
    truth, counts = from_prior(spec, runs, n, seed=0)
    fit = sampled(spec, counts, **options)
    draws = fit.posterior.values.reshape(runs, -1, len(PRIORS))
    thinned = draws[:, np.linspace(0, draws.shape[1] - 1, 49).astype(int)]
    bins = (thinned < truth[:, None]).sum(axis=1) // (50 // BINS)
    p = [stats.chisquare(np.bincount(x, minlength=BINS)).pvalue for x in bins.T]
    return pd.Series([*p, float((fit.r_hat < 1.05).all("parameter").mean())], [*PRIORS, "mixed"])


def inside_ahead(runs):
    """Return the share of PIT values 8 steps after 30 counts that lie inside (0.05, 0.95)."""
    spec = rrc.ModelSpec(mvs=rrc.Power(), initial="zero")
    counts = from_prior(spec, runs, 38, seed=1)[1]
    fits = {
        '`"bayes"`': sampled(spec, counts[:, :30], **SMOOTH),
        '`"ml"`, plugged in': spec.compile("ml", skip=0).fit(counts[:, :30], progress=False),
    }
    rows = {}
    for name, fit in fits.items():
        pit = rrc.score(rrc.forecast(fit, 8, draws=1000, progress=False), counts[:, 30:]).pit
        inside = abs(pit - 0.5) < 0.45
        rows[name] = {"step 8": float(inside[:, -1].mean()), "steps 1 to 8": float(inside.mean())}
    return pd.DataFrame(rows).T.rename_axis("method")


def mixing(folder):
    estimator, rows = rrc.ModelSpec(mvs=rrc.Power()).compile("bayes"), {}
    for name, (counts, _) in single_series(folder).items():
        fit = estimator.fit(counts, progress=False)
        rows[name] = (float(fit.r_hat.max()), int(fit.ess_bulk.min()), int(fit.divergences))
    return pd.DataFrame(rows.values(), list(rows), ["r_hat", "ess", "divergences"])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    real = mixing(data_folder())
    sound = (real.r_hat < 1.01) & (real.divergences < 40)
    publish(
        "posterior.md",
        "mixing",
        f"**{sound.sum()} of {len(real)}** have R-hat under 1.01 and under 1% divergences. The "
        f"largest R-hat is {real.r_hat.max():.3f}, the least bulk effective sample size "
        f"{real.ess.min():,}, and the most divergences {real.divergences.max()} in 4,000 draws.",
    )
    ranks = {x: uniformity(x, 400, **ROUGH if x == "Extended" else SMOOTH) for x in VARIANTS}
    publish("posterior.md", "ranks", pd.DataFrame(ranks).T.rename_axis("variant"))
    publish("posterior.md", "ahead", inside_ahead(1000))
