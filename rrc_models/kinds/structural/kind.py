"""The structural model, as the registry takes it."""

from rrc_models.models.registry import Kind

from .arviz_draws import structural_groups
from .events_found import events
from .fit import fit_structural
from .model import Structural
from .spec import StructuralSpec

STRUCTURAL = Kind(
    StructuralSpec, Structural, fit_structural, arviz_groups=structural_groups, events=events
)
