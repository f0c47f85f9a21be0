"""Build, cut and lay out a tree of clusters, in SciPy's linkage format."""

from __future__ import annotations

import numpy as np

from pdqc.core.types import Array


def flexible_linkage(distances: Array, n: int, beta: float) -> Array:
    """Cluster by Lance and Williams' (1967) rule, overwriting the condensed `distances`.

    The distance from k to the union of i and j is ``(1 - beta) (d_ki + d_kj) / 2 + beta d_ij``.
    It depends on the order of the merges, so the closest pair must be found at each step. As in
    Müllner (2011), each row keeps a lower bound on its distance to a later row, which is made
    exact only when it is the least.
    """
    rows = np.arange(n)
    # The distance between rows i < j is at offsets[i] + j.
    offsets = rows * (2 * n - rows - 3) // 2 - 1
    nearest, bounds = np.zeros(n, dtype=int), np.full(n, np.inf)
    active, names, sizes = np.ones(n, dtype=bool), rows.copy(), np.ones(n)

    def refresh(row: int) -> None:
        later = distances[offsets[row] + row + 1 : offsets[row] + n]
        closest = int(later.argmin())
        nearest[row], bounds[row] = row + 1 + closest, later[closest]

    def positions(row: int, others: Array) -> Array:
        return np.where(others < row, offsets[others] + row, offsets[row] + others)

    for row in range(n - 1):
        refresh(row)
    linkage = np.empty((n - 1, 4))
    for step in range(n - 1):
        first = int(bounds.argmin())
        while distances[offsets[first] + nearest[first]] != bounds[first]:
            refresh(first)
            first = int(bounds.argmin())
        second, height = int(nearest[first]), bounds[first]
        sizes[second] += sizes[first]
        linkage[step] = *sorted(names[[first, second]]), height, sizes[second]

        # The union takes the place of `second`, and `first` moves infinitely far away.
        active[[first, second]] = False
        others = np.flatnonzero(active)
        to_first, to_second = positions(first, others), positions(second, others)
        merged = (1 - beta) / 2 * (distances[to_first] + distances[to_second]) + beta * height
        distances[to_second], distances[to_first] = merged, np.inf
        active[second], names[second], bounds[first] = True, n + step, np.inf
        closer = (others < second) & (merged < bounds[others])
        nearest[others[closer]], bounds[others[closer]] = second, merged[closer]
        if second < n - 1:
            refresh(second)
    return linkage


def cut(linkage: Array, clusters: int) -> Array:
    """Return the top node above each node once the last ``clusters - 1`` merges are undone.

    Counting merges, not heights, gives the number asked for even with ties or inversions.
    """
    n = len(linkage) + 1
    top = list(range(2 * n - 1))
    children = linkage[:, :2].astype(int).tolist()
    for step in reversed(range(n - clusters)):
        left, right = children[step]
        top[left] = top[right] = top[n + step]
    return np.array(top)


def branches(linkage: Array, order: Array) -> Array:
    """Return the four corners of each merge's bracket, with the leaves in `order` from x = 0."""
    n = len(order)
    children = linkage[:, :2].astype(int)
    x, y = np.empty(2 * n - 1), np.concatenate([np.zeros(n), linkage[:, 2]])
    x[order] = np.arange(n)
    for step, (left, right) in enumerate(children):
        x[n + step] = (x[left] + x[right]) / 2
    left, right = children.T
    across = np.column_stack([x[left], x[left], x[right], x[right]])
    up = np.column_stack([y[left], y[n:], y[n:], y[right]])
    return np.stack([across, up], axis=2)
