"""Arrange the caller's rows by group and source."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pdqc.core.errors import DataError, DataWarning, warn
from pdqc.core.table import Table
from pdqc.core.text import quote, suggest
from pdqc.core.timeline import DATED, Timeline, as_times
from pdqc.core.types import Array
from pdqc.sequential.subtests import History

DIRECTIONS = {1: 1, -1: -1, "increasing": 1, "decreasing": -1}
_MOST_CELLS = 20_000_000


@dataclass(frozen=True)
class Roles:
    """Which column is which, and the sources' directions."""

    column: Hashable
    group: Hashable
    source: Hashable | None
    time: Hashable | None
    directions: dict[Any, int]


@dataclass(frozen=True)
class Layout:
    """The usable values with the labels of their groups and sources."""

    history: History
    groups: pd.Index
    sources: pd.Index
    left_out: int


def check_directions(direction: Any, table: Table, source: Hashable | None) -> dict[Any, int]:
    """Return 1 or -1 for each source that `direction` names."""
    if direction is None:
        return {}
    if source is None or not isinstance(direction, Mapping | pd.Series):
        raise ValueError(
            "direction must map labels of the source= column to 1 or -1, such as {'B': -1}. "
            "For the direction of the whole test, pass alternative=."
        )
    known = table.codes(source)[1]
    for label, sign in direction.items():
        if label not in known:
            raise ValueError(
                f"direction names {quote(label)}, which is not in column {quote(source)}."
                f"{suggest(label, known)}"
            )
        if not isinstance(sign, Hashable) or sign not in DIRECTIONS:
            raise ValueError(
                f"direction must be 1, -1, 'increasing' or 'decreasing', not {sign!r} "
                f"(for {quote(label)})."
            )
    return {label: DIRECTIONS[sign] for label, sign in direction.items()}


def arrange(table: Table, roles: Roles) -> Layout:
    """Put groups in order of first appearance in time, and each source's values in that order."""
    values = table.numbers(roles.column)
    group_codes, group_labels = table.codes(roles.group)
    if roles.source is None:
        source_codes, source_labels = np.zeros(len(table), dtype=int), pd.Index([roles.column])
    else:
        source_codes, source_labels = table.codes(roles.source)

    rows = Timeline(table, roles.time).rows
    rows = rows[group_codes[rows] >= 0]
    # A group whose values are all missing keeps its place.
    groups, group_order = pd.factorize(group_codes[rows])
    group_labels = group_labels[group_order]
    if roles.time is None:
        _check_order(group_labels, groups)

    usable = ~np.isnan(values[rows]) & (source_codes[rows] >= 0)
    by_group = np.argsort(groups[usable], kind="stable")
    rows, groups = rows[usable][by_group], groups[usable][by_group]
    sources, source_order = pd.factorize(source_codes[rows])
    source_labels = source_labels[source_order]

    if len(group_labels) * len(source_labels) > _MOST_CELLS:
        raise DataError(
            f"There are {len(group_labels):,} groups of {len(source_labels):,} sources, but the "
            f"limit is {_MOST_CELLS:,} combinations. Check group= and source=."
        )
    sizes = np.zeros((len(group_labels), len(source_labels)), dtype=int)
    np.add.at(sizes, (groups, sources), 1)
    by_source = values[rows][np.argsort(sources, kind="stable")]
    series = np.split(by_source, np.cumsum(sizes.sum(axis=0)))[:-1]
    directions = [roles.directions.get(label, 1) for label in source_labels]
    history = History(series, sizes, directions)
    return Layout(history, group_labels, source_labels, len(table) - len(rows))


def _check_order(labels: pd.Index, groups: Array) -> None:
    """Warn where first appearance is unlikely to be the order in time."""
    times = as_times(labels)
    if times is None or times.is_monotonic_increasing:
        return
    # Lot numbers need not rise, but then each lot's rows come together.
    if isinstance(times, DATED) or (np.diff(groups) < 0).any():
        late = labels[int(np.argmax(times[1:] < times[:-1])) + 1]
        warn(
            f"The groups in {quote(labels.name)} are out of order at {quote(late)}, and are tested "
            f"in order of first appearance. To sort them, pass time={labels.name!r}.",
            DataWarning,
        )
