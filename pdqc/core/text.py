"""Numbers and labels as people read them."""

from __future__ import annotations

import difflib
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

DIGITS = 5


def format_number(value: float, resolution: float | None = None, digits: int = DIGITS) -> str:
    """Format a number, with more digits where they are needed to show `resolution`."""
    if not math.isfinite(value):
        return "" if math.isnan(value) else str(value)
    if value == 0:
        return "0"
    magnitude = math.floor(math.log10(abs(value)))
    if resolution and math.isfinite(resolution):
        digits = min(15, max(digits, magnitude - math.floor(math.log10(abs(resolution))) + 3))
    if digits <= magnitude < 12:
        return f"{value:.0f}"
    return f"{value:.{digits}g}"


def format_pvalue(value: float) -> str:
    """Format a p-value for a table."""
    if math.isnan(value):
        return ""
    return "<0.0001" if value < 1e-4 else f"{value:.4f}"


def pvalue_phrase(value: float) -> str:
    """Format a p-value for a sentence, as ``p = 0.031`` or ``p < 0.0001``."""
    return "p < 0.0001" if value < 1e-4 else f"p = {value:.2g}"


def format_label(label: Any) -> str:
    """Format a row or group label, without a midnight time or the ``.0`` of a whole number."""
    if isinstance(label, tuple):
        return ", ".join(map(format_label, label))
    if isinstance(label, pd.Timestamp) and label == label.normalize():
        return label.strftime("%Y-%m-%d")
    if (
        isinstance(label, float | np.floating)
        and float(label).is_integer()
        and abs(float(label)) < 1e15
    ):
        return str(int(label))
    return str(label)


def quote(value: Any) -> str:
    """Show a name, label or value in a message: text in quotes, anything else bare."""
    return repr(str(value)) if isinstance(value, str) else format_label(value)


def count(number: int, noun: str, plural: str | None = None) -> str:
    """Return ``1 row`` or ``2 rows``."""
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def join(items: Sequence[Any] | pd.Index, limit: int = 6) -> str:
    """Return ``a, b and c``; beyond `limit` items, say how many more there are."""
    words = [format_label(item) for item in items[:limit]]
    if len(items) > limit:
        words.append(f"{len(items) - limit:,} more")
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def suggest(value: Any, choices: Iterable[Any]) -> str:
    """Return `` Did you mean ...?`` for the closest choice, or nothing."""
    by_spelling = {str(choice).strip().casefold(): choice for choice in choices}
    close = difflib.get_close_matches(str(value).strip().casefold(), by_spelling, n=1)
    return f" Did you mean {by_spelling[close[0]]!r}?" if close else ""


def spreadsheet_safe(text: str) -> str:
    """Keep text from being run as a formula when a CSV file is opened in a spreadsheet."""
    if not text.startswith(("\t", "\r")) and not text.lstrip().startswith(("=", "+", "-", "@")):
        return text
    try:
        float(text)
    except ValueError:
        return "'" + text
    return text
