"""Order statistics of the slopes between all pairs of points, without listing the pairs.

A pair's slope is below b exactly when ``values - b * times`` puts it in reverse order, so counting
slopes is counting inversions. Random samples of the slopes between two cuts say where to cut next,
until few enough are left to list (Matousek 1991). Chance affects the time taken, not the answer.
"""

from __future__ import annotations

import math

import numpy as np

from pdqc.core.types import Array
from pdqc.timeseries.inversions import count_inversions, draw_inversions

_ROUNDING = 16 * np.finfo(float).eps
_MOST_ROUNDS = 40


def tied_pairs(*keys: Array) -> int:
    """Return the number of pairs of points that agree in all the keys."""
    sizes = tie_sizes(*keys)
    return int((sizes * (sizes - 1)).sum()) // 2


def tie_sizes(*keys: Array) -> Array:
    """Return the size of each set of points that agree in all the keys, sorted by the keys."""
    order = np.lexsort(keys[::-1])
    changes = np.any([np.diff(key[order]) != 0 for key in keys], axis=0)
    return np.diff(np.flatnonzero(np.concatenate([[True], changes, [True]])))


class PairwiseSlopes:
    """The slopes between points that share a season and differ in time.

    Attributes
    ----------
    size : int
        The number of such pairs.
    """

    def __init__(self, times: Array, values: Array, seasons: Array) -> None:
        order = np.lexsort((values, times, seasons))
        self._times, self._values, self._seasons = times[order], values[order], seasons[order]
        self._centred = self._values - np.median(values)
        sizes, gaps = np.abs(self._centred), np.diff(np.sort(times))
        self._height, self._gap = np.median(sizes[sizes > 0]), np.median(gaps[gaps > 0])
        self._span = np.abs(times).max()
        self.size = tied_pairs(seasons) - tied_pairs(seasons, times)
        self._sample_size = max(len(values), 10_000)
        self._below = {-math.inf: 0, math.inf: self.size}
        self._samples: dict[tuple[float, float], Array] = {}
        self._rng = np.random.default_rng(0)

    def score(self) -> int:
        """Return Kendall's S: the number of positive slopes less the number of negative ones."""
        falls = count_inversions(np.lexsort((self._values, self._seasons)))
        level = tied_pairs(self._seasons, self._values)
        level -= tied_pairs(self._seasons, self._values, self._times) if level else 0
        return self.size - level - 2 * falls

    def median(self) -> float:
        """Return Sen's slope."""
        return (self.select((self.size - 1) // 2) + self.select(self.size // 2)) / 2

    def select(self, rank: int) -> float:
        """Return the slope that has `rank` others below it; infinite beyond the ends."""
        if not 0 <= rank < self.size:
            return math.copysign(math.inf, rank)
        estimate = math.nan
        for _ in range(_MOST_ROUNDS):
            low = max(cut for cut, below in self._below.items() if below <= rank)
            high = min(cut for cut, below in self._below.items() if below > rank and cut > low)
            inside = self._below[high] - self._below[low]
            share = 1.0 if inside <= 3 * self._sample_size else self._sample_size / inside
            sample = self._sample(low, high, share)
            if not len(sample):
                return low
            place = (rank - self._below[low]) * len(sample) // inside
            estimate = float(sample[place])
            if share == 1 or high - low <= 4 * self._margin(estimate):
                break
            cuts = [cut for cut in self._cuts_around(sample, place) if low < cut < high]
            if not cuts:
                break
            for cut in cuts:
                self._below[cut] = count_inversions(self._order(cut))
        return estimate

    def _margin(self, slope: float) -> float:
        """Return how far apart two slopes must be for `_order` to tell them apart."""
        return float(_ROUNDING * (self._height + abs(slope) * self._span) / self._gap)

    def _cuts_around(self, sample: Array, place: int) -> set[float]:
        """Return cuts that almost surely enclose the slope at this place of the sample."""
        reach = int(1.5 * math.sqrt(len(sample))) + 1
        lowest, highest = sample[max(place - reach, 0)], sample[min(place + reach, len(sample) - 1)]
        cuts = {lowest - self._margin(lowest), highest + self._margin(highest)}
        for end in (lowest, highest):
            sides = [end - self._margin(end), end + self._margin(end)]
            # Coarse data share one slope among many pairs, which only a cut on each side isolates.
            if np.ptp(np.searchsorted(sample, sides)) > reach / 4:
                cuts.update(sides)
        return cuts

    def _order(self, slope: float) -> Array:
        if slope == -math.inf:
            return np.arange(len(self._times))
        key = -self._times if slope == math.inf else self._centred - slope * self._times
        order = np.argsort(key)
        if not np.diff(key[order]).all():  # only ties need the slower, stable sort
            order = np.argsort(key, kind="stable")
        several = self._seasons[0] != self._seasons[-1]
        return order[np.argsort(self._seasons[order], kind="stable")] if several else order

    def _sample(self, low: float, high: float, share: float) -> Array:
        """Return a sorted share of the slopes between two cuts."""
        if (low, high) not in self._samples:
            points = self._order(low)
            place = np.empty_like(points)
            place[points] = np.arange(len(points))
            pairs = draw_inversions(place[self._order(high)], share, self._rng)
            one, other = points[pairs[0]], points[pairs[1]]
            rise = self._values[other] - self._values[one]
            run = self._times[other] - self._times[one]
            # Rounding can swap two points of one time, which have no slope.
            self._samples[low, high] = np.sort(rise[run != 0] / run[run != 0])
        return self._samples[low, high]
