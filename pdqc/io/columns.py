"""Give each column its type: numbers, dates, truth values or text."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pdqc.core.errors import DataError, DataWarning, warn
from pdqc.core.text import quote
from pdqc.core.types import Array
from pdqc.io import dates, numbers
from pdqc.io.grid import MISSING, Column

_TRUTH = {"true": True, "false": False, "wahr": True, "falsch": False}
# How programs make a spreadsheet keep leading zeros.
_PROTECTED = re.compile(r'="(.*)"')
_DATE_NAME = re.compile(r"(?<![a-z])(date|datum|fecha|timestamp)", re.IGNORECASE)
_SAMPLE = 200


@dataclass(frozen=True)
class Conventions:
    """What the caller or the file's format has settled about the spelling of values."""

    decimal: str | None
    dayfirst: bool | None
    date_format: str | None
    text: list[str]
    na_values: frozenset[str]
    separator: str | None
    #: Columns of a workbook that hold stored fractions, which are always spelt with a point.
    stored: frozenset[str]


def is_missing(text: str) -> bool:
    """Tell whether text spells a missing number or date."""
    return text.lower() in MISSING


def is_value(text: str) -> bool:
    """Tell whether text is spelt like a number or a date."""
    text = numbers.narrow(text)
    return numbers.is_number(text) or dates.split(text) is not None


def convert(columns: list[Column], conventions: Conventions) -> pd.DataFrame:
    """Return the typed columns. What one column leaves open, the others may settle."""
    typed: dict[str, pd.Series] = {}
    numeric: list[tuple[Column, str]] = []
    dated: list[tuple[Column, dates.Dates]] = []
    if conventions.na_values:
        columns = [column.without(conventions.na_values.__contains__) for column in columns]
    for column in columns:
        if column.name in conventions.text:
            continue
        values = column.without(is_missing)
        values = replace(values, texts=list(map(numbers.narrow, values.texts)))
        if (plain := _without_guessing(values, conventions)) is not None:
            typed[column.name] = plain
        elif marks := _decimal_marks(values, conventions):
            if not _stays_text(values, conventions):
                numeric.append((values, marks))
        elif (readings := _date_readings(values, conventions)) is not None:
            dated.append((values, readings))
        else:
            _warn_if_mostly_numbers(values, conventions)

    seen_marks = {
        m for column, m in numeric if len(m) == 1 and column.name not in conventions.stored
    }
    for column, marks in numeric:
        if len(marks) > 1:
            marks = numbers.settle_mark(column, seen_marks, conventions.separator)
        typed[column.name] = column.expand(numbers.parse(column.texts, marks))
        _warn_if_day_numbers(column, typed[column.name])

    seen_orders = {order for _, one in dated if len(one.orders) == 1 for order in one.orders}
    for column, readings in dated:
        settled = readings.settle(seen_orders)
        if conventions.dayfirst is None:
            readings.refuse_leading_year(settled)
        typed[column.name] = column.expand(settled)
    return pd.DataFrame(
        {one.name: typed[one.name] if one.name in typed else _as_text(one) for one in columns}
    )


def _as_text(column: Column) -> pd.Series:
    texts = [
        found[1] if text[0] == "=" and (found := _PROTECTED.fullmatch(text)) else text
        for text in column.texts
    ]
    return column.expand(np.array(texts, dtype=object))


def _without_guessing(column: Column, conventions: Conventions) -> pd.Series | None:
    """Return a column that is empty, holds truth values, or fits the caller's date format."""
    if not column.texts:
        return column.expand(np.empty(0))
    if all(text.lower() in _TRUTH for text in column.texts):
        truth = column.expand(np.array([_TRUTH[text.lower()] for text in column.texts]))
        return truth.astype("boolean") if truth.hasnans else truth
    if conventions.date_format:
        parsed = dates.by_format(column.texts, conventions.date_format)
        if not parsed.hasnans:
            return column.expand(parsed)
    return None


def _decimal_marks(column: Column, conventions: Conventions) -> str:
    """Return the decimal marks that are allowed and under which every text is a number."""
    if column.name in conventions.stored:
        plain = not any("," in text for text in column.texts)
        return numbers.possible_marks(column, "." if plain else "")
    return numbers.possible_marks(column, conventions.decimal or ".,")


def _stays_text(column: Column, conventions: Conventions) -> bool:
    if numbers.is_identifier(column):
        return True
    doubtful = None if conventions.decimal else numbers.doubtful_identifier(column)
    if doubtful is not None:
        warn(
            f"{column.cite(doubtful)}, which may be a number or an identifier, so it stays text. "
            f"Pass decimal= to read it as a number, or text=[{quote(column.name)}] to confirm.",
            DataWarning,
        )
    return doubtful is not None


def _date_readings(column: Column, conventions: Conventions) -> dates.Dates | None:
    """Return the ways to read a column of dates, or None if it is not wholly one."""
    if not any(map(dates.split, column.texts[:_SAMPLE])):
        return None
    readings = dates.Dates(column)
    readings.refuse_mixed_orders()
    dayfirst = conventions.dayfirst
    if not readings.orders:
        faults = min((one.isna() for one in readings.readings.values()), key=np.sum)
        _warn_mixed(column, faults, "a date like the others")
        return None
    if dayfirst is not None:
        if dayfirst not in readings.orders:
            raise DataError(
                f"{column.cite(readings.readings[dayfirst].isna().argmax())}, which is no date "
                f"with dayfirst={dayfirst}. Check that option."
            )
        readings.orders = {dayfirst}
    return readings


def _warn_if_day_numbers(column: Column, values: pd.Series) -> None:
    """A date that has lost its format in a spreadsheet is a count of days, here 1982 to 2064."""
    if _DATE_NAME.search(column.name) and values.dropna().between(30_000, 60_000).all():
        warn(
            f"{column.cite(0)}, which looks like a spreadsheet's day number, and stays a number. "
            "Convert it with pd.to_datetime(..., unit='D', origin='1899-12-30').",
            DataWarning,
        )


def _warn_if_mostly_numbers(column: Column, conventions: Conventions) -> None:
    if not any(map(numbers.is_number, column.texts[:_SAMPLE])):
        return
    stored = column.name in conventions.stored
    marks = "." if stored else conventions.decimal or ".,"
    candidates = [
        np.array([not numbers.PATTERNS[mark].fullmatch(text) for text in column.texts])
        for mark in marks
    ]
    faults = min(candidates, key=column.share)
    if stored:
        faults |= ["," in text for text in column.texts]
    if all(map(numbers.is_number, column.texts)):
        warn(
            f"{column.cite(int(faults.argmax()))}, whose decimal mark is not the one expected, so "
            "the column stays text. Correct it, or check decimal=.",
            DataWarning,
        )
    else:
        _warn_mixed(column, faults, "a number")


def _warn_mixed(column: Column, faults: Array, kind: str) -> None:
    """Say why a column of mostly numbers or dates stays text."""
    if column.share(faults) > 0.5:
        return
    first = int(faults.argmax())
    warn(
        f"{column.cite(first)}, which is not {kind}, so the column stays text. Correct it, list it "
        f"in na_values= if it means missing, or pass text=[{quote(column.name)}].",
        DataWarning,
    )
