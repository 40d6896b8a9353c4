import json
import subprocess
import sys
import warnings
from pathlib import Path

import click
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rrc_models as rrc
from rrc_models.cli import main, options

ROOT = Path(__file__).parents[2]
STRIKES = ROOT / "rrc_models" / "datasets" / "wildlife_strikes.csv"
BELTS = STRIKES.with_name("seatbelts.csv")
OPTIONS = {
    "seatbelts": "--column van_killed",
    "wildlife_strikes_by_state": "--column all",
    "carparts": "--column all",
    "ibm_trades": "--gaps ignore",
}


def test_every_file_of_counts_is_fitted(run, data_dir):
    paths = [*data_dir.glob("shippable/*.csv"), *data_dir.glob("test-only/*.csv")]
    assert len(paths) == 15
    for path in paths:
        assert "phi_1" in run("fit", path, *OPTIONS.get(path.stem, "").split())


def test_fit_is_the_librarys(run, tmp_path):
    words = "--column van_killed --order 1+12,0 --link log --period 12 --covariate law"
    words += " --method poisson --fixed tau=0.5"
    found = json.loads(
        run(
            "fit",
            BELTS,
            *words.split(),
            "--json",
            "--output",
            tmp_path / "a.nc",
            "--plot",
            tmp_path / "a.png",
        )
    )
    table, terms = rrc.datasets.seatbelts(), [rrc.Seasonal(12), rrc.Covariate("law")]
    spec = rrc.ModelSpec(([1, 12], 0), rrc.Log(), terms=terms, fixed={"tau": 0.5})
    fit = spec.compile("poisson").fit(table.van_killed, covariates=table)
    assert_allclose([row["estimate"] for row in found["parameters"]], fit.estimate)
    assert rrc.load(tmp_path / "a.nc").cond_mean.equals(fit.cond_mean)
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_forecast_uses_auto_and_keeps_the_dates(run, strikes):
    rows = json.loads(run("forecast", STRIKES, "--horizon", 3, "--period", 52.18, "--json"))[
        "forecast"
    ]
    assert [row["ds"] for row in rows] == ["2002-07-22", "2002-07-29", "2002-08-05"]
    assert_allclose(
        [row["cond_mean"] for row in rows], rrc.forecast(rrc.auto(strikes, 52.18), 3).cond_mean
    )


def test_compare_and_demo(run):
    rows = json.loads(run("compare", STRIKES, "--specs", ROOT / "specs" / "variants.py", "--json"))[
        "models"
    ]
    assert [row["rank"] for row in rows] == [1, 2, 3, 4]
    assert all(words in run("demo") for words in ("mixture", "2002-09-09"))
    assert "RUNS that Python file" in " ".join(run("compare", "--help").split())


@pytest.fixture
def shops(tmp_path):
    """Four series that sell about 5 a visitor, thrice that on promotion; two days are to come."""
    rng, days = np.random.default_rng(0), pd.date_range("2024-01-01", periods=102)
    keys = pd.MultiIndex.from_product([["north", "south"], ["tea", "oil"], days])
    table = keys.to_frame(index=False, name=["store", "item", "date"])
    table["promo"], table["visitors"] = rng.integers([0, 20], [2, 90], (len(table), 2)).T
    sales = rng.poisson(5 * table.visitors * 3**table.promo)
    table["sales"] = np.where(table.date <= days[99], sales, np.nan)
    table.sample(frac=1, random_state=0).to_csv(tmp_path / "shops.csv.gz", index=False)
    return tmp_path / "shops.csv.gz", table


SHOP_MODEL = "--series store --series item --covariate promo --exposure visitors --link log"


def test_each_series_has_its_own_covariates_and_exposure(run, shops, tmp_path):
    path, table = shops
    words = [*SHOP_MODEL.split(), "--order", "0,0", "--horizon", 2]
    run("forecast", path, *words, "-o", tmp_path / "out.csv")
    found = pd.read_csv(tmp_path / "out.csv", parse_dates=["ds"]).rename(columns={"ds": "date"})
    found = found.merge(table, on=["store", "item", "date"])
    assert len(found) == 8
    assert_allclose(found.cond_mean, 5 * found.visitors * 3**found.promo, rtol=0.05)


@pytest.mark.parametrize("command", ["fit", "compare"])
def test_a_table_of_estimates_has_the_keys(run, shops, tmp_path, command):
    run(command, shops[0], *SHOP_MODEL.split(), "--order", "0,0", "-o", tmp_path / "out.csv")
    found = pd.read_csv(tmp_path / "out.csv")
    assert list(found.columns[:3]) == ["series", "store", "item"]
    assert list(found.series) == list(found.store + "/" + found["item"])


def test_mmwr_weeks(run, tmp_path):
    rows = (f"2025,{week},{10 + week % 7}\n" for week in range(1, 54))
    (path := tmp_path / "flu.csv").write_text("YEAR,WEEK,cases\n" + "".join(rows))
    words = ["forecast", path, "--order", "1,0", "--horizon", 1]
    assert "--weeks mmwr" in run(*words, fails=True)
    assert "2026-01-04" in run(*words, "--weeks", "mmwr")


