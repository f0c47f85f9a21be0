"""Run an analysis once for each group of ``by=``, and stack the results."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numpy as np
import pandas as pd

from pdqc.core import plotting
from pdqc.core.description import Description
from pdqc.core.errors import ColumnError, DataError, QCWarning, hold_warnings, warn
from pdqc.core.groups import group_codes, locate_group, report_failures
from pdqc.core.progress import progress
from pdqc.core.results import Results
from pdqc.core.table import Table
from pdqc.core.text import count, format_label, join, quote

if TYPE_CHECKING:
    from matplotlib.axes import Axes

R = TypeVar("R", bound=Results)
_DESCRIBED = 20


def fit_groups(
    table: Table, by: Sequence[Hashable] | None, fit: Callable[[Table], R], model: Any = None
) -> R:
    """Run `fit` on the table, or on each group; grouped results answer to the same names."""
    if by is None:
        return fit(table)
    codes, keys = group_codes(table, by)
    order = np.argsort(codes, kind="stable")
    starts = np.searchsorted(codes[order], np.arange(len(keys) + 1))
    fitted: dict[int, Results] = {}
    reasons: dict[int, str] = {}
    doubts: dict[type[QCWarning], dict[int, str]] = {}
    for group in progress(range(len(keys)), "groups"):
        with hold_warnings() as held:
            try:
                fitted[group] = fit(table.take(order[starts[group] : starts[group + 1]]))
            except ColumnError:
                raise
            except DataError as error:
                reasons[group] = str(error)
        for warning in held:
            doubts.setdefault(type(warning), {}).setdefault(group, str(warning))
    failures = report_failures(keys, reasons)
    for category, messages in doubts.items():
        group, message = next(iter(messages.items()))
        warn(f"In {count(len(messages), 'group')}, first {quote(keys[group])}: {message}", category)
    results = GroupedResults(keys[list(fitted)], list(fitted.values()), failures, int(starts[0]))
    results.model = model
    return cast(R, results)


class GroupedResults(Results):
    """The results of one analysis for each group of ``by=``.

    It has the attributes and methods of one group's results, stacked: numbers become a Series,
    ``params`` and its like gain a row per group, and frames gain an index level. ``res[key]`` is
    one group's results.

    Attributes
    ----------
    groups : Index
        The keys of the groups that were analysed.
    failures : Series
        The reason for each group that could not be analysed.
    """

    def __init__(
        self, groups: pd.Index, results: list[Results], failures: pd.Series, ungrouped: int
    ) -> None:
        self.groups, self.failures = groups, failures
        self.model: Any = None
        self._results, self._ungrouped = results, ungrouped

    def __getitem__(self, key: Any) -> Any:
        return self._results[locate_group(self.groups, key, self.failures)]

    def __iter__(self) -> Iterator[Any]:
        return iter(self.groups)

    def __len__(self) -> int:
        return len(self.groups)

    def __dir__(self) -> list[str]:
        public = (name for name in dir(self._results[0]) if not name.startswith("_"))
        return sorted({*super().__dir__(), *public})

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        members = [getattr(result, name) for result in self._results]
        if not callable(members[0]):
            return self._stack(members, name)
        if name.startswith("plot"):
            raise AttributeError(f"{name}() draws one group: call res[key].{name}().")
        return lambda *args, **options: self._stack([m(*args, **options) for m in members], name)

    def _stack(self, values: list[Any], name: str) -> Any:
        first = values[0]
        if isinstance(first, Results):
            return GroupedResults(self.groups, values, self.failures, self._ungrouped)
        if isinstance(first, pd.Series) and self._by_parameter(first, name):
            return pd.DataFrame(values).set_axis(self.groups)
        if isinstance(first, pd.Series | pd.DataFrame):
            return pd.concat(values, keys=list(self.groups), names=list(self.groups.names))
        return pd.Series(values, index=self.groups, name=name)

    def _by_parameter(self, value: pd.Series, name: str) -> bool:
        params = getattr(self._results[0], "params", None)
        return name == "params" or (
            isinstance(params, pd.Series) and value.index.equals(params.index)
        )

    def to_frame(self) -> pd.DataFrame:
        """Return every group's table, with the group as the outer index level."""
        return self._stack([result.to_frame() for result in self._results], "to_frame")

    def plot(self, ax: Axes | None = None) -> Any:
        """Draw each group's main panel as small multiples, and return the array of Axes."""
        panels = plotting.small_multiples(ax, len(self))
        for key, result, panel in zip(self.groups, self._results, panels, strict=False):
            result.plot(ax=panel)
            plotting.label(panel, title=format_label(key))
        return panels

    def _describe(self) -> Description:
        described = [result._describe() for result in self._results[:_DESCRIBED]]
        tables = {}
        if all(len(result.to_frame()) == 1 for result in self._results):
            tables[""] = self.to_frame().droplevel(-1)
        elif isinstance(getattr(self._results[0], "params", None), pd.Series):
            tables["Estimates"] = self.params
        tables["Not analysed"] = self.failures.to_frame()
        facts = {"Groups": len(self), "Not analysed": len(self.failures)}
        facts["Rows without a group"] = self._ungrouped
        notes = [
            " ".join([f"{format_label(key)}: {one.conclusion}", *one.notes])
            for key, one in zip(self.groups, described, strict=False)
        ]
        conclusion = f"{count(len(self), 'group')} analysed; res[key].summary() gives each in full."
        if len(self) > _DESCRIBED:
            conclusion += f" The first {_DESCRIBED} follow."
        title = f"{described[0].title}, by {join(list(self.groups.names))}"
        return Description(title, facts, tables, conclusion, notes)
