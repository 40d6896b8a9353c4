"""The steps of every fit: prepare the inputs, run the kind's own fit, and build the dataset."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from rrc_models.counts.neighbours import Graph, read_neighbours
from rrc_models.counts.panel import Labels, Panel
from rrc_models.counts.ranges import with_stand_ins
from rrc_models.models.closed_times import mask_closed, with_closed_times
from rrc_models.models.exogenous import with_future
from rrc_models.models.inputs import Inputs, gather, input_variables
from rrc_models.models.protocol import Model, require_ranges
from rrc_models.models.registry import FitOptions, FitOutput, finished, kind_for, kind_of
from rrc_models.models.reported_ranges import with_ranges
from rrc_models.results.building import build
from rrc_models.results.neighbour_graph import with_graph
from rrc_models.spec import serial
from rrc_models.spec.base import Spec
from rrc_models.support import Floats, InputError


def graph_for(specs: Iterable[Spec], neighbours: Any, labels: Labels) -> Graph | None:
    """Return the checked neighbours, if some of the specs have a use for them."""
    if neighbours is None:
        return None
    if not any("neighbours" in kind_for(spec).arguments for spec in specs):
        raise InputError("neighbours= needs the term Neighbours(), or a StructuralSpec(pool=True).")
    return read_neighbours(neighbours, labels.series)


def after_pooling(model: Model, panel: Panel, options: FitOptions) -> FitOptions:
    """Add what a model learns from the whole panel, so that any chunk can then be fitted alone."""
    pool = kind_of(model).pool
    return options if pool is None else options._replace(from_panel=pool(model, panel, options))


def fit_panel(model: Model, panel: Panel, options: FitOptions) -> xr.Dataset:
    """Fit counts that are in memory. A filter and a member need no inputs without a count."""
    kind, counts, labels = kind_of(model), with_stand_ins(panel.values, panel.ranges), panel.labels
    if panel.ranges is not None:
        require_ranges(model)
    inputs = gather(model.spec, labels, options.exogenous)
    lenient = options.member or model.adaptive
    inputs = inputs.bridged(counts) if lenient else inputs
    values, inputs = mask_closed(counts, inputs, labels.series, before_sale=lenient)
    inputs = replace(inputs, ranges=panel.ranges)
    if not options.member and labels.series is None and not model.can_fit(values):
        skip, least = model.skip, model.least_terms
        raise InputError(
            f"Too few values: the series has {np.count_nonzero(~np.isnan(values))} counts, and "
            f"this model needs at least {skip + least} ({skip} to start and {least} in the sums). "
            "Give more counts, or use a lower order."
        )
    if options.weights is not None and "weights" not in kind.arguments:
        raise InputError(
            'weights= is for a ModelSpec or an RRINSpec with method="ols", and cannot be used with '
            "neighbours or shared parameters."
        )
    found = kind.fit(model, values, inputs, labels, options)
    return fit_dataset(model, found, counts, inputs, labels)


def fit_dataset(
    model: Model, found: FitOutput, counts: Floats, inputs: Inputs, labels: Labels
) -> xr.Dataset:
    """Return the dataset of a fit, with the counts as they were given."""
    arrays = with_ranges(with_closed_times(found.arrays, counts, inputs.closed), inputs.ranges)
    shared, covariate = input_variables(replace(inputs, signals=found.signals), labels)
    indexes = dict.fromkeys(("parameter", "parameter_2"), model.spec.labels)
    text = serial.dumps(model.spec, {**model.options, **found.options}) if found.options else None
    indexes |= {**covariate, **found.indexes}
    return build(arrays, labels, indexes, shared, spec=text or model.text)


def with_arguments(fit: xr.Dataset, options: FitOptions, panel: Panel) -> xr.Dataset:
    """Keep in a fit what later calls need: the neighbours, future inputs, the `censored` column."""
    fit = with_future(with_graph(fit, options.graph), options.exogenous)
    fit = finished(fit, options.n_jobs)
    return fit if panel.censored is None else fit.assign_attrs(censored=panel.censored)