def test_wildcards_are_left_to_the_shell(run, monkeypatch):
    seen = {}
    monkeypatch.setattr(click.Group, "main", lambda _, **settings: seen.update(settings))
    run("fit", STRIKES, "--missing", "*")
    assert seen["windows_expand_args"] is False


def test_a_formula_stays_text(run, tmp_path, states):
    states[:2].to_pandas().T.set_axis(["=1+1", "b"], axis=1).to_csv(tmp_path / "in.csv")
    run(
        "forecast",
        tmp_path / "in.csv",
        "--column",
        "all",
        "--order",
        "1,0",
        "-o",
        tmp_path / "out.csv",
    )
    assert set(pd.read_csv(tmp_path / "out.csv").unique_id) == {"'=1+1", "b"}


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["fit", "absent.csv"], "absent.csv"),
        (["fit", BELTS], "--column"),
        (["fit", STRIKES, "--order", "2"], "--order"),
        (["fit", STRIKES, "--where", "unit"], "COLUMN=VALUE"),
        (["fit", STRIKES, "--link", "probit"], "probit"),
        (["fit", STRIKES, "--output", STRIKES], "overwrite"),
        (["forecast", STRIKES, "--quantiles", "5,95"], "outside (0, 1)"),
        (["forecast", STRIKES, "--horizon", 10**9], "limit"),
        (["compare", STRIKES, "--specs", STRIKES], "failed"),
    ],
)
def test_an_error_is_one_line(run, words, cause):
    message = run(*words, fails=True)
    assert cause in message and message.count("\n") == 1


def test_python_dash_m():
    done = subprocess.run(
        [sys.executable, "-m", "rrc_models", "--version"], capture_output=True, text=True
    )
    assert rrc.__version__ in done.stdout


def test_seasons_holidays_and_exposure(run, tmp_path):
    days = pd.date_range("2023-01-02", periods=367)
    people = np.random.default_rng(0).integers(900, 3000, len(days))
    feast = days.day == 3
    table = pd.DataFrame({"date": days, "people": people})
    table["cases"] = np.random.default_rng(1).poisson(people * np.where(feast, 0.02, 0.1))
    table.assign(cases=table["cases"][:-3].astype("Int64")).to_csv(tmp_path / "a.csv", index=False)
    pd.DataFrame({"name": "feast", "date": days[feast]}).to_csv(tmp_path / "h.csv", index=False)
    words = ["forecast", tmp_path / "a.csv", "--horizon", 3, "--exposure", "people", "--json"]
    words += ["--holidays", tmp_path / "h.csv"]
    for more, title in {
        (): "period=7,",
        ("--period", 7, "--period", 14): "period=[7.0, 14.0]",
        ("--period", "none"): "period=None",
        ("--structural", "--period", 7): "StructuralSpec(seasons=[7]",
    }.items():
        found = json.loads(run(*words, *more))
        assert title in found["model"]
        means = [row["cond_mean"] for row in found["forecast"]]
        assert_allclose(means, people[-3:] * [0.1, 0.1, 0.02], rtol=0.2)


def test_pooling_and_neighbours(run, states, tmp_path):
    counts = states.sel(series=["Texas", "Ohio", "California"])[:, -120:]
    counts.T.to_pandas().astype(int).to_csv(tmp_path / "a.csv")
    (tmp_path / "n.csv").write_text("Texas,Ohio\nTexas,California\n")
    pairs = [("Texas", "Ohio"), ("Texas", "California")]
    words = ["forecast", tmp_path / "a.csv", "--column", "all", "--horizon", 1, "--json"]
    coupled = rrc.ModelSpec(terms=[rrc.Neighbours()]).compile(shared="psi_1")
    near = ("--neighbours", tmp_path / "n.csv")
    for more, fit in {
        ("--pool",): rrc.auto(counts, pool=True),
        near: rrc.auto(counts, neighbours=pairs),
        (*near, "--shared", "psi_1"): coupled.fit(counts, neighbours=pairs),
    }.items():
        means = [row["cond_mean"] for row in json.loads(run(*words, *more))["forecast"]]
        assert_allclose(means, rrc.forecast(fit).cond_mean[:, 0])


@pytest.fixture
def regions(by_state, tmp_path):
    wide = by_state.iloc[-120:, :3].set_axis(["01", "02", "10"], axis=1).rename_axis("date")
    wide = wide.set_axis(pd.date_range(end="2024-01-06", periods=120, freq="7D", name="date"))
    long = wide.melt(var_name="location", value_name="cases", ignore_index=False)
    long.to_csv(tmp_path / "regions.csv")
    return wide, tmp_path / "regions.csv"


