"""Searches for the plan that meets a goal with the least inspection."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from pdqc.core.types import Array
from pdqc.sampling import curves
from pdqc.sampling.attributes import MOST_DEFECTIVES
from pdqc.sampling.curves import Counts
from pdqc.sampling.plan import MOST_ITEMS
from pdqc.sampling.variables import MOST_MEASURED

# A risk that is met exactly must not be lost to rounding.
_SLACK = 1e-12
_MOST_DOUBLE = 60
_MOST_RECTIFYING = 200
_TOO_CLOSE = "Move aql and ltpd further apart, or allow larger risks."


@dataclass(frozen=True)
class TwoPoints:
    """Accept `aql` with probability at least ``1 - alpha``, and `ltpd` with at most `beta`."""

    aql: float
    ltpd: float
    alpha: float
    beta: float


@dataclass(frozen=True)
class Rectifying:
    """Least total inspection at the process average.

    `limit` is the AOQL if `outgoing`, and otherwise the LTPD, whose risk is `beta`.
    """

    process_average: float
    lot_size: int
    limit: float
    outgoing: bool
    beta: float

    def inspection(self, n: Array, accepted: Array) -> Array:
        """Return the average total inspection of plans that accept with these chances."""
        return n + (1 - accepted) * (self.lot_size - n)


def _acceptance_numbers(most: int, widest: int = 128) -> Iterator[Array]:
    """Yield 0 to `most` in growing blocks, since most plans are found in the first."""
    start = 0
    while start <= most:
        stop = min(start + min(start + 8, widest), most + 1)
        yield np.arange(start, stop)
        start = stop


def _protecting_sizes(counts: Counts, c: Array, ltpd: float, beta: float) -> Array:
    """Return, for each acceptance number, the least n that holds the consumer's risk."""
    return curves.smallest(
        lambda n: counts.at_most(c, n, ltpd) <= beta + _SLACK, c + 1, counts.lot_size or MOST_ITEMS
    )


def single_attributes(counts: Counts, goal: TwoPoints) -> tuple[int, int]:
    """Return the smallest n, and its c, that meet both risks."""
    largest = counts.lot_size or MOST_ITEMS
    # Summing hypergeometric terms costs in proportion to c.
    most = MOST_DEFECTIVES // 4 if counts.name == "hypergeometric" else MOST_DEFECTIVES
    for c in _acceptance_numbers(most):
        n = _protecting_sizes(counts, c, goal.ltpd, goal.beta)
        accepted = counts.at_most(c, np.minimum(n, largest), goal.aql)
        meets = (n <= largest) & (accepted >= 1 - goal.alpha - _SLACK)
        if meets.any():
            return int(n[meets][0]), int(c[meets][0])
        if n[-1] > largest:
            raise ValueError(f"No sample of up to {largest:,} items meets both risks. {_TOO_CLOSE}")
    raise ValueError(f"The plan's acceptance number would exceed the limit of {most}. {_TOO_CLOSE}")


def double_attributes(counts: Counts, goal: TwoPoints) -> tuple[int, int, int]:
    """Return the size of two equal samples, c1 and c2, of least average sample at the AQL.

    Both stages reject at ``c2 + 1``, and c2 is sought up to twice the single plan's c, plus 4.
    """
    most = 2 * single_attributes(counts, goal)[1] + 4
    if most > _MOST_DOUBLE:
        raise ValueError(
            f"A double plan's c would exceed the limit of {_MOST_DOUBLE}. {_TOO_CLOSE}"
        )
    largest = (counts.lot_size or MOST_ITEMS) // 2
    found = []
    for c2 in range(1, most + 1):
        c1 = np.arange(c2)
        n = _double_sizes(counts, c1, c2, goal, largest)
        possible = np.minimum(n, largest)
        accepted, undecided = _double_chances(counts, possible, c1, c2, goal.aql)
        meets = (n <= largest) & (accepted >= 1 - goal.alpha - _SLACK)
        found += [(n[i] * (1 + undecided[i]), int(n[i]), int(i), c2) for i in c1[meets]]
    if not found:
        raise ValueError("No double plan fits in so small a lot. Use a single plan.")
    return min(found)[1:]


