"""`rrc.auto` on the public holidays of three daily series, which a mean over all days hides."""

import warnings

import holidays
import numpy as np
import pandas as pd

import rrc_models as rrc
from tests.benchmarks.suite import LEVELS, counts_of, pinball
from tests.reference import data_folder
from tests.reporting import publish

WINDOWS, HORIZON, HISTORY = 13, 28, 1461
# The country, and Prophet's losses with its holidays: on them, and on all days.
TASKS = {
    "m5": ("US", 0.1214, 0.0918),
    "pasta_daily": ("IT", 0.1644, 0.2175),
    "births_daily": ("US", 0.0530, 0.0160),
}


def losses(counts, country):
    """Return the loss on the holidays and on all days, over the mean count."""
    first, levels, found = len(counts) - WINDOWS * HORIZON, LEVELS["leaderboard"], []
    for origin in range(first, len(counts), HORIZON):
        past = counts.iloc[max(origin - HISTORY, 0) : origin]
        with warnings.catch_warnings(action="ignore", category=rrc.FitWarning):
            forecast = rrc.forecast(rrc.auto(past, holidays=country), HORIZON, levels)
        truth = counts.iloc[origin : origin + HORIZON].to_numpy()
        found.append(pinball(truth, forecast.quantiles.values, levels))
    scored, calendar = counts.iloc[first:], holidays.country_holidays(country)
    loss = pd.Series(np.concatenate(found), scored.index) / scored.mean()
    return loss[[day in calendar for day in loss.index]].mean(), loss.mean()


if __name__ == "__main__":
    rows = {}
    for name, (country, *peer) in TASKS.items():
        own = losses(counts_of(data_folder(), name).sum(axis=1, min_count=1), country)
        rows[name] = [country, *(f"{x:.4f}" for x in (own[0], peer[0], own[1], peer[1]))]
    columns = ["`holidays=`", "on holidays", "Prophet", "on all days", "Prophet"]
    publish("accuracy.md", "special-days", pd.DataFrame(rows, columns).T.rename_axis("the sum of"))
