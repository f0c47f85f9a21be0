"""The results of a review."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pdqc.core import plotting
from pdqc.core.description import Description
from pdqc.core.grouped import GroupedResults
from pdqc.core.results import Results
from pdqc.core.text import count, format_label, format_number, join, pvalue_phrase

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from pdqc.review.model import Review
    from pdqc.review.study import Study

_WIDTH = 78
_SHORT_RECORD = 20


class ReviewResults(Results):
    """What a review found, and the analyses behind it.

    Attributes
    ----------
    verdict : str
        "stable"; or "shift", "drift", "wandering" (too persistent to show that it has a level),
        "spread" (it grows or shrinks) or "signals" (points beyond the limits, and nothing else).
    in_control : bool
        Whether the verdict is "stable".
    kind : str
        "measurements", "counts" or "pass or fail".
    chart, trend, shift, spread, capability, boxcox : Results or None
        The results of the calls that bear these names; None for one that was not made.
    calls, reasons : list of str
        The statements that were run, and the reason (if any) for each. They need only ``pd``, and
        the data as ``df`` (or ``series``).
    """

    def __init__(self, model: Review, study: Study, doubts: list[str]) -> None:
        choice = study.choice
        self.model, self.verdict, self.kind = model, study.verdict, choice.kind
        self.in_control = study.verdict == "stable"
        self.chart, self.trend = study.chart.value, study.trend.value
        self.shift, self.spread, self.capability, self.boxcox = (
            None if made is None else made.value
            for made in (study.shift, study.spread, study.capability, choice.boxcox)
        )
        self._steps, self._doubts = choice.script.steps, [*study.notes, *doubts]
        self._points, self._pattern = study.points.value, study.pattern
        self._left_out = choice.left_out

    @property
    def calls(self) -> list[str]:
        """The statements that were run, in order."""
        return [step.call for step in self._steps]

    @property
    def reasons(self) -> list[str]:
        """Why each of `calls` was run; empty for a mere step towards the next."""
        return [step.reason for step in self._steps]

    @property
    def signals(self) -> pd.DataFrame:
        """The chart's signalling points."""
        return self.chart.signals

    def to_frame(self) -> pd.DataFrame:
        """Return the chart's table, with the ``level``: flat, unless it shifts or drifts."""
        return self.chart.to_frame().assign(level=self._pattern.fitted)

    def plot(self, ax: Axes | None = None) -> Any:
        """Draw the chart with any shift or drift that was found, and return its Axes."""
        drawn = self.chart.plot(ax)
        main = np.ravel(drawn)[0]
        if self.verdict in ("shift", "drift"):
            level = self.to_frame()["level"]
            # Without its name, since the chart has labelled the axis where it wants to.
            x = plotting.time_axis(main, level.index.set_names([None] * level.index.nlevels))
            style = "steps-mid" if self.verdict == "shift" else "default"
            main.plot(x, level.to_numpy(), **plotting.FIT, drawstyle=style, label=self.verdict)
            plotting.legend(main, ncols=4, loc="lower left", borderaxespad=0.1)
        if self.boxcox is not None:
            plotting.label(main, y=f"{self._subject}, transformed")
        return drawn

    @property
    def _subject(self) -> str:
        column = self.model.column
        return join(column if isinstance(column, list) else [column])

    def _describe(self) -> Description:
        facts = {
            "Data": self.kind,
            "Chart": self.chart._title,
            "Points": self.chart.nobs,
            "Rows left out": self._left_out,
            "Trend test": pvalue_phrase(self.trend.pvalue),
            "Verdict": self.verdict,
        }
        tables = {"": pd.DataFrame({"The calls made, and why": self._listing()})}
        title = f"Review of {self._subject}"
        return Description(title, facts, tables, self._conclusion(), self._notes())

    def _listing(self) -> list[str]:
        """The calls as a script, with the reasons as its comments."""
        comment = textwrap.TextWrapper(_WIDTH, "# ", "# ", break_on_hyphens=False)
        return [line for step in self._steps for line in (*comment.wrap(step.reason), step.call)]

    def _conclusion(self) -> str:
        specified = (self.model.lsl, self.model.usl) != (None, None)
        if not self.in_control:
            skipped = " Capability means nothing until it is stable." if specified else ""
            return f"{self._finding()} Look for the cause.{skipped}"
        stable = "The process looks stable: no point signals, and there is no clear change."
        if self.capability is not None:
            return f"{stable} {self.capability._describe().conclusion}"
        return stable if specified else f"{stable} For its capability, give lsl= or usl=."

    def _finding(self) -> str:
        scale = "" if self.boxcox is None else " on the transformed scale"
        if self.verdict == "shift":
            fitted, labels = self._pattern.fitted, self._points.index
            moves = [
                f"{_direction(fitted[at] - fitted[at - 1])} near {format_label(labels[at])}"
                for at in self._pattern.changes
            ]
            return f"The process is not stable: its level {join(moves)}{scale}."
        if self.verdict == "drift":
            way = "upward" if self.trend.correlation > 0 else "downward"
            rate = format_number(abs(self.trend.slope), digits=3)
            unit = "point" if self.trend.unit == "observation" else self.trend.unit
            # Among many ties the median slope is zero, however clear the trend.
            pace = f", by about {rate} per {unit}{scale}" if self.trend.slope else ""
            return f"The process is not stable: it drifts {way}{pace}."
        if self.verdict == "spread" and self.spread is not None:
            way = "grows" if self.spread.correlation > 0 else "shrinks"
            return f"The process is not stable: its spread {way}."
        if self.verdict == "wandering":
            return (
                "The process cannot be called stable: it wanders so slowly that this record does "
                "not show it returning to any one level."
            )
        where = [
            f"the {panel._title} signals at {join(panel.signals.index)}"
            for panel in self.chart._panels
            if len(panel.signals)
        ]
        return f"The process is not stable: {'; '.join(where)}."

    def _notes(self) -> list[str]:
        notes = list(self._doubts)
        if self.chart.nobs < _SHORT_RECORD:
            notes.append(
                f"With only {self.chart.nobs} points, a change or a correlation is easily missed. "
                f"Review again when there are {_SHORT_RECORD} or more."
            )
        return notes


