"""RRC-GARCH and RRIN-GARCH, as the registry takes them."""

from dataclasses import replace

from rrc_models.kinds.recursion.analysis.arviz_draws import sampling_groups
from rrc_models.kinds.recursion.fit import fit_recursion
from rrc_models.kinds.recursion.methods.table import FOR_COUNTS, FOR_SIGNED, method_of
from rrc_models.kinds.recursion.rrc_garch import RrcGarch
from rrc_models.kinds.recursion.rrin_garch import RrinGarch
from rrc_models.kinds.recursion.simulation import simulate_recursion
from rrc_models.kinds.recursion.spec import ModelSpec, RRINSpec
from rrc_models.models.registry import Kind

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
