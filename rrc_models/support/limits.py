"""Size limits, checked before memory is taken."""

import numbers

from rrc_models.support.errors import InputError

MAX_FILE_BYTES = 2**30
MAX_LENGTH = 50_000_000
MAX_VALUES = 500_000_000
MAX_COUNT = 10**15
MAX_LAG = 10_000
MAX_PARAMETERS = 200
MAX_HORIZON = 100_000
MAX_DRAWS = 10_000_000


def whole_number(name: str, value: object, least: int, most: int) -> int:
    """Return `value` as an int, or say why it is not a whole number within the bounds."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or value % 1 != 0:
        raise InputError(f"{name} must be a whole number, not {value!r}.")
    number = int(float(value))
    if number < least:
        raise InputError(f"{name} must be at least {least}, not {number}.")
    if number > most:
        raise InputError(f"{name} is {number:,}, past the limit of {most:,}. Use a smaller value.")
    return number


def check_size(what: str, values: int, remedy: str) -> None:
    """Refuse an array of more than `MAX_VALUES` numbers."""
    if values > MAX_VALUES:
        raise InputError(
            f"{what} would hold {values:,} values, past the limit of {MAX_VALUES:,}. {remedy}"
        )
