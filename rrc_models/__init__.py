"""Time series of counts: declare a model, fit it, compare variants and forecast.

The names in `__all__` are the public interface, with those of the modules `pymc`, `sktime` and
`statsforecast` in `adapters`. Everything else in the subpackages is private.
"""

import importlib
import sys
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rrc_models import datasets, testing
    from rrc_models.adapters.arviz import to_arviz
    from rrc_models.adapters.hubverse import to_hubverse
    from rrc_models.analysis.check import check
    from rrc_models.analysis.components import components
    from rrc_models.analysis.diagnostics import diagnose
    from rrc_models.analysis.monte_carlo import monte_carlo
    from rrc_models.analysis.summaries import summary
    from rrc_models.analysis.wald_test import wald_test
    from rrc_models.counts.conversion import as_counts
    from rrc_models.counts.events import count_events
    from rrc_models.ensembles.auto import auto
    from rrc_models.ensembles.combining import combine
    from rrc_models.estimation.compare import best, compare
    from rrc_models.estimation.estimator import Estimator
    from rrc_models.evaluation.accuracy import diebold_mariano
    from rrc_models.evaluation.backtest import backtest
    from rrc_models.evaluation.scores import alarms, exceedance, score
    from rrc_models.files.reading import read_counts, read_covariates
    from rrc_models.forecasting.forecast import forecast
    from rrc_models.forecasting.prediction import predict
    from rrc_models.forecasting.simulation import simulate
    from rrc_models.kinds.boosted.spec import BoostedSpec
    from rrc_models.kinds.recursion.analysis.innovation_law import fit_innovation
    from rrc_models.kinds.recursion.analysis.intervention_scan import scan_intervention
    from rrc_models.kinds.recursion.analysis.order_selection import select_order
    from rrc_models.kinds.recursion.analysis.theory import is_ergodic, theoretical_moments
    from rrc_models.kinds.recursion.spec import ModelSpec, RRINSpec
    from rrc_models.kinds.structural.spec import StructuralSpec
    from rrc_models.laws.matched_law import MatchedLaw
    from rrc_models.laws.rounding import round_first_order, round_second_order
    from rrc_models.monitoring.monitor import monitor
    from rrc_models.nowcasting.nowcast import nowcast
    from rrc_models.planning.orders import orders
    from rrc_models.planning.totals import totals
    from rrc_models.plots.alarms import plot_alarms
    from rrc_models.plots.components import plot_components
    from rrc_models.plots.curves import plot_dispersion, plot_link
    from rrc_models.plots.models import plot_backtest, plot_compare
    from rrc_models.plots.residuals import plot_diagnostics
    from rrc_models.plots.series import plot_fit, plot_forecast, plot_series
    from rrc_models.plots.variance import plot_mvs
    from rrc_models.results.long_tables import to_long
    from rrc_models.results.storage import load, save
    from rrc_models.spec.cdf_link import CdfLink
    from rrc_models.spec.links import Laplace, Link, Log, ReLU, Softplus
    from rrc_models.spec.structures import (
        Basic,
        Extended,
        Mixture,
        NegativeBinomial,
        Poisson,
        Power,
        VarianceStructure,
    )
    from rrc_models.spec.terms import Covariate, Intervention, Neighbours, Seasonal, Trend
    from rrc_models.support import FitWarning, InputError
    from rrc_models.updating.update import update

__version__ = "0.1.0"

__all__ = [
    "Basic",
    "BoostedSpec",
    "CdfLink",
    "Covariate",
    "Estimator",
    "Extended",
    "FitWarning",
    "InputError",
    "Intervention",
    "Laplace",
    "Link",
    "Log",
    "MatchedLaw",
    "Mixture",
    "ModelSpec",
    "NegativeBinomial",
    "Neighbours",
    "Poisson",
    "Power",
    "RRINSpec",
    "ReLU",
    "Seasonal",
    "Softplus",
    "StructuralSpec",
    "Trend",
    "VarianceStructure",
    "alarms",
    "as_counts",
    "auto",
    "backtest",
    "best",
    "check",
    "combine",
    "compare",
    "components",
    "count_events",
    "datasets",
    "diagnose",
    "diebold_mariano",
    "exceedance",
    "fit_innovation",
    "forecast",
    "is_ergodic",
    "load",
    "monitor",
    "monte_carlo",
    "nowcast",
    "orders",
    "plot_alarms",
    "plot_backtest",
    "plot_compare",
    "plot_components",
    "plot_diagnostics",
    "plot_dispersion",
    "plot_fit",
    "plot_forecast",
    "plot_link",
    "plot_mvs",
    "plot_series",
    "predict",
    "read_counts",
    "read_covariates",
    "round_first_order",
    "round_second_order",
    "save",
    "scan_intervention",
    "score",
    "select_order",
    "simulate",
    "summary",
    "testing",
    "theoretical_moments",
    "to_arviz",
    "to_hubverse",
    "to_long",
    "totals",
    "update",
    "wald_test",
]

