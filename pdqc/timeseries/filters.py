"""The weights of Spencer's and Henderson's averages, and Tukey's (1977) running medians."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pdqc.core.types import Array

RESISTANT = ("3", "3R", "3RSS", "3RSR", "3RS3R", "53H")
# Spencer built each of his averages from three plain ones and a short corrector.
SPENCER = {15: ((4, 4, 5), (-3, 3, 4, 3, -3)), 21: ((5, 5, 7), (-1, 0, 1, 2, 1, 0, -1))}


def spencer_weights(window: int) -> Array:
    """Return the weights of Spencer's 15- or 21-term average."""
    sums, corrector = SPENCER[window]
    weights = np.array(corrector, dtype=float)
    for length in sums:
        weights = np.convolve(weights, np.ones(length))
    return weights / weights.sum()


def henderson_weights(window: int) -> Array:
    """Return the smoothest weights of an odd length that leave a cubic unchanged."""
    m = window // 2 + 2
    squares = np.arange(2.0 - m, m - 1) ** 2
    taper = ((m - 1) ** 2 - squares) * (m**2 - squares) * ((m + 1) ** 2 - squares)
    weights = taper * (3 * m**2 - 16 - 11 * squares)
    return weights / weights.sum()


def resistant(values: Array, method: str, extrapolate_ends: bool) -> Array:
    """Smooth three or more values without gaps."""
    if method == "3":
        return _finish(_medians_of_three(values), extrapolate_ends)
    if method == "53H":
        fives = _medians_of_three(values)
        if len(values) >= 5:
            fives[2:-2] = np.median(sliding_window_view(values, 5), axis=1)
        smooth = _finish(_medians_of_three(fives), extrapolate_ends)
        smooth[1:-1] = (smooth[:-2] + smooth[2:]) / 4 + smooth[1:-1] / 2
        return smooth
    smooth = _repeated_medians(values, extrapolate_ends)
    if method == "3RSS":
        return _split(_split(smooth))
    for _ in range({"3R": 0, "3RS3R": 1, "3RSR": len(values)}[method]):
        previous, smooth = smooth, _repeated_medians(_split(smooth), extrapolate_ends)
        if np.array_equal(smooth, previous):
            break
    return smooth


def _median(a: Array, b: Array, c: Array) -> Array:
    return np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c))


def _medians_of_three(values: Array) -> Array:
    smooth = values.copy()
    smooth[1:-1] = _median(values[:-2], values[1:-1], values[2:])
    return smooth


def _repeated_medians(values: Array, extrapolate_ends: bool) -> Array:
    smooth, active = values.copy(), np.arange(1, len(values) - 1)
    while len(active):
        medians = _median(smooth[active - 1], smooth[active], smooth[active + 1])
        # A value that a pass leaves alone lies between its neighbours, and stays there for good.
        moved = medians != smooth[active]
        active = active[moved]
        smooth[active] = medians[moved]
    return _finish(smooth, extrapolate_ends)


def _end_value(end: Array, inner: Array, next_inner: Array) -> Array:
    """Apply Tukey's end rule: the median of an end, its neighbour and the line through two."""
    return _median(end, inner, inner + 2 * (inner - next_inner))


def _finish(smooth: Array, extrapolate_ends: bool) -> Array:
    if extrapolate_ends:
        smooth[0] = _end_value(smooth[0], smooth[1], smooth[2])
        smooth[-1] = _end_value(smooth[-1], smooth[-2], smooth[-3])
    return smooth


def _split(values: Array) -> Array:
    """Cut each peak or valley of two equal values, and apply the end rule to both sides."""
    at = np.arange(2, len(values) - 3)
    before, after = np.sign(values[at - 1] - values[at]), np.sign(values[at + 2] - values[at])
    at = at[(values[at] == values[at + 1]) & (before * after > 0)]
    split = values.copy()
    split[at] = _end_value(values[at], values[at - 1], values[at - 2])
    split[at + 1] = _end_value(values[at + 1], values[at + 2], values[at + 3])
    return split
