"""Find the table in a grid: its header, its rows, and what stands around them."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

import numpy as np

from pdqc.core.errors import DataError, DataWarning, warn
from pdqc.core.text import count, quote
from pdqc.core.types import Array
from pdqc.io.columns import is_missing, is_value
from pdqc.io.grid import Grid, excerpt

_SAMPLE_ROWS = 300
_REMARK = re.compile(r"(#|//)\s*\w+\W.*|.*[:=]", re.DOTALL)
_TOTAL = re.compile(
    r"(grand )?totals?:?|(sum|summe|gesamt|average|mean|mittelwert):?", re.IGNORECASE
)
_READING = re.compile(r"^[<>#\d]|\d[.,]\d|^n\.")
_UNIT = re.compile(
    r"\[.*\]|\(.*\)|-|%|°[CF]?|deg ?[CF]?|ppm|ppb|rpm|psi|pcs|in|lb|min|sec|h|K"
    r"|[nµμumckM]?(m|g|s|l|L|N|Nm|Pa|bar|V|A|W|Hz|Ω)[23²³]?(/\w{1,3})?"
)


class Layout(NamedTuple):
    """The names and positions of the table's columns, its rows, and the text set aside."""

    names: list[str]
    columns: Array
    rows: Array
    set_aside: dict[str, Any]


def find_table(grid: Grid, header_line: int | None, footer_rows: int | None) -> Layout:
    """Locate the table, warning of any row that is left out and might be data."""
    filled = grid.cells != ""
    rows = np.flatnonzero(filled.any(axis=1))
    if not rows.size:
        raise DataError("The file is empty.")
    if header_line is None:
        header = _find_header(grid, rows[:_SAMPLE_ROWS])
    else:
        header = _row_at(grid, rows, header_line)
    title, rows = rows[rows < header], rows[rows > header]
    set_aside: dict[str, Any] = {"title": [_spell(grid, row) for row in title]}
    heading = grid.cells[header] if header >= 0 else np.full(filled.shape[1], "", dtype=object)

    typed = _typed_columns(grid.cells[rows[:_SAMPLE_ROWS]])
    units = rows[0] if rows.size and header >= 0 and _is_units(grid.cells[rows[0]], typed) else None
    rows = _without_repeats(grid, rows if units is None else rows[1:], heading)
    if footer_rows is None:
        footer_rows = _count_footer(grid, rows, typed)
    rows, footer = np.split(rows, [max(0, len(rows) - footer_rows)])
    set_aside["footer"] = [_spell(grid, row) for row in footer]

    columns = np.flatnonzero((heading != "") | filled[rows].any(axis=0))
    if header >= 0:
        _check_widths(grid, header, rows, filled)
    if len(columns) == 1 and rows.size:
        rows = _with_gaps(grid, rows, filled)
    names = _names(heading[columns], numbered=header < 0)
    if units is not None:
        pairs = zip(names, grid.cells[units, columns], strict=True)
        set_aside["units"] = {name: unit for name, unit in pairs if unit}
        _warn_left_out(grid, units, "units", "It is in attrs['units'].")
    return Layout(names, columns, rows, {key: text for key, text in set_aside.items() if text})


def _spell(grid: Grid, row: int) -> str:
    return " ".join(filter(None, grid.cells[row]))


def _warn_left_out(grid: Grid, row: int, kind: str, remedy: str) -> None:
    warn(
        f"Line {grid.lines[row]} ({excerpt(_spell(grid, row))}) was taken as {kind}, not as data. "
        + remedy,
        DataWarning,
    )


def _row_at(grid: Grid, rows: Array, line: int) -> int:
    """Return the row that starts on a line, or -1 for line 0."""
    found = rows[grid.lines[rows] == line]
    if line and not found.size:
        raise DataError(f"header_line is {line}, but that line is empty. Lines count from 1.")
    return int(found[0]) if line else -1


def _values(cells: Array) -> Array:
    """Mark the cells that are numbers or dates, or spell a missing one."""
    return np.vectorize(lambda text: is_value(text) or is_missing(text), otypes=[bool])(cells)


def _typed_columns(cells: Array) -> Array:
    """Mark the columns in which, from the first number or date down, most cells are such."""
    values = _values(cells)
    below = np.maximum.accumulate(values, axis=0) & (cells != "")
    return (2 * values.sum(axis=0) > below.sum(axis=0)) | _ends_in_values(values, cells != "")


def _ends_in_values(values: Array, filled: Array) -> Array:
    """Mark the columns whose lower half is all values, whatever a long preamble holds."""
    half = len(values) // 2
    return values[half:].any(axis=0) & (values[half:] == filled[half:]).all(axis=0)


