"""The series on which the structural model's settings are found. None reaches a scored window.

They are the suite's tasks cut before their first scored window, the same summed over series or
over time or thinned, other real series, and worlds of known law under seeds of their own.
"""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

import rrc_models as rrc
from rrc_models.kinds.structural.cycles import cycle_lengths
from rrc_models.kinds.structural.running_totals import look_like_totals, steps_of
from rrc_models.kinds.structural.state_layout import Layout, lay_out
from rrc_models.models.inputs import Inputs
from rrc_models.timeline.seasons import infer_seasons
from tests.benchmarks import known_laws, suite
from tests.benchmarks.known_laws import KINDS, world
from tests.benchmarks.worlds import true_loss
from tests.reference import single_series

LONGEST = 2500  # steps; earlier ones change little, and cost time
COARSER = {"h": (3, 16), "D": (7, 8), "W": (4, 6)}  # the steps that are summed, and the horizon
WORLD_SEEDS = (101, 102, 103)
WORLDS_SHARE = 0.2
SCORED_DISEASES = ("E.-coli", "EHEC", "Hantavirus", "Influenza", "Masern", "Norovirus")


class Case(NamedTuple):
    name: str
    share: float  # of the objective
    spec: rrc.StructuralSpec
    layout: Layout
    values: np.ndarray  # (series, time)
    horizon: int
    true_loss: np.ndarray | None = None  # by series; only a world has one


