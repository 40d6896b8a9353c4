"""A backtest's origins, fits and baselines where the counts were revised: as known at the time."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from rrc_models.counts.panel import Panel
from rrc_models.counts.ranges import with_stand_ins
from rrc_models.evaluation.baselines import baseline
from rrc_models.evaluation.targets import Targets
from rrc_models.laws.mixture import COMPONENTS
from rrc_models.nowcasting.steps import instants
from rrc_models.nowcasting.versions import Versions
from rrc_models.support import Floats, InputError, Mask, show
from rrc_models.timeline.grid import is_numeric

Fitter = Callable[..., xr.Dataset]


def published_sizes(versions: Versions, sizes: Sequence[int]) -> list[int]:
    """Return those of the `sizes` that are the number of times in some version."""
    found = [size for size in np.unique(versions.lengths).tolist() if size in sizes]
    if not found:
        time = versions.counts.get_index("time")
        raise InputError(
            f"No version ends between {show(time[sizes[0] - 1])} and "
            f"{show(time[sizes[-1] - 1])}, so there is no origin. Lower initial or horizon, or "
            "give earlier versions."
        )
    return found


def check_refits(refit_every: int | None, default: int) -> int:
    """A new version changes earlier counts, so that no fit can simply go on."""
    if refit_every not in (1, default):
        raise InputError("With as_of=, every origin gets a new fit. Leave refit_every out.")
    return 1


def fitter_as_known(fitter: Fitter, versions: Versions, learns: bool) -> Fitter:
    """Return a fitter that takes only the times from its counts, and the values from the first
    version that had them all. One that `learns` also gets the versions before that."""
    time = versions.counts.get_index("time")

    def fit(final: xr.DataArray, **inputs: Any) -> xr.Dataset:
        first, last = time.get_indexer(final.get_index("time")[[0, -1]])
        known = versions.until(versions.first_with(last + 1), first)
        is_first = len(np.unique(known.lengths[known.lengths > 0])) < 2  # Nothing to learn yet
        return fitter(
            known.counts, **inputs, **({} if is_first or not learns else {"as_of": known})
        )

    return fit


def joined(parts: list[dict[str, Floats]]) -> dict[str, Floats]:
    """Join the origins' laws. One whose counts were in doubt has more components than the rest."""
    width = max(x[COMPONENTS[0]].shape[2] for x in parts)

    def padded(x: Floats) -> Floats:
        return np.pad(x, ((0, 0), (0, 0), (0, width - x.shape[2]))) if x.ndim == 3 else x

    return {name: np.concatenate([padded(x[name]) for x in parts], axis=1) for name in parts[0]}


def naive_laws(
    panel: Panel, versions: Versions | None, targets: Targets, closed: Mask | None, *options: Any
) -> dict[str, Floats]:
    """Return the targets' `baseline`. With versions, each origin's is from its own."""

    def from_counts(values: Floats, origins: slice) -> dict[str, Floats]:
        values = targets.of_series(values if closed is None else np.where(closed, np.nan, values))
        return baseline(values, targets.sizes[origins], targets.windows[origins], *options)

    if versions is None:
        return from_counts(with_stand_ins(panel.values, panel.ranges), slice(None))
    parts = []
    for i, size in enumerate(targets.sizes):
        values = np.full(panel.values.shape, np.nan)
        values[:, :size] = versions.values_at(versions.first_with(size))[:, :size]
        parts.append(from_counts(values, slice(i, i + 1)))
    return joined(parts)


def version_coords(versions: Versions | None, sizes: Sequence[int]) -> dict[Any, Any]:
    """Return the coordinate that names each origin's version, if there are versions."""
    if versions is None:
        return {}
    names = versions.names[versions.first_with(sizes)]
    names = instants(names, names)
    return {
        "as_of": ("origin", np.asarray(names if is_numeric(names) else names.tz_localize(None)))
    }
