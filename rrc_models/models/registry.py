"""The kinds of model: what each offers the general steps, and which one serves a spec."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import xarray as xr

from rrc_models.counts.neighbours import Graph
from rrc_models.counts.panel import Labels, Panel, Source
from rrc_models.models.exogenous import Exogenous
from rrc_models.models.fitted import Fitted
from rrc_models.models.inputs import Inputs
from rrc_models.models.protocol import Model, Options
from rrc_models.spec import serial
from rrc_models.spec.base import Spec
from rrc_models.support import Arrays, Floats, InputError, Mask


class FitOptions(NamedTuple):
    """The arguments of a fit besides its counts, read and checked."""

    exogenous: Exogenous
    n_jobs: int | None
    progress: bool
    graph: Graph | None = None
    weights: Source | None = None
    start: Any = None
    member: bool = False  # A member of `auto` is searched quickly, and falls back if it must.
    from_panel: Any = None  # what `Kind.pool` returned
    by_rule: Mask | None = None  # the series in which a member keeps its start, having no weight


@dataclass(frozen=True)
class FitOutput:
    """A fit's variables, with the series first, and anything else that its dataset must keep."""

    arrays: Arrays
    signals: Mapping[str, Floats] = field(default_factory=dict)
    options: Options = field(default_factory=dict)  # for the `spec` coordinate, beside the model's
    indexes: Mapping[str, tuple[str, ...]] = field(default_factory=dict)


@dataclass(frozen=True)
class Kind:
    """One kind of model. Only the first three fields are needed."""

    spec: type[Spec]
    model: type[Model]
    fit: Callable[[Any, Floats, Inputs, Labels, FitOptions], FitOutput]
    applies: Callable[[Any, Options], object] = lambda spec, options: True
    methods: tuple[str, ...] = ("owls", "ols", "poisson", "ml")  # With one way to fit, all do.
    arguments: tuple[str, ...] = ()  # the optional ones of `compile` and `fit` that it takes
    check: Callable[[Any], None] = lambda model: None  # refuses options, at `compile`
    basis: Callable[[Any], str] = lambda model: "likelihood fits"  # Like ones compare by `bic`.
    whole_panel: bool = False  # whether `fit` needs all series at once
    pool: Callable[[Any, Panel, FitOptions], Any] | None = None  # reads a panel before `fit`
    admit: Callable[[Fitted, Panel, FitOptions], Any] | None = None  # `pool` for a fit's new series
    finish: Callable[[xr.Dataset, int | None], xr.Dataset] | None = None  # see `finished`
    loo: Callable[[xr.Dataset, Graph | None], xr.Dataset] | None = None  # adds `elpd_loo`
    coupled_forecast: Callable[..., Arrays] | None = None  # if its series move only together
    simulate: Callable[..., xr.Dataset] | None = None
    arviz_groups: Callable[..., dict[str, xr.Dataset]] | None = None
    events: Callable[[Any, Fitted], tuple[list[str], Mask]] | None = None  # what `check` tells


KINDS: list[Kind] = []


def register(*kinds: Kind) -> None:
    """Enter kinds. Of those that apply to a spec and its options, the last one serves."""
    serial.load_built_in_kinds()
    for kind in kinds:
        serial.declare(kind.spec)
        KINDS.append(kind)


def kind_for(spec: Spec, options: Options | None = None) -> Kind:
    """Return the kind that serves a spec."""
    serial.load_built_in_kinds()
    for kind in reversed(KINDS):
        if isinstance(spec, kind.spec) and kind.applies(spec, options or {}):
            return kind
    raise InputError(f"No kind of model is registered for {type(spec).__name__}.")


def kind_of(model: Model) -> Kind:
    """Return the kind that made a model."""
    return kind_for(model.spec, model.options)


def methods_for(spec: Spec | None = None) -> tuple[str, ...]:
    """Return the methods of estimation for a spec, or for any."""
    serial.load_built_in_kinds()
    kinds = (kind for kind in KINDS if spec is None or isinstance(spec, kind.spec))
    return tuple(dict.fromkeys(method for kind in kinds for method in kind.methods))


_parsed = functools.lru_cache(maxsize=256)(serial.loads)


@functools.lru_cache(maxsize=256)
def model_of(text: str) -> Model:
    """Return the model that a result's `spec` coordinate describes."""
    spec, options = _parsed(text)
    return kind_for(spec, options).model(spec, options)


def model_in(result: xr.Dataset) -> Model:
    """Return the model that made a result of one model."""
    return model_of(str(result.variables["spec"].to_numpy().flat[0]))


def is_coupled(fit: xr.Dataset) -> bool:
    """Whether a fit has a model whose series cannot be forecast one by one."""
    return any(kind_for(*_parsed(str(x))).coupled_forecast for x in fit["spec"].to_numpy().flat)


def finished(fit: xr.Dataset, n_jobs: int | None = None) -> xr.Dataset:
    """Add to a new or updated result what its kinds work out from all its series and members."""
    kinds = (kind_for(*_parsed(str(x))) for x in fit["spec"].to_numpy().flat)
    for finish in dict.fromkeys(kind.finish for kind in kinds if kind.finish):
        fit = finish(fit, n_jobs)
    return fit
