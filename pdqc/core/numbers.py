"""Turn one column of any type into float64, or say exactly why not."""

from __future__ import annotations

import re
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pdqc.core.errors import ColumnError
from pdqc.core.text import quote
from pdqc.core.types import Array

_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf(inity)?)", re.IGNORECASE)
_COMMA_NUMBER = re.compile(r"[+-]?\d[\d.]*,[\d,.]+")


def parse_numbers(column: pd.Series, copy: bool = True) -> tuple[Array, Array]:
    """Return a float64 array of the values, and a mask of those that are no number."""
    if column.dtype.kind in "fiub":
        if isinstance(column.dtype, np.dtype):
            values = column.to_numpy(dtype=float, copy=copy)
        else:
            values = column.to_numpy(dtype=float, na_value=np.nan, copy=True)
        return values, np.zeros(len(values), dtype=bool)
    try:
        codes, distinct = pd.factorize(column)
    except TypeError:  # cells that hold lists or the like
        codes, distinct = np.arange(len(column)), column
    parsed = [*map(_parse, distinct), np.nan]  # code -1, missing, takes the last
    bad = np.array([value is None for value in parsed])
    return np.array(parsed, dtype=float)[codes], bad[codes]


def to_numbers(column: pd.Series, copy: bool = True) -> Array:
    """Return a column as float64 with NaN where it is missing; refuse text and infinities."""
    if column.dtype.kind in "mM" or isinstance(column.dtype, pd.PeriodDtype):
        raise ColumnError(
            f"Column {quote(column.name)} holds dates or durations, not numbers. Pass it as time=, "
            "or convert it, for example with (dates - dates.min()) / pd.Timedelta('1D')."
        )
    values, bad = parse_numbers(column, copy)
    if bad.any():
        refuse(column, bad, "which is not a number", _remedy(column.iloc[bad.argmax()]))
    refuse(column, np.isinf(values), "which is infinite", "Correct it, or set it to NaN.")
    return values


def refuse(column: pd.Series, bad: Array, fault: str, remedy: str) -> None:
    """Raise an error that names the first value marked in `bad`, if there is one."""
    if not bad.any():
        return
    first, others = int(bad.argmax()), int(bad.sum()) - 1
    raise ColumnError(
        f"Column {quote(column.name)} has {quote(column.iloc[first])} at row "
        f"{quote(column.index[first])}, {fault}"
        f"{f' ({others:,} more like it)' if others else ''}. {remedy}"
    )


def looks_like_number(value: Any) -> bool:
    """Tell whether text was probably meant as a number, such as ``4,5`` or ``<0.1``."""
    text = str(value).strip().lstrip("<>= ")
    return bool(_NUMBER.fullmatch(text) or _COMMA_NUMBER.fullmatch(text))


def _parse(value: Any) -> float | None:
    if isinstance(value, str):
        text = value.strip().replace("\N{MINUS SIGN}", "-")
        if not text:
            return np.nan
        return float(text) if _NUMBER.fullmatch(text) else None
    return float(value) if isinstance(value, Real | Decimal | np.bool_) else None


def _remedy(value: Any) -> str:
    text = str(value).strip()
    if _COMMA_NUMBER.fullmatch(text):
        return (
            "If that is a decimal comma, read the file with decimal=','; "
            "if it marks thousands, with thousands=','."
        )
    if text.startswith(("<", ">")):
        return "Decide what number a reading beyond the gauge's range stands for, and put that in."
    return "Correct it, or make it missing with pd.to_numeric(..., errors='coerce')."
