"""Rejection rates of simulated tests, in memory that does not grow with their number."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pdqc.core.types import Array

# Each F is counted by log(F / nominal critical value), so the nominal test falls on a bin's edge.
_BINS, _REACH = 2**15, 32.0


class Rates(NamedTuple):
    """Rejection rates with their Monte Carlo standard errors."""

    power: float
    power_se: float
    size: float
    size_se: float
    adjusted_power: float
    adjusted_power_se: float
    critical_value: float
    adjusted_critical_value: float


class Tally:
    """Histograms of an F statistic without and with the effects."""

    def __init__(self, critical_value: float) -> None:
        self._critical_value = critical_value
        self._counts = np.zeros((2, _BINS), dtype=np.int64)

    def add(self, null: Array, alternative: Array) -> None:
        """Count a batch."""
        for counts, f in zip(self._counts, (null, alternative), strict=True):
            ratio = (f / self._critical_value).clip(np.exp(-_REACH), np.exp(_REACH))
            bins = ((np.log(ratio) + _REACH) * (_BINS / (2 * _REACH))).astype(int)
            counts += np.bincount(bins.clip(0, _BINS - 1), minlength=_BINS)

    def rates(self, alpha: float) -> Rates:
        """Return the rates at the nominal critical value, and at that which gives size `alpha`."""
        reps = int(self._counts[0].sum())
        edges = np.linspace(_REACH, -_REACH, _BINS + 1)
        # The share of each sample above each edge, from the top down.
        null, alternative = (
            np.pad(np.cumsum(self._counts[:, ::-1], axis=1), [(0, 0), (1, 0)]) / reps
        )

        def at_size(size: float, values: Array) -> float:
            end = int(np.searchsorted(null, size))
            return float(np.interp(size, null[end - 1 : end + 1], values[end - 1 : end + 1]))

        def se(rate: float) -> float:
            return float(np.sqrt(rate * (1 - rate) / reps))

        power, size = float(alternative[_BINS // 2]), float(null[_BINS // 2])
        adjusted = at_size(alpha, alternative)
        # The corrected critical value is itself estimated, which moves the power along its slope.
        step = min(alpha, 1 - alpha) / 2
        slope = (at_size(alpha + step, alternative) - at_size(alpha - step, alternative)) / (
            2 * step
        )
        adjusted_se = float(np.hypot(se(adjusted), slope * se(alpha)))
        corrected = self._critical_value * float(np.exp(at_size(alpha, edges)))
        return Rates(
            power, se(power), size, se(size), adjusted, adjusted_se, self._critical_value, corrected
        )
