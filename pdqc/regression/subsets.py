"""Best-subsets regression."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from pdqc.core import plotting
from pdqc.core.description import Description
from pdqc.core.errors import DataError
from pdqc.core.least_squares import LeastSquares
from pdqc.core.model import FormulaModel
from pdqc.core.options import check_choice, check_integer
from pdqc.core.results import Results
from pdqc.core.table import Table
from pdqc.core.text import count, format_number, join, quote, suggest
from pdqc.core.types import Columns, Data, Missing
from pdqc.regression import diagnostics, plots
from pdqc.regression.linear import check_results, check_sample
from pdqc.regression.results import RegressionResults, format_share
from pdqc.regression.sample import Sample
from pdqc.regression.subset_search import Subsets, best_subsets

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Criterion = Literal["cp", "rsquared_adj", "aic", "bic"]
CRITERIA = {"cp": "Mallows' Cp", "rsquared_adj": "adjusted R-squared", "aic": "AIC", "bic": "BIC"}
MOST_TERMS = 26
_MOST_BITS = 62


class BestSubsets(FormulaModel):
    """Fit every subset of a formula's terms, and rank them.

    Mallows' (1973) ``Cp = SSE / MSE_full - n + 2 p`` is near the number of coefficients p for a
    subset that leaves out nothing of importance. A category enters with all its columns, and the
    intercept is always in.

    Parameters
    ----------
    data : DataFrame
        The data. Every subset is fitted to the same rows: those complete in all the terms.
    formula : str
        A patsy formula with the candidate terms: at most 26, beside those in `force`.
    criterion : {"cp", "rsquared_adj", "aic", "bic"}
        What ranks the subsets.
    keep : int
        How many of the best subsets of each size to list.
    force : list of str, optional
        Terms that every subset has.
    hierarchy : bool
        Let an interaction in only together with the formula's terms that it contains.
    weights : hashable, optional
        A column of weights, inversely proportional to the rows' variances.
    time : hashable, optional
        The column that orders and labels the rows.
    by : hashable or list, optional
        Search each group separately.
    missing : {"drop", "raise"}
        What to do with incomplete rows.

    Examples
    --------
    >>> df = pdqc.datasets.stack_loss()
    >>> df.qc.best_subsets("stack_loss ~ air_flow + water_temp + acid_conc").selected
    ['air_flow', 'water_temp']
    """

    def __init__(
        self,
        data: Data,
        formula: str,
        *,
        criterion: Criterion = "cp",
        keep: int = 10,
        force: str | Sequence[str] = (),
        hierarchy: bool = True,
        weights: Hashable | None = None,
        time: Hashable | None = None,
        by: Columns = None,
        missing: Missing = "drop",
    ) -> None:
        super().__init__(data, by=by, missing=missing)
        self.formula, self.weights, self.time = formula, weights, time
        self.criterion = check_choice("criterion", criterion, CRITERIA)
        self.keep = check_integer("keep", keep, maximum=10_000)
        self.force = [force] if isinstance(force, str) else list(force)
        self.hierarchy = check_choice("hierarchy", hierarchy, (True, False))

    def fit(self) -> BestSubsetsResults:
        """Search the subsets and return the results."""
        return self._fit_each(self._fit)

    def _fit(self, table: Table) -> BestSubsetsResults:
        sample = Sample(self.formula, table, weights=self.weights, time=self.time)
        factors = {term: set(inside) for term, inside in sample.design.factors.items() if inside}
        forced = self._forced(factors)
        # Forced terms go first, where they cost nothing, and a term goes after those it contains.
        terms = sorted(factors, key=lambda term: (term not in forced, len(factors[term])))
        check_sample(sample)
        full = RegressionResults(self, sample, warn_aliased=False)
        check_results(full)
        if not full.ssr:
            raise DataError(
                f"The terms fit {quote(sample.response_name)} exactly, so there is no error to "
                "judge subsets by. Check that none is computed from it."
            )
        spans = [sample.design.terms[term] for term in terms]
        deviations = full._solution.rotated[int("Intercept" in sample.design.terms) :]
        found = best_subsets(
            np.hstack([*(deviations[:, span] for span in spans), deviations[:, -1:]]),
            widths=[span.stop - span.start for span in spans],
            needs=[self._needs(term, terms, factors) for term in terms],
            forced=[term in forced for term in terms],
            keep=self.keep,
        )
        return BestSubsetsResults(self, table, full, terms, found)

    def _forced(self, factors: dict[str, set[str]]) -> set[str]:
        for term in self.force:
            if term not in factors:
                raise ValueError(
                    f"force= names {term!r}, which is no term.{suggest(term, factors)}"
                )
        forced = set(self.force)
        if self.hierarchy:
            forced |= {t for t in factors if any(factors[t] < factors[up] for up in self.force)}
        free = len(factors) - len(forced)
        if not factors:
            raise ValueError(f"The formula {self.formula!r} has no terms to choose from.")
        if free > MOST_TERMS:
            raise DataError(
                f"The formula has {count(free, 'term')} to choose from, but the limit is "
                f"{MOST_TERMS}. Drop some, or keep some in every subset with force=."
            )
        if len(factors) > _MOST_BITS:
            raise DataError(
                f"The formula has {len(factors)} terms, but the limit is {_MOST_BITS}. Drop some."
            )
        return forced

    def _needs(self, term: str, terms: list[str], factors: dict[str, set[str]]) -> int:
        inner = (bit for bit, other in enumerate(terms) if factors[other] < factors[term])
        return sum(1 << bit for bit in inner) if self.hierarchy else 0


class BestSubsetsResults(Results):
    """The results of `BestSubsets`.

    Attributes
    ----------
    selected : list of str
        The terms of the subset that the criterion ranks first.
    nobs : int
        The rows used.
    """

    def __init__(
        self,
        model: BestSubsets,
        table: Table,
        full: RegressionResults,
        terms: list[str],
        found: Subsets,
    ) -> None:
        self.model, self._table, self._full, self.nobs = model, table, full, full.nobs
        self._design = full._sample.design
        self._constant = [term for term in self._design.terms if term not in terms]
        frame = self._tabulate(terms, found)
        ranked = frame.sort_values(
            model.criterion, ascending=model.criterion != "rsquared_adj", kind="stable"
        )
        self._frame = ranked[ranked.groupby("size").cumcount().to_numpy() < model.keep]
        self.selected: list[str] = list(self._frame["terms"].iloc[0])

    @cached_property
    def press(self) -> pd.Series:
        """Each listed subset's sum of squared errors when a row is predicted from the others."""
        design, weights = self._design, self._full._sample.weights
        sums = []
        for terms in self._frame["terms"]:
            parts = [design.x[:, design.terms[term]] for term in [*self._constant, *terms]]
            fit = LeastSquares(np.hstack([design.x[:, :0], *parts]), design.response(), weights)
            deleted = fit.resid / diagnostics.remaining(fit.leverage())
            sums.append(np.sum(deleted**2 * (1 if weights is None else weights)))
        return pd.Series(sums, index=self._frame.index, name="press")

    def refit(self, terms: Sequence[str] | None = None) -> RegressionResults:
        """Return the regression on the selected terms, or on these, over the same rows.

        Its p-values ignore the search, and so overstate the evidence.
        """
        chosen = self.selected if terms is None else [terms] if isinstance(terms, str) else terms
        for term in chosen:
            check_choice("terms", term, self._design.terms)
        used = np.zeros(len(self._table), dtype=bool)
        used[self._full._sample.rows] = True
        formula, model = self._design.formula_of([*self._constant, *chosen]), self.model
        sample = Sample(formula, self._table, weights=model.weights, time=model.time, keep=used)
        return RegressionResults(model, sample)

    def to_frame(self) -> pd.DataFrame:
        """Return the best subsets of each size, ranked by the criterion.

        The columns are ``terms`` (a tuple), their number ``size``, the number of ``coefficients``,
        and ``ssr, sigma, rsquared, rsquared_adj, cp, aic, bic``.
        """
        return self._frame.copy()

    def plot(self, ax: Axes | None = None) -> Any:
        """Draw Mallows' Cp and adjusted R-squared against the number of coefficients."""
        from matplotlib import ticker

        panels, frame = plotting.panels(ax, 1, 2, width=10, height=4), self.to_frame()
        x, marked = frame["coefficients"], plotting.SIGNAL | {"label": "Selected"}
        titles = {"cp": "Mallows' Cp", "rsquared_adj": "Adjusted R-squared"}
        for panel, (name, title) in zip(panels, titles.items(), strict=False):
            plots.draw_points(panel, x, frame[name])
            panel.plot(x.iloc[:1].to_numpy(), frame[name].iloc[:1].to_numpy(), **marked)
            panel.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
            plotting.label(panel, x="Coefficients", y=title)
        sizes = np.linspace(x.min(), x.max())
        panels[0].plot(sizes, sizes, **plotting.GUIDE, label="Cp = coefficients")
        if frame["cp"].max() > 5 * x.max():  # poor subsets would squash the good ones
            panels[0].set_yscale("symlog", linthresh=10)
            panels[0].yaxis.set_major_formatter(ticker.StrMethodFormatter("{x:,.0f}"))
        plotting.label(panels[0], title=plots.shorten(f"Selected: {frame.index[0]}"))
        plotting.legend(panels[0])
        return panels

    def _tabulate(self, terms: list[str], found: Subsets) -> pd.DataFrame:
        full, n, ssr = self._full, self.nobs, found.ssr
        bits = {term: 1 << terms.index(term) for term in self._design.terms if term in terms}
        chosen = [tuple(term for term, bit in bits.items() if mask & bit) for mask in found.masks]
        coefficients = found.ranks + len(self._constant)
        deviance = -2 * full.llf + n * np.log(ssr / full.ssr)
        scale, total = ssr / (n - coefficients), full.ssr + full.ess
        columns = {
            "terms": chosen,
            "size": found.sizes,
            "coefficients": coefficients,
            "ssr": ssr,
            "sigma": np.sqrt(scale),
            "rsquared": 1 - ssr / total,
            "rsquared_adj": 1 - scale * (full.df_model + full.df_resid) / total,
            "cp": ssr / full.scale - n + 2 * coefficients,
            "aic": deviance + 2 * coefficients,
            "bic": deviance + np.log(n) * coefficients,
        }
        names = [" + ".join(subset) or "(none)" for subset in chosen]
        return pd.DataFrame(columns, index=pd.Index(names, name="subset"))

    def _describe(self) -> Description:
        criterion, best = self.model.criterion, self._frame.iloc[0]
        facts = {
            "Estimator": f"{self._full._estimator()}, on every subset",
            "Rows used": self.nobs,
            "Rows left out": self._full._sample.omitted,
            "Candidate terms": len(self._design.terms) - len(self._constant),
            "Sigma with all terms": self._full.sigma,
        }
        shown = list(dict.fromkeys(["rsquared", "rsquared_adj", "cp", criterion, "sigma"]))
        leaders = self._frame.drop_duplicates("size").sort_values("size").reset_index()
        table = leaders.set_index("size")[[*shown, "subset"]].round(
            {"rsquared": 12, "rsquared_adj": 12}
        )
        conclusion = (
            f"By {CRITERIA[criterion]} ({format_number(best[criterion], digits=3)}), the best "
            f"subset is {join(self.selected, MOST_TERMS) or 'none of the terms'}, which explains "
            f"{format_share(max(best['rsquared'], 0))} of the variation in "
            f"{self._full._sample.response_name}."
        )
        notes = self._full._aliasing.notes() + self._full._residual_notes()
        title = f"Best subsets: {self._design.formula}"
        return Description(title, facts, {"The best of each size": table}, conclusion, notes)
