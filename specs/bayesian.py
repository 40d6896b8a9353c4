"""Posteriors of one model under two priors. They need the extra `bayes`.

Rank them with `rrc compare FILE --specs specs/bayesian.py`.
"""

from scipy import stats

import rrc_models as rrc

spec = rrc.ModelSpec(order=(1, 1), mvs=rrc.Power())
persistent = {"phi_1": stats.beta(2, 4), "psi_1": stats.beta(4, 3)}

MODELS: dict[str, rrc.Estimator] = {
    "default_priors": spec.compile("bayes"),
    "persistent": spec.compile("bayes", priors=persistent),
}
