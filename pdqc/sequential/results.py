"""The results of a sequential permutation test."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pdqc.core import plotting
from pdqc.core.description import Description
from pdqc.core.errors import AssumptionWarning, DataError, DataWarning, QCWarning, warn
from pdqc.core.results import Results
from pdqc.core.table import Table
from pdqc.core.text import count, format_label, join, pvalue_phrase, quote
from pdqc.core.types import Data
from pdqc.sequential import plots, subtests
from pdqc.sequential.design import any_of
from pdqc.sequential.layout import arrange
from pdqc.sequential.null import SAMPLED, SLACK
from pdqc.sequential.settings import Settings

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLUMNS = {"statistic": float, "pvalue": float, "level": float, "reject": bool, "n": int}
_SUBTESTS_SHOWN = 10
# The normal deviate that independent data exceed once in 10,000 tests.
_RARE = 3.72


class SequentialResults(Results):
    """The outcome of `sequential_test` so far.

    Attributes
    ----------
    reject : bool
        Whether a subtest was significant.
    stopped_at : label or None
        The group at which that happened.
    statistic, pvalue : float
        Those of the last subtest. The p-value is to be compared with that subtest's level.
    alpha : float
        The most that the chance of a false alarm may be, over all `max_groups` groups.
    attained_alpha : float
        The chance of a false alarm in the subtests made, ``1 - prod(1 - level)``.
    max_groups : int
        The planned number of groups.
    nobs : int
        The number of usable values.
    """

    def __init__(
        self, table: Table, settings: Settings, previous: SequentialResults | None = None
    ) -> None:
        self._table, self._settings = table, settings
        self._layout = layout = arrange(table, settings.roles)
        self._design = design = settings.design_for(layout)
        if previous is None:
            self._require_variation()
        done = () if previous is None else previous._subtests_before(layout.groups)
        self._subtests: list[subtests.Subtest] = subtests.run(
            design, layout.history, settings.seed, done
        )
        self._tested = layout.groups[design.first_tested :][: len(self._subtests)]

        last = self._subtests[-1] if self._subtests else None
        self.statistic = last.statistic if last else math.nan
        self.pvalue = last.pvalue if last else math.nan
        self.reject = bool(last and last.reject)
        self.stopped_at = self._tested[-1:].tolist()[0] if self.reject else None
        self.alpha, self.max_groups = float(design.alpha), int(design.max_groups)
        self.attained_alpha = min(self.alpha, any_of([one.level for one in self._subtests]))
        self.nobs = int(layout.history.sizes.sum())

        self._hopeless = not self.attained_alpha and not subtests.can_still_reject(
            design, layout.history, last.spent if last else 0.0
        )
        self._doubts = self._find_doubts()
        for doubt in self._doubts:
            warn(str(doubt), type(doubt))

    def _require_variation(self) -> None:
        if all(values.min() == values.max() for values in self._layout.history.values):
            raise DataError(
                f"Column {quote(self._settings.roles.column)} has no variation within any source, "
                "and a sequential test needs some. Check the column, or measure with a finer gauge."
            )

    def _subtests_before(self, groups: pd.Index) -> Sequence[subtests.Subtest]:
        """Return the subtests made, once it is clear that the new groups follow the old."""
        for old, new in zip(self._layout.groups, groups, strict=False):
            if old != new:
                raise DataError(
                    f"Group {quote(new)} comes before {quote(old)} in time, so it cannot be "
                    "appended. Run the test again on all the data."
                )
        return self._subtests

    def append(self, new_group: Data) -> SequentialResults:
        """Test one or more new groups, exactly as if they had been there from the start.

        Parameters
        ----------
        new_group : DataFrame or Series
            New rows, with the same columns and with group labels not yet seen.

        Returns
        -------
        SequentialResults
            New results; these are unchanged. A test that has stopped stays stopped.
        """
        extended = self._settings.extend(self._table, new_group)
        return SequentialResults(extended, self._settings, self)

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each tested group.

        The columns are ``statistic``, ``pvalue``, ``level`` (what the subtest attains),
        ``reject``, ``n`` (the new values compared) and ``method`` (exact or Monte Carlo).
        """
        frame = pd.DataFrame(self._subtests, columns=subtests.Subtest._fields)
        return frame[[*_COLUMNS, "method"]].astype(_COLUMNS).set_axis(self._tested)

    @property
    def sources(self) -> pd.DataFrame:
        """Each source taken alone in the last subtest.

        The columns are ``n``, ``earlier_median``, ``median``, ``statistic``, ``pvalue`` and
        ``moved``.
        """
        history, rows = self._layout.history, []
        shapes = history.shapes(self._last_group) if self._subtests else {}
        for source, (values, size, _) in zip(shapes, history.samples(shapes), strict=True):
            earlier = np.median(values[:-size]) if len(values) > size else math.nan
            test = self._source_tests[source]
            medians = earlier, np.median(values[-size:])
            rows.append((size, *medians, test.statistic, test.pvalue, source in self._moved))
        names = ["n", "earlier_median", "median", "statistic", "pvalue", "moved"]
        return pd.DataFrame(rows, self._layout.sources[list(shapes)], names)

    @property
    def moved(self) -> list[Any]:
        """The sources that moved, the clearest first; empty unless the test has stopped.

        With ``separate=True`` they are the significant ones. Otherwise they are a pointer, not a
        test: those with a p-value below `alpha` over the number of sources, or else the clearest.
        """
        return self._layout.sources[self._moved].tolist()

    @property
    def _last_group(self) -> int:
        return self._design.first_tested + len(self._subtests) - 1

    @cached_property
    def _source_tests(self) -> dict[int, subtests.SourceTest]:
        limit, seed = self._subtests[-1].limit, self._settings.seed
        history = self._layout.history
        return subtests.source_tests(self._design, history, self._last_group, limit, seed)

    @cached_property
    def _moved(self) -> list[int]:
        if not self.reject:
            return []
        tests = self._source_tests
        ranked = sorted(tests, key=lambda i: (tests[i].pvalue, -abs(tests[i].shift)))
        limit = self._subtests[-1].limit if self._design.separate else self.alpha / len(tests)
        return [source for source in ranked if tests[source].pvalue <= limit * SLACK] or ranked[:1]

    def plot(self, ax: Axes | None = None) -> Any:
        """Draw the p-values against their levels and, below, each source's ranks by group.

        Returns
        -------
        ndarray of Axes
            Both panels, or the first alone if a single Axes was given.
        """
        panels = plotting.panels(ax, 2, sharex=True)
        plots.draw_pvalues(panels[0], self.to_frame(), self._layout.groups)
        plotting.label(panels[0], title=self._title())
        if len(panels) > 1:
            plots.draw_sources(panels[1], self._layout, self._moved, self.stopped_at)
            panels[0].set_xlabel("")
        return panels

    def _title(self) -> str:
        return f"Sequential permutation test of {format_label(self._settings.roles.column)}"

    def _find_doubts(self) -> list[QCWarning]:
        history, doubts = self._layout.history, list[QCWarning]()
        if self._hopeless:
            doubts.append(
                DataWarning(
                    f"This design can never reject at alpha={self.alpha:g}: the groups are too "
                    "small, the sources too few or the ties too many for any subtest to be "
                    "significant. pdqc.sequential_plan(...) gives the group sizes needed."
                )
            )
        # A real change would look like correlation, so stop short of a significant group.
        steady = self._last_group if self.reject else len(history.sizes)
        correlation, pairs = subtests.serial_correlation(history, steady)
        if correlation > 0.15 and correlation * math.sqrt(pairs) > _RARE:
            doubts.append(
                AssumptionWarning(
                    f"Successive values are correlated or drifting (lag-one rank correlation "
                    f"{correlation:.2f}). The test assumes independence, and correlation makes "
                    "false alarms more frequent than alpha. Sample less often, or use "
                    "df.qc.arima_chart(...)."
                )
            )
        if self._design.statistic == "mean" and not self._design.separate:
            spreads = [values.std() for values in history.values if values.min() < values.max()]
            if spreads and max(spreads) > 10 * min(spreads):
                doubts.append(
                    AssumptionWarning(
                        "The sources differ more than tenfold in spread, so the widest decides a "
                        "test of means. If their units differ, pass statistic='rank'."
                    )
                )
        return doubts

    def _conclusion(self) -> str:
        groups = len(self._layout.groups)
        if self._hopeless:
            return "No conclusion can be drawn, because no subtest can be significant."
        if not self.reject:
            left = self.max_groups - groups
            status = f"{left:,} more may be added" if left else "the test is complete"
            if not self.attained_alpha:
                return f"There are too few values so far for a subtest to be significant; {status}."
            return f"There is no clear evidence of a change in {count(groups, 'group')}; {status}."
        where = f"{format_label(self._settings.roles.group)} {format_label(self.stopped_at)}"
        finding = f"a change at {where}" if self._last_group else f"a trend within {where}"
        evidence = (
            f"{pvalue_phrase(self.pvalue)}, against a level of {self._subtests[-1].level:.2g}"
        )
        return f"There is evidence of {finding} ({evidence}). {self._movement()}"

    def _movement(self) -> str:
        """Say which sources moved, and which way."""
        layout, statistic = self._layout, self._design.statistic
        up, down = ("widened", "narrowed") if statistic == "spread" else ("rose", "fell")
        verbs = []
        for source in self._moved:
            rose = self._source_tests[source].shift * layout.history.directions[source] > 0
            verbs.append("changed" if callable(statistic) else up if rose else down)
        if self._settings.roles.source is None:
            return f"The {'spread' if statistic == 'spread' else 'values'} {verbs[0]}."
        named = [
            f"{format_label(one)} ({verb})" for one, verb in zip(self.moved, verbs, strict=True)
        ]
        return f"It is clearest in {format_label(self._settings.roles.source)} {join(named)}."

    def _describe(self) -> Description:
        frame, layout = self.to_frame(), self._layout
        sampled = int((frame["method"] == SAMPLED).sum())
        facts: dict[str, Any] = {
            **self._design.facts(),
            "Sources": len(layout.sources),
            "Groups": f"{len(layout.groups):,} of at most {self.max_groups:,}",
            "P-values": f"{sampled:,} of {len(frame):,} Monte Carlo" if sampled else "exact",
            "Alpha": self.alpha,
            "Attained so far": f"{'at most ' if sampled else ''}{self.attained_alpha:.4g}",
            "Rows used": self.nobs,
            "Rows left out": layout.left_out,
        }
        if after := len(layout.groups) - 1 - self._last_group:
            facts["Groups after the stop"] = after
        if against := layout.sources[np.less(layout.history.directions, 0)].tolist():
            facts["Reversed"] = join(against)

        cut = len(frame) > _SUBTESTS_SHOWN
        caption = f"The last {_SUBTESTS_SHOWN} of {len(frame):,} subtests" if cut else "Subtests"
        tables = {caption: frame.tail(_SUBTESTS_SHOWN)}
        if self.reject and self._settings.roles.source is not None:
            tables[f"Sources at {format_label(self.stopped_at)}"] = self.sources
        notes = [str(doubt) for doubt in self._doubts]
        blind = frame.index[frame["level"] == 0]
        if len(blind) and self.attained_alpha:
            notes.append(
                f"{count(len(blind), 'subtest')} could not be significant in any order of the "
                f"values, which were too few or too tied for so small a level: {join(blind)}."
            )
        return Description(self._title(), facts, tables, self._conclusion(), notes)
