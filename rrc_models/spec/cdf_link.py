"""The link that a distribution generates (Remark 2.1)."""

import math
from contextvars import ContextVar
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from rrc_models.spec.links import positive_scale
from rrc_models.spec.values import Part
from rrc_models.support import Floats, InputError, warn

_PROBE = 2.0 ** np.arange(-10, 56, 0.125)
# True while a spec is made again from its JSON: its maker has had any warning.
rebuilding = ContextVar("rebuilding", default=False)


def describe_distribution(
    dist: Any,
) -> tuple[str, tuple[float, ...], tuple[tuple[str, float], ...]]:
    """Return the name, the arguments and the keywords of a frozen SciPy distribution."""
    keywords = tuple(sorted((key, float(value)) for key, value in dist.kwds.items()))
    return str(dist.dist.name), tuple(map(float, dist.args)), keywords


def show_distribution(dist: Any) -> str:
    """Return the code that makes a frozen SciPy distribution."""
    name, arguments, keywords = describe_distribution(dist)
    shown = [*map(repr, arguments), *(f"{key}={value!r}" for key, value in keywords)]
    return f"scipy.stats.{name}({', '.join(shown)})"


def _frozen(dist: Any) -> Any:
    if hasattr(dist, "freeze") and not getattr(dist, "numargs", 1):
        dist = dist.freeze()
    if not all(
        hasattr(dist, name) for name in ("dist", "logsf", "logpdf", "support")
    ) or not hasattr(dist.dist, "logpdf"):
        raise InputError(
            "dist must be a frozen continuous SciPy distribution, such as scipy.stats.logistic(), "
            f"not {dist!r}."
        )
    top = dist.support()[1]
    if np.isnan(top):
        raise InputError(f"{show_distribution(dist)} has invalid parameters.")
    if top < math.inf:
        raise InputError(
            f"The CDF of {show_distribution(dist)} reaches 1 at {top:g}, where the link "
            "would be infinite. Use a distribution with an unbounded upper tail."
        )
    return dist


def _cumulative_hazard(dist: Any, x: Floats) -> Floats:
    """-log(1 - F(x)), also where SciPy's survival function has lost its digits."""
    cdf = dist.cdf(x)
    hazard: Floats = np.where(cdf < 0.5, -np.log1p(-cdf), -dist.logsf(x))
    probed = -dist.logsf(_PROBE)
    reach = probed[np.isfinite(probed)].max()
    if np.isfinite(probed).all():
        return hazard
    # It ends near 37 if computed as 1 - F, and near 745 if it underflows.
    trusted = 16.0 if reach < 38 else 0.9 * reach
    edge = _PROBE[probed <= trusted].max()
    edge_value = -dist.logsf(edge)
    line = edge_value + np.exp(dist.logpdf(edge) + edge_value) * (x - edge)
    # Far out, 1 - F is the density over its rate of decay, with one correction term.
    step = 1e-3 * np.abs(x)
    before, here, after = dist.logpdf(x - step), dist.logpdf(x), dist.logpdf(x + step)
    rate, bend = (before - after) / (2 * step), (before - 2 * here + after) / step**2
    tail = np.log(rate) - here + np.log1p(-bend / rate**2)
    density_holds = np.isfinite(dist.logpdf(4 * _PROBE[probed <= reach].max()))
    return np.where(x <= edge, hazard, np.where(density_holds & np.isfinite(tail), tail, line))


@attrs.frozen(repr=False)
class CdfLink(Part):
    """The link `-sigma log(1 - F(u / sigma))` of a distribution with CDF F.

    The Laplace distribution gives `Laplace`, and the logistic one gives `Softplus`.

    Parameters
    ----------
    dist
        A frozen continuous SciPy distribution whose CDF never reaches 1.
    sigma
        The width of the bend, in counts.

    Warns
    -----
    UserWarning
        If the link grows faster than u, as the normal distribution's does. The paper's theory
        then does not hold, and the process may explode.
    """

    dist: Any = attrs.field(
        converter=_frozen, eq=describe_distribution, metadata={"show": show_distribution}
    )
    sigma: float = attrs.field(default=1.0, converter=positive_scale)

    def __attrs_post_init__(self) -> None:
        far = self.sigma * np.array([1e5, 1e6])
        excess = self(far) - far
        if excess[1] > max(excess[0], 0) + 0.1 * self.sigma and not rebuilding.get():
            warn(
                f"The link of {show_distribution(self.dist)} grows faster than the paper's bound "
                "M(u) <= s + max(u, 0) allows, so the process may explode. "
                "Use a distribution with a heavier upper tail.",
                UserWarning,
            )

    def __call__(self, u: ArrayLike, /) -> Floats:
        """Return the mean at each value of the linear predictor."""
        with np.errstate(all="ignore"):
            return self.sigma * _cumulative_hazard(self.dist, np.asarray(u, float) / self.sigma)
