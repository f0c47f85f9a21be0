"""Linear regression and the analysis of variance."""

from __future__ import annotations

from collections.abc import Hashable

from pdqc.core.errors import DataError
from pdqc.core.model import FormulaModel
from pdqc.core.table import Table, require_rows, require_variation
from pdqc.core.text import count
from pdqc.core.types import Columns, Data, Missing
from pdqc.regression.results import RegressionResults
from pdqc.regression.sample import Sample


class Regression(FormulaModel):
    """Linear regression, the analysis of variance and of covariance, by least squares.

    The coefficients are ``inv(X'WX) X'Wy``, found by a rank-revealing QR factorisation. Categories
    are in sum-to-zero coding unless the formula says otherwise. See Kutner, Nachtsheim, Neter and
    Li (2005), *Applied Linear Statistical Models*.

    Parameters
    ----------
    data : DataFrame
        The data.
    formula : str
        A patsy formula, such as ``"y ~ a * b + x"``. Text and categorical columns are categories,
        and ``C(x)`` makes one of numbers. Formulas are code: never pass an untrusted one.
    weights : hashable, optional
        A column of weights, inversely proportional to the rows' variances.
    time : hashable, optional
        The column that orders and labels the rows.
    by : hashable or list, optional
        Fit each group separately.
    missing : {"drop", "raise"}
        What to do with incomplete rows.

    Examples
    --------
    >>> res = pdqc.datasets.stack_loss().qc.regression("stack_loss ~ air_flow + water_temp")
    >>> print(res.anova().round(3))
                df   sum_sq  mean_sq       F  pvalue
    air_flow     1  294.355  294.355  28.064   0.000
    water_temp   1  130.321  130.321  12.425   0.002
    Residual    18  188.795   10.489     NaN     NaN
    """

    def __init__(
        self,
        data: Data,
        formula: str,
        *,
        weights: Hashable | None = None,
        time: Hashable | None = None,
        by: Columns = None,
        missing: Missing = "drop",
    ) -> None:
        super().__init__(data, by=by, missing=missing)
        self.formula, self.weights, self.time = formula, weights, time

    def fit(self) -> RegressionResults:
        """Fit the model and return its results."""
        return self._fit_each(self._fit)

    def _fit(self, table: Table) -> RegressionResults:
        sample = Sample(self.formula, table, weights=self.weights, time=self.time)
        check_sample(sample)
        results = RegressionResults(self, sample, warn_aliased=False)
        check_results(results)
        return results


def check_sample(sample: Sample) -> None:
    """Refuse a sample with nothing to explain, or a formula with nothing to explain it."""
    design = sample.design
    y = design.response()
    if not design.x.any():
        raise DataError(f"The formula {design.formula!r} has no terms other than zero. Add some.")
    if len(y) < 3:
        _require_spare_row(sample)
    require_variation(y, sample.response_name, "a regression")


def check_results(results: RegressionResults) -> None:
    """Refuse a fit that has no rows to spare for the error, and warn of aliasing."""
    if not results.df_resid:
        _require_spare_row(results._sample)
    results._aliasing.warn()


def _require_spare_row(sample: Sample) -> None:
    needed = len(sample.design.names) + 1
    purpose = f"a model with {count(needed - 1, 'coefficient')} and an error"
    require_rows(len(sample.rows), needed, sample.response_name, purpose, "row")
