"""The command line's options, and the counts and specs that they describe."""

import csv
import inspect
import re
import runpy
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import attrs
import click
import pandas as pd
import xarray as xr
from click import option

import rrc_models as rrc
from rrc_models import Estimator, InputError
from rrc_models.files.reading import read_with_inputs
from rrc_models.models.exogenous import covariate_names, input_columns
from rrc_models.models.registry import methods_for
from rrc_models.spec.base import Spec
from rrc_models.spec.terms import Term
from rrc_models.support.safe_files import readable

Given = dict[str, Any]

LINKS: Given = {"laplace": rrc.Laplace, "softplus": rrc.Softplus, "relu": rrc.ReLU, "log": rrc.Log}
VARIANTS: Given = {
    "basic": rrc.Basic,
    "extended": rrc.Extended,
    "power": rrc.Power,
    "mixture": rrc.Mixture,
}
STRUCTURES: Given = VARIANTS | {"poisson": rrc.Poisson, "negative-binomial": rrc.NegativeBinomial}
_READING = (
    "time weeks gaps dayfirst decimal thousands missing encoding separator sheet header totals "
    "every duplicates partial censored"
)
_COMPILING = ("method", "covariance", "space", "skip", "shared", "chains")
_MODEL = "order link sigma mvs fixed initial variance_order specs model"


class _Name(click.Choice):  # type: ignore[type-arg]
    """A choice in which letter case, hyphens and underscores do not matter."""

    def normalize_choice(self, choice: Any, ctx: click.Context | None) -> str:
        return str(choice).lower().replace("_", "").replace("-", "")

    def get_metavar(self, param: click.Parameter, ctx: click.Context) -> str:
        return f"[{'|'.join(self.choices)}]"


