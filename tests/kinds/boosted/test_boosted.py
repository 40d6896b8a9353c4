"""`BoostedSpec`: its trees, its laws where the truth is known, and the general steps."""

import builtins
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner
from numpy.testing import assert_allclose, assert_array_equal

import rrc_models as rrc
from rrc_models.cli.entry import commands
from rrc_models.kinds.boosted.forest import Forest

SPEC = rrc.BoostedSpec([12], "kind", horizon=6, trees=40)
MONTHS = pd.date_range("2020-01-01", periods=54, freq="MS")
KINDS = np.tile(["toy", "ice"], 20)
SIZE = 10 ** np.linspace(0.5, 2, 40)[:, None]
MEAN = SIZE * np.where(MONTHS.month.to_numpy() == np.where(KINDS == "toy", 3, 5)[:, None], 3, 1)
SHAPE = 10  # of the gamma noise, so that the variance is mean + mean^2 / SHAPE
PLAIN = rrc.BoostedSpec(horizon=3, trees=30)


@pytest.fixture(scope="module")
def sales():
    rng = np.random.default_rng(0)
    counts = rng.poisson(MEAN * rng.gamma(SHAPE, 1 / SHAPE, MEAN.shape))
    table = pd.DataFrame({"item": np.arange(40).repeat(54), "kind": KINDS.repeat(54)})
    table = table.assign(month=np.tile(MONTHS, 40), sold=counts.ravel())
    return rrc.as_counts(table, series="item", column="sold")


@pytest.fixture(scope="module")
def fit(sales):
    return SPEC.compile().fit(sales[:, :48])


def by_time(values):
    return xr.DataArray(1.0 * values, {"time": range(values.shape[1])}, ("series", "time"))


def test_saved_trees_give_what_lightgbm_does():
    import lightgbm

    rng = np.random.default_rng(0)
    table = rng.normal(size=(4, 2000)).round(1).astype(np.float32)
    target = np.sin(3 * table[0]) * (table[1] > 0) + table[2] * table[3]
    options = {"max_depth": 5, "num_leaves": 14, "verbose": -1, "num_threads": 1}
    booster = lightgbm.train(options, lightgbm.Dataset(table.T, target), 10)
    forest = Forest.from_texts(Forest.from_lightgbm(booster).to_texts())
    edges = forest.threshold[:, :4].ravel()
    cases = np.hstack([table, *(np.tile(np.nextafter(edges, edges + x), (4, 1)) for x in (0, 1))])
    assert_allclose(forest(cases), booster.predict(cases.T), atol=1e-6)


def test_it_learns_each_groups_season_and_the_noise(fit):
    ahead, mean = rrc.forecast(fit, 6), MEAN[:, 48:]
    for kind in ("toy", "ice"):
        own = kind == KINDS
        assert_allclose(ahead.cond_mean[own].sum("series"), mean[own].sum(axis=0), rtol=0.2)
    assert np.median(ahead.cond_variance / (mean + mean**2 / SHAPE)) == pytest.approx(1, abs=0.2)


def test_means_add_up_although_most_counts_are_zero():
    rng = np.random.default_rng(0)
    counts = (rng.random((300, 40)) < 0.15) * rng.poisson(20, (300, 40))
    assert_allclose(rrc.forecast(PLAIN.compile().fit(counts), 3).cond_mean.mean(), 3, rtol=0.1)


def test_the_seed_alone_decides(fit, sales):
    past = sales[:, :48]
    xr.testing.assert_identical(SPEC.compile().fit(past, n_jobs=2), fit)
    xr.testing.assert_equal(SPEC.compile().fit(past.chunk(series=17)).compute(), fit)
    assert (SPEC.compile(seed=1).fit(past).cond_mean != fit.cond_mean).any()


def test_each_law_rests_on_earlier_counts_alone(fit, sales):
    later = sales[:, 48:]
    first, second = (rrc.predict(fit, later.where(later.time < MONTHS[51], x)) for x in (later, 0))
    assert_array_equal(first.cond_mean[:, :4], second.cond_mean[:, :4])
    assert (first.cond_mean[:, 4] != second.cond_mean[:, 4]).all()
    assert_allclose(rrc.forecast(rrc.update(fit, later[:, :3])).cond_mean, first.cond_mean[:, 3:4])
    gap = rrc.predict(fit, later.where(later.time == MONTHS[-1]))
    assert_allclose(gap.cond_variance, rrc.forecast(fit, 6).cond_variance)


def test_a_saved_or_selected_fit_forecasts_alike_without_lightgbm(fit, tmp_path):
    rrc.save(fit, tmp_path / "fit.nc")
    xr.testing.assert_identical(rrc.load(tmp_path / "fit.nc"), fit)
    code = (
        "import sys, rrc_models as rrc; one = rrc.load(sys.argv[1]).sel(series=7);"
        "print(rrc.forecast(one, 20).cond_mean.values.tolist());"
        "assert 'lightgbm' not in sys.modules"
    )
    shown = subprocess.check_output([sys.executable, "-c", code, tmp_path / "fit.nc"])
    assert_allclose(json.loads(shown), rrc.forecast(fit, 20).cond_mean[7], rtol=1e-12)


def test_its_paths_follow_its_laws(fit):
    ahead = rrc.forecast(fit.isel(series=-1), 4, paths=True, draws=20_000)
    assert_allclose(ahead.paths.mean("draw"), ahead.cond_mean, rtol=0.02)
    assert_allclose(ahead.paths.var("draw"), ahead.cond_variance, rtol=0.1)