# Each name loads on first use, from the module that type checkers are told of above.
_NAMES_IN = {
    "adapters.arviz": "to_arviz",
    "adapters.hubverse": "to_hubverse",
    "analysis.check": "check",
    "analysis.components": "components",
    "analysis.diagnostics": "diagnose",
    "analysis.monte_carlo": "monte_carlo",
    "analysis.summaries": "summary",
    "analysis.wald_test": "wald_test",
    "counts.conversion": "as_counts",
    "counts.events": "count_events",
    "ensembles.auto": "auto",
    "ensembles.combining": "combine",
    "estimation.compare": "best compare",
    "estimation.estimator": "Estimator",
    "evaluation.accuracy": "diebold_mariano",
    "evaluation.backtest": "backtest",
    "evaluation.scores": "alarms exceedance score",
    "files.reading": "read_counts read_covariates",
    "forecasting.forecast": "forecast",
    "forecasting.prediction": "predict",
    "forecasting.simulation": "simulate",
    "kinds.boosted.spec": "BoostedSpec",
    "kinds.recursion.analysis.innovation_law": "fit_innovation",
    "kinds.recursion.analysis.intervention_scan": "scan_intervention",
    "kinds.recursion.analysis.order_selection": "select_order",
    "kinds.recursion.analysis.theory": "is_ergodic theoretical_moments",
    "kinds.recursion.spec": "ModelSpec RRINSpec",
    "kinds.structural.spec": "StructuralSpec",
    "laws.matched_law": "MatchedLaw",
    "laws.rounding": "round_first_order round_second_order",
    "monitoring.monitor": "monitor",
    "nowcasting.nowcast": "nowcast",
    "planning.orders": "orders",
    "planning.totals": "totals",
    "plots.alarms": "plot_alarms",
    "plots.components": "plot_components",
    "plots.curves": "plot_dispersion plot_link",
    "plots.models": "plot_backtest plot_compare",
    "plots.residuals": "plot_diagnostics",
    "plots.series": "plot_fit plot_forecast plot_series",
    "plots.variance": "plot_mvs",
    "results.long_tables": "to_long",
    "results.storage": "load save",
    "spec.cdf_link": "CdfLink",
    "spec.links": "Laplace Link Log ReLU Softplus",
    "spec.structures": "Basic Extended Mixture NegativeBinomial Poisson Power VarianceStructure",
    "spec.terms": "Covariate Intervention Neighbours Seasonal Trend",
    "support": "FitWarning InputError",
    "updating.update": "update",
}
_HOMES = {name: module for module, names in _NAMES_IN.items() for name in names.split()}
_NEED_NO_MODEL = ("support", "counts", "files", "datasets")

# Pickles name the module that held a public name when they were written.
_FORMER_MODULES = """_errors _saving analysis.accuracy analysis.advice analysis.effects
analysis.tables analysis.theory counts.door data.counts data.events data.files data.storage
data.tables estimation.comparison forecasting.auto forecasting.backtest forecasting.innovation
forecasting.matched_law forecasting.members forecasting.rounding forecasting.scores
forecasting.totals plots.arviz_bridge simulation.process spec.model spec.structural"""
sys.modules.update({f"{__name__}.{x}": sys.modules[__name__] for x in _FORMER_MODULES.split()})


def _load(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    home = _HOMES.get(name, name)
    if not home.startswith(_NEED_NO_MODEL):
        # Threads that entered this package through different modules of it could deadlock.
        importlib.import_module(f"{__name__}.kinds")
    module = importlib.import_module(f"{__name__}.{home}")
    return globals().setdefault(name, getattr(module, name) if name in _HOMES else module)


if not TYPE_CHECKING:  # They would take any misspelt name for a public one.
    __getattr__ = _load


def __dir__() -> list[str]:
    return list(__all__)
