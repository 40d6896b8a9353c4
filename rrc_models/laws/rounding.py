"""The paper's two random rounding operators."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rrc_models.kernels.rounding import round_values
from rrc_models.support import InputError
from rrc_models.support.seeds import Seed, generator


def _round(second: bool, x: ArrayLike, u: ArrayLike | None, seed: Seed) -> NDArray[np.int64]:
    values = np.asarray(x, dtype=float)
    uniform = generator(seed).random(values.shape) if u is None else np.asarray(u, dtype=float)
    wrong = ~(np.abs(values) < 2.0**62) | (second & (values < 0))
    if wrong.any():
        kind = "finite and not negative" if second else "finite"
        raise InputError(
            f"x is {values[wrong].flat[0]:g} at position {wrong.argmax()}; it must be {kind}."
        )
    if not ((uniform >= 0) & (uniform <= 1)).all():
        raise InputError("u must lie between 0 and 1.")
    values, uniform = np.broadcast_arrays(values, uniform)
    out = np.empty(values.shape)
    round_values(second, values.flatten(), uniform.flatten(), out.reshape(-1))
    return out.astype(np.int64)[()]


def round_first_order(
    x: ArrayLike, u: ArrayLike | None = None, *, seed: Seed = None
) -> NDArray[np.int64]:
    """Round x down or up at random, so that the result has mean x (equation 2.1).

    Parameters
    ----------
    x
        The numbers to round.
    u
        Uniform numbers on [0, 1]; drawn with `seed` if not given.
    seed
        A whole number or a NumPy generator.

    Examples
    --------
    >>> import rrc_models as rrc
    >>> rrc.round_first_order(2.25, [0.7, 0.8]).tolist()
    [2, 3]
    """
    return _round(False, x, u, seed)


def round_second_order(
    x: ArrayLike, u: ArrayLike | None = None, *, seed: Seed = None
) -> NDArray[np.int64]:
    """Round the root of x at random, so that the result's square has mean x (equation 2.2).

    The parameters are those of `round_first_order`; x must not be negative.
    """
    return _round(True, x, u, seed)
