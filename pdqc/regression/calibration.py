"""Calibration: fit readings to standards, then estimate an unknown from its reading."""

from __future__ import annotations

import re
from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pdqc.core.description import Description
from pdqc.core.errors import AssumptionWarning, DataError, warn
from pdqc.core.formula_text import FormulaText
from pdqc.core.model import FormulaModel
from pdqc.core.options import check_positive
from pdqc.core.table import Table, require_rows, require_variation
from pdqc.core.text import count, format_number, quote
from pdqc.core.types import Array, Columns, Data, Missing
from pdqc.regression.inference import t_critical
from pdqc.regression.inversion import Inversion, Line, is_straight_line
from pdqc.regression.linear import check_results, check_sample
from pdqc.regression.results import RegressionResults
from pdqc.regression.sample import Sample


class Calibration(FormulaModel):
    """A calibration line, for estimating a true value from an instrument's reading.

    The line ``y = a + b x`` is fitted to standards of known x, and a new reading y estimates
    ``x = (y - a) / b``. See Fieller (1954), "Some problems in interval estimation", and Caulcutt
    and Boddy (1983), *Statistics for Analytical Chemists*.

    Parameters
    ----------
    data : DataFrame
        The standards and their readings.
    formula : str
        ``"reading ~ standard"``, or ``"reading ~ 0 + standard"`` for a line through the origin.
    weights : hashable, optional
        A column of weights, inversely proportional to the readings' variances.
    time : hashable, optional
        The column that orders and labels the rows.
    by : hashable or list, optional
        Fit each group, such as each instrument, separately.
    missing : {"drop", "raise"}
        What to do with incomplete rows.

    Examples
    --------
    >>> df = pd.DataFrame({"true": [0, 1, 2, 3, 4], "read": [0.1, 2.1, 3.9, 6.2, 7.9]})
    >>> print(df.qc.calibration("read ~ true").inverse(5.0).round(2).to_dict())
    {'estimate': 2.49, 'se': 0.08, 'lower': 2.23, 'upper': 2.75}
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

    def fit(self) -> CalibrationResults:
        """Fit the line and return its results."""
        return self._fit_each(self._fit)

    def _fit(self, table: Table) -> CalibrationResults:
        sample = Sample(self.formula, table, weights=self.weights, time=self.time)
        design = sample.design
        plain_response = re.match(r"\s*_qc\d+_\s*~", FormulaText(self.formula, table).code)
        if not (plain_response and is_straight_line(design)):
            raise ValueError(
                f"A calibration needs two numeric columns, as in 'reading ~ standard', not "
                f"{self.formula!r}. For a transformed scale, add the transformed columns first."
            )
        check_sample(sample)
        if "Intercept" in design.terms:
            require_variation(design.x[:, -1], design.variables.columns[0], "a calibration")
        results = CalibrationResults(self, sample, warn_aliased=False)
        check_results(results)
        return results


class CalibrationResults(RegressionResults):
    """The results of `Calibration`: those of a regression, and its inverse."""

    def inverse(
        self,
        y: ArrayLike,
        *,
        method: Inversion = "fieller",
        readings: float = 1,
        weight: float | None = None,
        alpha: float = 0.05,
    ) -> pd.Series:
        """Estimate the true value of one specimen.

        Parameters
        ----------
        y : float or list of float
            Its reading, or several readings of it, whose scatter is pooled with the line's.
        method : {"fieller", "wald"}
            Fieller's interval is exact. Wald's is symmetric, and close to it for a steep line.
        readings : float
            How many readings each `y` is the mean of; ``np.inf`` for a mean known exactly.
        weight : float, optional
            The weight of one reading. A weighted calibration needs it.
        alpha : float
            One minus the confidence level.

        Returns
        -------
        Series
            The ``estimate``, its ``se`` and the ``lower`` and ``upper`` limits.
        """
        values = _read_readings(y).numbers(None)
        values = values[~np.isnan(values)]
        require_rows(len(values), 1, "y", "an inverse estimate", "reading")
        precision = self._precision(readings, weight)
        df, ssr = self.df_resid + len(values) - 1, self.ssr
        if len(values) > 1 and np.isinf(precision):
            raise ValueError("With readings=np.inf, y must be one number.")
        if len(values) > 1:
            ssr += precision * np.sum((values - values.mean()) ** 2)
        mean, variance = values.mean(keepdims=True), 1 / (precision * len(values))
        found = self._invert(mean, variance, ssr / df, t_critical(df, alpha), method)
        return pd.Series({name: column[0] for name, column in found.items()})

    def inverse_each(
        self,
        y: ArrayLike,
        *,
        method: Inversion = "fieller",
        readings: float = 1,
        weight: ArrayLike | None = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Estimate the true values of many specimens, a row for each reading in `y`.

        The options are those of `inverse`, and `weight` may have a value for each reading. A
        Series keeps its labels.
        """
        table = _read_readings(y)
        precision = self._precision(readings, weight)
        if np.ndim(precision) and len(precision) != len(table):
            raise ValueError(f"weight has {len(precision)} values, but y has {len(table)}.")
        critical = t_critical(self.df_resid, alpha)
        found = self._invert(table.numbers(None), 1 / precision, self.scale, critical, method)
        return pd.DataFrame(found, index=table.index)

    @cached_property
    def _line(self) -> Line:
        if self.aliases:
            raise DataError("The standards differ only by rounding. Use a wider range of them.")
        return Line.from_fit(self._solution.coef, self._solution.cov_root)

    def _precision(self, readings: float, weight: Any) -> Any:
        if readings == np.inf:
            return np.inf
        name = self._sample.weights_name
        if weight is None and name is not None:
            raise ValueError(
                f"Pass weight=, the new reading's weight on the scale of {quote(name)}."
            )
        check = np.vectorize(lambda one: check_positive("weight", one), otypes=[float])
        return check_positive("readings", readings) * (1.0 if weight is None else check(weight)[()])

    def _invert(
        self, y: Array, variance: Any, scale: float, critical: float, method: Inversion
    ) -> dict[str, Array]:
        found = self._line.invert(y, variance, scale, critical, method)
        standards = self._sample.design.x[:, -1]
        low, high = standards.min(), standards.max()
        outside = int(np.sum((found["upper"] < low) | (found["lower"] > high)))
        if outside:
            warn(
                f"{count(outside, 'estimate lies', 'estimates lie')} clearly beyond the standards, "
                f"which run from {quote(low)} to {quote(high)}. The line may not hold there.",
                AssumptionWarning,
            )
        return found

    def _describe(self) -> Description:
        tables = {"Coefficients, with 95% intervals": self._coefficient_table()}
        title = f"Calibration: {self._sample.design.formula}"
        tables |= self._further_tables()
        return Description(title, self._facts(), tables, self._precision_sentence(), self._notes())

    def _precision_sentence(self) -> str:
        line, name = self._line, self._sample.design.names[-1]
        critical = t_critical(self.df_resid, 0.05)
        if abs(line.slope) <= critical * self.bse.iloc[-1]:
            return f"The slope is not significant, so a reading says little about {name}."
        weights = self._sample.weights
        variance = 1.0 if weights is None else 1 / weights.mean()
        middle = np.array([np.average(self._data.y, weights=weights)])
        found = line.invert(middle, variance, self.scale, critical, "fieller")
        margin = format_number(float(found["upper"][0] - found["lower"][0]) / 2, digits=3)
        reading = "one reading" if weights is None else "one reading of average weight"
        return f"Near the middle, {reading} gives {name} to within {margin}, with 95% confidence."

    def _serial_remedy(self) -> str:
        return "The instrument may drift, or, if the standards are in order, the line may bend."


def _read_readings(y: Any) -> Table:
    return Table(y if isinstance(y, pd.Series) else pd.Series(np.atleast_1d(y), name="y"))
