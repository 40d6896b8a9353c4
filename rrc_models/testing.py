"""Tests of your own link or variance structure against the paper's conditions."""

import numpy as np

from rrc_models.spec.link_table import Curve
from rrc_models.spec.links import Link, evaluate
from rrc_models.spec.structures import VarianceStructure
from rrc_models.spec.values import on_array
from rrc_models.spec.variance_kernels import rounding_variance
from rrc_models.support import Floats, Mask

__all__ = ["check_link", "check_mvs"]

_POSITIVE = np.unique(np.concatenate([np.linspace(0.013, 30, 2000), np.geomspace(1e-6, 1e6, 500)]))


def _hold(part: object, holds: Mask, name: str, at: Floats, rule: str) -> None:
    if not holds.all():
        raise AssertionError(f"{part!r} fails at {name} = {at[holds.argmin()]:g}: {rule}.")


def check_link(link: Link) -> None:
    """Raise `AssertionError`, naming the condition and the place, unless a link meets them all.

    The paper asks that 0 <= M(u) <= s + max(u, 0) for some constant s, and that M does not fall,
    so that the parameters are identified. The library also needs a link smooth enough to tabulate.
    `Log` grows too fast: it lies outside the paper's theory.
    """
    u = np.concatenate([-_POSITIVE[::-1], [0.0], _POSITIVE])
    value = on_array(link, u)
    bound = "a link may not grow faster than u, nor overflow"
    _hold(link, np.isfinite(value), "u", u, f"it must be finite; {bound}")
    _hold(link, value >= 0, "u", u, "a mean must not be negative")
    _hold(link, np.diff(value) >= -1e-12 * (1 + value[1:]), "u", u, "a link must be increasing")
    _hold(link, value[-1:] > value[:1], "u", u[-1:], "a link must be increasing, not constant")
    excess = value - np.maximum(u, 0)
    _hold(link, excess <= 1.01 * excess[np.abs(u) < 1e4].max() + 0.01, "u", u, bound)
    close = np.abs(evaluate(Curve(link).kernel, u)[0] - value) <= 1e-2 * (1 + value)
    _hold(link, close, "u", u, "a link must be continuous")


def check_mvs(mvs: VarianceStructure) -> None:
    """Raise `AssertionError`, naming the condition and the place, unless a structure meets all.

    For every tau in (0, 1], D must not be negative, must vanish as the mean does (Proposition 1.1),
    and must be at most mu^2 + R(mu), so that the literal process stays on the counts.
    """
    mu = np.append(0.0, _POSITIVE)
    for tau in (0.05, 0.25, 0.5, 0.75, 1.0):
        d, where = on_array(mvs.dispersion, mu, tau), f"tau = {tau}, mu"
        _hold(mvs, np.isfinite(d), where, mu, "D must be finite")
        _hold(mvs, d >= 0, where, mu, "D must not be negative")
        rule = "the variance must vanish with the mean, so D(0) must be 0"
        _hold(mvs, d[:1] == 0, where, mu, rule)
        limit = (mu**2 + rounding_variance(mu)) * (1 + 1e-9)
        _hold(mvs, d <= limit, where, mu, "D above mu^2 + R(mu) would make counts negative")
        again = on_array(mvs.dispersion, mu[::-1], tau)[::-1]
        _hold(mvs, np.isclose(again, d), where, mu, "D must depend on each mean alone")
