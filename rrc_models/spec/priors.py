"""Priors as data: the name and the numbers of a SciPy law, for each parameter's label."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from rrc_models.spec.cdf_link import describe_distribution, show_distribution
from rrc_models.support import InputError


def _checked(label: str, law: Any) -> Any:
    from scipy import stats

    if isinstance(getattr(law, "dist", law), stats.rv_discrete):
        raise InputError(
            f"The prior of {label!r} is discrete. A parameter needs a continuous law; to hold it "
            "at one value, use fixed=."
        )
    family = getattr(law, "dist", None)
    known = vars(stats).get(getattr(family, "name", ""))
    if not isinstance(family, stats.rv_continuous) or type(known) is not type(family):
        raise InputError(
            f"The prior of {label!r} must be one of SciPy's continuous laws with its numbers, "
            f"such as scipy.stats.norm(0, 1), not {law!r}."
        )
    try:
        law = known(*map(float, law.args), **{k: float(x) for k, x in law.kwds.items()})
    except (TypeError, ValueError):
        raise InputError(f"The prior of {label!r} must have single numbers as arguments.") from None
    if not math.isfinite(law.median()):
        raise InputError(f"The prior of {label!r}, {show_distribution(law)}, has invalid numbers.")
    return law


class Priors(Mapping[str, Any]):
    """A hashable mapping of parameter labels to frozen SciPy laws."""

    def __init__(self, laws: Mapping[str, Any] | None = None) -> None:
        if not isinstance(laws, Mapping | None):
            raise InputError(
                f"priors must be a mapping such as {{'phi_1': stats.beta(2, 3)}}, not {laws!r}."
            )
        self._laws = {label: _checked(label, law) for label, law in (laws or {}).items()}

    def __getitem__(self, label: str) -> Any:
        return self._laws[label]

    def __iter__(self) -> Iterator[str]:
        return iter(self._laws)

    def __len__(self) -> int:
        return len(self._laws)

    def _described(self) -> frozenset[Any]:
        return frozenset((label, describe_distribution(law)) for label, law in self.items())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Priors) and self._described() == other._described()

    def __hash__(self) -> int:
        return hash(self._described())

    def __repr__(self) -> str:
        return "{" + ", ".join(f"{k!r}: {show_distribution(x)}" for k, x in self.items()) + "}"
