"""Forecasts of a panel's series, made to agree with direct fits of their sums.

A sum shows a turn of the season or of the level long before its noisy parts do, and keeps the rare
large counts that each part sets aside. So the grand total, and the totals by keys with few groups,
get a filter of their own. Each series then gets a factor for each step ahead, which the fit keeps.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from rrc_models.counts.panel import Labels
from rrc_models.forecasting.ensemble_weights import members, multistep_weights
from rrc_models.forecasting.exact_steps import exact_laws
from rrc_models.forecasting.reconciling_factors import FACTOR, STEP, STEPS
from rrc_models.kinds.structural.fit import fit_arrays
from rrc_models.kinds.structural.kernels.setting_weights import HALF
from rrc_models.kinds.structural.model import Structural
from rrc_models.kinds.structural.spec import CYCLE
from rrc_models.laws.mixture import pooled
from rrc_models.models.fitted import Fitted
from rrc_models.models.fitted_from_dataset import read_fit
from rrc_models.models.inputs import Inputs
from rrc_models.models.registry import FitOptions, model_in
from rrc_models.results.parallel import map_series
from rrc_models.results.stacking import is_comparison, working_models
from rrc_models.support import Arrays, Floats, InputError, Ints
from rrc_models.support.along_time import first_level
from rrc_models.timeline.stepping import extend

from .group_signals import keys_of
from .model import Pooled

# The direct fit's say in a sum, before past errors have told: in real panels the series do best
# near 0.5 and the sums near 0.9. `make planning` scores other values of these numbers.
FIRST_SHARE = 0.75
SHARE_DOUBT = 1.0  # its standard deviation: some panels, as of an epidemic, do best without it
# A say's distance from one half is multiplied by this, so the forecast that has clearly been the
# better has the whole say. A sum is then no worse than its direct fit when that stays better.
SHARPNESS = 2.5
_LEADS = np.array([1, 2, 3, 4])  # the recorded leads whose errors tell: 2, 4, 8 and 16 steps
_MEMORY = 0.995
_FREEDOM = 4  # of Student's law for those errors, so that one outlier decides nothing
_COMMON_VARIANCE = 0.01  # The relative errors of all series share about a tenth of their means.
_MOST_CHANGE = np.log(2)  # A direct fit that differs by more has hardly seen the same thing.
_FAR = 0.15  # in logs. On ordinary days the members' sums differ by a few percent.
_LEAST_SEEN = 0.25  # of a sum's usual parts, for its count at that time to be used
_LEAST_TIMES = 10  # with a count, for a direct fit
_MOST_GROUPS, _LEAST_MEMBERS = 30, 5
_CHUNK_VALUES = 1_000_000
_NEWTON_STEPS = 6
_NOTHING = 1e-9


class _Parts(NamedTuple):
    """Of series, or summed over groups. Each is (row, time), and 0 where it does not apply."""

    counts: Floats
    seen: Floats  # the means of the counts that are there, and of all those ahead
    usual: Floats  # the means without covariates and exposure, from the launch on
    entering: Floats  # `usual` at a series' first step after its launch
    by_lead: Floats  # (row, lead, time): `seen` as it was forecast some steps before

    def packed(self) -> Floats:
        return np.concatenate([np.stack(self[:-1], axis=1), self.by_lead], axis=1)

    @classmethod
    def unpacked(cls, rows: Floats) -> "_Parts":
        return cls(rows[:, 0], rows[:, 1], rows[:, 2], rows[:, 3], rows[:, 4:])


def _parts_of(models: list[Fitted], weight: Floats) -> Arrays:
    """Return the `_Parts` of some series, and ahead: the moments of the members' mixture, and the
    pooled member's mean."""
    own = next(x for x in models if isinstance(x.model, Pooled))
    assert isinstance(own.model, Pooled)
    found = own.model.pass_over(own)
    mean, variance = pooled(*exact_laws(models, np.stack([weight, weight]), STEPS))
    begun = ((found.counts > 0).cumsum(axis=1) > (found.counts > 0)) & (found.mean > 0)
    begun &= (mean > 0).all(axis=1, keepdims=True)  # which leaves out running totals
    known = (x for k, x in found.logs.items() if k.startswith(("effect_", "exposure")))
    usual = np.where(begun, found.mean / np.exp(sum(known, np.zeros(begun.shape))), 0.0)
    counted = begun & ~np.isnan(found.counts)
    seen = np.where(counted, found.mean, 0.0)
    seen[:, -STEPS:] = np.where(begun, found.mean, 0.0)[:, -STEPS:]
    age = begun.cumsum(axis=1)
    foreseen = counted[:, None] & (age[:, None] >= 2 ** _LEADS[:, None])
    by_lead = np.where(foreseen, own.model.means_by_lead(found)[:, _LEADS], seen[:, None])
    parts = _Parts(np.where(counted, found.counts, 0.0), seen, usual, usual * (age == 1), by_lead)
    alone = pooled(*own.model.step_laws(found, slice(-STEPS, None)))[0]
    moments = np.where(begun[:, -STEPS:], [mean, variance, alone], 0.0)
    return {"parts": np.nan_to_num(parts.packed()), "moments": moments.swapaxes(0, 1)}


