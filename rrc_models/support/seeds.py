"""Random generators from the seeds that users give."""

import hashlib

import numpy as np

from rrc_models.support.errors import InputError

Seed = int | np.random.Generator | None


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
