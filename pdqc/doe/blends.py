"""The analysis of a mixture experiment."""

from __future__ import annotations

import itertools
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from pdqc.core.errors import ColumnError
from pdqc.core.formula import Design
from pdqc.core.model import FormulaModel
from pdqc.core.options import check_choice
from pdqc.core.table import Table
from pdqc.core.text import format_number, join, quote
from pdqc.core.types import Array, Columns, Data, Missing
from pdqc.doe import coding
from pdqc.doe.blends_results import MixtureResults
from pdqc.doe.experiment import (
    coded_sample,
    product,
    require_estimable,
    term_columns,
)

Degree = Literal["linear", "quadratic", "special_cubic", "cubic"]
_DEGREES = ("linear", "quadratic", "special_cubic", "cubic")
#: How far a blend may miss the total, as a share of it: enough for thirds written as 0.333.
_ROUNDING = 0.0025


class Mixture(FormulaModel):
    """Scheffe's (1958) polynomial for blends whose components sum to a constant.

    The linear model is ``sum(b[i] x[i])`` in the proportions, without an intercept. The quadratic
    adds each ``x[i] x[j]``, the special cubic each ``x[i] x[j] x[k]``, and the cubic each
    ``x[i] x[j] (x[i] - x[j])``. R-squared and the F test are about the mean.

    Parameters
    ----------
    data : DataFrame
        The blends, as proportions, percentages or amounts with one total, and the response.
    formula : str
        The response and all the components, as in ``"y ~ x1 + x2 + x3"``.
    degree : {"quadratic", "linear", "special_cubic", "cubic"}
        The polynomial.
    block : hashable, optional
        The column of blocks. Predictions without it average the blocks.
    time : hashable, optional
        The column that gives the run order, for the checks of the residuals.
    by : hashable or list, optional
        Analyse each group separately.
    missing : {"drop", "raise"}
        What to do with incomplete rows.

    Examples
    --------
    >>> blends = pdqc.doe.mixture(["a", "b", "c"], axial=True)
    >>> blends["y"] = blends.eval("3 * a + 5 * b + 4 * c + 8 * a * b")
    >>> blends.qc.mixture("y ~ a + b + c").optimum().round(3).tolist()[:4]
    [0.375, 0.625, 0.0, 6.125]
    """

    def __init__(
        self,
        data: Data,
        formula: str,
        *,
        degree: Degree = "quadratic",
        block: Hashable | None = None,
        time: Hashable | None = None,
        by: Columns = None,
        missing: Missing = "drop",
    ) -> None:
        super().__init__(data, by=by, missing=missing)
        self.formula, self.block, self.time = formula, block, time
        self.degree = check_choice("degree", degree, _DEGREES)

    def fit(self) -> MixtureResults:
        """Fit the polynomial and return the results."""
        return self._fit_each(self._fit)

    def _fit(self, table: Table) -> MixtureResults:
        runs = coding.read_runs(self.formula, table, self.block)
        remedy = "List the components, as in 'y ~ a + b + c', and choose the terms with degree=."
        names = list(runs.variables)
        if len(names) < 2 or any(len(term) > 1 for term in term_columns(runs, remedy)):
            raise ValueError(f"The formula {self.formula!r} is not a list of components. {remedy}")
        units = Proportions(components=names, total=_total(table.matrix(names)[runs.rows]))
        units.add_blocks(table, runs, self.block)
        orders = _scheffe_terms(len(names), self.degree)
        terms = [
            _term_text([names[j] for j in term], order == "Cubic")
            for order, group in orders.items()
            for term in group
        ]
        blocks = map(coding.in_formula, units.contrasts)
        sample = coded_sample(runs, table, units, ["0", *terms, *blocks], self.time)
        model = f"the {self.degree.replace('_', ' ')} model"
        require_estimable(sample, model, "Lower degree=, or add blends with pdqc.doe.mixture.")
        return MixtureResults(self, sample, units, orders)


def _total(amounts: Array) -> float:
    """Return what most blends sum to, as a round number if that fits them."""
    usual = float(np.median(amounts.sum(axis=1)))
    rounded = float(f"{usual:.1g}")
    return rounded if abs(rounded - usual) <= _ROUNDING * usual / 2 else usual


def _scheffe_terms(size: int, degree: Degree) -> dict[str, list[tuple[int, ...]]]:
    orders = {"Linear": 1, "Quadratic": 2, "Special cubic": 3, "Cubic": 2}
    wanted = list(orders)[: _DEGREES.index(degree) + 1]
    return {name: list(itertools.combinations(range(size), orders[name])) for name in wanted}


def _term_text(names: list[Hashable], difference: bool) -> str:
    suffix = f":I({' - '.join(map(coding.in_formula, names))})" if difference else ""
    return product(tuple(names)) + suffix


@dataclass
class Proportions(coding.Coding):
    """Components as shares of their total, and blocks as contrasts that sum to zero."""

    components: list[Hashable] = field(default_factory=list)
    total: float = 1.0
    block: Hashable | None = None
    blocks: list[Any] = field(default_factory=list)

    def add_blocks(self, table: Table, runs: Design, block: Hashable | None) -> None:
        """Code the blocks here, since without an intercept patsy would give each its own mean."""
        if block is not None:
            used = coding.as_categories(table, block)[runs.rows].remove_unused_categories()
            self.block, self.blocks = block, list(used.categories)

    @property
    def contrasts(self) -> list[str]:
        """The names of the blocks' columns."""
        return [f"{self.block}[S.{level}]" for level in self.blocks[:-1]]

    def encode(self, table: Table) -> Table:
        """Return a copy of the table in proportions, refusing rows that are not blends."""
        coded, amounts = super().encode(table), table.matrix(self.components)
        for name, values in zip(self.components, amounts.T, strict=True):
            negative = values < -1e-9 * abs(self.total)
            table.refuse(name, negative, "a negative amount", "Give amounts of zero or more.")
            coded.frame[name] = values / (self.total or 1)
        sums = amounts.sum(axis=1)
        if (wrong := np.abs(sums - self.total) > _ROUNDING * self.total).any():
            row = int(wrong.argmax())
            raise ColumnError(
                f"Columns {join([quote(name) for name in self.components])} sum to "
                f"{format_number(sums[row])} at row {quote(table.index[row])}, but a mixture's "
                f"components must sum to a constant, here {format_number(self.total)}. Correct the "
                "row, name every component, or divide each row by its sum."
            )
        for name, column in zip(self.contrasts, self._block_columns(table).T, strict=True):
            coded.frame[name] = column
        return coded

    def unseen_blocks(self, table: Table) -> Array:
        """Mark the rows whose block had no runs."""
        blocks = coding.as_categories(table, self.block)
        return ~blocks.isin(self.blocks) & ~blocks.isna()

    def _block_columns(self, table: Table) -> Array:
        size = len(self.contrasts)
        if self.block not in table:
            return np.zeros((len(table), size))
        codes = coding.as_categories(table, self.block).set_categories(self.blocks).codes
        return np.vstack([np.eye(size), -np.ones(size), np.full(size, np.nan)])[codes]
