"""A small seeded version of `make paper`."""

import numpy as np
import pytest

from tests.paper import study
from tests.reference import ORDERS


@pytest.mark.parametrize("design", study.MODELS)
def test_rmse_is_at_most_a_tenth_above_the_printed_one(design):
    table = study.recovery(design, 500, 1000).drop(["tau", "sigma2"], level="parameter")
    assert (table["ratio"] <= 1.1).all(), table


@pytest.mark.slow
def test_gaussian_bic_picks_the_true_order_more_often_than_the_papers_bic():
    hits = [
        study.selection(name, 500, 40)["gaussian_bic"][ORDERS.index(spec.order)] / 40
        for name, spec in study.MODELS.items()
    ]
    assert (
        np.mean(hits) > 0.78
    )  # The paper's is 76%. Ours is 83%, and 480 runs have an error of 1.7.
