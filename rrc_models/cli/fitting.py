"""From the options to a fit: of the model that they name, or of `auto`."""

import xarray as xr

import rrc_models as rrc
from rrc_models import Estimator, InputError
from rrc_models.cli import as_of, options, output
from rrc_models.cli.messages import say
from rrc_models.cli.options import Given
from rrc_models.spec.base import Spec

_MOST_WHOLE = 400_000  # counts, past which auto keeps only its state


def only_estimator(given: Given, *more: str) -> Estimator:
    models = options.models_of(given)
    if len(models) > 1:
        raise InputError(f"--specs has several models. Choose with --model: {', '.join(models)}.")
    return options.estimator_of(next(iter(models.values())), options.compile_options(given, *more))


def read_for(given: Given, *models: Spec | Estimator) -> options.Data:
    """Without models, read what `auto` needs."""
    read = as_of.read if given.get("as_of") else options.read
    data = read(given, *models or [rrc.ModelSpec(terms=options.other_terms(given))])
    output.check_targets(given)
    say("Read", data.counts.attrs["read"])
    return data


def fit_to(given: Given, estimator: Estimator, data: options.Data) -> xr.Dataset:
    near = options.neighbours(given, data.counts)
    return estimator.fit(data.counts, n_jobs=given["jobs"], **data.inputs, **near)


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
        **options.running_total(given),
        **data.inputs,
        **data.versions,
        **options.neighbours(given, data.counts),
    )
    seasons = told or model.attrs["seasons"] or [None]
    more = f", holidays={given['holidays']!r}" if given["holidays"] else ""
    more += ", pool=True" * ("pooled" in model.get_index("model"))
    return model, f"rrc.auto(period={seasons if len(seasons) > 1 else seasons[0]}{more})"


def for_forecasts(given: Given) -> tuple[xr.Dataset, str, Given]:
    """Return the fit, the call that made it, and the arguments with its future inputs."""
    if not options.names_a_model(given):
        data = read_for(given)
        return *_auto(given, data), data.inputs
    if given.get("as_of"):
        raise InputError("Only rrc.auto learns revisions. Drop --as-of, or the model's options.")
    estimator = only_estimator(given)
    data = read_for(given, estimator)
    return fit_to(given, estimator, data), repr(estimator), data.inputs
