import numpy as np
import pandas as pd
import pytest

from rrc_models.counts.events import count_events
from rrc_models.support.errors import InputError

EVENTS = ["2024-03-04 00:00", "2024-01-31 23:59", "2024-01-29 08:00"]


@pytest.mark.parametrize(
    ("freq", "first", "counts"),
    [
        ("W", "2024-01-29", [2, 0, 0, 0, 0, 1]),
        ("W-SUN", "2024-01-28", [2, 0, 0, 0, 0, 1]),
        ("2W", "2024-01-29", [2, 0, 1]),
        ("M", "2024-01-01", [2, 0, 1]),
        ("Q", "2024-01-01", [3]),
        ("Y", "2024-01-01", [3]),
        ("240h", "2024-01-29", [2, 0, 0, 1]),
    ],
)
def test_periods(freq, first, counts):
    result = count_events(EVENTS, freq)
    assert list(result.values) == counts
    assert result.indexes["time"][0] == pd.Timestamp(first)


@pytest.mark.parametrize("freq", ["D", "h", "7min"])
def test_counts_equal_pandas_over_a_clock_change(freq):
    seconds = np.random.default_rng(0).integers(0, 4 * 86_400, 200)
    times = pd.Timestamp("2024-10-25", tz="Europe/Berlin") + pd.to_timedelta(seconds, "s")
    expected = pd.Series(1, times).resample(freq).sum()
    result = count_events(times, freq)
    assert list(result.values) == list(expected)
    assert result.indexes["time"].equals(expected.index)


def test_series_and_span():
    result = count_events(EVENTS, "M", series=["b", "a", "b"], start="2023-12-15", end="2024-02-01")
    assert result.to_pandas().T.to_dict("list") == {"a": [0, 1, 0], "b": [0, 1, 0]}
    assert count_events([], "h", start="2024-01-01", end="2024-01-01").values.tolist() == [0] * 24


def test_numbers():
    result = count_events([0.3, 0.35, 0.61], 0.1)
    assert result.to_series().to_dict() == {0.3: 2, 0.4: 0, 0.5: 0, 0.6: 1}


@pytest.mark.parametrize(
    ("times", "freq", "message"),
    [
        ([], "D", "no events"),
        (EVENTS, "fortnight", "no period"),
        (EVENTS, "ms", "past the limit"),
        ([*EVENTS, None], "D", "position 3 is missing"),
        ([*EVENTS, "soon"], "D", "'soon' at position 3"),
        ([1, 2], "D", "positive width"),
    ],
)
def test_refusals(times, freq, message):
    with pytest.raises(InputError, match=message):
        count_events(times, freq)
