"""Read numbers with a decimal point or a decimal comma, and leave identifiers alone."""

from __future__ import annotations

import re

import numpy as np

from pdqc.core.errors import DataError, DataWarning, warn
from pdqc.core.types import Array
from pdqc.io.grid import Column

_SPACERS = " '\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}\u2019"
_MINUS = "\N{MINUS SIGN}\N{EN DASH}"
_FULL_WIDTH = {ord(character) + 0xFEE0: character for character in "0123456789+-.,/:"}
OTHER_MARK = {".": ",", ",": "."}


def _pattern(decimal: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{OTHER_MARK[decimal]}{_SPACERS}]\d{{3}})+"
    if decimal == ".":
        grouped += r"|[1-9]\d?(?:,\d\d)+,\d{3}"  # lakhs and crores
    size = rf"(?:(?:\d++|{grouped})(?:[{decimal}]\d*)?|[{decimal}]\d+)"
    signed = rf"[-+{_MINUS}]?(?:{size}(?:[eE][-+]?\d+)?|[iI]nf)"
    return re.compile(rf"{signed}|{size}-", re.ASCII)  # SAP puts the minus last


PATTERNS = {decimal: _pattern(decimal) for decimal in ".,"}
_TO_PYTHON = {
    decimal: str.maketrans(decimal + _MINUS, ".--", OTHER_MARK[decimal] + _SPACERS)
    for decimal in ".,"
}
# These search all the texts of a column at once, joined by line breaks.
_PADDED = re.compile(r"^0\d+$", re.MULTILINE)
_NOT_WHOLE = re.compile(r"[^-+\d\n]")

_LIKE_A_CODE = re.compile(r"\d+(?:[eE]\d+)?")
_SERIAL = re.compile(r"\d+(?:[. ]\d{3}){2,}")


def narrow(text: str) -> str:
    """Replace the full-width digits and marks that East Asian keyboards type."""
    return text if text.isascii() else text.translate(_FULL_WIDTH)


def is_number(text: str) -> bool:
    """Tell whether text is a number under either decimal mark."""
    return bool(PATTERNS["."].fullmatch(text) or PATTERNS[","].fullmatch(text))


def possible_marks(column: Column, marks: str) -> str:
    """Return those of the decimal marks under which every text is a number."""
    return "".join(mark for mark in marks if all(map(PATTERNS[mark].fullmatch, column.texts)))


def is_identifier(column: Column) -> bool:
    """Tell whether whole numbers would lose their leading zeros, or perhaps their last digits."""
    joined = "\n".join(column.texts)
    if _NOT_WHOLE.search(joined):
        return "." not in joined and "," not in joined and bool(_PADDED.search(joined))
    if _PADDED.search(joined):
        return True
    # Only a column without gaps can hold long integers exactly.
    complete = (column.codes >= 0).all()
    return bool(re.search(r"\d{19}" if complete else r"\d{16}", joined))


def doubtful_identifier(column: Column) -> int | None:
    """Return the position of a text such as 12E3 or 192.168.100.200, if such are the only clue."""
    texts = column.texts
    if all(map(_SERIAL.fullmatch, texts)) and len(set(map(len, texts))) == 1:
        return 0
    if all(map(_LIKE_A_CODE.fullmatch, texts)):
        return next((i for i, text in enumerate(texts) if not text.isdigit()), None)
    return None


def settle_mark(column: Column, seen: set[str], separator: str | None) -> str:
    """Choose the decimal mark of a column that fits both, given those `seen` in other columns."""
    marked = [i for i, text in enumerate(column.texts) if "." in text or "," in text]
    if not marked:
        return "."
    text = column.texts[marked[0]]
    written = "." if "." in text else ","
    other, customary = OTHER_MARK[written], {",": ".", ";": ","}.get(separator or "")
    # Readings to three places are all alike, where counts would have 987 beside 1.234.
    uniform = len(marked) == len(column.texts)

    if seen == {written} or (customary == written == "." and seen != {","}):
        return written
    if seen == {other} and customary == other:
        return other
    if seen == {other} and customary is None:
        return _guess(column, marked[0], other, f"other columns have the decimal mark {other!r}")
    if not seen and uniform and separator == ";":
        return _guess(column, marked[0], written, "every value has three places")
    if not seen and uniform and written == ".":
        return written
    raise DataError(
        f"{column.cite(marked[0])}, and the file does not show whether {written!r} marks decimals "
        f"or thousands. Pass decimal={written!r} for decimals, or thousands={written!r}."
    )


def _guess(column: Column, position: int, decimal: str, reason: str) -> str:
    value = parse([column.texts[position]], decimal)[0]
    warn(
        f"{column.cite(position)}, whose mark may be for decimals or thousands. It was read as "
        f"{value}, because {reason}. Pass decimal={decimal!r} to confirm, or else "
        f"thousands={decimal!r}.",
        DataWarning,
    )
    return decimal


def parse(texts: list[str], decimal: str) -> Array:
    """Return the texts' values, as integers if none has a fraction or an exponent."""
    joined = "\n".join(texts).translate(_TO_PYTHON[decimal])
    plain = joined.split("\n")
    if "-\n" in joined + "\n":
        plain = ["-" + text[:-1] if text.endswith("-") else text for text in plain]
    whole = not _NOT_WHOLE.search(joined) and not re.search(r"\d{19}", joined)
    return np.array(list(map(int if whole else float, plain)), np.int64 if whole else float)
