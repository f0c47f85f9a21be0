"""The settings that an optimal design may use: a list of candidates, or a grid left unlisted."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable

import numpy as np

from pdqc.core.formula import Design
from pdqc.core.types import Array
from pdqc.doe.sheet import full_grid

MAX_TERM_SETTINGS = 300_000
_CHUNK = 8192
_MOST_JUMPS = 200


class ListedSpace:
    """Any run may become any candidate. A point is a candidate's number."""

    def __init__(self, rows: Array) -> None:
        self._rows, self._numbers = rows, np.arange(len(rows))

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        """Return random points."""
        return rng.integers(len(self._rows), size=(size, 1))

    def rows(self, points: Array) -> Array:
        """Return the points' rows of the model matrix."""
        return self._rows[points[:, 0]]

    def moves(self, points: Array) -> tuple[Array, Array, Array]:
        """Return all the candidates, their rows, and which differ from each point."""
        return self._numbers[:, None], self._rows, self._numbers != points


class GridSpace:
    """A run changes one factor at a time. A point holds each factor's level number.

    The factors that are `tied` by constraints may also jump together to settings in the feasible
    `sample`, since moves of one factor cannot follow a slanting edge.
    """

    def __init__(
        self,
        sizes: list[int],
        rows: Callable[[Array], Array],
        feasible: Callable[[Array], Array],
        sample: Array,
        tied: Array,
    ) -> None:
        self._rows, self._feasible, self._sample = rows, feasible, sample
        self._sizes, self._tied = np.array(sizes), tied
        units = np.eye(len(sizes), dtype=int)
        self._steps = np.vstack([np.arange(1, n)[:, None] * units[j] for j, n in enumerate(sizes)])
        distinct = np.sort(np.unique(sample * tied, axis=0, return_index=True)[1])
        self._jumps = sample[distinct[: _MOST_JUMPS if tied.sum() > 1 else 0]]

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        """Return random points."""
        return self._sample[rng.integers(len(self._sample), size=size)]

    def rows(self, points: Array) -> Array:
        """Return the points' rows of the model matrix."""
        return self._rows(points)

    def moves(self, points: Array) -> tuple[Array, Array, Array]:
        """Return each point's neighbours, their rows, and which of them meet the constraints."""
        here = points[:, None]
        steps, jumps = (here + self._steps) % self._sizes, np.where(self._tied, self._jumps, here)
        neighbours = np.concatenate([steps, jumps], axis=1)
        flat, shape = neighbours.reshape(-1, points.shape[1]), neighbours.shape[:2]
        allowed = self._feasible(flat).reshape(shape) & (neighbours != here).any(axis=2)
        return neighbours, self._rows(flat).reshape(*shape, -1), allowed


class TermTables:
    """The model rows of any grid points, looked up without evaluating the formula again.

    A term reads few factors, so its values at all their levels make a small table, however large
    the whole grid is.
    """

    def __init__(
        self,
        design: Design,
        sizes: dict[Hashable, int],
        evaluate: Callable[[Array], Array],
        basis: Array,
    ) -> None:
        names = list(sizes)
        self._basis = basis
        self._strides = np.zeros((len(names), len(design.names)))
        self._offsets = np.zeros(len(design.names))
        grids = []
        for term, columns in design.terms.items():
            read = (name for factor in design.factors[term] for name in design.columns_of[factor])
            used = sorted({names.index(name) for name in read})
            shape = [sizes[names[j]] for j in used]
            if math.prod(shape) > MAX_TERM_SETTINGS:
                raise ValueError(
                    f"The term {term} has {math.prod(shape):,} settings, but the limit is "
                    f"{MAX_TERM_SETTINGS:,}. Pass fewer levels=, or candidates=."
                )
            grid = np.zeros((math.prod(shape), len(names)), dtype=np.int16)
            if used:
                grid[:, used] = full_grid(shape)
                self._strides[used, columns] = np.cumprod([1, *shape[:-1]])[:, None]
            grids += [(grid, column) for column in range(columns.start, columns.stop)]
        lengths = [len(grid) for grid, _ in grids]
        self._offsets[[column for _, column in grids]] = np.cumsum([0, *lengths[:-1]])
        points = np.vstack([grid for grid, _ in grids])
        wanted = np.repeat([column for _, column in grids], lengths)
        chunks = (slice(start, start + _CHUNK) for start in range(0, len(points), _CHUNK))
        self._values = np.concatenate(
            [np.take_along_axis(evaluate(points[c]), wanted[c, None], 1)[:, 0] for c in chunks]
        )

    def __call__(self, points: Array) -> Array:
        """Return the points' model rows, in the basis given."""
        return self._values[(points @ self._strides + self._offsets).astype(np.intp)] @ self._basis
