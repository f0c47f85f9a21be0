"""Read one sheet of an xlsx workbook into cells."""

from __future__ import annotations

import io
import itertools
import warnings
from typing import Any

import numpy as np
import pandas as pd

from pdqc.core.errors import DataError, DataWarning, warn
from pdqc.core.extras import import_extra
from pdqc.core.text import join, quote, suggest
from pdqc.io.columns import is_value
from pdqc.io.grid import Grid, composed

_SAMPLE_ROWS = 300


def read_workbook(content: bytes, sheet: str | int | None) -> Grid:
    """Return the cells of the given sheet, or of the first that has values."""
    import_extra("openpyxl", "excel", "Reading a workbook")
    with warnings.catch_warnings():
        # openpyxl warns of styles and extensions that it skips, and only values matter here.
        warnings.filterwarnings("ignore", module="openpyxl")
        try:
            with pd.ExcelFile(io.BytesIO(content), engine="openpyxl") as book:
                names = book.sheet_names
                filled = _filled_sheets(book.book) if sheet is None else []
                chosen = _choose(sheet, names, filled)
                frame = pd.read_excel(book, chosen, header=None, dtype=object, na_filter=False)
        except (DataError, MemoryError, Warning):
            raise
        except Exception as error:  # a damaged archive fails in zipfile, XML or openpyxl
            raise DataError(
                f"This is not an xlsx workbook, or it is damaged ({error}). Save it again as xlsx "
                "or CSV."
            ) from error
    if sheet is None and len(filled) > 1:
        warn(
            f"Sheet {quote(chosen)} was read, but not {join([quote(n) for n in filled[1:]])}. "
            "Choose one with sheet=.",
            DataWarning,
        )
    cells = frame.to_numpy()
    failed = pd.isna(cells)
    if failed.any():
        warn(
            f"Line {failed.any(axis=1).argmax() + 1} has an error value such as #DIV/0! "
            f"({failed.sum():,} in all), which was read as missing. Correct the formula.",
            DataWarning,
        )
    rows, columns = cells.shape
    fractions = np.vectorize(pd.api.types.is_float, otypes=[bool])(cells) & ~failed
    texts = np.frompyfunc(_spell, 1, 1)(np.where(failed, "#N/A", cells))
    return Grid(texts, np.arange(1, rows + 1), np.full(rows, columns), fractions=fractions)


def _filled_sheets(book: Any) -> list[str]:
    """Name the sheets that have content, with any that hold only words, such as a cover, last."""
    only_words = {}
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs record a wrong size
        head = itertools.chain.from_iterable(itertools.islice(sheet.values, _SAMPLE_ROWS))
        if cells := [_spell(cell) for cell in head if cell is not None]:
            only_words[sheet.title] = not any(map(is_value, cells))
    return sorted(only_words, key=only_words.__getitem__)


def _choose(sheet: str | int | None, names: list[str], filled: list[str]) -> str:
    if sheet is None:
        return (filled or names)[0]
    if isinstance(sheet, str) and sheet in names:
        return sheet
    if isinstance(sheet, int) and 0 <= sheet < len(names):
        return names[sheet]
    listing = f" The sheets are {join([quote(name) for name in names], 12)}."
    raise DataError(f"There is no sheet {quote(sheet)}.{suggest(sheet, names) or listing}")


def _spell(cell: Any) -> str:
    return composed(str(cell).strip())
