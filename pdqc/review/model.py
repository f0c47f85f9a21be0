"""The review: its options, and the rows that each review is of."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, cast

import pandas as pd

from pdqc.capability import Capability
from pdqc.core.errors import hold_warnings, warn
from pdqc.core.model import Model
from pdqc.core.table import Table
from pdqc.core.types import Columns, Data, Missing
from pdqc.review.choice import Choice
from pdqc.review.results import GroupedReviews, ReviewResults
from pdqc.review.script import Script, Traced
from pdqc.review.study import Study


class Review(Model):
    """Choose a chart for the data, judge whether the process is stable, and show the calls made.

    The review tells measurements from counts and pass-or-fail results, and looks for subgroups,
    skew and autocorrelation. It then draws the chart that suits, tests for a trend, a shift
    and a change in spread, and studies capability if there is a specification and the process is
    stable.

    Parameters
    ----------
    data : DataFrame or Series
        The data.
    column : hashable or list, optional
        The measurement or count; left out on a Series. A list of columns holds one subgroup a row.
    subgroup : hashable, list, int or str, optional
        A column (or several) that labels the subgroups, a fixed size, or a time window.
    size : hashable or number, optional
        For counts, the column of sample sizes or exposures, or one size for all.
    lsl, usl, target : float or hashable, optional
        The specification, as numbers or as columns. One limit is enough. For counts, `usl` is the
        highest acceptable fraction or rate.
    time : hashable, optional
        The column that orders and labels the rows; without it, the row order and the index.
    by : hashable or list, optional
        Review each group by itself.
    missing : {"drop", "raise"}
        Whether a missing value leaves a gap or is an error.

    Examples
    --------
    >>> res = pdqc.datasets.nile().qc.review("flow")
    >>> res.verdict, res.calls[0]
    ('shift', "chart = df.qc.individuals_chart('flow', alpha=0.0001)")
    """

    def __init__(
        self,
        data: Data,
        column: Columns = None,
        *,
        subgroup: Any = None,
        size: Hashable | None = None,
        lsl: float | Hashable | None = None,
        usl: float | Hashable | None = None,
        target: float | Hashable | None = None,
        time: Hashable | None = None,
        by: Columns = None,
        missing: Missing = "drop",
    ) -> None:
        super().__init__(data, by=by, missing=missing)
        table = self._table
        self.column: Any = (
            table.resolve_all(column) if isinstance(column, list) else table.resolve(column)
        )
        self.time = None if time is None else table.resolve(time)
        self.subgroup, self.size, self.missing = subgroup, size, missing
        self.lsl, self.usl, self.target = lsl, usl, target
        self._series = isinstance(data, pd.Series)
        if size is not None and (isinstance(column, list) or (lsl, target) != (None, None)):
            raise ValueError("size= goes with one column of counts, which have no lsl= or target=.")
        self._specification: list[Any] = [one for one in (lsl, usl, target) if one is not None]
        if self._specification:
            # A wrong specification is refused even if the process turns out to be unstable.
            Capability(table.frame, self.column, lsl=lsl, usl=usl, target=target)

    def fit(self) -> ReviewResults:
        """Look at the data, and run the analyses that suit them.

        Returns
        -------
        ReviewResults
        """
        df = Traced(self._table.frame, "df")
        source = df if self.by is None else df.groupby(self.by, observed=True, sort=False)
        fitted: Any = self._fit_each(lambda table: self._fit(table, source))
        return fitted if self.by is None else cast(ReviewResults, GroupedReviews(fitted))

    def _fit(self, table: Table, source: Traced) -> ReviewResults:
        script = Script()
        if self._series:
            script.let("df", Traced(None, f"series.to_frame({self.column!r})"))
        if self.by is not None:
            key = tuple(table.column(name).iloc[0] for name in self.by)
            source = script.let("group", source.get_group(key))
        with hold_warnings() as held:
            study = Study(Choice(self, source, script))
        doubts = {str(doubt): type(doubt) for doubt in held}
        for message, category in doubts.items():
            warn(message, category)
        return ReviewResults(self, study, list(doubts))
