"""The command `rrc update`."""

from typing import Any

import click
import xarray as xr

import rrc_models as rrc
from rrc_models.cli import options, output
from rrc_models.cli.messages import printable
from rrc_models.files.reading import CountsFile
from rrc_models.forecasting.forecast import QUANTILES
from rrc_models.support import InputError, limits, probabilities, show, whole_number

_USUAL_HORIZON = 8


def _changes(old: xr.Dataset, new: xr.Dataset) -> dict[str, int]:
    """Count the new times and series, and the known counts that now differ."""
    before, after = (x["observed"].variable for x in (old, new))
    after = after.isel({dim: slice(size) for dim, size in before.sizes.items()})
    differs = (before != after) & (before.notnull() | after.notnull())
    return {
        "new times": new.sizes["time"] - old.sizes["time"],
        "new series": new.sizes.get("series", 1) - old.sizes.get("series", 1),
        "revised counts": int((differs.any("model") if "model" in differs.dims else differs).sum()),
    }


@click.command()
@click.argument("fit")
@options.file_options
@click.option("--exposure", help="The column of the exposure.")
@click.option(
    "--erase/--no-erase",
    default=None,
    help="Whether a blank or an absent row removes a known count.",
)
@click.option("--horizon", type=int, help="Also forecast so many steps.")
@click.option("--quantiles", help="By default 0.05,0.25,0.5,0.75,0.95.")
@click.option("--seed", type=int, default=0, show_default=True)
@click.option("--jobs", type=int, help="Threads for many series; by default all cores.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON in place of tables.")
@click.option(
    "--output", "-o", help="Write the fit here (.nc) and leave FIT as it is, or a forecast (.csv)."
)
@click.option("--plot", help="Write a picture of the forecast (.png, .svg or .pdf).")
def update(**given: Any) -> None:
    """Bring the saved FIT up to date with the counts in FILE.

    FILE may be the whole table again or only its last rows, with revised counts and new series.
    FIT is a file from `rrc forecast --save-fit`, `rrc fit -o` or rrc.save, and is replaced.
    """
    output.check_targets(given)
    as_table = (given["output"] or "").lower().endswith(".csv")
    horizon = given["horizon"]
    if horizon is not None or as_table or given["plot"]:
        horizon = _USUAL_HORIZON if horizon is None else horizon
        horizon = whole_number("--horizon", horizon, 1, limits.MAX_HORIZON)
    levels = given["quantiles"].split(",") if given["quantiles"] else QUANTILES
    levels = probabilities("quantile", levels).tolist()
    old = rrc.load(given["fit"])
    if "estimate" not in old:
        raise InputError(f"{given['fit']} holds no fit. Save one with rrc forecast --save-fit.")
    reading = {name: x for name, x in options.reading_options(given).items() if x is not None}
    source = click.get_current_context().get_parameter_source("weeks")
    if source is click.core.ParameterSource.DEFAULT:  # The fit knows its calendar.
        del reading["weeks"]
    settings: options.Given = {"gaps": None if given["gaps"] == "ignore" else given["gaps"]}
    settings |= {name: given[name] for name in ("exposure", "censored", "erase")}
    fit = rrc.update(old, CountsFile(given["file"], reading), n_jobs=given["jobs"], **settings)
    path = given["fit"] if as_table or not given["output"] else given["output"]
    report: dict[str, Any] = {"last time": show(fit.get_index("time")[-1]), **_changes(old, fit)}
    del old
    rrc.save(fit, path)
    line = f"Saved {path}. " + "; ".join(f"{name}: {x}" for name, x in report.items())
    if not given["as_json"]:
        click.echo(printable(line))
    report = {name.replace(" ", "_"): x for name, x in report.items()}
    if horizon is not None:
        result = rrc.forecast(fit, horizon, levels, seed=given["seed"], n_jobs=given["jobs"])
        table = rrc.to_long(
            result if "model" in result.dims else result.drop_vars("model", errors="ignore")
        )
        targets = given | {"output": given["output"] if as_table else None}
        output.write(targets, result, table, lambda: rrc.plot_forecast(result, fit))
        if given["as_json"]:
            report["forecast"] = output.records(table)
        else:
            output.show("Forecast", table)
    if given["as_json"]:
        output.show_json(report)
