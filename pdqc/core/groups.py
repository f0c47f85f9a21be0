"""Split rows by the columns of ``by=``, and report the groups that fail."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pdqc.core.errors import DataError, GroupWarning, warn
from pdqc.core.table import Table
from pdqc.core.text import count, quote, suggest
from pdqc.core.types import Array


def group_codes(table: Table, by: Sequence[Hashable]) -> tuple[Array, pd.Index]:
    """Return each row's group (-1 if it has none), and the groups' keys by first appearance."""
    parts = [table.codes(name) for name in by]
    if len(parts) == 1:
        return parts[0]
    keyed = np.flatnonzero(np.all([codes >= 0 for codes, _ in parts], axis=0))
    combined = np.zeros(len(keyed), dtype=np.int64)
    for codes, levels in parts:
        combined = pd.factorize(combined * len(levels) + codes[keyed])[0]
    first = keyed[np.unique(combined, return_index=True)[1]]
    groups = np.full(len(table), -1)
    groups[keyed] = combined
    return groups, pd.MultiIndex.from_arrays([levels[codes[first]] for codes, levels in parts])


def locate_group(keys: pd.Index, key: Any, failures: pd.Series) -> int:
    """Return the position of one group's key, or say why it has no result."""
    for failed, reason in failures.items():
        if failed == key:
            raise DataError(f"Group {quote(key)} could not be analysed. {reason}")
    position = keys.get_loc(key) if key in keys else None
    if not isinstance(position, int | np.integer):
        raise KeyError(f"There is no group {quote(key)}.{suggest(key, keys[:1000])}")
    return int(position)


def report_failures(keys: pd.Index, reasons: dict[int, str]) -> pd.Series:
    """Return the failed groups' reasons by key, with one warning; raise if every group failed."""
    if not len(keys):
        raise DataError("There are no rows with a group; at least 1 is needed. Check by=.")
    positions = sorted(reasons)
    failures = pd.Series([reasons[i] for i in positions], keys[positions], object, name="reason")
    if reasons:
        first = f"Group {quote(failures.index[0])}: {failures.iloc[0]}"
        if len(reasons) == len(keys):
            raise DataError(f"No group could be analysed. {first}")
        warn(
            f"{len(reasons):,} of {count(len(keys), 'group')} could not be analysed; the result's "
            f".failures lists them. {first}",
            GroupWarning,
        )
    return failures
