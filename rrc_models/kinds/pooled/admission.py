"""Series that join a pooled fit. They borrow from its pool, and teach it nothing."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from rrc_models.counts.matching import find_series
from rrc_models.counts.panel import Labels, Panel
from rrc_models.counts.ranges import with_stand_ins
from rrc_models.models.fitted import Fitted
from rrc_models.models.inputs import gather
from rrc_models.models.registry import FitOptions
from rrc_models.support import Floats

from .fit import PanelEstimates, levels_of, rate_of
from .group_signals import groups_of
from .model import Pooled
from .parameters import COUNTS, INCIDENCE, MOVEMENT, NEIGHBOURS

_CHUNK = 500  # series


def _both(old: Labels, new: Labels) -> Labels:
    about = {
        name: xr.Variable.concat([x, new.about[name]], "series") if x.ndim else x
        for name, x in old.about.items()
    }
    count = sum(1 if x.series is None else len(x.series) for x in (old, new))
    return replace(old, series=pd.RangeIndex(count), about=about)


def admit(fitted: Fitted, panel: Panel, options: FitOptions) -> PanelEstimates:
    """Return the saved pool, with the signals of each series' group and the level of its keys."""
    model, count, shape = fitted.model, len(fitted.values), panel.values.shape
    assert isinstance(model, Pooled)
    labels = _both(fitted.labels, panel.labels)
    key = model.pool.key if fitted.labels.series is not None else None
    groups = groups_of(labels, key, count + shape[0])
    first = np.unique(groups, return_index=True)[1][groups[count:]]  # the group's first series
    signals = {}
    for name in (COUNTS, MOVEMENT):
        known = fitted.inputs.signals[name]
        signals[name] = known if key is None else known[np.minimum(first, len(known) - 1)]
    if (first >= count).any():  # A group that the pool lacks follows the whole panel.
        whole = model.signals_of(replace(fitted, labels=replace(fitted.labels, about={})))
        signals = {k: np.where(first[:, None] < count, x, whole[k][:1]) for k, x in signals.items()}

    parts = [fitted.take(slice(s, s + _CHUNK)) for s in range(0, count, _CHUNK)]
    rates = [rate_of(model.steps(x.values, model.sample(x)), x.inputs) for x in parts]
    inputs = gather(model.spec, panel.labels, options.exogenous)
    rates.append(rate_of(with_stand_ins(panel.values, panel.ranges), inputs))
    level = levels_of(np.concatenate(rates), labels)[0][count:]
    near, incidence = (_of_others(fitted, panel, name) for name in (NEIGHBOURS, INCIDENCE))
    rows = np.arange(shape[0])
    return PanelEstimates(model.pool, panel.labels.series, rows, signals, near, level, incidence)


def _of_others(fitted: Fitted, panel: Panel, name: str) -> Floats | None:
    """Return a signal of the neighbours. Only a series that the fit has already can have any."""
    if name not in fitted.model.signals:
        return None
    known, series = fitted.inputs.signals[name], fitted.labels.series
    if series is None or panel.labels.series is None:
        return known
    rows = find_series(panel.labels.series, series)
    return np.where(rows[:, None] >= 0, known[np.minimum(rows, len(known) - 1)], np.nan)
