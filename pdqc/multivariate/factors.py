"""Factor analysis."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from pdqc.core import plotting
from pdqc.core.description import Description
from pdqc.core.errors import ConvergenceWarning, DataError, warn
from pdqc.core.model import Model
from pdqc.core.options import check_choice, check_integer, check_probability
from pdqc.core.results import Results
from pdqc.core.table import Table
from pdqc.core.text import count, join, pvalue_phrase, quote
from pdqc.core.types import Array, Columns, Data, Missing
from pdqc.multivariate import factoring, plots
from pdqc.multivariate.measurements import (
    Measurements,
    choose_columns,
    collinearity,
    refuse_collinear,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PURPOSE = "a factor analysis"
_METHODS = {"principal": "principal components", "ml": "maximum likelihood"}


class FactorAnalysis(Model):
    """Factor analysis: explain the correlations by a few unobserved factors.

    The model is ``R = L L' + diag(uniquenesses)``. The loadings L are the leading principal
    components, or maximise the normal likelihood (Jöreskog, 1967), and are then rotated by
    varimax (Kaiser, 1958) so that each variable loads on few factors.

    Parameters
    ----------
    data : DataFrame
        The measurements.
    columns : list, optional
        The variables; all of them by default.
    factors : int, optional
        How many factors; by default, as many as there are eigenvalues above their mean.
    method : {"principal", "ml"}
        Principal components or maximum likelihood.
    rotation : {"varimax", None}
        The rotation.
    normalize : bool
        Give each variable the same weight in the rotation (Kaiser's normalisation).
    standardize : bool
        Use the correlations. False uses the covariances, and gives loadings in the data's units.
    alpha : float
        The level of the maximum-likelihood test that there are enough factors.
    by : hashable or list, optional
        Analyse each group apart.
    missing : {"drop", "raise"}
        Whether incomplete rows are left out or are an error.

    Examples
    --------
    >>> result = pdqc.datasets.stack_loss().qc.factor_analysis(factors=2)
    >>> result.loadings.loc["acid_conc"].round(2).tolist()
    [0.23, 0.97]
    """

    def __init__(
        self,
        data: Data,
        columns: Columns = None,
        *,
        factors: int | None = None,
        method: Literal["principal", "ml"] = "principal",
        rotation: Literal["varimax"] | None = "varimax",
        normalize: bool = True,
        standardize: bool = True,
        alpha: float = 0.05,
        by: Columns = None,
        missing: Missing = "drop",
    ) -> None:
        super().__init__(data, by=by, missing=missing)
        self.method = check_choice("method", method, _METHODS)
        self.columns = choose_columns(self._table, columns, _PURPOSE, reserved=self.by or ())
        self.rotation = check_choice("rotation", rotation, ("varimax", None))
        self.normalize = check_choice("normalize", normalize, (True, False))
        self.standardize = check_choice("standardize", standardize, (True, False))
        self.alpha = check_probability("alpha", alpha)
        p = self._most = len(self.columns)
        self.factors = None if factors is None else check_integer("factors", factors, maximum=p)
        if method == "ml":
            self._most = max(k for k in range(p) if factoring.factor_df(p, k) >= 0)
        if (self.factors or 1) > self._most:
            raise DataError(
                f"Maximum likelihood can identify {count(self._most, 'factor')} from {p} "
                "variables. Ask for fewer, add variables, or pass method='principal'."
            )

    def fit(self) -> FactorAnalysisResults:
        """Extract and rotate the factors."""
        return self._fit_each(self._fit)

    def _fit(self, table: Table) -> FactorAnalysisResults:
        rank = len(self.columns) if self.method == "ml" else max(self.factors or 0, 2)
        return FactorAnalysisResults(self, Measurements(table, self.columns, rank + 1, _PURPOSE))


class FactorAnalysisResults(Results):
    """Fitted factors.

    Attributes
    ----------
    loadings, unrotated : DataFrame
        Variables by factors, after and before rotation; each factor's largest entry is positive.
    communalities, uniquenesses : Series
        The variance of each variable that the factors do and do not explain.
    variance : Series
        The variance that each factor explains: the sum of its squared loadings.
    eigenvalues : Series
        All the eigenvalues of the correlation (or covariance) matrix.
    statistic, df, pvalue : float
        The chi-square test that there are enough factors; NaN for principal components.
    converged : bool
        Whether the extraction and the rotation both settled.
    nobs : int
        The number of complete rows.
    """

    def __init__(self, model: FactorAnalysis, sample: Measurements) -> None:
        self.model, self.nobs, self._sample = model, sample.nobs, sample
        self.statistic = self.df = self.pvalue = np.nan
        self.converged = True
        self._doubts: list[str] = []
        self._units = np.ones_like(sample.sd) if model.standardize else sample.sd
        values, vectors = factoring.principal_axes(sample.standardized * self._units)
        self.eigenvalues = pd.Series(values, pd.RangeIndex(1, len(values) + 1), name="eigenvalue")
        above_mean = int(np.sum(values > np.mean(self._units**2) * (1 + 1e-12)))
        factors = model.factors or min(max(above_mean, 1), model._most)
        if model.method == "ml":
            unrotated, unique = self._maximize_likelihood(factors)
        else:
            unrotated, unique = self._take_components(values[:factors], vectors[:, :factors])
        rotated = unrotated
        if model.rotation:
            rotated, settled = factoring.varimax(unrotated, model.normalize)
            self._check_convergence(settled, "The rotation")
        names = pd.Index([f"F{i + 1}" for i in range(factors)], name="factor")
        self.unrotated = pd.DataFrame(unrotated, sample.names, names)
        self.loadings = pd.DataFrame(rotated, sample.names, names)
        self.communalities = (self.loadings**2).sum(axis=1).rename("communality")
        self.uniquenesses = pd.Series(unique, sample.names, name="uniqueness")
        self.variance = (self.loadings**2).sum().rename("variance")
        self._weights = self._score_weights()

    def _take_components(self, values: Array, vectors: Array) -> tuple[Array, Array]:
        loadings = vectors * np.sqrt(values)
        if np.abs(loadings[:, -1] / self._units).max() < 1e-6:
            fault = collinearity(self._sample.correlation(), self._sample.names)
            raise DataError(
                f"Factor {len(values)} has no variance{f', since column {fault}' if fault else ''}"
                ". Ask for fewer factors."
            )
        return loadings, (self._units**2 - np.sum(loadings**2, axis=1)).clip(0)

    def _maximize_likelihood(self, factors: int) -> tuple[Array, Array]:
        corr, names = self._sample.correlation(), self._sample.names
        refuse_collinear(corr, names)
        fit = factoring.maximum_likelihood(corr, factors)
        test = factoring.sufficiency(fit.discrepancy, self.nobs, len(corr), factors)
        self.statistic, self.df, self.pvalue = test
        self._check_convergence(fit.converged, "The likelihood")
        floored = names[fit.uniquenesses <= factoring.LEAST_UNIQUENESS * (1 + 1e-6)]
        if len(floored):
            self._doubt(
                f"The uniqueness of {join([quote(name) for name in floored])} is at its floor of "
                f"{factoring.LEAST_UNIQUENESS} (a Heywood case), so a factor is little more than "
                "one variable. Try fewer factors, or method='principal'."
            )
        return fit.loadings * self._units[:, None], fit.uniquenesses * self._units**2

    def _check_convergence(self, converged: bool, step: str) -> None:
        if not converged:
            self.converged = False
            self._doubt(f"{step} did not converge, so the loadings are rough. Try fewer factors.")

    def _doubt(self, message: str) -> None:
        self._doubts.append(message)
        warn(message, ConvergenceWarning)

    def _score_weights(self) -> Array:
        """Return the regression of the factors on the standardised variables."""
        loadings = self.loadings.to_numpy()
        if self.model.method == "ml":
            return np.linalg.solve(self._sample.correlation(), loadings / self._units[:, None])
        # Components are exact functions of the data, so this needs no inverse of the matrix.
        return np.linalg.pinv(loadings).T * self._units[:, None]

    @property
    def scores(self) -> pd.DataFrame:
        """Each complete row's estimated factors, by the regression method."""
        values = self._sample.standardized @ self._weights
        return pd.DataFrame(values, self._sample.labels, self.loadings.columns)

    def predict(self, new: Data) -> pd.DataFrame:
        """Return the factor scores of new rows, NaN where one is incomplete.

        Parameters
        ----------
        new : DataFrame
            New rows of the same columns, which are centred and scaled as the first were.
        """
        rows = self._sample.standardize(new)
        return pd.DataFrame(rows.to_numpy() @ self._weights, rows.index, self.loadings.columns)

    def to_frame(self) -> pd.DataFrame:
        """Return each variable's loadings, `communality` and `uniqueness`."""
        return self.loadings.rename_axis(columns=None).assign(
            communality=self.communalities.to_numpy(), uniqueness=self.uniquenesses.to_numpy()
        )

    def plot(self, ax: Axes | None = None) -> Any:
        """Draw the loadings and the scree plot, and return the array of Axes."""
        panels = plotting.panels(ax, 1, 2, width=9, height=4)
        for panel, draw in zip(panels, (self.plot_loadings, self.plot_scree), strict=False):
            draw(panel)
        return panels

    def plot_scree(self, ax: Axes | None = None) -> Axes:
        """Draw the eigenvalues in order, solid for the factors kept, and return the Axes."""
        ax = plotting.axes(ax, width=6)
        plots.scree(ax, self.eigenvalues, len(self.variance), "Factor")
        return ax

    def plot_loadings(self, ax: Axes | None = None) -> Axes:
        """Draw the loadings on the first two factors, and return the Axes."""
        ax = plotting.axes(ax, width=5.5, height=4.5)
        plots.loadings(ax, self.loadings)
        return ax

    def _describe(self) -> Description:
        model, factors = self.model, len(self.variance)
        shares = self.variance / self.eigenvalues.sum()
        explained = {"variance": self.variance, "proportion": shares, "cumulative": shares.cumsum()}
        facts = self._sample.facts() | {
            "Matrix": "correlations" if model.standardize else "covariances",
            "Extraction": _METHODS[model.method],
            "Rotation": model.rotation if model.rotation and factors > 1 else "none",
        }
        conclusion = (
            f"{count(factors, 'factor explains', 'factors explain')} {shares.sum():.1%} of the "
            "variance."
        )
        notes = list(self._doubts)
        if not np.isnan(self.pvalue):
            facts |= {"Chi-square": self.statistic, "Degrees of freedom": self.df}
            evidence = "evidence" if self.pvalue <= model.alpha else "no clear evidence"
            conclusion += (
                f" There is {evidence} that more are needed ({pvalue_phrase(self.pvalue)})."
            )
        if model.factors is None:
            notes.append("The number of factors was read from the eigenvalues; factors= sets it.")
        tables = {"Loadings": self.to_frame(), "Variance explained": pd.DataFrame(explained)}
        title = f"Factor analysis of {join(self._sample.names)}"
        return Description(title, facts, tables, conclusion, notes)
