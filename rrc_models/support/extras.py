"""Libraries that come with an extra."""

import importlib
from typing import Any


class MissingExtra(ImportError):
    """A library is needed that only an extra installs."""


def import_extra(library: str, extra: str, user: str) -> Any:
    """Return a library, or say how to install it."""
    try:
        return importlib.import_module(library)
    except ModuleNotFoundError as error:
        raise MissingExtra(
            f"{user} needs {library}. Install it with: pip install 'rrc-models[{extra}]'"
        ) from error
