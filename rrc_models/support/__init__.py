"""What every package needs: errors, limits, messages, checks of options and array types."""

from rrc_models.support.arrays import Arrays, Floats, Ints, Mask
from rrc_models.support.errors import FitWarning, InputError, warn
from rrc_models.support.messages import option, show, show_some
from rrc_models.support.options import one_of, probabilities, real, whole_number

__all__ = ["Arrays", "FitWarning", "Floats", "InputError", "Ints", "Mask", "one_of", "option"]
__all__ += ["probabilities", "real", "show", "show_some", "warn", "whole_number"]
