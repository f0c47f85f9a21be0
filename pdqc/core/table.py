"""The one reader of columns."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pdqc.core.errors import ColumnError, DataError
from pdqc.core.numbers import refuse, to_numbers
from pdqc.core.options import check_choice
from pdqc.core.text import count, join, quote, suggest
from pdqc.core.types import Array, Data, Missing

# From pandas 3, copy-on-write makes a shallow copy a safe snapshot.
_NEEDS_DEEP_COPY = int(pd.__version__.split(".")[0]) < 3


class Table:
    """A snapshot of the caller's data, from which analyses read checked columns.

    Parameters
    ----------
    data : DataFrame or Series
        The caller's data. Later changes to it do not reach the table.
    missing : {"drop", "raise"}
        Whether a missing value comes back as NaN or is an error.
    """

    def __init__(self, data: Data, missing: Missing = "drop") -> None:
        if isinstance(data, pd.Series):
            data = data.to_frame("value" if data.name is None else data.name)
        elif not isinstance(data, pd.DataFrame):
            raise TypeError(
                f"data must be a pandas DataFrame or Series, not {type(data).__name__}. "
                "Wrap it in pd.DataFrame(...) or pd.Series(...)."
            )
        self.frame: pd.DataFrame = data.copy(deep=_NEEDS_DEEP_COPY)
        self.missing = check_choice("missing", missing, ("drop", "raise"))
        index = data.index
        #: The index only numbers the rows, so its gaps within a group say nothing about time.
        self.numbered = isinstance(index, pd.RangeIndex) and index.name is None and not index.start

    def __len__(self) -> int:
        return len(self.frame)

    def __contains__(self, name: Any) -> bool:
        if name is None or not pd.api.types.is_hashable(name):
            return False
        return name in self.frame.columns or name in self.frame.index.names

    @property
    def index(self) -> pd.Index:
        """The caller's row labels."""
        return self.frame.index

    def take(self, rows: Array) -> Table:
        """Return the table of the rows at these positions."""
        part = object.__new__(Table)
        part.frame, part.missing, part.numbered = self.frame.take(rows), self.missing, self.numbered
        return part

    def resolve(self, name: Hashable | None) -> Hashable:
        """Check a column's name; None stands for the only column, as on a Series."""
        if name is None:
            if self.frame.shape[1] == 1:
                return self.frame.columns[0]
            raise ColumnError(f"Name the column to analyse. {self._listing()}")
        if not pd.api.types.is_hashable(name):
            raise ColumnError(f"Expected the name of one column, not a {type(name).__name__}.")
        if name not in self:
            hint = suggest(name, [*self.frame.columns, *filter(None, self.index.names)])
            raise ColumnError(f"There is no column {quote(name)}.{hint or ' ' + self._listing()}")
        return name

    def resolve_all(self, names: Any) -> list[Hashable]:
        """Check one name or a list of names; None stands for every column."""
        if names is None:
            names = self.frame.columns
        if names in self or not pd.api.types.is_list_like(names):
            names = [names]
        found = [self.resolve(name) for name in names]
        if not found:
            raise ColumnError(f"Name at least one column. {self._listing()}")
        for name in found:
            if found.count(name) > 1:
                raise ColumnError(f"Column {quote(name)} is listed twice. List it once.")
        return found

    def column(self, name: Hashable | None) -> pd.Series:
        """Return a column, or a level of the index, as it was given."""
        name = self.resolve(name)
        if name not in self.frame.columns:
            return pd.Series(self.index.get_level_values(name), index=self.index, name=name)
        column = self.frame[name]
        if isinstance(column, pd.DataFrame):
            raise ColumnError(f"{column.shape[1]} columns are named {quote(name)}. Rename them.")
        return column

    def numbers(self, name: Hashable | None, *, copy: bool = True) -> Array:
        """Return a column as float64, with NaN where it is missing; write only to a `copy`."""
        column = self.column(name)
        values = to_numbers(column, copy)
        if self.missing == "raise":
            self.refuse_missing(column, np.isnan(values))
        return values

    def matrix(self, names: Sequence[Hashable]) -> Array:
        """Return columns as a rows-by-columns float64 array, with NaN where missing."""
        values = np.empty((len(self), len(names)), order="F")
        for position, name in enumerate(names):
            values[:, position] = self.numbers(name, copy=False)
        return values

    def counts(self, name: Hashable | None) -> Array:
        """Return a column of whole, non-negative numbers as float64, with NaN where missing."""
        values = self.numbers(name)
        bad = (values < 0) | (values > np.floor(values))
        self.refuse(name, bad, "which cannot be a count", "Give whole numbers of zero or more.")
        return values

    def codes(self, name: Hashable | None) -> tuple[Array, pd.Index]:
        """Return each row's level (-1 where missing), and the levels by first appearance."""
        column = self.column(name)
        codes, levels = pd.factorize(column)
        self.refuse_missing(column, codes < 0)
        return codes, levels.rename(column.name)

    def refuse(self, name: Hashable | None, bad: Array, fault: str, remedy: str) -> None:
        """Raise an error that names the column and the first row marked in `bad`, if any."""
        if bad.any():
            refuse(self.column(name), bad, fault, remedy)

    def refuse_missing(self, column: pd.Series, absent: Array) -> None:
        """Under ``missing="raise"``, raise an error for the first row marked in `absent`."""
        if self.missing == "raise":
            refuse(column, absent, "a missing value", "Fill it in, or pass missing='drop'.")

    def _listing(self) -> str:
        return f"The columns are {join([quote(name) for name in self.frame.columns], 12)}."


def require_rows(found: int, needed: int, column: Any, purpose: str, noun: str = "value") -> None:
    """Refuse too little data, saying how much `purpose` (such as "a trend") needs."""
    if found < needed:
        raise DataError(
            f"{_subject(column)} {count(found, 'usable ' + noun)}, but {purpose} needs at least "
            f"{needed:,}. Supply more data."
        )


def require_variation(values: Array, column: Any, purpose: str) -> None:
    """Refuse a column whose values, apart from missing ones, are all the same."""
    present = values[~np.isnan(values)]
    if present.size and present.min() == present.max():
        raise DataError(
            f"{_subject(column)} no variation (every value is {quote(present[0])}), and {purpose} "
            "needs some. Check the column, or measure with a finer gauge."
        )


def _subject(column: Any) -> str:
    if isinstance(column, list):
        return f"Columns {join([quote(name) for name in column])} have"
    return f"Column {quote(column)} has"
