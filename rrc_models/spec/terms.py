"""Terms of the mean: columns that are added to the linear predictor, each with a coefficient.

A term enters before the link, so its effect also feeds back through phi and psi.
"""

import datetime
import numbers
from collections.abc import Iterable
from typing import Any, Literal

import attrs
import numpy as np
import pandas as pd

from rrc_models.spec.values import Part
from rrc_models.support import InputError, limits, one_of, real, whole_number


def _period(value: float) -> float:
    period = real("period", value, 2)
    return int(period) if period.is_integer() else period


def _harmonics(value: int) -> int:
    return whole_number("harmonics", value, 1, limits.MAX_PARAMETERS // 2)


@attrs.frozen(repr=False)
class Seasonal(Part):
    """Sine and cosine waves of `2 pi k t / period`, where t is 0 at the series' first count.

    Parameters
    ----------
    period
        The length of the season in time steps. It may be fractional, as 52.18 weeks.
    harmonics
        The number of waves k. Their coefficients are `sin_<period>_<k>` and `cos_<period>_<k>`.
    """

    period: float = attrs.field(converter=_period)
    harmonics: int = attrs.field(default=1, converter=_harmonics)

    def __attrs_post_init__(self) -> None:
        if 2 * self.harmonics > self.period:
            raise InputError(
                f"A period of {self.period} has at most {int(self.period // 2)} harmonics, "
                f"not {self.harmonics}."
            )

    @property
    def labels(self) -> tuple[str, ...]:
        """The labels of the term's coefficients."""
        return tuple(f"{name}_{self.period}_{k}" for name, k in waves(self))


def waves(term: Seasonal) -> list[tuple[str, int]]:
    """At half the period the sine is zero at every step, so it is left out."""
    pairs = [(name, k) for k in range(1, term.harmonics + 1) for name in ("sin", "cos")]
    return [wave for wave in pairs if wave != ("sin", term.period / 2)]


@attrs.frozen(repr=False)
class Trend(Part):
    """The number of steps since the series' first count. Its coefficient is `trend`."""

    @property
    def labels(self) -> tuple[str, ...]:
        """The labels of the term's coefficients."""
        return ("trend",)


@attrs.frozen(repr=False)
class Covariate(Part):
    """A column of `covariates=`, at the same time as the count.

    Parameters
    ----------
    name
        The column's name, which also labels its coefficient.
    """

    name: str

    def __attrs_post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name:
            raise InputError(f"A covariate's name must be text, not {self.name!r}.")

    @property
    def labels(self) -> tuple[str, ...]:
        """The labels of the term's coefficients."""
        return (self.name,)


def _time_label(value: Any) -> str | float:
    if isinstance(value, np.ndarray | np.generic) or hasattr(value, "coords"):
        value = np.asarray(value)[()]
    if isinstance(value, datetime.date | np.datetime64):
        return str(pd.Timestamp(value).isoformat().removesuffix("T00:00:00"))
    if isinstance(value, pd.Period):
        return _time_label(value.start_time)
    if isinstance(value, str):
        return str(value)
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        return int(value)
    return real("at, if not a date,", value)


def _decay(value: float) -> float:
    return real("decay", value, 0, 1)


@attrs.frozen(repr=False)
class Intervention(Part):
    """An effect that starts at a known time: `decay^(t - at)` from then on, and 0 before.

    Parameters
    ----------
    at
        A label of the time index, such as `"1983-02-01"`.
    decay
        0 is a spike, 1 is a level shift, and a value between is a fading shift. The coefficient is
        `spike_<at>`, `shift_<at>` or `fading_<decay>_<at>`.
    """

    at: Any = attrs.field(converter=_time_label)
    decay: float = attrs.field(default=1.0, converter=_decay, metadata={"always": True})

    @property
    def labels(self) -> tuple[str, ...]:
        """The labels of the term's coefficients."""
        kind = {0.0: "spike", 1.0: "shift"}.get(self.decay, f"fading_{self.decay:g}")
        return (f"{kind}_{self.at}",)


def _reach(value: int) -> int:
    return whole_number("reach", value, 2, 50)


@attrs.frozen(repr=False)
class Neighbours(Part):
    """The weighted mean of the neighbours' last counts, or log(1 + that) under the log link.

    Its coefficient is `neighbours`. `fit` takes who neighbours whom as `neighbours=`.

    Parameters
    ----------
    law
        `"first"` uses the given weights. `"power"` weighs each series by `borders^-decay`, where
        `borders` is how many lie between the two. All series share the estimate `neighbour_decay`.
    reach
        The most borders that the power law crosses.
    """

    law: Literal["first", "power"] = "first"
    reach: int = attrs.field(default=5, converter=_reach)

    def __attrs_post_init__(self) -> None:
        one_of("law", self.law, ("first", "power"))

    @property
    def labels(self) -> tuple[str, ...]:
        """The labels of the term's parameters."""
        return ("neighbours", "neighbour_decay")[: 1 + (self.law == "power")]


Term = Seasonal | Trend | Covariate | Intervention | Neighbours


def as_periods(value: Iterable[float] | float | None, name: str = "A season") -> tuple[float, ...]:
    """Return the lengths of seasons, each once and in the order given."""
    several = isinstance(value, Iterable) and not isinstance(value, str)
    given: Any = value if several and getattr(value, "shape", None) != () else [value]
    periods = dict.fromkeys(real(name, x, 1, 1e12) for x in (() if value is None else given))
    if len(periods) > limits.MAX_SEASONS:
        raise InputError(f"{len(periods)} seasons are past the limit of {limits.MAX_SEASONS}.")
    return tuple(int(x) if x.is_integer() else x for x in periods if x >= 2)
