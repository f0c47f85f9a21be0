"""A progress bar for long work."""

from __future__ import annotations

import sys
from collections.abc import Iterable
from typing import TypeVar

T = TypeVar("T")
_DELAY_SECONDS = 2


def progress(items: Iterable[T], unit: str, total: int | None = None) -> Iterable[T]:
    """Show a bar once the loop proves slow, on a terminal or in a notebook; otherwise nothing."""
    terminal = sys.stderr is not None and sys.stderr.isatty()
    if not terminal and "ipykernel" not in sys.modules:
        return items
    from tqdm import tqdm

    return tqdm(items, total=total, unit=f" {unit}", delay=_DELAY_SECONDS, leave=False)
