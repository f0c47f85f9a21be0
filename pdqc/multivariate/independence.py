"""Test whether variables, or sets of them, are independent."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from pdqc.core.errors import ColumnError, DataError
from pdqc.core.grouped import fit_groups
from pdqc.core.options import check_choice, check_integer, check_probability
from pdqc.core.results import HypothesisTest
from pdqc.core.table import Table, require_rows
from pdqc.core.text import join, quote
from pdqc.core.timeline import Timeline
from pdqc.core.types import Columns, Data, Missing
from pdqc.multivariate import correlations, plots
from pdqc.multivariate.measurements import (
    Measurements,
    choose_columns,
    read_correlations,
    refuse_collinear,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from pdqc.core.description import Description

_PURPOSE = "a test of independence"
_METHODS = {
    "fisher": "Fisher's z",
    "multiple": "multiple correlation (exact F)",
    "bartlett": "Bartlett's chi-square",
    "sets": "likelihood ratio (Box's chi-square)",
}
# Serial correlation that inflates the variance of a correlation by more than this is noted.
_INFLATION = 1.25


def independence_test(
    data: Data,
    columns: Columns = None,
    *,
    sets: Sequence[Columns] | None = None,
    method: Literal["fisher", "multiple", "bartlett", "sets"] | None = None,
    nobs: int | None = None,
    alpha: float = 0.05,
    time: Hashable | None = None,
    by: Columns = None,
    missing: Missing = "drop",
) -> IndependenceTest:
    """Test whether jointly normal variables, or sets of them, are independent.

    A pair is tested by Fisher's z, ``arctanh(r) sqrt(n - 3)``, and more variables by Bartlett's
    ``-(n - 1 - (2p + 5) / 6) log|R|``. Sets are tested by ``|R| / (|R11| ... |Rkk|)`` with Box's
    (1949) correction, and one variable against a set by the exact F of its multiple correlation.
    See chapter II of Eyrich (1975).

    Parameters
    ----------
    data : DataFrame
        The measurements or, with `nobs`, their correlation or covariance matrix.
    columns : list, optional
        The variables; all of them by default.
    sets : list of lists, optional
        In place of `columns`, sets of variables that may be correlated within themselves.
    method : {"fisher", "multiple", "bartlett", "sets"}, optional
        The test; by default as described above. "multiple" tests the first of `columns` against
        the others.
    nobs : int, optional
        The sample size behind the matrix, when `data` is a matrix.
    alpha : float
        The level of the test and of the intervals in ``pairs``.
    time : hashable, optional
        The column that orders the rows, for the check that they are not serially correlated.
    by : hashable or list, optional
        Test each group apart.
    missing : {"drop", "raise"}
        Whether incomplete rows are left out or are an error.

    Returns
    -------
    IndependenceTest
        With ``statistic``, ``df`` and ``pvalue``, and the tables ``pairs`` and ``multiple``.

    Examples
    --------
    >>> corr = pd.DataFrame([[1, 0.76], [0.76, 1]], columns=["speed", "accuracy"])
    >>> round(corr.qc.independence_test(nobs=42).statistic, 3)
    6.221
    """
    table = Table(data, missing)
    alpha = check_probability("alpha", alpha)
    groups = None if by is None else table.resolve_all(by)
    members = _choose_sets(table, columns, sets, [*(groups or []), time])
    names = [name for one in members for name in one]
    if method == "multiple" and sets is None:
        members = [names[:1], names[1:]]
    chosen = _choose_method(method, [len(one) for one in members])
    needed = max(4, len(names) + 1)

    if nobs is not None:
        if by is not None or time is not None:
            raise ValueError("by= and time= need the measurements, not a matrix with nobs=.")
        size = check_integer("nobs", nobs)
        require_rows(size, needed, names, _PURPOSE, "row")
        matrix = read_correlations(table.frame, "With nobs=, the data (a correlation matrix)")
        positions = matrix.columns.get_indexer(pd.Index(names, tupleize_cols=False))
        return IndependenceTest(matrix.iloc[positions, positions], size, members, chosen, alpha)

    def test(part: Table) -> IndependenceTest:
        sample = Measurements(part, names, needed, _PURPOSE, Timeline(part, time).rows)
        corr = sample.correlation()
        refuse_collinear(corr, names)
        labelled = pd.DataFrame(corr, sample.names, sample.names)
        return IndependenceTest(labelled, sample.nobs, members, chosen, alpha, sample)

    _refuse_matrix(table.frame)
    return fit_groups(table, groups, test)


def _choose_sets(table: Table, columns: Any, sets: Any, reserved: list[Any]) -> list[list[Any]]:
    if sets is None:
        return [[name] for name in choose_columns(table, columns, _PURPOSE, reserved=reserved)]
    if not pd.api.types.is_list_like(sets) or len(sets) < 2:
        raise ValueError("sets must list at least two sets, such as [['a', 'b'], ['c', 'd']].")
    members = [table.resolve_all(one) for one in sets]
    names = choose_columns(table, [name for one in members for name in one], _PURPOSE)
    if columns is not None and set(table.resolve_all(columns)) != set(names):
        raise ColumnError("columns and sets name different variables. Give only sets.")
    return members


def _choose_method(method: str | None, sizes: list[int]) -> str:
    suits = {
        "fisher": (sizes == [1, 1], "exactly two variables"),
        "bartlett": (max(sizes) == 1, "single variables, not sets"),
        "multiple": (len(sizes) == 2 and min(sizes) == 1, "one variable and one set"),
        "sets": (True, ""),
    }
    if method is None:
        return next(name for name, (suitable, _) in suits.items() if suitable)
    suitable, needs = suits[check_choice("method", method, _METHODS)]
    if not suitable:
        raise ValueError(f"method={method!r} needs {needs}. Leave method out to have it chosen.")
    return method


def _refuse_matrix(frame: pd.DataFrame) -> None:
    """Some columns of a correlation matrix would pass for a small sample."""
    if len(frame) != frame.shape[1] or not all(kind.kind == "f" for kind in frame.dtypes):
        return
    values = frame.to_numpy(dtype=float, na_value=np.nan)
    if np.allclose(values, values.T, atol=0):
        raise DataError("The data are a symmetric matrix. Give its sample size with nobs=.")


def _serial_notes(sample: Measurements) -> list[str]:
    """Bartlett (1935): two AR(1) series inflate the variance of r by (1 + ab) / (1 - ab)."""
    lagged = correlations.lag_one_correlations(sample.standardized, np.ones(sample.nobs - 1))
    second, first = np.argsort(lagged)[-2:]
    product = lagged[first] * lagged[second]
    if lagged[second] < 2 / np.sqrt(sample.nobs) or 1 + product < _INFLATION * (1 - product):
        return []
    return [
        f"{quote(sample.names[first])} and {quote(sample.names[second])} are serially correlated "
        f"({lagged[first]:.2f} and {lagged[second]:.2f} at lag 1), so the p-values are too small. "
        "If the rows are in time order, test the residuals of qc.arima() for each column."
    ]


class IndependenceTest(HypothesisTest):
    """The result of `independence_test`.

    Attributes
    ----------
    statistic, pvalue : float
        The test statistic and its p-value.
    df : int, tuple or None
        The degrees of freedom of a chi-square or an F; None for Fisher's z.
    method : str
        The test that was run.
    corr : DataFrame
        The correlation matrix.
    nobs : int
        The sample size.
    """

    def __init__(
        self,
        corr: pd.DataFrame,
        nobs: int,
        sets: list[list[Any]],
        method: str,
        alpha: float,
        sample: Measurements | None = None,
    ) -> None:
        self.corr, self.nobs, self.method = corr, nobs, method
        self._sizes = [len(one) for one in sets]
        statistic, df, pvalue = self._test()
        listed = join([quote(one[0]) if len(one) == 1 else f"({join(one)})" for one in sets])
        super().__init__(
            f"Test of independence of {join(corr.columns)}",
            statistic=statistic,
            pvalue=pvalue,
            df=df,
            finding=f"{listed} are correlated"
            if len(sets) == 2
            else f"some of {listed} are correlated",
            alpha=alpha,
            facts={"Test": _METHODS[method], "Rows": nobs}
            | ({"Rows left out": sample.left_out} if sample else {"Data": "a matrix"}),
            notes=_serial_notes(sample) if sample else [],
        )

    def _test(self) -> tuple[float, Any, float]:
        corr = self.corr.to_numpy()
        if self.method == "fisher":
            pair = correlations.fisher_z(corr[0, 1], self.nobs)
            return pair.statistic, None, pair.pvalue
        if self.method == "multiple":
            single = 0 if self._sizes[0] == 1 else -1
            _, f, pvalues = correlations.multiple_correlations(corr, self.nobs)
            return f[single], (len(corr) - 1, self.nobs - len(corr)), pvalues[single]
        positions = np.split(np.arange(len(corr)), np.cumsum(self._sizes)[:-1])
        return correlations.independent_sets(corr, [list(one) for one in positions], self.nobs)

    @property
    def pairs(self) -> pd.DataFrame:
        """Each pair's correlation and Fisher's test and interval, not adjusted for their number."""
        first, second = np.triu_indices(len(self.corr), 1)
        r = self.corr.to_numpy()[first, second]
        test = correlations.fisher_z(r, self.nobs, alpha=self.alpha)
        names = self.corr.columns
        index = pd.MultiIndex.from_arrays([names[first], names[second]], names=["first", "second"])
        return pd.DataFrame({"r": r} | test._asdict(), index)

    @property
    def multiple(self) -> pd.DataFrame:
        """Each variable's multiple correlation with all the others, and its exact F test."""
        rsquared, f, pvalues = correlations.multiple_correlations(self.corr.to_numpy(), self.nobs)
        df = {"df_num": len(self.corr) - 1, "df_den": self.nobs - len(self.corr)}
        columns = {"r": np.sqrt(rsquared), "rsquared": rsquared, "F": f, **df, "pvalue": pvalues}
        return pd.DataFrame(columns, self.corr.columns.rename("variable"))

    def plot(self, ax: Axes | None = None) -> Any:
        """Draw the correlation matrix, with a box round each set, and return the Axes."""
        return plots.correlation_map(ax, self.corr, self._sizes)

    def _describe(self) -> Description:
        description = super()._describe()
        if len(self.corr) == 2:
            description.tables["Correlation"] = self.pairs[["r", "z", "lower", "upper"]]
        else:
            description.tables["Each variable against all the others"] = self.multiple
        return description
