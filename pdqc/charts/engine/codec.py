"""Turn a chart's values into plain JSON and back. Nothing in a file is ever run as code."""

from __future__ import annotations

import datetime as dt
import math
from collections.abc import Callable
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from pdqc.core.errors import DataError
from pdqc.process import ARMA, VARMA, Autocorrelation

_ARRAY_TYPES = {"f": float, "i": np.int64, "u": np.int64, "b": bool}


def encode(value: Any) -> Any:
    """Return JSON's own types as they are, and any other as ``{"type": ..., "value": ...}``."""
    if isinstance(value, np.generic) and value.dtype.kind not in "mM":
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"type": "float", "value": str(value)}
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, list):
        return [encode(item) for item in value]
    for name, (kind, flatten, _) in _TYPES.items():
        if isinstance(value, kind):
            return {"type": name, "value": encode(flatten(value))}
    raise DataError(
        f"A {type(value).__name__} ({value!r}) cannot be saved. Use text, numbers or dates."
    )


def decode(value: Any) -> Any:
    """Undo `encode`."""
    if isinstance(value, list):
        return [decode(item) for item in value]
    return _TYPES[value["type"]][2](decode(value["value"])) if isinstance(value, dict) else value


def _flatten_array(array: Any) -> list[Any]:
    kind = array.dtype.kind if array.dtype.kind in _ARRAY_TYPES else "O"
    return [kind, list(array.shape), array.ravel().tolist()]


def _build_array(parts: list[Any]) -> Any:
    kind, shape, items = parts
    return np.fromiter(items, _ARRAY_TYPES.get(kind, object), len(items)).reshape(shape)


def _build_index(parts: list[Any]) -> pd.Index:
    names, labels = parts
    if len(names) > 1:
        return pd.MultiIndex.from_tuples(labels, names=names)
    return pd.Index(labels, name=names[0], tupleize_cols=False)


def _flatten_timestamp(moment: Any) -> list[Any]:
    zone = getattr(moment.tzinfo, "key", None) or getattr(moment.tzinfo, "zone", None)
    return [moment.isoformat(), zone]


def _build_timestamp(parts: list[Any]) -> pd.Timestamp:
    return pd.Timestamp(parts[0]).tz_convert(parts[1]) if parts[1] else pd.Timestamp(parts[0])


def _by_arguments(kind: type, arguments: Callable[[Any], dict[str, Any]]) -> Any:
    return kind, arguments, lambda given: kind(**given)


# Each type's name, class, and the functions to and from simpler values. Order matters for
# subclasses: a datetime is also a date.
_TYPES: dict[str, tuple[Any, Callable[[Any], Any], Callable[[Any], Any]]] = {
    "float": (float, str, float),
    "decimal": (Decimal, str, Decimal),
    "tuple": (tuple, list, tuple),
    "dict": (dict, lambda mapping: [list(item) for item in mapping.items()], dict),
    "array": (np.ndarray, _flatten_array, _build_array),
    "index": (pd.Index, lambda index: [list(index.names), index.tolist()], _build_index),
    "timestamp": (dt.datetime, _flatten_timestamp, _build_timestamp),
    "date": (dt.date, dt.date.isoformat, dt.date.fromisoformat),
    "time": (dt.time, dt.time.isoformat, dt.time.fromisoformat),
    "timedelta": (dt.timedelta, lambda span: pd.Timedelta(span).isoformat(), pd.Timedelta),
    "offset": (pd.DateOffset, lambda offset: offset.freqstr, pd.tseries.frequencies.to_offset),
    "period": (pd.Period, lambda one: [str(one), one.freqstr], lambda parts: pd.Period(*parts)),
    "interval": (
        pd.Interval,
        lambda one: [one.left, one.right, one.closed],
        lambda parts: pd.Interval(*parts),
    ),
    "arma": _by_arguments(ARMA, ARMA._arguments),
    "varma": _by_arguments(VARMA, VARMA._arguments),
    "autocorrelation": _by_arguments(Autocorrelation, Autocorrelation._arguments),
}
