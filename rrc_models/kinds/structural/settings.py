"""The 32 settings over which a structural model averages, and the constants that they share.

`make settings` finds both tables. No row matters much alone: between them they cover steady and
restless levels, epidemics that rise and fade, steady growth, and seasons from none to dominant.
"""

import functools
import zlib
from importlib import resources
from typing import NamedTuple

import numpy as np
import pandas as pd

from rrc_models.support import Arrays, Floats

from .kernels import kalman_step as state
from .kernels.constants import Constants
from .kernels.vector_lanes import WIDTH, Table, table
from .spec import StructuralSpec, setting_labels

# The columns of settings.csv. Variances are those of the log mean, a step.
COLUMNS = (
    "noise_variance",  # of a count around its mean, relatively, beyond Poisson's
    "level_variance",
    "swing_variance",  # The swing is a second level, which fades.
    "persistence",  # the share of the swing that is left a step later
    "slope_variance",
    "damping",  # the share of the slope that is left a step later
    "fading",  # the share of the slope that moves the swing, not the level
    "shift_hazard",  # the odds a step that the level shifts
    "patience",  # A shift is sure to last this many times as long as it has lasted.
    "wave",  # the first variance of a season's first wave
    "smoothness",  # The kth wave has k to this power times less.
    "wave_variance",
    "place",  # the first variance of a weekday or an hour,
    "detail",  # of a finer cell, such as a week of the year,
    "date",  # of a date,
    "month_day",  # and of a day of the month
    "cell_variance",  # a visit
    "prior",  # the log of the setting's first weight
)
LONGEST_RESPONSE = 1024  # Later leads are taken for this one; by then all has faded.


class Tuning(NamedTuple):
    settings: Arrays  # each of the COLUMNS
    constants: Constants


@functools.cache
def shipped() -> Tuning:
    """Return the tables that come with the package."""
    folder = resources.files(__package__)
    with (folder / "settings.csv").open() as rows, (folder / "constants.csv").open() as values:
        settings, constants = pd.read_csv(rows), pd.read_csv(values, index_col="name")["value"]
    return Tuning({x: settings[x].to_numpy(float) for x in COLUMNS}, Constants(**constants))


@functools.cache
def fingerprint() -> str:
    """Return a short text that changes with the table of settings."""
    return f"{zlib.crc32(repr([x.tolist() for x in shipped().settings.values()]).encode()):08x}"


def settings_of(spec: StructuralSpec, settings: Arrays) -> Arrays:
    """Return the settings with the spec's own values where it fixes some."""
    held = {name: x for name, x in spec.fixed.items() if name in setting_labels(spec)}
    held |= {} if spec.trend else {"slope_variance": 0.0}
    return settings | {name: np.full(WIDTH, value) for name, value in held.items()}


def as_table(rows: Floats | list[Floats]) -> Table:
    """Return rows of a value for each setting, as the kernels take them."""
    out = table(len(rows))
    out[:] = rows
    return out


def responses(settings: Arrays, longest: int) -> Floats:
    """Return (lead, 3, setting): what a unit of swing and of slope add to the log mean that many
    steps on, and the variance of the swings that come in between."""
    out = np.zeros((longest + 1, state.RESPONSES, WIDTH))
    lead, fading = np.arange(len(out))[:, None], settings["fading"]
    left, slopes = settings["persistence"] ** lead, settings["damping"] ** lead * (lead > 0)
    in_swing = np.zeros(slopes.shape)
    for k in range(1, len(out)):
        in_swing[k] = settings["persistence"] * in_swing[k - 1] + slopes[k]
    out[:, state.SWING_LEFT] = left
    out[:, state.SLOPE_SUMMED] = fading * in_swing + (1 - fading) * slopes.cumsum(axis=0)
    out[2:, state.SWING_VARIANCE] = np.cumsum(left[1:-1] ** 2 * settings["swing_variance"], axis=0)
    return np.where(out < 1e-9, 0.0, out)  # Denormal numbers are slow.
