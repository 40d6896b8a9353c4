"""A structural fit's groups for ArviZ: draws of its settings, its effects and its counts."""

import numpy as np
import xarray as xr

from rrc_models.models.closed_times import with_zeros
from rrc_models.models.fitted import Fitted
from rrc_models.results.arviz_data import SAMPLE, DrawRequest
from rrc_models.support import Arrays
from rrc_models.timeline.stepping import extend

from .model import Structural
from .spec import setting_labels


def _setting_draws(
    model: Structural, fitted: Fitted, count: int, rng: np.random.Generator
) -> Arrays:
    """Draw settings by their weights for the next count, and each effect as its setting has it."""
    found, spec = model.pass_over(fitted, explain=False), model.spec
    weight = found.weight[0, 0]
    picks = rng.choice(len(weight), count, p=weight / weight.sum())
    draws = dict(zip(spec.labels, fitted.theta[0, :, None].repeat(count, axis=1), strict=True))
    draws |= {x: model.filter.bank.settings[x][picks] for x in setting_labels(spec)}
    for j, (label,) in enumerate(term.labels for term in spec.terms):
        if label not in spec.fixed:
            mean, variance = np.nan_to_num(found.effects[0, :, j][:, picks])
            draws[label] = rng.normal(mean, np.sqrt(variance.clip(0)))
    return draws


def structural_groups(
    fitted: Fitted, fit: xr.Dataset, request: DrawRequest
) -> dict[str, xr.Dataset]:
    """The counts are drawn from the fit's own laws, which average over the settings."""
    model, count, rng, steps = fitted.model, request.count, request.rng, request.steps
    assert isinstance(model, Structural)
    terms = [term.labels[0] for term in model.spec.terms]
    draws = _setting_draws(model, fitted, count, rng)
    draws = {name: x.reshape(request.shape) for name, x in draws.items()}
    posterior = xr.Dataset({name: (SAMPLE, x) for name, x in draws.items() if name not in terms})
    if terms:
        effects = np.stack([draws[name] for name in terms], axis=2)
        posterior["effect"] = xr.DataArray(effects, {"term": terms}, (*SAMPLE, "term"))
    mean, variance = map(np.nan_to_num, fitted.moments())
    replicas = model.family.sample(rng, mean.repeat(count, axis=0), variance)[:, request.seen]
    groups = {"posterior": posterior, "posterior_predictive": request.counts(replicas)}
    if steps:
        longer = fitted.extended_to(extend(fitted.labels.time, steps), request.exogenous)
        paths = model.sampler(longer, steps)(0, rng, count, None)[0][0].T
        groups["predictions"] = request.counts(with_zeros(paths, longer.inputs.closed))
    return groups
