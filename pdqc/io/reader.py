"""The one entry point for files."""

from __future__ import annotations

import gzip
import io
import os
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import IO, Any

import pandas as pd

from pdqc.core.errors import DataError
from pdqc.core.extras import import_extra
from pdqc.core.options import check_choice, check_integer
from pdqc.core.table import Table
from pdqc.io.columns import Conventions, convert
from pdqc.io.decoding import decode
from pdqc.io.delimited import read_delimited
from pdqc.io.grid import Column, Grid
from pdqc.io.layout import find_table
from pdqc.io.numbers import OTHER_MARK
from pdqc.io.workbook import read_workbook

_PARQUET, _ZIP, _GZIP, _OLD_OFFICE = b"PAR1", b"PK\x03\x04", b"\x1f\x8b", b"\xd0\xcf\x11\xe0"


def read_table(
    path: str | os.PathLike[str] | IO[Any],
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    sep: str | None = None,
    header_line: int | None = None,
    footer_rows: int | None = None,
    decimal: str | None = None,
    thousands: str | None = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    text: str | Iterable[str] = (),
    na_values: str | Iterable[Any] = (),
) -> pd.DataFrame:
    """Read a table as gauges, plant systems and spreadsheets export it.

    The format, encoding, separator, header, decimal mark and order of dates are found from the
    content. What the file leaves open is an error or a warning that names the option to pass.
    Identifiers such as ``007`` stay text.

    Parameters
    ----------
    path : path or file object
        Delimited text (perhaps gzipped), an xlsx workbook, or Parquet, which is returned as stored.
    sheet : str or int, optional
        A workbook's sheet, by name or by position from 0. By default, the first with values.
    encoding : str, optional
        Such as ``"cp1250"``.
    sep : str, optional
        The one character between cells.
    header_line : int, optional
        The line that holds the names, counted from 1 as in an editor; 0 if there is none.
    footer_rows : int, optional
        How many rows at the end are not data.
    decimal, thousands : str, optional
        The decimal mark, ``"."`` or ``","``, or the thousands mark. Either implies the other.
    dayfirst : bool, optional
        Whether 03/04/2025 is the 3rd of April.
    date_format : str, optional
        A ``strptime`` format for columns of dates in some other spelling.
    text : str or list of str, optional
        Columns to leave as text.
    na_values : str or list, optional
        Further spellings of a missing value, such as ``"n.d."`` or ``-999``.

    Returns
    -------
    DataFrame
        Any rows set aside are in its ``attrs``, under ``"title"``, ``"units"`` and ``"footer"``.

    Raises
    ------
    DataError
        If the file is damaged, or can be read in two ways that give different values.

    Examples
    --------
    >>> import io
    >>> export = io.StringIO('''Gauge 4, early shift
    ... part;date;depth
    ... 007;13.04.2025;1.204,5
    ... 008;14.04.2025;998,25''')
    >>> pdqc.read_table(export)
      part       date    depth
    0  007 2025-04-13  1204.50
    1  008 2025-04-14   998.25
    """
    decimal = _decimal_mark(decimal, thousands)
    check_choice("dayfirst", dayfirst, (None, True, False))
    if sep is not None and not (isinstance(sep, str) and len(sep) == 1 and _can_separate(sep)):
        raise ValueError(f"sep must be one character, such as ';' or '\\t', not {sep!r}.")
    if header_line is not None:
        header_line = check_integer("header_line", header_line, 0)
    if footer_rows is not None:
        footer_rows = check_integer("footer_rows", footer_rows, 0)

    content = _content(path)
    if isinstance(content, bytes) and content.startswith(_PARQUET) and b"\x00" in content:
        return _read_parquet(content)
    grid = _read_grid(content, sheet, encoding, sep, decimal)
    layout = find_table(grid, header_line, footer_rows)
    columns, stored = [], set()
    for name, position in zip(layout.names, layout.columns, strict=True):
        cells = grid.cells[layout.rows, position]
        columns.append(Column.from_cells(name, cells, grid.lines[layout.rows]))
        if grid.fractions is not None and grid.fractions[layout.rows, position].any():
            stored.add(name)
    names = Table(pd.DataFrame(columns=layout.names))
    conventions = Conventions(
        decimal=decimal,
        dayfirst=dayfirst,
        date_format=date_format,
        text=[str(names.resolve(name)) for name in _listed(text)],
        na_values=frozenset(_listed(na_values)),
        separator=grid.separator,
        stored=frozenset(stored),
    )
    frame = convert(columns, conventions)
    frame.attrs.update(layout.set_aside)
    return frame


def _can_separate(character: str) -> bool:
    return character.isascii() and character not in '"\r\n\x00'


def _listed(given: Any) -> list[str]:
    return [str(one).strip() for one in (given if pd.api.types.is_list_like(given) else [given])]


def _decimal_mark(decimal: str | None, thousands: str | None) -> str | None:
    check_choice("decimal", decimal, (None, ".", ","))
    check_choice("thousands", thousands, (None, ".", ",", " ", "'"))
    if decimal and decimal == thousands:
        raise ValueError(f"decimal and thousands cannot both be {decimal!r}.")
    return decimal or OTHER_MARK.get(thousands or "")


def _content(path: Any) -> bytes | str:
    content = path.read() if hasattr(path, "read") else Path(path).expanduser().read_bytes()
    if isinstance(content, bytes) and content.startswith(_GZIP):
        try:
            return gzip.decompress(content)
        except (OSError, EOFError, zlib.error) as error:
            raise DataError(f"The gzip file is damaged ({error}). Fetch it again.") from error
    return content


def _read_grid(
    content: bytes | str,
    sheet: str | int | None,
    encoding: str | None,
    sep: str | None,
    decimal: str | None,
) -> Grid:
    if isinstance(content, str):
        content, encoding = content.encode("utf-8", "surrogateescape"), None
    if content.startswith(_ZIP):
        return read_workbook(content, sheet)
    if content.startswith(_OLD_OFFICE):
        raise DataError(
            "This is an old .xls workbook, or one with a password. Save it as xlsx or CSV."
        )
    if sheet is not None:
        raise ValueError("sheet= is for workbooks, and this file is text.")
    return read_delimited(decode(content, encoding), sep, decimal)


def _read_parquet(content: bytes) -> pd.DataFrame:
    arrow = import_extra("pyarrow", "parquet", "Reading Parquet")
    try:
        return pd.read_parquet(io.BytesIO(content), engine="pyarrow")
    except (arrow.ArrowException, OSError) as error:
        raise DataError(f"The Parquet file is damaged ({error}). Export it again.") from error
