import numpy as np
import pandas as pd

from rrc_models import datasets


def test_the_states_add_up_to_the_whole():
    whole, states = datasets.wildlife_strikes(), datasets.wildlife_strikes_by_state()
    assert states.sizes == {"series": 29, "time": 654}
    assert list(whole.values[[0, 1, -1]]) == [5, 0, 39]
    assert whole.indexes["time"][0] == pd.Timestamp("1990-01-08")
    assert np.array_equal(states.sum("series"), whole)
    assert "FAA" in whole.attrs["source"]


def test_seatbelts():
    table = datasets.seatbelts()
    assert list(table) == ["van_killed", "petrol_price", "law"] and len(table) == 192
    assert table["law"].idxmax() == pd.Timestamp("1983-02-01")
