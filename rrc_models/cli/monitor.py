"""The command `rrc monitor`."""

from typing import Any

import click
import xarray as xr

import rrc_models as rrc
from rrc_models.cli import options, output
from rrc_models.cli.messages import printable, say
from rrc_models.support import show

_PASSED_ON = ("last", "level", "min_cases", "accumulate", "guard")


def _heading(watch: xr.Dataset) -> str:
    time, judged = watch.get_index("time"), (watch["observed"] + watch["limit"]).count().item()
    return (
        f"Alarms: {watch['alarm'].sum().item():,} of the {judged:,} counts judged, from "
        f"{show(time[0])} to {show(time[-1])}, at the level {watch.attrs['level']:g}"
    )


@click.command()
@options.file_options
@click.option("--last", type=int, default=8, show_default=True, help="The steps to judge.")
@click.option(
    "--level",
    type=float,
    default=0.99,
    show_default=True,
    help="The share of steps without an outbreak that should not alarm.",
)
@click.option(
    "--period", multiple=True, help="A season's length in steps, as 52, or 'none'. Repeat it."
)
@click.option("--min-cases", type=int, default=1, help="A smaller count never alarms.")
@click.option(
    "--accumulate",
    type=int,
    default=2,
    show_default=True,
    help="The most steps whose evidence is added up.",
)
@click.option("--guard", type=int, help="The recent steps that a baseline leaves out.")
@click.option("--jobs", type=int, help="Threads for many series; by default all cores.")
@options.output_options
def monitor(**given: Any) -> None:
    """Flag the last counts in FILE that are too high for their baseline.

    The alarms are printed. --output and --json give every judged step.
    """
    counts = options.read(given | {"exposure": None}).counts
    output.check_targets(given)
    say("Read", counts.attrs["read"])
    watch = rrc.monitor(
        counts,
        period=options.periods(given) if given["period"] else "infer",
        n_jobs=given["jobs"],
        **{name: given[name] for name in _PASSED_ON},
    )
    table = rrc.to_long(watch.assign(status=watch["status"].broadcast_like(watch["alarm"])))
    output.write(given, watch, table, lambda: rrc.plot_alarms(watch))
    if given["as_json"]:
        output.show_json({"level": watch.attrs["level"], "steps": output.records(table)})
    elif table["alarm"].any():
        alarms = table[table["alarm"]].drop(columns=["alarm", "status"])
        output.show(_heading(watch), alarms.round({"expected": 2}))
    else:
        click.echo(printable(_heading(watch)))
