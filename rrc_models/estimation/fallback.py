"""Series that cannot be fitted get a constant mean, so that they still have a forecast.

The mean is the series' own, or 1 / (2 (n + 1)) after n zeros. The variance is the sample's and at
least the Poisson's, or the least possible for a constant series, as far as the structure allows.
"""

import contextlib
import contextvars
import warnings
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from rrc_models.models.plan import Plan
from rrc_models.models.recursion import Sample
from rrc_models.models.rrin_garch import RrinGarch
from rrc_models.results.parallel import in_worker
from rrc_models.results.status import Flag, Flags, is_fallback
from rrc_models.spec.variance_kernels import base_variance, dispersion_rows
from rrc_models.support import FitWarning, Floats


def screen(plan: Plan, sample: Sample) -> Flags:
    """Flag the series that hold too little to estimate anything."""
    values, flags = sample.batch.target, Flags(len(sample.used))
    high = np.fmax.reduce(values, axis=1)
    flags.add(Flag.EMPTY, np.isnan(high))
    if plan.free.any():
        flags.add(Flag.SHORT, sample.nobs < plan.least_terms)
    if plan.mean.free.any():
        constant = high == np.fmin.reduce(values, axis=1)
        flags.add(Flag.ZERO, constant & (high == 0))
        flags.add(Flag.CONSTANT, constant)
    return flags


def fallback_parameters(plan: Plan, sample: Sample) -> Floats:
    """Return each series' fallback, as the model's own inner parameters."""
    values, offset, k = sample.batch.target, sample.batch.offset, plan.mean.size
    present = ~np.isnan(values)
    count = present.sum(axis=1)
    level = np.nansum(values, axis=1) / np.maximum(count, 1)
    spread = np.nansum((values - level[:, None]) ** 2, axis=1) / np.maximum(count - 1, 1)
    theta = np.zeros((len(values), len(plan.held)))
    constant = (spread == 0) & (count >= plan.least_terms)
    if isinstance(plan, RrinGarch):
        theta[:, 0], theta[:, k] = level, np.where(constant, 0.0, np.maximum(spread, 1.0))
        return theta
    spread = np.where(
        constant & (level > 0), 0.0, np.maximum(spread, np.maximum(level, 0.5 / (count + 1)))
    )
    level = state = np.where(level > 0, level, 0.5 / (count + 1))
    if plan.mean.is_log:
        exposure = np.where(present, np.exp(offset) if offset.size else 1.0, 0.0).sum(axis=1)
        state = np.log(level * np.where(count > 0, count / np.maximum(exposure, 1e-300), 1.0))
    theta[:, 0] = plan.mean.curve.tangent(state)[:, 0]
    theta[:, k:] = np.where(plan.free[k:], 0.5, plan.variance_held)
    if plan.free[-1]:
        d = dispersion_rows(plan.mvs, level[:, None], theta[:, k])[:, 0, 0]
        excess = np.maximum(spread - base_variance(plan.mvs, level), 0.0)
        theta[:, -1] = np.divide(excess, d, out=np.zeros_like(d), where=d > 1e-12)
    return theta


_quiet = contextvars.ContextVar("quiet", default=False)


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """Hold back the warnings of fallbacks, for a caller that gives one of its own."""
    token = _quiet.set(True)
    try:
        yield
    finally:
        _quiet.reset(token)


def warn_of_fallbacks(status: Any) -> None:
    """Give one warning for all series that fell back; `status` is (series,) or (model, series)."""
    if status.ndim == 2:
        status = status[is_fallback(status).argmax(axis=0), np.arange(status.shape[1])]
    fallen = is_fallback(status)
    if fallen.any() and not (_quiet.get() or in_worker.get()):
        causes = Counter(str(text).partition(": ")[2] for text in status[fallen])
        warnings.warn(
            f"{fallen.sum()} of {fallen.size} series fell back to a constant mean ("
            + "; ".join(f"{cause}: {count}" for cause, count in causes.most_common())
            + "). See `status`.",
            FitWarning,
            stacklevel=3,
        )


def warn_of_unseen(status: Any) -> None:
    """Give one warning for each kind of guess that a structural model must make ahead."""
    for flag in (Flag.SEASON_UNSEEN, Flag.HOLIDAY_UNSEEN):
        count = sum(flag.value in str(text) for text in status.flat)
        if count and not (_quiet.get() or in_worker.get()):
            message = f"In {count} of {status.size} series {flag.value}. See `status`."
            warnings.warn(message, FitWarning, stacklevel=3)
