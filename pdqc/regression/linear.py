"""Linear regression and the analysis of variance."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Literal

from pdqc.core.errors import DataError
from pdqc.core.model import FormulaModel
from pdqc.core.options import check_choice
from pdqc.core.table import Table, require_rows, require_variation
from pdqc.core.text import count
from pdqc.core.types import Columns, Data, Missing
from pdqc.process import ARMA, Autocorrelation
from pdqc.regression.gls import GlsResults, check_order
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
    process : ARMA or Autocorrelation, optional
        The errors' known serial correlation, for generalised least squares. Their variance is
        still estimated.
    order : tuple of int or "auto", optional
        ``(p, 0, q)``: estimate ARMA errors of this order together with the coefficients.
    inference : {"integrated", "wald"}
        With `order`, whether intervals and p-values allow for the uncertainty in the ARMA
        coefficients, or take their estimates as known, which is too narrow on short series.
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
        process: ARMA | Autocorrelation | None = None,
        order: tuple[int, int, int] | Literal["auto"] | None = None,
        inference: Literal["integrated", "wald"] = "integrated",
        time: Hashable | None = None,
        by: Columns = None,
        missing: Missing = "drop",
    ) -> None:
        super().__init__(data, by=by, missing=missing)
        if process is not None and order is not None:
            raise ValueError("Pass process= for known errors or order= to estimate them, not both.")
        if not isinstance(process, ARMA | Autocorrelation | None):
            raise ValueError(f"process must be a pdqc.ARMA or Autocorrelation, not {process!r}.")
        self.formula, self.weights, self.time = formula, weights, time
        self.process, self.order = process, check_order(order)
        self.inference = check_choice("inference", inference, ("integrated", "wald"))

    def fit(self, method: Literal["ml", "reml"] = "ml") -> RegressionResults:
        """Fit the model and return its results.

        Parameters
        ----------
        method : {"ml", "reml"}
            With `order`, whether the ARMA coefficients maximise the exact or restricted likelihood.
        """
        check_choice("method", method, ("ml", "reml"))
        return self._fit_each(lambda table: self._fit(table, method))

    def _fit(self, table: Table, method: str) -> RegressionResults:
        sample = Sample(self.formula, table, weights=self.weights, time=self.time)
        check_sample(sample)
        results = RegressionResults(self, sample, warn_aliased=False)
        check_results(results)
        if self.process is None and self.order is None:
            return results
        return GlsResults(self, results, method)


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
