"""The error and the warning that the library raises on purpose."""


class InputError(ValueError):
    """Data, a spec or an option that cannot be used. The message names the cause and the remedy."""


class FitWarning(UserWarning):
    """A result was returned, but it is doubtful or partly a fallback."""
