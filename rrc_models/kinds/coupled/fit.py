"""The fit of series together: with their neighbours' counts, or with parameters in common."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from rrc_models.counts.neighbours import averaged
from rrc_models.counts.panel import Labels
from rrc_models.kinds.recursion.fit import fit_arrays
from rrc_models.kinds.recursion.methods.likelihood import SCORES_ONLY
from rrc_models.kinds.recursion.methods.table import method_of
from rrc_models.kinds.recursion.model import RecursiveModel
from rrc_models.models.inputs import Inputs
from rrc_models.models.registry import FitOptions, FitOutput
from rrc_models.models.term_columns import NEIGHBOUR_COUNTS, NEIGHBOUR_SLOPE
from rrc_models.support import Arrays, Floats, InputError

from .model import DECAY, NO_NEIGHBOURS, coupling_of, distances
from .shared_parameters import fit_shared

_STEP = 1e-6  # of the decay, for the slope


def check_shared(model: RecursiveModel) -> None:
    """Refuse names that cannot be shared."""
    if model.has_draws and DECAY in model.labels and DECAY not in model.spec.fixed:
        raise InputError(
            f"The method 'bayes' samples each series alone, and {DECAY} belongs to all. Hold it "
            f"with fixed={{{DECAY!r}: ...}}, as at its estimate under 'ml'."
        )
    for label in model.options.get("shared", ()):
        if label not in model.labels:
            raise InputError(
                f"shared names {label!r}, but the parameters are {', '.join(model.labels)}."
            )
        if label in ("tau", "sigma2") and not method_of(model).full_likelihood:
            raise InputError(f"Only the method 'ml' can share {label}, not {model.method!r}.")


def fit_together(
    fit_alone: Callable[..., FitOutput],
    model: RecursiveModel,
    values: Floats,
    inputs: Inputs,
    labels: Labels,
    options: FitOptions,
) -> FitOutput:
    """Fit with the neighbours' counts as a signal. A free decay is one more shared parameter."""
    spec, term, graph = model.spec, coupling_of(model.spec), options.graph
    if term is not None and graph is None:
        raise InputError(NO_NEIGHBOURS)
    apart = distances(term, graph) if term is not None and term.law == "power" else None

    def inputs_at(held: Mapping[str, float], slope: bool = False) -> Inputs:
        if term is None:
            return inputs
        decay = held.get(DECAY, 0.0)
        near = averaged(graph if apart is None else apart.power(-decay or -1e-300), values)
        signals = {NEIGHBOUR_COUNTS: near}
        if slope and apart is not None:
            steeper = averaged(apart.power(-decay - _STEP), values)
            signals[NEIGHBOUR_SLOPE] = (steeper - near) / _STEP
        return replace(inputs, signals=signals)

    def with_decay(arrays: Arrays, held: Mapping[str, float]) -> Arrays:
        if DECAY in held:  # also of a series that fell back
            arrays["estimate"][:, model.labels.index(DECAY)] = held[DECAY]
        return arrays

    def refit(held: dict[str, float], theta: Floats | None) -> tuple[Arrays, Inputs]:
        fixed = {**spec.fixed, **held}
        # The panel's own covariance replaces every entry of a likelihood fit's.
        covariance = SCORES_ONLY if method_of(model).full_likelihood else model.covariance
        own = type(model)(spec.replace(fixed=fixed), {**model.options, "covariance": covariance})
        theta = None if theta is None else np.where(own.free, theta, own.held)
        how = options.n_jobs, options.progress, len(held) < len(names)
        arrays = fit_arrays(own, values, inputs_at(fixed), None, theta, *how)
        return with_decay(arrays, fixed), inputs_at(fixed, slope=True)

    shared = (*model.options.get("shared", ()), DECAY)
    names = [x for x in model.labels if x in shared and x not in spec.fixed]
    if not names:
        inputs = inputs_at(spec.fixed)
        alone = fit_alone(model, values, inputs, labels, options)
        return replace(alone, arrays=with_decay(alone.arrays, spec.fixed), signals=inputs.signals)
    arrays, found = fit_shared(model, values, names, refit)
    return FitOutput(arrays, inputs_at({**found, **spec.fixed}).signals)