class GroupedReviews(GroupedResults):
    """A review for each group of ``by=``; ``res[key]`` is one group's."""

    def __init__(self, grouped: GroupedResults) -> None:
        super().__init__(grouped.groups, grouped._results, grouped.failures, grouped._ungrouped)
        self.model = grouped.model

    def _stack(self, values: list[Any], name: str) -> Any:
        made = [place for place, value in enumerate(values) if value is not None]
        if len(made) == len(values):
            return super()._stack(values, name)
        # A call such as the capability study is made for some groups only.
        results = [values[place] for place in made]
        return GroupedResults(self.groups[made], results, self.failures, 0) if made else None

    def _describe(self) -> Description:
        reviews: list[Any] = self._results
        description = super()._describe()
        rows = [(one.verdict, one.chart._title, one.chart.nobs) for one in reviews]
        table = pd.DataFrame(rows, self.groups, ["verdict", "chart", "points"])
        table = table.sort_values("verdict", key=lambda verdict: verdict == "stable", kind="stable")
        unstable = table.index[table["verdict"] != "stable"]
        description.tables = {"Verdicts, the unstable first": table, **description.tables}
        description.conclusion = (
            f"Not stable in {len(unstable):,} of {count(len(self), 'group')}: {join(unstable)}."
            if len(unstable)
            else f"The process looks stable in each of {count(len(self), 'group')}."
        )
        return description


def _direction(change: float) -> str:
    return f"{'rose' if change > 0 else 'fell'} by {format_number(abs(change), digits=3)}"
