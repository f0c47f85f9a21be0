"""The results of a linear regression."""

from __future__ import annotations

from collections.abc import Hashable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from pdqc.core import plotting
from pdqc.core.description import Description
from pdqc.core.errors import DataWarning, hold_warnings, warn
from pdqc.core.least_squares import LeastSquares
from pdqc.core.table import Table
from pdqc.core.text import count, join, pvalue_phrase, quote
from pdqc.core.types import Array, Columns, Seed
from pdqc.regression import diagnostics, plots
from pdqc.regression.aliasing import Aliasing
from pdqc.regression.anova import anova_table
from pdqc.regression.fitted import FittedResults, Observations
from pdqc.regression.hypotheses import TermSum, term_sums
from pdqc.regression.means import Alternative, Contrasts, Means, Method
from pdqc.regression.sample import Sample
from pdqc.regression.terms import Terms

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_HIGH_INFLATION = 10


class RegressionResults(FittedResults):
    """The results of `Regression`.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        The coefficients and their tests; NaN for an aliased column.
    nobs, df_model, df_resid : int
        The rows used, and the degrees of freedom of the model and the residuals.
    ssr, scale, sigma : float
        The residual sum of squares, its mean square and the root of that.
    aliases : dict
        For each aliased column, the columns of which it is a combination.
    empty_cells : dict
        For each interaction that has them, the combinations of levels without rows.
    """

    def __init__(self, model: Any, sample: Sample, *, warn_aliased: bool = True) -> None:
        self._sample, design = sample, sample.design
        solution = self._solve()
        super().__init__(model, _observations(sample), design.names, solution.coef, solution)
        self._terms = Terms(design)
        self._aliasing = Aliasing(self._terms, solution)
        self.aliases, self.empty_cells = self._aliasing.aliases, self._aliasing.empty_cells
        self.df_model = solution.rank - self._has_constant
        if warn_aliased:
            self._aliasing.warn()

    @property
    def ess(self) -> float:
        """The explained sum of squares."""
        return self._total - self.ssr

    @property
    def rsquared_adj(self) -> float:
        """R-squared, adjusted for the degrees of freedom."""
        return 1 - self.scale * (self.df_model + self.df_resid) / self._total

    @property
    def press(self) -> float:
        """The sum of squared errors when each row is predicted from the others."""
        rest = diagnostics.remaining(self._influence["leverage"])
        return float(np.sum((self._errors / rest) ** 2))

    @property
    def rsquared_pred(self) -> float:
        """R-squared for predicting each row from the others."""
        return 1 - self.press / self._total

    @property
    def fvalue(self) -> float:
        """The F statistic of the whole model."""
        explained = max(self.ess, 0) / (self.df_model or np.nan)
        return explained / self.scale if self.scale else explained * np.inf

    @property
    def f_pvalue(self) -> float:
        """The p-value of `fvalue`."""
        return float(special.fdtrc(self.df_model, self.df_resid, self.fvalue))

    @property
    def vif(self) -> pd.Series:
        """How many times collinearity inflates each coefficient's variance; inf if aliased."""
        fit, first = self._solution, int("Intercept" in self._sample.design.terms)
        inflation = np.full(len(fit.kept), np.inf)
        spreads = np.sum(fit.triangle[first:] ** 2, axis=0)
        inflation[fit.kept] = spreads * np.diag(fit.cov_unscaled)[fit.kept]
        return pd.Series(inflation, index=self.params.index, name="vif").iloc[first:]

    def anova(self, type: int = 3) -> pd.DataFrame:
        """Test each term of the formula.

        Parameters
        ----------
        type : {1, 2, 3}
            Type 1 adjusts a term for the earlier ones, type 2 for those that do not contain it,
            and type 3 for all, with the cells weighted equally. None depends on the coding.

        Returns
        -------
        DataFrame
            A row for each term and for ``"Residual"``, with the columns ``df, sum_sq, mean_sq, F,
            pvalue``. A term that is wholly aliased has 0 degrees of freedom.
        """
        sums = self._term_sums(self._solution, type)
        factors = self._sample.design.factors
        sources = [(term, one.df, one.sum_sq) for term, one in sums.items() if factors[term]]
        return anova_table(sources, ("Residual", self.df_resid, self.ssr))

    def influence(self) -> pd.DataFrame:  # noqa: D102 (the inherited docstring covers it)
        distance = diagnostics.mahalanobis(self._solution, self._influence["leverage"])
        return super().influence().assign(mahalanobis=distance)

    def means(
        self, factor: Columns, *, alpha: float = 0.05, method: Method = "tukey"
    ) -> pd.DataFrame:
        """Estimate the least-squares mean of each level of a category.

        The levels of the other categories count equally, and numeric inputs are at their means.

        Parameters
        ----------
        factor : str or list of str
            A category, or several for the means of their cells: ``"a:b"`` or ``["a", "b"]``.
        alpha : float
            One minus the confidence level of each interval, and the level of the grouping.
        method : str
            The method of `compare` behind the letters.

        Returns
        -------
        DataFrame
            The columns ``estimate, se, lower, upper, letters``. Means that share no letter differ.
            A mean that an empty cell leaves unknown is NaN.
        """
        means = self._means(factor)
        table = means.table(alpha)
        with hold_warnings():  # the table has already named what cannot be estimated
            return table.assign(letters=means.letters(method, alpha))

    def compare(
        self,
        factor: Columns,
        *,
        method: Method | None = None,
        control: Hashable | None = None,
        contrasts: Contrasts | None = None,
        alpha: float = 0.05,
        alternative: Alternative = "two-sided",
        rng: Seed = None,
    ) -> pd.DataFrame:
        """Compare least-squares means, with intervals that hold for all the comparisons at once.

        Parameters
        ----------
        factor : str or list of str
            A category, or several to compare their cells.
        method : {"tukey", "dunnett", "mvt", "scheffe", "bonferroni", "sidak", "lsd"}, optional
            By default Tukey's for all pairs, Dunnett's with `control`, and the multivariate t
            with `contrasts`. "lsd" makes no allowance for the number of comparisons.
        control : hashable, optional
            Compare each other level with this one, instead of all pairs.
        contrasts : dict or DataFrame, optional
            Named sets of weights, such as ``{"new - old": {"B": 0.5, "C": 0.5, "A": -1}}``. A list
            gives a weight for every level, in the order of `means`.
        alpha : float
            The chance that any of the intervals misses.
        alternative : {"two-sided", "greater", "less"}
            The direction in which the differences are tested.
        rng : int or Generator, optional
            The seed for the multivariate t, where it is integrated by quasi-Monte Carlo.

        Returns
        -------
        DataFrame
            The columns ``estimate, se, lower, upper, pvalue``. Its ``attrs`` hold the ``method``,
            the ``critical`` multiple of the standard error and, for all pairs, the ``letters``.
        """
        return self._means(factor).compare(method, control, contrasts, alpha, alternative, rng)

    def plot_means(
        self,
        factor: Columns,
        ax: Axes | None = None,
        *,
        alpha: float = 0.05,
        method: Method = "tukey",
    ) -> Axes:
        """Draw the table of `means`, and return the Axes."""
        ax = plots.plot_intervals(ax, self.means(factor, alpha=alpha, method=method))
        title = f"Least-squares means, with {100 * (1 - alpha):g}% intervals"
        plotting.label(ax, title=title, y=self._sample.response_name)
        return ax

    def _solve(self) -> LeastSquares:
        design = self._sample.design
        return LeastSquares(design.x, design.response(), self._sample.weights)

    def _term_sums(self, fit: LeastSquares, type: int) -> dict[str, TermSum]:
        return term_sums(self._sample.design, fit, type)

    def _means(self, factor: Columns) -> Means:
        return Means(self._terms, self._solution, self.scale, self._inference, factor)

    @property
    def _has_constant(self) -> bool:
        return "Intercept" in self._sample.design.terms or self._solution.has_constant

    @cached_property
    def _fitted(self) -> Array:
        return self._sample.design.x @ self._solution.coef

    @property
    def _total(self) -> float:
        fit = self._solution
        return fit.centered_tss if self._has_constant else fit.uncentered_tss

    def _evaluate(self, table: Table | None) -> tuple[Array, Array]:
        design = self._sample.design
        if table is None:
            return self._fitted, design.x
        rows = design.transform(table)
        return predict_estimable(self._solution, rows, self._solution.coef, table.index), rows

    def _estimator(self) -> str:
        name = self._sample.weights_name
        return "least squares" if name is None else f"least squares, weighted by {quote(name)}"

    def _facts(self) -> dict[str, Any]:
        about = "" if self._has_constant else " about zero"
        shares = {f"R-squared{about}": self.rsquared, "Adjusted R-squared": self.rsquared_adj}
        return {"Estimator": self._estimator()} | self._fit_facts() | shares

    def _describe(self) -> Description:
        anova = self.anova()
        tables = {
            "Coefficients, with 95% intervals": self._coefficient_table(),
            "Analysis of variance (type 3)": anova,
            **self._further_tables(),
        }
        title = f"Regression: {self._sample.design.formula}"
        return Description(title, self._facts(), tables, self._conclusion(anova), self._notes())

    def _conclusion(self, anova: pd.DataFrame) -> str:
        name = self._sample.response_name
        if not self.df_model:
            return f"The model has no terms that could explain the variation in {name}."
        share = f"The model explains {format_share(self.rsquared)} of the variation in {name}"
        if not self.ssr:
            return f"{share}."
        return f"{share} ({pvalue_phrase(self.f_pvalue)}). {significant_terms(anova['pvalue'])}"

    def _notes(self) -> list[str]:
        of_design = [*self._collinearity_notes(), *self._origin_notes()]
        return [*self._aliasing.notes(), *self._residual_notes(), *of_design]

    def _serial_remedy(self) -> str:
        return (
            "If the rows are in time order, pass order=(1, 0, 0) or process= for generalised least "
            "squares; if they are sorted by an input, the model's form is wrong."
        )

    def _origin_notes(self) -> list[str]:
        """Type 3 tests a term where the numbers that it interacts with are zero."""
        design, terms = self._sample.design, self._terms
        inner = {frozenset(factors): term for term, factors in design.factors.items() if factors}
        for term, factors in design.factors.items():
            for factor in sorted(terms.covariates[term] - design.levels.keys()):
                lower = inner.get(frozenset(factors) - {factor})
                if lower is None:
                    continue
                values = design.factor_values(factor)
                if values.min() > 0 or values.max() < 0:
                    return [
                        f"Because of {term}, the test of {lower} applies where {factor} is 0, "
                        f"outside the data. Write center({factor}), or use anova(type=2)."
                    ]
        return []

    def _collinearity_notes(self) -> list[str]:
        design, inflation = self._sample.design, self.vif
        if "Intercept" not in design.terms:
            return []
        numeric = [
            name
            for term, span in design.terms.items()
            if self._terms.covariates[term]
            for name in design.names[span]
        ]
        high = [name for name in numeric if _HIGH_INFLATION < inflation[name] < np.inf]
        if not high:
            return []
        return [
            f"Collinearity inflates the variance of {join(high)} up to "
            f"{inflation[high].max():,.0f} times. Centre the inputs of powers and products with "
            "center(), or see .qc.best_subsets() and .qc.ridge()."
        ]


