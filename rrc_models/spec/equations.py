"""A spec's equations in LaTeX, for notebooks."""

import re

from rrc_models.spec.base import Spec
from rrc_models.spec.links import Log
from rrc_models.spec.model import Lags, ModelSpec, RRINSpec, lag_list
from rrc_models.spec.structural import StructuralSpec
from rrc_models.spec.structures import CompiledStructure, VarianceStructure

_VARIANCE = r"\operatorname{var}(X_t \mid \text{past}) &= "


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


def _variance(mvs: VarianceStructure) -> str:
    own = r"R(\mu_t) + \sigma_\zeta^2 D_\tau(\mu_t)"
    return _VARIANCE + (mvs._formula() if isinstance(mvs, CompiledStructure) else own)


def _structural(spec: StructuralSpec) -> list[str]:
    parts = [r"\ell_t", "w_t", *(f"s_t^{{({period:g})}}" for period in spec.seasons)]
    parts += (
        ["c_t"] * spec.cycle
        + ["h_t"] * bool(spec.holidays)
        + [r"\beta^\top z_t"] * bool(spec.terms)
    )
    slope = r" + b_t, \quad b_t = \phi \, b_{t-1} + \xi_t" if spec.trend else ""
    return [
        r"\log \mu_t &= " + " + ".join(parts),
        r"\ell_t &= \ell_{t-1} + \eta_t" + slope,
        r"w_t &= \rho \, w_{t-1} + \omega_t",
        _variance(spec.mvs),
    ]


def _recursive(spec: ModelSpec | RRINSpec) -> list[str]:
    log = isinstance(spec.link, Log)
    predictor = "c" + _lagged("phi", r"\log(X_@ + 1)" if log else "X_@", spec.order[0])
    predictor += _lagged("psi", r"\log \mu_@" if log else r"\mu_@", spec.order[1])
    if spec.terms:
        predictor += r" + \beta^\top z_t"
    if isinstance(spec, RRINSpec):
        garch = _lagged("alpha", r"(X_@ - \mu_@)^2", spec.variance_order[0])
        garch += _lagged("beta", "h_@", spec.variance_order[1])
        lines = [rf"\mu_t &= {predictor}", _VARIANCE + r"R(\mu_t) + h_t", rf"h_t &= \omega{garch}"]
    else:
        lines = [
            rf"\log \mu_t &= {predictor}" if log else rf"\mu_t &= M({predictor})",
            _variance(spec.mvs),
        ]
        if not log:
            formula = getattr(spec.link, "_formula", None) or _text(repr(spec.link))
            sigma = rf", \quad \sigma = {getattr(spec.link, 'sigma', 1):g}"
            lines.append(f"M(u) &= {formula}" + (sigma if r"\sigma" in formula else ""))
    return lines


def equations(spec: Spec) -> str:
    """Return the mean, the variance and the link as one display formula."""
    assert isinstance(spec, ModelSpec | RRINSpec | StructuralSpec)
    lines = _structural(spec) if isinstance(spec, StructuralSpec) else _recursive(spec)
    if spec.terms:
        lines.append("z_t &: " + _text(", ".join(x for term in spec.terms for x in term.labels)))
    if spec.fixed:
        held = ", ".join(f"{label} = {value:g}" for label, value in spec.fixed.items())
        lines.append(r"\text{fixed} &: " + _text(held))
    return r"$$\begin{aligned}" + r" \\ ".join(lines) + r"\end{aligned}$$"
