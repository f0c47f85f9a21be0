"""Find the lowest point of a loss over angles, by a scan and then Newton's method.

A loss takes many points at once, and its cost is mostly per call. So the scan is one call, and each
Newton step is one call for all the starts together, derivatives included.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pdqc.core.types import Array

#: Takes points and, for each, the number of the start that it belongs to.
Loss = Callable[[Array, Array], Array]

EDGE = np.pi / 2
_STEP = 1e-4
_MOST_STEPS = 150
_LONGEST_MOVE = 0.4


class Minima(NamedTuple):
    """Where each start ended, the loss there, and whether it had settled."""

    points: Array
    values: Array
    converged: Array

    def joined(self, other: Minima) -> Minima:
        """Return these minima followed by the others."""
        return Minima(*map(np.concatenate, zip(self, other, strict=True)))


@functools.cache
def scan_design(size: int, count: int) -> tuple[Array, Array]:
    """Return about `count` points spread over the angles, and each one's nearest neighbours."""
    if size <= 2:
        side = round(count ** (1 / size)) | 1
        # The outermost points lie close to the edge, where likelihoods often have a second peak.
        axis = np.linspace(-1, 1, side) * (EDGE - 0.8 / side)
        points = np.stack(np.meshgrid(*[axis] * size), axis=-1).reshape(-1, size)
    else:
        points = np.random.default_rng(size).uniform(-1, 1, (count, size)) * (EDGE - 0.05)
        # In many dimensions nearly all such points are absurd, so half are drawn inwards.
        points[: count // 2] *= np.linspace(0, 1, count // 2)[:, None] ** 0.5
    squares = (points**2).sum(axis=1)
    distances = squares[:, None] + squares - 2 * points @ points.T
    neighbours = np.argsort(distances, axis=1, kind="stable")[:, 1 : 1 + min(2 * size, 5)]
    if size == 1:
        neighbours[[0, -1], 1] = neighbours[[0, -1], 0]
    return points, neighbours


def valleys(values: Array, neighbours: Array, most: int, margin: float) -> Array:
    """Return the best of the scanned points that are lower than their neighbours."""
    low = (values <= values[neighbours].min(axis=1)) & (values <= values.min() + margin)
    found = np.flatnonzero(low)
    return found[np.argsort(values[found], kind="stable")[:most]]


def vertices(points: Array, values: Array, found: Array) -> Array:
    """Move points of an even scan along one angle to the foot of the parabola through three."""
    starts = points[found]
    for row, middle in enumerate(found.tolist()):
        if 0 < middle < len(values) - 1:
            left, right = values[middle - 1] - values[middle], values[middle + 1] - values[middle]
            if 0 < left + right < np.inf:
                starts[row] += (points[1] - points[0]) * (left - right) / (left + right) / 2
    return starts


def descend(loss: Loss, starts: Array, rivals: bool = False, tolerance: float = 1e-7) -> Minima:
    """Run Newton's method with a trust region from every start.

    With `rivals` the starts share one loss, and those that cannot win are given up.
    """
    count, size = starts.shape
    offsets, weights = _stencil(size)
    points, trials, values = starts.copy(), starts.copy(), np.full(count, np.inf)
    radius, slopes = np.full(count, _LONGEST_MOVE), np.zeros((count, size + size**2))
    converged, active = np.zeros(count, dtype=bool), np.arange(count)
    for step in range(_MOST_STEPS):
        around = (trials[active, None] + offsets).reshape(-1, size)
        found = loss(around, active.repeat(len(offsets))).reshape(len(active), -1)
        better = (found[:, 0] < values[active]) & (found.max(axis=1) < np.inf)
        moved = active[better]
        if step:
            length = np.abs(trials[active] - points[active]).max(axis=1)
            grown = np.minimum(np.maximum(radius[active], 2 * length), _LONGEST_MOVE)
            radius[active] = np.where(better, grown, length / 4)
        points[moved], values[moved] = trials[moved], found[better, 0]
        slopes[moved] = (found[better] - found[better, :1]) @ weights
        move, gain = _newton_move(slopes[active], radius[active], points[active])
        trials[active] = points[active] + move
        # Newton's method squares the error, so a last step this short needs no check.
        short = np.abs(move).max(axis=1) < np.minimum(10 * _STEP, radius[active] / 2)
        settled = gain < np.where(short, max(tolerance, 2e-4), tolerance)
        if settled.any():
            polished = active[settled & short]
            points[polished], converged[active[settled]] = trials[polished], True
            values[polished] -= gain[settled & short]
        if rivals and step > 3:
            settled |= values[active] - 200 * gain > values.min() + 2
        active = active[~settled]
        if not len(active):
            break
    return Minima(points, values, converged)


def _newton_move(slopes: Array, radius: Array, points: Array) -> tuple[Array, Array]:
    """Return a move within each radius, and about how much it should gain."""
    size = points.shape[1]
    curvature, axes = np.linalg.eigh(slopes[:, size:].reshape(-1, size, size))
    gradient = (slopes[:, None, :size] @ axes)[:, 0]
    limit = radius[:, None]
    along = -gradient / np.maximum(curvature, np.abs(gradient) / limit + 1e-12)
    # On a crest the gradient may vanish, yet either way is down.
    along = np.where(curvature < -1e-4, -np.copysign(limit, gradient), along)
    gain = -(along * (gradient + curvature * along / 2)).sum(axis=1)
    move = (axes @ along[..., None])[..., 0]
    # A peak on the edge is flat to the fourth power, and Newton covers only a third of the way.
    remaining = np.copysign(EDGE, points) - points
    creeping = (np.abs(3 * move - remaining) < 0.1 * np.abs(remaining)) & (
        np.abs(remaining) < limit
    )
    return np.where(creeping, 0.9 * remaining, move), gain


@functools.cache
def _stencil(size: int) -> tuple[Array, Array]:
    """Return offsets, and the weights that turn losses there into a gradient and a Hessian."""
    unit = np.eye(size)
    first, second = np.triu_indices(size, 1)
    offsets = np.vstack([np.zeros(size), unit, -unit, unit[first] + unit[second]])
    gradient, hessian = np.zeros((len(offsets), size)), np.zeros((len(offsets), size, size))
    gradient[1 : 2 * size + 1] = np.vstack([unit, -unit]) / 2
    each, pair = np.arange(size), np.arange(2 * size + 1, len(offsets))
    hessian[1 + each, each, each] = hessian[1 + size + each, each, each] = 1
    for rows, sign in ((pair, 1), (1 + first, -1), (1 + second, -1)):
        hessian[rows, first, second] = hessian[rows, second, first] = sign
    weights = np.hstack([gradient / _STEP, hessian.reshape(len(offsets), -1) / _STEP**2])
    return offsets * _STEP, weights


def fold(angles: Array) -> Array:
    """Return the angles between the edges that have the same sines."""
    return np.where(np.abs(angles) <= EDGE, angles, np.arcsin(np.sin(angles)))


def central_stencil(size: int, step: float) -> Array:
    """Return the offsets at which `central_derivatives` needs values."""
    unit = np.eye(size)
    first, second = np.triu_indices(size, 1)
    ahead = np.vstack([unit, unit[first] + unit[second]])
    return step * np.vstack([np.zeros(size), ahead, -ahead])


def central_derivatives(loss: Array, outputs: Array, size: int, step: float) -> tuple[Array, Array]:
    """Return the Hessian of a loss and the Jacobian of some outputs, from the stencil's values."""
    ahead, behind = np.split(np.where(np.isfinite(loss), loss - loss[0], np.nan)[1:], 2)
    bends = (ahead + behind) / step**2
    hessian = np.diag(bends[:size])
    first, second = np.triu_indices(size, 1)
    mixed = (bends[size:] - bends[first] - bends[second]) / 2
    hessian[first, second] = hessian[second, first] = mixed
    ahead, behind = np.split(outputs[1:], 2)
    return hessian, (ahead[:size] - behind[:size]).T / (2 * step)
