"""The columns that a spec's terms add to the predictor of the mean."""

import numpy as np
import pandas as pd

from rrc_models.models.inputs import Inputs
from rrc_models.spec.base import Spec
from rrc_models.spec.links import Log
from rrc_models.spec.terms import Intervention, Neighbours, Seasonal, Trend, waves
from rrc_models.support import Floats, Ints
from rrc_models.support.along_time import carried, lagged
from rrc_models.timeline.clock import row_numbers
from rrc_models.timeline.stepping import locate

# The signals of the term `Neighbours`: their average count, and its slope in the decay.
NEIGHBOUR_COUNTS, NEIGHBOUR_SLOPE = "neighbour_counts", "neighbour_slope"


def on_link_scale(spec: Spec, counts: Floats) -> Floats:
    """Return the neighbours' average as the link takes it."""
    return np.log1p(counts) if isinstance(spec.link, Log) else counts


def _neighbour_columns(spec: Spec, inputs: Inputs) -> list[Floats]:
    """Return the columns of the coupling and of its decay, which is zero without its signal."""
    zero, names = np.zeros((1, len(inputs.time))), (NEIGHBOUR_COUNTS, NEIGHBOUR_SLOPE)
    near, slope = (np.nan_to_num(lagged(carried(inputs.signals.get(x, zero)), 1)) for x in names)
    return [on_link_scale(spec, near), slope / (1 + near) if isinstance(spec.link, Log) else slope]


def effect_of(term: Intervention, time: pd.Index, weeks: str) -> Floats:
    """Return an intervention's column."""
    since = np.arange(len(time), dtype=float) - locate(time, term.at, weeks)
    return np.where(since >= 0, term.decay ** np.maximum(since, 0), 0.0)


def design(spec: Spec, inputs: Inputs, start: Ints) -> Floats:
    """Return the terms' columns as (1 or series, column, time); t is 0 at each series' start."""
    n = len(inputs.time)
    if not spec.terms:
        return np.empty((1, 0, n))
    steps = np.arange(n, dtype=float)[None]
    first = (start[:1] if (start == start[:1]).all() else start)[:, None]
    own = steps - first
    columns: list[Floats] = []
    for term in spec.terms:
        if isinstance(term, Seasonal):
            rows = row_numbers(term.period, inputs.time)
            turn = 2 * np.pi * ((rows - rows[first]) % term.period) / term.period
            columns += [getattr(np, wave)(k * turn) for wave, k in waves(term)]
        elif isinstance(term, Trend):
            columns.append(own)
        elif isinstance(term, Intervention):
            columns.append(effect_of(term, inputs.time, inputs.weeks)[None])
        elif isinstance(term, Neighbours):
            columns += _neighbour_columns(spec, inputs)[: len(term.labels)]
        else:
            columns.append(inputs.covariates[term.name])
    return np.ascontiguousarray(np.stack(np.broadcast_arrays(*columns), axis=1))
