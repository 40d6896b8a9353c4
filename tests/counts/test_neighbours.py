import io

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from numpy.testing import assert_array_equal
from scipy import sparse

from rrc_models import InputError
from rrc_models.counts.neighbours import read_neighbours

SERIES = pd.Index(["a", "b", "c", "d"], dtype=object)
TEXT = "id,c,a,b,d\nb,1,1,0,0\na,0,0,1,0\nd,0,0,0,0\nc,0,0,1,0\n"
TABLE = pd.read_csv(io.StringIO(TEXT), index_col=0)
CHAIN = np.array([[0, 1, 0, 0], [1, 0, 1, 0], [0, 1, 0, 0], [0, 0, 0, 0]])


@pytest.mark.parametrize(
    "given",
    [
        TABLE,
        TABLE.astype(bool),
        TABLE.astype("Int64"),
        pd.read_csv(io.StringIO(TEXT)),
        pd.read_csv(io.StringIO(TEXT), dtype=str),
        pl.read_csv(io.StringIO(TEXT)),
        xr.DataArray(TABLE),
        pd.DataFrame(CHAIN + np.eye(4), columns=SERIES),
        pd.DataFrame(CHAIN),
        CHAIN,
        sparse.csr_matrix(CHAIN),
        [("a", "b"), ("c", "b"), ("b", "a")],
        np.array([["a", "b"], ["b", "c"]]),
        pd.DataFrame({"from": ["a", "b"], "to": ["b", "c"]}),
        pd.DataFrame({"from": ["a", "b", "a"], "to": ["b", "c", "d"], "weight": [1, 1, 0]}),
        {"b": ["a", "c"], "d": []},
    ],
)
def test_neighbours_in_any_form(given):
    assert_array_equal(read_neighbours(given, SERIES).toarray(), CHAIN)


def test_numeric_labels_match_the_text_of_a_header():
    table = pd.read_csv(io.StringIO("id,20,10\n10,3,0\n20,0,5\n"), index_col=0)
    assert_array_equal(read_neighbours(table, pd.Index([10, 20])).toarray(), [[0, 3], [5, 0]])


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (TABLE.rename(columns={"a": "x"}), "names 'x'"),
        ([("a", "b"), ("a", "y")], "names 'y'"),
        (TABLE.drop(index="d"), "no row for 'd'"),
        (TABLE.drop(index="d", columns="d"), "no row for 'd'"),
        (pd.concat([TABLE, TABLE[:1]]), "more than one row for 'b'"),
        (-TABLE, "'c' as a neighbour of 'b' is -1"),
        (TABLE.replace(1, np.nan), "must be numbers"),
        (np.ones((5, 5)), "wrong shape"),
        (np.ones((3, 3)), "wrong shape"),
        ("borders.csv", "square table"),
    ],
)
def test_what_is_wrong_is_named(given, words):
    with pytest.raises(InputError, match=words):
        read_neighbours(given, SERIES)
