"""Tests hold their size with missing values and overlapping forecasts."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import signal, stats

import rrc_models as rrc


def prediction(r):
    parts = {"observed": r + 8, "cond_mean": 0 * r + 8, "cond_variance": 0 * r + 1}
    parts |= {"residual": r, "pearson_residual": r}
    return xr.Dataset({name: (("series", "time"), x) for name, x in parts.items()})


@pytest.mark.parametrize("pattern", ["random", "alternate", "block", "ragged"])
def test_ljung_box_with_missing_counts(pattern):
    rng, t = np.random.default_rng(0), np.arange(400)
    missing = {
        "random": rng.random((2000, 400)) < 0.3,
        "alternate": t % 2 == 1,
        "block": t % 50 < 20,
        "ragged": t < rng.integers(0, 250, (2000, 1)),
    }[pattern]
    found = rrc.diagnose(prediction(np.where(missing, np.nan, rng.normal(size=(2000, 400)))), 20)
    assert abs(found.ljung_box.mean() - (10 if pattern == "alternate" else 20)) < 0.5
    for p in (found.ljung_box_p_value, found.ljung_box_squared_p_value):
        assert 0.035 < (p < 0.05).mean() < 0.07


def test_the_acf_does_not_shrink_with_missing_counts():
    rng = np.random.default_rng(0)
    r = signal.lfilter([1], [1, -0.6], rng.normal(size=(1, 50_000)))
    found = rrc.diagnose(prediction(np.where(rng.random(r.shape) < 0.4, np.nan, r)), 3)
    assert_allclose(found.acf[0], [0.6, 0.36, 0.216], atol=0.02)


def test_a_short_series_in_a_panel_is_diagnosed_as_alone():
    r = np.random.default_rng(0).normal(size=(1, 30))
    padded = rrc.diagnose(prediction(np.pad(r, ((0, 0), (200, 9)), constant_values=np.nan)))
    xr.testing.assert_allclose(padded.dropna("lag"), rrc.diagnose(prediction(r)))


def backtest(gap, horizon, step=1):
    scores = np.stack([gap, np.zeros_like(gap)])[..., None]
    coords = {"model": ["a", "b"], "origin": range(gap.shape[1]), "horizon": [horizon]}
    dims = ("model", "series", "origin", "horizon")
    return xr.Dataset({"rps": (dims, scores)}, coords, {"step": step})


def size(origins, horizon, step, kind, runs):
    """How often equal models differ at 5%. Their errors are those of a random walk's forecast."""
    rng = np.random.default_rng(0)
    shocks = rng.normal(size=(2, runs, origins * step + horizon))
    errors = signal.lfilter(np.ones(horizon), 1, shocks)[..., horizon::step]
    gap = errors[0] ** 2 - errors[1] ** 2 if kind == "squared" else errors[0]
    if kind == "missing":
        late = np.arange(origins) < rng.integers(0, origins // 4, (runs, 1))
        gap = np.where(late | (rng.random(gap.shape) < 0.2), np.nan, gap)
    return (
        (rrc.diebold_mariano(backtest(gap, horizon, step), "a", "b").p_value < 0.05).mean().item()
    )


@pytest.mark.parametrize("kind", ["linear", "squared", "missing"])
@pytest.mark.parametrize("design", [(30, 2, 1), (30, 12, 1), (60, 8, 1), (60, 12, 5), (200, 4, 1)])
def test_the_size_of_diebold_mariano(design, kind):
    assert 0.03 < size(*design, kind, 2000) < 0.075


def test_diebold_mariano_against_its_formula():
    gap = np.random.default_rng(0).normal(0.3, size=40)
    waves = [gap @ np.cos(np.pi * j * (np.arange(40) + 0.5) / 40) for j in range(1, 6)]
    statistic = gap.sum() / np.sqrt(2 * np.mean(np.square(waves)))
    test = backtest(np.stack([np.append(gap, np.nan), np.full(41, np.nan), np.zeros(41)]), 4)
    for given in (test, test.chunk(series=1)):
        found = rrc.diebold_mariano(given, "a", "b").isel(horizon=0)
        assert_allclose(found.statistic, [statistic, np.nan, 0])
        assert_allclose(found.p_value, [2 * stats.t.sf(abs(statistic), 5), np.nan, 1])


if __name__ == "__main__":
    for n in (16, 30, 60, 200):
        for kind in ("linear", "squared", "missing"):
            found = [size(n, h, step, kind, 10_000) for h in (2, 4, 8, 12) for step in (1, 3)]
            print(n, kind, f"{min(found):.1%} to {max(found):.1%}")
