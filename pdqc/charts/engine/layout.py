"""Lay a table out as points in segments: the group-and-stage parts that each get their limits."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pdqc.core.blocks import Blocks, run_bounds
from pdqc.core.points import Points
from pdqc.core.table import Table
from pdqc.core.types import Array


@dataclass
class Segments:
    """The segments of a chart.

    Attributes
    ----------
    keys : Index or None
        The groups of ``by=``.
    group : ndarray
        Each segment's group, as a position in `keys`.
    stage : Index or None
        Each segment's stage.
    """

    keys: pd.Index | None
    group: Array
    stage: pd.Index | None

    def __len__(self) -> int:
        return len(self.group)

    @property
    def groups(self) -> int:
        """The number of groups."""
        return 1 if self.keys is None else len(self.keys)

    @property
    def index(self) -> pd.Index | None:
        """A label for each segment, or None for a chart with neither groups nor stages."""
        return stack_labels(None if self.keys is None else self.keys[self.group], self.stage)

    def of_groups(self, groups: Array) -> tuple[Segments, Array]:
        """Return the segments of these (sorted) groups, and their positions among all."""
        kept = np.flatnonzero(np.isin(self.group, groups))
        keys, stage = (
            None if index is None else index[chosen]
            for index, chosen in ((self.keys, groups), (self.stage, kept))
        )
        return Segments(keys, np.searchsorted(groups, self.group[kept]), stage), kept


@dataclass
class Layout:
    """A table's rows as a chart sees them.

    Attributes
    ----------
    table, points
        The data, and their arrangement into points.
    sample : object
        What the chart read for the points. It has at least `n`, each point's size (0 for a gap),
        and `missing`, the number of values left out.
    runs : Blocks
        The unbroken stretches of points, each owned by its segment.
    segments : Segments
        What those owners are.
    """

    table: Table
    points: Points
    sample: Any
    runs: Blocks
    segments: Segments

    @cached_property
    def point_of_row(self) -> Array:
        """Each row's point, or -1."""
        return self.points.of_rows(len(self.table))

    def groups_of(self, points: Array | slice) -> Array:
        """Return the group of each of these points."""
        return self.segments.group[self.runs.codes[points]]

    def index(self, points: Array | slice) -> pd.Index:
        """Return the labels of these points, under their groups' keys."""
        keys = self.segments.keys
        labels = self.points.labels[points]
        if keys is None:
            return labels
        # A level of the caller's index that is also in by= would stand twice.
        repeated = [name for name in keys.names if name in labels.names]
        if repeated and len(repeated) < labels.nlevels:
            labels = labels.droplevel(repeated)
        return stack_labels(keys[self.groups_of(points)], labels)


def stack_labels(*indexes: pd.Index | None) -> pd.Index | None:
    """Combine the indexes that are given, level by level."""
    given = [index for index in indexes if index is not None]
    if len(given) < 2:
        return given[0] if given else None
    levels = [index.get_level_values(level) for index in given for level in range(index.nlevels)]
    return pd.MultiIndex.from_arrays(levels)


def cross_labels(outer: pd.Index | None, inner: pd.Index) -> pd.Index:
    """Put all of `inner` under each label of `outer`, if there is one."""
    if outer is None:
        return inner
    return stack_labels(outer.repeat(len(inner)), inner[np.tile(range(len(inner)), len(outer))])


def read_stages(table: Table, stage: Hashable | None) -> tuple[Array | None, pd.Index | None]:
    """Return each row's stage code and the stages, or None twice for a chart without stages."""
    if stage is None:
        return None, None
    codes, stages = table.codes(stage)
    table.refuse(stage, codes < 0, "so its stage is unknown", "Fill it in, for example by ffill().")
    return codes, stages


def find_segments(
    points: Points, stage_of_row: Array | None, stages: pd.Index | None
) -> tuple[Blocks, Segments]:
    """Split points into runs, and make a segment of each group and stage."""
    groups = points.groups
    if stage_of_row is None or stages is None:
        return groups, Segments(points.keys, np.arange(groups.count), None)
    stage = points.first(stage_of_row)
    bounds = run_bounds(groups.codes, stage)
    owner, pairs = pd.factorize(groups.codes[bounds[:-1]] * len(stages) + stage[bounds[:-1]])
    group, stage = np.divmod(pairs, max(len(stages), 1))
    return Blocks(bounds, owner, len(pairs)), Segments(points.keys, group, stages[stage])


def match_segments(found: Segments, known: Segments, latest: Array) -> Array:
    """Return the known segment for each one found in new data, or -1.

    New data without stages continue in their group's `latest` segment.
    """
    if found.keys is None or known.keys is None:
        group = found.group
    else:
        group = known.keys.get_indexer(found.keys)[found.group]
    if found.stage is None or known.stage is None:
        return np.where(group < 0, -1, latest[group])
    pairs = pd.MultiIndex.from_arrays([known.group, known.stage])
    return pairs.get_indexer(pd.MultiIndex.from_arrays([group, found.stage]))
