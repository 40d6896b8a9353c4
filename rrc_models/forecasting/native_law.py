"""The native law: that of the literal process, given a law of zeta.

A count is r + k (zeta - 1). The roundings r and k take two values each, so the law is a mixture of
four lattices.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import xarray as xr

from rrc_models.kernels.rounding import kappa_values
from rrc_models.kernels.variance import MIXTURE
from rrc_models.laws.mixture import Laws
from rrc_models.models.protocol import Shocks
from rrc_models.models.registry import model_in
from rrc_models.results.variables import by_series
from rrc_models.spec.base import structure_of
from rrc_models.spec.variance_kernels import conditional_variance, dispersion_rows, variance_kernel
from rrc_models.support import Floats, InputError, one_of


def zeta_variance(pmf: Floats) -> Floats:
    """Return the variance of laws with mean 1, whose probabilities are on the last axis."""
    return np.asarray(pmf @ (np.arange(pmf.shape[-1]) - 1.0) ** 2)


def lattices(mvs: Any, mu: Floats, tau: float) -> tuple[Floats, Floats, Floats]:
    """Return r, k and their probability, each as (time, 4), for one series' means."""
    d = np.repeat(dispersion_rows(mvs, mu[None], np.array([tau]))[0, 0], 2)
    with variance_kernel(mvs) as kernel:
        share = kernel.option if kernel.kind == MIXTURE else 0.0
    below = np.floor(mu)
    r, kappa = np.stack([below, below + 1], axis=1), np.empty((len(mu), 2))
    kappa_values(share, np.repeat(mu, 2), tau, d, r.ravel(), kappa.reshape(-1))
    root = np.floor(np.sqrt(kappa))
    up = (kappa - root**2) / (2 * root + 1)
    first = np.stack([1 - (mu - below), mu - below], axis=1)
    chance = first[..., None] * np.stack([1 - up, up], axis=2)
    k = np.stack([root, np.minimum(root + 1, r)], axis=2)
    return np.repeat(r, 2, axis=1), k.reshape(-1, 4), chance.reshape(-1, 4)


@dataclass(frozen=True)
class NativeLaw:
    """The law of zeta, (series, value), with each series' tau and the variance structure."""

    pmf: Floats
    tau: Floats
    mvs: Any

    def take(self, rows: slice) -> Self:
        """Return some of the series."""
        return replace(self, pmf=self.pmf[rows], tau=self.tau[rows])

    def variance(self, mu: Floats) -> Floats:
        """Return the conditional variances at means (series, time)."""
        spread = zeta_variance(self.pmf)
        return conditional_variance(self.mvs, mu, np.stack([self.tau, spread], axis=1))

    def laws(self, mu: Floats) -> Laws:
        """Return the laws at means (series, time), flattened, as mixtures of point masses."""
        width = 4 * self.pmf.shape[1]
        weight, atoms = np.empty((2, *mu.shape, width))
        for s, pmf in enumerate(self.pmf):
            r, k, chance = (x[..., None] for x in lattices(self.mvs, mu[s], float(self.tau[s])))
            weight[s] = (chance * pmf).reshape(-1, width)
            atoms[s] = (r + k * (np.arange(len(pmf)) - 1)).reshape(-1, width)
        return Laws(weight.reshape(-1, width), atoms.reshape(-1, width), np.zeros((mu.size, width)))

    def in_place_of(self, matched: Floats) -> Floats:
        """Return one model's `laws_ahead`, whose first step at most is exact, as native laws."""
        mean, first = matched[1, :, :1, 0], self.laws(np.nan_to_num(matched[1, :, :1, 0]))
        laws = np.full((*matched.shape[:3], first.mean.shape[1]), np.nan)
        laws[:, :, 0] = np.where(np.isnan(mean), np.nan, [first.weight, first.mean, first.variance])
        return laws


def native_law_in(result: xr.Dataset, law: str) -> NativeLaw | None:
    """Return the native law's parts if the result has them; `law="native"` insists."""
    one_of("law", law, ("matched", "native"))
    if "innovation_pmf" not in result or "model" in result.dims:
        if law == "native":
            raise InputError(
                "law='native' needs the law of zeta of one model. Estimate it first, with "
                "fit = rrc.fit_innovation(fit)."
            )
        return None
    tau = result if "tau" in result else result.sel(parameter="tau").rename(estimate="tau")
    pmf, mvs = by_series(result, "innovation_pmf", "zeta"), structure_of(model_in(result).spec)
    return NativeLaw(pmf, by_series(tau, "tau"), mvs)


def from_probabilities(pmf: Floats) -> Shocks:
    """Return a sampler of the law with these probabilities of 0, 1, 2, ..."""
    return lambda rng, shape: rng.choice(len(pmf), shape, p=pmf / pmf.sum()).astype(float)
