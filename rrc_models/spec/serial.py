"""Specs as JSON. The JSON only names parts; it never holds code, and no name in it is imported.

A name is looked up among the built-in parts, then among the entry points of installed packages
(group `rrc_models.parts`). Any other part, such as a class or a function in a notebook, is named
with a fingerprint of its values, and is known once this process has made a spec with it.
"""

import dataclasses
import functools
import hashlib
import inspect
import json
from collections.abc import Iterable, Mapping
from importlib import metadata
from typing import Any

import attrs
import numpy as np

from rrc_models.spec import links, structures, terms
from rrc_models.spec.base import Spec
from rrc_models.spec.cdf_link import CdfLink, describe_distribution, rebuilding
from rrc_models.spec.priors import Priors
from rrc_models.spec.values import on_array
from rrc_models.support import InputError

GROUP = "rrc_models.parts"
_BUILT_IN: dict[str, Any] = {
    part.__name__: part
    for part in (
        *(links.Laplace, links.Softplus, links.ReLU, links.Log, CdfLink),
        *(structures.Basic, structures.Extended, structures.Power, structures.Mixture),
        *(structures.Poisson, structures.NegativeBinomial),
        *(terms.Seasonal, terms.Trend, terms.Covariate, terms.Intervention, terms.Neighbours),
    )
}
_LOCAL: dict[tuple[str, str], object] = {}
_PROBE = (1.13 ** np.arange(-50, 150)).astype(np.float64)


def load_built_in_kinds() -> None:
    """Have our own kinds of model register, as a process may meet a spec's JSON before any spec."""
    import rrc_models.kinds  # noqa: F401  # It imports this module.


def declare(spec: type[Spec]) -> None:
    """Let the JSON name a class of specs."""
    if _BUILT_IN.setdefault(spec.__name__, spec) is not spec:
        raise InputError(f"Another spec or part is called {spec.__name__}. Rename this one.")


@functools.cache
def _installed() -> dict[str, metadata.EntryPoint]:
    return {point.name: point for point in metadata.entry_points(group=GROUP)}


def _registered_name(part: object) -> str | None:
    owner = part if inspect.isfunction(part) else type(part)
    package = owner.__module__.partition(".")[0]
    for name, point in _installed().items():
        if point.module.partition(".")[0] == package and point.load() is owner:
            return name
    return None


def _arguments(part: Any) -> dict[str, Any]:
    if attrs.has(type(part)):
        return {f.alias: getattr(part, f.name) for f in attrs.fields(type(part)) if f.init}
    if dataclasses.is_dataclass(part):
        return {f.name: getattr(part, f.name) for f in dataclasses.fields(part) if f.init}
    names = inspect.signature(type(part)).parameters
    missing = [name for name in names if not hasattr(part, name)]
    if missing:
        raise InputError(
            f"{type(part).__name__} must keep its argument {missing[0]!r} as an attribute of that "
            "name, so that a saved spec can make it again. A dataclass does."
        )
    return {name: getattr(part, name) for name in names}


def _local(part: Any, key: str) -> dict[str, str]:
    if key == "mvs":
        values = np.concatenate([on_array(part.dispersion, _PROBE, tau) for tau in (0.3, 0.7, 1.0)])
    elif key == "dist":
        values = part.cdf(np.concatenate([-_PROBE, _PROBE]))
    else:
        values = on_array(part, np.concatenate([-_PROBE, _PROBE]) if key == "link" else _PROBE)
    fingerprint = hashlib.sha256(" ".join(map("{:.6e}".format, values)).encode()).hexdigest()[:16]
    name = getattr(part, "__name__", type(part).__name__)
    _LOCAL[name, fingerprint] = part
    return {"local": name, "fingerprint": fingerprint}


def _is_scipy(name: str) -> bool:
    import scipy.stats

    return isinstance(vars(scipy.stats).get(name), scipy.stats.rv_continuous)


