"""Earlier models of counts, as specs. Fit the INGARCH models with `method="ml"`."""

import rrc_models as rrc

MODELS: dict[str, rrc.ModelSpec] = {
    # Weiss and Zhu's CMEM with the binomial operator has the variance R(mu) + sigma2 mu^2.
    "cmem": rrc.ModelSpec(mvs=rrc.Power(), fixed={"tau": 1.0}),
    # With space="nonnegative" the ReLU link is the identity.
    "poisson_ingarch": rrc.ModelSpec(link=rrc.ReLU(), mvs=rrc.Poisson()),
    "negative_binomial_ingarch": rrc.ModelSpec(link=rrc.ReLU(), mvs=rrc.NegativeBinomial()),
    "softplus_ingarch": rrc.ModelSpec(link=rrc.Softplus(), mvs=rrc.NegativeBinomial()),
    "log_linear": rrc.ModelSpec(link=rrc.Log(), mvs=rrc.NegativeBinomial()),
}
