"""The sequential analysis of variance of random factors, with its expected mean squares.

No model matrix is formed, so time and memory grow with the rows. A term is an array of each row's
level, numbered from 0 without holes.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, special

from pdqc.core.errors import DataError
from pdqc.core.text import quote
from pdqc.core.types import Array
from pdqc.variance.intervals import MeanSquares

#: The most levels that may be crossed with a larger term; they take a dense eigendecomposition.
MOST_CROSSED = 2_000
_ROUNDING = 1e-9


def cell_codes(*factors: Array) -> Array:
    """Return the term whose levels are the combinations of these factors' levels that occur."""
    cells = np.zeros(len(factors[0]), dtype=np.int64)
    for codes in factors:
        cells = pd.factorize(cells * (int(codes.max(initial=0)) + 1) + codes)[0]
    return cells


def cross_counts(first: Array, second: Array) -> Any:
    """Return the sparse table of how many rows have each pair of levels."""
    from scipy.sparse import csr_array

    return csr_array((np.ones(len(first)), (first, second)))


def _refines(fine: Array, coarse: Array) -> bool:
    parent = np.empty(fine.max() + 1, dtype=coarse.dtype)
    parent[fine] = coarse
    return bool((parent[fine] == coarse).all())


class _Projection:
    """The projection on some terms' indicators: averages over the largest, then the rest."""

    def __init__(self, terms: Sequence[Array]) -> None:
        self._rest: list[Array] = []
        self._main, *others = sorted(terms, key=np.max, reverse=True)
        for term in others:
            if not any(_refines(kept, term) for kept in (self._main, *self._rest)):
                self._rest.append(term)
        self._sizes = np.bincount(self._main)
        self.rank = len(self._sizes)
        levels = sum(int(term.max()) + 1 for term in self._rest)
        if levels > MOST_CROSSED:
            raise DataError(
                f"{levels:,} levels are crossed with a larger factor, but the limit is "
                f"{MOST_CROSSED:,}. If the factors are nested, write a / b."
            )
        if self._rest:
            gram = np.hstack([self._adjusted(term).toarray() for term in self._rest])
            values, vectors = np.linalg.eigh(gram)
            kept = values > _ROUNDING * max(values[-1], 1)
            self._inverse = (vectors[:, kept] / values[kept]) @ vectors[:, kept].T
            self.rank += int(kept.sum())

    def _adjusted(self, term: Array) -> Any:
        """Return the products of the rest's indicators with a term's, less the main averages."""
        from scipy.sparse import vstack

        averages = cross_counts(self._main, term).multiply(1 / self._sizes[:, None])
        return vstack(
            [cross_counts(z, term) - cross_counts(z, self._main) @ averages for z in self._rest]
        )

    def _averaged(self, y: Array) -> Array:
        return (np.bincount(self._main, y) / self._sizes)[self._main]

    def fitted(self, y: Array) -> Array:
        """Return the projection of `y`."""
        fitted = self._averaged(y)
        fitted += self._averaged(y - fitted)
        if not self._rest:
            return fitted
        sums = [np.bincount(term, y - fitted) for term in self._rest]
        effects = np.split(self._inverse @ np.concatenate(sums), np.cumsum([len(s) for s in sums]))
        extra = np.sum([effect[term] for effect, term in zip(effects, self._rest, strict=False)], 0)
        return fitted + extra - self._averaged(extra)

    def trace(self, term: Array) -> float:
        """Return the expected squared length of the projection of a term's unit effects."""
        trace = (cross_counts(self._main, term).power(2).sum(axis=1) / self._sizes).sum()
        if self._rest:
            products = self._adjusted(term)
            trace += (products @ products.T).multiply(self._inverse).sum()
        return float(trace)


