"""The posterior of a `ModelSpec`, as the registry takes it."""

from dataclasses import replace

from rrc_models.estimation.estimator import SAMPLING
from rrc_models.kinds.recursion.kind import RRC_GARCH

from .arviz_draws import posterior_groups
from .bounds import check_priors
from .fit import fit_posterior
from .loo import with_loo
from .model import Posterior

POSTERIOR = replace(
    RRC_GARCH,
    model=Posterior,
    fit=fit_posterior,
    applies=lambda spec, options: options.get("method") == "bayes",
    methods=("bayes",),
    arguments=SAMPLING,
    check=check_priors,
    basis=lambda model: "posteriors",
    loo=with_loo,
    arviz_groups=posterior_groups,
)
