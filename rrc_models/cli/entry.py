"""Where `rrc` starts: its list of commands, each of which loads only when it is called."""

import gc
import importlib
import os
import sys
import warnings
from types import ModuleType

import click

from rrc_models import __version__
from rrc_models.cli.messages import say

# Each command's module in this package, and its line in `rrc --help`.
COMMANDS = {
    "backtest": ("commands", "Show how rrc.auto, or the models given, would have done on FILE."),
    "compare": ("commands", "Compare models on FILE: the paper's variants, or those of --specs."),
    "demo": ("commands", "Compare the paper's variants on wildlife strikes, and forecast a year."),
    "fit": ("commands", "Fit one model to the counts in FILE."),
    "forecast": ("commands", "Forecast the counts in FILE, with rrc.auto unless a model is given."),
    "monitor": ("monitor", "Flag the last counts in FILE that are too high for their baseline."),
    "nowcast": ("nowcast", "Estimate what the recent counts in FILE will become."),
    "orders": ("orders", "Say how many units to order now, from the sales in FILE and the stock."),
    "update": ("update", "Bring a saved fit up to date with the counts in FILE."),
}


def _imported(name: str) -> ModuleType:
    """Keep the garbage collector off the libraries: it would walk them often, and again at exit."""
    if name in sys.modules or not gc.isenabled():
        return importlib.import_module(name)
    gc.disable()
    try:
        return importlib.import_module(name)
    finally:
        gc.freeze()
        gc.enable()


class _LazyGroup(click.Group):
    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        module = _imported(f"{__package__}.{COMMANDS[cmd_name][0]}")
        command: click.Command = getattr(module, cmd_name)
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl([(name, COMMANDS[name][1]) for name in self.list_commands(ctx)])


@click.group(
    cls=_LazyGroup,
    commands=[click.Command(name) for name in COMMANDS],  # for their names only
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="rrc")
def commands() -> None:
    """Fit, compare and forecast time series of counts.

    FILE is CSV, TSV or a workbook (xlsx, xls, xlsb, ods), and may be inside a zip or gz file. It
    has a column a series, a row a series, or a row a count.
    """


def main() -> None:
    """Run the command line. An error is one line on standard error, and a non-zero exit."""
    warnings.showwarning = lambda message, *_, **__: say("Warning", message)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        commands.main(prog_name="rrc", standalone_mode=False, windows_expand_args=False)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        sys.exit(2)
    except click.ClickException as error:
        say("Error", error.format_message())
        sys.exit(2)
    except click.Abort:
        sys.exit(130)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except Exception as error:
        from rrc_models.support.errors import InputError  # These load NumPy, which help need not.
        from rrc_models.support.extras import MissingExtra

        if not isinstance(error, InputError | MissingExtra | OSError | MemoryError):
            raise
        say("Error", str(error) or "There is not enough memory.")
        sys.exit(1)
