"""How much of a response's variance each random factor accounts for."""

from __future__ import annotations

import re
from collections.abc import Hashable
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
import patsy

from pdqc.core import plotting
from pdqc.core.description import Description
from pdqc.core.errors import ConvergenceWarning, DataWarning, warn
from pdqc.core.formula import Design
from pdqc.core.formula_text import PLACEHOLDER, FormulaText
from pdqc.core.model import FormulaModel
from pdqc.core.options import check_choice, check_probability
from pdqc.core.results import Results
from pdqc.core.table import Table, require_rows, require_variation
from pdqc.core.text import format_label, format_number, join, quote
from pdqc.core.types import Array, Columns, Data, Missing
from pdqc.variance.anova import RandomAnova, cell_codes
from pdqc.variance.reml import RemlFit, fit_reml

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Method = Literal["anova", "reml"]
_MOST_FACTORS, _MOST_TERMS = 12, 31
_LEFT_SIDE = re.compile(r"""(?:`[^`]*`|"[^"]*"|'[^']*'|[^~])*""")
_FACTOR = re.compile(rf"(?:C\(\s*)?({PLACEHOLDER.pattern})(?:\s*\))?")


class VarianceComponents(FormulaModel):
    """Split a response's variance among nested or crossed random factors.

    The model is ``y = mean + supplier + batch + ... + error``, with independent normal effects.
    See Searle, Casella and McCulloch (1992), *Variance Components*.

    Parameters
    ----------
    data : DataFrame
        The data, balanced or not.
    formula : str
        ``"y ~ supplier / batch"`` for nested factors, whose labels may or may not repeat, and
        ``"y ~ part * operator"`` for crossed ones. Every column on the right is a random factor.
    method : {"anova", "reml"}
        Equate sequential mean squares to their expectations, which is unbiased but can give a
        negative estimate; or maximise the restricted likelihood, which cannot.
    by : hashable or list, optional
        One analysis for each group.
    missing : {"drop", "raise"}
        What to do with incomplete rows.

    Examples
    --------
    >>> df = pd.DataFrame({"batch": list("aabbcc"), "y": [9, 11, 14, 16, 19, 21]})
    >>> df.qc.variance_components("y ~ batch").params.round(6).to_dict()
    {'batch': 24.0, 'Residual': 2.0}
    """

    def __init__(
        self,
        data: Data,
        formula: str,
        *,
        method: Method = "anova",
        by: Columns = None,
        missing: Missing = "drop",
    ) -> None:
        super().__init__(data, by=by, missing=missing)
        if not isinstance(formula, str):
            raise TypeError(f"The formula must be text such as 'y ~ a / b', not {formula!r}.")
        self.formula, self.method = formula, check_choice("method", method, ("anova", "reml"))
        left = next(_LEFT_SIDE.finditer(formula))[0]
        self._response = f"{left} ~ 1"
        self._terms = _random_terms(formula[len(left) + 1 :], self._table)

    def fit(self, method: Method | None = None) -> VarianceResults:
        """Estimate the variances, by the model's `method` unless another is given."""
        chosen = check_choice("method", method or self.method, ("anova", "reml"))
        return self._fit_each(lambda table: self._fit(table, chosen))

    def _fit(self, table: Table, method: Method) -> VarianceResults:
        codes = {name: table.codes(name)[0] for term in self._terms.values() for name in term}
        design = Design(self._response, table, keep=np.min(list(codes.values()), axis=0) >= 0)
        y, response = design.response(), design.response_names[0]
        require_rows(len(y), 3, response, "an analysis of variance")
        require_variation(y, response, "an analysis of variance")
        terms = {
            name: cell_codes(*(codes[column][design.rows] for column in columns))
            for name, columns in self._terms.items()
        }
        last = list(terms)[-1]
        if terms[last].max() + 1 == len(y) and len(terms) > 1:
            del terms[last]
        return VarianceResults(self, RandomAnova(y, terms), method, response, len(table) - len(y))


def _random_terms(right: str, table: Table) -> dict[str, list[Hashable]]:
    """Return each term's columns; a nested term is named after its innermost factor."""
    text = FormulaText(right, table)
    if len(text.columns) > _MOST_FACTORS:
        raise ValueError(
            f"There are {len(text.columns)} factors, but the limit is {_MOST_FACTORS}."
        )
    try:
        parsed = patsy.ModelDesc.from_formula("~ 1 + " + text.code).rhs_termlist
    except patsy.PatsyError:
        parsed = []
    found = [[_FACTOR.fullmatch(factor.code) for factor in term.factors] for term in parsed]
    if len(found) < 2 or found[0] or not all(map(all, found)):
        raise ValueError(
            "The formula needs a response, a mean and plain columns as factors, as in "
            "'y ~ supplier / batch'. Put names that are not Python identifiers in backticks."
        )
    if len(found) - 1 > _MOST_TERMS:
        raise ValueError(f"There are {len(found) - 1:,} terms, but the limit is {_MOST_TERMS}.")
    terms: dict[str, list[Hashable]] = {}
    for matches in sorted(found[1:], key=len):
        columns = [text.columns[match[1]] for match in matches if match]
        new = [name for name in columns if not any(name in term for term in terms.values())]
        terms[":".join(map(format_label, new if len(new) == 1 else columns))] = columns
    if "Residual" in terms:
        raise ValueError("'Residual' names the last component. Rename the factor of that name.")
    return terms


