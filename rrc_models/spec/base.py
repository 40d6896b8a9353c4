"""What every spec is: a frozen, validated declaration of a model."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

import attrs

from rrc_models.spec.latex import display_formula
from rrc_models.spec.links import Identity, Link
from rrc_models.spec.structures import VarianceStructure
from rrc_models.spec.terms import Term
from rrc_models.spec.values import FrozenValues, Part
from rrc_models.support import InputError, limits, real, whole_number
from rrc_models.support.seeds import Seed

if TYPE_CHECKING:
    from rrc_models.estimation.estimator import Estimator

Method = Literal["owls", "ols", "poisson", "ml", "bayes"] | str  # Each kind names its own.
Covariance = Literal["sandwich", "model"]
SpaceName = Literal["stable", "absolute", "nonnegative"]
NONE_FIXED: Mapping[str, float] = FrozenValues({})


def as_terms(value: Iterable[Term] | Term) -> tuple[Term, ...]:
    terms = tuple(value) if isinstance(value, Iterable) and not isinstance(value, str) else (value,)
    for term in terms:
        if not isinstance(term, Term):
            raise InputError(
                "terms takes Seasonal(period), Trend(), Covariate(name), Neighbours() and "
                f"Intervention(at, decay), not {term!r}."
            )
    return terms


class Spec(Part):
    """A declared model of any kind."""

    __slots__ = ()
    signed: ClassVar[bool] = False  # whether its values may be negative

    @property
    def link(self) -> Link:
        return Identity()

    @property
    def terms(self) -> tuple[Term, ...]:
        return ()

    @property
    def fixed(self) -> Mapping[str, float]:
        return NONE_FIXED

    @property
    def _mean_labels(self) -> tuple[str, ...]:
        raise NotImplementedError

    @property
    def _variance_labels(self) -> tuple[str, ...]:
        return ()

    @property
    def labels(self) -> tuple[str, ...]:
        """The parameters' labels, in the order of a fit's `parameter` coordinate."""
        return self._mean_labels + self._variance_labels

    def _check(self) -> None:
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
        shared: Iterable[str] | str = (),
        priors: Mapping[str, Any] | None = None,
        draws: int = 1000,
        chains: int = 4,
        seed: Seed = 0,
        tune: int = 500,
        target_accept: float = 0.9,
    ) -> Estimator:
        """Return an estimator of this model; its `fit` takes the counts.

        Parameters
        ----------
        method
            `"owls"` is the paper's two-step weighted least squares, `"ols"` its first step,
            `"poisson"` the Poisson quasi-likelihood, `"ml"` maximum likelihood under the
            matched law, and `"bayes"` the posterior under that likelihood (the extra `bayes`).
        covariance
            `"sandwich"` holds even if the variance structure is wrong; `"model"` trusts it.
        space
            `"stable"`: an invertible psi(z), and either a stable ARMA or the condition of
            Proposition 3.1. `"absolute"`: the paper's Theta_0. `"nonnegative"`: its Theta_1.
        skip
            The number of leading terms left out of the sums; by default the longest lag plus one.
        shared
            The labels of parameters that all series of a panel have in common, in a `ModelSpec`.
        priors
            For `"bayes"`, as are the options below: frozen SciPy laws by parameter label. They are
            cut to the `space`. Other parameters get weak defaults.
        draws, chains, tune
            The number of draws in each chain, of chains, and of warm-up draws before each.
        seed
            Each series has its own stream, which follows from this and its label.
        target_accept
            A value nearer 1 makes smaller steps, which diverge less.
        """
        from rrc_models.estimation.estimator import Estimator  # It imports this module.

        sampling = priors, draws, chains, seed, tune, target_accept
        return Estimator(self, method, covariance, space, skip, shared, *sampling)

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

    def _equations(self) -> list[str]:
        return []

    def _repr_latex_(self) -> str | None:
        lines = self._equations()
        return display_formula(lines, self.terms, self.fixed) if lines else None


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


def check_structure(mvs: object) -> None:
    """Refuse what is no variance structure."""
    if isinstance(mvs, type) or not callable(getattr(mvs, "dispersion", None)):
        raise InputError(
            "mvs must be a variance structure, such as Basic() or an object with a method "
            f"dispersion(mu, tau), not {mvs!r}."
        )
