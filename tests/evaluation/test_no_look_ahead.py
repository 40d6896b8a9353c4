"""Whatever the counts are from some time on, nothing that was said before that time changes."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rrc_models as rrc

pytestmark = pytest.mark.filterwarnings("ignore::rrc_models.FitWarning")

DAYS, FITTED, CUT = pd.date_range("2024-01-01", periods=52), 42, 47
# Each series' first count, and its first above 0: before, within and after the fit, and at the cut.
STARTS = [(0, 0), (0, 0), (0, 20), (30, 30), (40, 40), (41, 41), (44, 44), (46, 46), (CUT, CUT)]
STARTS += [(0, 45), (0, CUT), (45, CUT), (49, 49)]
NAMES = [f"s{i}" for i in range(len(STARTS))]
PRICE = [rrc.Covariate("price")]
RING = {"neighbours": list(zip(NAMES, NAMES[1:] + NAMES[:1], strict=True))}
MODELS = {
    "laplace": (rrc.ModelSpec((2, 1), terms=[rrc.Seasonal(7), rrc.Trend(), *PRICE]), {}),
    "log": (rrc.ModelSpec(link=rrc.Log("rates")).compile("ml"), {"exposure": "hours"}),
    "shared": (rrc.ModelSpec((1, 0)).compile("poisson", shared="phi_1"), {}),
    "signed": (rrc.RRINSpec(), {}),
    "coupled": (rrc.ModelSpec((1, 0), terms=[rrc.Neighbours()]), RING),
    "structural": (rrc.StructuralSpec("damped", [7], terms=PRICE), {"exposure": "hours"}),
    "pooled": (rrc.StructuralSpec("damped", [7], terms=PRICE, pool=True), RING),
    "auto": (rrc.auto, {"terms": PRICE, "exposure": "hours"}),
    "auto pooled": (rrc.auto, {"pool": True}),
}


def histories(seed):
    """Return two panels that part at `CUT`, and their inputs. Both have gaps and closed days."""
    rng, steps = np.random.default_rng(seed), np.arange(len(DAYS))[:, None]
    shape, (first, launch) = (len(DAYS), len(STARTS)), np.array(STARTS).T
    hours = np.where((rng.random(shape) < 0.05) & (steps != launch), 0, rng.choice([6, 8], shape))
    one = 1.0 + rng.poisson(rng.choice([0.5, 5, 50], shape[1]), shape)
    one[(steps < launch) | (hours == 0)] = 0
    one[(steps < first) | ((rng.random(shape) < 0.1) & (steps != launch))] = np.nan
    changed = (hours > 0) * (7 * one + rng.integers(1, 400, shape)) * (rng.random(shape) < 0.8)
    other = np.where(steps < CUT, one, changed)
    return [pd.DataFrame(x, DAYS, NAMES) for x in (one, other, hours, rng.uniform(1, 2, shape))]


def case(name, seed):
    one, other, hours, price = histories(seed)
    model, options = MODELS[name]
    options = options | ({"exposure": hours} if "exposure" in options else {})
    terms = options.get("terms", getattr(model, "terms", ()))
    return model, options | ({"covariates": {"price": price}} if terms else {}), one, other


def assert_same(one, other, **where):
    for name in ("cond_mean", "cond_variance"):
        # The kernels centre on the mean of all counts, which moves only the rounding.
        assert_allclose(one[name].isel(where), other[name].isel(where), 1e-9, 1e-12, err_msg=name)


@pytest.mark.parametrize(("seed", "name"), list(enumerate(MODELS)))
def test_later_counts_move_no_prediction_and_no_forecast(seed, name):
    model, options, one, other = case(name, seed)
    estimator = model.compile() if hasattr(model, "compile") else model
    fit = getattr(estimator, "fit", estimator)(one[:FITTED], **options)
    first, second = (rrc.predict(fit, x[FITTED:]) for x in (one, other))
    assert_same(first, second, time=slice(CUT - FITTED + 1))
    assert not np.allclose(first.cond_mean[:2, -1], second.cond_mean[:2, -1])
    # A forecast has no later count to look at, so it must agree wherever both are exact.
    ahead = rrc.forecast(rrc.update(fit, one[FITTED:CUT]), draws=10)
    exact = one.iloc[CUT - 1].notna() & (options.get("exposure", one + 1).iloc[CUT - 1] > 0)
    assert_same(ahead, second.isel(time=[CUT - FITTED]), series=exact.to_numpy())


@pytest.mark.parametrize(("seed", "name"), list(enumerate(MODELS, 100)))
@pytest.mark.parametrize(("horizon", "step", "refit_every"), [(1, 1, 4), (2, 5, None)])
def test_later_counts_move_no_backtest(seed, name, horizon, step, refit_every):
    model, options, one, other = case(name, seed + horizon)
    options |= {"initial": FITTED, "step": step, "refit_every": refit_every, "draws": 10}
    first, second = (
        rrc.backtest(model, x[: CUT + 2 + horizon // 2], horizon, period=7, **options)
        for x in (one, other)
    )
    assert first.sizes["model"] == 3  # with both baselines
    assert_same(first, second, origin=(first.origin < DAYS[CUT]).to_numpy())
