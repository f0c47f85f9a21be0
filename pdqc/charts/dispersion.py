"""The companion chart of a measurement's spread: R, S, variance or moving range."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from pdqc.charts.engine.flow import Flow
from pdqc.charts.engine.results import ChartResults
from pdqc.charts.engine.trace import Trace
from pdqc.charts.engine.width import Width
from pdqc.core.constants import by_size, c4, d2, d3, range_quantile
from pdqc.core.rules import Rule
from pdqc.core.sigma import moving_ranges
from pdqc.core.types import Array, Data

if TYPE_CHECKING:
    from pdqc.charts.measurement import MeasurementChart, MeasurementResults

_NAMES = {
    "range": ("R chart", "range"),
    "std": ("S chart", "standard deviation"),
    "variance": ("Variance chart", "variance"),
    "moving_range": ("Moving range chart", "moving range"),
}


class DispersionResults(ChartResults):
    """The chart of spread that goes with a chart of measurements, on the same sigma."""

    _name = "dispersion"
    model: MeasurementChart

    def __init__(self, main: MeasurementResults) -> None:
        self._main = main
        self._kind = main.model.dispersion if main.model._subgrouped else "moving_range"
        super().__init__(main.model, main._state)

    def _compute(self, flow: Flow) -> Trace:
        model, sample = self.model, self._layout.sample
        sigma = model._sigma_at(sample, self._params, flow.runs)
        if self._kind == "moving_range":
            values = model._individuals(sample, self._params, flow)
            values, own = flow.window("moving_range", values, model.span - 1)
            ranges = moving_ranges(values, model.span)[own]
            return _range_trace(ranges, model.span, sigma, model._width)
        if self._kind == "range":
            return _range_trace(sample.range, sample.n, sigma, model._width)
        return _variance_trace(sample.std, sample.n, sigma, model._width, self._kind == "std")

    @property
    def _rules(self) -> tuple[Rule, ...]:
        # Neighbouring moving ranges share values, so their runs mean nothing.
        return self.model.rules[:1] if self._kind == "moving_range" else self.model.rules

    @property
    def _title(self) -> str:
        return _NAMES[self._kind][0]

    @property
    def _statistic(self) -> str:
        return _NAMES[self._kind][1]

    def __getitem__(self, key: Any) -> Any:
        return self._main[key].dispersion

    def apply(self, new: Data, *, restart: bool = False) -> Any:
        """Judge the spread of new rows against the frozen limits."""
        return self._main.apply(new, restart=restart).dispersion

    def _untimed(self) -> Any:
        return DispersionResults(self._main._untimed())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Save the main chart, whose ``dispersion`` this is."""
        self._main.save(path)

    def arl(self, shift: Any = 0) -> Any:
        """Refuse: a shift of the mean does not move this chart."""
        raise ValueError("A shift of the mean does not move a chart of spread. Use the main chart.")

    def _notes(self) -> list[str]:
        return []


def _range_trace(ranges: Array, n: Any, sigma: Array, width: Width) -> Trace:
    center, se = d2(n) * sigma, d3(n) * sigma
    if not width.exact:
        return Trace.around(ranges, center, se, width.k).within(0)
    lcl, ucl = (range_quantile(q, n) * sigma for q in (width.tails[0], 1 - width.tails[1]))
    return Trace(ranges, center, _lower(lcl, n), ucl, se)


def _lower(limit: Array, n: Any) -> Array:
    """Two values get no lower limit: it is so near zero that every rounded tie would signal."""
    return limit * (n != 2)


def _variance_trace(std: Array, n: Array, sigma: Array, width: Width, root: bool) -> Trace:
    def quantile(upper_tail: float) -> Array:
        return by_size(lambda size: special.chdtri(size - 1, upper_tail) / (size - 1), n) * sigma**2

    lcl, ucl = _lower(quantile(1 - width.tails[0]), n), quantile(width.tails[1])
    if not root:
        se = by_size(lambda size: np.sqrt(2 / (size - 1)), n) * sigma**2
        return Trace(std**2, sigma**2, lcl, ucl, se)
    mean = by_size(c4, n)
    center, se = mean * sigma, np.sqrt(1 - mean**2) * sigma
    if width.exact:
        return Trace(std, center, np.sqrt(lcl), np.sqrt(ucl), se)
    return Trace.around(std, center, se, width.k).within(0)
