"""The EWMA as a chain on quadrature nodes (Nystrom's method).

The state is the average divided by the smoothing constant, so that each point keeps a share
``1 - smoothing`` of it and adds a normal value of unit variance.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable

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
REMEDY = "Raise smoothing, or narrow the limits."


def spread(smoothing: float) -> float:
    """Return the state's standard deviation in the long run."""
    return 1 / math.sqrt(smoothing * (2 - smoothing))


def widening(smoothing: float, varying: bool, settled: float = SETTLED) -> list[float]:
    """Return the limits at points 1, 2, ..., as shares of the final ones, which come last."""
    if not varying or smoothing == 1:
        return [1.0]
    decay = 2 * math.log1p(-smoothing)
    points = np.arange(1, math.ceil(math.log(settled) / decay) + 1)
    return [*np.sqrt(-np.expm1(decay * points)).tolist(), 1.0]


def warm_up(widths: list[float], moves: Callable[[float, float], Array], exits: Array) -> Chain:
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
    bottom, top = -lower * spread(smoothing), upper * spread(smoothing)
    nodes, weights = quadrature(bottom, top, limit_nodes(nodes_for(top - bottom), REMEDY))
    kept = (1 - smoothing) * nodes

    def moves(before: float, after: float) -> Array:
        expected = before * kept[:, None] + shift if before else np.full((1, 1), shift)
        return normal_density(after * nodes - expected) * (after * weights)

    exits = special.ndtr(bottom - shift - kept) + special.ndtr(kept + (shift - top))
    return warm_up(widths, moves, exits)
