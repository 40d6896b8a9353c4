"""Shared parameters and coupling, as the registry takes them."""

import functools
from dataclasses import replace

from rrc_models.kinds.recursion.kind import RRC_GARCH
from rrc_models.kinds.recursion.model import RecursiveModel
from rrc_models.models.registry import Kind

from .fit import check_shared, fit_together
from .forecast import coupled_forecast
from .model import Coupled, coupling_of
from .simulation import simulate_coupled

SHARED_PARAMETERS = replace(
    RRC_GARCH,
    fit=functools.partial(fit_together, RRC_GARCH.fit),
    applies=lambda spec, options: options.get("shared"),
    arguments=("shared",),
    check=check_shared,
    whole_panel=True,
)


def with_neighbours(alone: Kind) -> Kind:
    """Return the kind that serves a spec with the term `Neighbours`, where `alone` would."""

    def check(model: RecursiveModel) -> None:
        alone.check(model)
        check_shared(model)

    return replace(
        alone,
        model=type(f"Coupled{alone.model.__name__}", (Coupled, alone.model), {}),
        fit=functools.partial(fit_together, alone.fit),
        applies=lambda spec, options: coupling_of(spec) and alone.applies(spec, options),
        arguments=(*(x for x in alone.arguments if x != "weights"), "shared", "neighbours"),
        check=check,
        whole_panel=True,
        coupled_forecast=coupled_forecast,
        simulate=simulate_coupled,
    )
