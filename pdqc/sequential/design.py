"""The settings of a sequential test, and how its level is shared among the subtests."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from pdqc.core.options import check_choice, check_integer, check_probability
from pdqc.sequential.null import SAMPLED, permutation_null, round_down
from pdqc.sequential.scores import DESCRIPTIONS, Sample, Statistic, build_terms, uses_ranks
from pdqc.sequential.terms import MOST_ARRANGEMENTS, count_subsets

TAILS = {"two-sided": 0, "increasing": 1, "decreasing": -1, "greater": 1, "less": -1}
MOST_GROUPS = 1_000_000
_MOST_REPS = 10**8


class Shape(NamedTuple):
    """How many values one source brings to a subtest, how many are new, and its direction."""

    total: int
    size: int
    direction: int = 1


Shapes: TypeAlias = tuple[Shape, ...]


@dataclass(frozen=True)
class Design:
    """The checked options of a sequential test."""

    max_groups: int
    alpha: float
    statistic: Statistic
    alternative: str
    separate: bool
    test_first: bool
    reps: int | None

    def __post_init__(self) -> None:
        check_integer("max_groups", self.max_groups, 2, MOST_GROUPS)
        check_probability("alpha", self.alpha)
        if not callable(self.statistic):
            check_choice("statistic", self.statistic, DESCRIPTIONS)
        check_choice("alternative", self.alternative, TAILS)
        check_choice("separate", self.separate, (False, True))
        check_choice("test_first", self.test_first, (False, True))
        if self.reps is not None:
            check_integer("reps", self.reps, 1, _MOST_REPS)

    @property
    def tail(self) -> int:
        """1 for the upper tail, -1 for the lower and 0 for both."""
        return TAILS[self.alternative]

    @property
    def first_tested(self) -> int:
        """The position of the first group that has a subtest."""
        return 0 if self.test_first else 1

    @property
    def subtests(self) -> int:
        """How many subtests share `alpha`."""
        return int(self.max_groups) - self.first_tested

    def facts(self) -> dict[str, str]:
        """Return the options as a summary shows them."""
        statistic = self.statistic
        if callable(statistic):
            name = getattr(statistic, "__name__", type(statistic).__name__)
        else:
            name = DESCRIPTIONS[statistic]
        return {
            "Statistic": name,
            "Alternative": self.alternative,
            "Sources tested": "separately" if self.separate else "together",
        }

    def draws(self, sources: int) -> int:
        """Return the most Monte Carlo draws; by default, enough for 20 in the rejection region."""
        if self.reps is not None:
            return int(self.reps)
        needed = 20 * self.subtests * (sources if self.separate else 1) / float(self.alpha)
        return 10 ** min(7, max(4, math.ceil(math.log10(needed)))) - 1

    def allowance(self, shapes: Shapes, number: int, spent: float) -> tuple[float, float]:
        """Return the largest significant p-value in a subtest, and the level then spent in all.

        `number` counts the subtests from 1, and `spent` is what the earlier ones used. The answer
        rests on the sizes alone. If what ties leave unspent were passed on too, a subtest's level
        would depend on its own outcome, and rare events would raise false alarms far too often.
        """
        due = -math.expm1(math.log1p(-self.alpha) * number / self.subtests)
        share = max(0.0, (due - spent) / (1 - spent))
        if not shapes:
            return 0.0, spent
        parts = [(shape,) for shape in shapes] if self.separate else [shapes]
        each = -math.expm1(math.log1p(-share) / len(parts))
        statistic = self.statistic if uses_ranks(self.statistic) else "mean"
        draws = self.draws(len(shapes))
        limit = max(_untied_level(statistic, part, self.tail, draws, each) for part in set(parts))
        return limit, any_of([spent, *[limit] * len(parts)])

    def levels(self, groups: Iterable[Shapes]) -> Iterator[float]:
        """Yield the level of each subtest, for untied data in groups of these shapes."""
        spent = 0.0
        for number, shapes in enumerate(groups, 1):
            limit, spent = self.allowance(shapes, number, spent)
            yield any_of([limit] * (len(shapes) if self.separate else 1))


def any_of(chances: Sequence[float]) -> float:
    """Return the chance that at least one of some independent events occurs."""
    if len(chances) == 1 or 1 in chances:
        return max(chances)
    return 0.0 - math.expm1(math.fsum(math.log1p(-chance) for chance in chances))


@functools.lru_cache(maxsize=4096)
def _untied_level(statistic: str, shapes: Shapes, tail: int, draws: int, limit: float) -> float:
    """Return the largest level within `limit` that untied data of these shapes attain."""
    first_group = shapes[0].total == shapes[0].size
    if statistic == "mean" and not first_group:
        divisions = math.prod(float(count_subsets(total, size)) for total, size, _ in shapes)
        if divisions > MOST_ARRANGEMENTS:
            return round_down(limit, draws + 1)
        mirrored = not tail and all(total == 2 * size for total, size, _ in shapes)
        return round_down(limit, divisions / 2 if mirrored else divisions)
    samples = [Sample(np.arange(total), size, direction) for total, size, direction in shapes]
    null = permutation_null(build_terms(statistic, samples, np.random.default_rng(0)), tail, draws)
    if statistic == "sign" and null.method == SAMPLED and not first_group:
        # However large the groups, each source's sign is no more than the toss of a coin.
        return _untied_level(statistic, (Shape(2, 1),) * len(shapes), tail, draws, limit)
    return null.level(limit)
