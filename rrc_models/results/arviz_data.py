"""Draws as what the installed ArviZ takes: `InferenceData` up to 0.23, then `DataTree`."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from rrc_models.support import Floats, Mask

SAMPLE = ("chain", "draw")


@dataclass(frozen=True)
class DrawRequest:
    """What `to_arviz` asks of a kind. It adds the groups' coordinates itself."""

    shape: tuple[int, int]  # chains and draws
    seen: Mask  # the times that the groups have
    steps: int  # ahead
    exogenous: Any  # for those steps
    bootstrap: bool
    rng: np.random.Generator
    n_jobs: int | None
    progress: bool

    @property
    def count(self) -> int:
        return self.shape[0] * self.shape[1]

    def counts(self, values: Floats) -> xr.Dataset:
        """Return a group of counts from (draw, time)."""
        counts = np.minimum(values, 2.0**62).astype(np.int64).reshape(*self.shape, -1)
        return xr.Dataset({"observed": ((*SAMPLE, "time"), counts)})


def for_installed_arviz(groups: dict[str, xr.Dataset], attrs: dict[str, str]) -> Any:
    """Return the groups in one container."""
    import arviz

    if int(arviz.__version__.partition(".")[0]) < 1:
        return arviz.InferenceData(attrs=attrs, **groups)
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs), **groups})
