"""The specs: frozen, validated declarations of a model."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

import attrs
import numpy as np

from rrc_models.spec.links import Identity, Laplace, Link
from rrc_models.spec.structures import Basic, VarianceStructure
from rrc_models.spec.terms import Term
from rrc_models.spec.values import FrozenValues, Part
from rrc_models.spec.variance_kernels import structure_labels
from rrc_models.support import InputError, limits, one_of, real, whole_number

if TYPE_CHECKING:
    from rrc_models.estimation.estimator import Estimator

Lags = int | tuple[int, ...]
Method = Literal["owls", "ols", "poisson", "ml"]
Covariance = Literal["sandwich", "model"]
SpaceName = Literal["stable", "absolute", "nonnegative"]


def _lags(value: int | Iterable[int]) -> Lags:
    if isinstance(value, str) or not isinstance(value, Iterable):
        return whole_number("An order", value, 0, limits.MAX_PARAMETERS)
    lags = sorted(whole_number("A lag", lag, 1, limits.MAX_LAG) for lag in value)
    if len(set(lags)) < len(lags):
        raise InputError(f"The lags {lags} repeat a value. Give each lag once.")
    return tuple(lags)


def _order(value: Sequence[int | Iterable[int]]) -> tuple[Lags, Lags]:
    if not isinstance(value, tuple | list | np.ndarray) or len(value) != 2:
        raise InputError(f"An order must be a pair, such as (1, 1) or ([1, 52], 0), not {value!r}.")
    return _lags(value[0]), _lags(value[1])


def _show_order(order: tuple[Lags, Lags]) -> str:
    return repr(tuple(list(lags) if isinstance(lags, tuple) else lags for lags in order))


def lag_list(lags: Lags) -> tuple[int, ...]:
    """Return the lags that an order stands for."""
    return lags if isinstance(lags, tuple) else tuple(range(1, lags + 1))


def _terms(value: Iterable[Term] | Term) -> tuple[Term, ...]:
    terms = tuple(value) if isinstance(value, Iterable) and not isinstance(value, str) else (value,)
    for term in terms:
        if not isinstance(term, Term):
            raise InputError(
                "terms takes Seasonal(period), Trend(), Covariate(name) and "
                f"Intervention(at, decay), not {term!r}."
            )
    return terms


_ORDER = {"show": _show_order, "always": True}
_NONE_FIXED: Mapping[str, float] = FrozenValues({})


class Spec(Part):
    """What `ModelSpec` and `RRINSpec` share."""

    __slots__ = ()
    signed: ClassVar[bool]

    if TYPE_CHECKING:
        # fmt: off
        @property
        def order(self) -> tuple[Lags, Lags]: ...
        @property
        def link(self) -> Link: ...
        @property
        def terms(self) -> tuple[Term, ...]: ...
        @property
        def fixed(self) -> Mapping[str, float]: ...
        @property
        def initial(self) -> str: ...
        # fmt: on

    @property
    def _mean_labels(self) -> tuple[str, ...]:
        return (
            "c",
            *(f"phi_{lag}" for lag in lag_list(self.order[0])),
            *(f"psi_{lag}" for lag in lag_list(self.order[1])),
            *(label for term in self.terms for label in term.labels),
        )

    @property
    def _variance_labels(self) -> tuple[str, ...]:
        raise NotImplementedError

    @property
    def labels(self) -> tuple[str, ...]:
        """The parameters' labels, in the order of a fit's `parameter` coordinate."""
        return self._mean_labels + self._variance_labels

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
        labels = self.labels
        whole_number("The number of parameters", len(labels), 1, limits.MAX_PARAMETERS)
        reserved = (*labels, *({"tau", "sigma2"} - set(self._variance_labels)))
        for label in labels:
            if reserved.count(label) > 1:
                raise InputError(f"Two parameters are labelled {label!r}. Drop or rename a term.")
        for label, value in self.fixed.items():
            if label not in labels:
                raise InputError(
                    f"fixed names {label!r}, but the parameters are {', '.join(labels)}."
                )
            check_parameter(self, label, value)

    def compile(
        self,
        method: Method = "owls",
        *,
        covariance: Covariance = "sandwich",
        space: SpaceName = "stable",
        skip: int | None = None,
    ) -> Estimator:
        """Return an estimator of this model; its `fit` takes the counts.

        Parameters
        ----------
        method
            `"owls"` is the paper's two-step weighted least squares, `"ols"` its first step,
            `"poisson"` the Poisson quasi-likelihood, and `"ml"` maximum likelihood under the
            matched law.
        covariance
            `"sandwich"` holds even if the variance structure is wrong; `"model"` trusts it.
        space
            `"stable"`: an invertible psi(z), and either a stable ARMA or the condition of
            Proposition 3.1. `"absolute"`: the paper's Theta_0. `"nonnegative"`: its Theta_1.
        skip
            The number of leading terms left out of the sums; by default the longest lag plus one.
        """
        from rrc_models.estimation.estimator import Estimator  # It imports this module.

        return Estimator(self, method, covariance, space, skip)

    def replace(self, **changes: Any) -> Self:
        """Return a copy with some fields changed, as in `spec.replace(mvs=Power())`."""
        evolve: Any = attrs.evolve
        changed: Self = evolve(self, **changes)
        return changed

    def to_json(self) -> str:
        """Return the spec as JSON, which `from_json` reads."""
        from rrc_models.spec import serial  # It imports this module.

        return serial.dumps(self)

    @classmethod
    def from_json(cls, text: str) -> Self:
        """Read the JSON of `to_json`, or a result's `spec` coordinate. No code in it is run."""
        from rrc_models.spec import serial

        spec = serial.loads(text)[0]
        if not isinstance(spec, cls):
            raise InputError(f"This JSON holds a {type(spec).__name__}, not a {cls.__name__}.")
        return spec

    def _repr_latex_(self) -> str:
        from rrc_models.spec.equations import equations

        return equations(self)


