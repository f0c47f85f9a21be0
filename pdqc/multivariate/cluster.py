"""Hierarchical clustering."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from pdqc.core import plotting
from pdqc.core.description import Description
from pdqc.core.errors import DataError
from pdqc.core.model import Model
from pdqc.core.options import check_choice, check_integer, check_number
from pdqc.core.results import Results
from pdqc.core.table import Table
from pdqc.core.text import format_number, join
from pdqc.core.types import Array, Columns, Data, Missing
from pdqc.multivariate import trees
from pdqc.multivariate.measurements import Measurements, choose_columns

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The most rows to cluster. Their distances take 1.6 GB, and SciPy works on a copy.
MAX_ROWS = 20_000

_METHODS = {
    "single": "nearest neighbour",
    "complete": "furthest neighbour",
    "centroid": "centroid",
    "median": "median",
    "average": "group average",
    "ward": "Ward",
    "flexible": "flexible beta",
}
_ALIASES = {"nearest": "single", "furthest": "complete"}
_GEOMETRIC = ("centroid", "median", "ward")
_DEFAULT_BETA = -0.25
_MERGES_SHOWN = 10
_MOST_LEAF_NAMES = 60


class Cluster(Model):
    """Hierarchical clustering: merge the closest two clusters of rows until one is left.

    Each method is a case of Lance and Williams' (1967) update of the distance from a cluster k
    to the union of i and j, ``a_i d_ki + a_j d_kj + beta d_ij + gamma |d_ki - d_kj|``. All the
    distances between rows are held at once, so the limit is 20,000 rows.

    Parameters
    ----------
    data : DataFrame or Series
        The measurements.
    columns : list, optional
        The variables; all of them by default.
    method : {"ward", "single", "complete", "average", "centroid", "median", "flexible"}
        The distance between clusters. "nearest" and "furthest" (neighbour) are other names for
        "single" and "complete".
    beta : float, optional
        For "flexible", from -1 (compact clusters) to below 1 (chains); -0.25 by default.
    metric : {"euclidean", "sqeuclidean", "cityblock"}
        The distance between rows. "ward", "centroid" and "median" need "euclidean".
    standardize : bool
        Divide each column by its standard deviation first.
    by : hashable or list, optional
        Cluster each group apart.
    missing : {"drop", "raise"}
        Whether incomplete rows are left out or are an error.

    Examples
    --------
    >>> parts = pd.DataFrame({"length": [10, 11, 30, 31, 12], "mass": [5, 6, 20, 19, 5]})
    >>> parts.qc.cluster(method="average").labels(2).tolist()
    [1, 1, 2, 2, 1]
    """

    def __init__(
        self,
        data: Data,
        columns: Columns = None,
        *,
        method: str = "ward",
        beta: float | None = None,
        metric: Literal["euclidean", "sqeuclidean", "cityblock"] = "euclidean",
        standardize: bool = True,
        by: Columns = None,
        missing: Missing = "drop",
    ) -> None:
        super().__init__(data, by=by, missing=missing)
        reserved = self.by or ()
        self.columns = choose_columns(
            self._table, columns, "clustering", reserved=reserved, least=1
        )
        self.method = _ALIASES.get(check_choice("method", method, _METHODS | _ALIASES), method)
        self.metric = check_choice("metric", metric, ("euclidean", "sqeuclidean", "cityblock"))
        self.standardize = check_choice("standardize", standardize, (True, False))
        if method in _GEOMETRIC and metric != "euclidean":
            raise ValueError(f"method={method!r} needs metric='euclidean', not {metric!r}.")
        if beta is not None and method != "flexible":
            raise ValueError(f"beta belongs to method='flexible', not to {method!r}.")
        self.beta = _DEFAULT_BETA if beta is None else check_number("beta", beta)
        if not -1 <= self.beta < 1:
            raise ValueError(f"beta must be at least -1 and below 1, not {beta!r}.")

    def fit(self) -> ClusterResults:
        """Build the tree."""
        return self._fit_each(self._fit)

    def _fit(self, table: Table) -> ClusterResults:
        from scipy.cluster.hierarchy import linkage
        from scipy.spatial.distance import pdist

        sample = Measurements(table, self.columns, 2, "clustering")
        if sample.nobs > MAX_ROWS:
            raise DataError(
                f"There are {sample.nobs:,} rows, but the limit is {MAX_ROWS:,}: clustering holds "
                "the distance between every two. Cluster a sample, or split the rows with by=."
            )
        # Unscaled values are used as given, so that equal distances stay exactly equal.
        points = (
            sample.standardized if self.standardize else table.matrix(self.columns)[sample.rows]
        )
        distances = pdist(np.ascontiguousarray(points), self.metric)
        if self.method == "flexible":
            tree = trees.flexible_linkage(distances, sample.nobs, self.beta)
        else:
            tree = linkage(distances, self.method)
        return ClusterResults(self, sample, tree)


class ClusterResults(Results):
    """A tree of clusters.

    Attributes
    ----------
    linkage : ndarray
        The merges in SciPy's format, for any function of `scipy.cluster.hierarchy`. Its leaves
        are the complete rows, numbered from 0.
    nobs : int
        The number of complete rows.
    """

    def __init__(self, model: Cluster, sample: Measurements, linkage: Array) -> None:
        self.model, self.linkage, self.nobs, self._sample = model, linkage, sample.nobs, sample

    def labels(self, k: int) -> pd.Series:
        """Return each complete row's cluster, numbered from 1 in order of first appearance.

        Parameters
        ----------
        k : int
            The number of clusters.
        """
        codes = pd.factorize(self._cut(k)[: self.nobs])[0]
        return pd.Series(codes + 1, self._sample.labels, name="cluster")

    def centroids(self, k: int) -> pd.DataFrame:
        """Return each cluster's means, in the data's own units.

        Parameters
        ----------
        k : int
            The number of clusters.
        """
        sample = self._sample
        values = pd.DataFrame(sample.standardized, columns=sample.names)
        means = values.groupby(self.labels(k).to_numpy()).mean().rename_axis("cluster")
        return means * sample.sd + sample.mean

    def _cut(self, k: int) -> Array:
        return trees.cut(self.linkage, check_integer("k", k, maximum=self.nobs))

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each merge, indexed by how many `clusters` it leaves.

        `left` and `right` are numbered as in `linkage`, and `size` counts the union's rows.
        """
        index = pd.RangeIndex(self.nobs - 1, 0, -1, name="clusters")
        frame = pd.DataFrame(self.linkage.copy(), index, ["left", "right", "distance", "size"])
        return frame.astype({"left": int, "right": int, "size": int})

    def plot(self, ax: Axes | None = None, *, k: int | None = None) -> Any:
        """Draw the dendrogram, and return the Axes.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw.
        k : int, optional
            Colour this many clusters; by default, as many as the widest gap suggests.
        """
        from matplotlib.collections import LineCollection
        from scipy.cluster.hierarchy import leaves_list

        k = self._widest_gap() if k is None else k
        top, order = self._cut(k), leaves_list(self.linkage)
        shade = {node: place for place, node in enumerate(pd.unique(top[order]))}
        colors = [
            plotting.PALETTE[shade[node] % len(plotting.PALETTE)]
            if node in shade
            else plotting.GREY
            for node in top[self.nobs :]
        ]
        ax = plotting.axes(ax, height=4.5)
        corners = list(trees.branches(self.linkage, order))
        ax.add_collection(LineCollection(corners, colors=colors, linewidths=1.2))
        ax.set(xlim=(-1, self.nobs), ylim=(0, 1.05 * self.linkage[:, 2].max()), xticks=[])
        if self.nobs <= _MOST_LEAF_NAMES:
            names = [plotting.plain(label) for label in self._sample.labels[order]]
            upright = sum(map(len, names)) > 60
            ax.set_xticks(range(self.nobs), names, rotation=90 * upright, fontsize=8)
        title = f"Dendrogram ({_METHODS[self.model.method]})"
        plotting.label(ax, title=title, x=self._sample.labels.name, y="Distance")
        return ax

    def _widest_gap(self) -> int:
        """Return the number of clusters that lasts over the longest range of distances."""
        return self.nobs - 1 - int(np.diff(self.linkage[:, 2]).argmax()) if self.nobs > 2 else 2

    def _describe(self) -> Description:
        model, k = self.model, self._widest_gap()
        beta = f" ({format_number(model.beta)})" if model.method == "flexible" else ""
        facts = self._sample.facts() | {
            "Method": _METHODS[model.method] + beta,
            "Distance": model.metric,
            "Standardised": model.standardize,
        }
        sizes = sorted(self.labels(k).value_counts(), reverse=True)
        conclusion = (
            f"The widest gap between merges leaves {k:,} clusters, of {join(sizes)} rows; "
            f"labels({k}) lists them. This describes the data, and is no test that clusters exist."
        )
        notes = []
        if model.method in ("centroid", "median") and (np.diff(self.linkage[:, 2]) < 0).any():
            notes.append(
                "Some merges are closer than the one before, so branches of the dendrogram cross. "
                "method='average' or 'ward' avoids that."
            )
        last = self.to_frame()[["distance", "size"]].iloc[::-1][:_MERGES_SHOWN]
        title = f"Hierarchical clustering on {join(self._sample.names)}"
        return Description(title, facts, {"The last merges": last}, conclusion, notes)
