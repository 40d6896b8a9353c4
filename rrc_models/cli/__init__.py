"""The `rrc` command."""

from rrc_models.cli.entry import main

__all__ = ["main"]