def _find_header(grid: Grid, rows: Array) -> int:
    """Return the fullest row, above the data, that has words where the data have values."""
    cells = grid.cells[rows]
    filled, values, typed = cells != "", _values(cells), _typed_columns(cells)
    sizes, words = filled.sum(axis=1), (filled & ~values)[:, typed].sum(axis=1)
    firsts = cells[np.arange(len(rows)), filled.argmax(axis=1)]
    remark = np.array([bool(_REMARK.fullmatch(text)) for text in firsts])
    # A header may leave the column of row labels unnamed.
    wide = (2 * sizes > sizes.max()) | (sizes + ~filled[:, 0] >= sizes.max())
    is_data = values[:, typed].any(axis=1) & (words == 0) & wide & ~remark
    # A lone row of values may be part of a preamble; two in a row are the data.
    begins = is_data & np.append(is_data[1:], True)
    start = int(begins.argmax()) if begins.any() else len(rows)
    candidates = [i for i in range(start) if wide[i] and (words[i] or not typed.any())]
    if not candidates:
        row = rows[wide.argmax()]
        raise DataError(
            f"No header was found: line {grid.lines[row]} ({excerpt(_spell(grid, row))}) looks "
            f"like data. Pass header_line={grid.lines[row]} if it holds the names, or "
            "header_line=0 if no line does."
        )

    def merit(i: int) -> tuple[int, ...]:
        return sizes[i], not remark[i], words[i]

    best = max(map(merit, candidates))
    header, *rivals = [i for i in candidates if merit(i) == best]
    # The first of equals drops the fewest rows, so a later one has to be plainly a header too.
    for i in rivals if typed.any() else []:
        after_gap = rows[i] - rows[i - 1] > 1
        in_heading = not is_data[header:i].any() and (words[i] > 1 or sizes.max() == 1)
        repeated = (cells[i] == cells[header]).all()
        named = _are_names(cells[i]) and not _is_units(cells[i], typed)
        if (after_gap or in_heading) and named and not repeated:
            header = i
    like_data = ((sizes >= sizes[header]) | is_data) & ~remark
    if like_data[:header].any():
        remedy = f"Pass header_line={grid.lines[rows[header]]} to confirm, or the right line."
        _warn_left_out(grid, rows[np.flatnonzero(like_data[:header])[-1]], "a title", remedy)
    return int(rows[header])


def _are_names(cells: Array) -> bool:
    given = [text for text in cells if text]
    return len(set(given)) == len(given) and not any(map(_READING.search, given))


def _is_units(cells: Array, typed: Array) -> bool:
    return any(cells[typed]) and all(map(_UNIT.fullmatch, filter(None, cells)))


def _without_repeats(grid: Grid, rows: Array, heading: Array) -> Array:
    """Leave out copies of the header, as in exports that were joined end to end."""
    first = int((heading != "").argmax())
    suspects = rows[grid.cells[rows, first] == heading[first]]
    repeats = suspects[(grid.cells[suspects] == heading).all(axis=1)]
    if not repeats.size:
        return rows
    _warn_left_out(
        grid, repeats[0], "a repeat of the header", f"There are {len(repeats):,} in all."
    )
    return np.setdiff1d(rows, repeats)


def _count_footer(grid: Grid, rows: Array, typed: Array) -> int:
    """Count the totals and lone remarks at the end."""
    found = 0
    for row in rows[:0:-1]:
        (present,) = np.nonzero(grid.cells[row] != "")
        first = grid.cells[row, present[0]]
        apart = typed[present[0]] or grid.widths[row] < grid.widths[rows[0]]
        alone = len(present) == 1 < np.count_nonzero(grid.cells[rows[0]])
        remark = alone and apart and not is_value(first) and not is_missing(first)
        # A label that other rows have too is an ordinary value.
        total = _TOTAL.fullmatch(first) and np.sum(grid.cells[rows, present[0]] == first) == 1
        if not remark and not total:
            break
        found += 1
    if found:
        remedy = f"Pass footer_rows={found} to confirm, or footer_rows=0 to keep every row."
        _warn_left_out(grid, rows[-found], "a footer", remedy)
    return found


def _check_widths(grid: Grid, header: int, rows: Array, filled: Array) -> None:
    """Refuse rows with cells beyond the header's, and point out rows that stop short."""
    long = rows[filled[rows, grid.widths[header] :].any(axis=1)]
    if long.size:
        raise DataError(
            f"Line {grid.lines[long[0]]} has {grid.widths[long[0]]} cells, but the header on line "
            f"{grid.lines[header]} has {grid.widths[header]}. Put quotation marks round any value "
            f"that holds a {grid.separator!r}, or pass sep= or header_line=."
        )
    short = rows[grid.widths[rows] <= np.flatnonzero(filled[header])[-1]]
    if short.size:
        warn(
            f"Line {grid.lines[short[0]]} has fewer cells than the header "
            f"({count(len(short), 'line')} in all). Its last columns were read as missing; check "
            "that it is not cut short.",
            DataWarning,
        )


def _with_gaps(grid: Grid, rows: Array, filled: Array) -> Array:
    """In a single column an empty cell is a missing value, and a blank line may be one."""
    between = np.arange(rows[0], rows[-1])
    empty = between[~filled[between].any(axis=1)]
    blank = empty[grid.widths[empty] == 0]
    if blank.size:
        warn(
            f"Line {grid.lines[blank[0]]} is blank and was skipped ({count(len(blank), 'line')} in "
            "all). If it stands for a missing value, write NA there.",
            DataWarning,
        )
    return np.union1d(rows, np.setdiff1d(empty, blank))


def _names(heading: Array, numbered: bool) -> list[str]:
    """Name the columns as pandas does, but say when a name had to change."""
    given = [" ".join(text.split()) for text in heading]
    names: dict[str, None] = {}
    for position, text in enumerate(given):
        name = original = text or (f"column{position + 1}" if numbered else f"Unnamed: {position}")
        copies = 0
        while name in names or (copies and name in given):
            copies += 1
            name = f"{original}.{copies}"
        if copies:
            warn(f"A second column {quote(original)} was renamed {quote(name)}.", DataWarning)
        names[name] = None
    return list(names)
