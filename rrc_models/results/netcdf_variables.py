"""Variables as netCDF can hold them, with a JSON note that restores them exactly.

Dates, and the starts of periods, become integers with CF units, so other readers see dates too. The
note keeps what netCDF has no place for: time zones, frequencies, exact dtypes and other attributes.
xarray's CF coders know neither zones nor periods, and choose their unit from the values.
"""

import datetime
import json
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rrc_models.timeline.grid import ticks

NOTE = "rrc_encoding"
PERIOD_START = "period_start"

_UNITS = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}
_TEXT = np.dtype(object, metadata={"element_type": str})
_UNSTORABLE = re.compile("[\0\ud800-\udfff]")
_RESERVED = {"coordinates", "dtype", "bounds", "calendar", "missing_value", "scale_factor"}
_RESERVED |= {"add_offset", NOTE}

Note = dict[str, Any]


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biufU":
        return value.tolist()
    if value is pd.NA:
        return None
    raise TypeError(f"netCDF cannot hold a {type(value).__name__}")


def _is_text(value: object) -> bool:
    return isinstance(value, str) and not _UNSTORABLE.search(value)


def encode_attrs(attrs: Mapping[Any, Any], note: Note) -> dict[str, Any]:
    """Text and numbers as netCDF attributes, and the note, which holds all others."""
    native, rest = {}, {}
    for key, value in attrs.items():
        simple = (_is_text(value) and value != "") or type(value) in (int, float)
        simple = simple or isinstance(value, np.integer | np.floating)
        named = re.fullmatch("[a-z][a-z0-9_]*", str(key)) and key not in _RESERVED
        if simple and named:
            native[key] = value
        else:
            rest[key] = value
    return {**native, NOTE: json.dumps({**note, "attrs": rest}, default=_plain)}


def decode_attrs(stored: Mapping[Any, Any]) -> tuple[dict[Any, Any], Note]:
    attrs = {k: v.item() if isinstance(v, np.generic) else v for k, v in stored.items()}
    note = json.loads(attrs.pop(NOTE, "{}"))
    for key in note.get("added", ()):
        attrs.pop(key, None)
    return {**attrs, **note.get("attrs", {})}, note


def encode(variable: xr.Variable) -> xr.Variable:
    """A variable of numbers or text that `decode` turns back into `variable`."""
    dtype = variable.dtype
    added: dict[str, Any] = {}
    numpy_kind = dtype.kind if isinstance(dtype, np.dtype) else ""
    note: Note = {"kind": "plain", "dtype": str(dtype)}
    data: Any
    if numpy_kind in ("i", "u", "f"):
        data = variable.data
    elif numpy_kind == "b":
        data = variable.data.astype(np.int8)
    elif variable.chunks is not None and numpy_kind in ("U", "O"):
        data = variable.data.map_blocks(_text_block, dtype=_TEXT, meta=np.empty(0, _TEXT))
    else:
        data, note, added = _encode_labels(variable)
    own = {key: value for key, value in variable.attrs.items() if key in added}
    attrs = encode_attrs({k: v for k, v in variable.attrs.items() if k not in added}, note)
    if added:
        whole = json.loads(attrs[NOTE])
        whole.update(added=list(added), attrs={**whole["attrs"], **own})
        attrs.update(added, **{NOTE: json.dumps(whole, default=_plain)})
    checked = data.dtype.kind in "iuf" and data.ndim > 0 and data.size > 0
    return xr.Variable(variable.dims, data, attrs, {"fletcher32": True} if checked else {})


def _text_block(block: Any) -> Any:
    if not all(map(_is_text, block.flat)):
        raise TypeError("a lazy variable of objects must hold text only; compute it first")
    return block.astype(_TEXT)


