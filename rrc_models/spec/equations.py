"""A spec's equations in LaTeX, for notebooks."""

import re

from rrc_models.spec.links import Log
from rrc_models.spec.model import Lags, ModelSpec, RRINSpec, Spec, lag_list
from rrc_models.spec.structures import CompiledStructure


def _text(words: str) -> str:
    """Show a user's text as typed, whatever it holds."""
    pieces = re.split(r"([\\{}$%#&_^~<>])", words)
    special = {"\\": r"\backslash ", "^": r"\hat{}", "~": r"\sim ", "<": r"\lt ", ">": r"\gt "}
    return "".join(
        special.get(piece, "\\" + piece) if i % 2 else rf"\text{{{piece}}}"
        for i, piece in enumerate(pieces)
        if piece
    )


def _lagged(symbol: str, value: str, lags: Lags) -> str:
    return "".join(
        rf" + \{symbol}_{{{k}}} {value.replace('@', f'{{t-{k}}}')}" for k in lag_list(lags)
    )


def equations(spec: Spec) -> str:
    """Return the mean, the variance and the link as one display formula."""
    log = isinstance(spec.link, Log)
    predictor = "c" + _lagged("phi", r"\log(X_@ + 1)" if log else "X_@", spec.order[0])
    predictor += _lagged("psi", r"\log \mu_@" if log else r"\mu_@", spec.order[1])
    if spec.terms:
        predictor += r" + \beta^\top z_t"
    variance = r"\operatorname{var}(X_t \mid \text{past}) &= "
    if isinstance(spec, RRINSpec):
        garch = _lagged("alpha", r"(X_@ - \mu_@)^2", spec.variance_order[0])
        garch += _lagged("beta", "h_@", spec.variance_order[1])
        lines = [rf"\mu_t &= {predictor}", variance + r"R(\mu_t) + h_t", rf"h_t &= \omega{garch}"]
    else:
        assert isinstance(spec, ModelSpec)
        own = r"R(\mu_t) + \sigma_\zeta^2 D_\tau(\mu_t)"
        lines = [
            rf"\log \mu_t &= {predictor}" if log else rf"\mu_t &= M({predictor})",
            variance + (spec.mvs._formula() if isinstance(spec.mvs, CompiledStructure) else own),
        ]
        if not log:
            formula = getattr(spec.link, "_formula", None) or _text(repr(spec.link))
            sigma = rf", \quad \sigma = {getattr(spec.link, 'sigma', 1):g}"
            lines.append(f"M(u) &= {formula}" + (sigma if r"\sigma" in formula else ""))
    if spec.terms:
        lines.append("z_t &: " + _text(", ".join(x for term in spec.terms for x in term.labels)))
    if spec.fixed:
        held = ", ".join(f"{label} = {value:g}" for label, value in spec.fixed.items())
        lines.append(r"\text{fixed} &: " + _text(held))
    return r"$$\begin{aligned}" + r" \\ ".join(lines) + r"\end{aligned}$$"
