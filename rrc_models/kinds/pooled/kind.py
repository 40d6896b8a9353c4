"""The pooled structural model, as the registry takes it."""

from dataclasses import replace

from rrc_models.kinds.pooled.fit import estimate_from_panel, fit_pooled
from rrc_models.kinds.pooled.model import Pooled
from rrc_models.kinds.structural.kind import STRUCTURAL

POOLED = replace(
    STRUCTURAL,
    model=Pooled,
    fit=fit_pooled,
    applies=lambda spec, options: spec.pool,
    arguments=("neighbours",),
    pool=estimate_from_panel,
)
