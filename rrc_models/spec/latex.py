"""A spec's equations in LaTeX, for notebooks."""

import re
from collections.abc import Mapping

from rrc_models.spec.structures import CompiledStructure, VarianceStructure
from rrc_models.spec.terms import Term

VARIANCE_IS = r"\operatorname{var}(X_t \mid \text{past}) &= "


def as_text(words: str) -> str:
    """Show a user's text as typed, whatever it holds."""
    pieces = re.split(r"([\\{}$%#&_^~<>])", words)
    special = {"\\": r"\backslash ", "^": r"\hat{}", "~": r"\sim ", "<": r"\lt ", ">": r"\gt "}
    return "".join(
        special.get(piece, "\\" + piece) if i % 2 else rf"\text{{{piece}}}"
        for i, piece in enumerate(pieces)
        if piece
    )


def variance_equation(mvs: VarianceStructure) -> str:
    own = r"R(\mu_t) + \sigma_\zeta^2 D_\tau(\mu_t)"
    return VARIANCE_IS + (mvs._formula() if isinstance(mvs, CompiledStructure) else own)


def display_formula(lines: list[str], terms: tuple[Term, ...], fixed: Mapping[str, float]) -> str:
    """Return a spec's equations, its terms and its fixed values as one formula."""
    if terms:
        lines.append("z_t &: " + as_text(", ".join(x for term in terms for x in term.labels)))
    if fixed:
        held = ", ".join(f"{label} = {value:g}" for label, value in fixed.items())
        lines.append(r"\text{fixed} &: " + as_text(held))
    return r"$$\begin{aligned}" + r" \\ ".join(lines) + r"\end{aligned}$$"
