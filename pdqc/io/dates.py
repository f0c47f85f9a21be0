"""Read the common spellings of dates, and never guess the order of day and month."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from pdqc.core.errors import DataError
from pdqc.core.text import quote
from pdqc.io.grid import Column

# English, German, French and Spanish; any beginning of three letters or more will do.
_MONTH_NAMES = [
    "january januar jänner janvier enero",
    "february februar février febrero",
    "march märz mrz mars marzo",
    "april avril abril",
    "may mai mayo",
    "june juni juin junio",
    "july juli juillet julio",
    "august août agosto",
    "september septembre septiembre",
    "october oktober octobre octubre",
    "november novembre noviembre",
    "december dezember décembre diciembre",
]
_MONTHS = {
    name[:length]: str(number)
    for number, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"
}
_NAME, _YEAR, _DAY = r"(?P<name>[^\W\d_]{3,10})\.?", r"(?P<year>\d{4}|\d\d)", r"(?P<day>\d\d?)"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_CLOCK = (
    r"(?:(?:,?\s+|[T_:])(?P<hour>\d\d?)[:.](?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:[.,]\d+)?))?"
    r"\s*(?:(?P<half>[ap])\.?m\.?)?\s*(?P<zone>Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)?)?"
)
_SPELLINGS = [
    re.compile(_WEEKDAY + date + _CLOCK, re.IGNORECASE)
    for date in (
        rf"(?P<year>\d{{4}})(?P<mark>[-/.])(?P<month>\d\d?)(?P=mark){_DAY}",
        r"(?P<year>\d{4})年(?P<month>\d\d?)月(?P<day>\d\d?)日",
        r"(?P<one>\d\d?)(?P<mark>[-/.]) ?(?P<two>\d\d?)(?P=mark) ?(?P<year>\d{4})",
        # With a short year, 1.2.10 and 1-2-10 are likelier to be a version and a shelf.
        r"(?P<one>\d\d|\d(?=/))(?P<mark>[-/.])(?P<two>\d\d|\d(?=/))(?P=mark)(?P<year>\d\d)",
        rf"{_DAY}(?:st|nd|rd|th|\.)?[- /]?{_NAME},?[- /]?{_YEAR}",
        rf"{_NAME}[- /]{_DAY}(?:st|nd|rd|th)?,?[- /]{_YEAR}",
        rf"(?P<year>\d{{4}})[- /]{_NAME}[- /]{_DAY}",
    )
]
_PLAIN_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?)?")
_ZONED = re.compile(r"T.*([+-].*|Z)")

Fields = dict[str, str]


def split(text: str) -> Fields | None:
    """Return the named parts of a date, or None if the text is not spelt like one."""
    for spelling in _SPELLINGS:
        if found := spelling.fullmatch(text):
            fields = found.groupdict("")
            if "name" not in fields:
                return fields
            if month := _MONTHS.get(fields["name"].lower()):
                return fields | {"month": month}
    return None


class Dates:
    """A column's texts read as dates, both day first and month first; NaT where one is not."""

    def __init__(self, column: Column) -> None:
        self._column = column
        self._fields: list[Fields | None] = []
        if all(map(_PLAIN_ISO.fullmatch, column.texts)):
            self.readings = dict.fromkeys((True, False), by_format(column.texts, "ISO8601"))
        else:
            self._fields = list(map(split, column.texts))
            self.readings = {
                dayfirst: _from_iso([_to_iso(one, dayfirst) if one else "" for one in self._fields])
                for dayfirst in (True, False)
            }
        #: The values of `dayfirst` under which every text is a date.
        self.orders = {dayfirst for dayfirst, dates in self.readings.items() if not dates.hasnans}

    def settle(self, seen: set[bool]) -> pd.DatetimeIndex:
        """Return the dates, in the column's own order or else in the one `seen` in others."""
        day_first, month_first = self.readings[True], self.readings[False]
        if len(self.orders) == 1:
            return self.readings[next(iter(self.orders))]
        differing = np.flatnonzero(day_first != month_first)
        # Dates with dots are written day first wherever they are written.
        dotted = all((self._fields[i] or {}).get("mark") == "." for i in differing)
        if not differing.size or (dotted and False not in seen):
            return day_first
        if len(seen) == 1:
            return self.readings[next(iter(seen))]
        first = differing[0]
        raise DataError(
            f"{self._column.cite(first)}, and no date in the file shows whether that is "
            f"{_spell(day_first[first])} or {_spell(month_first[first])}. Pass dayfirst=True or "
            f"dayfirst=False, or text=[{quote(self._column.name)}] if it is no date."
        )

    def refuse_mixed_orders(self) -> None:
        """Refuse a column in which some dates must be day first and others month first."""
        not_day_first, not_month_first = self.readings[True].isna(), self.readings[False].isna()
        if not self.orders and not (not_day_first & not_month_first).any():
            other = self._column.texts[not_day_first.argmax()]
            raise DataError(
                f"{self._column.cite(not_month_first.argmax())} and also {quote(other)}, so it "
                f"mixes day-first and month-first dates. Correct them, or pass "
                f"text=[{quote(self._column.name)}]."
            )

    def refuse_leading_year(self, dates: pd.DatetimeIndex) -> None:
        """Refuse dates such as 25/04/03 that lie closer together if the year comes first."""
        short = [one for one in self._fields if one and "one" in one and len(one["year"]) == 2]
        if len(short) < len(dates) or len({one["year"] for one in short}) < 2:
            return
        swapped = [one | {"one": one["year"], "year": one["one"].zfill(2)} for one in short]
        other = _from_iso([_to_iso(one, dayfirst=True) for one in swapped])
        if not other.hasnans and other.max() - other.min() < dates.max() - dates.min():
            mark = short[0]["mark"]
            raise DataError(
                f"{self._column.cite(0)}, where the year may come first or last. Pass "
                f"date_format=, such as '%y{mark}%m{mark}%d' or '%d{mark}%m{mark}%y'."
            )


def by_format(texts: list[str], date_format: str) -> pd.DatetimeIndex:
    """Return the texts read by a ``strptime`` format; NaT where one does not fit."""
    return pd.to_datetime(texts, format=date_format, errors="coerce", utc="%z" in date_format)


def _to_iso(fields: Fields, dayfirst: bool) -> str:
    if "one" in fields:
        day, month = (fields["one"], fields["two"])[:: 1 if dayfirst else -1]
    else:
        day, month = fields["day"], fields["month"]
    year = fields["year"]
    if len(year) == 2:
        year = ("20" if year < "69" else "19") + year
    date = f"{year}-{month:0>2}-{day:0>2}"
    if not fields["hour"]:
        return date
    hour = int(fields["hour"])
    if fields["half"] and hour <= 12:
        hour = hour % 12 + 12 * (fields["half"] in "pP")
    second = fields["second"].replace(",", ".") or "00"
    zone = "Z" if fields["zone"].isalpha() else fields["zone"]
    return f"{date}T{hour:02}:{fields['minute']}:{second}{zone}"


def _from_iso(texts: list[str]) -> pd.DatetimeIndex:
    """Parse ISO dates. Several offsets, as across a clock change, are brought to UTC."""
    zones = [found[1] if found else "" for found in map(_ZONED.search, texts)]
    offsets = set(zones) - {""}
    if offsets:
        # A time without an offset cannot be placed among those that have one.
        texts = [text if zone else "" for text, zone in zip(texts, zones, strict=True)]
    return pd.to_datetime(texts, format="ISO8601", errors="coerce", utc=len(offsets) > 1)


def _spell(date: pd.Timestamp) -> str:
    return f"{date.day} {date.month_name()}"