def predict_estimable(fit: LeastSquares, rows: Array, coef: Array, labels: pd.Index) -> Array:
    """Return ``rows @ coef``, with NaN and a warning where aliasing leaves it unknown."""
    predicted = rows @ coef
    unknown = ~fit.estimable(rows) & ~np.isnan(predicted)
    if unknown.any():
        warn(
            f"{count(int(unknown.sum()), 'row')} cannot be predicted, first "
            f"{quote(labels[unknown.argmax()])}: the data have no such combination of inputs, and "
            "the model's aliased terms leave it unknown.",
            DataWarning,
        )
    return np.where(unknown, np.nan, predicted)


def format_share(share: float) -> str:
    """Format a fraction as a percentage, without rounding it up to the whole."""
    return "over 99.9%" if 0.9995 <= share < 1 else f"{share:.1%}"


def significant_terms(pvalues: pd.Series) -> str:
    """Say which terms are significant."""
    found = pvalues.index[pvalues <= 0.05]
    if not len(found):
        return "No term is significant at the 5% level."
    return f"At the 5% level, {join(found, 8)} {'is' if len(found) == 1 else 'are'} significant."


def _observations(sample: Sample) -> Observations:
    design = sample.design
    return Observations(
        formula=design.formula,
        response_name=sample.response_name,
        y=design.response(),
        inputs=design.variables,
        labels=sample.labels,
        positions=design.rows,
        weights=sample.weights,
        weights_name=sample.weights_name,
        omitted=sample.omitted,
    )