def _together(*decorators: Callable[[Any], Any]) -> Callable[[Any], Any]:
    def apply(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


file_options = _together(
    click.argument("file"),
    option(
        "--column",
        multiple=True,
        help="The column of counts, or the row where columns are times. Repeat it, or say 'all'. "
        "With --every, 'rows' counts the rows.",
    ),
    option("--time", help="The time column, two such as year,week, or 'none' for the row order."),
    option("--no-time", is_flag=True, help="Take the rows in their order."),
    option(
        "--series", multiple=True, help="A column that tells series apart, or 'none'. Repeat it."
    ),
    option("--every", help="Sum the rows to a period, such as h, D, W or M."),
    option(
        "--where", multiple=True, metavar="COLUMN=VALUE", help="Take only such rows. Repeat it."
    ),
    option(
        "--weeks",
        type=_Name(["iso", "mmwr"]),
        default="iso",
        help="The calendar of numbered weeks; the CDC's is mmwr.",
    ),
    option("--gaps", type=_Name(["missing", "zero", "ignore"]), help="What a hole in time means."),
    option("--dayfirst/--no-dayfirst", default=None, help="Whether 01/02/2024 is in February."),
    option("--decimal", help="The decimal mark."),
    option("--thousands", help="The thousands separator."),
    option("--missing", multiple=True, help="A further spelling of a missing value."),
    option("--encoding", help="The text encoding, such as cp1252."),
    option("--separator", help="The field separator."),
    option("--sheet", help="The sheet of a workbook or the table in a zip, by name or number."),
    option("--header", type=int, help="The line of the column names, or 0 for none."),
    option("--totals", type=_Name(["drop", "keep"]), help="What to do with totals."),
    option("--censored", help="A column that is true where a count means 'at least', as sold out."),
    option("--duplicates", type=_Name(["drop", "keep"]), help="What to do with repeated rows."),
    option(
        "--partial", type=_Name(["drop", "keep"]), help="What to do with a period covered in part."
    ),
)
model_options = _together(
    option("--order", help="p1,p2, such as 2,1. Join a list of lags with +, as in 1+52,1."),
    option("--link", type=_Name(list(LINKS))),
    option("--sigma", type=float, help="The width of the link's bend."),
    option("--mvs", type=_Name(list(STRUCTURES)), help="The mean-variance structure."),
    option(
        "--period",
        "--seasonal",
        multiple=True,
        help="A season's length in steps, as 52.18, or 'none'. Repeat it.",
    ),
    option(
        "--holidays", help="A country's code, as US or DE-BY, or a CSV file of names and dates."
    ),
    option("--pool", is_flag=True, help="Let the series learn from each other."),
    option(
        "--running-total/--no-running-total",
        default=None,
        help="Whether the counts are running totals; by default rrc.auto infers it.",
    ),
    option("--cycle", is_flag=True, help="With --structural: look for a cycle, as rrc.auto does."),
    option("--neighbours", "--neighbors", help="A CSV file: a square table, or a pair a row."),
    option("--shared", multiple=True, help="A parameter that all series have in common."),
    option("--structural", is_flag=True, help="Fit a StructuralSpec."),
    option("--harmonics", type=int, help="The number of seasonal waves."),
    option("--trend", is_flag=True, help="Add a linear trend."),
    option("--covariate", multiple=True, help="A column to use as a covariate."),
    option("--exposure", help="The column of the exposure; a recursion needs --link log."),
    option("--intervention", multiple=True, metavar="AT[,DECAY]", help="A shift at a known time."),
    option("--fixed", multiple=True, metavar="NAME=VALUE", help="Hold a parameter."),
    option("--initial", type=_Name(["level", "zero"]), help="Values before the sample."),
    option("--signed", is_flag=True, help="Allow negative integers, and fit RRIN-GARCH."),
    option("--variance-order", help="q1,q2 of RRIN-GARCH."),
    option(
        "--specs", help="A Python file with a dict MODELS of specs. This RUNS that Python file."
    ),
    option("--model", help="The name of one model in --specs."),
    option("--method", type=_Name(methods_for())),
    option("--chains", type=int, help="The number of chains of --method bayes."),
    option("--covariance", type=_Name(["sandwich", "model"])),
    option("--space", type=_Name(["stable", "absolute", "nonnegative"])),
    option("--skip", type=int, help="Leading terms left out of the sums."),
    option("--jobs", type=int, help="Threads for many series; by default all cores."),
)
sampling_options = _together(
    option("--draws", type=int, help="The draws in each chain of --method bayes."),
    option("--seed", type=int, help="The seed of --method bayes."),
)
sum_options = _together(
    option("--cumulative", is_flag=True, help="Take the running total from the first step on."),
    option(
        "--by",
        multiple=True,
        help="Add the series up by a key, by several as store,item, or to one 'total'. Repeat it "
        "for several levels.",
    ),
    option("--sum-every", help="Add the steps up to a period, as W or M, or to so many."),
)
hub_options = _together(
    option(
        "--format", "style", type=_Name(["table", "hubverse", "statsforecast"]), default="table"
    ),
    option("--target", help="For a hub: the target's name, such as 'wk inc flu hosp'."),
    option("--reference-date", help="For a hub: the date at horizon 0."),
    option("--location", help="For a hub: a key column, one code, or a CSV file of label, code."),
    option("--samples", type=int, help="For a hub: so many paths in place of quantiles."),
)
output_options = _together(
    option("--json", "as_json", is_flag=True, help="Print JSON in place of tables."),
    option("--output", "-o", help="Write the result (.nc) or its table (.csv)."),
    option("--plot", help="Write a picture (.png, .svg or .pdf)."),
)


def _order(text: str, flag: str) -> Any:
    def lags(part: str) -> int | list[int]:
        return [int(x) for x in part.split("+") if x] if "+" in part else int(part)

    try:
        first, second = map(lags, text.strip("() ").split(","))
    except ValueError:
        raise InputError(
            f"{flag} takes two numbers, such as 2,1 or 1+52,1, not {text!r}."
        ) from None
    return first, second


def number(text: str, flag: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{flag} needs a number where it has {text!r}. See --help.") from None


def _intervention(text: str) -> rrc.Intervention:
    at, comma, decay = text.partition(",")
    time = int(at) if at.lstrip("-").isdecimal() else at
    return rrc.Intervention(time, number(decay, "--intervention") if comma else 1.0)


def periods(given: Given) -> list[float]:
    """Return the lengths of --period."""
    return [number(text, "--period") for text in given["period"] if text.lower() != "none"]


def sums(given: Given) -> Given:
    """Return the arguments of `totals` for --by and --sum-every."""
    found: Given = {}
    if given["by"]:
        found["by"] = [[] if x.lower() == "total" else x.split(",") for x in given["by"]]
    if every := given["sum_every"]:
        found["every"] = int(every) if every.isdecimal() else every
    return found


def holidays(given: Given) -> Any:
    """Return the code of --holidays, or the table in its file."""
    text = given["holidays"]
    if text is None or re.fullmatch(r"[A-Za-z]{2,3}(-\w+)?", text):
        return text
    # A market, a region with spaces, or a code with options; unless a file has that name.
    if re.fullmatch(r"[A-Za-z]{2,4}([-;]([^./\\]|\. )+)?", text) and not Path(text).exists():
        return text
    return _table(text, "--holidays")


def _table(path: str, flag: str, **options: Any) -> pd.DataFrame:
    try:
        table: pd.DataFrame = pd.read_csv(
            readable(path),
            sep=None,
            engine="python",
            dtype=str,
            encoding="utf-8-sig",
            keep_default_na=False,
            **options,
        )
    except (ValueError, csv.Error) as error:
        raise InputError(f"{flag} {path} is no table in UTF-8: {error}") from None
    return table


def neighbours(given: Given, counts: xr.DataArray) -> Given:
    """Return the argument for --neighbours. A list of pairs may lack its header."""
    if given["neighbours"] is None:
        return {}
    table = _table(given["neighbours"], "--neighbours")
    known = set(map(str, counts.get_index("series"))) if "series" in counts.dims else set()
    if table.shape[1] < min(4, len(known)) and set(table.columns[:2]) <= known:
        table = _table(given["neighbours"], "--neighbours", header=None)
    return {"neighbours": table}


def location(given: Given) -> Any:
    """Return the text of --location, or the codes in its file's second column by its first."""
    if not (given["location"] or "").lower().endswith(".csv"):
        return given["location"]
    table = _table(given["location"], "--location")
    if table.shape[1] < 2:
        raise InputError("--location needs a file with the series' labels and then their codes.")
    return dict(zip(table.iloc[:, 0], table.iloc[:, 1], strict=True))


def other_terms(given: Given) -> list[Term]:
    """Return the terms of the options, but for the season."""
    terms: list[Term] = [rrc.Trend()] if given["trend"] else []
    return [
        *terms,
        *map(rrc.Covariate, given["covariate"]),
        *map(_intervention, given["intervention"]),
    ]


def names_a_model(given: Given) -> bool:
    """Whether any option asks for one particular model."""
    names = (*_MODEL.split(), *_COMPILING, "harmonics")
    return (
        given["signed"]
        or given["structural"]
        or any(given[name] not in (None, ()) for name in names)
    )


def running_total(given: Given) -> Given:
    """Return the option as a keyword, if it was given."""
    return {} if given["running_total"] is None else {"running_total": given["running_total"]}


def _changes(given: Given, structural: bool) -> Given:
    changes: Given = {"initial": given["initial"]} if given["initial"] else {}
    for name in ("order", "variance_order"):
        if given[name] is not None:
            changes[name] = _order(given[name], "--" + name.replace("_", "-"))
    if given["sigma"] is not None:
        if given["link"] in ("relu", "log"):
            raise InputError("--sigma belongs to the laplace and softplus links.")
        changes["link"] = LINKS[given["link"] or "laplace"](given["sigma"])
    elif given["link"]:
        changes["link"] = LINKS[given["link"]]()
    if given["mvs"]:
        changes["mvs"] = STRUCTURES[given["mvs"]]()
    terms = other_terms(given)
    if given["holidays"]:
        changes["holidays"] = holidays(given)
    if not structural and given["pool"]:
        raise InputError("--pool is for rrc.auto and --structural. A recursion takes --shared.")
    if not structural and (given["cycle"] or given["running_total"] is not None):
        raise InputError("--cycle and --running-total are for rrc.auto and --structural.")
    terms += [rrc.Neighbours()] * bool(
        given["neighbours"] and not structural and not given["specs"]
    )
    if structural:
        terms = [term for term in terms if not isinstance(term, rrc.Trend)]
        changes |= {"pool": True} if given["pool"] or given["neighbours"] else {}
        changes |= running_total(given) | ({"cycle": True} if given["cycle"] else {})
        changes |= {"trend": "damped"} if given["trend"] else {}
        changes |= {"seasons": periods(given)} if given["period"] else {}
    elif periods(given):
        harmonics = 1 if given["harmonics"] is None else given["harmonics"]
        terms[:0] = [rrc.Seasonal(period, harmonics) for period in periods(given)]
    elif given["harmonics"] is not None:
        raise InputError("--harmonics needs --period.")
    pairs = (text.partition("=") for text in given["fixed"])
    fixed = {name.strip(): number(value, "--fixed") for name, _, value in pairs}
    return changes | ({"terms": terms} if terms else {}) | ({"fixed": fixed} if fixed else {})


def _declared(path: str) -> dict[str, Spec | Estimator]:
    file = readable(path)
    try:
        models = runpy.run_path(str(file)).get("MODELS")
    except Exception as error:
        raise InputError(f"Running {path} failed with {type(error).__name__}: {error}") from error
    kinds = (
        [isinstance(x, Spec | Estimator) for x in models.values()]
        if isinstance(models, dict)
        else []
    )
    if not (kinds and all(kinds)):
        raise InputError(f"{path} must define MODELS, a dict of names to specs or estimators.")
    return {str(name): model for name, model in dict(models or {}).items()}


def models_of(given: Given) -> dict[str, Spec | Estimator]:
    """Return the models of `--specs`, or the default one, with the options' changes."""
    signed = given["signed"] or given["variance_order"]
    models: dict[str, Spec | Estimator] = {"model": rrc.RRINSpec() if signed else rrc.ModelSpec()}
    if given["structural"]:
        models = {"model": rrc.StructuralSpec()}
    if given["specs"]:
        models = _declared(given["specs"])
    if given["model"]:
        if not given["specs"] or given["model"] not in models:
            known = f"; it has {', '.join(models)}" if given["specs"] else ""
            raise InputError(f"--model {given['model']} is not in a file given as --specs{known}.")
        models = {given["model"]: models[given["model"]]}
    for label, model in models.items():
        spec = spec_in(model)
        changes = _changes(given, isinstance(spec, rrc.StructuralSpec))
        for name in sorted(changes.keys() - inspect.signature(type(spec)).parameters.keys()):
            raise InputError(f"--{name.replace('_', '-')} is not for a {type(spec).__name__}.")
        spec = spec.replace(**changes)
        models[label] = spec if isinstance(model, Spec) else attrs.evolve(model, spec=spec)
    return models


def spec_in(model: Spec | Estimator) -> Spec:
    return model if isinstance(model, Spec) else model.spec


def compile_options(given: Given, *more: str) -> Given:
    return {name: given[name] for name in (*_COMPILING, *more) if given[name] not in (None, ())}


def estimator_of(model: Spec | Estimator, settings: Given) -> Estimator:
    """Return a model with `compile_options`, which take the place of an estimator's own."""
    return model.compile(**settings) if isinstance(model, Spec) else attrs.evolve(model, **settings)


@dataclass(frozen=True)
class Data:
    """A file's counts, and the keyword arguments that carry its covariates and its exposure."""

    counts: xr.DataArray
    inputs: Given
    versions: Given = field(default_factory=dict)  # the argument of --as-of


def where(texts: tuple[str, ...]) -> dict[str, list[str]] | None:
    """Return the values of --where by column. Those of one column are alternatives."""
    chosen: dict[str, list[str]] = {}
    for name, equals, value in (text.partition("=") for text in texts):
        if not equals:
            raise InputError(f"--where takes COLUMN=VALUE, such as unit=cases, not {name!r}.")
        chosen.setdefault(name.strip(), []).append(value.strip())
    return chosen or None


def reading_options(given: Given) -> Given:
    """Return the arguments of `read_counts`."""
    options = {name: given[name] for name in _READING.split() if given[name] not in (None, ())}
    if given["no_time"] or (given["time"] or "").lower() == "none":
        options["time"] = False
    for name in ("column", "series"):
        options[name] = given[name][0] if len(given[name]) == 1 else list(given[name]) or None
    if given["series"] == ("none",):
        options["series"] = False
    if re.fullmatch(r"\d+", given["every"] or ""):
        options["every"] = int(given["every"])
    return options | {"where": where(given["where"])}


def read(given: Given, *models: Spec | Estimator) -> Data:
    """Read what these models need from the file."""
    specs, options = list(map(spec_in, models)), reading_options(given)
    names, exposure = covariate_names(*specs), given["exposure"]
    signed = any(spec.signed for spec in specs)
    counts, table = read_with_inputs(
        given["file"], input_columns(names, exposure), signed=signed, **options
    )
    inputs: Given = {"covariates": table[names]} if names else {}
    return Data(counts, inputs | ({} if exposure is None else {"exposure": table[exposure]}))
