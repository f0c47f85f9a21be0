"""Nonlinear regression."""

from __future__ import annotations

import ast
import keyword
from collections.abc import Hashable, Mapping
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from pdqc.core.description import Description
from pdqc.core.errors import ColumnError, ConvergenceWarning, DataError, warn
from pdqc.core.formula_text import FormulaText
from pdqc.core.model import FormulaModel
from pdqc.core.options import check_choice, check_integer, check_number
from pdqc.core.table import Table, require_rows, require_variation
from pdqc.core.text import count, format_number, join, quote
from pdqc.core.types import Array, Columns, Data, Missing
from pdqc.regression import marquardt
from pdqc.regression.fitted import FittedResults, Observations
from pdqc.regression.inference import t_critical
from pdqc.regression.results import format_share
from pdqc.regression.sample import Sample

_MOST_DOUBLINGS = 12


class Nonlinear(FormulaModel):
    """Least squares for a curve that is not linear in its parameters.

    The search is Levenberg and Marquardt's, with exact derivatives, and its end is checked to be a
    minimum. The covariance is ``s^2 inv(J'WJ)``, with J the derivatives there. See Bates and Watts
    (1988), *Nonlinear Regression Analysis and Its Applications*.

    Parameters
    ----------
    data : DataFrame
        The data.
    formula : str
        ``"y ~ expression"``: arithmetic on columns and parameters, with functions such as ``exp``,
        ``log``, ``sqrt`` and those of ``np``. Formulas are code: never pass an untrusted one.
    start : dict
        Each parameter's name and a first guess at its value.
    weights : hashable, optional
        A column of weights, inversely proportional to the rows' variances.
    time : hashable, optional
        The column that orders and labels the rows.
    by : hashable or list, optional
        Fit each group separately, from the same start.
    missing : {"drop", "raise"}
        What to do with incomplete rows.

    Examples
    --------
    >>> df = pd.DataFrame({"day": [1, 2, 3, 4, 5, 7], "demand": [8.3, 10.3, 19, 16, 15.6, 19.8]})
    >>> res = df.qc.nonlinear("demand ~ top * (1 - exp(-rate * day))", start={"top": 20, "rate": 1})
    >>> print(res.params.round(3).to_dict())
    {'top': 19.143, 'rate': 0.531}
    """

    def __init__(
        self,
        data: Data,
        formula: str,
        *,
        start: Mapping[str, float],
        weights: Hashable | None = None,
        time: Hashable | None = None,
        by: Columns = None,
        missing: Missing = "drop",
    ) -> None:
        super().__init__(data, by=by, missing=missing)
        left, _, right = str(formula).rpartition("~")
        if not left.strip():
            raise ValueError(
                f"The formula needs a response, as in 'y ~ a * x**b', not {formula!r}."
            )
        self.formula, self.weights, self.time = formula, weights, time
        self.start = _check_start(start)
        self._left, self._curve = left, _Curve(right, self._table, tuple(self.start))

    def fit(self, maxiter: int = 5000) -> NonlinearResults:
        """Fit the curve, with at most `maxiter` evaluations an attempt, and return the results."""
        limit = check_integer("maxiter", maxiter)
        return self._fit_each(lambda table: self._fit(table, limit))

    def _fit(self, table: Table, limit: int) -> NonlinearResults:
        data = self._observe(table)
        purpose = f"a curve with {count(len(self.start), 'parameter')} and an error"
        require_rows(len(data.y), len(self.start) + 1, data.response_name, purpose, "row")
        require_variation(data.y, data.response_name, "a regression")
        curve, start = self._curve.over(data.inputs), np.array(list(self.start.values()))
        undefined = ~np.isfinite(self._curve.first_value(curve, start))
        if undefined.any():
            raise DataError(
                f"At the start, the curve is not finite at row "
                f"{quote(data.labels[undefined.argmax()])}. Choose other values for start=."
            )
        with np.errstate(all="ignore"):
            analytic = marquardt.is_analytic(curve, start)
        minimum = marquardt.minimise(curve, data.y, data.weights, start, analytic, limit)
        return NonlinearResults(self, data, minimum, analytic)

    def _observe(self, table: Table) -> Observations:
        inputs = self._curve.read(table)
        complete = inputs.notna().all(axis=1).to_numpy()
        sample = Sample(
            f"{self._left} ~ 0", table, weights=self.weights, time=self.time, keep=complete
        )
        design = sample.design
        return Observations(
            formula=self.formula,
            response_name=design.response_names[-1],
            y=design.response(),
            inputs=inputs.take(sample.rows),
            labels=sample.labels,
            positions=design.rows,
            weights=sample.weights,
            weights_name=self.weights,
            omitted=sample.omitted,
        )


