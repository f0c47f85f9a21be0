"""What a chart plots, and the verdict of the rules on it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pdqc.charts.engine.flow import Flow
from pdqc.core.rules import TIE, Rule, fires, rises_and_falls
from pdqc.core.types import Array


@dataclass
class Trace:
    """A chart's statistic and limits.

    A line that is shorter than `statistic` keeps its last value, so one value may stand for all.

    Attributes
    ----------
    statistic, center, lcl, ucl : ndarray
        What is plotted; `statistic` is NaN at a gap.
    se : ndarray or float
        The statistic's standard error, which sets the zones of the rules.
    extra : dict of ndarray
        Further columns for the chart's table.
    scores : callable, optional
        Gives normal scores for the rules, where the statistic is far from normal.
    zone_scale : ndarray or float
        Stretches the zones, with limits that were widened to give a run length.
    detrended : bool
        Whether the centre moves, so that trends are judged by the distance from it.
    """

    statistic: Array
    center: Any
    lcl: Any
    ucl: Any
    se: Any
    extra: dict[str, Array] = field(default_factory=dict)
    scores: Callable[[], Array] | None = None
    zone_scale: Any = 1.0
    detrended: bool = False

    @classmethod
    def around(cls, statistic: Array, center: Any, se: Any, k: Array, **options: Any) -> Trace:
        """Set limits at the multiples `k` of the standard error; its last axis is lower, upper."""
        lcl, ucl = center - k[..., 0] * se, center + k[..., 1] * se
        return cls(statistic, center, lcl, ucl, se, **options)

    def within(self, lowest: Any, highest: Any = np.inf) -> Trace:
        """Clip the limits to the values that the statistic can take."""
        return replace(self, lcl=np.maximum(self.lcl, lowest), ucl=np.minimum(self.ucl, highest))

    def standardized(self) -> Trace:
        """Measure everything in standard errors from the centre."""
        *lines, se = (self.at(line) for line in (self.statistic, self.lcl, self.ucl, self.se))
        statistic, lcl, ucl = ((line - self.center) / se for line in lines)
        return replace(self, statistic=statistic, center=0.0, lcl=lcl, ucl=ucl, se=1.0)

    def beyond(self) -> Array:
        """Mark the points outside the limits."""
        outside = _compare(np.greater, self.statistic, self.ucl)
        outside |= _compare(np.less, self.statistic, self.lcl)
        # Rounding must not decide a signal; only the few candidates need the closer look.
        points = np.flatnonzero(outside)
        value, lcl, ucl, se = (
            self.at(line, points) for line in (self.statistic, self.lcl, self.ucl, self.se)
        )
        outside[points] = (value > ucl + TIE * se) | (value < lcl - TIE * se)
        return outside

    def at(self, line: Any, points: Array | slice = slice(None)) -> Array:
        """Return a line's values at these points; at all by default."""
        if np.shape(line) == self.statistic.shape:
            return line[points]
        if isinstance(points, slice):
            return extend(line, len(self.statistic))[points]
        return np.ravel(line).take(points, mode="clip")


def extend(line: Any, size: int) -> Array:
    """Return a line at its full length, by repeating its last value."""
    line = np.ravel(line)[:size]
    return line if len(line) == size else np.pad(line, (0, size - len(line)), mode="edge")


def _compare(test: np.ufunc, statistic: Array, line: Any) -> Array:
    if np.size(line) in (1, len(statistic)):
        return test(statistic, line)
    marks = test(statistic, line[-1])
    marks[: len(line)] = test(statistic[: len(line)], line)
    return marks


def judge(trace: Trace, rules: tuple[Rule, ...], flow: Flow, name: str) -> Array:
    """Return for each point a bit for each rule that it breaks; the first is the limit test."""
    broken = trace.beyond().astype(np.uint16)
    if len(rules) == 1:
        return broken
    depth = max(rule.length for rule in rules) - 1
    zone = trace.se * trace.zone_scale
    z = trace.scores() if trace.scores else (trace.statistic - trace.center) / zone
    z, own = flow.window(f"{name}.z", z, depth)
    steps = None
    if any(rule.kind in ("trend", "alternating") for rule in rules):
        level = z if trace.detrended else flow.window(f"{name}.level", trace.statistic, depth)[0]
        steps = rises_and_falls(level)
    for bit, rule in enumerate(rules[1:], 1):
        broken |= fires(rule, z, steps)[own] * np.uint16(1 << bit)
    return broken


def rule_names(broken: Array, rules: tuple[Rule, ...]) -> Array:
    """Spell out each point's rules, joined by commas."""
    names = np.empty(int(broken.max(initial=0)) + 1, dtype=object)
    for code in np.flatnonzero(np.bincount(broken)):
        names[code] = ", ".join(rule.name for bit, rule in enumerate(rules) if code >> bit & 1)
    return names[broken]