class VarianceResults(Results):
    """Estimated variance components.

    Attributes
    ----------
    params : Series
        The variance of each factor, and of the ``Residual``.
    shares : Series
        Each one's fraction of `total`, with a negative estimate taken as zero.
    total : float
        The variance of one observation.
    expected_mean_squares : DataFrame
        The coefficient of each variance (columns) in each mean square's expectation (rows).
    method : str
        The estimator used.
    nobs : int
        The rows used.
    """

    def __init__(
        self,
        model: VarianceComponents,
        anova: RandomAnova,
        method: str,
        response: str,
        omitted: int,
    ) -> None:
        self.model, self.method, self.nobs = model, method, len(anova.y)
        self._anova, self._response, self._omitted = anova, response, omitted
        self._notes: list[str] = []
        self._names = [*model._terms, "Residual"]
        for name in (name for name in self._names if name not in anova.names):
            self._doubt(
                f"Each level of {quote(name)} has one value, so its variance is part of the "
                "Residual. Replicate the measurements to separate them."
            )
        variances = self._maximise() if method == "reml" else anova.estimates
        self.params = pd.Series(variances, anova.names).reindex(self._names)
        self.total = float(self.params.clip(lower=0).sum())
        self.shares = self.params.clip(lower=0) / self.total
        self.expected_mean_squares = pd.DataFrame(anova.expectations, anova.names, anova.names)

    def _doubt(self, message: str, category: Any = DataWarning) -> None:
        self._notes.append(message)
        warn(message, category)

    def _maximise(self) -> Array:
        fit = fit_reml(self._anova)
        if fit is None:
            self.method = "anova"
            self._doubt(
                "Replicates do not vary, so the likelihood has no maximum and the estimates are "
                "by ANOVA. Measure with a finer gauge."
            )
            return self._anova.estimates
        if not fit.converged:
            self._doubt("REML did not converge. Compare method='anova'.", ConvergenceWarning)
        self._likelihood = fit
        return fit.variances

    @cached_property
    def _likelihood(self) -> RemlFit:
        fit = fit_reml(self._anova, self._anova.estimates)
        return fit or RemlFit(self._anova.estimates, np.nan, self._anova.y.mean(), np.nan)

    @property
    def mean(self) -> float:
        """The generalised least-squares estimate of the overall mean."""
        return float(self._likelihood.mean)

    @property
    def se_mean(self) -> float:
        """The standard error of `mean`."""
        return float(self._likelihood.se_mean)

    @property
    def llf(self) -> float:
        """The restricted log-likelihood; NaN for ANOVA estimates."""
        return float(self._likelihood.llf) if self.method == "reml" else np.nan

    def anova(self) -> pd.DataFrame:
        """Return the sequential analysis of variance, with the denominator of each F."""
        return self._anova.table()

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return modified large-sample limits for the variances, in columns 0 and 1.

        They come from the mean squares whatever the method, and are never negative.
        """
        anova = self._anova
        limits = anova.squares.intervals(anova.weights, check_probability("alpha", alpha))
        return self._around(limits, self.params.clip(lower=0))

    def _around(self, limits: Array, estimates: pd.Series) -> pd.DataFrame:
        frame = pd.DataFrame(limits, self._anova.names).reindex(self._names)
        return pd.DataFrame({0: frame[0].clip(upper=estimates), 1: frame[1].clip(lower=estimates)})

    def to_frame(self) -> pd.DataFrame:
        """Return each ``variance`` and ``share`` with 95% limits, and the ``std``."""
        anova, limits = self._anova, self.conf_int()
        shares = anova.squares.share_intervals(anova.weights, anova.weights.sum(axis=0), 0.05)
        share_limits = self._around(shares, self.shares)
        columns = {"variance": self.params, "lower": limits[0], "upper": limits[1]}
        columns |= {"std": self.params.clip(lower=0) ** 0.5, "share": self.shares}
        return pd.DataFrame(
            columns | {"share_lower": share_limits[0], "share_upper": share_limits[1]}
        )

    def plot(self, ax: Axes | None = None) -> Any:
        """Draw each component's share with its 95% interval, and return the Axes."""
        from matplotlib.ticker import PercentFormatter

        frame = self.to_frame().dropna()
        ax, y = plotting.axes(ax, height=1.4 + 0.5 * len(frame)), np.arange(len(frame))
        ax.barh(y, frame["share"], height=0.6, color=plotting.SKY)
        ax.hlines(y, frame["share_lower"], frame["share_upper"], color=plotting.BLUE)
        ax.plot(frame["share"], y, clip_on=False, **plotting.POINTS)
        ax.set_yticks(y, [plotting.plain(name) for name in frame.index])
        ax.set(xlim=(0, 1), ylim=(len(frame) - 0.5, -0.5))
        ax.xaxis.set_major_formatter(PercentFormatter(1))
        plotting.label(ax, title=self._title(), x="Share of the variance, with its 95% interval")
        return ax

    def _title(self) -> str:
        return f"Variance components of {self._response}"

    def _describe(self) -> Description:
        frame = self.to_frame()
        facts = {
            "Estimator": "REML" if self.method == "reml" else "ANOVA (type I)",
            "Design": "balanced" if self._anova.balanced else "unbalanced",
            "Mean": format_number(self.mean, self.total**0.5),
            "Total std": self.total**0.5,
            "Rows used": self.nobs,
            "Rows left out": self._omitted,
            "Intervals": "95%, modified large-sample",
        }
        largest = frame.loc[self.shares.idxmax()]
        conclusion = (
            f"The largest component is {largest.name}, with {largest['share']:.0%} of the variance "
            f"(95% interval {largest['share_lower']:.0%} to {largest['share_upper']:.0%})."
        )
        notes = list(self._notes)
        if negative := list(self.params.index[self.params < 0]):
            notes.append(
                f"A negative estimate ({join(negative)}) counts as zero in the shares. "
                "method='reml' keeps every variance at zero or more."
            )
        tables = {"Components": frame, "Analysis of variance": self.anova()}
        return Description(self._title(), facts, tables, conclusion, notes)