def test_a_wandering_level_ties_the_steps_together():
    rng = np.random.default_rng(0)
    counts = rng.poisson(200 * np.exp(rng.normal(0, 0.15, (40, 40)).cumsum(axis=1)))
    paths = rrc.forecast(PLAIN.compile().fit(counts).isel(series=0), 3, paths=True).paths
    assert 0.3 < np.corrcoef(paths.T)[1, 2] < np.sqrt(2 / 3)  # the random walk's own, less noise


def test_the_general_steps_take_it(fit, sales):
    assert list(rrc.summary(fit.sel(series=3)).index) == ["usual_exposure", "rank_of_kind"]
    assert isinstance(str(rrc.check(fit.sel(series=3))), str)
    test = rrc.backtest(SPEC, sales, 3, initial=48, step=3, refit_every=None)
    assert_allclose(test.cond_mean[0, :, 0], rrc.forecast(fit, 3).cond_mean)
    assert rrc.BoostedSpec.from_json(fit.spec) == SPEC


def test_a_new_series_gets_the_others_trees(fit, sales):
    twin = sales[5:6].assign_coords(series=[99])
    twin = twin.assign_coords({k: x.copy(data=[99]) for k, x in twin.coords.items() if k == "item"})
    ahead = rrc.forecast(rrc.update(fit, xr.concat([sales, twin], "series")), 3).cond_mean
    assert_allclose(ahead.sel(series=99), ahead.sel(series=5))


def test_covariates_exposure_and_closed_times():
    rng = np.random.default_rng(0)
    promo, hours = rng.random((40, 53)) < 0.2, rng.choice([0, 4, 8, 8], (40, 53))
    promo[:, 50:], hours[:, 50:] = [False, True, False], [8, 4, 0]
    given = {"covariates": {"promo": by_time(promo)}, "exposure": by_time(hours)}
    counts = rng.poisson(5 * hours * 3.0**promo)[:, :50]
    fit = PLAIN.replace(terms=[rrc.Covariate("promo")]).compile().fit(counts, **given)
    assert_allclose(rrc.forecast(fit, 3, **given).cond_mean.mean("series"), [40, 60, 0], rtol=0.1)


def test_a_count_that_sold_out_is_not_believed():
    rng = np.random.default_rng(0)
    demand, stock = rng.poisson(10, (40, 60)), rng.integers(4, 20, (40, 60))
    sold = np.minimum(demand, stock)
    fit = PLAIN.compile().fit(sold, censored=demand >= stock)
    assert sold.mean() < 8.8
    assert_allclose(rrc.forecast(fit, 3).cond_mean.mean(), 10, rtol=0.05)


def test_odd_series_get_sane_laws_and_spoil_no_others():
    counts = np.random.default_rng(0).poisson(10.0, (60, 40)).astype(float)
    counts[0, -3], counts[1], counts[2], counts[3, :-1], counts[4, 9:] = 1e12, 0, *[np.nan] * 3
    with pytest.warns(rrc.FitWarning, match="no counts"):
        mean = rrc.forecast(PLAIN.compile().fit(counts), 3).cond_mean.values
    assert np.isfinite(mean).all() and mean[0].max() < 30 and mean[1:3].max() < 1
    assert_allclose(mean[5:].mean(), 10, rtol=0.05)


def test_the_command_line_forecasts_with_it(sales, tmp_path):
    table, spec = sales.to_pandas().T.add_prefix("item "), SPEC.replace(keys=())
    table.to_csv(tmp_path / "sales.csv")
    (tmp_path / "specs.py").write_text(f"from rrc_models import *\nMODELS = {{'trees': {spec!r}}}")
    words = ["forecast", tmp_path / "sales.csv", "--column", "all", "--horizon", "2"]
    words += ["--specs", tmp_path / "specs.py", "--output", tmp_path / "ahead.nc"]
    done = CliRunner().invoke(commands, list(map(str, words)))
    assert done.exit_code == 0, done.output
    expected = rrc.forecast(spec.compile().fit(sales), 2).cond_mean
    assert_allclose(rrc.load(tmp_path / "ahead.nc").cond_mean, expected)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda _: rrc.BoostedSpec(trees=0), "trees"),
        (lambda _: rrc.BoostedSpec(keys=[1]), "names of columns"),
        (lambda _: rrc.BoostedSpec(terms=[rrc.Seasonal(12)]), "seasons="),
        (lambda x: rrc.BoostedSpec(keys="shop").compile().fit(x), "'shop'.*'kind'"),
        (lambda x: rrc.BoostedSpec().compile().fit(x[0]), "Too few counts"),
        (lambda x: rrc.BoostedSpec().compile().fit(x, neighbours=[(0, 1)]), "neighbours="),
    ],
)
def test_bad_input_names_its_cause(sales, call, words):
    with pytest.raises(rrc.InputError, match=words):
        call(sales)


def test_damaged_trees_are_refused(fit):
    text = fit.spec.item()
    for damaged in (
        text.replace('\\"value\\": \\"', '\\"value\\": \\"AAAA'),
        text.replace("[12]", "[]"),
    ):
        with pytest.raises(rrc.InputError, match="Fit it again"):
            rrc.forecast(fit.assign_coords(spec=damaged))


def test_without_openmp_auto_says_that_it_goes_without_trees(monkeypatch):
    real = builtins.__import__

    def failing(name, *args, **options):
        if name == "lightgbm":
            raise OSError("libgomp.so.1: cannot open shared object file")
        return real(name, *args, **options)

    monkeypatch.setattr(builtins, "__import__", failing)
    counts = np.random.default_rng(0).poisson(5, (240, 60))
    with pytest.warns(rrc.FitWarning, match="left out.*libgomp1"):
        assert "boosted" not in rrc.auto(counts, pool=True).model
