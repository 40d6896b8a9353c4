"""The boosted fit: trees from the whole panel, which may be lazy, and then each series' laws."""

import numpy as np

from rrc_models.counts.panel import Labels, Panel
from rrc_models.counts.ranges import has_only_ranges
from rrc_models.estimation.fit_dataset import variables_of_fit
from rrc_models.models.fitted import Fitted
from rrc_models.models.inputs import Inputs
from rrc_models.models.registry import FitOptions, FitOutput
from rrc_models.results.parallel import map_series
from rrc_models.results.status import Flag, Flags
from rrc_models.support import Arrays, Floats
from rrc_models.support.along_time import spans

from .model import TREES, Boosted, moments_from
from .parameters import Trees
from .training import sample_of, train
from .traits import traits_of


def trees_of_panel(model: Boosted, panel: Panel, options: FitOptions) -> Trees:
    """Grow the trees."""
    seed = model.options["seed"]
    return train(model.spec, sample_of(model.spec, panel, options.exogenous, seed), seed)


def trees_of_fit(fitted: Fitted, panel: Panel, options: FitOptions) -> Trees:
    """New series get the trees that the others have grown."""
    assert isinstance(fitted.model, Boosted)
    return fitted.model.trees


def fit_boosted(
    model: Boosted, values: Floats, inputs: Inputs, labels: Labels, options: FitOptions
) -> FitOutput:
    """Apply the panel's trees to some of its series."""
    trees: Trees = options.from_panel
    inputs.require(*spans(~np.isnan(values)).T)
    traits = traits_of(trees.ranks, values, inputs, labels)

    def work(rows: slice) -> Arrays:
        some, own = values[rows].copy(), inputs.take(rows)
        mean, variance = moments_from(model.spec, trees, some, own, traits[rows])
        flags, estimates = Flags(len(some)), (traits[rows], np.full(traits[rows].shape, np.nan))
        flags.add(Flag.EMPTY, np.isnan(some).all(axis=1))
        flags.add(Flag.ONLY_RANGES, has_only_ranges(some, own.ranges))
        return variables_of_fit(model, some, (mean, variance), estimates, flags, ranges=own.ranges)

    found = map_series(work, len(values), values.shape[1], "fit", options.n_jobs, options.progress)
    return FitOutput(found, options={TREES: trees.to_json()})
