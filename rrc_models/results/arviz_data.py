"""Draws as what the installed ArviZ takes: `InferenceData` up to 0.23, then `DataTree`."""

from typing import Any

import xarray as xr


def for_installed_arviz(groups: dict[str, xr.Dataset], attrs: dict[str, str]) -> Any:
    """Return the groups in one container."""
    import arviz

    if int(arviz.__version__.partition(".")[0]) < 1:
        return arviz.InferenceData(attrs=attrs, **groups)
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs), **groups})
