"""The named statistics: each scores a source's pooled values and sums the new group's scores."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from pdqc.core.types import Array
from pdqc.sequential.kernels import MOST_LATTICE_POINTS, doubled_midranks
from pdqc.sequential.terms import CustomTerm, SignTerm, SumTerm, Term, TrendTerm

Statistic: TypeAlias = str | Callable[..., Any]

DESCRIPTIONS = {
    "rank": "ranks (van Elteren)",
    "rank_sum": "unweighted ranks",
    "median": "median test",
    "mean": "means",
    "sign": "signs of contrasts",
    "extremes": "extreme values",
    "spread": "spread (Ansari-Bradley)",
}


class Sample(NamedTuple):
    """One source's values so far, of which the last `size` are new, and its direction (1 or -1)."""

    values: Array
    size: int
    direction: int = 1


def uses_ranks(statistic: Statistic) -> bool:
    """Tell whether the statistic has the same distribution for all untied data of a given size."""
    return isinstance(statistic, str) and statistic != "mean"


def build_terms(
    statistic: Statistic, samples: Sequence[Sample], rng: np.random.Generator
) -> list[Term]:
    """Return each source's term; a sample that is all new is tested for a trend within it."""
    if samples and samples[0].size == len(samples[0].values):
        return [_trend_term(statistic, sample) for sample in samples]
    if callable(statistic):
        return [CustomTerm(statistic, sign * values, size, rng) for values, size, sign in samples]
    if statistic == "mean":
        scores = _on_common_grid([sign * values for values, _, sign in samples])
        return [SumTerm(one, sample.size) for one, sample in zip(scores, samples, strict=True)]
    return [_rank_term(statistic, sample) for sample in samples]


def _centred_ranks(values: Array) -> Array:
    """Twice the distance of each midrank above the middle rank."""
    return doubled_midranks(values) - (len(values) + 1)


def _trend_term(statistic: Statistic, sample: Sample) -> Term:
    ranks = _centred_ranks(sample.values)
    return TrendTerm(sample.direction * (np.abs(ranks) if statistic == "spread" else ranks))


def _rank_term(statistic: str, sample: Sample) -> Term:
    values, size, direction = sample
    total, ranks = len(values), _centred_ranks(values)
    if statistic == "median":
        ordered = np.sort(ranks)
        twice_median = ordered[(total - 1) // 2] + ordered[total // 2]
        return SumTerm(direction * np.sign(2 * ranks - twice_median), size)
    if statistic == "extremes":
        places = max(1, min(size, total // 4))
        ordered = np.sort(ranks)
        high, low = ranks >= ordered[-places], ranks <= ordered[places - 1]
        return SumTerm(direction * (high.astype(int) - low), size)
    if statistic == "spread":
        ranks = np.abs(ranks)
    weight = Fraction(1, 1 if statistic == "rank_sum" else total + 1)
    term = SumTerm(direction * ranks, size, weight)
    return SignTerm(term) if statistic == "sign" else term


def _on_common_grid(sources: list[Array]) -> list[Array]:
    """Return readings as whole numbers of the gauge's step, if they have one; else unchanged."""
    offsets = [values - values.min() for values in sources]
    distinct = np.unique(np.concatenate([[0.0], *offsets]))
    # Gaps this small are the rounding error of the subtraction above.
    noise = 4 * max((np.spacing(np.abs(values).max()) for values in sources), default=0)
    gaps = np.diff(distinct)
    gaps = gaps[gaps > noise]
    if not gaps.size or distinct[-1] > gaps.min() * MOST_LATTICE_POINTS / 16:
        return sources
    step = distinct[-1] / np.rint(distinct[-1] / gaps.min())
    if np.abs(distinct / step - np.rint(distinct / step)).max() > 1e-4:
        return sources
    return [np.rint(values / step).astype(int) for values in offsets]
