"""Time series of counts: declare a model, fit it, compare variants and forecast.

The names in `__all__` are the public interface. Everything in the subpackages is private.
"""

import importlib
from importlib import metadata
from typing import TYPE_CHECKING, Any

from rrc_models import datasets, testing
from rrc_models._errors import FitWarning, InputError
from rrc_models._saving import load
from rrc_models.analysis.accuracy import diebold_mariano
from rrc_models.analysis.advice import check
from rrc_models.analysis.diagnostics import diagnose
from rrc_models.analysis.effects import scan_intervention, wald_test
from rrc_models.analysis.monte_carlo import monte_carlo
from rrc_models.analysis.tables import summary
from rrc_models.analysis.theory import is_ergodic, theoretical_moments
from rrc_models.data.counts import as_counts
from rrc_models.data.events import count_events
from rrc_models.data.files import read_counts, read_covariates
from rrc_models.data.storage import save
from rrc_models.data.tables import to_long
from rrc_models.estimation.comparison import best, compare, select_order
from rrc_models.estimation.estimator import Estimator
from rrc_models.forecasting.auto import auto
from rrc_models.forecasting.backtest import backtest
from rrc_models.forecasting.forecast import forecast
from rrc_models.forecasting.innovation import fit_innovation
from rrc_models.forecasting.matched_law import MatchedLaw
from rrc_models.forecasting.members import combine
from rrc_models.forecasting.prediction import predict, update
from rrc_models.forecasting.rounding import round_first_order, round_second_order
from rrc_models.forecasting.scores import alarms, exceedance, score
from rrc_models.forecasting.simulation import simulate
from rrc_models.spec.cdf_link import CdfLink
from rrc_models.spec.links import Laplace, Link, Log, ReLU, Softplus
from rrc_models.spec.model import ModelSpec, RRINSpec
from rrc_models.spec.structures import (
    Basic,
    Extended,
    Mixture,
    NegativeBinomial,
    Poisson,
    Power,
    VarianceStructure,
)
from rrc_models.spec.terms import Covariate, Intervention, Seasonal, Trend
