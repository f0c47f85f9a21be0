"""The permutation distribution of a sum of terms: exact where feasible, otherwise sampled."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Protocol

import numpy as np

from pdqc.core.types import Array
from pdqc.sequential import kernels
from pdqc.sequential.terms import MOST_ARRANGEMENTS, Distribution, Term

EXACT, SAMPLED = "exact", "Monte Carlo"
#: Probabilities that agree to this relative error are the same number, computed two ways.
SLACK = 1 + 1e-9
# Sampling stops at this many draws as extreme as the data: a p-value good to about 7%.
_ENOUGH = 200
_MOST_NUMBERS = 2_000_000


class Null(Protocol):
    """How extreme the observed sum is among its permutations."""

    method: str

    def pvalue(self, limit: float, rng: np.random.Generator) -> float:
        """Return the p-value, which is going to be compared with `limit`."""

    def level(self, limit: float) -> float:
        """Return the chance of a p-value of `limit` or less."""


def permutation_null(terms: Sequence[Term], tail: int, reps: int) -> Null:
    """Return the null distribution for the upper (1) or lower (-1) tail, or for both (0)."""
    exact = _by_convolution(terms) or _by_enumeration(terms)
    return SampledNull(terms, tail, reps) if exact is None else ExactNull(terms, tail, exact)


def round_down(limit: float, outcomes: float) -> float:
    """Return the largest multiple of 1 / `outcomes` within `limit`."""
    return math.floor(limit * outcomes * SLACK) / outcomes


def _extremity(values: Array, tail: int) -> Array:
    return tail * values if tail else np.abs(values)


def _observed(terms: Sequence[Term], tail: int) -> tuple[float, float]:
    """Return the extremity of the data, and the distance within which another counts as equal."""
    observed = _extremity(np.array(sum(term.observed for term in terms)), tail)
    deviation = math.sqrt(sum(term.variance for term in terms))
    return float(observed), 1e-11 * deviation + sum(term.noise for term in terms)


class ExactNull:
    """A fully known distribution."""

    method = EXACT

    def __init__(self, terms: Sequence[Term], tail: int, exact: Distribution) -> None:
        observed, tolerance = _observed(terms, tail)
        extremity = _extremity(exact.values, tail)
        order = np.argsort(extremity, kind="stable")
        extremity = extremity[order]
        beyond = np.cumsum(exact.probabilities[order][::-1])[::-1]
        firsts = np.flatnonzero(np.diff(extremity, prepend=-np.inf) > tolerance)
        self._attainable = beyond[firsts].clip(exact.resolution, 1)
        self._attainable[0] = 1
        self._resolution = exact.resolution
        self._position = np.searchsorted(extremity[firsts], observed + tolerance, "right") - 1

    def pvalue(self, limit: float, rng: np.random.Generator) -> float:
        """Return the exact p-value."""
        return float(self._attainable[self._position])

    def level(self, limit: float) -> float:
        """Return the largest attainable p-value within `limit`, or zero."""
        within = self._attainable[self._attainable <= limit * SLACK]
        level = float(within.max(initial=0))
        # A level lost in rounding noise is none at all, unless the data themselves reach it.
        reached = self._attainable[self._position] <= level
        return level if level > self._resolution or reached else 0.0


class SampledNull:
    """Besag and Clifford's (1991) Monte Carlo test, which stops once it cannot be significant."""

    method = SAMPLED

    def __init__(self, terms: Sequence[Term], tail: int, reps: int) -> None:
        self._terms, self._tail, self._reps = terms, tail, reps

    def pvalue(self, limit: float, rng: np.random.Generator) -> float:
        """Return a p-value that is at most `limit` with a chance of at most `limit`."""
        observed, tolerance = _observed(self._terms, self._tail)
        enough = max(_ENOUGH, math.floor(limit * (self._reps + 1) * SLACK) + 1)
        largest_batch = max(1, _MOST_NUMBERS // max(term.width for term in self._terms))
        drawn = found = 0
        while drawn < self._reps:
            batch = min(max(2 * enough, drawn), largest_batch, self._reps - drawn)
            sums = np.sum([term.draw(batch, rng) for term in self._terms], axis=0)
            hits = np.flatnonzero(_extremity(sums, self._tail) >= observed - tolerance)
            if found + len(hits) >= enough:
                return enough / int(drawn + hits[enough - found - 1] + 1)
            drawn, found = drawn + batch, found + len(hits)
        return (found + 1) / (self._reps + 1)

    def level(self, limit: float) -> float:
        """Return the level; it is an upper bound if draws can tie with the data."""
        return round_down(limit, self._reps + 1)


def _distributions(terms: Sequence[Term]) -> list[Distribution] | None:
    found = []
    for term in terms:
        exact = term.distribution()
        if exact is None:
            return None
        found.append(exact)
    return found


def _by_convolution(terms: Sequence[Term]) -> Distribution | None:
    """Add terms whose values all lie on one lattice of moderate length."""
    steps = [term.step for term in terms if term.step is not None and term.points < math.inf]
    if len(steps) < len(terms):
        return None
    unit = Fraction(
        math.gcd(*(step.numerator for step in steps)),
        math.lcm(*(step.denominator for step in steps)),
    )
    strides = [int(step / unit) for step in steps]
    length = sum((term.points - 1) * stride for term, stride in zip(terms, strides, strict=True))
    parts = _distributions(terms) if length <= kernels.MOST_LATTICE_POINTS else None
    if parts is None:
        return None
    masses = kernels.convolve([kernels.Masses(*part[1:]) for part in parts], strides)
    least = sum(part.values[0] for part in parts)
    return Distribution(least + float(unit) * np.arange(length + 1), *masses)


def _by_enumeration(terms: Sequence[Term]) -> Distribution | None:
    """Add terms by listing every combination of their values."""
    few = math.prod(float(term.points) for term in terms) <= MOST_ARRANGEMENTS
    parts = _distributions(terms) if few else None
    if parts is None:
        return None
    values, probabilities = np.zeros(1), np.ones(1)
    for part in parts:
        values = np.add.outer(values, part.values).ravel()
        probabilities = np.multiply.outer(probabilities, part.probabilities).ravel()
    return Distribution(values, probabilities, max(part.resolution for part in parts))
