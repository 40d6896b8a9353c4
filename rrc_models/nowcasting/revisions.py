"""The last counts of a version as they are expected to become, by its earlier revisions."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from rrc_models.counts.panel import Panel
from rrc_models.forecasting.revised_counts import LEVELS, REVISED
from rrc_models.models.exogenous import Exogenous
from rrc_models.models.inputs import gather
from rrc_models.nowcasting.replay import Expected, replay
from rrc_models.nowcasting.restatements import restated
from rrc_models.nowcasting.settings import SETTINGS
from rrc_models.nowcasting.spread import laws_after
from rrc_models.nowcasting.triangle import Changes, Triangle, triangle_of
from rrc_models.nowcasting.versions import Versions
from rrc_models.results.building import build
from rrc_models.spec.base import Spec
from rrc_models.support import FitWarning, Floats, Ints, Mask

_LONGEST_DELAY = 60  # steps; a later revision hardly moves a forecast


def _report_steps(versions: Versions) -> Ints:
    """Return the step of each version: its last time.

    Where several versions end at one time, the past is cut as the present is: if the last version
    is the second with its last time, then each third and later one counts to the next step.
    """
    lengths = versions.lengths
    rank = np.arange(len(lengths)) - versions.first_with(lengths)
    return np.asarray(lengths - 1 + (rank > rank[-1]))


def _changes(versions: Versions) -> tuple[Changes, Mask]:
    """Return what each row added to its count, and which rows published one for the first time."""
    counted = ~np.isnan(versions.values)
    series, times = versions.series[counted], versions.times[counted]
    values = versions.values[counted]
    before = pd.Series(values).groupby([series, times]).shift().to_numpy()
    reports = _report_steps(versions)[versions.versions[counted]]
    return Changes(series, times, reports, values - np.nan_to_num(before)), np.isnan(before)


def _habitual(changes: Changes, first: Mask, latest: Floats) -> tuple[Changes, Changes]:
    """Return the changes as if each restatement had been known at once, and the other revisions."""
    once = restated(changes, first, latest)
    published = pd.Series(changes.reports).groupby([changes.series, changes.times]).transform("min")
    changes = changes._replace(reports=np.where(once, published, changes.reports))
    return changes, changes.where(~first & ~once & (changes.added != 0))


def _triangle(versions: Versions, changes: Changes, first: Mask, delays: int) -> Triangle:
    """Until a count is published it is unknown, not 0."""
    latest = np.atleast_2d(versions.counts.to_numpy())
    by_delay = triangle_of(changes, versions.counts.get_index("time"), len(latest), delays).by_delay
    waited = np.full(latest.shape, np.inf)
    waited[changes.series[first], changes.times[first]] = (changes.reports - changes.times)[first]
    by_delay[np.arange(delays + 1) < waited[:, -by_delay.shape[1] :, None]] = np.nan
    return Triangle(latest, by_delay, versions.counts.get_index("time"))


def _revised(versions: Versions) -> Floats:
    """Return (level, series, time): the quantiles of what each count will become."""
    latest, (changes, first) = np.atleast_2d(versions.counts.to_numpy()), _changes(versions)
    out, n = np.repeat(latest[None], len(LEVELS), axis=0), latest.shape[1]
    steps = n - int(changes.reports.min())
    if steps < 2:
        message = (
            "All versions end at the same time, so they show no revision of a new count. "
            "The last counts are taken as final."
        )
        warnings.warn(message, FitWarning, stacklevel=4)
        return out
    changes, revisions = _habitual(changes, first, latest)
    if not len(revisions.added):
        return out
    delays = revisions.settling_delay(n, min(steps // 2, _LONGEST_DELAY))
    found = replay(_triangle(versions, changes, first, delays), delays, 1, SETTINGS)
    found = found._replace(present=Expected(*map(np.nan_to_num, found.present)))
    quantiles = laws_after(found, SETTINGS).quantiles(np.array(LEVELS))
    out[..., -delays - 1 :] = quantiles.T.reshape(len(LEVELS), len(latest), -1)
    return np.where(np.isnan(latest), np.nan, out)


def completed(
    panel: Panel, versions: Versions | None, spec: Spec, exogenous: Exogenous
) -> tuple[Panel, dict[str, xr.Variable]]:
    """Return the counts to fit, and the variables that keep what was reported and the doubt."""
    if versions is None:
        return panel, {}
    exposure = gather(spec, panel.labels, exogenous).exposure
    found, revised = np.repeat(panel.values[None], len(LEVELS), axis=0), _revised(versions)
    n = min(found.shape[2], revised.shape[2])
    found[..., :n] = revised[..., :n]
    if exposure is not None:  # Nothing is to come for a closed time.
        found = np.where(exposure == 0, panel.values, found)
    arrays = {"reported": panel.values.copy(), **dict(zip(REVISED, found[1:], strict=True))}
    variables = {str(name): x.variable for name, x in build(arrays, panel.labels).items()}
    return replace(panel, values=found[0].copy()), variables