def _encode_labels(variable: xr.Variable) -> tuple[Any, Note, dict[str, str]]:
    shape, dtype = variable.shape, variable.dtype
    note: Note = {"dtype": str(dtype), "pandas": not isinstance(dtype, np.dtype)}
    flat: Any
    if isinstance(variable, xr.IndexVariable):
        flat = variable.to_index()
    elif note["pandas"]:
        flat = pd.Index(variable.data)
    else:
        flat = variable.values.ravel()
    if isinstance(dtype, pd.CategoricalDtype):
        note.update(categories=dtype.categories.to_list(), ordered=dtype.ordered)
    if flat.dtype.kind in "Mm":
        flat = pd.Index(flat)
    elif pd.api.types.infer_dtype(flat) in ("datetime", "period", "date"):
        note["dates"] = pd.api.types.infer_dtype(flat) == "date"
        flat = pd.DatetimeIndex(flat) if note["dates"] else pd.Index(list(flat))
    if isinstance(flat, pd.PeriodIndex):
        unit = flat.freq.rule_code if flat.freq.rule_code in _UNITS else "s"
        note.update(kind=PERIOD_START, unit=unit, freq=flat.freqstr)
        return ticks(flat.asfreq(unit, "start")).reshape(shape), note, _since_1970(unit)
    if isinstance(flat, pd.TimedeltaIndex):
        note.update(kind="duration", unit=flat.unit)
        return ticks(flat).reshape(shape), note, {"units": _UNITS[flat.unit]}
    if isinstance(flat, pd.DatetimeIndex):
        note.update(kind="date", unit=flat.unit, zone=_zone_name(flat.tz), freq=_freq_name(flat))
        return ticks(flat).reshape(shape), note, _since_1970(flat.unit)
    cells = flat.tolist()
    note["kind"] = "plain" if all(map(_is_text, cells)) else "json"
    if note["kind"] == "json":
        cells = [json.dumps(cell, default=_plain) for cell in cells]
    return np.array(cells, dtype=_TEXT).reshape(shape), note, {}


def _since_1970(unit: str) -> dict[str, str]:
    return {"units": f"{_UNITS[unit]} since 1970-01-01", "calendar": "proleptic_gregorian"}


def _freq_name(time: pd.DatetimeIndex) -> str | None:
    """The frequency, if its name says all about it, as that of a holiday calendar does not."""
    try:
        same = time.freqstr and pd.tseries.frequencies.to_offset(time.freqstr) == time.freq
    except ValueError:
        return None
    return time.freqstr if same else None


def _zone_name(zone: datetime.tzinfo | None) -> str | float | None:
    if zone is None:
        return None
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    if name:
        return str(name)
    offset = zone.utcoffset(None)
    if offset is not None:
        return offset.total_seconds()
    file = re.search(r"tzfile\('(?:.*zoneinfo/)?(\w[\w/+-]*)'\)", repr(zone))
    if file is None:
        raise TypeError(f"the time zone {zone!r} has no name such as 'Europe/Berlin'")
    return f"dateutil/{file[1]}"


def decode(stored: xr.Variable) -> xr.Variable:
    """The variable that `encode` was given."""
    attrs, note = decode_attrs(stored.attrs)
    kind, values = note.get("kind"), stored.values
    flat: Any = values.ravel()
    if kind == "json":
        flat = np.fromiter(map(json.loads, flat), dtype=object, count=flat.size)
    elif kind == "period":  # Format 1 held pandas' ordinals.
        flat = pd.PeriodIndex.from_ordinals(flat, freq=note["freq"])
    elif kind in ("date", "duration", PERIOD_START):
        flat = _decode_times(flat, note, stored.attrs["units"])
    data: Any
    if "categories" in note:
        data = pd.Categorical(flat, note["categories"], note["ordered"])
    elif note.get("pandas"):
        data = flat if isinstance(flat, pd.Index) else pd.array(flat, dtype=note["dtype"])
    elif isinstance(flat, pd.DatetimeIndex) and flat.freq and note["dtype"] != "object":
        data = flat
    else:
        flat = flat.date if note.get("dates") else flat
        dtype = np.dtype(note.get("dtype", values.dtype))
        data = np.asarray(flat.astype(dtype, copy=False)).reshape(values.shape)
        if dtype.kind == "O":
            # The plain constructor would turn objects that are dates into datetime64.
            return xr.Variable(stored.dims, data, attrs, fastpath=data.ndim > 0)
    return xr.Variable(stored.dims, data, attrs)


def _decode_times(flat: Any, note: Note, units: str) -> pd.Index:
    if flat.dtype != np.int64 or not units.startswith(_UNITS[note["unit"]]):
        raise ValueError("its times were rewritten")
    if note["kind"] == PERIOD_START:
        return pd.PeriodIndex.from_ordinals(flat, freq=note["unit"]).asfreq(note["freq"], "start")
    if note["kind"] == "duration":
        return pd.TimedeltaIndex(flat.view(f"m8[{note['unit']}]"))
    time = pd.DatetimeIndex(flat.view(f"M8[{note['unit']}]"))
    zone = note["zone"]
    if isinstance(zone, float):
        zone = datetime.timezone(datetime.timedelta(seconds=zone))
    if zone is not None:
        time = time.tz_localize("UTC").tz_convert(zone)
    try:
        return pd.DatetimeIndex(time, freq=note["freq"]) if note["freq"] else time
    except ValueError:
        return time
