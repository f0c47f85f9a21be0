"""Runs about the median and runs up and down. NaN marks a gap, which no run spans."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from pdqc.core.types import Array
from pdqc.timeseries import exact

_LONGEST_EXACT = 500
# Shuffles are limited to about this many values in all, within these bounds on their number.
_SHUFFLED_VALUES, _FEWEST_SHUFFLES, _MOST_SHUFFLES = 2_000_000, 40, 4000


@dataclass(frozen=True)
class Runs:
    """A number of runs, its mean and spread in random order, and the chances of each tail."""

    runs: int
    expected: float
    sd: float
    too_few: float
    too_many: float
    basis: str


def about_median(values: Array, rng: np.random.Generator) -> Runs:
    """Count the runs above and below the median; values equal to it are dropped."""
    signs = np.sign(values - np.nanmedian(values))
    if not (signs > 0).any() or not (signs < 0).any():
        # The median is the lowest or highest value, so set it against all the others.
        signs = np.where(signs == 0, -np.sign(np.nansum(signs)), signs)
    signs = signs[signs != 0]
    if np.isnan(signs).any():
        return _by_shuffling(_count_runs, signs, rng)
    above = int((signs > 0).sum())
    return _from_lattice(
        _count_runs(signs[None])[0], exact.runs_of_two_kinds(above, len(signs) - above)
    )


def up_and_down(values: Array, rng: np.random.Generator) -> Runs:
    """Count the runs of rises and of falls; a value equal to the one before it is dropped."""
    n = len(values)
    if np.isnan(values).any() or len(np.unique(values)) < n:
        return _by_shuffling(_count_swings, values, rng)
    runs = _count_swings(values[None])[0]
    if n <= _LONGEST_EXACT:
        return _from_lattice(runs, exact.runs_up_and_down(n))
    return _from_moments(runs, (2 * n - 1) / 3, math.sqrt((16 * n - 29) / 90), math.inf, "normal")


def _count_runs(signs: Array) -> Array:
    """Count each row's runs of equal signs."""
    known = ~np.isnan(signs)
    return known[:, 0] + (known[:, 1:] & (signs[:, 1:] != signs[:, :-1])).sum(axis=1)


def _count_swings(rows: Array) -> Array:
    """Count each row's runs of rises and of falls."""
    signs = np.sign(np.diff(rows, axis=1, prepend=np.nan))
    # A level step carries on the direction before it.
    latest = np.maximum.accumulate(np.where(signs == 0, 0, np.arange(signs.shape[1])), axis=1)
    return _count_runs(np.take_along_axis(signs, latest, axis=1))


def _from_lattice(runs: int, lattice: exact.Lattice) -> Runs:
    mean = float(lattice.probabilities @ lattice.support)
    sd = math.sqrt(lattice.probabilities @ (lattice.support - mean) ** 2)
    return Runs(int(runs), mean, sd, lattice.at_most(runs), lattice.at_least(runs), "exact")


def _from_moments(runs: int, mean: float, sd: float, df: float, basis: str) -> Runs:
    tails = [1.0, 1.0]
    if sd:
        tails = special.stdtr(df, np.array([runs + 0.5 - mean, mean - runs + 0.5]) / sd).tolist()
    return Runs(int(runs), mean, sd, tails[0], tails[1], basis)


def _by_shuffling(count: Callable[[Array], Array], values: Array, rng: np.random.Generator) -> Runs:
    """With ties or gaps the textbook moments are wrong, so take them from shuffles of the values.

    The t distribution allows for the error of estimating them.
    """
    known = np.flatnonzero(~np.isnan(values))
    batch = int(np.clip(_SHUFFLED_VALUES // len(values), 1, _MOST_SHUFFLES))
    counts: list[int] = []
    while len(counts) < _FEWEST_SHUFFLES:
        rows = np.tile(values, (batch, 1))
        rows[:, known] = rng.permuted(rows[:, known], axis=1)
        counts.extend(count(rows))
    sd = float(np.std(counts, ddof=1)) * math.sqrt(1 + 1 / len(counts))
    runs = count(values[None])[0]
    return _from_moments(runs, float(np.mean(counts)), sd, len(counts) - 1, "shuffles")
