"""The structural model, as the registry takes it."""

from rrc_models.kinds.structural.arviz_draws import structural_groups
from rrc_models.kinds.structural.events_found import events
from rrc_models.kinds.structural.fit import fit_structural
from rrc_models.kinds.structural.model import Structural
from rrc_models.kinds.structural.spec import StructuralSpec
from rrc_models.models.registry import Kind

STRUCTURAL = Kind(
    StructuralSpec, Structural, fit_structural, arviz_groups=structural_groups, events=events
)
