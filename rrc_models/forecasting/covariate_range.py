"""Covariates that leave the range in which a model has seen them, and the warning of it."""

import contextlib
import contextvars
from collections.abc import Collection, Iterable, Iterator
from typing import Any

import numpy as np

from rrc_models.models.fitted import Fitted
from rrc_models.support import Floats, Ints, Mask, show, warn
from rrc_models.support.along_time import fitted_terms, launched

# In widths of the seen range. A covariate that grows steadily gets this far only at a horizon as
# long as the sample, and an effect is by then stretched to twice all that was seen of it.
_FAR = 1.0
_ROUNDING = 1e-9  # A relative difference below this is the same value.
_MOST_NAMED = 3

Findings = dict[tuple[Any, str], str]  # a sentence for each series and covariate
_findings: contextvars.ContextVar[Findings | None] = contextvars.ContextVar("far", default=None)


def _range(covariate: Floats, seen: Mask) -> tuple[Floats, Floats]:
    """Return the least and the largest value, each as (series, 1), or NaN if none was seen."""
    values = np.where(seen, covariate, np.nan)
    low, high = (f.reduce(values, axis=1, keepdims=True) for f in (np.fmin, np.fmax))
    return low, high


def _beyond(covariate: Floats, low: Floats, high: Floats, widths: float) -> Mask:
    margin = widths * (high - low) + _ROUNDING * np.maximum(abs(low), abs(high))
    return np.asarray((covariate < low - margin) | (covariate > high + margin))


def has_left_range(covariates: Iterable[Floats], values: Floats, skip: int, nobs: Ints) -> Mask:
    """Return (series, time): whether since the fit's sample a covariate has left its range."""
    sample, outside = fitted_terms(values, skip, nobs), np.zeros(values.shape, dtype=bool)
    for covariate in covariates:
        outside |= _beyond(covariate, *_range(covariate, sample), 0.0)
    later = sample.cumsum(axis=1) == sample.sum(axis=1, keepdims=True)
    return np.asarray(np.logical_or.accumulate(outside & later, axis=1))


def _seen(fitted: Fitted, first: int) -> Mask:
    """A filter learns from all counts since the launch, and any other model from its sample."""
    if not fitted.model.adaptive:
        return fitted_terms(fitted.values, fitted.model.skip, fitted.nobs)
    return ~np.isnan(launched(fitted.values)) & (np.arange(fitted.values.shape[1]) < first)


def _far_values(fitted: Fitted, first: int) -> Findings:
    inputs, series = fitted.inputs, fitted.labels.series
    found: Findings = {}
    for name, covariate in inputs.covariates.items():
        if name in fitted.model.spec.fixed:
            continue
        low, high = _range(covariate, _seen(fitted, first))
        far = _beyond(covariate[:, first:], low, high, _FAR)
        far &= inputs.closed is None or ~inputs.closed[:, first:]
        for s in np.flatnonzero(far.any(axis=1)).tolist():
            label, t = None if series is None else series[s], first + int(far[s].argmax())
            seen = f"{low[s, 0]:g} to {high[s, 0]:g}" if low[s] < high[s] else f"{low[s, 0]:g}"
            found[label, name] = (
                f"{name!r} is {covariate[s % len(covariate), t]:g} at time {show(inputs.time[t])}, "
                f"but {'the series' if label is None else f'series {show(label)}'} has seen only "
                f"{seen}"
            )
    return found


def _report(found: Findings) -> None:
    if (gathered := _findings.get()) is not None:
        gathered.update({key: text for key, text in found.items() if key not in gathered})
    elif found:
        more = len(found) - _MOST_NAMED
        warn(
            "A covariate is far outside the range from which its effect was learnt, so the "
            f"forecast there is a guess: {'; '.join(list(found.values())[:_MOST_NAMED])}"
            f"{f'; and {more:,} more like these' if more > 0 else ''}. Check the values, or give "
            "the effect with fixed=."
        )


def warn_of_far_values(fitted: Fitted, first: int) -> None:
    """Warn of covariates that are far outside their seen range from a position on."""
    _report(_far_values(fitted, first))


@contextlib.contextmanager
def in_one_warning(but: Collection[str] = ()) -> Iterator[None]:
    """Gather the far values of many models or origins, leaving out the covariates in `but`."""
    found: Findings = {}
    token = _findings.set(found)
    try:
        yield
    finally:
        _findings.reset(token)
    _report({key: text for key, text in found.items() if key[1] not in but})
