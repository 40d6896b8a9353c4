import json

import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose

import rrc_models as rrc
from rrc_models.cli.entry import commands
from tests.nowcasting.test_as_of import snapshots
from tests.nowcasting.worlds import additions, as_rows


def run(file, words):
    command, *rest = words.split()
    return CliRunner().invoke(commands, [command, str(file), *rest], catch_exceptions=False).stdout


def test_nowcast_is_the_librarys(tmp_path):
    rows = as_rows(additions("waves", 20, 2, 50)).replace({"r00": "007", "r01": "NA"})
    rows.to_csv(tmp_path / "rows.csv.gz", sep=";", index=False, date_format="%d.%m.%Y")
    words = "nowcast --series region --column cases --now 2024-02-19 --max-delay 14 --window 7"
    printed = run(tmp_path / "rows.csv.gz", f"{words} -o {tmp_path}/now.nc")
    task = {"now": "2024-02-19", "max_delay": 14, "window": 7}
    expected = rrc.nowcast(rows, series="region", column="cases", **task)
    assert rrc.load(tmp_path / "now.nc").equals(expected) and "007 2024-02-19" in printed


def test_a_count_that_may_have_thousands_is_refused(tmp_path):
    (tmp_path / "rows.csv").write_text("date;reported;n\n2024-01-01;2024-01-02;1.000\n")
    with pytest.raises(rrc.InputError, match="thousands"):
        run(tmp_path / "rows.csv", "nowcast --column n")


def test_as_of_is_the_librarys(tmp_path):
    table, file = snapshots()[0].assign(people=lambda x: 1.0 + (x.state == "a")), tmp_path / "v.csv"
    table.to_csv(file, index=False)
    found = json.loads(run(file, "forecast --as-of version --column cases --horizon 2 --json"))
    expected = rrc.forecast(rrc.auto(table, as_of="version"), 2).cond_mean.values.ravel()
    assert_allclose(pd.DataFrame(found["forecast"])["cond_mean"], expected)
    words = "backtest --as-of version --exposure people --horizon 2 --origins 2 --structural"
    run(file, f"{words} -o {tmp_path}/test.nc")
    assert "as_of" in rrc.load(tmp_path / "test.nc").coords


def test_an_absent_row_is_zero_until_it_comes(tmp_path):
    table, file = snapshots(size=1)[0], tmp_path / "v.csv"
    words, found = "forecast --as-of version --horizon 1 --json --gaps zero", []
    for rows in (
        table,
        table[
            (table["cases"] > 0) | (table["week"] == table["week"].min()) | (table["state"] == "b")
        ],
    ):
        rows.to_csv(file, index=False)
        found.append(run(file, words))
    assert found[0] == found[1]


def test_a_publishers_file_of_reports_is_read_as_any_other(tmp_path):
    rows = as_rows(additions("waves", 2000, 2, 50))
    text = rows.assign(cases=rows["cases"].map("{:,}".format)).to_csv(index=False)
    (tmp_path / "rows.csv").write_text(f"Weekly returns\n\n{text}\nSource: the ministry\n")
    words = "nowcast --column cases --where region=r01 --thousands , --max-delay 14 --json"
    found = pd.DataFrame(json.loads(run(tmp_path / "rows.csv", words))["nowcast"])
    own = rows[rows["region"] == "r01"].drop(columns="region")
    assert_allclose(found["cond_mean"], rrc.nowcast(own, column="cases", max_delay=14).cond_mean)


@pytest.mark.parametrize("more", ["--every W", "--censored state", "--duplicates drop"])
def test_an_option_that_versions_cannot_use_is_refused(tmp_path, more):
    snapshots()[0].to_csv(tmp_path / "v.csv", index=False)
    with pytest.raises(rrc.InputError, match=f"{more.split()[0]} cannot be used with --as-of"):
        run(tmp_path / "v.csv", f"forecast --as-of version {more}")
