"""The paper's models as specs: RRC-GARCH for counts, and RRIN-GARCH for signed integers."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, ClassVar, Literal

import attrs
import numpy as np

from rrc_models.spec.base import NONE_FIXED, Spec, as_terms, check_structure
from rrc_models.spec.latex import VARIANCE_IS, as_text, variance_equation
from rrc_models.spec.links import Laplace, Link, Log
from rrc_models.spec.structures import Basic, VarianceStructure
from rrc_models.spec.terms import Neighbours, Term
from rrc_models.spec.values import FrozenValues
from rrc_models.spec.variance_kernels import structure_labels
from rrc_models.support import InputError, limits, one_of, whole_number

Lags = int | tuple[int, ...]
Order = tuple[Lags, Lags]


def _lags(value: int | Iterable[int]) -> Lags:
    if isinstance(value, str) or not isinstance(value, Iterable):
        return whole_number("An order", value, 0, limits.MAX_PARAMETERS)
    lags = sorted(whole_number("A lag", lag, 1, limits.MAX_LAG) for lag in value)
    if len(set(lags)) < len(lags):
        raise InputError(f"The lags {lags} repeat a value. Give each lag once.")
    return tuple(lags)


def _order(value: Sequence[int | Iterable[int]]) -> Order:
    if not isinstance(value, tuple | list | np.ndarray) or len(value) != 2:
        raise InputError(f"An order must be a pair, such as (1, 1) or ([1, 52], 0), not {value!r}.")
    return _lags(value[0]), _lags(value[1])


def _show_order(order: Order) -> str:
    return repr(tuple(list(lags) if isinstance(lags, tuple) else lags for lags in order))


def lag_list(lags: Lags) -> tuple[int, ...]:
    """Return the lags that an order stands for."""
    return lags if isinstance(lags, tuple) else tuple(range(1, lags + 1))


def _lag_labels(symbols: tuple[str, str], order: Order) -> list[str]:
    return [f"{x}_{k}" for x, lags in zip(symbols, order, strict=True) for k in lag_list(lags)]


def _lagged(symbol: str, value: str, lags: Lags) -> str:
    terms = ((k, value.replace("@", f"{{t-{k}}}")) for k in lag_list(lags))
    return "".join(rf" + \{symbol}_{{{k}}} {past}" for k, past in terms)


_ORDER = {"show": _show_order, "always": True}


class RecursiveSpec(Spec):
    """What `ModelSpec` and `RRINSpec` share: a mean that follows past counts and means."""

    __slots__ = ()

    if TYPE_CHECKING:
        # fmt: off
        @property
        def order(self) -> Order: ...
        @property
        def initial(self) -> str: ...
        # fmt: on

    @property
    def _mean_labels(self) -> tuple[str, ...]:
        effects = (label for term in self.terms for label in term.labels)
        return ("c", *_lag_labels(("phi", "psi"), self.order), *effects)

    @property
    def max_lag(self) -> int:
        """The longest lag: the paper's p."""
        return max((0, *lag_list(self.order[0]), *lag_list(self.order[1])))

    def _check(self) -> None:
        one_of("initial", self.initial, ("level", "zero"))
        if not self.order[0] and (self.order[1] or not (self.terms or self.signed)):
            raise InputError(
                f"The order {_show_order(self.order)} has no lag of the counts. Use p1 >= 1; "
                "(0, 0) is allowed with terms, as a plain regression."
            )
        super()._check()

    def _predictor(self, count: str, mean: str) -> str:
        """Return the linear predictor in LaTeX. In the past values, @ stands for the time."""
        lags = _lagged("phi", count, self.order[0]) + _lagged("psi", mean, self.order[1])
        return "c" + lags + r" + \beta^\top z_t" * bool(self.terms)


