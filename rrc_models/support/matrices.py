"""Products and powers of stacks of matrices, one for each series."""

import numpy as np

from rrc_models.support import Floats, Mask

_SINGULAR = 1e-12


def products(a: Floats, b: Floats) -> Floats:
    """Return the sums over time of the products of the rows of a and b."""
    return a @ b.swapaxes(1, 2)


def matrix_power(matrix: Floats, free: Mask, exponent: float = -1.0) -> tuple[Floats, Mask]:
    """Return a power of the free block of symmetric matrices, and which free rows are singular.

    The power is taken on the scale of correlations, S C^exponent S^-1 for a positive exponent and
    S^-1 C^exponent S^-1 for a negative one, so that it does not depend on the units.
    """
    diagonal = np.einsum("sii->si", matrix)
    live = free & (diagonal > 1e-280) & np.isfinite(matrix.sum(axis=(1, 2)))[:, None]
    root = np.sqrt(np.where(live, diagonal, 1.0))
    both = live[:, :, None] & live[:, None, :]
    scaled = np.where(both, matrix / (root[:, :, None] * root[:, None, :]), np.eye(matrix.shape[1]))
    values, vectors = np.linalg.eigh(scaled)
    sound = values > _SINGULAR
    left = root if exponent > 0 else 1 / root
    if sound.all() and live.all():
        result = products(vectors * (values**exponent)[:, None], vectors)
        return result * left[:, :, None] / root[:, None, :], ~live
    powers = np.where(sound, np.where(sound, values, 1.0) ** exponent, 0.0)
    result = np.where(both, products(vectors * powers[:, None], vectors), 0.0)
    singular = ((np.abs(vectors) > 1e-3) & ~sound[:, None]).any(axis=2) | ~live
    return result * left[:, :, None] / root[:, None, :], singular & free
