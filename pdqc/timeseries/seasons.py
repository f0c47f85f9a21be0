"""The classical split of a series into trend and seasonal indices."""

from __future__ import annotations

import numpy as np

from pdqc.core.types import Array

_MOST_ROUNDS = 200


def centred_average(values: Array, weights: Array) -> Array:
    """Return a moving average with an odd number of weights; NaN where the window is not full."""
    result = np.full(len(values), np.nan)
    if len(values) >= len(weights):
        half, offset = len(weights) // 2, np.nanmedian(values)
        result[half : len(values) - half] = offset + np.convolve(values - offset, weights, "valid")
    return result


def flat_weights(window: int) -> Array:
    """Return equal weights; an even window is centred by sharing one weight between its ends."""
    weights = np.full(window | 1, 1 / window)
    weights[[0, -1]] /= 2 - window % 2
    return weights


def unseen_seasons(values: Array, period: int) -> Array:
    """Return the seasons that have no value where the trend can be computed."""
    inner = np.arange(period // 2, len(values) - period // 2)
    return np.setdiff1d(np.arange(period), inner[~np.isnan(values[inner])] % period)


def classical(values: Array, period: int, multiplicative: bool) -> tuple[Array, Array]:
    """Return the centred moving average, and each season's mean departure from it.

    For the average alone, a gap is filled from its neighbours and its season's index, which in
    turn depends on the average; the two are iterated until they agree.
    """
    remove, restore = (np.divide, np.multiply) if multiplicative else (np.subtract, np.add)
    season = np.arange(len(values)) % period
    gaps, known = np.flatnonzero(np.isnan(values)), np.flatnonzero(~np.isnan(values))
    indices, filled = np.full(period, float(multiplicative)), values.copy()
    for _ in range(_MOST_ROUNDS if len(gaps) else 1):
        adjusted = remove(values[known], indices[season[known]])
        filled[gaps] = restore(np.interp(gaps, known, adjusted), indices[season[gaps]])
        trend = centred_average(filled, flat_weights(period))
        departures = remove(values, trend)
        used = ~np.isnan(departures)
        means = np.bincount(season[used], departures[used]) / np.bincount(season[used])
        previous, indices = indices, remove(means, means.mean())
        if np.abs(indices - previous).max() <= 1e-10 * np.ptp(indices):
            break
    return trend, indices
