"""Which kind of model each kind of spec is. A new kind is entered here."""

import functools
from collections.abc import Callable

import xarray as xr

from rrc_models.models.model import Model
from rrc_models.models.pooled.model import Pooled
from rrc_models.models.posterior import Posterior
from rrc_models.models.rrc_garch import RrcGarch
from rrc_models.models.rrin_garch import RrinGarch
from rrc_models.models.structural.model import Structural
from rrc_models.spec import serial
from rrc_models.spec.base import Spec
from rrc_models.spec.model import ModelSpec, RRINSpec
from rrc_models.spec.structural import StructuralSpec

_KINDS: dict[type[Spec], Callable[..., Model]] = {
    ModelSpec: RrcGarch,
    RRINSpec: RrinGarch,
    StructuralSpec: Structural,
}
_OPTIONS = {"method": "owls", "covariance": "sandwich", "space": "stable", "skip": None}


@functools.lru_cache(maxsize=256)
def model_of(text: str) -> Model:
    """Return the model that a result's `spec` coordinate describes."""
    spec, options = serial.loads(text)
    if isinstance(spec, StructuralSpec) and spec.pool:
        return Pooled(spec, options.get("skip"), options.get("pool"))
    usual = {name: options.get(name, x) for name, x in _OPTIONS.items()}
    if isinstance(spec, ModelSpec) and usual["method"] == "bayes":
        return Posterior(spec, options["priors"], **usual)
    return _KINDS[type(spec)](spec, **usual)


def model_in(result: xr.Dataset) -> Model:
    """Return the model that made a result of one model."""
    return model_of(str(result.variables["spec"].to_numpy().flat[0]))
