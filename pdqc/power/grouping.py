"""Sort measures into sets that are correlated within and independent of each other."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from pdqc.core.types import Array
from pdqc.multivariate import independent_sets, multiple_correlations


def find_sets(corr: Array, nobs: int, alpha: float) -> list[list[int]]:
    """Return the positions in each set; an independent measure is a set of one.

    A measure whose multiple correlation with the rest is not significant stands alone. Eyrich
    groups the others by judgement and then tests the grouping. Here the two most dependent sets
    are merged until neither the joint test nor any pair's (at ``alpha / pairs``) rejects.
    """
    if len(corr) == 1:
        return [[0]]
    correlated = multiple_correlations(corr, nobs)[2] <= alpha
    alone = [[int(i)] for i in np.flatnonzero(~correlated)]
    sets = [[int(i)] for i in np.flatnonzero(correlated)]
    while len(sets) > 1:
        pairs = list(combinations(sets, 2))
        tests = [independent_sets(corr, pair, nobs) for pair in pairs]
        closest = min(range(len(pairs)), key=lambda i: (tests[i].pvalue, -tests[i].statistic))
        separate = independent_sets(corr, sets, nobs).pvalue > alpha
        if separate and tests[closest].pvalue > alpha / len(pairs):
            break
        first, second = pairs[closest]
        sets = [one for one in sets if one not in (first, second)] + [sorted(first + second)]
    return sorted(alone + sets)


def complete_sets(given: Sequence[Sequence[int]], measures: int) -> list[list[int]]:
    """Add every measure that is in no set as a set of its own."""
    named = {position for members in given for position in members}
    return sorted([*map(sorted, given), *([i] for i in range(measures) if i not in named)])
