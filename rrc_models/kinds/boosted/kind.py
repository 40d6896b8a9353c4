"""Boosted trees, as the registry takes them."""

from rrc_models.models.registry import Kind

from .fit import fit_boosted, trees_of_fit, trees_of_panel
from .model import Boosted
from .spec import BoostedSpec

BOOSTED = Kind(
    BoostedSpec, Boosted, fit_boosted, arguments=("seed",), pool=trees_of_panel, admit=trees_of_fit
)
