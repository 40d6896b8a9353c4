import numba
import numpy as np
from numpy.testing import assert_allclose

from rrc_models.kinds.structural.kernels import vector_lanes as lanes
from rrc_models.kinds.structural.kernels.vector_lanes import (
    exp,
    get,
    highest,
    if_below,
    log,
    put,
    sqrt,
    total,
)


@numba.njit
def formulas(x, out):
    for i in range(len(x)):
        row = get(x, i)
        put(out, 4 * i, exp(row))
        put(out, 4 * i + 1, log(exp(row) + 1e-30))
        put(out, 4 * i + 2, if_below(row, 0, 3 - row / 2, sqrt(row * row)))
        put(out, 4 * i + 3, total(row * row) + highest(row))


def test_the_vector_functions_are_numpys():
    x, out = lanes.table(200), lanes.table(800)
    x[:] = np.random.default_rng(0).normal(size=x.shape) * np.geomspace(1e-4, 12, 200)[:, None]
    formulas(x, out)
    x = x.astype(float)
    assert_allclose(out[0::4], np.exp(x), rtol=5e-7)
    assert_allclose(out[1::4], np.log(np.exp(x) + 1e-30), rtol=5e-7, atol=5e-7)
    assert_allclose(out[2::4], np.where(x < 0, 3 - x / 2, x), rtol=2e-7)
    assert_allclose(out[3::4, 0], (x * x).sum(axis=1) + x.max(axis=1), rtol=1e-6)
