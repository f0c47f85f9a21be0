"""The points that a chart estimates from, and the segments for which that fails."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from pdqc.charts.engine.layout import Layout
from pdqc.core.errors import ColumnError, DataError
from pdqc.core.table import require_rows
from pdqc.core.text import quote
from pdqc.core.types import Array

#: A chart's frozen estimates: arrays whose first axis runs over the segments.
Params: TypeAlias = dict[str, Array]


class Baseline:
    """What an estimator is given.

    Attributes
    ----------
    sample : object
        What the chart read.
    runs : Blocks
        Sums and means by segment.
    use : ndarray of bool
        The points to estimate from; none of them is a gap.
    reasons : dict
        Why a segment has no limits. Its estimates may be anything, as they are thrown away.
    """

    def __init__(self, layout: Layout, use: Array, column: Any) -> None:
        self.sample, self.runs = layout.sample, layout.runs
        self.use, self.column = use & (layout.sample.n > 0), column
        self.reasons: dict[int, str] = {}

    def constant(self, value: Any) -> Array:
        """Return the same value, which may be an array, for every segment."""
        return np.repeat(np.asarray(value)[None], self.runs.count, axis=0)

    def fail(self, segments: Array, reason: str) -> None:
        """Give up on the marked segments; a segment keeps its first reason."""
        for segment in np.flatnonzero(segments):
            self.reasons.setdefault(int(segment), reason)

    def require(self, found: Array, needed: int, purpose: str, noun: str = "value") -> None:
        """Give up on the segments that have too little."""
        for segment in np.flatnonzero(found < needed):
            try:
                require_rows(int(found[segment]), needed, self.column, purpose, noun)
            except DataError as error:
                self.reasons.setdefault(int(segment), str(error))

    def require_variation(
        self, constant: Array, standard: str, where: str = "", column: Any = None
    ) -> None:
        """Give up on the marked segments, whose limits would have no width."""
        name = quote(self.column if column is None else column)
        self.fail(
            constant,
            f"Column {name} has no variation{where} in the baseline, so the limits "
            f"would have no width. Check the column, lengthen the baseline, or give {standard}=.",
        )

    def each(self, estimate: Callable[[Array], dict[str, Any]]) -> Params:
        """Call `estimate` with each segment's points, for models that are fitted one at a time."""
        from pdqc.core.progress import progress

        fitted = {}
        for segment, points in enumerate(progress(self.runs.members(self.use), "groups")):
            try:
                if segment not in self.reasons:
                    fitted[segment] = estimate(points)
            except ColumnError:
                raise
            except DataError as error:
                self.reasons[segment] = str(error)
        stand_in = next(iter(fitted.values()), {})
        rows = [fitted.get(segment, stand_in) for segment in range(self.runs.count)]
        return {name: np.array([row[name] for row in rows]) for name in stand_in}
