"""Where the descents start: at the local minima of a scan over psi, and at a few plain points."""

import functools

import numpy as np

from rrc_models.support import Floats, Ints

from ..kernels.constraints import ANCHOR, FREE, MARGIN
from ..kernels.psi_scan import LONGEST, ring, scan
from ..kernels.recursion import Batch, allocate
from ..parameter_space import ParameterSpace

_RIM = 1 - MARGIN
_NEAR_RIM = np.array([0.8, 0.86, 0.91, 0.95, 0.97, 0.985, 0.993, 0.997, 0.999, _RIM])
_LINE = np.concatenate([-_NEAR_RIM[::-1], np.linspace(-0.7, 0.73, 12), _NEAR_RIM])
_MOST_ANGLES = 8192


def _chain(rows: list[Floats]) -> Ints:
    """Return the four neighbours of each point on a stack of rows with rising positions."""
    first = np.cumsum([0, *map(len, rows)])
    blocks = []
    for i, row in enumerate(rows):
        own = np.arange(len(row))
        block = [first[i] + np.maximum(own - 1, 0), first[i] + np.minimum(own + 1, len(row) - 1)]
        for j in (max(i - 1, 0), min(i + 1, len(rows) - 1)):
            block.append(first[j] + np.searchsorted((rows[j][1:] + rows[j][:-1]) / 2, row))
        blocks.append(np.stack(block, axis=1))
    return np.concatenate(blocks)


def _triangle(n: int) -> tuple[Floats, Ints]:
    """Cover the invertible (psi_1, psi_2), by rows of constant psi_2.

    Near psi_2 = -1 the recursion rings, and the sum of squares has a local minimum about every
    2 pi / n in the angle of the roots. So those rows are the densest.
    """
    ringing = [-_RIM, *(-1 + 4.0**k / n for k in range(1, 8) if 4.0**k / n < 0.1)]
    levels = [*ringing, -0.88, -0.75, -0.55, -0.3, 0.0, 0.25, 0.5, 0.7, 0.85, 0.94, 0.98, 0.995]
    rows = []
    for level in levels:
        angles = int(min(max(5 / (1 + level), 16), 1.5 * n, _MOST_ANGLES))
        cosines = np.cos(np.linspace(0, np.pi, angles))[1:-1]
        rows.append(np.unique(np.concatenate([cosines, _NEAR_RIM[-4:], -_NEAR_RIM[-4:]])))
    points = [
        np.stack([row * (_RIM - level), np.full(len(row), level)], axis=1)
        for row, level in zip(rows, levels, strict=True)
    ]
    return np.concatenate(points), _chain(rows)


def _scatter(p2: int) -> Floats:
    """Cover the absolute sums below 1, and each lag alone."""
    rng = np.random.default_rng(0)
    sizes = rng.dirichlet(np.full(p2, 0.7), 256) * np.tanh(rng.uniform(0, 3.5, (256, 1)))
    signs = np.where(rng.random((256, p2)) < 0.65, 1.0, -1.0)
    return np.vstack([sizes * signs, *(np.outer(_LINE[::2], axis) for axis in np.eye(p2)[:8])])


@functools.lru_cache(maxsize=64)
def _grid(region: ParameterSpace, n: int) -> tuple[Floats, Ints]:
    """Return the values of psi to scan, and each one's neighbours."""
    recursion = region.recursion
    free = region.box[FREE, recursion.psi] > 0
    if free.sum() <= 1:
        line = _LINE if free.any() else np.zeros(1)
        points, neighbours = line[:, None], _chain([line])
    elif recursion.psi_lags == (1, 2):
        points, neighbours = _triangle(n)
    else:
        points = _scatter(int(free.sum()))
        neighbours = np.linalg.norm(points[:, None] - points, axis=2).argsort(axis=1)[:, :8]
    theta = np.tile(region.box[ANCHOR], (len(points), 1))
    theta[:, 0] = 1.0
    theta[:, recursion.psi.start + np.flatnonzero(free)] = points[:, : free.sum()]
    inside = region.contains(theta)
    if not inside.any():
        return region.box[None, ANCHOR, recursion.psi].copy(), np.zeros((1, 1), dtype=np.int64)
    renumbered = np.cumsum(inside) - 1
    own = np.arange(len(points))[:, None]
    neighbours = renumbered[np.where(inside[neighbours], neighbours, own)]
    return np.ascontiguousarray(theta[inside, recursion.psi]), neighbours[inside]


def scanned(
    region: ParameterSpace, batch: Batch, tangent: Floats, active: Ints, fine: bool
) -> Floats:
    """Return (series, start, parameter): the lowest local minima of the scan, padded with NaN.

    Without `fine`, the grid is that of a short series.
    """
    recursion = region.recursion
    most = (1, 3, 10)[min(len(recursion.psi_lags), 2)]
    starts = np.full((len(batch.target), most, recursion.size), np.nan)
    batch = batch._replace(span=np.minimum(batch.span, batch.span[:, :1] + LONGEST))
    head = batch._replace(target=batch.target[:, :LONGEST])
    work, past = allocate(recursion.kernel, head)[0], ring(recursion.kernel)
    space = region.kernel()
    space.box[FREE, recursion.psi] = 0.0
    # The grid depends on a series' own length alone, so that a panel does not change its fit.
    lengths = np.clip(np.diff(batch.span[active], axis=1)[:, 0], 32, LONGEST if fine else 32)
    sizes = 2 ** np.ceil(np.log2(lengths)).astype(int)
    for size in set(sizes.tolist()):
        grid, neighbours = _grid(region, size)
        which = active[sizes == size]
        points = np.empty((len(which), len(grid), recursion.size))
        values = np.empty((len(which), len(grid)))
        scan(recursion.kernel, space, batch, work, past, which, tangent, grid, points, values)
        values[~(values <= values[:, neighbours].min(axis=2))] = np.inf
        order = values.argsort(axis=1, kind="stable")[:, :most]
        rows = np.arange(len(which))[:, None]
        found = np.isfinite(values[rows, order])[..., None]
        starts[which, : order.shape[1]] = np.where(found, points[rows, order], np.nan)
    return starts


@functools.lru_cache(maxsize=64)
def scattered(region: ParameterSpace, count: int) -> Floats:
    """Return phi and psi at random points, first those that lie in the space."""
    rng, lagged = np.random.default_rng(0), region.recursion.lagged
    theta = np.ones((100 * count, region.recursion.size))
    theta[:, lagged] = rng.uniform(-2.5, 2.5, theta[:, lagged].shape)
    return theta[np.argsort(~region.contains(theta), kind="stable")[:count], lagged]


def plain(region: ParameterSpace, tangent: Floats, shapes: Floats) -> Floats:
    """Return starts at the series' level, a row of `shapes` each: the sums of phi and of psi."""
    recursion = region.recursion
    p1, p2 = len(recursion.phi_lags), len(recursion.psi_lags)
    starts = np.zeros((len(tangent), len(shapes), recursion.size))
    starts[:, :, 0] = tangent[:, :1]
    starts[:, :, 1 : 1 + p1] = shapes[:, :1] / max(p1, 1)
    starts[:, :, recursion.psi] = shapes[:, 1:] / max(p2, 1)
    return np.where(recursion.free, starts, recursion.held)
