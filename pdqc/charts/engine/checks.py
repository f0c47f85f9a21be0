"""Checks of a chart's assumptions on its baseline, for the notes of its summary.

Each takes standardised values that would be independent with unit variance in control, with NaN
outside the baseline. A check speaks only of a departure that is both significant and large.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from pdqc.charts.engine.phases import BASELINE
from pdqc.core.blocks import Blocks, divide
from pdqc.core.constants import d2
from pdqc.core.sigma import moving_ranges
from pdqc.core.subgroups import Subgroups
from pdqc.core.text import count, format_label
from pdqc.core.types import Array

if TYPE_CHECKING:
    from pdqc.charts.engine.results import ChartResults

_LEVEL = 0.01
_FEWEST = 10


def in_baseline(results: ChartResults, values: Array) -> Array:
    """Keep the baseline's values; with known standards, all of them."""
    if not results.model._estimates_anything:
        return values
    return np.where(results._state.phase == BASELINE, values, np.nan)


def autocorrelation(results: ChartResults, z: Array, remedy: str) -> list[str]:
    """Check that neighbouring points are independent."""
    runs, present = results._layout.runs, ~np.isnan(z)
    centred = z - runs.spread(runs.mean(z, present))
    products = np.where(runs.positions() > 0, centred * np.roll(centred, 1), np.nan)
    pairs = runs.total(~np.isnan(products))
    r = divide(runs.total(products, ~np.isnan(products)), runs.total(centred**2, present))
    score = (r + divide(np.ones(1), pairs)) * np.sqrt(pairs)
    return report(
        results,
        r,
        np.where((pairs >= _FEWEST) & (np.abs(r) > 0.2), np.abs(score), 0),
        "neighbouring points are correlated ({:.2f} at lag one), so the false-alarm rate is not "
        "the nominal one. Unless that comes from a shift or drift that you mean to find,",
        remedy,
    )


def extra_variation(results: ChartResults, z: Array, finding: str, remedy: str) -> list[str]:
    """Check that points vary from one to the next no more than their standard errors say."""
    runs = results._layout.runs
    ranges = moving_ranges(z, 2, runs)
    usable = ~np.isnan(ranges)
    # The median keeps a few real signals from being taken for a fault of the chart.
    typical = np.minimum(runs.mean(ranges, usable) / d2(2), 1.3 * runs.median(ranges, usable))
    pairs = runs.total(usable)
    score = np.where((pairs >= _FEWEST) & (typical > 1.3), (typical - 1) * np.sqrt(pairs), 0)
    return report(results, runs.mean(ranges, usable) / d2(2), score, finding, remedy)


def skewness(results: ChartResults, z: Array, remedy: str) -> list[str]:
    """Check for strong skew, apart from the one most extreme value."""
    runs, present = results._layout.runs, ~np.isnan(z)
    if not present.any():
        return []
    distance = np.abs(z - runs.spread(runs.mean(z, present)))
    furthest = np.repeat(np.fmax.reduceat(distance, runs.bounds[:-1]), runs.lengths)
    present &= distance < furthest
    centred = z - runs.spread(runs.mean(z, present))
    skew = divide(runs.mean(centred**3, present), runs.mean(centred**2, present) ** 1.5)
    size = runs.total(present)
    score = np.where((size >= _FEWEST) & (np.abs(skew) > 1), np.abs(skew) * np.sqrt(size / 6), 0)
    finding = "the points are strongly skewed ({:.1f}), so one limit raises false alarms:"
    return report(results, skew, score, finding, remedy)


def within_correlation(results: ChartResults, sample: Subgroups, remedy: str) -> list[str]:
    """Check that neighbours within subgroups are independent, by von Neumann's ratio."""
    runs = results._layout.runs
    if sample.starts is None or not len(sample.n):
        return []
    rows = Blocks(sample.starts)
    steps = np.where(rows.positions() > 0, np.diff(sample.values, prepend=0), 0)
    n = sample.n.astype(float)
    ratio = in_baseline(results, divide(rows.total(steps**2), (n - 1) * sample.std**2))
    usable = ~np.isnan(ratio) & (n > 2)
    excess = runs.total(2 - ratio, usable)
    score = divide(excess, np.sqrt(runs.total(divide(4 * (n - 2), n**2 - 1), usable)))
    finding = "values within a subgroup are correlated, so these limits have the wrong width:"
    large = np.abs(divide(excess, runs.total(usable))) > 0.15
    return report(results, score, np.where(large, np.abs(score), 0), finding, remedy)


def report(
    results: ChartResults, value: Array, score: Array, finding: str, remedy: str
) -> list[str]:
    """Word a note for the segments whose normal `score` is significant, shared among them all."""
    flagged = np.flatnonzero(score > -special.ndtri(_LEVEL / 2 / len(score)))
    if not len(flagged):
        return []
    worst = flagged[np.argmax(score[flagged])]
    text = f"{finding.format(value[worst])} {remedy}."
    index = results._layout.segments.index
    if index is None:
        return [text[0].upper() + text[1:]]
    others = f" and {count(len(flagged) - 1, 'other')}" if len(flagged) > 1 else ""
    return [f"In {format_label(index[worst])}{others}, {text}"]


def call(results: ChartResults, name: str, *keywords: str) -> str:
    """Spell out the accessor call of another analysis on the same data."""
    model = results.model
    shared = ("subgroup", "time", "by")
    given = [f"{key}={value!r}" for key in shared if (value := getattr(model, key)) is not None]
    return f"df.qc.{name}({', '.join([repr(model.column), *given, *keywords])})"
