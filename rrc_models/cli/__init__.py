"""The `rrc` command."""

from rrc_models.cli.commands import main

__all__ = ["main"]
