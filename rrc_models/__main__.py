"""`python -m rrc_models` is the `rrc` command."""

from rrc_models.cli import main

main()
