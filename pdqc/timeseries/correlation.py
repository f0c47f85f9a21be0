"""Do two measurements move together? Fisher's test of a correlation."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from pdqc.core import plotting
from pdqc.core.description import Description
from pdqc.core.grouped import fit_groups
from pdqc.core.options import check_choice, check_number, check_probability
from pdqc.core.results import HypothesisTest
from pdqc.core.serial import autocorrelations
from pdqc.core.table import Table, require_rows, require_variation
from pdqc.core.text import pvalue_phrase
from pdqc.core.types import Array, Columns, Data, Missing
from pdqc.multivariate import fisher_z
from pdqc.timeseries.readings import Readings

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_RELATIONS = {"two-sided": "differs from", "greater": "is above", "less": "is below"}


def read_pair(
    table: Table, columns: list[Hashable], time: Hashable | None
) -> tuple[Readings, Readings]:
    """Read two columns over the rows that have both."""
    x = Readings(table, columns[0], time)
    y = Readings(table, columns[1], time, x.timeline)
    both = x.present & y.present
    require_rows(int(both.sum()), 4, columns, "a correlation", "pair")
    for readings in (x, y):
        readings.keep(both)
        require_variation(readings.values, readings.column, "a correlation")
    return x, y


def bartlett_factor(x: Array, y: Array) -> float:
    """Return how much the series' own autocorrelations inflate the variance of their correlation.

    This is Bartlett's (1935) sum over the first fifth of the lags, and never less than 1.
    """
    lags = min(len(x) // 5, 1000)
    return max(1.0, 2 * float(autocorrelations(x, lags) @ autocorrelations(y, lags)) - 1)


def correlation_test(
    data: Data,
    x: Hashable,
    y: Hashable,
    *,
    value: float = 0.0,
    alternative: Literal["two-sided", "greater", "less"] = "two-sided",
    autocorrelation: bool = False,
    alpha: float = 0.05,
    time: Hashable | None = None,
    by: Columns = None,
    missing: Missing = "drop",
) -> CorrelationTestResults:
    """Test Pearson's correlation by Fisher's z, and give its interval.

    The statistic is ``sqrt(n - 3) * (atanh(r) - atanh(value))``, which is close to standard normal
    (Fisher 1921).

    Parameters
    ----------
    data : DataFrame
        The data.
    x, y : hashable
        The two measurements.
    value : float
        The correlation under the null hypothesis.
    alternative : {"two-sided", "greater", "less"}
        The direction to look for.
    autocorrelation : bool
        Replace n by the effective number of independent pairs (Bartlett 1935), for two series that
        each depend on their own past. The summary says when this is needed.
    alpha : float
        The level of the conclusion and of the interval in the summary.
    time : hashable, optional
        The column that orders the rows; without it, the index.
    by : hashable or list, optional
        Test each group.
    missing : {"drop", "raise"}
        What to do about rows that lack either value.

    Returns
    -------
    CorrelationTestResults

    Examples
    --------
    >>> res = pdqc.datasets.stack_loss().qc.correlation_test("acid_conc", "stack_loss")
    >>> round(res.correlation, 2), res.conf_int().round(2).to_numpy().tolist()
    (0.4, [[-0.04, 0.71]])
    """
    check_choice("alternative", alternative, _RELATIONS)
    check_choice("autocorrelation", autocorrelation, (False, True))
    alpha, null = check_probability("alpha", alpha), check_number("value", value)
    if not -1 < null < 1:
        raise ValueError(f"value must be a correlation between -1 and 1, not {value!r}.")
    table = Table(data, missing)
    columns = table.resolve_all([x, y])

    def test(rows: Table) -> CorrelationTestResults:
        pair = read_pair(rows, columns, time)
        return CorrelationTestResults(*pair, null, alternative, autocorrelation, alpha)

    return fit_groups(table, None if by is None else table.resolve_all(by), test)


class CorrelationTestResults(HypothesisTest):
    """The result of `correlation_test`.

    Attributes
    ----------
    correlation : float
        Pearson's r.
    statistic, pvalue : float
        The standardised Fisher's z, and its p-value.
    nobs : int
        The number of pairs.
    """

    def __init__(
        self,
        x: Readings,
        y: Readings,
        null: float,
        alternative: Any,
        autocorrelation: bool,
        alpha: float,
    ) -> None:
        self._x, self._y, self._null, self.nobs = x, y, null, x.nobs
        centred = [one.values[one.present] - np.nanmedian(one.values) for one in (x, y)]
        self.correlation = float(np.corrcoef(centred)[0, 1])
        facts = x.facts() | {"Statistic": "Fisher's z", "Alternative": alternative}
        self._effective, notes = float(self.nobs), []
        if autocorrelation:
            self._effective = max(self.nobs / bartlett_factor(x.grid, y.grid), 4.0)
            facts["Independent pairs"] = round(self._effective, 1)
        elif x.lag_one(centred[0], fitted=1) and y.lag_one(centred[1], fitted=1):
            notes.append(
                "Both columns follow their own earlier rows, and two such series often seem "
                "related by chance. If the rows are in time order, call correlation_test again "
                "with autocorrelation=True."
            )
        found = fisher_z(self.correlation, self._effective, null=null, alternative=alternative)
        super().__init__(
            f"Correlation of {x.name} and {y.name}",
            statistic=found.statistic,
            pvalue=found.pvalue,
            finding=f"the correlation of {x.name} and {y.name} {_RELATIONS[alternative]} {null:g}",
            alpha=alpha,
            facts=facts,
            notes=notes,
        )

    @property
    def params(self) -> pd.Series:
        """The correlation."""
        return pd.Series({"correlation": self.correlation})

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the two-sided interval for the correlation, as columns 0 and 1."""
        found = fisher_z(self.correlation, self._effective, alpha=check_probability("alpha", alpha))
        return pd.DataFrame([[float(found.lower), float(found.upper)]], index=["correlation"])

    def to_frame(self) -> pd.DataFrame:
        """Return one row: the statistic, the p-value, and the correlation with its interval."""
        lower, upper = self.conf_int(self.alpha).iloc[0]
        return super().to_frame().assign(correlation=self.correlation, lower=lower, upper=upper)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw one measurement against the other."""
        ax = plotting.axes(ax, width=5.5, height=4.5)
        ax.plot(self._x.values, self._y.values, **plotting.POINTS)
        title = f"r = {self.correlation:.2f} ({pvalue_phrase(self.pvalue)})"
        plotting.label(ax, title=title, x=self._x.column, y=self._y.column)
        return ax

    def _describe(self) -> Description:
        description = super()._describe()
        lower, upper = self.conf_int(self.alpha).iloc[0]
        if self.reject and not self._null:
            description.conclusion = (
                f"When {self._x.name} is high, {self._y.name} tends to be "
                f"{'high' if self.correlation > 0 else 'low'} (r = {self.correlation:.2f}, "
                f"{pvalue_phrase(self.pvalue)}). Look for a cause that they share before "
                "changing one to move the other."
            )
        else:
            description.conclusion += (
                f" Any correlation from {lower:.2f} to {upper:.2f} would fit the data."
            )
        return description
