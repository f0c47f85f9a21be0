"""The results of a multivariate analysis of variance."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from pdqc.core import plotting
from pdqc.core.description import Description
from pdqc.core.errors import DataError, DataWarning, warn
from pdqc.core.formula import Design
from pdqc.core.least_squares import LeastSquares
from pdqc.core.options import check_choice
from pdqc.core.results import Results
from pdqc.core.table import Table
from pdqc.core.text import count, format_label, format_pvalue, join, pvalue_phrase, quote
from pdqc.multivariate.correlations import lag_one_correlations, proportional_covariance
from pdqc.multivariate.criteria import CRITERIA, approximate, relative_roots
from pdqc.multivariate.partition import Partition
from pdqc.multivariate.series import Schedule
from pdqc.regression import Terms

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from pdqc.multivariate.manova import Manova

_RESPONSES_SHOWN = 6
_SMALLEST_DRAWN = 1e-8
# The level of the checks of assumptions, and the least serial correlation worth a note.
_CHECK_LEVEL, _SLIGHT = 0.01, 0.05


class ManovaResults(Results):
    """A multivariate analysis of variance.

    Attributes
    ----------
    pvalues : Series
        Each term's p-value by the model's `test`.
    params : DataFrame
        The coefficients of each response, with categories in sum-to-zero coding; NaN if aliased.
    nobs, df_resid : int
        The rows used, and the residual degrees of freedom.
    """

    def __init__(
        self,
        model: Manova,
        table: Table,
        design: Design,
        fit: LeastSquares,
        parts: Partition,
        schedule: Schedule | None,
        mixed: bool,
    ) -> None:
        self.model, self._design, self._parts = model, design, parts
        self._schedule, self._mixed = schedule, mixed
        self.nobs, self.df_resid = fit.nobs, fit.df_resid
        self._labels, self._left_out = table.index[design.rows], len(table) - fit.nobs
        self._responses = pd.Index(design.response_names, name="response")
        coef = np.where(fit.kept[:, None], parts.coef, np.nan)
        self.params = pd.DataFrame(coef, design.names, self._responses)
        terms = [term for term in design.terms if term != "Intercept"] or ["Intercept"]
        self._df = {term: len(parts.effects[term]) for term in terms}
        if not any(self._df.values()):
            raise DataError(
                f"{quote(terms[0])} does not vary, so there is nothing to test. A category needs "
                "at least 2 levels."
            )
        error_root = np.linalg.cholesky(parts.sscp)
        self._roots = {
            term: relative_roots(parts.effects[term], error_root) if df else np.empty(0)
            for term, df in self._df.items()
        }
        self.pvalues = self.to_frame()["pvalue"].xs(model.test, level="test")
        self._aliasing = self._explain_aliasing(fit)
        if self._aliasing:
            warn(" ".join(self._aliasing), DataWarning)

    def to_frame(self) -> pd.DataFrame:
        """Return `statistic`, `F`, `df_num`, `df_den` and `pvalue`, indexed by term and test."""
        rows = np.full((len(self._df), len(CRITERIA), 5), np.nan)
        for row, (term, df) in zip(rows, self._df.items(), strict=True):
            for place, test in enumerate(CRITERIA if df else ()):
                found = approximate(
                    test, self._roots[term], len(self._responses), df, self.df_resid
                )
                row[place] = *found, found.pvalue()
        index = pd.MultiIndex.from_product([list(self._df), list(CRITERIA)], names=["term", "test"])
        columns = ["statistic", "F", "df_num", "df_den", "pvalue"]
        return pd.DataFrame(rows.reshape(-1, 5), _in_given_order(index), columns)

    def sscp(self, term: str = "Residual") -> pd.DataFrame:
        """Return the sums of squares and cross-products of a term (H) or of the residuals (E).

        Parameters
        ----------
        term : str
            A term as written in the formula, or "Residual".
        """
        if check_choice("term", term, [*self._df, "Residual"]) in self._df:
            products = self._parts.effects[term].T @ self._parts.effects[term]
        else:
            products = self._parts.sscp.copy()
        return pd.DataFrame(products, self._responses, self._responses)

    @property
    def eigenvalues(self) -> pd.DataFrame:
        """The non-zero eigenvalues of ``inv(E) H``, largest first, in a row for each term."""
        rows = [pd.Series(roots, range(1, len(roots) + 1)) for roots in self._roots.values()]
        return pd.DataFrame(rows, self.pvalues.index)

    @property
    def fittedvalues(self) -> pd.DataFrame:
        """The fitted value of each response."""
        return pd.DataFrame(self._design.x @ self._parts.coef, self._labels, self._responses)

    @property
    def resid(self) -> pd.DataFrame:
        """The responses less their fitted values."""
        return self._design.y - self.fittedvalues

    def anova(self) -> pd.DataFrame:
        """Return each response's own F test of each term, not adjusted for their number."""
        if self._mixed:
            raise ValueError(
                "This VARMA ties the responses together, so they have no separate tests. Use "
                "qc.regression(..., process=) with each response's own process."
            )
        mean_squares = np.diag(self._parts.sscp) / self.df_resid
        tables = {}
        for term, df in self._df.items():
            f = np.sum(self._parts.effects[term] ** 2, axis=0) / (df or np.nan) / mean_squares
            pvalues = special.fdtrc(df or np.nan, self.df_resid, f)
            columns = {"F": f, "df_num": df, "df_den": self.df_resid, "pvalue": pvalues}
            tables[term] = pd.DataFrame(columns, self._responses)
        return pd.concat(tables, names=["term"])

    def _separate_pvalues(self) -> pd.DataFrame:
        """Return terms by responses; no columns if they are too many, or have no tests."""
        if self._mixed or not 1 < len(self._responses) <= _RESPONSES_SHOWN:
            return pd.DataFrame(index=self.pvalues.index)
        values = self.anova()["pvalue"].to_numpy().reshape(len(self._df), -1)
        return pd.DataFrame(values, self.pvalues.index, self._responses)

    def plot(self, ax: Axes | None = None) -> Any:
        """Draw each term's joint p-value beside those of the responses, and return the Axes."""
        alpha, places = self.model.alpha, np.arange(len(self._df))
        ax = plotting.axes(ax, height=min(2.2 + 0.45 * len(places), 14))
        joint = self.pvalues.to_numpy().clip(_SMALLEST_DRAWN)
        found = joint <= alpha
        for chosen, style, name in (
            (found, plotting.SIGNAL, "joint, significant"),
            (~found, plotting.POINTS | {"color": "black"}, "joint, not significant"),
        ):
            if chosen.any():
                ax.plot(joint[chosen], places[chosen], label=name, **style | {"markersize": 8})
        separate = self._separate_pvalues().clip(lower=_SMALLEST_DRAWN)
        for (name, column), color, marker in zip(
            separate.items(), plotting.PALETTE, "s^vP<>", strict=False
        ):
            style = plotting.POINTS | {"color": color, "marker": marker, "markerfacecolor": "none"}
            ax.plot(column.to_numpy(), places + 0.25, label=plotting.plain(name), **style)
        ax.axvline(alpha, label=f"alpha = {alpha:g}", **plotting.LIMIT)
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter("")
        ax.set_yticks(places, [plotting.plain(term) for term in self._df])
        ax.set(ylim=(len(places) - 0.4, -0.5), xlim=(min(ax.get_xlim()[0], alpha / 10), 1.3))
        floored = (np.append(joint, separate.to_numpy()) <= _SMALLEST_DRAWN).any()
        floor = f" (drawn no lower than {_SMALLEST_DRAWN:g})" if floored else ""
        plotting.label(ax, title=f"MANOVA by {CRITERIA[self.model.test]}", x=f"p-value{floor}")
        plotting.legend(ax, loc="center left", bbox_to_anchor=(1, 0.5))
        return ax

    def _describe(self) -> Description:
        model, frame = self.model, self.to_frame()
        facts: dict[str, Any] = {
            "Rows": self.nobs,
            "Rows left out": self._left_out,
            "Residual df": self.df_resid,
            "Sums of squares": f"type {model.type}",
            "Estimator": "least squares",
        }
        if model.process is not None and self._schedule is not None:
            facts["Estimator"] = "generalised least squares"
            facts |= {"Process": repr(model.process), "Series": self._schedule.describe()}
        pvalues = frame["pvalue"].to_numpy().reshape(len(self._df), -1)
        criteria = pd.DataFrame(pvalues, self.pvalues.index, list(CRITERIA))
        tables = {
            CRITERIA[model.test]: frame.xs(model.test, level="test"),
            "p-values by each criterion": criteria.map(format_pvalue),
        }
        if (separate := self._separate_pvalues()).size:
            tables["p-values of each response alone"] = separate.map(format_pvalue)
        notes = [*self._aliasing, *self._serial_notes(), *self._covariance_notes()]
        if model.test == "roy" and any(len(roots) > 1 for roots in self._roots.values()):
            notes.append(
                "Roy's F is an upper bound, so its p-value is too small. Use test='wilks'."
            )
        return Description(f"MANOVA: {model.formula}", facts, tables, self._conclusion(), notes)

    def _conclusion(self) -> str:
        tested = self.pvalues.dropna()
        if tested.empty:
            return "Too few residual degrees of freedom are left for this test; use test='wilks'."
        found = tested[tested <= self.model.alpha]
        if found.empty:
            return (
                f"There is no clear evidence that any term affects {join(self._responses)} (the "
                f"least is {pvalue_phrase(tested.min())})."
            )
        named = join([f"{term} ({pvalue_phrase(p)})" for term, p in found.items()])
        verb = "affects" if len(found) == 1 else "affect"
        return f"There is evidence that {named} {verb} the responses, taken together."

    def _explain_aliasing(self, fit: LeastSquares) -> list[str]:
        if fit.kept.all():
            return []
        notes, terms = [], Terms(self._design)
        for term, df in self._df.items():
            nested = any(terms.parents[factor] for factor in terms.categories[term])
            if not df:
                notes.append(f"{quote(term)} is aliased with earlier terms, and is not tested.")
            elif empty := terms.empty_cells(term):
                notes.append(
                    f"{quote(term)} has {count(len(empty), 'empty cell')}, "
                    f"{join([f'({format_label(cell)})' for cell in empty], 3)}, so it and its "
                    "factors are tested on the comparisons that remain."
                )
            elif not nested and not fit.kept[self._design.terms[term]].all():
                notes.append(
                    f"{quote(term)} is partly aliased with earlier terms, and keeps {df} df."
                )
        return notes

    def _serial_notes(self) -> list[str]:
        if self._schedule is None:
            return []
        order, adjacent = self._schedule.neighbours()
        if not adjacent.any():
            return []
        residuals, basis = (
            self._parts.innovations[order],
            np.linalg.qr(self._parts.columns[order])[0],
        )
        # Fitting the means of short series makes independent errors look negatively correlated.
        shared = np.einsum("ij,ij->i", basis[1:], basis[:-1])[adjacent].mean()
        excess = (
            lag_one_correlations(residuals, adjacent).mean() + shared * self.nobs / self.df_resid
        )
        cross = np.corrcoef(residuals.T) ** 2
        se = np.sqrt(np.mean(cross) / adjacent.sum())
        if abs(excess) < max(_SLIGHT, -special.ndtri(_CHECK_LEVEL / 2) * se):
            return []
        remedy = (
            "Pass the process that the errors follow, such as process=pdqc.ARMA(ar=[...])."
            if self.model.process is None
            else "Check process= and series=."
        )
        return [
            f"Successive residuals are {'positively' if excess > 0 else 'negatively'} correlated, "
            f"so the p-values cannot be trusted. {remedy}"
        ]

    def _covariance_notes(self) -> list[str]:
        if not self._mixed:
            return []
        process: Any = self.model.process
        test = proportional_covariance(
            self._parts.sscp, process.autocovariance(1)[0], self.df_resid
        )
        if test.pvalue > _CHECK_LEVEL:
            return []
        return [
            f"The residuals' covariance is not that of the process ({pvalue_phrase(test.pvalue)}), "
            "so the test is only approximate. Give the VARMA the covariance of its shocks as cov=."
        ]


def _in_given_order(index: pd.MultiIndex) -> pd.MultiIndex:
    """Number the levels as they appear, so that pandas finds the index sorted and does not warn."""
    codes, levels = zip(*(pd.factorize(index.get_level_values(i)) for i in (0, 1)), strict=True)
    return pd.MultiIndex(levels, codes, names=index.names)
