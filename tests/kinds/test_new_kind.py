"""A kind of model from outside the package: Poisson counts at one rate, with a gamma prior."""

import attrs
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import rrc_models as rrc
from rrc_models.estimation.fit_dataset import variables_of_fit
from rrc_models.models.protocol import Model
from rrc_models.models.registry import FitOutput, Kind, register
from rrc_models.results.status import Flags
from rrc_models.spec.base import Spec


@attrs.frozen(repr=False)
class OneRateSpec(Spec):
    prior_counts: float = 1.0
    _mean_labels = ("rate",)


class OneRate(Model):
    adaptive = True

    def gamma(self, values):
        """Return the shape and the rate of the posterior before each time, and after the last."""
        values = np.pad(values, ((0, 0), (1, 0)))
        return self.spec.prior_counts + np.nancumsum(values, 1), (values >= 0).cumsum(1)

    def moments(self, values):
        shape, rate = (x[:, :-1] for x in self.gamma(values))
        return shape / rate, shape / rate * (1 + 1 / rate)

    def run(self, fitted):
        return self.moments(fitted.values)

    def laws_ahead(self, fitted, horizon):
        mean, variance = (x[:, -horizon:, None] for x in self.run(fitted))
        return np.stack([np.ones_like(mean), mean, variance])

    def sampler(self, fitted, horizon):
        shape, rate = (x[:, -1] for x in self.gamma(fitted.values))
        moments = np.stack(self.run(fitted), axis=1)[..., -horizon:]

        def draw(s, rng, paths, shocks):
            mean = np.tile(rng.gamma(shape[s], 1 / rate[s], paths), (horizon, 1))
            return np.stack([rng.poisson(mean), mean, mean]), moments[s]

        return draw


def fit_one_rate(model, values, inputs, labels, options):
    shape, rate = (x[:, -1:] for x in model.gamma(values))
    estimates, flags = (shape / rate, shape / rate**2), Flags(len(values))
    return FitOutput(variables_of_fit(model, values, model.moments(values), estimates, flags))


register(Kind(OneRateSpec, OneRate, fit_one_rate))

SPEC = OneRateSpec(2.0)


@pytest.fixture(scope="module")
def counts():
    return np.random.default_rng(0).poisson([[3.0], [20.0]], (2, 60))


def law_after(counts, steps=1):
    """The negative binomial law of the sum of so many more counts."""
    n = counts.shape[-1] + 1
    return stats.nbinom(2 + counts.sum(axis=-1), n / (n + steps))


def test_it_is_fitted_forecast_and_scored(counts):
    fit, law = SPEC.compile().fit(counts[:, :57]), law_after(counts[:, :57])
    np.testing.assert_allclose(rrc.summary(fit)["estimate"], law.mean())
    ahead = rrc.forecast(fit, 3, quantiles=0.9)
    np.testing.assert_array_equal(ahead.quantiles[:, 2, 0], law.ppf(0.9))
    scores = rrc.score(ahead, counts[:, 57:])
    np.testing.assert_allclose(scores.log_score[:, 1], -law.logpmf(counts[:, 58]))


def test_its_paths_give_totals_and_it_follows_later_counts(counts):
    fit = rrc.update(SPEC.compile().fit(counts[0, :40]), counts[0, 40:])
    total = rrc.forecast(fit, 30, cumulative=True, draws=20_000).isel(time=-1)
    assert total.cond_variance == pytest.approx(law_after(counts[0], 30).var(), rel=0.05)


def test_it_is_compared_and_backtested_beside_the_others(counts):
    models = {"own": SPEC, "long": rrc.ModelSpec(order=(3, 0)), "level": rrc.StructuralSpec()}
    table = rrc.compare(models, counts[1], "ml")
    misfit = -2 * sum(law_after(counts[1, :t]).logpmf(counts[1, t]) for t in range(4, 60))
    assert table.bic.sel(model="own") == pytest.approx(misfit)
    assert set(rrc.summary(table).index) == set(models)
    test = rrc.backtest(models, counts[1], 2, initial=55, draws=200).sel(model="own")
    means = [law_after(counts[1, :t]).mean() for t in range(55, 59)]
    np.testing.assert_allclose(test.cond_mean.sel(horizon=2), means)


def test_it_is_saved_loaded_and_drawn(counts, tmp_path):
    fit = SPEC.compile().fit(counts[0])
    rrc.save(fit, tmp_path / "fit.nc")
    loaded = rrc.load(tmp_path / "fit.nc")
    xr.testing.assert_identical(loaded, fit)
    assert OneRateSpec.from_json(loaded.spec) == SPEC
    drawn = [line.get_ydata() for line in rrc.plot_forecast(loaded, horizon=5).lines]
    assert any(len(y) >= 5 and np.allclose(y[-5:], law_after(counts[0]).mean()) for y in drawn)


def test_what_it_does_not_offer_is_refused_by_name(counts):
    fit = SPEC.compile().fit(counts[0])
    for call in (rrc.simulate, rrc.to_arviz, rrc.is_ergodic, lambda _: SPEC.compile("bayes")):
        with pytest.raises(rrc.InputError, match="OneRateSpec"):
            call(fit)
