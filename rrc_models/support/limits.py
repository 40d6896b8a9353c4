"""Size limits, checked before memory is taken."""

from rrc_models.support.errors import InputError

MAX_FILE_BYTES = 2**30
MAX_LENGTH = 50_000_000
MAX_VALUES = 500_000_000
MAX_COUNT = 10**15
MAX_SEASONS = 10
MAX_LAG = 10_000
MAX_PARAMETERS = 200
MAX_HORIZON = 100_000
MAX_DRAWS = 10_000_000


def check_size(what: str, values: int, remedy: str) -> None:
    """Refuse an array of more than `MAX_VALUES` numbers."""
    if values > MAX_VALUES:
        raise InputError(
            f"{what} would hold {values:,} values, past the limit of {MAX_VALUES:,}. {remedy}"
        )


LEAST_VARIANCE = 1e-12


def check_paths(steps: int, paths: int, remedy: str) -> None:
    """Refuse a simulation that is too large."""
    if steps * paths > MAX_VALUES // 5:
        raise InputError(
            f"{paths:,} paths of {steps:,} steps are past the limit of {MAX_VALUES // 5:,} "
            f"simulated values. {remedy}"
        )
