"""The runs of a planned experiment, and the term that is to be tested."""

from __future__ import annotations

import itertools
import math
from string import ascii_uppercase
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from pdqc.core.errors import DataError
from pdqc.core.formula import Design
from pdqc.core.options import check_integer
from pdqc.core.table import Table
from pdqc.core.text import join, quote
from pdqc.core.types import Array
from pdqc.multivariate import check_series, hypothesis_matrices, named_series, natural_series
from pdqc.regression import Terms

#: The most cells of a crossed design that is simulated.
MAX_CELLS = 1_024
#: The most entries of the model matrix of all the runs: 160 MB.
MAX_ENTRIES = 20_000_000


def read_levels(levels: Any) -> dict[str, int]:
    """Return the number of levels of the factors A, B, ..., Z, AA, AB and so on."""
    counts = list(levels) if pd.api.types.is_list_like(levels) else [levels]
    if not counts:
        raise ValueError("levels needs at least one factor, such as levels=(2, 3).")
    names = (
        "".join(letters)
        for length in itertools.count(1)
        for letters in itertools.product(ascii_uppercase, repeat=length)
    )
    return {next(names): check_integer("Each of levels", number, minimum=2) for number in counts}


def term_factors(term: Any) -> list[str]:
    """Return the factors that a term such as "A:B" multiplies."""
    if not isinstance(term, str):
        raise ValueError(f"term must be text such as 'A' or 'A:B', not {term!r}.")
    return [factor.strip().strip("`") for factor in term.split(":")]


def read_layout(levels: Any, design: Any, formula: Any, term: Any, series: Any) -> Layout:
    """Check the options that describe the runs."""
    if (levels is None) == (design is None):
        raise ValueError("Give either levels, such as (2, 3), or a run sheet as design.")
    if levels is not None:
        counts = read_levels(levels)
        if (cells := math.prod(counts.values())) > MAX_CELLS:
            raise ValueError(f"levels gives {cells:,} cells, but the limit is {MAX_CELLS:,}.")
        combinations = itertools.product(*(range(1, number + 1) for number in counts.values()))
        design = pd.DataFrame(combinations, columns=list(counts))
        # Unless told otherwise the cells are separate series, whatever terms the formula has.
        series = list(counts) if series is None else series
        formula = formula or " * ".join(counts)
    elif formula is None:
        raise ValueError("A run sheet needs the formula of its analysis, such as 'a * b'.")
    if not isinstance(formula, str):
        raise ValueError(f"formula must be text such as 'a * b', not {formula!r}.")
    return Layout(Table(design, "raise"), formula.rpartition("~")[2].strip(), term, series)


class Layout:
    """A run sheet, of which each row is run n times in succession, and one term of its model.

    Attributes
    ----------
    x : ndarray
        The sheet's model matrix, of full rank.
    hypothesis : ndarray
        L in the term's type 3 hypothesis ``L @ B = 0``.
    levels : Index
        The term's levels, or its combinations of levels.
    coefficients : ndarray
        The B, model columns by levels, that adds 1 to the runs at each level.
    space : ndarray
        An orthonormal basis of the effects that belong to the term and to none below it.
    series : ndarray
        The series of each row.
    """

    def __init__(self, sheet: Table, formula: str, term: str | None, series: Any) -> None:
        design = Design(formula, sheet, coding="sum", categorical=True)
        terms = Terms(design)
        self.formula, self.term = formula, _find_term(design, term)
        hypotheses, kept = hypothesis_matrices(design)
        self.x, self.hypothesis = design.x[:, kept], hypotheses[self.term]
        if not len(self.hypothesis):
            raise DataError(
                f"{quote(self.term)} is aliased with earlier terms in this design, so it cannot be "
                "tested. Add runs, or leave those terms out."
            )
        factors = terms.categories[self.term]
        if terms.covariates[self.term]:
            raise ValueError(f"term must be made of categories, and {self.term!r} is not.")
        level, occupied = terms.cells(factors)
        labels = [
            [design.levels[f][code] for f, code in zip(factors, row, strict=True)]
            for row in occupied
        ]
        self.levels = pd.MultiIndex.from_tuples(list(map(tuple, labels)), names=factors)
        self.coefficients = np.linalg.lstsq(self.x, terms.indicators(self.term), rcond=None)[0]
        first = np.unique(level, return_index=True)[1]
        below = [terms.indicators(t)[first] for t in design.terms if terms.contains(self.term, t)]
        self.space = linalg.null_space(np.hstack([np.ones((len(first), 1)), *below]).T)
        columns = check_series(sheet, series)
        cells = terms.cells(list(design.levels))[0]
        self.series = natural_series(cells) if columns is None else named_series(sheet, columns)

    def df_resid(self, n: int) -> int:
        """Return the residual degrees of freedom."""
        return n * len(self.x) - self.x.shape[1]

    def fewest(self, responses: int) -> int:
        """Return the least n that leaves as many residual degrees of freedom as responses."""
        return math.ceil((self.x.shape[1] + responses) / len(self.x))

    def most(self, longest: float) -> int:
        """Return the greatest n within the limits, if a series may have `longest` runs."""
        return int(min(MAX_ENTRIES / self.x.size, longest / np.bincount(self.series).max()))

    def runs(self, n: int) -> tuple[Array, dict[int, int]]:
        """Return the model matrix by series, shortest first, and how many have each length."""
        sizes = np.bincount(self.series)
        order = np.lexsort((self.series, sizes[self.series]))
        lengths, counts = np.unique(n * sizes[sizes > 0], return_counts=True)
        return self.x[order].repeat(n, axis=0), dict(
            zip(lengths.tolist(), counts.tolist(), strict=True)
        )


def _find_term(design: Design, term: str | None) -> str:
    known = [name for name in design.terms if name != "Intercept"]
    if not known:
        raise ValueError("The formula has no term to test. Name the factors, as in 'a * b'.")
    for name in known:
        if term is None or sorted(term_factors(term)) == sorted(term_factors(name)):
            return name
    raise ValueError(
        f"There is no term {term!r}. The terms are {join(list(map(quote, known)), 12)}."
    )
