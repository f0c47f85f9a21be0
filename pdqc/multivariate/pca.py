"""Principal components."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pdqc.core import plotting
from pdqc.core.description import Description
from pdqc.core.model import Model
from pdqc.core.options import check_choice, check_integer
from pdqc.core.results import Results
from pdqc.core.table import Table
from pdqc.core.text import count, join, quote
from pdqc.core.types import Columns, Data, Missing
from pdqc.multivariate import plots
from pdqc.multivariate.factoring import principal_axes
from pdqc.multivariate.measurements import Measurements, choose_columns, collinearity

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PURPOSE = "principal components"
_SHOWN = 6
_MOST_VARIANCE = 0.9


class Pca(Model):
    """Principal components: the uncorrelated directions that hold most of the variance.

    The loadings are the unit eigenvectors of the correlation or covariance matrix, and each
    eigenvalue is the variance of a component's scores (Hotelling, 1933).

    Parameters
    ----------
    data : DataFrame
        The measurements.
    columns : list, optional
        The variables; all of them by default.
    standardize : bool
        Use the correlations. False uses the covariances, which suits only a common unit.
    components : int, optional
        How many components to keep in the loadings and scores; all of them by default.
    by : hashable or list, optional
        Analyse each group apart.
    missing : {"drop", "raise"}
        Whether incomplete rows are left out or are an error.

    Examples
    --------
    >>> pdqc.datasets.stack_loss().qc.pca().eigenvalues.round(3).tolist()
    [2.997, 0.734, 0.215, 0.053]
    """

    def __init__(
        self,
        data: Data,
        columns: Columns = None,
        *,
        standardize: bool = True,
        components: int | None = None,
        by: Columns = None,
        missing: Missing = "drop",
    ) -> None:
        super().__init__(data, by=by, missing=missing)
        self.columns = choose_columns(self._table, columns, _PURPOSE, reserved=self.by or ())
        self.standardize = check_choice("standardize", standardize, (True, False))
        if components is not None:
            components = check_integer("components", components, maximum=len(self.columns))
        self.components = components

    def fit(self) -> PcaResults:
        """Find the components."""
        return self._fit_each(self._fit)

    def _fit(self, table: Table) -> PcaResults:
        needed = max(self.components or 0, 2) + 1
        return PcaResults(self, Measurements(table, self.columns, needed, "this analysis"))


class PcaResults(Results):
    """Principal components.

    Attributes
    ----------
    eigenvalues : Series
        The variance of every component, largest first.
    proportion : Series
        Each eigenvalue as a share of their sum.
    loadings : DataFrame
        Variables by kept components: unit eigenvectors, each with its largest entry positive.
    nobs : int
        The number of complete rows.
    """

    def __init__(self, model: Pca, sample: Measurements) -> None:
        self.model, self.nobs, self._sample = model, sample.nobs, sample
        self._units = np.ones_like(sample.sd) if model.standardize else sample.sd
        values, vectors = principal_axes(sample.standardized * self._units)
        names = pd.Index([f"PC{i + 1}" for i in range(len(values))], name="component")
        self.eigenvalues = pd.Series(values, names, name="eigenvalue")
        self.proportion = pd.Series(values / values.sum(), names, name="proportion")
        kept = slice(model.components)
        self.loadings = pd.DataFrame(vectors[:, kept], sample.names, names[kept])

    @property
    def scores(self) -> pd.DataFrame:
        """Each complete row's value of each kept component."""
        return self._project(self._sample.standardized, self._sample.labels)

    @property
    def correlations(self) -> pd.DataFrame:
        """The correlation of each variable with each kept component."""
        spread = np.sqrt(self.eigenvalues[self.loadings.columns].to_numpy())
        return self.loadings * spread / self._units[:, None]

    def predict(self, new: Data) -> pd.DataFrame:
        """Return the scores of new rows, NaN where one is incomplete.

        Parameters
        ----------
        new : DataFrame
            New rows of the same columns, which are centred and scaled as the first were.
        """
        rows = self._sample.standardize(new)
        return self._project(rows.to_numpy(), rows.index)

    def _project(self, standardized: Any, labels: pd.Index) -> pd.DataFrame:
        weights = self.loadings.to_numpy() * self._units[:, None]
        return pd.DataFrame(standardized @ weights, labels, self.loadings.columns)

    def to_frame(self) -> pd.DataFrame:
        """Return each component's `eigenvalue`, `proportion` and `cumulative` proportion."""
        cumulative = self.proportion.cumsum().rename("cumulative")
        return pd.concat([self.eigenvalues, self.proportion, cumulative], axis=1)

    def plot(self, ax: Axes | None = None) -> Any:
        """Draw the scree plot and the loadings, and return the array of Axes."""
        panels = plotting.panels(ax, 1, 2, width=9, height=4)
        for panel, draw in zip(panels, (self.plot_scree, self.plot_loadings), strict=False):
            draw(panel)
        return panels

    def plot_scree(self, ax: Axes | None = None) -> Axes:
        """Draw the eigenvalues in order, and return the Axes."""
        ax = plotting.axes(ax, width=6)
        plots.scree(ax, self.eigenvalues, self.loadings.shape[1], "Component")
        return ax

    def plot_loadings(self, ax: Axes | None = None) -> Axes:
        """Draw the loadings on the first two components, and return the Axes."""
        ax = plotting.axes(ax, width=5.5, height=4.5)
        plots.loadings(ax, self.loadings)
        return ax

    def plot_scores(self, ax: Axes | None = None) -> Axes:
        """Draw the rows on the first two components, and return the Axes."""
        ax = plotting.axes(ax, width=5.5, height=4.5)
        scores = self.scores
        plots.scatter_groups(ax, scores, np.zeros(len(scores)), [""])
        plotting.label(ax, title="Scores")
        return ax

    def _describe(self) -> Description:
        frame = self.to_frame()
        enough = int(np.argmax(frame["cumulative"].to_numpy() >= _MOST_VARIANCE)) + 1
        leading = "component holds" if enough == 1 else f"{enough} components hold"
        conclusion = (
            f"The first {leading} {frame['cumulative'].iloc[enough - 1]:.1%} of the variance of "
            f"the {count(len(self.loadings), 'variable')}."
        )
        matrix = "correlations" if self.model.standardize else "covariances"
        caption = "Loadings" + (f" (first {_SHOWN})" if self.loadings.shape[1] > _SHOWN else "")
        return Description(
            f"Principal components of {join(self._sample.names)}",
            self._sample.facts() | {"Eigenvectors of": matrix},
            {"": frame, caption: self.loadings.iloc[:, :_SHOWN]},
            conclusion,
            self._notes(),
        )

    def _notes(self) -> list[str]:
        sample, notes = self._sample, []
        if len(self.eigenvalues) < len(sample.names):
            notes.append(f"{sample.nobs} rows give only {len(self.eigenvalues)} components.")
        elif fault := collinearity(sample.correlation(), sample.names):
            notes.append(f"Column {fault}, so the last component has no variance.")
        shares = self._units**2 / np.sum(self._units**2)
        if shares.max() > _MOST_VARIANCE:
            notes.append(
                f"{quote(sample.names[shares.argmax()])} alone has {shares.max():.0%} of the "
                "variance. Unless the columns share a unit, pass standardize=True."
            )
        return notes