def _real(name, share, counts, seasons, horizon):
    counts = counts.iloc[-LONGEST:]
    seasons = infer_seasons(counts.index) if seasons == "infer" else seasons
    spec, values = rrc.StructuralSpec("damped", seasons, cycle=True), counts.to_numpy(float).T
    values = steps_of(values, look_like_totals(values, ~np.isnan(values)))
    values = np.ascontiguousarray(values[(values[:, : len(counts) * 3 // 4] > 0).any(axis=1)])
    return Case(name, share, spec, lay_out(spec, Inputs(counts.index)), values, horizon)


def _with_another_wave(counts, horizon, rng):
    """Return copies of epidemic series, each with its largest wave again at some later time."""
    values = counts.to_numpy(float)[:, rng.integers(counts.shape[1], size=8)].T.copy()
    for own in values:
        peak = np.clip(np.nanargmax(own), horizon, len(own) - horizon)
        at = rng.integers(len(own) // 2, len(own) - 2 * horizon)
        own[at : at + 2 * horizon] += own[peak - horizon : peak + horizon]
    return pd.DataFrame(values.T, counts.index)


def _variants(name, counts, seasons, horizon, rng):
    """Yield a task, and others made of it that have the same weight together."""
    others = {"early": (counts.iloc[: max(len(counts) // 2, 30)], seasons, horizon)}
    if counts.shape[1] > 1:
        groups = np.arange(counts.shape[1]) * min(8, counts.shape[1] // 4) // counts.shape[1]
        whole = counts.loc[:, counts.notna().mean() > 0.9]
        groups = groups[counts.columns.isin(whole.columns)]
        others["summed"] = whole.T.groupby(groups).sum(min_count=1).T, seasons, horizon
    if counts.mean().median() > 8 and name != "covid_deaths":
        thinned = rng.binomial(counts.fillna(0).astype(int), 0.1)
        others["thinned"] = counts * 0 + thinned, seasons, horizon
    step = pd.infer_freq(counts.index[:20]) if seasons == "infer" else None
    if step and step[0] in COARSER and name != "covid_deaths":
        size, ahead = COARSER[step[0]]
        sums = counts.rolling(size).sum().iloc[size - 1 :: size]
        others["coarser"] = sums, seasons, ahead
    if counts.sum(axis=1).max() > 5 * counts.sum(axis=1).median() and name != "covid_deaths":
        others["out of season"] = _with_another_wave(counts, horizon, rng), seasons, horizon
    yield _real(name, 1.0, counts, seasons, horizon)
    for kind, own in others.items():
        yield _real(f"{name} {kind}", 1 / len(others), *own)


def real_cases(folder):
    rng, known = np.random.default_rng(0), suite.tasks(folder)
    for name, task in known.iterrows():
        counts = suite.counts_of(folder, name).iloc[: -task.windows * task.horizon]
        yield from _variants(name, counts, suite.period_of(counts, task), task.horizon, rng)
    for name, (counts, period) in single_series(folder).items():
        if name not in (*known.index, "seatbelts", "wildlife_strikes"):  # Those are tasks too.
            counts = pd.DataFrame(np.asarray(counts)[: int(0.75 * len(counts))])
            yield _real(name, 0.7, counts, period, 8)
    for name, counts, horizon, share in _published(folder):
        yield _real(name, share, counts, "infer", horizon)
    # No task has the first weeks of an epidemic, or a launch that takes off.
    growth = np.exp(rng.uniform(0, 2, 300) + np.outer(np.arange(45), rng.uniform(0.03, 0.2, 300)))
    counts = rng.negative_binomial(50, 50 / (50 + growth))
    yield _real("growth", 1.0, pd.DataFrame(counts), None, 7)._replace(
        values=counts.T.astype(float, order="C")
    )


def _published(folder):
    """Yield series that are no part of any task: name, counts, horizon and share."""
    files = folder / "as-published"
    with warnings.catch_warnings(action="ignore"):
        diseases = rrc.read_counts(files / "rki_survstat_weekly_diseases.zip", gaps="zero")
        bikes = rrc.read_counts(files / "montreal_bikes_2012.csv", column="all")
        illness = rrc.read_counts(files / "cdc_ILINet.csv", column="ILITOTAL", weeks="mmwr")
    for name, counts in diseases.to_pandas().iterrows():
        if counts.mean() > 4 and not name.startswith(SCORED_DISEASES):
            yield name, counts[counts.cumsum() > 0].to_frame(), 8, 0.25
    yield "bikes", bikes.to_pandas().T.dropna(axis=1, how="all"), 14, 0.7
    yield "illness", illness.to_pandas()[:"2019"].to_frame(), 8, 0.7
    sales = pd.read_csv(folder / "vn2" / "sales.csv", index_col=0, parse_dates=True)
    yield "items", sales[:130], 8, 1.0
    rows = pd.read_csv(folder / "nowcast" / "germany_triangle.csv", parse_dates=["date"])
    days = rows.pivot_table("count", "date", "series", "sum").clip(lower=0).asfreq("D")
    yield "admissions", days[:-60], 14, 1.0


def _cycles(kind, found):
    """The search is told the cycles, so that it does not depend on the table that it replaces."""
    if kind is not known_laws.cycle:
        return np.full(len(found.mean), 14 * (kind is known_laws.every_other_friday))
    position = np.arange(found.mean.shape[1])
    return cycle_lengths(np.log(found.event), 100 * found.event, position)


def world_cases():
    for step, kinds in KINDS.items():
        for kind in kinds:
            for seed in WORLD_SEEDS:
                found = world(step, kind, 9, seed)
                time, origin = found.calendar.time, found.calendar.origin
                seasons = infer_seasons(time[:origin])
                spec = rrc.StructuralSpec("damped", seasons, found.holidays, cycle=True)
                cycles, true = _cycles(kind, found), true_loss(found)
                for cycle in np.unique(cycles):
                    rows = cycles == cycle
                    yield Case(
                        f"{step} {kind.__name__}",
                        rows.mean() * (2.0 if step == "daily" else 1.0),
                        spec,
                        lay_out(spec, Inputs(time), cycle=cycle),
                        found.counts[rows],
                        found.calendar.horizon,
                        true[rows],
                    )


def cases(folder):
    """Return all cases, with shares that sum to 1."""
    kinds = {1 - WORLDS_SHARE: list(real_cases(folder)), WORLDS_SHARE: list(world_cases())}
    return [
        x._replace(share=share * x.share / sum(y.share for y in own))
        for share, own in kinds.items()
        for x in own
    ]
