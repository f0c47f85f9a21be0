"""The region of an optimal design: its settings, constraints and model rows."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from pdqc.core.errors import DataError, DataWarning, warn
from pdqc.core.formula import Design
from pdqc.core.least_squares import LeastSquares
from pdqc.core.table import Table, require_rows
from pdqc.core.text import join, quote
from pdqc.core.types import Array
from pdqc.doe.coding import Coding, codable, find_coding, polynomial_degrees
from pdqc.doe.exchange import Space
from pdqc.doe.factors import Factor
from pdqc.doe.sheet import code_levels, decode, full_grid
from pdqc.doe.spaces import GridSpace, ListedSpace, TermTables

Constraint: TypeAlias = str | Callable[[pd.DataFrame], Any]
MAX_TERMS = 1000
# A grid is listed whole up to this size. Constraints raise it, since moves of one factor at a
# time cannot follow a slanting edge.
_LISTED, _LISTED_IF_CONSTRAINED = 1500, 20_000
_SAMPLE = 4096
_FINE = 21


class Region(ABC):
    """Where runs may lie, and the model there.

    Attributes
    ----------
    settings : DataFrame
        The candidates, or a sample of the grid, in real units.
    design : Design
        The model on those settings, coded.
    basis : ndarray
        Makes the model's columns orthonormal over the settings, which keeps the search accurate.
    """

    def __init__(self, formula: str, settings: pd.DataFrame, factors: list[Factor]) -> None:
        self.settings, self._factors = settings, factors
        table = self._table(settings)
        raw = Design(formula, table)
        if (terms := len(raw.names)) > MAX_TERMS:
            raise ValueError(f"The model has {terms:,} coefficients; the limit is {MAX_TERMS:,}.")
        if unused := [factor.name for factor in factors if factor.name not in raw.variables]:
            warn(
                f"The formula leaves out {join([quote(name) for name in unused])}, so the design "
                "is arbitrary there. Add a term, or drop the factor.",
                DataWarning,
            )
        varying = [name for name in codable(raw, table) if raw.variables[name].nunique() > 1]
        self._coding: Coding = find_coding(raw, varying, {f.name: f for f in factors})
        self.design = Design(formula, self._coding.encode(table), coding="orthogonal")
        fit = LeastSquares(self.design.x, np.zeros(len(settings)))
        if not fit.kept.all():
            raise DataError(
                f"No design on these settings can estimate {self.design.names[fit.kept.argmin()]}: "
                "it is a combination of earlier terms. Give its factors more levels, loosen the "
                "constraints, or drop the term (for a mixture, drop the intercept with '0 +')."
            )
        self.basis = fit.cov_root * math.sqrt(len(settings))

    def _table(self, settings: pd.DataFrame) -> Table:
        table = Table(settings, "raise")
        for factor in self._factors:
            if factor.categorical:
                column = table.column(factor.name)
                table.refuse_missing(column, column.isna().to_numpy())
                remedy = f"Use one of {join([quote(level) for level in factor.levels])}."
                unknown = ~column.isin(factor.levels).to_numpy()
                table.refuse(factor.name, unknown, "which is not one of its levels", remedy)
                table.frame[factor.name] = pd.Categorical(column, list(factor.levels))
        return table

    def model_rows(self, settings: pd.DataFrame) -> Array:
        """Return the coded model matrix of any settings."""
        return self.design.transform(self._coding.encode(self._table(settings)))

    def moments(self) -> Array:
        """Return the mean of xx' over the region, for the coded model rows x."""
        return self.design.x.T @ self.design.x / len(self.design.x)

    @abstractmethod
    def space(self) -> Space:
        """Return what the search moves in, with model rows in the basis."""

    @abstractmethod
    def runs(self, points: Array) -> pd.DataFrame:
        """Return the real settings of the space's points."""


class CandidateRegion(Region):
    """The rows of a table that meet the constraints."""

    def __init__(
        self,
        formula: str,
        candidates: pd.DataFrame,
        factors: list[Factor],
        constraints: Sequence[Constraint],
    ) -> None:
        table = Table(candidates, "raise")
        require_rows(len(table), 1, table.resolve_all(None), "an optimal design", "candidate")
        allowed = table.frame[meets(constraints, table.frame)]
        if not len(allowed):
            raise DataError("No candidate meets the constraints. Loosen them.")
        super().__init__(formula, allowed, factors)

    def space(self) -> Space:
        """Return the list of candidates."""
        return ListedSpace(self.design.x @ self.basis)

    def runs(self, points: Array) -> pd.DataFrame:
        """Return the chosen candidates, with all their columns."""
        return self.settings.take(points[:, 0])


