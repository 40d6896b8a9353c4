"""The spec of boosted trees over all series of a panel."""

from collections.abc import Iterable

import attrs

from rrc_models.spec.base import Spec, as_terms
from rrc_models.spec.links import Link, Log
from rrc_models.spec.terms import Covariate, Intervention, Term, as_periods
from rrc_models.support import InputError, whole_number
from rrc_models.support.limits import MAX_HORIZON

USUAL_EXPOSURE = "usual_exposure"
_MOST_TREES = 5000


def _seasons(value: Iterable[float] | float | None) -> tuple[float, ...]:
    return tuple(sorted(as_periods(value)))


def _keys(value: Iterable[str] | str) -> tuple[str, ...]:
    keys = tuple(value) if isinstance(value, Iterable) and not isinstance(value, str) else (value,)
    if not all(isinstance(key, str) for key in keys):
        raise InputError(f"keys takes the names of columns, such as ['store'], not {value!r}.")
    return keys


@attrs.frozen(repr=False)
class BoostedSpec(Spec):
    """One model for all series of a panel: boosted trees say how a count will differ from its
    series' recent level, and how widely it will scatter.

    It needs many series to learn from. Of the options of `compile`, `seed` and `skip` count.

    Parameters
    ----------
    seasons
        Their lengths in steps, as in `StructuralSpec`.
    keys
        Coordinates that put the series in groups, such as `["store", "category"]`.
    terms
        Any of `Covariate` and `Intervention`.
    horizon
        The longest lead that the trees learn. Later steps are forecast as that lead, in their own
        season.
    trees
        The number of trees for the mean.

    Examples
    --------
    >>> import rrc_models as rrc
    >>> states = rrc.datasets.wildlife_strikes_by_state()
    >>> fit = rrc.BoostedSpec(seasons=[52.18], trees=20).compile().fit(states)
    >>> rrc.forecast(fit.sel(series="Texas"), horizon=4).cond_mean.shape
    (4,)
    """

    seasons: tuple[float, ...] = attrs.field(
        default=(), converter=_seasons, metadata={"show": lambda periods: repr(list(periods))}
    )
    keys: tuple[str, ...] = attrs.field(
        default=(), converter=_keys, metadata={"show": lambda names: repr(list(names))}
    )
    terms: tuple[Term, ...] = attrs.field(default=(), converter=as_terms)
    horizon: int = 32
    trees: int = 80

    def __attrs_post_init__(self) -> None:
        for name, most in (("horizon", MAX_HORIZON), ("trees", _MOST_TREES)):
            object.__setattr__(self, name, whole_number(name, getattr(self, name), 1, most))
        for term in self.terms:
            if not isinstance(term, Covariate | Intervention):
                raise InputError(
                    f"A BoostedSpec takes the terms Covariate and Intervention, not {term!r}. "
                    "A season goes in seasons=."
                )
        self._check()

    @property
    def link(self) -> Link:
        """The log link: the trees multiply the level."""
        return Log()

    @property
    def _mean_labels(self) -> tuple[str, ...]:
        """What the trees know of a series besides its counts."""
        return (USUAL_EXPOSURE, *(f"rank_of_{key}" for key in self.keys))

    def _equations(self) -> list[str]:
        return [
            r"\mu_{t+k} &= \ell_t \, e^{f(x_{t,k})}",
            r"\operatorname{Var} y_{t+k} &= \mu_{t+k} + \mu_{t+k}^{3/2} \, e^{g(x_{t,k})}",
        ]
