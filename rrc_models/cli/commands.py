"""The commands. Each reads a file, calls the library, and prints or writes the result."""

import os
import sys
import warnings
from typing import Any

import click
import pandas as pd
import xarray as xr

import rrc_models as rrc
from rrc_models import InputError
from rrc_models.cli import options, output
from rrc_models.cli.options import VARIANTS, Given
from rrc_models.estimation.comparison import CRITERIA
from rrc_models.spec.base import Spec
from rrc_models.support import limits, probabilities, whole_number

_MOST_WHOLE = 400_000  # counts, past which auto keeps only its state
_FACTS = ["nobs", "converged", "ergodic", "aic", "bic", "gaussian_aic", "gaussian_bic", "status"]
_CHECKS = ["residual_mean", "residual_sd", "max_abs_acf", "mar", "mspr", "ljung_box_p_value"]


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(rrc.__version__, prog_name="rrc")
def commands() -> None:
    """Fit, compare and forecast time series of counts.

    FILE is CSV, TSV or a workbook (xlsx, xls, xlsb, ods), and may be inside a zip or gz file. It
    has a column a series, a row a series, or a row a count.
    """


def _rows(result: xr.Dataset, names: list[str]) -> pd.DataFrame:
    if "series" in result.dims:
        return result[names].to_dataframe()[names]
    return pd.DataFrame([{name: result[name].item() for name in names}])


def _show_fit(title: str, fit: xr.Dataset) -> None:
    output.show(title, rrc.summary(fit))
    output.show("Fit", _rows(fit, _FACTS))
    output.show("Pearson residuals", _rows(rrc.diagnose(fit), _CHECKS))
    if "series" not in fit.dims:
        click.echo(f"{rrc.check(fit)}\n")


def _forecast_table(result: xr.Dataset) -> pd.DataFrame:
    return rrc.to_long(result.drop_vars("model", errors="ignore"))


def _only(specs: dict[str, Spec]) -> Spec:
    if len(specs) > 1:
        raise InputError(f"--specs has several models. Choose with --model: {', '.join(specs)}.")
    return next(iter(specs.values()))


def _read(given: Given, specs: dict[str, Spec]) -> options.Data:
    data = options.read(given, specs)
    output.check_targets(given, data.counts)
    return data


def _auto(given: Given, data: options.Data) -> tuple[xr.Dataset, str]:
    """Return the ensemble, and a call that shows its seasons."""
    told = options.periods(given)
    model = rrc.auto(
        data.counts,
        told if given["period"] else "infer",
        holidays=options.holidays(given),
        terms=options.other_terms(given),
        keep="state" if data.counts.size > _MOST_WHOLE else "all",
        n_jobs=given["jobs"],
        pool=given["pool"],
        **data.inputs,
        **options.neighbours(given, data.counts),
    )
    seasons = told or model.attrs["seasons"] or [None]
    more = f", holidays={given['holidays']!r}" if given["holidays"] else ""
    more += ", pool=True" * ("pooled" in model.get_index("model"))
    return model, f"rrc.auto(period={seasons if len(seasons) > 1 else seasons[0]}{more})"


@commands.command()
def demo() -> None:
    """Compare the paper's four variants on weekly wildlife strikes, and forecast a year."""
    strikes = rrc.datasets.wildlife_strikes()
    table = rrc.compare({name: rrc.ModelSpec(mvs=mvs()) for name, mvs in VARIANTS.items()}, strikes)
    fit = rrc.best(table)
    click.echo(f"{len(strikes)} weeks of wildlife strikes on aircraft at 50 US airports\n")
    output.show("The four variants, best first", rrc.summary(table))
    _show_fit(f"Estimates of the {fit['model'].item()} variant", fit)
    ensemble = rrc.auto(strikes)
    ahead = _forecast_table(rrc.forecast(ensemble, 52)).drop(columns="cond_variance")
    ahead["a year before"] = strikes[-52:].to_numpy().astype(int)
    title = f"Forecast by rrc.auto, which finds a season of {ensemble.attrs['seasons'][0]} weeks"
    output.show(f"{title} (every fourth week)", ahead[3::4].round({"cond_mean": 1}))