class GridRegion(Region):
    """Every combination of the factors' levels that meets the constraints."""

    def __init__(
        self,
        formula: str,
        factors: list[Factor],
        levels: int | None,
        constraints: Sequence[Constraint],
    ) -> None:
        self._constraints = constraints
        self._tied = _tied_factors(factors, constraints)
        if levels is None:
            self._grid = _default_grid(formula, factors, self._tied)
        else:
            self._grid = [factor.with_levels(levels) for factor in factors]
        self._sizes = [len(factor.levels) for factor in self._grid]
        self._listed = math.prod(self._sizes) <= (
            _LISTED_IF_CONSTRAINED if constraints else _LISTED
        )
        self._points = self._feasible_points()
        super().__init__(formula, self._real(self._points), factors)

    def _real(self, points: Array) -> pd.DataFrame:
        return pd.DataFrame(decode(self._grid, code_levels(points, self._sizes)))

    def _feasible(self, points: Array) -> Array:
        if not self._constraints:
            return np.ones(len(points), dtype=bool)
        return meets(self._constraints, self._real(points))

    def _feasible_points(self) -> Array:
        """Return all the feasible points if they can be listed, and otherwise a sample."""
        rng = np.random.default_rng(0)
        found = np.empty((0, len(self._sizes)), dtype=int)
        for _ in range(1 if self._listed else 200):
            if self._listed:
                points = full_grid(self._sizes)
            else:
                size = max(_SAMPLE, *self._sizes)
                points = rng.permuted(np.arange(size)[:, None] % self._sizes, axis=0)
            found = np.vstack([found, points[self._feasible(points)]])
            if len(found) >= _SAMPLE:
                break
        if not len(found):
            raise ValueError(
                "No setting was found that meets the constraints. Loosen them, or pass more "
                "levels=; for an equality, as in a mixture, pass candidates=."
            )
        return found

    def moments(self) -> Array:
        """Return the moments with each range uniform, not only at the levels searched."""
        from scipy.stats import qmc

        uniform = qmc.Sobol(len(self._factors), seed=0).random(4 * _SAMPLE)
        for j, factor in enumerate(self._factors):
            if not factor.is_range or factor.name not in self._continuous():
                size = self._sizes[j]
                uniform[:, j] = np.floor(uniform[:, j] * size) / (size - 1)
        settings = pd.DataFrame(decode(self._factors, 2 * uniform - 1))
        settings = settings[meets(self._constraints, settings)]
        if len(settings) < 10 * len(self.basis):
            return super().moments()
        rows = self.model_rows(settings)
        return rows.T @ rows / len(rows)

    def _continuous(self) -> list[Hashable]:
        return [name for name, column in self.design.variables.items() if column.dtype.kind == "f"]

    def space(self) -> Space:
        """Return the list of points if it is short, and otherwise the grid."""
        if self._listed:
            return ListedSpace(self.design.x @ self.basis)
        sizes = {factor.name: len(factor.levels) for factor in self._grid}
        rows = TermTables(self.design, sizes, lambda p: self.model_rows(self._real(p)), self.basis)
        return GridSpace(self._sizes, rows, self._feasible, self._points, self._tied)

    def runs(self, points: Array) -> pd.DataFrame:
        """Return the real settings of the space's points."""
        return self._real(self._points[points[:, 0]] if self._listed else points)


def _tied_factors(factors: list[Factor], constraints: Sequence[Constraint]) -> Array:
    """Mark the factors that the constraints involve, by trying whether changing them matters."""
    if not constraints:
        return np.zeros(len(factors), dtype=bool)
    fine = [factor.with_levels(_FINE) for factor in factors]
    sizes = [len(factor.levels) for factor in fine]
    points = np.random.default_rng(0).integers(sizes, size=(_SAMPLE, len(sizes)))
    settings = pd.DataFrame(decode(fine, code_levels(points, sizes)))
    allowed, tied = meets(constraints, settings), []
    for factor in factors:
        changed = settings.copy()
        changed[factor.name] = settings[factor.name].array[::-1]
        tied.append((meets(constraints, changed) != allowed).any() or not allowed.any())
    return np.array(tied)


def _default_grid(formula: str, factors: list[Factor], tied: Array) -> list[Factor]:
    """Give a range two levels if the model is linear in it, three if quadratic, else many."""
    fine = [factor.with_levels(_FINE) for factor in factors]
    steps = np.linspace(-1, 1, max(len(factor.levels) for factor in fine))
    probe = Table(pd.DataFrame({factor.name: factor.decode(steps) for factor in fine}))
    Design(formula, probe)  # so that a faulty formula is explained before it is taken apart
    degrees = polynomial_degrees(formula, probe)
    wanted = [int(d) + 1 if (d := degrees.get(f.name, 1)) <= 2 else _FINE for f in factors]

    def grid(tied_levels: int) -> list[Factor]:
        numbers = np.where(tied, tied_levels, wanted).tolist()
        return [factor.with_levels(n) for factor, n in zip(factors, numbers, strict=True)]

    listable = math.prod(len(factor.levels) for factor in grid(_FINE)) <= _LISTED_IF_CONSTRAINED
    return grid(_FINE if listable else 11)


def meets(constraints: Sequence[Constraint], settings: pd.DataFrame) -> Array:
    """Tell which rows meet all the constraints."""
    allowed = np.ones(len(settings), dtype=bool)
    for constraint in constraints:
        if callable(constraint):
            answer = np.asarray(constraint(settings.copy()))
        else:
            try:
                answer = np.asarray(settings.eval(constraint, engine="python"))
            except (NameError, SyntaxError, TypeError, ValueError, NotImplementedError) as error:
                raise ValueError(
                    f"The constraint {constraint!r} cannot be evaluated: {error}. Write it as for "
                    "DataFrame.query, such as 'a + b <= 1'."
                ) from None
        if answer.dtype != bool or answer.shape != allowed.shape:
            raise ValueError(f"The constraint {constraint!r} must give True or False for each row.")
        allowed &= answer
    return allowed
