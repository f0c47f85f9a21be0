"""A file's cells as text, before anything is known of their meaning."""

from __future__ import annotations

import unicodedata
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pdqc.core.text import quote
from pdqc.core.types import Array

#: Spellings of a missing number or date, in lower case. In a column of text they are text.
MISSING = frozenset(["na", "n/a", "#n/a", "#nv", "nan", "-nan", "nat", "null", "none", "<na>"])


@dataclass(frozen=True)
class Grid:
    """Rows of trimmed text, padded to one width.

    Attributes
    ----------
    cells : ndarray
        The text, by row and column.
    lines : ndarray
        The line of the file on which each row starts, counted from 1.
    widths : ndarray
        How many cells each row had before padding.
    separator : str or None
        What divided the cells, in a text file.
    fractions : ndarray or None
        In a workbook, which cells are stored as fractional numbers, and so need no guessing.
    """

    cells: Array
    lines: Array
    widths: Array
    separator: str | None = None
    fractions: Array | None = None


@dataclass(frozen=True)
class Column:
    """One column as its distinct texts, so that each is parsed once.

    `codes` gives each row's position in `texts`, or -1 where the cell is empty.
    """

    name: str
    texts: list[str]
    codes: Array
    lines: Array

    @classmethod
    def from_cells(cls, name: str, cells: Array, lines: Array) -> Column:
        """Build a column from a cell for each row."""
        codes, texts = pd.factorize(np.where(cells == "", None, cells))  # type: ignore[call-overload]
        return cls(name, texts.tolist(), codes, lines)

    def without(self, absent: Callable[[str], bool]) -> Column:
        """Return the column with these texts made empty."""
        kept = ~np.fromiter(map(absent, self.texts), bool, len(self.texts))
        if kept.all():
            return self
        renumbered = np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1)
        texts = [text for text, keep in zip(self.texts, kept, strict=True) if keep]
        return Column(self.name, texts, renumbered[self.codes], self.lines)

    def expand(self, values: Array | pd.Index | None = None) -> pd.Series:
        """Return a value for each row, given one for each text; by default, the text itself."""
        distinct = pd.Series(self.texts if values is None else values)
        return distinct.reindex(self.codes).reset_index(drop=True)

    def share(self, marked: Array) -> float:
        """Return the share of the filled rows whose text is marked."""
        return float(marked[self.codes[self.codes >= 0]].mean())

    def cite(self, position: int) -> str:
        """Say where one of the texts first occurs, to begin a message."""
        line = self.lines[np.argmax(self.codes == position)]
        return f"Column {quote(self.name)} has {excerpt(self.texts[position])} on line {line}"


def composed(text: str) -> str:
    """Join letters with their accents, so that labels which look the same are the same."""
    return unicodedata.normalize("NFC", text)


def excerpt(text: str, length: int = 60) -> str:
    """Quote a file's text in a message, cut short if it is long."""
    return quote(text if len(text) <= length else text[: length - 3] + "...")
