"""The spec of a structural model: a level, a trend, seasons and holidays that are learnt."""

from collections.abc import Iterable, Mapping
from typing import Any, Literal

import attrs
import numpy as np

from rrc_models.spec.base import NONE_FIXED, Spec, as_terms, check_structure
from rrc_models.spec.latex import variance_equation
from rrc_models.spec.links import Link, Log
from rrc_models.spec.structures import Power, VarianceStructure
from rrc_models.spec.terms import Neighbours, Seasonal, Term, Trend, as_periods
from rrc_models.spec.values import FrozenValues
from rrc_models.spec.variance_kernels import structure_labels
from rrc_models.support import InputError, one_of, real
from rrc_models.timeline.holiday_dates import as_holidays

CYCLE = "cycle_length"  # in steps, or 0 if none was found


def _seasons(value: Iterable[float] | float | None) -> tuple[float, ...]:
    return tuple(sorted(as_periods(value)))


def _trend(value: str | bool | None) -> str | None:
    if value in (None, False, "none"):
        return None
    one_of("trend, if not None,", "damped" if value is True else value, ("damped",))
    return "damped"


def _cycle(value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(
            f"cycle is True or False, not {value!r}. A cycle of known length goes in seasons=."
        )
    return bool(value)


def _running_total(value: object) -> bool | Literal["infer"]:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    one_of("running_total, if not True or False,", value, ("infer",))
    return "infer"


@attrs.frozen(repr=False)
class StructuralSpec(Spec):
    """A model for forecasts far ahead. Its mean is a level times a factor for each other part.

    The parts are learnt in one pass over the counts, under 32 settings of how fast each may change.
    Every horizon averages the settings by their past errors at that horizon, and takes its spread
    from those errors too. The options of `compile` other than `skip` make no difference.

    Parameters
    ----------
    trend
        `"damped"` lets growth and decline go on for a while. None keeps the level where it is.
    seasons
        Their lengths in steps, as `[7, 365.25]` for days. With dates, a day, a week and a year
        follow the local calendar, and on business days 5 means the week.
    holidays
        A country's code, as `"US"` or `"DE-BY"`; a calendar of the package `holidays`; a table or
        a dict of names with dates, spans or Prophet's windows; or a list of these. Your own dates
        must reach as far as you forecast.
    mvs
        The mean-variance structure, as in `ModelSpec`.
    terms
        Any of `Covariate` and `Intervention`. Each multiplies the mean by `exp(effect * value)`.
    fixed
        Parameters held at one value in all settings, as `{"damping": 0.9, "tau": 0.5}`.
    pool
        Whether the series of a panel learn from each other. `fit` then also takes `neighbours=`.
    cycle
        Whether to look in each series for a cycle that `seasons` does not name. Its length is the
        estimate `cycle_length`, which is 0 if there is none.
    running_total
        Whether the counts are running totals, whose steps the model then describes. `"infer"`
        takes a series for one if it has risen often and all but never fallen.

    Examples
    --------
    >>> import rrc_models as rrc
    >>> spec = rrc.StructuralSpec(trend="damped", seasons=[52.18])
    >>> fit = spec.compile().fit(rrc.datasets.wildlife_strikes())
    >>> list(rrc.components(fit))[:3]
    ['level', 'trend', 'season_52.18']
    """

    trend: Literal["damped"] | None = attrs.field(default=None, converter=_trend)
    seasons: tuple[float, ...] = attrs.field(
        default=(), converter=_seasons, metadata={"show": lambda periods: repr(list(periods))}
    )
    holidays: Any = attrs.field(default=None, converter=as_holidays)
    mvs: VarianceStructure = attrs.field(default=Power(), metadata={"always": True})
    terms: tuple[Term, ...] = attrs.field(default=(), converter=as_terms)
    fixed: Mapping[str, float] = attrs.field(default=NONE_FIXED, converter=FrozenValues)
    pool: bool = attrs.field(default=False, converter=bool)
    cycle: bool = attrs.field(default=False, converter=_cycle)
    running_total: bool | Literal["infer"] = attrs.field(default=False, converter=_running_total)

    def __attrs_post_init__(self) -> None:
        check_structure(self.mvs)
        for term in self.terms:
            if isinstance(term, Neighbours):
                raise InputError(
                    "A StructuralSpec takes pool=True in place of the term Neighbours."
                )
            if isinstance(term, Seasonal | Trend):
                own = f"seasons=[{term.period}]" if isinstance(term, Seasonal) else "trend='damped'"
                raise InputError(f"A StructuralSpec takes {own} in place of the term {term!r}.")
        self._check()
        for label in self.fixed.keys() & set(setting_labels(self)):
            real(label, self.fixed[label], 0, 10 if label.endswith("variance") else 1)
        if self.fixed.get(CYCLE, 0):
            real(CYCLE, self.fixed[CYCLE], 2, 1e12)
        self.to_json()  # Makes the user's own parts known, so that results which name them open.

    def __getstate__(self) -> dict[str, Any]:
        return attrs.asdict(self, recurse=False)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle of an earlier release lacks the newer fields, which get their defaults."""
        for field in attrs.fields(StructuralSpec):
            object.__setattr__(self, field.name, state.get(field.name, field.default))

    @property
    def link(self) -> Link:
        """The log link: the parts multiply."""
        return Log()

    @property
    def _mean_labels(self) -> tuple[str, ...]:
        effects = (label for term in self.terms for label in term.labels)
        return (*setting_labels(self), *effects, *[CYCLE] * self.cycle)

    @property
    def _variance_labels(self) -> tuple[str, ...]:
        return structure_labels(self.mvs)

    def _equations(self) -> list[str]:
        parts = [r"\ell_t", "w_t", *(f"s_t^{{({period:g})}}" for period in self.seasons)]
        parts += ["c_t"] * self.cycle + ["h_t"] * bool(self.holidays)
        parts += [r"\beta^\top z_t"] * bool(self.terms)
        slope = r" + b_t, \quad b_t = \phi \, b_{t-1} + \xi_t" if self.trend else ""
        return [
            r"\log \mu_t &= " + " + ".join(parts),
            r"\ell_t &= \ell_{t-1} + \eta_t" + slope,
            r"w_t &= \rho \, w_{t-1} + \omega_t",
            variance_equation(self.mvs),
        ]


def setting_labels(spec: StructuralSpec) -> tuple[str, ...]:
    """Return the labels of the parameters that a spec averages over settings."""
    return (
        *("noise_variance", "level_variance", "swing_variance", "persistence"),
        *(("slope_variance", "damping") if spec.trend else ()),
        *(("wave_variance", "cell_variance") if spec.seasons else ()),
    )
