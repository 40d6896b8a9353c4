"""Checks of the options that forecasts, scores and simulations share."""

import hashlib
from typing import Any

import numpy as np

from rrc_models.kernels.jit import Floats
from rrc_models.support.errors import InputError

Seed = int | np.random.Generator | None


def probabilities(name: str, values: Any) -> Floats:
    """Return one or several numbers strictly between 0 and 1, as a 1-D array."""
    try:
        levels = np.array(values, dtype=float, ndmin=1)
    except (TypeError, ValueError) as error:
        raise InputError(f"A {name} must be a number between 0 and 1, not {values!r}.") from error
    wrong = np.flatnonzero(~((levels > 0) & (levels < 1)))
    if len(wrong) or levels.ndim > 1:
        where = f" at position {wrong[0]}" if len(levels) > 1 and len(wrong) else ""
        raise InputError(
            f"The {name} {levels.flat[wrong[0]] if len(wrong) else values}{where} is outside "
            "(0, 1). "
            "Give it as a fraction, such as 0.95."
        )
    return levels


def generator(seed: Seed) -> np.random.Generator:
    """Return a random generator."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise InputError(f"seed must be a whole number from 0, or None, not {seed!r}.") from error


def root_seed(seed: Seed) -> int:
    """Return one number from which every series' generator follows."""
    rng = generator(seed)
    return int(seed) if isinstance(seed, int | np.integer) else int(rng.integers(2**63))


def series_generator(root: int, key: str) -> np.random.Generator:
    """Return a generator that depends on a series' label, not on its place, thread or chunk."""
    digest = hashlib.blake2b(key.encode(errors="replace"), digest_size=8).digest()
    return np.random.default_rng([root, int.from_bytes(digest)])
