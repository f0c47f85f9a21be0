"""Linear discriminant analysis."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from pdqc.core import plotting
from pdqc.core.description import Description
from pdqc.core.errors import ColumnError, DataError
from pdqc.core.formula import Design
from pdqc.core.formula_text import PLACEHOLDER, FormulaText
from pdqc.core.model import FormulaModel
from pdqc.core.options import check_choice, check_positive, check_probability
from pdqc.core.results import Results
from pdqc.core.table import Table, require_rows, require_variation
from pdqc.core.text import count, format_label, join, pvalue_phrase, quote
from pdqc.core.types import Array, Columns, Data, Missing
from pdqc.multivariate import classification, plots
from pdqc.multivariate.criteria import approximate
from pdqc.multivariate.factoring import orient
from pdqc.multivariate.measurements import center, name_index, refuse_collinear

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The most groups. More are nearly always a measurement put on the wrong side of the formula.
MAX_GROUPS = 500

_PURPOSE = "a discriminant analysis"
_GROUPS_SHOWN = 12
# Box's test is so sensitive that it is customary to heed it only at this level.
_BOX_LEVEL = 0.001


class Discriminant(FormulaModel):
    """Linear discriminant analysis: tell groups apart by their measurements.

    With group means m and pooled covariance S, a row x goes to the group with the largest
    ``x' inv(S) m - m' inv(S) m / 2 + log(prior)``. The canonical functions are the combinations
    with the most variation between groups for the variation within them (Fisher, 1936).

    Parameters
    ----------
    data : DataFrame
        The groups and measurements.
    formula : str
        Such as ``"group ~ x1 + x2"``. Formulas are code: never pass one from an untrusted source.
    priors : {"proportional", "equal"}, mapping or sequence
        How likely each group is before it is measured; by default, as common as in the data.
        A sequence follows the sorted groups. The values are scaled to sum to 1.
    alpha : float
        The level of the test that the groups differ.
    by : hashable or list, optional
        Analyse each group of these columns apart.
    missing : {"drop", "raise"}
        Whether incomplete rows are left out or are an error.

    Examples
    --------
    >>> parts = pd.DataFrame({"grade": list("aaabbb"), "mass": [5, 6, 7, 10, 11, 12]})
    >>> parts.qc.discriminant("grade ~ mass").predict(pd.DataFrame({"mass": [8, 9]})).tolist()
    ['a', 'b']
    """

    def __init__(
        self,
        data: Data,
        formula: str,
        *,
        priors: str | Mapping[Any, float] | Sequence[float] | pd.Series = "proportional",
        alpha: float = 0.05,
        by: Columns = None,
        missing: Missing = "drop",
    ) -> None:
        super().__init__(data, by=by, missing=missing)
        self.formula, self.alpha = formula, check_probability("alpha", alpha)
        self._group = _group_column(formula, self._table)
        self.priors = _check_priors(priors, self._table.codes(self._group)[1])

    def fit(self) -> DiscriminantResults:
        """Find the canonical and classification functions."""
        return self._fit_each(self._fit)

    def _fit(self, table: Table) -> DiscriminantResults:
        levels = len(table.codes(self._group)[1])
        if levels > MAX_GROUPS:
            raise DataError(
                f"Column {quote(self._group)} has {levels:,} groups, but the limit is "
                f"{MAX_GROUPS}. Put the column of groups left of the ~, and the measurements right."
            )
        design = Design(self.formula, table, categorical_response=True)
        return DiscriminantResults(self, design, table)


def _group_column(formula: str, table: Table) -> Hashable:
    if not isinstance(formula, str):
        raise TypeError(f"The formula must be text such as 'group ~ x1 + x2', not {formula!r}.")
    text = FormulaText(formula, table)
    left = text.code.rpartition("~")[0].replace(" ", "")
    found = PLACEHOLDER.search(left)
    if not found or left not in (found[0], f"C({found[0]})"):
        raise ValueError(f"{formula!r} needs one column of groups, as in 'group ~ x1 + x2'.")
    return text.columns[found[0]]


def _check_priors(priors: Any, groups: pd.Index) -> Any:
    if isinstance(priors, Mapping | pd.Series):
        for group in priors.keys():  # noqa: SIM118  (a Series iterates over its values)
            if group not in groups:
                known = join([quote(name) for name in groups])
                raise ColumnError(f"priors names {quote(group)}, but the groups are {known}.")
        return {group: check_positive("priors", value) for group, value in priors.items()}
    if pd.api.types.is_list_like(priors):
        return [check_positive("priors", value) for value in priors]
    return check_choice("priors", priors, ("proportional", "equal"))


def _prior_probabilities(priors: Any, groups: pd.Index, sizes: Array) -> Array:
    if isinstance(priors, str):
        priors = sizes if priors == "proportional" else np.ones(len(groups))
    elif isinstance(priors, dict):
        priors = [priors[group] for group in groups if group in priors]
    if len(priors) != len(groups):
        raise DataError(f"priors needs a value for each of {join([quote(g) for g in groups])}.")
    return np.divide(priors, np.sum(priors))


class DiscriminantResults(Results):
    """Fitted discriminant functions.

    Attributes
    ----------
    canonical : DataFrame
        The canonical functions in the data's units, with an ``Intercept`` row. Their scores have
        mean 0 and pooled variance 1 within groups.
    standardized : DataFrame
        Their coefficients for variables that have pooled variance 1 within groups.
    eigenvalues : Series
        Each canonical function's sum of squares between groups over that within them.
    classification : DataFrame
        Each group's classification function; the ``Intercept`` row includes the log prior.
    wilks_lambda, pvalue : float
        Wilks' lambda for equal group means, and its p-value by Rao's F.
    means, pooled_cov : DataFrame
        The group means, and the pooled covariance within groups.
    priors : Series
        Each group's prior probability.
    nobs : int
        The number of complete rows.
    """

    def __init__(self, model: Discriminant, design: Design, table: Table) -> None:
        self.model, self._design, self.nobs = model, design, len(design.rows)
        self._labels, self._left_out = table.index[design.rows], len(table) - self.nobs
        self._codes = design.y.argmax(axis=1)
        first_rows = design.rows[design.y.argmax(axis=0)]
        groups = name_index(table.column(model._group).iloc[first_rows].tolist(), model._group)
        self._columns = [i for i, name in enumerate(design.names) if name != "Intercept"]
        names = pd.Index(design.names)[self._columns]
        x = design.x[:, self._columns]
        _require_groups(x, names, groups)

        sizes, df = np.bincount(self._codes), self.nobs - len(groups)
        deviations, self._mean = center(x)
        means = classification.group_means(deviations, self._codes, sizes)
        within = _within_products(deviations, means[self._codes], names)
        self._sphering = classification.sphering(within, df)
        self._points, self._centers = deviations @ self._sphering, means @ self._sphering
        priors = _prior_probabilities(model.priors, groups, sizes)
        self.priors = pd.Series(priors, groups, name="prior")
        self.means = pd.DataFrame(means + self._mean, groups, names)
        self.pooled_cov = pd.DataFrame(within / df, names, names)

        roots, axes = classification.canonical_axes(self._centers, sizes, df)
        functions = pd.Index([f"LD{i + 1}" for i in range(len(roots))], name="function")
        self.eigenvalues = pd.Series(roots, functions, name="eigenvalue")
        weights = orient(self._sphering @ axes)
        self.canonical = _with_intercept(-self._mean @ weights, weights, names, functions)
        spread = np.sqrt(np.diag(within) / df)
        self.standardized = pd.DataFrame(weights * spread[:, None], names, functions)
        sphered = self.means.to_numpy() @ self._sphering
        constants = np.log(priors) - np.sum(sphered**2, axis=1) / 2
        self.classification = _with_intercept(constants, self._sphering @ sphered.T, names, groups)
        wilks = approximate("wilks", roots, len(names), len(groups) - 1, df)
        self.wilks_lambda, self.pvalue = float(wilks.statistic), float(wilks.pvalue())

    @property
    def scores(self) -> pd.DataFrame:
        """Each complete row's value of each canonical function."""
        deviations = self._design.x[:, self._columns] - self._mean
        values = deviations @ self.canonical.to_numpy()[1:]
        return pd.DataFrame(values, self._labels, self.canonical.columns)

    def posterior(self, new: Data | None = None) -> pd.DataFrame:
        """Return each row's probability of belonging to each group.

        Parameters
        ----------
        new : DataFrame, optional
            New rows; by default, the rows that were fitted. An incomplete row gets NaN.
        """
        points, labels = self._points, self._labels
        if new is not None:
            table = Table(new)
            x = self._design.transform(table)[:, self._columns]
            points, labels = (x - self._mean) @ self._sphering, table.index
        values = classification.posterior(points, self._centers, self.priors.to_numpy())
        return pd.DataFrame(values, labels, self.priors.index)

    def predict(self, new: Data | None = None) -> pd.Series:
        """Return each row's most probable group.

        Parameters
        ----------
        new : DataFrame, optional
            New rows; by default, the rows that were fitted. An incomplete row gets NaN.
        """
        chances = self.posterior(new)
        best = chances.columns[chances.to_numpy().argmax(axis=1)]
        return pd.Series(best, chances.index).where(chances.iloc[:, 0].notna().to_numpy())

    def confusion(self, *, leave_one_out: bool = True) -> pd.DataFrame:
        """Count the rows by actual group (down) and predicted group (across).

        Parameters
        ----------
        leave_one_out : bool
            Predict each row from all the others, with the priors held fixed. False predicts from
            the fit that includes the row, which flatters the rule.
        """
        groups = self.priors.index
        predicted = self._held_out if leave_one_out else self.posterior().to_numpy().argmax(axis=1)
        counts = np.zeros((len(groups), len(groups)), dtype=int)
        np.add.at(counts, (self._codes, predicted), 1)
        return pd.DataFrame(counts, groups.rename("actual"), groups.rename("predicted"))

    @property
    def error_rate(self) -> float:
        """The share of rows that go to the wrong group when each is left out in turn."""
        return float(np.mean(self._held_out != self._codes))

    @cached_property
    def _held_out(self) -> Array:
        priors = self.priors.to_numpy()
        return classification.predict_left_out(self._points, self._codes, self._centers, priors)

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each canonical function.

        `wilks`, with Bartlett's `chi2`, `df` and `pvalue`, tests that this function and those
        after it separate nothing.
        """
        roots = self.eigenvalues.to_numpy()
        groups, variables = self.means.shape
        log_wilks = -np.cumsum(np.log1p(roots)[::-1])[::-1]
        chi2 = -(self.nobs - 1 - (variables + groups) / 2) * log_wilks
        earlier = np.arange(len(roots))
        df = (variables - earlier) * (groups - 1 - earlier)
        columns = {
            "eigenvalue": roots,
            "proportion": roots / (roots.sum() or np.nan),
            "correlation": np.sqrt(roots / (1 + roots)),
            "wilks": np.exp(log_wilks),
            "chi2": chi2,
            "df": df,
            "pvalue": special.chdtrc(df, chi2),
        }
        return pd.DataFrame(columns, self.eigenvalues.index)

    def plot(self, ax: Axes | None = None) -> Any:
        """Draw the rows on the first two canonical functions, and return the Axes."""
        ax = plotting.axes(ax, width=7, height=4.5)
        scores, wrong = self.scores, self._held_out != self._codes
        plots.scatter_groups(ax, scores, self._codes, self.priors.index)
        if wrong.any():
            y = scores.iloc[:, 1].to_numpy() if scores.shape[1] > 1 else self._codes
            ring: plotting.Style = plotting.SIGNAL | {"markerfacecolor": "none", "markersize": 8}
            ax.plot(scores.iloc[:, 0].to_numpy()[wrong], y[wrong], label="misclassified", **ring)
        if len(self.priors) <= _GROUPS_SHOWN:
            plotting.legend(ax)
        plotting.label(ax, title=f"Canonical scores by {format_label(self.model._group)}")
        return ax

    def _describe(self) -> Description:
        model = self.model
        facts = {
            "Rows": self.nobs,
            "Rows left out": self._left_out,
            "Groups": len(self.priors),
            "Priors": model.priors if isinstance(model.priors, str) else "given",
            "Rule": "linear, pooled covariance",
            "Wilks' lambda": self.wilks_lambda,
        }
        tables = {
            "Canonical functions": self.to_frame(),
            "Standardised coefficients": self.standardized.iloc[:, :6],
        }
        if len(self.priors) <= _GROUPS_SHOWN:
            tables["Classification functions"] = self.classification
            tables["Predicted groups, leaving each row out in turn"] = self.confusion()
        evidence = "evidence" if self.pvalue <= model.alpha else "no clear evidence"
        wrong = int(np.sum(self._held_out != self._codes))
        conclusion = (
            f"There is {evidence} that the groups differ ({pvalue_phrase(self.pvalue)}). Left out "
            f"in turn, {wrong:,} of {count(self.nobs, 'row')} ({self.error_rate:.1%}) "
            f"{'goes' if wrong == 1 else 'go'} to the wrong group."
        )
        notes = []
        box = classification.equal_covariances(
            self._points - self._centers[self._codes], self._codes
        )
        if box and box.pvalue < _BOX_LEVEL:
            notes.append(
                f"The groups' covariances differ (Box's M, {pvalue_phrase(box.pvalue)}), so the "
                "posterior probabilities are rough; the error rate does not assume them equal. "
                "Logarithms in the formula often even them out."
            )
        title = f"Discriminant analysis: {model.formula}"
        return Description(title, facts, tables, conclusion, notes)


def _require_groups(x: Array, names: pd.Index, groups: pd.Index) -> None:
    if not len(names):
        raise ValueError("The formula needs a measurement, as in 'group ~ x1 + x2'.")
    # One row more than the fit needs, so that any row can be left out.
    require_rows(len(x), len(names) + max(len(groups), 2) + 1, list(names), _PURPOSE, "row")
    if len(groups) < 2:
        raise DataError(
            f"Column {quote(groups.name)} has only the group {quote(groups[0])}, but {_PURPOSE} "
            "needs at least 2. Add rows of another group."
        )
    for name, column in zip(names, x.T, strict=True):
        require_variation(column, name, _PURPOSE)


def _within_products(deviations: Array, fitted: Array, names: pd.Index) -> Array:
    residuals = deviations - fitted
    within = residuals.T @ residuals
    fixed = np.diag(within) <= 1e-24 * np.einsum("ij,ij->j", deviations, deviations)
    if fixed.any():
        raise DataError(
            f"Column {quote(names[fixed][0])} has no variation within the groups, so it separates "
            "them by itself. Leave it out."
        )
    refuse_collinear(within, names, " within the groups")
    return within


def _with_intercept(
    constants: Array, weights: Array, names: pd.Index, columns: Any
) -> pd.DataFrame:
    return pd.DataFrame(np.vstack([constants, weights]), ["Intercept", *names], columns)
