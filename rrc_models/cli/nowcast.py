"""The command `rrc nowcast`."""

from typing import Any

import click
from click import option

import rrc_models as rrc
from rrc_models.cli import options, output
from rrc_models.cli.two_time_tables import read_table, refuse_thousands
from rrc_models.forecasting.forecast import QUANTILES
from rrc_models.laws.floored import FLOOR
from rrc_models.nowcasting.columns import columns_named
from rrc_models.support import InputError


def _number_or_text(text: str | None) -> Any:
    return int(text) if text is not None and text.lstrip("-").isdecimal() else text


@click.command()
@click.argument("file")
@option("--time", default="date", show_default=True, help="The column of the events' dates.")
@option("--reported", default="reported", show_default=True, help="That of the reports' dates.")
@option("--series", multiple=True, help="A column that tells series apart. Repeat it.")
@option("--column", help="The column of what was added; without it, a row is one case.")
@option("--line-list", is_flag=True, help="A row is one case, whatever its other columns hold.")
@option("--now", help="Use only what was reported until this date.")
@option("--max-delay", type=int, help="The steps after which a count is complete.")
@option("--window", type=int, default=1, help="Nowcast the rolling sums of so many steps.")
@option("--quantiles", help="By default 0.05,0.25,0.5,0.75,0.95.")
@option("--every", help="The step by which to count the events, such as D or W.")
@option("--weeks", type=click.Choice(["iso", "mmwr"]), default="iso", help="For numbered weeks.")
@option("--dayfirst/--no-dayfirst", default=None, help="Whether 01/02/2024 is in February.")
@option("--where", multiple=True, metavar="COLUMN=VALUE", help="Take only such rows. Repeat it.")
@option("--decimal", help="The decimal mark.")
@option("--thousands", help="The thousands separator.")
@option("--encoding", help="The text encoding, such as cp1252.")
@option("--separator", help="The field separator.")
@option("--sheet", help="The sheet of a workbook, by name or number.")
@options.output_options
def nowcast(**given: Any) -> None:
    """Estimate what the recent counts in FILE will become, once their late reports are in.

    A row of FILE has the date of an event and the date of its report. It is one case, or with
    --column what was added to that date's count.
    """
    if given["line_list"] and given["column"]:
        raise InputError("--line-list counts the rows, and --column adds them up. Give one.")
    rows = read_table(given, given["reported"])
    refuse_thousands(rows, columns_named(rows, given["column"], "column"))
    output.check_targets(given)
    same = ("time", "reported", "max_delay", "window", "dayfirst", "weeks")
    result = rrc.nowcast(
        rows,
        series=given["series"][0] if len(given["series"]) == 1 else list(given["series"]),
        column=False if given["line_list"] else given["column"],
        now=_number_or_text(given["now"]),
        every=_number_or_text(given["every"]),
        quantiles=given["quantiles"].split(",") if given["quantiles"] else QUANTILES,
        **{name: given[name] for name in same},
    )
    table = rrc.to_long(result.drop_vars(FLOOR))
    output.write(given, result, table, lambda: rrc.plot_forecast(result))
    facts = {name: result.attrs[name] for name in ("max_delay", "window")}
    if given["as_json"]:
        output.show_json(facts | {"nowcast": output.records(table)})
    else:
        what = "counts" if facts["window"] == 1 else f"sums of {facts['window']} steps"
        output.show(
            f"Nowcast of the {what}, as they will stand {facts['max_delay']} steps on", table
        )
