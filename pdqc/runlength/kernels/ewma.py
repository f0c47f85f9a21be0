"""The EWMA and the multivariate EWMA as chains on quadrature nodes (Nystrom's method).

The state is the average divided by the smoothing constant, so that each point keeps a share
``1 - smoothing`` of it and adds a normal value of unit variance.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from pdqc.core.types import Array
from pdqc.runlength.kernels.chains import (
    NEGLIGIBLE,
    Chain,
    limit_nodes,
    nodes_for,
    normal_density,
    quadrature,
)

#: Varying limits count as settled once their variance is within this share of its final value.
SETTLED = 1e-7
# The most matrix entries, over all the points at which the limits vary: about ten seconds' work.
_MAX_WORK = 1e9
_REMEDY = "Raise smoothing, or narrow the limits."


def _spread(smoothing: float) -> float:
    """Return the state's standard deviation in the long run."""
    return 1 / math.sqrt(smoothing * (2 - smoothing))


def widening(smoothing: float, varying: bool, settled: float = SETTLED) -> list[float]:
    """Return the limits at points 1, 2, ..., as shares of the final ones, which come last."""
    if not varying or smoothing == 1:
        return [1.0]
    decay = 2 * math.log1p(-smoothing)
    points = np.arange(1, math.ceil(math.log(settled) / decay) + 1)
    return [*np.sqrt(-np.expm1(decay * points)).tolist(), 1.0]


def _warm_up(widths: list[float], moves: Callable[[float, float], Array], exits: Array) -> Chain:
    """Carry the chart from its centre through limits of these widths, to its lasting chain.

    ``moves(before, after)`` links the nodes of two widths; those of width 0 are the centre alone.
    """
    if len(widths) * len(exits) ** 2 > _MAX_WORK:
        raise ValueError(
            f"These limits vary for {len(widths):,} points on {len(exits):,} quadrature nodes, "
            f"which is beyond the limit of {_MAX_WORK:.0e} moves. Raise smoothing, or use "
            'limits="fixed".'
        )
    head, mass = [1.0], moves(0.0, widths[0])[0]
    for before, after in itertools.pairwise(widths):
        head.append(float(mass.sum()))
        mass = mass @ moves(before, after)
        if head[-1] < NEGLIGIBLE:
            break
    return Chain(head, mass, moves(1.0, 1.0), exits)


def ewma_chain(
    shift: float, smoothing: float, lower: float, upper: float, widths: list[float]
) -> Chain:
    """Return the chain of an EWMA whose limits are `lower` and `upper` deviations from centre."""
    bottom, top = -lower * _spread(smoothing), upper * _spread(smoothing)
    nodes, weights = quadrature(bottom, top, limit_nodes(nodes_for(top - bottom), _REMEDY))
    kept = (1 - smoothing) * nodes

    def moves(before: float, after: float) -> Array:
        expected = before * kept[:, None] + shift if before else np.full((1, 1), shift)
        return normal_density(after * nodes - expected) * (after * weights)

    exits = special.ndtr(bottom - shift - kept) + special.ndtr(kept + (shift - top))
    return _warm_up(widths, moves, exits)


class _HalfDisc(NamedTuple):
    """Nodes in rows: each has a place `along` the shift, and its row a distance `across` it."""

    along: Array
    row: Array
    across: Array
    weights: Array


def _half_disc(radius: float) -> _HalfDisc:
    # Rows are placed by angle, because a chord's length is not smooth in its height.
    rows = limit_nodes(nodes_for(radius), _REMEDY)
    angles, row_weights = quadrature(0, math.pi / 2, rows)
    halves = radius * np.cos(angles)
    counts = [math.ceil(2.8 * half) + 5 for half in halves]
    limit_nodes(sum(counts), _REMEDY)
    chords = [quadrature(-half, half, count) for half, count in zip(halves, counts, strict=True)]
    along, weights = (np.concatenate(part) for part in zip(*chords, strict=True))
    row = np.repeat(np.arange(rows), counts)
    return _HalfDisc(along, row, radius * np.sin(angles), weights * (row_weights * halves)[row])


def mewma_chain(
    shift: float, variables: int, smoothing: float, limit: float, widths: list[float]
) -> Chain:
    """Return the chain of a multivariate EWMA, after Rigdon (1995).

    In control the state is the average's length. After a shift it is the part along the shift
    and the length of the rest.
    """
    if variables == 1:
        return ewma_chain(shift, smoothing, math.sqrt(limit), math.sqrt(limit), widths)
    radius, keep = math.sqrt(limit) * _spread(smoothing), 1 - smoothing
    if shift:
        along, row, across, weights = _half_disc(radius)
        offsets = (keep * along + shift) ** 2 + (keep * across[row]) ** 2

        def moves(before: float, after: float) -> Array:
            sources = slice(None if before else 1)
            sideways = length_density(after * across, before * keep * across, variables - 1)
            result = normal_density(after * along - (before * keep * along[sources, None] + shift))
            result *= sideways[row[sources]][:, row]
            result *= after**2 * weights
            return result

    else:
        lengths, weights = quadrature(0, radius, limit_nodes(nodes_for(radius), _REMEDY))
        offsets = (keep * lengths) ** 2

        def moves(before: float, after: float) -> Array:
            kept = before * keep * lengths if before else np.zeros(1)
            return length_density(after * lengths, kept, variables) * (after * weights)

    exits = chi2_sf(radius**2, variables, offsets)
    return _warm_up(widths, moves, exits)


def length_density(lengths: Array, offsets: Array, dimensions: int) -> Array:
    """Return the noncentral chi density, with a row for each offset and a column a length."""
    order, offsets = dimensions / 2 - 1, offsets[:, None]
    product = offsets * lengths
    central = (
        special.xlogy(dimensions - 1, lengths) - order * math.log(2) - math.lgamma(dimensions / 2)
    )
    # The logarithm of 0F1(; dimensions / 2; product^2 / 4), less the product.
    with np.errstate(all="ignore"):
        bessel = special.ive(order, product)
        series = np.log(bessel) + math.lgamma(dimensions / 2) - order * np.log(product / 2)
    lost = (product == 0) | (bessel < 1e-280)
    series[lost] = _log_series(dimensions / 2, product[lost] ** 2 / 4) - product[lost]
    return np.exp(central + series - (lengths - offsets) ** 2 / 2)


def _log_series(b: float, z: Array) -> Array:
    """Sum 0F1(; b; z) term by term, for where Bessel's function underflows."""
    term, total, index = np.ones_like(z), np.ones_like(z), 0
    while (term > NEGLIGIBLE * total).any():
        term *= z / ((b + index) * (index + 1))
        total += term
        index += 1
    return np.log(total)


def chi2_sf(limit: Any, variables: int, noncentrality: Any) -> Array:
    """Return the upper tail of the noncentral chi-square distribution."""
    from scipy import stats

    limit, noncentrality = np.broadcast_arrays(limit, noncentrality)
    tail = np.array(special.chdtrc(variables, limit))
    # Far beyond the limit the answer is 1, and scipy's series would overflow on its way there.
    certain = np.sqrt(noncentrality) > np.sqrt(limit) + 9
    shifted = (noncentrality > 1e-30) & ~certain
    tail[certain] = 1
    if shifted.any():
        tail[shifted] = stats.ncx2.sf(limit[shifted], variables, noncentrality[shifted])
    return tail
