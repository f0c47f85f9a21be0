"""Designs for mixtures, whose components sum to a constant."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from typing import Literal

import numpy as np
import pandas as pd

from pdqc.core.options import check_choice, check_integer, check_positive
from pdqc.core.text import format_number, quote
from pdqc.core.types import Array, Seed
from pdqc.doe.blocking import balanced_blocks
from pdqc.doe.factors import Factors, read_factors, tidy
from pdqc.doe.sheet import Layout, check_runs, full_grid, run_sheet

Kind = Literal["simplex_lattice", "simplex_centroid", "extreme_vertices"]
MAX_BOUNDED_COMPONENTS = 14
MAX_FACE_WORK = 2 * 10**7
_TOLERANCE = 1e-10


def mixture(
    factors: Factors,
    *,
    kind: Kind | None = None,
    degree: int | None = None,
    total: float = 1,
    axial: bool = False,
    replicates: int = 1,
    center_points: int = 0,
    blocks: int = 1,
    randomize: bool = True,
    rng: Seed = None,
) -> pd.DataFrame:
    """Return blends whose components sum to `total` (Scheffe, 1958; McLean and Anderson, 1966).

    Parameters
    ----------
    factors : int, list or dict
        The components: a count, a list of names, or a dict of name to ``(lower, upper)`` bounds
        in the units of `total`. Lower bounds alone leave a smaller simplex.
    kind : {"simplex_lattice", "simplex_centroid", "extreme_vertices"}, optional
        By default a lattice, or extreme vertices if upper bounds cut into the simplex.
    degree : int, optional
        A lattice has proportions in steps of ``1 / degree`` (default 2). A centroid design has
        equal blends of up to `degree` components (default all). Extreme vertices come alone at 1
        (the default), with the centres of edges at 2, of plane faces too at 3, and so on.
    total : float
        What each blend sums to, such as 1 or 100.
    axial : bool
        Add the blends halfway between the centre and each vertex.
    center_points : int
        Further runs in each block at the centre, the mean of the vertices.
    replicates, blocks, randomize, rng
        As for `factorial`.

    Returns
    -------
    DataFrame
        A row per run and a column per component.

    Examples
    --------
    >>> bounds = {"resin": (50, 80), "filler": (10, 30), "pigment": (5, 20)}
    >>> pdqc.doe.mixture(bounds, total=100, randomize=False)
       resin  filler  pigment
    0     80      15        5
    1     80      10       10
    2     70      10       20
    3     65      30        5
    4     50      30       20
    """
    total = check_positive("total", total)
    found = read_factors(factors, default=(0, total))
    q = check_integer("The number of components", len(found), 2, 100)
    for factor in found:
        counted = isinstance(factors, Mapping) and isinstance(factors[factor.name], int)
        if counted or factor.categorical or len(factor.levels) > 2 or factor.levels[0] < 0:
            raise ValueError(
                f"Component {quote(factor.name)} needs (lower, upper) bounds of zero or more."
            )
    lower, upper = np.array([factor.levels for factor in found]).T / total
    if lower.sum() > 1 - _TOLERANCE or upper.sum() < 1 + _TOLERANCE:
        low, high = (format_number(total * bounds.sum()) for bounds in (lower, upper))
        raise ValueError(
            f"The bounds allow blends that sum to between {low} and {high}, which leaves no room "
            f"at total={total:g}. Widen them, or pass the total in the same units."
        )
    layout = Layout(replicates, center_points, blocks, randomize, rng)
    room = 1 - lower.sum()
    cut = bool((upper < lower + room - _TOLERANCE).any())
    kinds = ("simplex_lattice", "simplex_centroid", "extreme_vertices")
    chosen = check_choice("kind", kind or kinds[2 if cut else 0], kinds)
    default = dict(zip(kinds, (2, q, 1), strict=True))[chosen]
    degree = default if degree is None else check_integer("degree", degree)
    if chosen == "extreme_vertices":
        vertices = extreme_vertices(lower, upper)
        points = np.vstack([vertices, *_face_centres(vertices, lower, upper, min(degree, q) - 1)])
    elif cut:
        raise ValueError("The upper bounds cut into the simplex. Use kind='extreme_vertices'.")
    else:
        vertices = lower + room * np.eye(q)
        blends = lattice(q, degree) if chosen == "simplex_lattice" else _centroids(q, degree)
        points = lower + room * blends
    centre = vertices.mean(axis=0, keepdims=True)
    if check_choice("axial", axial, (True, False)):
        points = _distinct(np.vstack([points, (vertices + centre) / 2]))
    runs, block = layout.arrange(points, centre, lambda n: balanced_blocks(points, n, linear=True))
    columns = {factor.name: tidy(total * runs[:, j]) for j, factor in enumerate(found)}
    return run_sheet(columns, block, randomize, rng)


def lattice(components: int, degree: int) -> Array:
    """Return every blend in steps of ``1 / degree``, the simplest blends first."""
    check_runs(math.comb(components + degree - 1, components - 1))
    # Stars and bars: the gaps between the bars are the components' shares.
    places = degree + components - 1
    bars = np.array(list(itertools.combinations(range(places), components - 1)))[::-1]
    shares = np.diff(bars, prepend=-1, append=places) - 1
    return shares[np.argsort((shares > 0).sum(axis=1), kind="stable")] / degree


def _centroids(components: int, degree: int) -> Array:
    sizes = range(1, min(degree, components) + 1)
    check_runs(sum(math.comb(components, size) for size in sizes))
    pure = np.eye(components)
    subsets = (one for size in sizes for one in itertools.combinations(range(components), size))
    return np.array([pure[list(subset)].mean(axis=0) for subset in subsets])


def extreme_vertices(lower: Array, upper: Array) -> Array:
    """Return the corners of the region: all components but one at a bound, the last in range."""
    q = check_integer("The number of bounded components", len(lower), 2, MAX_BOUNDED_COMPONENTS)
    high = full_grid([2] * (q - 1)) == 1
    found = []
    for free in range(q):
        others = np.where(high, np.delete(upper, free), np.delete(lower, free))
        rest = 1 - others.sum(axis=1)
        inside = (rest > lower[free] - _TOLERANCE) & (rest < upper[free] + _TOLERANCE)
        for bound in (lower[free], upper[free]):
            rest[np.abs(rest - bound) < _TOLERANCE] = bound
        found.append(np.insert(others, free, rest, axis=1)[inside])
    vertices = _distinct(np.vstack(found))
    return vertices[np.lexsort(-vertices.round(9).T[::-1])]


def _face_centres(vertices: Array, lower: Array, upper: Array, highest: int) -> list[Array]:
    """Return the mean of the vertices of each face, from edges up to dimension `highest`."""
    q = vertices.shape[1]
    if sum(math.comb(q, d + 1) for d in range(1, highest + 1)) * len(vertices) > MAX_FACE_WORK:
        raise ValueError(
            f"A region with {len(vertices):,} vertices has faces beyond the limit of the search. "
            "Lower degree."
        )
    # -1 and 1 mark a component at its lower or upper bound.
    side = (vertices > upper - _TOLERANCE).astype(int) - (vertices < lower + _TOLERANCE)
    centres = []
    for dimension in range(1, highest + 1):
        for free in itertools.combinations(range(q), dimension + 1):
            held = np.delete(side, free, axis=1)
            on_bounds = (held != 0).all(axis=1)
            faces = pd.DataFrame(vertices[on_bounds]).groupby(
                (held[on_bounds] > 0) @ 2 ** np.arange(held.shape[1])
            )
            # With bounds alone, a face has its full dimension if every free component varies.
            spans = (faces.max() - faces.min()).to_numpy()[:, list(free)]
            centres.append(faces.mean().to_numpy()[(spans > _TOLERANCE).all(axis=1)])
    return centres


def _distinct(points: Array) -> Array:
    return points[np.sort(np.unique(points.round(9) + 0.0, axis=0, return_index=True)[1])]