def test_a_hub_file_keeps_its_codes_as_text(run, regions, tmp_path):
    wide, path = regions
    words = ["forecast", path, "--series", "location", "--horizon", 2, "--format", "hubverse"]
    assert "--target" in run(*words, fails=True)
    expected = rrc.to_hubverse(rrc.forecast(rrc.auto(wide), 2), "flu").to_csv(index=False)
    assert run(*words, "--target", "flu") == expected and "2024-01-13,01,0,flu" in expected
    (tmp_path / "codes.csv").write_text("state,code\n01,007\n02,US\n10,08\n")
    more = ["--location", tmp_path / "codes.csv", "--samples", 4, "--plot", tmp_path / "grid.png"]
    run(*words, "--target", "flu", *more, "-o", tmp_path / "hub.csv")
    table = pd.read_csv(tmp_path / "hub.csv", dtype=str)
    assert table.location.value_counts().to_dict() == {"007": 8, "US": 8, "08": 8}
    assert (tmp_path / "grid.png").stat().st_size > 10_000


def test_backtest_sets_auto_against_the_baselines(run, regions, tmp_path):
    wide, path = regions
    words = ["backtest", path, "--series", "location", "--horizon", 2, "--origins", 3]
    rows = json.loads(run(*words, "--json", "--plot", tmp_path / "test.png"))["horizons"]
    test = rrc.backtest(rrc.auto, wide, 2, initial=88, step=15, refit_every=1, period=52.18)
    for name in ("auto", "naive", "seasonal_naive"):
        rps = test.rps.sel(model=name).mean(["series", "origin"])
        assert_allclose([x[name] for x in rows], [*rps, rps.mean()])
    assert "Over all steps, model scored" in run(*words, "--order", "1,0")
    assert "Lower --horizon" in run(*words, "--horizon", 100, fails=True)


@pytest.mark.parametrize(("name", "count"), [("structural", 4), ("coupled", 3), ("bayesian", 2)])
def test_the_example_specs_are_compared(run, regions, tmp_path, name, count):
    (tmp_path / "pairs.csv").write_text("a,b\n01,02\n02,10\n")
    days = pd.date_range("2020-01-01", periods=90, name="date")
    pd.Series(np.arange(90) % 7, days, name="sales").to_csv(tmp_path / "days.csv")
    words = {
        "structural": [tmp_path / "days.csv"],
        "coupled": [regions[1], "--series", "location", "--neighbours", tmp_path / "pairs.csv"],
        "bayesian": [BELTS, "--column", "van_killed", "--draws", 100, "--chains", 2],
    }[name]
    rows = json.loads(run("compare", *words, "--specs", ROOT / "specs" / f"{name}.py", "--json"))
    assert len({x["model"] for x in rows["models"] if "failed" not in x["status"]}) == count


@pytest.mark.parametrize("code", ["US", "NYSE", "CH-Stadt Zurich", "US;observed=False"])
def test_holidays_by_any_code(code):
    assert options.holidays({"holidays": code}) == code


def test_running_totals_and_cycles(run, tmp_path):
    steps = np.random.default_rng(0).poisson(40 * np.exp(np.sin(np.arange(150) / 1.5)))
    pd.DataFrame({"t": range(150), "new": steps, "so_far": steps.cumsum()}).to_csv(
        path := tmp_path / "a.csv", index=False
    )

    def first_mean(*words):
        return json.loads(run("forecast", path, *words, "--json"))["forecast"][0]["cond_mean"]

    true = 40 * np.exp(np.sin(100))
    assert_allclose(first_mean("--column", "new", "--structural", "--cycle"), true, rtol=0.15)
    told = first_mean("--column", "so_far", "--structural", "--cycle", "--running-total")
    assert_allclose(told - steps.sum(), true, rtol=0.15)
    assert "--structural" in run("fit", path, "--column", "new", "--cycle", fails=True)


@pytest.mark.parametrize("command", ["fit", "compare", "forecast", "backtest"])
def test_every_command_sums_picked_rows_and_says_what_it_read(
    monkeypatch, capsys, tmp_path, command
):
    days = pd.date_range("2024-01-01", periods=7 * 40 + 2).repeat(3)
    log = pd.DataFrame({"date": days, "status": ["paid", "sent", "void"] * (len(days) // 3)})
    log["qty"] = np.random.default_rng(0).integers(1, 9, len(log))
    log.to_csv(tmp_path / "a.csv", index=False)
    words = "--where status=paid --where status=sent --series none --every W --order 1,0 --json"
    monkeypatch.setattr(sys, "argv", ["rrc", command, str(tmp_path / "a.csv"), *words.split()])
    with warnings.catch_warnings():
        main()
    out, err = capsys.readouterr()
    assert json.loads(out)
    assert err.splitlines()[0] == (
        "Read: 1 series of 40 weeks, 2024-01-01 to 2024-09-30; time from 'date'; counts from 'qty';"
        " summed over 'status'; kept the 564 of 846 rows where 'status' is 'paid' or 'sent'; summed"
        " 564 values to weeks; dropped 2024-10-07, which the rows cover only in part"
    )
