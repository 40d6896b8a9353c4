"""RRC-GARCH and RRIN-GARCH, as the registry takes them."""

from dataclasses import replace

from rrc_models.models.registry import Kind

from .analysis.arviz_draws import sampling_groups
from .fit import fit_recursion
from .methods.table import FOR_COUNTS, FOR_SIGNED, method_of
from .rrc_garch import RrcGarch
from .rrin_garch import RrinGarch
from .simulation import simulate_recursion
from .spec import ModelSpec, RRINSpec

RRC_GARCH = Kind(
    ModelSpec,
    RrcGarch,
    fit_recursion,
    methods=tuple(FOR_COUNTS),
    arguments=("weights",),
    basis=lambda model: method_of(model).basis(model),
    simulate=simulate_recursion,
    arviz_groups=sampling_groups,
)
RRIN_GARCH = replace(RRC_GARCH, spec=RRINSpec, model=RrinGarch, methods=tuple(FOR_SIGNED))