def _encode(value: Any, key: str = "") -> Any:
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, tuple | list):
        return [_encode(item) for item in value]
    if isinstance(value, Mapping):
        return {"values": {name: _encode(item) for name, item in value.items()}}
    if key == "dist" and type(value.dist).__module__.startswith("scipy."):
        name, arguments, keywords = describe_distribution(value)
        if _is_scipy(name):
            return {"scipy": name, "args": arguments, "keywords": dict(keywords)}
    built_in = _BUILT_IN.get(type(value).__name__) is type(value)
    known = type(value).__name__ if built_in else _registered_name(value)
    if known is None:
        if key not in ("link", "mvs", "nu", "dist"):
            raise InputError(f"{value!r} cannot be written to JSON. Give parts plain arguments.")
        return _local(value, key)
    if inspect.isfunction(value):
        return {"function": known}
    arguments_ = {name: _encode(item, name) for name, item in _arguments(value).items()}
    return {"part" if built_in else "plugin": known, "with": arguments_}


def _plugin(name: str) -> Any:
    if name not in _installed():
        _installed.cache_clear()
    if name not in _installed():
        raise InputError(
            f"The spec names the part {name!r}, which is not installed. Install the package that "
            f"registers it under the entry-point group {GROUP!r}."
        )
    return _installed()[name].load()


def _decode(value: Any) -> Any:
    if isinstance(value, list):
        return tuple(map(_decode, value))
    if not isinstance(value, dict):
        return value
    if "values" in value:
        return {name: _decode(item) for name, item in value["values"].items()}
    if "local" in value:
        if (value["local"], value["fingerprint"]) not in _LOCAL:
            raise InputError(
                f"The spec names the part {value['local']!r}, which is not installed. It was "
                "defined in a script or a notebook: define it again, and make a spec with it first."
            )
        return _LOCAL[value["local"], value["fingerprint"]]
    if "scipy" in value:
        import scipy.stats

        if not _is_scipy(value["scipy"]):
            raise InputError(f"The spec names {value['scipy']!r}, which is no SciPy distribution.")
        return getattr(scipy.stats, value["scipy"])(*value["args"], **value["keywords"])
    if "function" in value:
        return _plugin(value["function"])
    built_in = _BUILT_IN.get(value.get("part", ""))
    maker = built_in or _plugin(value.get("plugin") or value["part"])
    if not isinstance(maker, type):
        raise InputError(f"The spec gives arguments to {value['plugin']!r}, which is not a class.")
    return maker(**{name: _decode(item) for name, item in value["with"].items()})


def dumps(spec: Spec, options: Mapping[str, Any] | None = None) -> str:
    """Return the JSON of a spec and, if given, the options of `compile`."""
    if options is not None and "priors" in options:
        laws = {label: _encode(law, "dist") for label, law in options["priors"].items()}
        options = {**options, "priors": {"values": laws}}
    return json.dumps(_encode(spec) | ({} if options is None else {"compile": options}))


def loads(text: Any) -> tuple[Spec, dict[str, Any]]:
    """Return the spec and the options of `compile` that `dumps` wrote."""
    load_built_in_kinds()
    token = rebuilding.set(True)
    try:
        tree = json.loads(text if isinstance(text, str | bytes) else text.item())
        spec = _decode(tree)
        options = dict(tree.get("compile", {}))
        if "priors" in options:
            options["priors"] = Priors(_decode(options["priors"]))
    except InputError:
        raise
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError) as error:
        raise InputError(f"This is not the JSON of a spec: {error!r}.") from error
    finally:
        rebuilding.reset(token)
    if not isinstance(spec, Spec):
        raise InputError("This is not the JSON of a spec.")
    return spec, options


def local_parts(texts: Iterable[str]) -> dict[tuple[str, str], object]:
    """Return the parts that these specs name and only this process knows, for `remember`."""
    named = "".join(set(map(str, texts)))
    return {
        (name, fingerprint): part
        for (name, fingerprint), part in _LOCAL.copy().items()
        if json.dumps({"local": name, "fingerprint": fingerprint}) in named
    }


def remember(parts: Mapping[tuple[str, str], object]) -> None:
    """Make the `local_parts` of another process known in this one."""
    for key, part in parts.items():
        _LOCAL.setdefault(key, part)
