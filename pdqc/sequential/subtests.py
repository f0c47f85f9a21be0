"""Run the subtests, one group after another, on plain arrays."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pdqc.core.progress import progress
from pdqc.core.types import Array
from pdqc.sequential.design import Design, Shape, Shapes, any_of
from pdqc.sequential.kernels import doubled_midranks
from pdqc.sequential.null import EXACT, SAMPLED, SLACK, permutation_null
from pdqc.sequential.scores import Sample, build_terms
from pdqc.sequential.terms import CustomTerm, Term


@dataclass(frozen=True)
class History:
    """Every source's values in order, how many it has in each group, and its direction."""

    values: list[Array]
    sizes: Array
    directions: list[int]

    def shapes(self, group: int) -> dict[int, Shape]:
        """Return, by source, the shapes of those that can be compared in this group's subtest."""
        new, totals = self.sizes[group], self.sizes[: group + 1].sum(axis=0)
        comparable = (new > 0) & (totals > new) if group else new > 1
        return {
            int(source): Shape(int(totals[source]), int(new[source]), self.directions[source])
            for source in np.flatnonzero(comparable)
        }

    def samples(self, shapes: dict[int, Shape]) -> list[Sample]:
        """Return the values that these shapes cover."""
        return [
            Sample(self.values[source][:total], size, direction)
            for source, (total, size, direction) in shapes.items()
        ]


class Subtest(NamedTuple):
    """The outcome for one group; `limit` and `spent` are those of `Design.allowance`."""

    statistic: float
    pvalue: float
    level: float
    reject: bool
    n: int
    method: str
    limit: float
    spent: float


class SourceTest(NamedTuple):
    """One source taken alone. `shift` is its departure in standard deviations, with its sign."""

    statistic: float
    pvalue: float
    shift: float


def run(design: Design, history: History, seed: int, done: Sequence[Subtest] = ()) -> list[Subtest]:
    """Carry on from the subtests that are `done`, until one is significant or the groups end."""
    subtests = list(done)
    for group in progress(range(design.first_tested + len(done), len(history.sizes)), "groups"):
        if subtests and subtests[-1].reject:
            break
        shapes = history.shapes(group)
        spent = subtests[-1].spent if subtests else 0.0
        limit, spent = design.allowance(tuple(shapes.values()), len(subtests) + 1, spent)
        # A stream of its own for each group, so that pieces give the same draws as the whole.
        rng = np.random.default_rng([seed, group])
        subtests.append(_subtest(design, history.samples(shapes), limit, spent, rng))
    return subtests


def _subtest(
    design: Design, samples: list[Sample], limit: float, spent: float, rng: np.random.Generator
) -> Subtest:
    if not samples:
        return Subtest(math.nan, 1.0, 0.0, False, 0, EXACT, limit, spent)
    terms = build_terms(design.statistic, samples, rng)
    parts = [[term] for term in terms] if design.separate else [terms]
    nulls = [permutation_null(part, design.tail, design.draws(len(terms))) for part in parts]
    pvalues = [null.pvalue(limit, rng) for null in nulls]
    best = int(np.argmin(pvalues))
    least = pvalues[best]
    # The chance that any part does as well as the best one.
    pvalue = any_of([least if i == best else null.level(least) for i, null in enumerate(nulls)])
    level = any_of([null.level(limit) for null in nulls])
    reject = least <= limit * SLACK
    method = SAMPLED if any(null.method == SAMPLED for null in nulls) else EXACT
    size = sum(sample.size for sample in samples)
    pvalue = min(pvalue, level) if reject else pvalue
    return Subtest(_statistic(parts[best]), pvalue, level, reject, size, method, limit, spent)


def _statistic(terms: Sequence[Term]) -> float:
    """Return the sum of the caller's own function, or else the standardised sum."""
    raw = [term.raw for term in terms if isinstance(term, CustomTerm)]
    return sum(raw) if raw else _standardised(terms)


def _standardised(terms: Sequence[Term]) -> float:
    variance = sum(term.variance for term in terms)
    return sum(term.observed for term in terms) / math.sqrt(variance) if variance else 0.0


def source_tests(
    design: Design, history: History, group: int, limit: float, seed: int
) -> dict[int, SourceTest]:
    """Test each source alone in one group, with the draws that a separate subtest makes."""
    shapes, rng = history.shapes(group), np.random.default_rng([seed, group])
    # One sign says next to nothing, so show the contrast behind it.
    statistic = "rank" if design.statistic == "sign" and not design.separate else design.statistic
    terms = build_terms(statistic, history.samples(shapes), rng)
    tests = {}
    for source, term in zip(shapes, terms, strict=True):
        null = permutation_null([term], design.tail, design.draws(len(terms)))
        tests[source] = SourceTest(
            _statistic([term]), null.pvalue(limit, rng), _standardised([term])
        )
    return tests


def can_still_reject(design: Design, history: History, spent: float) -> bool:
    """Tell whether the last subtests could be significant, if groups go on like the largest."""
    left = design.max_groups - len(history.sizes)
    usual = history.sizes[1:].max(axis=0) if len(history.sizes) > 1 else history.sizes[0]
    so_far = history.sizes.sum(axis=0)

    def shapes(ahead: int) -> Shapes:
        return tuple(
            Shape(int(total + ahead * size), int(size), direction)
            for total, size, direction in zip(so_far, usual, history.directions, strict=True)
            if size
        )

    # Two groups, because the median's and the sign's levels differ between odd and even sizes.
    last_two = range(max(1, left - 1), left + 1)
    return any(design.allowance(shapes(ahead), design.subtests, spent)[0] for ahead in last_two)


def serial_correlation(history: History, groups: int) -> tuple[float, int]:
    """Return the lag-one correlation of within-source ranks in the first groups, and its pairs."""
    products, pairs = 0.0, 0
    for values, total in zip(history.values, history.sizes[:groups].sum(axis=0), strict=True):
        ranks = doubled_midranks(values[:total]) - (total + 1.0)
        # A few odd values among ties would make the correlation far from normal.
        if total > 2 and np.unique(ranks, return_counts=True)[1].max() <= 0.8 * total:
            # Under permutation the correlation has mean -1 / total, which the 1 puts right.
            products += total * (ranks[1:] @ ranks[:-1]) / (ranks @ ranks) + 1
            pairs += int(total)
    return (products / pairs if pairs else 0.0), pairs