class RandomAnova:
    """Sequential (type I) mean squares, equated to their expectations.

    Parameters
    ----------
    y : ndarray
        The response, without NaN.
    terms : dict of str to ndarray
        The random terms in order, by name.
    residual : str
        The name of the residual.

    Attributes
    ----------
    names : list of str
        The terms and then the residual, which is the order of every array here.
    squares : MeanSquares
        The mean squares and their degrees of freedom.
    expectations : ndarray
        Mean squares by components: the coefficient of each variance in each expectation.
    weights : ndarray
        Its inverse: the weight of each mean square in each estimate.
    estimates : ndarray
        The unbiased estimates of the variances, which may be negative.
    """

    def __init__(self, y: Array, terms: dict[str, Array], residual: str = "Residual") -> None:
        self.y, self.terms, self.names = y, list(terms.values()), [*terms, residual]
        constant, centred = np.zeros(len(y), dtype=np.int64), y - y[0]
        spans = [_Projection([constant, *self.terms[:end]]) for end in range(len(terms) + 1)]
        df = np.diff([*(span.rank for span in spans), len(y)])
        self._require_freedom(df)
        fits = [*(span.fitted(centred) for span in spans), centred]
        sums = (np.diff(fits, axis=0) ** 2).sum(axis=1)
        # What is left of an exact fit is rounding error, and must not be tested against.
        sums[sums <= len(y) * (2 * np.spacing(np.abs(y).max())) ** 2 / 12] = 0
        sums[sums <= 1e-26 * sums.sum()] = 0
        self.squares = MeanSquares(sums / df, df)
        self.expectations = np.zeros((len(df), len(df)))
        self.expectations[:, -1] = 1
        for place, term in enumerate(self.terms):
            traces = [*(span.trace(term) for span in spans[: place + 1]), len(y)]
            self.expectations[: place + 1, place] = np.diff(traces) / df[: place + 1]
        self.expectations[self.expectations < _ROUNDING] = 0
        self.weights = linalg.solve_triangular(self.expectations, np.eye(len(df)))
        self.weights[np.abs(self.weights) < _ROUNDING * self.weights.diagonal()[:, None]] = 0
        self.estimates = self.weights @ self.squares.values

    def _require_freedom(self, df: Array) -> None:
        if not df[:-1].all():
            raise DataError(
                f"{quote(self.names[df[:-1].argmin()])} has no degrees of freedom: it needs "
                "at least 2 levels within some level of the terms before it. Leave it out, or "
                "supply more data."
            )
        if not df[-1]:
            raise DataError(
                f"The terms fit all {len(self.y):,} values exactly, so at least "
                f"{len(self.y) + 1:,} are needed. Replicate some of the measurements."
            )

    @property
    def balanced(self) -> bool:
        """Whether every pair of terms has equal counts, in all the cells that could occur."""
        return all(
            np.ptp(cross_counts(first, second).data) == 0
            and (_refines(second, first) or not self.expectations[row, column])
            for column, second in enumerate(self.terms)
            for row, first in enumerate(self.terms[: column + 1])
        )

    def table(self) -> pd.DataFrame:
        """Return the table, in which each F has the denominator that isolates its variance."""
        values, df = self.squares.values, self.squares.df
        rows = []
        for place in range(len(self.terms)):
            weights = -self.weights[place] / self.weights[place, place]
            weights[place] = 0
            denominator, freedom = weights @ values, self.squares.satterthwaite(weights)
            with np.errstate(divide="ignore", invalid="ignore"):
                f = values[place] / denominator if denominator >= 0 else np.nan
            pvalue = special.fdtrc(df[place], freedom, f)
            rows.append([f, pvalue, self._written(weights), freedom])
        tests = pd.DataFrame(rows, self.names[:-1], ["F", "pvalue", "denominator", "df_den"])
        frame = pd.DataFrame({"df": df, "sum_sq": values * df, "mean_sq": values}, self.names)
        return frame.join(tests).fillna({"denominator": ""})

    def _written(self, weights: Array) -> str:
        parts = [
            f"{'+' if weight > 0 else '-'} {f'{abs(weight):.3g} '.removeprefix('1 ')}{name}"
            for weight, name in zip(weights, self.names, strict=True)
            if weight
        ]
        return " ".join(parts).removeprefix("+ ")
