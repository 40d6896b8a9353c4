"""The 32 settings over which a structural model averages, in place of estimating one.

Variances are those of the log mean, a step. The rows were chosen together, by exchanging one at a
time for random candidates while that lowered the loss on the series of docs/accuracy.md. No row
matters much alone: between them they cover steady and restless levels, epidemics that rise and
fade, steady growth, and seasons from none to dominant.
"""

import numpy as np

from rrc_models.kernels.structural.lanes import WIDTH, Table, table
from rrc_models.spec.structural import StructuralSpec, setting_labels
from rrc_models.support import Arrays, Floats

_COLUMNS = (
    "noise_variance",  # of a count around its mean, relatively, beyond Poisson's
    "level_variance",
    "swing_variance",  # The swing is a second level, which fades.
    "persistence",  # the share of the swing that is left a step later
    "slope_variance",
    "damping",  # the share of the slope that is left a step later
    "fading",  # 1 if the slope moves the swing, and 0 if the level
    "wave",  # the first variance of a season's first wave
    "wave_variance",
    "place",  # the first variance of a weekday or an hour
    "detail",  # the first variance of a finer cell, such as a date
    "cell_variance",  # a visit
    "prior",  # the log of the setting's first weight
)
# fmt: off
_ROWS = np.array([
    [ 0.01,  2e-5,   0.1,  0.85,     0,     0,  0,   0.9,  9e-4,   0.9,  0.04,  9e-4,  0],
    [ 0.02,  4e-5,   0.1,  0.85,     0,     0,  0,  7e-4,  2e-7,  0.02, 0.009,  7e-6, -1],
    [ 0.02, 0.003,  3e-4,  0.95,     0,     0,  0,  0.03,  5e-5, 0.002,  0.01,  7e-4,  0],
    [ 0.04,  2e-5,  0.03,  0.96,     0,     0,  0,     0,     0,     0,     0,     0,  0],
    [ 0.09,     0, 0.006,  0.95,     0,     0,  0,  0.03,  1e-7,   0.1,     0,     0,  0],
    [  0.1,  2e-4,     0,   0.9,     0,     0,  0,   0.7,  8e-6,  0.07,  0.02, 0.002, -1],
    [  0.1, 0.006,   0.1,   0.6,     0,     0,  0,   0.2,  7e-5,     1, 0.005,  5e-5,  0],
    [  0.4, 0.003,   0.4,   0.5,     0,     0,  0,  0.09,  6e-5,  0.03, 0.006,     0,  0],
    [  0.4, 0.005,   0.7,   0.5,     0,     0,  0,   0.1,  9e-5,  0.04,  0.01,     0,  1],
    [    1, 0.002, 0.004,   0.9,     0,     0,  0,  0.04,  7e-6,   0.2,   0.4,  3e-4,  0],
    [ 5e-4, 0.003,  5e-5,   0.9, 0.002,  0.93,  1,     1,     0,     0,     0,     0,  0],
    [ 5e-4, 0.003,  5e-5,   0.9, 0.002,  0.93,  1,     1,     0,     0,     0,     0,  0],
    [ 5e-4, 0.003,     0,   0.9,  0.02,  0.93,  1,   0.8,     0,     0, 0.003,     0, -1],
    [0.002,  3e-4,  5e-4,   0.6,  3e-7,  0.99,  0,  0.03,  8e-6,   0.1,  7e-5,  7e-7,  0],
    [0.002, 0.003, 0.001,   0.9, 0.001,  0.93,  0,     0,     0,     0,     0,     0,  0],
    [0.003,  4e-5,     0,   0.5, 0.001,  0.98,  0,  0.02,  8e-8,     0,     0,     0, -1],
    [0.005,     0,     0,   0.8,  2e-8, 0.995,  1,  0.05,     0, 0.004,  0.03,  8e-6, -1],
    [0.005,  6e-5,     0,   0.5,  3e-5,   0.9,  1, 0.003,  8e-6,   0.4,  0.01,     0,  0],
    [0.005,  0.08,   0.3,   0.9,  0.01,  0.93,  0,     0,     0,     0,     0,     0,  2],
    [ 0.01,  2e-4,     0,   0.5, 0.005,  0.98,  0,  0.02,  4e-7,     0,     0,     0,  0],
    [ 0.01, 0.005,     0,   0.9,  1e-5,  0.98,  1,  0.01,  7e-6,   0.2, 0.004,     0,  0],
    [ 0.05,     0,     0,   0.5,  4e-9, 0.995,  1,  0.05,  3e-6, 0.004,  0.03,  2e-6,  1],
    [ 0.05,  5e-6, 0.001,   0.9,  0.02,   0.9,  1,   0.1,  7e-5,     1,  0.03, 0.001,  0],
    [ 0.05,  2e-4,   0.5,  0.95,  0.04,   0.8,  1,  0.05,  8e-7,   0.5, 0.008,  3e-4,  0],
    [ 0.05,  0.05, 0.009,  0.95,  0.03,   0.8,  0,     1, 0.004,     1, 0.001,  1e-5,  2],
    [ 0.06,  1e-5,  8e-4,   0.5, 0.002,  0.98,  0,  0.02,  3e-5,  0.03, 0.003,  1e-4,  0],
    [  0.1,  1e-4,  0.04,   0.9,  8e-6,   0.6,  0,   0.2,  3e-6,  0.04, 0.005, 0.001,  0],
    [  0.1,  4e-4,  0.04,   0.9, 0.002,   0.6,  0,  0.07,  1e-5,  0.04, 0.001, 0.001,  0],
    [  0.3,  2e-5,   0.4,  0.98, 4e-10,  0.98,  0,   0.8,  4e-5,     1,     0,     0, -2],
    [  0.8,  1e-4,     1,   0.8,  3e-9,  0.98,  0,     2,  1e-4,     2,     0,     0, -1],
    [    2,  0.02,     0,  0.98, 0.002,  0.95,  0,     2, 0.003,     2,   0.3,  1e-4,  0],
    [    2,  0.04,     0,  0.98, 0.002,  0.95,  0,     2, 0.008,   0.2,  0.07,  7e-4,  0],
])
# fmt: on
_LONGEST_RESPONSE = 1024


def settings_of(spec: StructuralSpec) -> Arrays:
    """Return each column of the settings, with the spec's own values where it fixes some."""
    settings = dict(zip(_COLUMNS, _ROWS.T, strict=True))
    held = {name: x for name, x in spec.fixed.items() if name in setting_labels(spec)}
    held |= {} if spec.trend else {"slope_variance": 0.0}
    return settings | {name: np.full(WIDTH, value) for name, value in held.items()}


def as_table(rows: Floats | list[Floats]) -> Table:
    """Return rows of a value for each setting, as the kernels take them."""
    out = table(len(rows))
    out[:] = rows
    return out


def responses(settings: Arrays) -> Floats:
    """Return (lead, 3, setting): what a unit of swing and of slope add to the log mean that many
    steps on, and the variance of the swings that come in between."""
    out = np.zeros((_LONGEST_RESPONSE + 1, 3, WIDTH))
    lead = np.arange(len(out))[:, None]
    out[:, 0] = settings["persistence"] ** lead
    out[2:, 2] = np.cumsum(out[1:-1, 0] ** 2 * settings["swing_variance"], axis=0)
    kept = np.where(settings["fading"] > 0, settings["persistence"], 1.0)
    for k, slope in enumerate(settings["damping"] ** lead[1:], 1):
        out[k, 1] = kept * out[k - 1, 1] + slope
    return np.where(out < 1e-9, 0.0, out)
