"""Find the structural model's settings and constants again, on the cases of training.py.

    python -m tests.benchmarks.settings [rounds]

It starts from a seeded random table and from round numbers, and descends by simultaneous
perturbation (Spall, 1992) with Adam's steps. The perturbations are large, so that the search
prefers broad optima. With RRC_WRITE_DOCS=1 the tables are written into the package.
"""

import math
import multiprocessing
import os
import sys
from importlib import resources

import numba
import numpy as np
import pandas as pd
from scipy import special

from rrc_models.kinds.structural.filter_bank import Bank, launches
from rrc_models.kinds.structural.kernels.constants import Constants
from rrc_models.kinds.structural.kernels.setting_weights import LEADS
from rrc_models.kinds.structural.kernels.vector_lanes import WIDTH
from rrc_models.kinds.structural.settings import COLUMNS, Tuning
from tests.benchmarks import training
from tests.reference import data_folder
from tests.reporting import publish

ROUNDS, DRAWS = 700, 32  # Each draw is one case under one perturbation and its opposite.
TABLE_DRAWS = 26  # of those; the others perturb the constants
STEPS, POINTS = 2500, 1200  # filtered and scored in a draw, about
LOG_SCORE_SHARE = 0.35  # It keeps the tails honest, of which the CRPS sees little.
WORST = 0.15  # No draw's difference in loss counts for more.
RATES = 0.08, 0.02  # Adam's steps for the table and for the constants, in perturbations
PULL = 0.002  # toward the start, each round, so that what the losses say little about stays there

# Scales: from a free number to a value, back, and the size of a perturbation.
VARIANCE = (np.exp, np.log, 0.6)
POSITIVE = (np.exp, np.log, 0.15)
SHARE = (special.expit, special.logit, 0.2)
MEMORY = (special.expit, special.logit, 0.4)
PLAIN = (np.asarray, np.asarray, 0.5)
RANGES = {  # of the first table
    "noise_variance": (VARIANCE, 1e-3, 0.5),
    "level_variance": (VARIANCE, 1e-7, 1e-2),
    "swing_variance": (VARIANCE, 1e-5, 0.5),
    "persistence": (MEMORY, 0.5, 0.97),
    "slope_variance": (VARIANCE, 1e-10, 1e-2),
    "damping": (MEMORY, 0.7, 0.99),
    "fading": (MEMORY, 0.05, 0.95),
    "shift_hazard": (VARIANCE, 2e-6, 2e-4),
    "patience": (VARIANCE, 0.01, 0.7),
    "wave": (VARIANCE, 2e-3, 2),
    "smoothness": (POSITIVE, 2, 3),
    "wave_variance": (VARIANCE, 1e-8, 1e-3),
    "place": (VARIANCE, 0.01, 1),
    "detail": (VARIANCE, 3e-4, 0.1),
    "date": (VARIANCE, 1e-4, 0.03),
    "month_day": (VARIANCE, 1e-5, 3e-3),
    "cell_variance": (VARIANCE, 1e-7, 1e-3),
    "prior": (PLAIN, 0, 0),
}
RESTLESS = ("noise_variance", "level_variance", "swing_variance", "wave_variance", "cell_variance")
FIRST_CONSTANTS = Constants(
    outlier_rate=(MEMORY, 0.005),
    outlier_run=(SHARE, 0.5),
    surprise_variance=(POSITIVE, 1),
    conviction=(POSITIVE, 3),
    regret=(VARIANCE, 0.2),
    place_hazard=(VARIANCE, 6e-5),
    date_hazard=(VARIANCE, 4e-4),
    movable_hazard=(VARIANCE, 5e-5),
    holiday_hazard=(VARIANCE, 0.1),
    timetable_hazard=(VARIANCE, 1e-3),
    timetable_gain=(SHARE, 0.3),
    wander=(VARIANCE, 0.001),
    compression=(SHARE, 0.25),
    scale_rate=(SHARE, 0.02),
    swing_lift=(SHARE, 0.25),
    headroom=(POSITIVE, 0.5),
    surge=(VARIANCE, 0.5),
    settling=(POSITIVE, 20),
    blend_power=(SHARE, 0.33),
    long_forgetting=(MEMORY, 0.004),
    short_forgetting=(SHARE, 0.06),
    long_sharpness=(POSITIVE, 0.9),
    short_sharpness=(POSITIVE, 0.3),
    evidence_power=(SHARE, 0.65),
    overlap_power=(SHARE, 0.3),
    neighbour_share=(SHARE, 0.3),
    size_power=(POSITIVE, 0.85),
    loss_power=(MEMORY, 0.4),
    loss_floor=(VARIANCE, 30),
    damping_power=(SHARE, 0.4),
    rare_rate=(POSITIVE, 0.1),
    bias_forgetting=(MEMORY, 0.005),
    bias_doubt=(POSITIVE, 0.4),
    bias_delay=(POSITIVE, 30),
    long_spread_forgetting=(MEMORY, 0.002),
    short_spread_forgetting=(SHARE, 0.12),
    short_spread_share=(SHARE, 0.25),
    tau_sharpness=(POSITIVE, 0.5),
    widening=(POSITIVE, 0.25),
    widening_weight=(POSITIVE, 10),
    spread_caution=(POSITIVE, 3),
    spread_freedom=(POSITIVE, 4),
    spread_makeup=(POSITIVE, 0.6),
    disagreement=(VARIANCE, 1),
    day_doubt=(VARIANCE, 0.05),
    shift_doubt=(VARIANCE, 0.1),
    growth_doubt=(POSITIVE, 0.2),
)
SIZES = np.r_[
    np.repeat([RANGES[x][0][2] for x in COLUMNS], WIDTH), [x[0][2] for x in FIRST_CONSTANTS]
]
GROUPS = np.r_[np.tile(np.arange(WIDTH), len(COLUMNS)), [WIDTH] * len(FIRST_CONSTANTS)]  # by row


