"""The base of every chart."""

from __future__ import annotations

import copy
import inspect
from abc import abstractmethod
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Self, TypeVar, cast

import numpy as np
import pandas as pd
from scipy import special

from pdqc.charts.engine import fitting, keywords
from pdqc.charts.engine.baseline import Baseline, Params
from pdqc.charts.engine.flow import Flow
from pdqc.charts.engine.layout import Layout, find_segments, read_stages
from pdqc.charts.engine.phases import Selection
from pdqc.charts.engine.results import ChartResults
from pdqc.charts.engine.trace import Trace
from pdqc.core.model import Model
from pdqc.core.points import Points, read_points
from pdqc.core.rules import Rules, resolve_rules
from pdqc.core.table import Table
from pdqc.core.text import join
from pdqc.core.types import Array, Columns, Data, Missing

if TYPE_CHECKING:
    from pdqc.runlength.scheme import Scheme

R = TypeVar("R", bound=ChartResults)

#: The charts that a saved file may name.
CHARTS: dict[str, type[Chart]] = {}


class Chart(Model, Generic[R]):
    """A control chart: one statistic, one way to estimate it, and one way to set its limits.

    A chart implements `_read`, `_estimate`, `_trace` and `_intervals`, each for all segments at
    once, and keeps each of its keywords in an attribute of the same name, which `save` reads.
    """

    #: What summaries and plots call the chart, and its statistic.
    _title: ClassVar[str]
    _statistic: ClassVar[str] = ""
    _results: ClassVar[type[ChartResults]] = ChartResults
    #: False where neighbouring points share data, so that runs of them mean nothing.
    _takes_runs_rules: ClassVar[bool] = True
    #: Whether the centre and the limits are drawn as slopes, not steps.
    _sloped: ClassVar[bool] = False
    #: Whether the centre is a function of the time.
    _moves_with_time: ClassVar[bool] = False
    #: Keywords of its bases that the chart does not offer.
    _without: ClassVar[tuple[str, ...]] = ()
    __signature__: ClassVar[inspect.Signature]

    column: Any
    subgroup: Any = None
    standardize = False

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "_title" in vars(cls):
            CHARTS[cls.__name__] = cls
            cls.__signature__ = keywords.full_signature(cls, cls._without)
            cls.__doc__ = keywords.full_docstring(cls, cls.__signature__)

    def __init__(
        self,
        data: Data,
        *,
        time: Hashable | None = None,
        by: Columns = None,
        stage: Hashable | None = None,
        baseline: Selection = None,
        exclude: Selection = None,
        clean: bool = False,
        rules: Rules = "limits",
        missing: Missing = "drop",
    ) -> None:
        super().__init__(data, by=by, missing=missing)
        self.time, self.stage = time, stage
        self.baseline, self.exclude = copy.copy(baseline), copy.copy(exclude)
        self.clean, self.missing = clean, missing
        self.rules = resolve_rules(rules)
        if len(self.rules) > 1 and not self._takes_runs_rules:
            raise ValueError(
                f"Runs rules do not apply to the {self._title}: its neighbouring points are not "
                "independent, so runs are common in control. Leave rules= out."
            )

    def fit(self) -> R:
        """Set the limits from the baseline, and judge every point.

        Returns
        -------
        ChartResults
            The fitted chart.
        """
        return cast(R, fitting.fit(self))

    def _lay_out(self, table: Table) -> Layout:
        # New rows may leave the stage out, to continue in the latest.
        stage = self.stage if table is self._table or self.stage in table else None
        stage_of_row, stages = read_stages(table, stage)
        points = read_points(
            table, subgroup=self.subgroup, time=self.time, by=self.by, apart=stage_of_row
        )
        runs, segments = find_segments(points, stage_of_row, stages)
        return Layout(table, points, self._read(table, points), runs, segments)

    @abstractmethod
    def _read(self, table: Table, points: Points) -> Any:
        """Return the sample: what the chart needs of each point, with `n` and `missing`."""

    @abstractmethod
    def _estimate(self, baseline: Baseline) -> Params:
        """Return everything that the limits depend on."""

    def _design(self, params: Params) -> Params:
        """Return the widths that depend on the estimates, for the segments that have them."""
        return {}

    @abstractmethod
    def _trace(self, sample: Any, params: Params, flow: Flow) -> Trace:
        """Return the statistic and its limits."""

    @abstractmethod
    def _intervals(self, params: Params, alpha: float) -> dict[Any, tuple[Array, Array, Array]]:
        """Return the public parameters, each as its estimates and their confidence limits."""

    @property
    @abstractmethod
    def _estimates_anything(self) -> bool:
        """Whether the baseline matters; with known standards every point is in phase II."""

    @property
    def _clock(self) -> Hashable | None:
        """The column of times that the limits are measured in, if there is one."""
        return None

    def _outliers(self, results: ChartResults) -> Array:
        """Mark the points that ``clean=True`` removes."""
        return results._trace.beyond()

    def _facts(self, results: ChartResults) -> dict[str, Any]:
        """Return the estimator and the design, for the head of the summary."""
        return {}

    def _notes(self, results: ChartResults) -> list[str]:
        """Return the assumptions that the data contradict."""
        return []

    def _fitted_scheme(self, params: dict[str, Any]) -> Scheme:
        """Return the run-length model of one segment's limits."""
        raise ValueError(
            f"The {self._title} has no formula for its run length. "
            "Simulate it with pdqc.runlength.simulate."
        )

    def _settings(self) -> dict[str, Any]:
        """Return the arguments that rebuild the chart for new data."""
        names = set(self.__signature__.parameters) - {"data", "baseline", "exclude", "clean"}
        settings = {name: getattr(self, name) for name in sorted(names)}
        return settings | {"rules": [rule.name for rule in self.rules]}

    @classmethod
    def _restore(cls, empty: pd.DataFrame, settings: dict[str, Any]) -> Self:
        """Rebuild a saved chart on a frame that has its columns and no rows."""
        return cls(empty, **settings)

    def _columns(self) -> list[Hashable]:
        """Return the columns that the chart reads."""
        names = ("column", "subgroup", "time", "by", "stage", "size", "spread")
        given = (getattr(self, name, None) for name in names)
        flat = (name for one in given for name in (one if isinstance(one, list) else [one]))
        return [name for name in dict.fromkeys(flat) if name in self._table]

    def _measurement(self, column: Columns, subgroup: Any) -> tuple[Any, Any]:
        """Check one column, or a list of them that holds a subgroup a row, given either way."""
        if column is None and isinstance(subgroup, list) and self._table.frame.shape[1] > 1:
            column, subgroup = subgroup, None
        if isinstance(column, list):
            return self._table.resolve_all(column), subgroup
        return self._table.resolve(column), subgroup

    def _variables(self, columns: list[Hashable] | None) -> list[Hashable]:
        """Check a list of variables; by default, the columns that no other keyword names."""
        if columns is None:
            self.column = None
            taken = self._columns()
            columns = [name for name in self._table.frame.columns if name not in taken]
        return self._table.resolve_all(columns)

    def _subject(self) -> str:
        return join(self.column if isinstance(self.column, list) else [self.column])

    def _as_table(self, new: Data) -> Table:
        if isinstance(new, pd.Series) and not isinstance(self.column, list):
            new = new.rename(self.column)
        return Table(new, self.missing)


def known(value: Array) -> tuple[Array, Array, Array]:
    """Return a standard as its own estimate and confidence limits."""
    return value, value, value


def plus_or_minus(value: Array, se: Array, df: Array, alpha: float) -> tuple[Array, Array, Array]:
    """Return an estimate with its t interval; `df` may be infinite."""
    margin = special.stdtrit(np.minimum(df, 1e12), 1 - alpha / 2) * se
    return value, value - margin, value + margin