def _double_sizes(counts: Counts, c1: Array, c2: int, goal: TwoPoints, largest: int) -> Array:
    def protects(n: Array) -> Array:
        return _double_chances(counts, n, c1, c2, goal.ltpd)[0] <= goal.beta + _SLACK

    return curves.smallest(protects, np.maximum(c1, c2 // 2) + 1, largest)


def _double_chances(counts: Counts, n: Array, c1: Array, c2: int, p: float) -> tuple[Array, Array]:
    """Return the chances of accepting, and of needing the second of two samples of `n`."""
    totals, size = np.arange(c2 + 1), n[:, None]
    first = counts.exactly(totals, size, p)
    early = totals <= c1[:, None]
    if counts.name == "hypergeometric":
        steps = counts.exactly(totals, size[..., None], p, size[..., None], totals[:, None])
        second = np.cumsum(steps, axis=-1)[:, totals, c2 - totals]
    else:
        second = counts.at_most(c2 - totals, size, p)
    return (first * np.where(early, 1, second)).sum(axis=1), (first * ~early).sum(axis=1)


def rectifying_attributes(counts: Counts, goal: Rectifying) -> tuple[int, int]:
    """Return the n and c of least average total inspection that give the protection."""
    best, lot = (np.inf, 0, 0), goal.lot_size
    for c in _acceptance_numbers(_MOST_RECTIFYING, widest=16):
        if goal.outgoing:
            n = _limiting_sizes(counts, c, goal)
        else:
            n = _protecting_sizes(counts, c, goal.limit, goal.beta)
        accepted = counts.at_most(c, np.minimum(n, lot), goal.process_average)
        total = np.where(n <= lot, goal.inspection(n, accepted), np.inf)
        best = min(best, (total.min(), int(n[total.argmin()]), int(c[total.argmin()])))
        # Later plans sample more than the best one inspects in all.
        if n[-1] >= min(best[0], lot):
            if not best[1]:
                raise ValueError(f"No sample from a lot of {lot:,} protects so well. Inspect all.")
            return best[1:]
    raise ValueError(
        f"The best plan's acceptance number may exceed the limit of {_MOST_RECTIFYING}: the "
        "process average is too near the quality to be guaranteed. Use smaller lots."
    )


def _limiting_sizes(counts: Counts, c: Array, goal: Rectifying) -> Array:
    """Return, for each acceptance number, the least n that holds the outgoing quality limit."""

    def within_limit(n: Array) -> Array:
        def passed(p: Array) -> Array:
            return counts.attainable(p) * counts.at_most(c[:, None], n[:, None], p)

        return curves.worst_outgoing(passed, len(c))[1] * (1 - n / goal.lot_size) <= goal.limit

    return curves.smallest(within_limit, c + 1, goal.lot_size)


def single_variables(goal: TwoPoints, sigma_known: bool, largest: int) -> tuple[int, float]:
    """Return the smallest n that meets both risks, and the k that meets the producer's exactly."""

    def constant(n: Array) -> Array:
        return curves.variables_constant(n, goal.aql, 1 - goal.alpha, sigma_known)

    def protects(n: Array) -> Array:
        return curves.variables_acceptance(n, constant(n), goal.ltpd, sigma_known) <= goal.beta

    n = curves.smallest(protects, np.array([1 if sigma_known else 2]), largest)
    if n[0] > largest:
        raise ValueError(f"No sample of up to {largest:,} items meets both risks. {_TOO_CLOSE}")
    return int(n[0]), float(constant(n)[0])


def rectifying_variables(goal: Rectifying, sigma_known: bool) -> tuple[int, float]:
    """Return the n and k of least average total inspection that give the protection."""

    def constant(n: Array) -> Array:
        if not goal.outgoing:
            return curves.variables_constant(n, goal.limit, goal.beta, sigma_known)
        return _limiting_constants(n, goal.limit / (1 - n / goal.lot_size), sigma_known)

    def inspection(n: Array) -> Array:
        accepted = curves.variables_acceptance(n, constant(n), goal.process_average, sigma_known)
        return goal.inspection(n, accepted)

    # Beyond this size the sample alone removes enough defectives to hold an AOQL.
    largest = int(min(np.ceil(goal.lot_size * (1 - goal.limit * goal.outgoing)) - 1, MOST_MEASURED))
    least = 1 if sigma_known else 2
    if largest < least:
        raise ValueError(f"A lot of {goal.lot_size:,} is too small to sample. Inspect all of it.")
    n = _lowest(inspection, least, largest)
    return n, float(constant(np.array([n]))[0])


def _limiting_constants(n: Array, limit: Array, sigma_known: bool) -> Array:
    """Return the least k for which ``p Pa(p)`` stays within `limit` at every quality."""

    def needed(z: Array) -> Array:
        p = special.ndtr(z)
        return curves.variables_constant(n[:, None], p, limit[:, None] / p, sigma_known)

    low = special.ndtri(limit) + 1e-4
    return curves.peak(needed, low, low + 3)[1]


def _lowest(cost: Callable[[Array], Array], low: int, high: int) -> int:
    """Return the whole number at which a cost with one valley is least."""
    while True:
        grid = np.arange(low, high + 1)
        if len(grid) > 8:
            grid = np.unique(np.rint(np.geomspace(low, high, 8)).astype(int))
        best = int(cost(grid).argmin())
        if len(grid) == high - low + 1:
            return int(grid[best])
        low, high = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
