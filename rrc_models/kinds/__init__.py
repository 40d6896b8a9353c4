"""The kinds of model, a folder each. A later entry serves the special cases of an earlier one."""

from rrc_models.kinds.boosted.kind import BOOSTED
from rrc_models.kinds.coupled.kind import SHARED_PARAMETERS, with_neighbours
from rrc_models.kinds.pooled.kind import POOLED
from rrc_models.kinds.posterior.kind import POSTERIOR
from rrc_models.kinds.recursion.kind import RRC_GARCH, RRIN_GARCH
from rrc_models.kinds.structural.kind import STRUCTURAL
from rrc_models.models.registry import register

register(RRC_GARCH, RRIN_GARCH)
register(SHARED_PARAMETERS, with_neighbours(RRC_GARCH))
register(POSTERIOR, with_neighbours(POSTERIOR))
register(STRUCTURAL, POOLED)
register(BOOSTED)
