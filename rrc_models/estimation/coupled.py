"""Fits of a `ModelSpec` that need the whole panel: with neighbours, or with shared parameters."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from rrc_models.counts.neighbours import Graph, averaged, read_neighbours
from rrc_models.counts.panel import Labels
from rrc_models.estimation.methods.likelihood import SCORES_ONLY
from rrc_models.estimation.methods.shared import fit_shared
from rrc_models.models.coupling import DECAY, SIGNAL, SLOPE, coupling_of, distances
from rrc_models.models.inputs import Inputs
from rrc_models.models.plan import Plan
from rrc_models.models.rrc_garch import RrcGarch
from rrc_models.spec.base import Spec
from rrc_models.support import Arrays, Floats, InputError

FitArrays = Callable[[Plan, Inputs, Floats | None, bool], Arrays]


def check_shared(plan: Plan, shared: tuple[str, ...]) -> None:
    """Refuse names that cannot be shared."""
    if shared and plan.method == "bayes":
        raise InputError(
            "The method 'bayes' samples each series alone. To share parameters, use 'ml', or "
            "rrc_models.adapters.pymc.CountSeries."
        )
    for label in shared:
        if label not in plan.labels:
            raise InputError(
                f"shared names {label!r}, but the parameters are {', '.join(plan.labels)}."
            )
        if label in ("tau", "sigma2") and plan.method != "ml":
            raise InputError(f"Only the method 'ml' can share {label}, not {plan.method!r}.")


def fit_together(
    plan: Plan,
    shared: tuple[str, ...],
    values: Floats,
    inputs: Inputs,
    graph: Graph | None,
    start: Floats | None,
    fit: FitArrays,
) -> tuple[Arrays, Inputs]:
    """Return a fit's variables, and the inputs with the neighbours' counts."""
    spec, term = plan.spec, coupling_of(plan.spec)
    if term is not None and graph is None:
        raise InputError(
            "The term Neighbours needs neighbours=: a square table, or a list of pairs."
        )
    apart = distances(term, graph) if term is not None and term.law == "power" else None

    def inputs_at(decay: float, slope: bool = False) -> Inputs:
        if term is None:
            return inputs
        signals = {
            SIGNAL: averaged(graph if apart is None else apart.power(-decay or -1e-300), values)
        }
        if slope and apart is not None:
            signals[SLOPE] = (averaged(apart.power(-decay - 1e-6), values) - signals[SIGNAL]) / 1e-6
        return replace(inputs, signals=signals)

    def refit(held: dict[str, float], theta: Floats | None) -> tuple[Arrays, Inputs]:
        fixed = {**spec.fixed, **held}
        # The panel's own covariance replaces every entry of a likelihood fit's.
        covariance = SCORES_ONLY if plan.method == "ml" else plan.covariance
        options = plan.method, covariance, plan.region.name, plan.skip
        own = RrcGarch(spec.replace(fixed=fixed), *options) if names else plan
        theta = None if theta is None else np.where(own.free, theta, own.held)
        arrays = fit(own, inputs_at(fixed.get(DECAY, 0.0)), theta, len(held) < len(names))
        if DECAY in fixed:  # also of a series that fell back
            arrays["estimate"][:, plan.labels.index(DECAY)] = fixed[DECAY]
        return arrays, inputs_at(fixed.get(DECAY, 0.0), slope=True)

    names = [x for x in plan.labels if (x in shared or x == DECAY) and x not in spec.fixed]
    arrays, found = fit_shared(plan, values, names, refit) if names else (refit({}, start)[0], {})
    return arrays, inputs_at({**found, **spec.fixed}.get(DECAY, 0.0))


def graph_for(specs: Iterable[Spec], neighbours: Any, labels: Labels) -> Graph | None:
    """Return the checked neighbours, if some of the specs have a use for them."""
    if neighbours is None:
        return None
    if not any(coupling_of(spec) or getattr(spec, "pool", False) for spec in specs):
        raise InputError("neighbours= needs the term Neighbours(), or a StructuralSpec(pool=True).")
    return read_neighbours(neighbours, labels.series)