def first_point(seed=0):
    """A Latin hypercube, in which the variances that make a setting restless rise together.

    A setting whose swings are large expects a shift to fade as they do, so it has little patience.
    """
    rng, order = np.random.default_rng(seed), np.linspace(0, 1, WIDTH)
    columns, ranks = [], {}
    for name in COLUMNS:
        (_, inverse, _), low, high = RANGES[name]
        ranks[name] = (rng.random(WIDTH) + order * (name in RESTLESS)).argsort().argsort()
        own = WIDTH - 1 - ranks["swing_variance"] if name == "patience" else ranks[name]
        columns.append(inverse(low) + (inverse(high) - inverse(low)) * order[own])
    return np.r_[np.concatenate(columns), [scale[1](x) for scale, x in FIRST_CONSTANTS]]


def tuning_at(point):
    rows, rest = point[: len(COLUMNS) * WIDTH].reshape(-1, WIDTH), point[len(COLUMNS) * WIDTH :]
    constants = (float(scale[0](x)) for (scale, _), x in zip(FIRST_CONSTANTS, rest, strict=True))
    settings = {name: RANGES[name][0][0](x) for name, x in zip(COLUMNS, rows, strict=True)}
    return Tuning(settings, Constants(*constants))


@numba.njit
def _summed_scores(y, mean, variance, small):
    """The negative binomial law's ranked probability score if it is `small`, and its log score."""
    ranked, logs = np.zeros(len(y)), np.zeros(len(y))
    for i in range(len(y)):
        p = mean[i] / variance[i]
        size = mean[i] * p / (1 - p)
        logs[i] = math.lgamma(size) + math.lgamma(y[i] + 1) - math.lgamma(y[i] + size)
        logs[i] -= size * math.log(p) + y[i] * math.log1p(-p)
        mass, below, k = p**size, 0.0, 0
        while small[i] and below < 0.998:
            below += mass
            ranked[i] += (below - (y[i] <= k)) ** 2
            mass, k = mass * (size + k) / (k + 1) * (1 - p), k + 1
        ranked[i] += max(y[i] - k, 0.0)
    return ranked, logs


