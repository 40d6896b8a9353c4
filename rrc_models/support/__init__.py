"""What every package needs: errors, limits, messages, checks of options and array types."""

from rrc_models.support.arrays import Arrays as Arrays, Floats as Floats, Ints as Ints, Mask as Mask
from rrc_models.support.errors import FitWarning as FitWarning, InputError as InputError
from rrc_models.support.messages import option as option, show as show, show_some as show_some
from rrc_models.support.options import (
    one_of as one_of,
    probabilities as probabilities,
    real as real,
    whole_number as whole_number,
)