def _chunks(fit: xr.Dataset, time: pd.Index, n_jobs: int | None) -> Iterator[tuple[slice, Arrays]]:
    length = fit.sizes["time"] + STEPS
    size = max(_CHUNK_VALUES // length, 1)
    for first in range(0, fit.sizes["series"], size):
        part = fit.isel(series=slice(first, first + size)).compute()
        fits, weight = members(part)[0], multistep_weights(part)
        used = [m for m, x in enumerate(fits) if weight[:, m].any() or model_in(x).joint]
        models, weight = [read_fit(fits[m]).continued(time) for m in used], weight[:, used]

        def work(rows: slice, models: list[Fitted] = models, weight: Floats = weight) -> Arrays:
            return _parts_of([x.take(rows) for x in models], weight[rows])

        yield (
            slice(first, first + size),
            map_series(work, len(weight), length, "sums", n_jobs, False),
        )


def _direct_share(counts: Floats, added: Floats, direct: Floats) -> float:
    """Return how far from the `added` forecasts toward the `direct` ones the sums have come.

    That is the slope of a regression in logs (Bates and Granger, 1969), under a normal prior. Times
    count by their size, as their losses do. Leads overlap, and groups err together.
    """
    counts, lead = counts[:, None], 2.0 ** _LEADS[:, None]
    age = (counts > 0).cumsum(axis=2)
    used = (counts >= 0) & (age > lead + age[..., -1:] / 4)  # The first errors are a beginner's.
    error, gap = (np.where(used, np.log((x + HALF) / (added + HALF)), 0) for x in (counts, direct))
    size, miss = np.where(used, added, 0.0), np.abs(error - gap / 2)
    usual_size, usual_miss = (
        x.sum(axis=2, keepdims=True) / np.maximum(used.sum(axis=2, keepdims=True), 1) + _NOTHING
        for x in (size, miss)
    )
    weight = (_FREEDOM + 1) / (_FREEDOM * usual_miss**2 + miss**2) * size / usual_size
    weight *= _MEMORY ** np.arange(used.shape[2] - STEPS, -STEPS, -1).clip(0)
    weight /= lead * len(_LEADS) * np.sqrt(len(used))
    slope = (weight * error * gap).sum() + FIRST_SHARE / SHARE_DOUBT**2
    slope /= (weight * gap**2).sum() + 1 / SHARE_DOUBT**2
    return float(np.clip(0.5 + SHARPNESS * (slope - 0.5), 0, 1))


def _as_counts(sums: _Parts) -> tuple[Floats, Floats]:
    """Return the sums' counts, and as their exposure what is known to move them: counts that are
    missing, the effects of covariates, and a launch, which is no news about the other series."""
    with np.errstate(divide="ignore", invalid="ignore"):
        earlier = sums.usual - sums.entering
        growth = np.where(earlier > _NOTHING * sums.usual, sums.usual / earlier, 1).cumprod(axis=1)
        share = sums.seen / sums.usual
    typical = np.array([np.median(x[x > 0]) if (x > 0).any() else np.nan for x in share])
    values = np.where(share > _LEAST_SEEN * typical[:, None], sums.counts, np.nan)
    values[:, -STEPS:] = np.nan
    return values, np.where(share > 0, share * growth, 1.0)


def _direct_means(model: Pooled, sums: _Parts, times: Inputs) -> tuple[Floats, float]:
    """Return (group, step): a filter's forecast of each sum, or NaN; and the say that it earns."""
    spec = model.spec.replace(terms=(), fixed={}, pool=False, running_total=False)
    direct, (values, exposure) = Structural(spec, {}), _as_counts(sums)
    inputs, seen = replace(times, exposure=exposure), ~np.isnan(values)
    level, cycles = first_level(values), np.zeros(len(values))
    if spec.cycle:
        past = values[:, :-STEPS], inputs.take(times=slice(-STEPS))
        fit = fit_arrays(
            direct, *past, level, FitOptions({"covariates": {}, "exposure": None}, 1, False)
        )
        cycles = fit["estimate"][:, spec.labels.index(CYCLE)]
    found = direct.run_filter(values, inputs, seen, level, cycles)
    enough = (seen.sum(axis=1) >= _LEAST_TIMES) & (values > 0).any(axis=1)
    say = _direct_share(values, sums.by_lead, found.by_lead[:, _LEADS])
    return np.where(enough[:, None], found.mean[:, -STEPS:], np.nan), say


def _summed(values: Floats, groups: Ints, size: int) -> Floats:
    from scipy import sparse

    member = sparse.csr_array((np.ones(len(groups)), (groups, np.arange(len(groups)))))
    member.resize(size, len(groups))
    return np.asarray(member @ values.reshape(len(values), -1)).reshape(size, *values.shape[1:])


def _moved_to(target: Floats, groups: Ints, mean: Floats, dispersion: Floats) -> Floats:
    """Return means (series, step) that add up to each group's target.

    As when normal laws are conditioned on their sum, each moves by its covariance with that sum. So
    one large and erratic series takes the difference that it has caused.
    """
    size = len(target)
    slope = dispersion + _COMMON_VARIANCE * _summed(mean, groups, size)[groups]
    for _ in range(_NEWTON_STEPS):
        total, moving = (_summed(x, groups, size) for x in (mean, mean * slope))
        with np.errstate(divide="ignore", invalid="ignore"):
            step = np.nan_to_num(np.log(target / total) * total / moving, posinf=0.0, neginf=0.0)
        mean = mean * np.exp((slope * step[groups]).clip(-_MOST_CHANGE, _MOST_CHANGE))
    return mean


def _levels(labels: Labels, count: int) -> list[Ints]:
    """Return each series' group in the sums that are fitted, the grand total last."""
    most = min(_MOST_GROUPS, count // _LEAST_MEMBERS)
    keys = {x.tobytes(): x for x in keys_of(labels, count).values() if x.max() < most}
    return [*sorted(keys.values(), key=lambda x: -x.max()), np.zeros(count, np.int64)]


def _factors(fit: xr.Dataset, n_jobs: int | None) -> Floats:
    """Return (series, step) for one model or an ensemble."""
    labels, count = Labels.of(fit), fit.sizes["series"]
    model = next((x for x in map(model_in, members(fit)[0]) if isinstance(x, Pooled)), None)
    try:
        time = extend(labels.time, STEPS)
    except InputError:  # The calendar ends before.
        model = None
    if model is None or count < _LEAST_MEMBERS:  # A sum of a few shows no more than they do.
        return np.ones((count, STEPS))
    levels, moments = _levels(labels, count), np.empty((count, 3, STEPS))
    shape = len(_Parts.__annotations__) - 1 + len(_LEADS), len(labels.time) + STEPS
    sums = [np.zeros((groups.max() + 1, *shape)) for groups in levels]
    for rows, found in _chunks(fit, time, n_jobs):
        moments[rows] = found["moments"]
        for total, groups in zip(sums, levels, strict=True):
            total += _summed(found["parts"], groups[rows], len(total))
    own, variance, alone = moments.swapaxes(0, 1)
    times = Inputs(labels.time.append(time), weeks=labels.time_attrs.get("weeks", "iso"))
    mean, positive = own, np.where(own > 0, own, np.nan)
    for total, groups in zip(sums, levels, strict=True):
        direct, say = _direct_means(model, _Parts.unpacked(total), times)
        added, judged = (_summed(x, groups, len(total)) + _NOTHING for x in (own, alone))
        # The say was earned against the pooled member. Where the others take the sum far from that
        # one's, as at a peak that only they have learnt, it tells little.
        share = say / (1 + (np.log(added / judged) / _FAR) ** 4)
        target = direct**share * added ** (1 - share)
        mean = _moved_to(target, groups, mean, np.nan_to_num(variance / positive))
    factor = np.exp(
        np.log(np.nan_to_num(mean / positive, nan=1.0)).clip(-_MOST_CHANGE, _MOST_CHANGE)
    )
    factor[:, 0] = 1.0  # The next count keeps the law that `predict` gives it.
    return np.asarray(factor)


def reconciled(fit: xr.Dataset, n_jobs: int | None) -> xr.Dataset:
    """Return a pooled result with its factors for the steps after its last time."""
    fit = fit.drop_dims(STEP, errors="ignore")
    if fit.sizes.get("series", 1) < 2:
        return fit
    if is_comparison(fit):
        working, blank = working_models(fit), np.ones((fit.sizes["series"], STEPS))
        names = fit.get_index("model")
        factor = np.stack([_factors(working[x], n_jobs) if x in working else blank for x in names])
    else:
        factor = _factors(fit, n_jobs)
    variable = xr.Variable(("model", "series", STEP)[-factor.ndim :], factor)
    return fit.assign({FACTOR: variable}).assign_coords(
        {STEP: fit.sizes["time"] + np.arange(STEPS)}
    )
