"""The commands. Each reads a file, calls the library, and prints or writes the result."""

import warnings
from typing import Any

import click
import pandas as pd
import xarray as xr

import rrc_models as rrc
from rrc_models import Estimator, InputError
from rrc_models.adapters.hubverse import LEVELS
from rrc_models.cli import as_of, backtesting, fitting, options, output
from rrc_models.cli.messages import printable
from rrc_models.cli.options import VARIANTS, Given
from rrc_models.estimation.compare import CRITERIA
from rrc_models.forecasting.forecast import QUANTILES
from rrc_models.support import limits, probabilities, whole_number

_FACTS = ["nobs", "converged", "ergodic", "aic", "bic", "gaussian_aic", "gaussian_bic", "status"]
_CHECKS = ["residual_mean", "residual_sd", "max_abs_acf", "mar", "mspr", "ljung_box_p_value"]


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


def _forecast_table(result: xr.Dataset, style: Any = "rrc") -> pd.DataFrame:
    return rrc.to_long(result.drop_vars("model", errors="ignore"), style)


@click.command()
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


@click.command()
@options.file_options
@options.model_options
@options.sampling_options
@options.output_options
def fit(**given: Any) -> None:
    """Fit one model to the counts in FILE."""
    estimator = fitting.only_estimator(given, "draws", "seed")
    result = fitting.fit_to(given, estimator, fitting.read_for(given, estimator))
    table = rrc.summary(result)
    output.write(given, result, table, lambda: rrc.plot_fit(result))
    if not given["as_json"]:
        _show_fit(repr(estimator), result)
        return
    rows = output.records(_rows(result.merge(rrc.diagnose(result)[_CHECKS]), _FACTS + _CHECKS))
    facts = {"series": rows} if "series" in result.dims else rows[0]
    output.show_json({"model": repr(estimator), "parameters": output.records(table), **facts})


@click.command()
@options.file_options
@options.model_options
@click.option("--criterion", type=click.Choice(CRITERIA), help="What ranks the models.")
@options.sampling_options
@options.output_options
def compare(**given: Any) -> None:
    """Compare models on FILE: the paper's four variants, or those of --specs."""
    specs = options.models_of(given)
    if not given["specs"]:
        spec = options.spec_in(specs["model"])
        if spec.signed:
            specs = {str(x): spec.replace(variance_order=x) for x in ((0, 0), (1, 0), (1, 1))}
        elif given["mvs"]:
            raise InputError(
                "compare sets the variance structures itself. Drop --mvs, or use --specs."
            )
        else:
            specs = {name: spec.replace(mvs=mvs()) for name, mvs in VARIANTS.items()}
    data, own = (
        fitting.read_for(given, *specs.values()),
        options.compile_options(given, "draws", "seed"),
    )
    # A spec that compare compiles may fail alone, but it takes only some of the options.
    settings: Given = {x: own[x] for x in ("method", "covariance", "space", "skip") if x in own}
    for name, model in specs.items():
        if own != settings or isinstance(model, Estimator):
            specs[name] = options.estimator_of(model, own)
    settings |= data.inputs | options.neighbours(given, data.counts)
    settings |= {"criterion": given["criterion"], "n_jobs": given["jobs"]}
    result = rrc.compare(specs, data.counts, **settings)
    table = rrc.summary(result)
    output.write(given, result, table, lambda: rrc.plot_compare(result))
    if given["as_json"]:
        output.show_json({"criterion": result.attrs["criterion"], "models": output.records(table)})
    else:
        output.show("The models, best first", table)


@click.command()
@options.file_options
@click.option("--horizon", type=int, default=8, show_default=True, help="The number of steps.")
@click.option("--quantiles", help="By default 0.05,0.25,0.5,0.75,0.95, or a hub's 23 levels.")
@options.sum_options
@click.option("--draws", type=int, help="The number of simulated paths.")
@click.option("--seed", type=int, default=0, show_default=True)
@click.option("--save-fit", help="Also write the fit (.nc), for rrc update.")
@options.model_options
@as_of.option
@options.hub_options
@options.output_options
def forecast(**given: Any) -> None:
    """Forecast the counts in FILE, with rrc.auto unless a model is given.

    Seasons are found from the dates; without dates, give --period. Future covariates and
    exposure go in rows below the last count.
    """
    horizon = whole_number("--horizon", given["horizon"], 1, limits.MAX_HORIZON)
    hub = given["style"] == "hubverse"
    levels = given["quantiles"].split(",") if given["quantiles"] else LEVELS if hub else QUANTILES
    levels, location = probabilities("quantile", levels).tolist(), options.location(given)
    if hub and not given["target"]:
        raise InputError("--format hubverse needs --target, such as 'wk inc flu hosp'.")
    if not hub and any(given[x] for x in ("target", "reference_date", "location", "samples")):
        raise InputError(
            "--target, --reference-date, --location and --samples need --format hubverse."
        )
    sums = options.sums(given)
    if given["sum_every"] and given["partial"]:  # It is for the counts too, if they are summed.
        sums["partial"] = given["partial"]
        given["partial"] = given["every"] and given["partial"]
    model, title, inputs = fitting.for_forecasts(given)
    if given["save_fit"]:
        rrc.save(model, given["save_fit"])
    settings = {name: given[name] for name in ("seed", "draws", "cumulative")} | inputs
    settings |= {"paths": given["samples"] or bool(sums), "n_jobs": given["jobs"]}
    result = rrc.forecast(model, horizon, levels, **settings)
    result = rrc.totals(result, **sums) if sums else result
    if hub:
        kind: Any = "sample" if given["samples"] else "quantile"
        own = {"reference_date": given["reference_date"], "location": location, "quantiles": levels}
        table = rrc.to_hubverse(result, given["target"], output_type=kind, **own)
    else:
        table = _forecast_table(result, "rrc" if given["style"] == "table" else given["style"])
    output.write(given, result, table, lambda: rrc.plot_forecast(result, *[model] * (not sums)))
    if model["status"].ndim == 0 and model["status"].item() != "ok":
        warnings.warn(f"The fit's status: {model['status'].item()}.", rrc.FitWarning, stacklevel=1)
    if given["as_json"]:
        output.show_json({"model": title, "forecast": output.records(table)})
    elif given["style"] == "table" or given["output"]:
        output.show(f"Forecast by {title}", table)
    else:
        output.show_csv(table)


@click.command()
@options.file_options
@click.option("--horizon", type=int, default=8, show_default=True, help="The number of steps.")
@click.option("--origins", type=int, default=10, show_default=True, help="The most forecasts.")
@options.sum_options
@click.option("--seed", type=int, default=0, show_default=True)
@options.model_options
@as_of.option
@options.output_options
def backtest(**given: Any) -> None:
    """Show how rrc.auto, or the models given, would have done on FILE against naive forecasts.

    The origins are spread over the last quarter of the counts, and each gets a new fit.
    """
    declared = options.models_of(given) if options.names_a_model(given) else {}
    own = options.compile_options(given)
    models = {name: options.estimator_of(x, own) for name, x in declared.items()}
    data = fitting.read_for(given, *models.values())
    result = backtesting.run(given, models, data)
    table = backtesting.by_horizon(result)
    output.write(given, result, table, lambda: rrc.plot_backtest(result))
    if given["as_json"]:
        output.show_json({"origins": result.sizes["origin"], "horizons": output.records(table)})
    else:
        output.show(backtesting.heading(result), table.round(2))
        click.echo(printable(backtesting.verdict(result)))
