"""The structural model, behind the seam that all kinds of model share."""

from typing import Any

import numpy as np

from rrc_models.laws.two_moment_laws import MATCHED
from rrc_models.models.fitted import Fitted
from rrc_models.models.inputs import Inputs
from rrc_models.models.model import Sampler, Shocks
from rrc_models.models.recursion import used_terms
from rrc_models.models.structural.filtering import Filter, Pass
from rrc_models.models.structural.layout import SHARED, season_name
from rrc_models.models.structural.paths import draw_paths
from rrc_models.spec.structural import StructuralSpec
from rrc_models.support import Arrays, Floats, Mask


def _cycle_average(values: Floats, period: float) -> Floats:
    """Return the average over the whole cycle around each time, or over the nearest one."""
    n = values.shape[1]
    width = min(round(period), n)
    first = np.clip(np.arange(n) - width // 2, 0, n - width)
    sums = np.pad(values.cumsum(axis=1), ((0, 0), (1, 0)))
    return np.asarray((sums[:, first + width] - sums[:, first]) / width)


class Structural:
    """The `Model` of a `StructuralSpec`. Its state follows from the counts, so every use of a fit
    filters them again, and its `estimate` is only a report."""

    family, least_terms = MATCHED, 2
    joint = False
    signals: tuple[str, ...] = ()

    def __init__(self, spec: StructuralSpec, skip: int | None, **_: Any) -> None:
        self.spec, self.skip, self.filter = spec, 1 if skip is None else skip, Filter(spec)

    def inner(self, estimate: Floats) -> Floats:
        return estimate

    def later_signals(self, fitted: Fitted, values: Floats) -> Arrays:
        return {}

    def sample(self, fitted: Fitted) -> Mask:
        """Return which counts were fitted, before any `update`."""
        summed = used_terms(fitted.values, self.skip).cumsum(axis=1)
        return np.asarray((summed <= fitted.nobs[:, None]) & ~np.isnan(fitted.values))

    def run_filter(
        self, values: Floats, inputs: Inputs, sample: Mask, level: Floats, explain: bool
    ) -> Pass:
        """Filter counts. Only a pool has a use for the `level`."""
        return self.filter.run(values, inputs, sample, explain)

    def pass_over(self, fitted: Fitted, explain: bool = True) -> Pass:
        """Return the filter's pass, which the steps of one forecast share."""
        if "pass" not in fitted.memo or (explain and not fitted.memo["pass"].logs):
            sample = self.sample(fitted)
            fitted.memo["pass"] = self.run_filter(
                fitted.values, fitted.inputs, sample, fitted.level, explain
            )
        found: Pass = fitted.memo["pass"]
        return found

    def run(self, fitted: Fitted) -> tuple[Floats, Floats]:
        found = self.pass_over(fitted, explain=False)
        return found.mean, found.variance

    def mixtures(self, fitted: Fitted, first: int) -> Floats | None:
        return None

    def laws_ahead(self, fitted: Fitted, horizon: int) -> Floats:
        found = self.pass_over(fitted)
        mean, variance = (x[:, -horizon:, None] for x in (found.mean, found.variance))
        return np.stack([np.ones_like(mean), mean, variance])

    def sampler(self, fitted: Fitted, horizon: int) -> Sampler:
        found = self.pass_over(fitted)

        def draw(s: int, rng: Any, count: int, _: Shocks | None) -> tuple[Floats, Floats]:
            paths = draw_paths(found, self.filter.responses, s, horizon, rng, count)
            return paths, np.stack([found.mean[s], found.variance[s]])[:, -horizon:]

        return draw

    def factors(self, fitted: Fitted) -> Arrays:
        """A season's factors average 1, and a holiday's hold what all holidays share."""
        found = self.pass_over(fitted)
        logs, holidays = dict(found.logs), found.layout.holidays
        shared = logs.pop(SHARED, 0.0) / np.maximum(sum(holidays.values()), 1)
        for name, steps in holidays.items():
            logs[name] = logs[name] + shared * steps
        if not self.spec.trend:
            del logs["trend"]
        factors = {name: np.broadcast_to(np.exp(x), found.mean.shape) for name, x in logs.items()}
        for period in self.spec.seasons:
            own = factors[season_name(period)]
            factors[season_name(period)] = own / _cycle_average(own, period)
        return {"level": found.mean / np.prod(list(factors.values()), axis=0), **factors}