@attrs.frozen(repr=False)
class ModelSpec(RecursiveSpec):
    """An RRC-GARCH model: a recursion for the mean, and a variance that follows from the mean.

    Parameters
    ----------
    order
        `(p1, p2)`: the number of past counts and of past means. Either may be a list of lags.
    link
        `Laplace()`, `Softplus()`, `ReLU()`, `Log()`, `CdfLink(dist)` or your own `Link`.
    mvs
        The mean-variance structure: `Basic()`, `Extended()`, `Power()`, `Mixture()`, `Poisson()`,
        `NegativeBinomial()` or your own `VarianceStructure`.
    terms
        Any of `Seasonal`, `Trend`, `Covariate`, `Intervention` and `Neighbours`.
    fixed
        Parameters held at a value, as `{"tau": 1.0}`.
    initial
        Values before the sample: `"level"` is the mean of the first ten counts, and `"zero"` is
        the paper's choice.

    Examples
    --------
    >>> import rrc_models as rrc
    >>> spec = rrc.ModelSpec(order=([1, 52], 1), mvs=rrc.Power())
    >>> spec.labels
    ('c', 'phi_1', 'phi_52', 'psi_1', 'tau', 'sigma2')
    """

    order: Order = attrs.field(default=(1, 1), converter=_order, metadata=_ORDER)
    link: Link = attrs.field(default=Laplace(), metadata={"always": True})
    mvs: VarianceStructure = attrs.field(default=Basic(), metadata={"always": True})
    terms: tuple[Term, ...] = attrs.field(default=(), converter=as_terms)
    fixed: Mapping[str, float] = attrs.field(default=NONE_FIXED, converter=FrozenValues)
    initial: Literal["level", "zero"] = "level"

    def __attrs_post_init__(self) -> None:
        if isinstance(self.link, type) or not callable(self.link):
            raise InputError(f"link must be a link object, such as Laplace(), not {self.link!r}.")
        check_structure(self.mvs)
        self._check()
        self.to_json()  # Makes the user's own parts known, so that results which name them open.

    @property
    def _variance_labels(self) -> tuple[str, ...]:
        return structure_labels(self.mvs)

    def _equations(self) -> list[str]:
        variance = variance_equation(self.mvs)
        if isinstance(self.link, Log):
            return [r"\log \mu_t &= " + self._predictor(r"\log(X_@ + 1)", r"\log \mu_@"), variance]
        link = getattr(self.link, "_formula", None) or as_text(repr(self.link))
        link += rf", \quad \sigma = {getattr(self.link, 'sigma', 1):g}" * (r"\sigma" in link)
        mean = r"\mu_t &= M(" + self._predictor("X_@", r"\mu_@") + ")"
        return [mean, variance, f"M(u) &= {link}"]


@attrs.frozen(repr=False)
class RRINSpec(RecursiveSpec):
    """An RRIN-GARCH model, for integers that may be negative (section 2.1 of the paper).

    The mean is linear in past values and means. The variance is `R(mu) + h`, where h follows a
    GARCH recursion with parameters `omega`, `alpha_<lag>` on past squared residuals and
    `beta_<lag>` on past h.

    Parameters
    ----------
    order
        `(p1, p2)`: the number of past values and of past means. Either may be a list of lags.
    variance_order
        `(q1, q2)`: the number of past squared residuals and of past h.
    terms, fixed, initial
        As in `ModelSpec`.
    """

    order: Order = attrs.field(default=(1, 0), converter=_order, metadata=_ORDER)
    variance_order: Order = attrs.field(default=(1, 1), converter=_order, metadata=_ORDER)
    terms: tuple[Term, ...] = attrs.field(default=(), converter=as_terms)
    fixed: Mapping[str, float] = attrs.field(default=NONE_FIXED, converter=FrozenValues)
    initial: Literal["level", "zero"] = "level"
    signed: ClassVar[bool] = True

    def __attrs_post_init__(self) -> None:
        if any(isinstance(term, Neighbours) for term in self.terms):
            raise InputError("The term Neighbours is for counts, in a ModelSpec.")
        if self.variance_order[1] and not self.variance_order[0]:
            raise InputError(
                f"The variance order {_show_order(self.variance_order)} has past variances but no "
                "past residuals to move them. Use q1 >= 1, or (0, 0) for a constant h."
            )
        self._check()

    @property
    def max_lag(self) -> int:
        """The longest lag of the mean and of the variance."""
        return max(x for lags in self.order + self.variance_order for x in (0, *lag_list(lags)))

    @property
    def _variance_labels(self) -> tuple[str, ...]:
        return ("omega", *_lag_labels(("alpha", "beta"), self.variance_order))

    def _equations(self) -> list[str]:
        garch = _lagged("alpha", r"(X_@ - \mu_@)^2", self.variance_order[0])
        garch += _lagged("beta", "h_@", self.variance_order[1])
        mean = r"\mu_t &= " + self._predictor("X_@", r"\mu_@")
        return [mean, VARIANCE_IS + r"R(\mu_t) + h_t", rf"h_t &= \omega{garch}"]
