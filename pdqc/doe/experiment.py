"""What the analyses of experiments share: a regression in coded units that speaks real ones."""

from __future__ import annotations

import copy
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from pdqc.core.errors import DataError
from pdqc.core.formula import Design
from pdqc.core.least_squares import LeastSquares
from pdqc.core.table import Table, require_rows, require_variation
from pdqc.core.text import count, join
from pdqc.core.types import Array
from pdqc.doe.aliasing import is_plain
from pdqc.doe.coding import Coding, in_formula
from pdqc.regression import RegressionResults, Sample, anova_table, predict_estimable


def coded_sample(
    runs: Design, table: Table, units: Coding, terms: list[str], time: Hashable | None
) -> Sample:
    """Return the sample for these terms in coded units, with the response of `runs`."""
    y, name = runs.response(), runs.response_names[0]
    require_variation(y, name, "the analysis of an experiment")
    if name in runs.variables:
        raise ValueError(f"{name!r} is on both sides of the formula {runs.formula!r}.")
    coded = units.encode(table)
    # The response is worked out before the coding, in case it is a function of a factor.
    response = np.full(len(table), np.nan)
    response[runs.rows] = y
    coded.frame[name] = response
    return Sample(f"{in_formula(name)} ~ {' + '.join(terms)}", coded, time=time)


def term_columns(runs: Design, remedy: str) -> list[tuple[Hashable, ...]]:
    """Return the columns that each term multiplies, refusing functions of them."""
    for factor in runs.columns_of:
        if not is_plain(runs, factor):
            raise ValueError(f"The formula has {factor}, which is not a plain column. {remedy}")
    terms = [tuple(runs.columns_of[f][0] for f in factors) for factors in runs.factors.values()]
    return [term for term in terms if term]


def product(names: tuple[Hashable, ...]) -> str:
    """Return the interaction of these columns, as a formula's term."""
    return ":".join(map(in_formula, names))


def require_estimable(sample: Sample, model: str, remedy: str) -> None:
    """Refuse a model that has more coefficients than the runs can tell apart."""
    design = sample.design
    purpose = f"{model} with {count(len(design.names), 'coefficient')}"
    require_rows(len(design.x), len(design.names), sample.response_name, purpose, "run")
    kept = LeastSquares(design.x, design.response()).kept
    if not kept.all():
        lost = [term for term, span in design.terms.items() if not kept[span].all()]
        raise DataError(f"These runs cannot tell {join(lost)} from the other terms. {remedy}")


class ExperimentResults(RegressionResults):
    """A regression on coded factors, which predicts from real settings."""

    def __init__(self, model: Any, sample: Sample, units: Coding) -> None:
        super().__init__(model, sample, warn_aliased=False)
        self._units, self._design = units, sample.design

    def _evaluate(self, table: Table | None) -> tuple[Array, Array]:
        if table is None:
            return super()._evaluate(None)
        block, units = self.model.block, self._units
        if block is not None and block not in table:
            units = copy.copy(units)
            units.categories = [name for name in units.categories if name != block]
        rows = self._coded_rows(units.encode(table))
        return predict_estimable(self._solution, rows, self._solution.coef, table.index), rows

    def _coded_rows(self, coded: Table) -> Array:
        """Return the model rows of coded settings; without a block, for the mean of the blocks."""
        block = self.model.block
        if block in coded or block not in self._design.variables:
            return self._design.transform(coded)
        coded.frame[block] = self._design.variables[block].iloc[0]
        rows = self._design.transform(coded)
        rows[:, self._design.terms[str(block)]] *= 0
        return rows

    def _sequential_anova(self, groups: dict[str, list[int]]) -> pd.DataFrame:
        """Test groups of columns in turn, each after the mean and the groups before it."""
        x = self._design.x
        columns = [column for group in groups.values() for column in group]
        fit = LeastSquares(
            np.column_stack([np.ones(len(x)), x[:, columns]]), self._design.response()
        )
        ends = np.cumsum([1, *map(len, groups.values())])
        sources = [
            (name, len(effects), float(effects @ effects))
            for name, effects in zip(groups, np.split(fit.effects, ends)[1:], strict=False)
            if len(effects)
        ]
        return self._with_lack_of_fit(anova_table(sources, ("Residual", self.df_resid, self.ssr)))

    def _with_lack_of_fit(self, anova: pd.DataFrame) -> pd.DataFrame:
        testable = self._lack_of_fit["F"].notna().any()
        return pd.concat([anova, self._lack_of_fit]) if testable else anova

    def _facts(self) -> dict[str, Any]:
        facts = {
            "Runs used": self.nobs,
            "Rows left out": self._sample.omitted,
            "Residual df": self.df_resid,
        }
        if self.df_resid:
            facts |= {"Residual sigma": self.sigma, "R-squared": self.rsquared}
            facts["Adjusted R-squared"] = self.rsquared_adj
        return facts | {"Estimator": self._estimator()}

    def _estimator(self) -> str:
        return "least squares on coded factors"

    def _serial_remedy(self) -> str:
        return (
            "If the rows are in run order, use .qc.regression(..., order=(1, 0, 0)); if they are "
            "sorted, give the run order as time=."
        )

    def _spread_note(self) -> str | None:
        note = super()._spread_note()
        return note and f"{note.partition('). ')[0]}). Transform the response, as in 'np.log(y) ~'."
