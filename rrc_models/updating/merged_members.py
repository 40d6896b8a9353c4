"""A fit's models with the merged counts and inputs, and with the signals that these give."""

import functools
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from rrc_models.counts.conversion import to_panel
from rrc_models.counts.panel import Panel
from rrc_models.counts.ranges import with_stand_ins
from rrc_models.models.closed_times import mask_closed
from rrc_models.models.exogenous import Exogenous
from rrc_models.models.fitted import Fitted
from rrc_models.models.fitted_from_dataset import read_fit
from rrc_models.models.inputs import Inputs, gather
from rrc_models.models.protocol import require_ranges
from rrc_models.support import Arrays, Floats, Ints
from rrc_models.support.along_time import spans

_SAME = 1e-9  # Signals that differ by less, relatively, were made of the same counts.


class Members(NamedTuple):
    """Positions are by series. Where nothing differs they are the number of known times."""

    models: list[Fitted]
    revised: Ints  # the first at which its own count or input is another now
    changed: Ints  # the same, with its signals


def _first_change(old: Floats | None, new: Floats | None, n: int) -> Ints:
    """Return (1 or series,): the first of n times at which they differ, or n. None is all NaN."""
    if old is None and new is None:
        return np.array([n])
    old, new = (np.full((1, n), np.nan) if x is None else x[:, :n] for x in (old, new))
    differs = (old != new) & ~(np.isnan(old) & np.isnan(new))
    return np.asarray(np.where(differs.any(axis=1), differs.argmax(axis=1), n))


def _first_revision(old: Fitted, new: Fitted) -> Ints:
    """Return where each series first has another count or input, or the number of known times."""
    ends = [(None, None) if x.inputs.ranges is None else x.inputs.ranges for x in (old, new)]
    pairs = [(old.values, new.values), *zip(*ends, strict=True)]
    pairs += zip(old.inputs.columns, new.inputs.columns, strict=True)
    changes = (_first_change(before, after, old.values.shape[1]) for before, after in pairs)
    return functools.reduce(np.minimum, changes)


def _signals(old: Fitted, new: Fitted, revised: bool) -> Arrays:
    """Return the signals at all times. Those that the fit's own series do not give were made with
    series that it no longer has, and stay."""
    model, n, signals = old.model, old.values.shape[1], dict(old.inputs.signals)
    known = new.until(n)
    known = replace(known, labels=old.labels, inputs=replace(known.inputs, signals=signals))
    if revised:
        before, after = model.signals_of(old), model.signals_of(known)
        alike = [np.isclose(before[x], signals[x], _SAME, 0.0, equal_nan=True) for x in after]
        for name in after:
            own = functools.reduce(np.logical_and, alike)
            own = own if len(after[name]) > 1 else np.asarray(own.all(axis=0))
            signals[name] = np.where(own, after[name], signals[name])
    later = new.values[:, n:]
    ahead = {} if np.isnan(later).all() else model.later_signals(known, later)
    inputs = Inputs(old.inputs.time, signals=signals)
    return dict(inputs.then(Inputs(new.inputs.time[n:], signals=ahead)).signals)


def _with_counts(old: Fitted, counts: Panel, exogenous: Exogenous) -> tuple[Fitted, Ints]:
    """Return the model with the merged counts, and the rows of `Members.revised` and `changed`."""
    n, time = old.values.shape[1], counts.labels.time
    values = with_stand_ins(counts.values, counts.ranges)
    if not set(old.inputs.covariates) <= set(exogenous["covariates"]):
        gather(old.model.spec, old.labels.at(time[n:]), exogenous)  # It names the times in need.
    inputs = gather(old.model.spec, old.labels.at(time), exogenous).bridged(values)
    values, inputs = mask_closed(values, inputs, old.labels.series)
    inputs = replace(inputs, ranges=counts.ranges)
    new = replace(old, values=values, inputs=inputs, labels=old.labels.at(time))
    if inputs.columns:
        start, stop = spans(~np.isnan(values)).T
        inputs.require(start, np.full_like(stop, len(time)) if old.labels.series is None else stop)
    revised = changed = _first_revision(old, new)
    if old.model.signals:
        signals = _signals(old, new, bool((revised < n).any()))
        new = replace(new, inputs=replace(inputs, signals=signals))
        for name, x in signals.items():
            changed = np.minimum(changed, _first_change(old.inputs.signals[name], x, n))
    return new, np.stack([revised, changed])


def merged_members(fits: list[xr.Dataset], counts: Panel, exogenous: Exogenous) -> Members:
    """Return the models of some fits to the same counts, with one copy of those among them."""
    shared: dict[tuple[str, ...], Fitted] = {}
    models, firsts = [], []
    for old in map(read_fit, fits):
        if counts.ranges is not None:
            require_ranges(old.model)
        names = (*old.inputs.covariates, *old.inputs.signals)
        if names not in shared:
            shared[names], own = _with_counts(old, counts, exogenous)
            firsts.append(own)
        one = shared[names]
        models.append(replace(old, values=one.values, inputs=one.inputs, labels=one.labels))
    if len({x.model.spec.signed for x in models}) > 1:
        to_panel(counts.values)  # They were read for the model that allows more.
    return Members(models, *np.min(firsts, axis=0))