@commands.command()
@options.file_options
@options.model_options
@options.output_options
def fit(**given: Any) -> None:
    """Fit one model to the counts in FILE."""
    specs = options.specs_of(given)
    estimator = _only(specs).compile(**options.compile_options(given))
    data = _read(given, specs)
    result = estimator.fit(
        data.counts, n_jobs=given["jobs"], **data.inputs, **options.neighbours(given, data.counts)
    )
    table = rrc.summary(result)
    output.write(given, result, table, lambda: rrc.plot_fit(result))
    if not given["as_json"]:
        _show_fit(repr(estimator), result)
        return
    rows = output.records(_rows(result.merge(rrc.diagnose(result)[_CHECKS]), _FACTS + _CHECKS))
    facts = {"series": rows} if "series" in result.dims else rows[0]
    output.show_json({"model": repr(estimator), "parameters": output.records(table), **facts})


@commands.command()
@options.file_options
@options.model_options
@click.option("--criterion", type=click.Choice(CRITERIA), help="What ranks the models.")
@options.output_options
def compare(**given: Any) -> None:
    """Compare models on FILE: the paper's four variants, or those of --specs."""
    specs = options.specs_of(given)
    if not given["specs"]:
        spec = _only(specs)
        if spec.signed:
            specs = {str(x): spec.replace(variance_order=x) for x in ((0, 0), (1, 0), (1, 1))}
        elif given["mvs"]:
            raise InputError(
                "compare sets the variance structures itself. Drop --mvs, or use --specs."
            )
        else:
            specs = {name: spec.replace(mvs=mvs()) for name, mvs in VARIANTS.items()}
    data = _read(given, specs)
    settings = options.compile_options(given) | data.inputs | {"criterion": given["criterion"]}
    if settings.pop("shared", ()):
        specs = {name: x.compile(**options.compile_options(given)) for name, x in specs.items()}  # type: ignore[misc]
    settings |= options.neighbours(given, data.counts)
    result = rrc.compare(specs, data.counts, n_jobs=given["jobs"], **settings)
    table = rrc.summary(result)
    output.write(given, result, table, lambda: rrc.plot_compare(result))
    if given["as_json"]:
        output.show_json({"criterion": result.attrs["criterion"], "models": output.records(table)})
    else:
        output.show("The models, best first", table)


@commands.command()
@options.file_options
@click.option("--horizon", type=int, default=8, show_default=True, help="The number of steps.")
@click.option("--quantiles", default="0.05,0.25,0.5,0.75,0.95", show_default=True)
@click.option("--cumulative", is_flag=True, help="Forecast the running total.")
@click.option("--draws", type=int, help="The number of simulated paths.")
@click.option("--seed", type=int, default=0, show_default=True)
@options.model_options
@options.output_options
def forecast(**given: Any) -> None:
    """Forecast the counts in FILE, with rrc.auto unless a model is given.

    Seasons are found from the dates; without dates, give --period. Future covariates and
    exposure go in rows below the last count.
    """
    horizon = whole_number("--horizon", given["horizon"], 1, limits.MAX_HORIZON)
    levels = probabilities("quantile", given["quantiles"].split(",")).tolist()
    if options.names_a_model(given):
        specs = options.specs_of(given)
        estimator = _only(specs).compile(**options.compile_options(given))
        data, title = _read(given, specs), repr(estimator)
        model = estimator.fit(
            data.counts,
            n_jobs=given["jobs"],
            **data.inputs,
            **options.neighbours(given, data.counts),
        )
    else:
        data = _read(given, {"auto": rrc.ModelSpec(terms=options.other_terms(given))})
        model, title = _auto(given, data)
    settings = {name: given[name] for name in ("seed", "draws", "cumulative")} | data.inputs
    result = rrc.forecast(model, horizon, levels, n_jobs=given["jobs"], **settings)
    table = _forecast_table(result)
    output.write(given, result, table, lambda: rrc.plot_forecast(result, model))
    if model["status"].ndim == 0 and model["status"].item() != "ok":
        warnings.warn(f"The fit's status: {model['status'].item()}.", rrc.FitWarning, stacklevel=1)
    if given["as_json"]:
        output.show_json({"model": title, "forecast": output.records(table)})
    else:
        output.show(f"Forecast by {title}", table)


def _say(kind: str, message: object) -> None:
    click.echo(f"{kind}: {output.printable(' '.join(str(message).split()))}", err=True)


def main() -> None:
    """Run the command line. An error is one line on standard error, and a non-zero exit."""
    warnings.showwarning = lambda message, *_, **__: _say("Warning", message)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        commands.main(prog_name="rrc", standalone_mode=False, windows_expand_args=False)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        sys.exit(2)
    except click.ClickException as error:
        _say("Error", error.format_message())
        sys.exit(2)
    except click.Abort:
        sys.exit(130)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except (InputError, OSError, MemoryError) as error:
        _say("Error", str(error) or "There is not enough memory.")
        sys.exit(1)
