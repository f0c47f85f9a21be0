"""Split delimited text into cells."""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from pdqc.core.errors import DataError, DataWarning, warn
from pdqc.core.types import Array
from pdqc.io import numbers
from pdqc.io.columns import is_missing, is_value
from pdqc.io.grid import Grid

# In order of preference: a comma may be a decimal mark, and the others hardly occur by chance.
_SEPARATORS = "\t;|,"
#: Stands for the separator of a file with one column.
_UNUSED = "\x1f"
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t]*(?=\n)', re.IGNORECASE)
_SAMPLE_LINES = 200


def read_delimited(text: str, separator: str | None, decimal: str | None) -> Grid:
    """Return the cells of a text, finding its separator unless that is given."""
    if "\r" in text:
        text = re.sub(r"\r\r\n|\r\n?", "\n", text)
    if " \n" in text:
        text = re.sub(r"(?m)^ +$", "", text)
    if declared := _DECLARED.match(text):
        separator, text = separator or declared[1], text[declared.end() :]
    if not text.strip(_SEPARATORS + " \n"):
        raise DataError("The file is empty.")
    separator = separator or _find_separator(text, decimal)
    lines, widths = _survey(text, separator)
    if len(widths) * widths.max() > 20 * len(text) + 10**6:
        raise DataError(
            f"Line {lines[widths.argmax()]} has {widths.max():,} cells, far more than the other "
            "lines. Correct it, or pass sep=."
        )
    try:
        frame = pd.read_csv(
            io.StringIO(text),
            sep=separator,
            names=range(widths.max()),
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,
        )
    except pd.errors.ParserError as error:
        if "EOF inside string" in str(error):
            raise _unclosed_quote(lines[-1]) from None
        raise DataError(f"The text cannot be split into cells ({error}). Pass sep=.") from None
    grid = Grid(np.frompyfunc(str.strip, 1, 1)(frame.to_numpy()), lines, widths, separator)
    _warn_swallowed_rows(grid, separator)
    return grid


def _records(text: str, separator: str) -> Any:
    return csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)


def _survey(text: str, separator: str) -> tuple[Array, Array]:
    """Return each row's first line and its number of cells, neither of which pandas tells."""
    records, ends, widths = _records(text, separator), [0], []
    try:
        for record in records:
            ends.append(records.line_num)
            widths.append(len(record))
    except csv.Error:  # a cell of over 100,000 characters
        raise _unclosed_quote(ends[-1] + 1) from None
    return np.array(ends[:-1]) + 1, np.array(widths)


def _unclosed_quote(line: int) -> DataError:
    return DataError(f'A quotation mark (") on line {line} is never closed. Correct it.')


def _warn_swallowed_rows(grid: Grid, separator: str) -> None:
    """Two stray quotation marks make one cell of all the rows between them."""
    for row in np.flatnonzero(np.diff(grid.lines, append=np.inf) > 1):
        for cell in grid.cells[row]:
            if "\n" in cell and cell.count(separator) >= max(1, np.median(grid.widths) - 1):
                warn(
                    f"A quoted cell on line {grid.lines[row]} runs over several lines, which look "
                    'like rows. If the quotation mark (") is a stray one, remove it.',
                    DataWarning,
                )
                return


def _sample(text: str, separator: str) -> Iterator[list[str]]:
    try:
        for record in itertools.islice(_records(text, separator), _SAMPLE_LINES):
            if any(cells := [cell.strip() for cell in record]):
                yield cells
    except csv.Error:  # the survey reports it, if this separator is chosen
        return


def _find_separator(text: str, decimal: str | None) -> str:
    """Choose the separator that gives rows of one width, with the most numbers and dates."""
    head = text[:1_000_000]
    if _is_one_column_of_numbers(head, decimal):
        return _UNUSED
    scores = {separator: _score(head, separator) for separator in _SEPARATORS}
    best = max(scores, key=scores.__getitem__)
    if scores[best]:
        return best
    whole_lines = [is_value(row[0]) for row in _sample(head, _UNUSED)]
    return " " if _score(head, " ") > 1.25 + np.mean(whole_lines or [False]) else _UNUSED


def _score(text: str, separator: str) -> float:
    rows = list(_sample(text, separator))
    widths = Counter(len(row) for row in rows if len(row) > 1)
    # Titles have no separators, but they come before the rows that do.
    if not widths or sum(len(row) > 1 for row in rows[len(rows) // 2 :]) < min(len(rows) / 8, 2):
        return 0
    width, alike = widths.most_common(1)[0]
    cells = [cell for row in rows if len(row) == width for cell in row[:50] if cell]
    torn = sum(cell.count('"') % 2 for cell in cells)
    return max(1e-9, alike / len(rows) + (sum(map(is_value, cells)) - torn) / len(cells))


def _is_one_column_of_numbers(text: str, decimal: str | None) -> bool:
    """Tell 1,5 under one name from 1 and 5 under two."""
    lines = [row[0] for row in _sample(text, _UNUSED)]
    values = [numbers.is_number(line) or is_missing(line) for line in lines]
    if not any(values):
        return False
    first = values.index(True)
    if decimal == "," and all(values[1:]):
        return True
    one_name = not first or not any(map(lines[first - 1].count, _SEPARATORS))
    return one_name and 2 * sum(values) > len(values) - first