def mean_labels(spec: Spec) -> tuple[str, ...]:
    """Return the labels of the mean's parameters."""
    return spec._mean_labels


def variance_labels(spec: Spec) -> tuple[str, ...]:
    """Return the labels of the variance's parameters, which follow the mean's."""
    return spec._variance_labels


def structure_of(spec: Spec) -> VarianceStructure:
    """Return the structure by which a spec's variance follows from its mean."""
    mvs: VarianceStructure | None = getattr(spec, "mvs", None)
    if mvs is None:
        raise InputError(
            "An RRIN-GARCH variance does not follow from the mean, as the paper's variance "
            "structures do. See it with plot_fit."
        )
    return mvs


def check_parameter(spec: Spec, label: str, value: object) -> float:
    """Return a parameter's value, unless the model cannot have it."""
    if label not in spec._variance_labels:
        return real(label, value)
    if label == "tau" and not 0 < real(label, value) <= 1:
        raise InputError(f"tau must be above 0 and at most 1, not {value!r}.")
    return real(label, value, 0)


@attrs.frozen(repr=False)
class ModelSpec(Spec):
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
        Any of `Seasonal`, `Trend`, `Covariate` and `Intervention`.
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

    order: tuple[Lags, Lags] = attrs.field(default=(1, 1), converter=_order, metadata=_ORDER)
    link: Link = attrs.field(default=Laplace(), metadata={"always": True})
    mvs: VarianceStructure = attrs.field(default=Basic(), metadata={"always": True})
    terms: tuple[Term, ...] = attrs.field(default=(), converter=_terms)
    fixed: Mapping[str, float] = attrs.field(default=_NONE_FIXED, converter=FrozenValues)
    initial: Literal["level", "zero"] = "level"
    signed: ClassVar[bool] = False

    def __attrs_post_init__(self) -> None:
        if isinstance(self.link, type) or not callable(self.link):
            raise InputError(f"link must be a link object, such as Laplace(), not {self.link!r}.")
        if isinstance(self.mvs, type) or not callable(getattr(self.mvs, "dispersion", None)):
            raise InputError(
                "mvs must be a variance structure, such as Basic() or an object with a method "
                f"dispersion(mu, tau), not {self.mvs!r}."
            )
        self._check()
        self.to_json()  # Makes the user's own parts known, so that results which name them open.

    @property
    def _variance_labels(self) -> tuple[str, ...]:
        return structure_labels(self.mvs)


@attrs.frozen(repr=False)
class RRINSpec(Spec):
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

    order: tuple[Lags, Lags] = attrs.field(default=(1, 0), converter=_order, metadata=_ORDER)
    variance_order: tuple[Lags, Lags] = attrs.field(
        default=(1, 1), converter=_order, metadata=_ORDER
    )
    terms: tuple[Term, ...] = attrs.field(default=(), converter=_terms)
    fixed: Mapping[str, float] = attrs.field(default=_NONE_FIXED, converter=FrozenValues)
    initial: Literal["level", "zero"] = "level"
    signed: ClassVar[bool] = True

    def __attrs_post_init__(self) -> None:
        if self.variance_order[1] and not self.variance_order[0]:
            raise InputError(
                f"The variance order {_show_order(self.variance_order)} has past variances but no "
                "past residuals to move them. Use q1 >= 1, or (0, 0) for a constant h."
            )
        self._check()

    @property
    def link(self) -> Link:
        """The identity: the mean may have either sign."""
        return Identity()

    @property
    def max_lag(self) -> int:
        """The longest lag of the mean and of the variance."""
        return max(x for lags in self.order + self.variance_order for x in (0, *lag_list(lags)))

    @property
    def _variance_labels(self) -> tuple[str, ...]:
        return (
            "omega",
            *(f"alpha_{lag}" for lag in lag_list(self.variance_order[0])),
            *(f"beta_{lag}" for lag in lag_list(self.variance_order[1])),
        )