def scores(y, mean, variance):
    """Return the CRPS, by the gamma law for large counts, and the log score."""
    small = mean + 3 * np.sqrt(variance) < 60
    ranked, logs = _summed_scores(y, mean, np.maximum(variance, 1.001 * mean), small)
    y, mean, scale = y[~small], mean[~small], (variance / mean)[~small]
    shape = mean / scale
    below, above = (2 * special.gammainc(shape + k, y / scale) - 1 for k in (0, 1))
    ranked[~small] = y * below - mean * above - scale * np.exp(-special.betaln(0.5, shape))
    return ranked, logs.clip(max=15)


def _laws(case, tuning, values, leads, lanes=None):
    bank = Bank(case.spec, tuning, 2 ** (LEADS - 1))
    terms, offset = np.empty((len(values), 0, values.shape[1])), np.zeros(values.shape)
    work = bank.workspace(case.layout, 0)
    found = bank.filter(work, values, terms, offset, np.ones(len(values)), lanes=lanes)
    return found.mean, bank.spread(values, found, leads)[0]


class Draw:
    """Some series of a case, with the series, recorded leads and times that are scored.

    A world is scored as `make worlds` does, and a real case from all origins in its later half.
    """

    def __init__(self, case, rng, steps=STEPS, points=POINTS):
        count, n = case.values.shape
        # Large series matter most to a real task's loss, so they are drawn more often.
        chance = np.sqrt(np.nanmean(case.values, axis=1)) ** (case.true_loss is None)
        size = min(count, max(steps // (n + 100), 1))
        rows = rng.choice(count, size, replace=False, p=chance / chance.sum())
        self.case, self.values = case, case.values[rows]
        if case.true_loss is None:
            s, t = rng.integers(size, size=points), rng.integers(n // 2, n, size=points)
            a = np.log2(rng.integers(case.horizon, size=points) + 1).round().astype(int)
            known = ~np.isnan(self.values[s, t]) & (t - 2**a > launches(self.values)[s] + 1)
            self.places = s[known], a[known], t[known]
        else:
            s, t = np.divmod(np.arange(size * case.horizon), case.horizon)
            self.places, self.unit = (s, 0 * s, n - 1 - t), size * case.true_loss[rows][s]
            self.values[:, -case.horizon :] = np.nan
        self.y = case.values[rows][self.places[0], self.places[2]]

    def laws(self, tuning, lanes=None):
        laws = _laws(self.case, tuning, self.values, self.places[1].max() + 1, lanes)
        return np.array([x[self.places] for x in laws])

    def laws_and_lanes(self, tuning):
        """Also return the roots of the settings' means, and their weights, at the places."""
        count, n = self.values.shape
        lanes = np.empty((count, LEADS * n * 2, WIDTH), np.float32)
        laws = self.laws(tuning, lanes)
        logs, weight = lanes.reshape(count, LEADS, n, 2, WIDTH)[self.places].swapaxes(0, 1)
        return laws, np.exp(logs.astype(float) * tuning.constants.blend_power), weight

    def loss(self, laws):
        ranked, logs = scores(self.y, *laws)
        if self.case.true_loss is not None:
            return (ranked / self.unit).sum()
        return np.log(ranked.mean() + 1e-3) + LOG_SCORE_SHARE * logs.mean()

    def rises(self, low, high):
        """Return what each place adds to the loss, from one law to another."""
        (ranked, logs), (more, higher) = (scores(self.y, *x) for x in (low, high))
        if self.case.true_loss is not None:
            return (more - ranked) / self.unit
        usual = (ranked + more).mean() / 2 + 1e-3
        return ((more - ranked) / usual + LOG_SCORE_SHARE * (higher - logs)) / len(self.y)


def _by_setting(draw, up, down):
    """Share out the difference in loss by how far each setting moved the weighted root."""
    (laws, roots, weight), (laws_2, roots_2, weight_2) = map(draw.laws_and_lanes, (up, down))
    centre = (weight * roots + weight_2 * roots_2).sum(axis=1, keepdims=True) / 2
    moves = weight * (roots - centre) - weight_2 * (roots_2 - centre)
    moves /= centre * up.constants.blend_power
    mean, variance = np.sqrt(laws * laws_2)
    half = np.maximum(np.abs(np.log(laws[0] / laws_2[0])) / 2, 1e-4)
    ends = ((mean * np.exp(x), variance * np.exp(x)) for x in (-half, half))
    return draw.rises(*ends) / (2 * half) @ moves


def slope(point, seed):
    """Return a draw's estimate of the gradient, in units of a perturbation.

    The last number of the seed says whether the table is perturbed, or the constants are.
    """
    rng = np.random.default_rng(seed)
    draw = Draw(CASES[rng.choice(len(CASES), p=[x.share for x in CASES])], rng)
    of_table = seed[-1] < TABLE_DRAWS
    signs = rng.choice([-1.0, 1.0], len(point)) * ((GROUPS < WIDTH) == of_table)
    if not len(draw.y):
        return 0 * signs
    up, down = (tuning_at(point + x * SIZES * signs) for x in (1, -1))
    if of_table:
        rise = np.append(_by_setting(draw, up, down), 0.0)[GROUPS]
    else:
        rise = draw.loss(draw.laws(up)) - draw.loss(draw.laws(down))
    return np.clip(np.nan_to_num(rise), -WORST, WORST) * signs


def descend(point, rounds, seed=0):
    """Return the mean of the points of the last third of the rounds."""
    momentum, square, visited, start = 0.0, 0.0, [], point
    with multiprocessing.get_context("fork").Pool() as workers:
        for k in range(1, rounds + 1):
            draws = [(point, (seed, k, i)) for i in range(DRAWS)]
            gradient = np.mean(workers.starmap(slope, draws, 2), axis=0)
            momentum += (gradient - momentum) / min(k, 3)
            own = np.bincount(GROUPS, gradient**2) / np.bincount(GROUPS)
            square += (own - square) / min(k, 50)
            step = momentum / np.sqrt(square + 0.1 * np.median(square))[GROUPS]
            step = np.where(GROUPS < WIDTH, *RATES) * SIZES * step + PULL * (point - start)
            point = point - min(1, 2.2 - 2 * k / rounds) * step
            visited.append(point)
    return np.mean(visited[-max(rounds // 3, 1) :], axis=0)


def losses(tuning):
    """Return the loss of each kind of case."""
    draws = (Draw(x, np.random.default_rng(0), 8 * STEPS, 8 * POINTS) for x in CASES)
    found = [x.loss(x.laws(tuning)) for x in draws]
    table = pd.DataFrame({"loss": found, "share": [x.share for x in CASES]})
    sums = table.assign(loss=table["loss"] * table["share"]).groupby([x.name for x in CASES]).sum()
    return sums.assign(loss=sums["loss"] / sums["share"])


def write(tuning, folder):
    """Two digits are more than the search can tell. A memory keeps two of its distance from 1."""
    table = pd.DataFrame(tuning.settings).sort_values("noise_variance")
    for name in table:
        near_one = name in ("persistence", "damping")
        rounded = (1 - table[name] if near_one else table[name]).map("{:.2g}".format).astype(float)
        table[name] = (1 - rounded if near_one else rounded).round(15)
    table.to_csv(folder / "settings.csv", index=False, float_format="%g")
    constants = pd.Series(tuning.constants._asdict(), name="value").rename_axis("name")
    constants.to_csv(folder / "constants.csv", float_format="%.2g")


def show(constants):
    cells = np.array([(f"`{name}`", f"{x:.2g}") for name, x in constants._asdict().items()])
    halves = [pd.DataFrame(x, columns=["constant", "value"]) for x in np.array_split(cells, 2)]
    table = pd.concat(halves, axis=1)
    publish("structural-model.md", "constants", table.iloc[:, 1:].set_axis(table.iloc[:, 0]))


CASES = []

if __name__ == "__main__":
    CASES += training.cases(data_folder())
    before = losses(tuning_at(first_point()))  # It also compiles, before the workers fork.
    best = tuning_at(descend(first_point(), int(sys.argv[1]) if sys.argv[1:] else ROUNDS))
    after = losses(best)
    print(pd.DataFrame(best.settings).to_string(float_format="{:.2g}".format))
    show(best.constants)
    print(*(f"loss {x['loss'] @ x['share']:.4f}" for x in (before, after)), sep=" to ")
    if os.environ.get("RRC_WRITE_DOCS") == "1":
        write(best, resources.files("rrc_models.kinds.structural"))
