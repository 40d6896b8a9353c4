"""The error and the warning that the library raises on purpose."""

import inspect
import warnings


class InputError(ValueError):
    """Data, a spec or an option that cannot be used. The message names the cause and the remedy."""


class FitWarning(UserWarning):
    """A result was returned, but it is doubtful or partly a fallback."""


def warn(message: str, category: type[Warning] = FitWarning) -> None:
    """Give a warning that points at the nearest caller outside the library."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(("rrc_models", "contextlib")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
