"""The pooled structural model, as the registry takes it."""

from dataclasses import replace

from rrc_models.kinds.structural.kind import STRUCTURAL

from .admission import admit
from .fit import estimate_from_panel, fit_pooled
from .model import Pooled
from .reconciliation import reconciled

POOLED = replace(
    STRUCTURAL,
    model=Pooled,
    fit=fit_pooled,
    applies=lambda spec, options: spec.pool,
    arguments=("neighbours",),
    pool=estimate_from_panel,
    admit=admit,
    finish=reconciled,
)