class NonlinearResults(FittedResults):
    """The results of `Nonlinear`.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        The parameters and their Wald tests. After a failure, `params` is where the search ended,
        and the others are NaN.
    converged : bool
        Whether the search ended at a minimum that determines every parameter.
    nobs, df_resid : int
        The rows used, and the residual degrees of freedom.
    ssr, scale, sigma : float
        The residual sum of squares, its mean square and the root of that.
    """

    def __init__(
        self, model: Nonlinear, data: Observations, minimum: marquardt.Minimum, analytic: bool
    ) -> None:
        self._minimum, self._analytic, self._curve = minimum, analytic, model._curve
        self.converged = minimum.failure is None
        super().__init__(model, data, list(model.start), minimum.params, minimum.linearised)
        if not self.converged:
            self.params = pd.Series(minimum.params, index=self.params.index)
            self._cov, self.bse = self._cov * np.nan, self.bse * np.nan
            warn(self._failure(), ConvergenceWarning)

    def conf_int(
        self, alpha: float = 0.05, method: Literal["wald", "profile"] = "wald"
    ) -> pd.DataFrame:
        """Return the parameters' confidence limits, in columns 0 and 1.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        method : {"wald", "profile"}
            Wald limits are symmetric. Profile limits follow the sum of squares itself, so they do
            not depend on how the parameters are expressed; one that does not exist is infinite.
        """
        check_choice("method", method, ("wald", "profile"))
        if method == "wald" or not (self.converged and self.ssr):
            return super().conf_int(alpha)
        critical = t_critical(self.df_resid, alpha)
        limits = [
            [self._profile_limit(place, side * critical) for side in (-1, 1)]
            for place in range(len(self.params))
        ]
        return pd.DataFrame(limits, index=self.params.index)

    def _profile_limit(self, place: int, reach: float) -> float:
        """Return where the root of the rise in the sum of squares is `reach` standard errors."""
        from scipy.optimize import brentq

        data, best = self._data, self._minimum.params
        curve, se = self._curve.over(data.inputs), self.bse.iloc[place]
        visited = {0.0: np.delete(best, place)}

        def excess(distance: float) -> float:
            def held(others: Array) -> Array:
                return curve(np.insert(others, place, best[place] + distance * se))

            others = visited[min(visited, key=lambda near: abs(near - distance))]
            if len(others):
                found = marquardt.minimise(held, data.y, data.weights, others, self._analytic, 500)
                visited[distance], ssr = found.params, found.ssr
            else:
                errors = np.clip(np.nan_to_num(data.y - held(others), nan=1e100), -1e100, 1e100)
                ssr = np.average(errors**2, weights=data.weights) * self._total_weight()
            return float(np.sqrt(max(ssr - self.ssr, 0) / self.scale)) - abs(reach)

        inner, outer = 0.0, reach / 4
        for _ in range(_MOST_DOUBLINGS):
            if excess(outer) > 0:
                return best[place] + se * brentq(excess, inner, outer, xtol=1e-8)
            inner, outer = outer, 2 * outer
        return np.copysign(np.inf, reach)

    def _total_weight(self) -> float:
        return self.nobs if self._data.weights is None else self._data.weights.sum()

    def _residual_sum(self) -> float:
        weights = 1 if self._data.weights is None else self._data.weights
        ssr = self._minimum.ssr
        return 0.0 if np.sqrt(ssr) <= marquardt.rounding(np.sqrt(weights) * self._data.y) else ssr

    @cached_property
    def _fitted(self) -> Array:
        return self._curve.over(self._data.inputs)(self._minimum.params)

    @property
    def _total(self) -> float:
        y = self._data.y
        return self._average((y - self._average(y)) ** 2) * self._total_weight()

    def _evaluate(self, table: Table | None) -> tuple[Array, Array]:
        curve = self._curve.over(self._data.inputs if table is None else self._curve.read(table))
        with np.errstate(all="ignore"):
            rows = marquardt.jacobian(curve, self._minimum.params, self._analytic)
        predicted = curve(self._minimum.params)
        defined = np.isfinite(predicted)
        rows[~(defined & self.converged)] = np.nan
        return np.where(defined, predicted, np.nan), rows

    def _plot_title(self) -> str:
        return super()._plot_title() + ("" if self.converged else " (did not converge)")

    def _failure(self) -> str:
        reasons = {
            "limit": "the limit of evaluations was reached. Give a better start=, or raise maxiter",
            "stalled": "the search stalled short of a minimum. Give a better start=",
            "singular": (
                f"where the search ended, the data say nothing about "
                f"{join(self.params.index[~self._solution.kept])}. Give a better start=, or "
                "remove a redundant parameter"
            ),
        }
        return f"The fit did not converge: {reasons[str(self._minimum.failure)]}."

    def _describe(self) -> Description:
        data, title = self._data, f"Nonlinear regression: {self._data.formula}"
        weighted = "" if data.weights is None else f", weighted by {quote(data.weights_name)}"
        facts: dict[str, Any] = {"Estimator": f"least squares{weighted}, by Levenberg-Marquardt"}
        facts |= self._fit_facts() | {"R-squared": self.rsquared, "Converged": self.converged}
        if not self.converged:
            tables = {"Where the search ended": self.params.to_frame("value")}
            return Description(title, facts, tables, self._failure())
        tables = {"Parameters, with 95% Wald intervals": self._coefficient_table()}
        explained = f"explains {format_share(self.rsquared)} of the variation in"
        conclusion = (
            f"The curve {explained if self.rsquared >= 0 else 'is worse than a constant for'} "
            f"{data.response_name}, leaving a standard deviation of "
            f"{format_number(self.sigma, digits=3)}."
        )
        tables |= self._further_tables()
        return Description(title, facts, tables, conclusion, self._residual_notes())


