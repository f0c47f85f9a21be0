"""How the terms of a formula relate: which are categories, which nest, which cells are empty."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from pdqc.core.formula import Design
from pdqc.core.types import Array


class Terms:
    """The structure of a design's terms, whatever their coding.

    Attributes
    ----------
    categories : dict of str to tuple of str
        Each term's categorical factors.
    covariates : dict of str to frozenset of str
        Each term's other factors. A category whose contrasts span only some of the differences
        between its levels counts among these.
    """

    def __init__(self, design: Design) -> None:
        self.design = design
        self._contrasts = {
            factor: matrix
            for term in design.terms
            for block in design.contrasts(term)
            for factor, matrix in block.items()
            if matrix.shape[1] < len(matrix)
        }
        self._scores = {f: m for f, m in self._contrasts.items() if m.shape[1] < len(m) - 1}
        self.categories = {
            term: tuple(f for f in factors if f in design.levels and f not in self._scores)
            for term, factors in design.factors.items()
        }
        self.covariates = {
            term: frozenset(factors) - set(self.categories[term])
            for term, factors in design.factors.items()
        }

    @cached_property
    def codes(self) -> dict[str, Array]:
        """Each row's level of each categorical factor."""
        return {factor: self.design.factor_values(factor) for factor in self.design.levels}

    @cached_property
    def parents(self) -> dict[str, set[str]]:
        """For each category, those that it is nested in, by its labels or by the formula."""
        factors = self.design.levels
        return {
            child: {
                parent
                for parent in factors
                if self._determines(child, parent)
                or (self._written_within(child, parent) and not self._determines(parent, child))
            }
            for child in factors
        }

    @cached_property
    def is_hierarchical(self) -> bool:
        """Whether every term comes with the terms that lack one of its categories."""
        present = {frozenset(factors) for factors in self.design.factors.values()}
        return all(
            frozenset(self.design.factors[term]) - {factor} in present
            for term, categories in self.categories.items()
            for factor in categories
        )

    @property
    def is_sum_coded(self) -> bool:
        """Whether every contrast sums to zero over the levels."""
        return all(np.allclose(matrix.sum(axis=0), 0) for matrix in self._contrasts.values())

    def contains(self, outer: str, inner: str) -> bool:
        """Tell whether `outer` is an interaction of `inner`, or is nested in it."""
        return self._reach[outer] > self._reach[inner]

    def refines(self, outer: str, inner: str) -> bool:
        """Tell whether `outer` contains `inner` by adding categories alone."""
        return self.contains(outer, inner) and self.covariates[outer] == self.covariates[inner]

    def involves_nesting(self, term: str) -> bool:
        """Tell whether one of a term's categories is nested in another, or has one nested in it."""
        nesting = {f for child, up in self.parents.items() if up for f in (child, *up)}
        return bool(nesting.intersection(self.categories[term]))

    def cells(self, factors: Sequence[str]) -> tuple[Array, Array]:
        """Return each row's cell among these categories, and the occupied cells' level codes."""
        cell = np.zeros(len(self.design.rows), dtype=np.intp)
        first = cell[:1]
        for factor in factors:
            combined = cell * len(self.design.levels[factor]) + self.codes[factor]
            _, first, cell = np.unique(combined, return_index=True, return_inverse=True)
        levels = np.array([self.codes[factor][first] for factor in factors], dtype=np.intp)
        return cell, levels.reshape(len(factors), len(first)).T

    def indicators(self, term: str) -> Array:
        """Return a term's columns with no contrasts: one for each occupied cell and covariate."""
        cell, occupied = self.cells(self.categories[term])
        columns = (cell[:, None] == np.arange(len(occupied))).astype(float)
        for factor in sorted(self.covariates[term]):
            values = self.design.factor_values(factor)
            if factor in self._scores:
                values = self._scores[factor][values]
            columns = (columns[:, :, None] * values[:, None, :]).reshape(len(cell), -1)
        return columns

    def possible_cells(self, factors: Sequence[str]) -> Iterator[tuple[int, ...]]:
        """Yield the level codes of the cells that nesting allows, occupied or not."""
        children = [f for f in factors if not any(f in self.parents[other] for other in factors)]
        lineages = []
        for child in children:
            family = [child, *(parent for parent in factors if parent in self.parents[child])]
            lineages.append([dict(zip(family, c, strict=True)) for c in self.cells(family)[1]])
        for parts in itertools.product(*lineages):
            cell = {factor: int(code) for part in parts for factor, code in part.items()}
            if all(part.items() <= cell.items() for part in parts):
                yield tuple(cell[factor] for factor in factors)

    def empty_cells(self, term: str) -> list[tuple]:
        """Return the combinations of a term's levels that are possible but have no rows."""
        factors = self.categories[term]
        if len(factors) < 2:
            return []
        levels = [self.design.levels[factor] for factor in factors]
        occupied = set(map(tuple, self.cells(factors)[1].tolist()))
        if len(occupied) == math.prod(map(len, levels)):
            return []
        return [
            tuple(names[code] for names, code in zip(levels, cell, strict=True))
            for cell in self.possible_cells(factors)
            if cell not in occupied
        ]

    @cached_property
    def _reach(self) -> dict[str, frozenset[str]]:
        return {
            term: frozenset(factors).union(*(self.parents[f] for f in self.categories[term]))
            for term, factors in self.design.factors.items()
        }

    def _written_within(self, child: str, parent: str) -> bool:
        """Tell whether the formula has the child only together with the parent, as in a / b."""
        with_child, with_parent = (
            {term for term, categories in self.categories.items() if factor in categories}
            for factor in (child, parent)
        )
        return bool(with_child) and with_child < with_parent

    def _determines(self, child: str, parent: str) -> bool:
        """Tell whether the parent is coarser, and is known from the child: a batch's supplier."""
        size = len(self.design.levels[child])
        if not 1 < len(self.design.levels[parent]) < size:
            return False
        lookup = np.zeros(size, dtype=np.intp)
        lookup[self.codes[child]] = self.codes[parent]
        return bool((lookup[self.codes[child]] == self.codes[parent]).all())