class _Curve:
    """The right side of a nonlinear formula: an expression in columns and parameters."""

    def __init__(self, expression: str, table: Table, names: tuple[str, ...]) -> None:
        self._written, self._names = expression.strip(), names
        try:
            self._text = FormulaText(self._written, table, reserved=names)
        except ColumnError as error:
            raise ColumnError(f"{error} If it is a parameter, add it to start=.") from None
        # ^ is the power in R and in spreadsheets, and in Python has no meaning for floats.
        self._code = " ".join(self._text.code.replace("^", "**").split("\n"))
        try:
            tree = ast.parse(self._code, mode="eval")
        except SyntaxError as error:
            raise self._refusal(error.msg) from None
        used = {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}
        if unused := [quote(name) for name in names if name not in used]:
            raise ValueError(f"start= has {join(unused)}, which the formula does not use.")

    def read(self, table: Table) -> pd.DataFrame:
        """Return the columns that the expression uses, as numbers."""
        columns = {name: table.numbers(name) for name in self._text.columns.values()}
        return pd.DataFrame(columns, index=table.index)

    def over(self, inputs: pd.DataFrame) -> marquardt.Curve:
        """Return the curve at these rows, as a function of the parameters."""
        code = compile(self._code, "<formula>", "eval")
        columns = {key: inputs[name].to_numpy() for key, name in self._text.columns.items()}
        known = self._text.namespace() | columns

        def curve(params: Array) -> Array:
            with np.errstate(all="ignore"):
                values = eval(code, known | dict(zip(self._names, params, strict=True)))
            return np.broadcast_to(values, len(inputs))

        return curve

    def first_value(self, curve: marquardt.Curve, start: Array) -> Array:
        """Evaluate the curve, and explain any fault in the expression."""
        try:
            return curve(start).astype(float)
        except (TypeError, ValueError, NameError, AttributeError, ArithmeticError) as error:
            raise self._refusal(self._text.restore(str(error))) from None

    def _refusal(self, reason: str) -> DataError:
        return DataError(f"The expression {self._written!r} cannot be evaluated: {reason}.")


def _check_start(start: Any) -> dict[str, float]:
    if not isinstance(start, Mapping | pd.Series) or not len(start):
        raise ValueError(f"start must be a dict such as {{'a': 1, 'b': 0.5}}, not {start!r}.")
    for name, _ in start.items():
        if not isinstance(name, str) or not name.isidentifier() or keyword.iskeyword(name):
            raise ValueError(f"start names {name!r}, which cannot be a name in a formula.")
    return {name: check_number(f"start[{name!r}]", value) for name, value in start.items()}
