"""The intervention model for several series at once."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any, Literal

import numpy as np

from pdqc.core.errors import ConvergenceWarning, DataError, warn
from pdqc.core.model import Model
from pdqc.core.options import check_choice, check_integer, check_probability
from pdqc.core.table import Table, require_rows, require_variation
from pdqc.core.text import join, quote
from pdqc.core.types import Array, Columns, Data, Missing
from pdqc.intervention.multivariate_results import MultivariateInterventionResults, doubts
from pdqc.intervention.schedule import Schedule, check_names
from pdqc.process.vector import VectorLikelihood, plain_residuals
from pdqc.process.vector_estimation import VectorFit

Method = Literal["ml", "reml", "cls"]
Inference = Literal["integrated", "wald"]
_METHODS, _INFERENCES = ("ml", "reml", "cls"), ("integrated", "wald")
_MOST_PARAMETERS = 100


class MultivariateIntervention(Model):
    """Estimate the shifts in several correlated series at a known time, and test them jointly.

    The model (Alt 1977, chapter V) is ``y[t] = level + step * (t is after) + a[t] + M a[t-1]``,
    for vectors, with further lags up to `order`. The matrices are kept invertible, and the
    intervals and the joint test allow for their being estimated.

    Parameters
    ----------
    data : DataFrame
        One row a period.
    columns : list, optional
        The series; by default every column but `time` and `by`.
    at : label
        The label of the first observation after the intervention.
    order : int
        The order of the vector moving average.
    changes : ["ma"], optional
        Let the coefficient matrices take new values after the intervention.
    transition : int
        Leave out this many periods from the intervention on.
    method : {"ml", "reml", "cls"}
        Exact or restricted maximum likelihood, or conditional least squares, which minimises the
        determinant of the shocks' covariance.
    inference : {"integrated", "wald"}
        Average over the noise parameters, or use the textbook normal and chi-square answers.
    alpha : float
        The level of the summary's intervals and conclusion.
    time : hashable, optional
        The column that orders and labels the rows.
    by : hashable or list, optional
        Fit one model for each group.
    missing : {"drop", "raise"}
        A missing value is a gap, and the rest of its row is used; or it is an error.

    Examples
    --------
    >>> noise = pdqc.VARMA(ma=[[[0.5, 0.2], [0.0, 0.3]]]).simulate(80, rng=1)
    >>> df = pd.DataFrame(noise, columns=["a", "b"])
    >>> df.loc[40:, "a"] += 3
    >>> res = df.qc.multivariate_intervention(["a", "b"], at=40)
    >>> print(res.step.round().abs().to_dict(), res.effect_test().reject)
    {'a': 3.0, 'b': 0.0} True
    """

    def __init__(
        self,
        data: Data,
        columns: Columns = None,
        *,
        at: Any,
        order: int = 1,
        changes: str | Sequence[str] | None = None,
        transition: int = 0,
        method: Method = "ml",
        inference: Inference = "integrated",
        alpha: float = 0.05,
        time: Hashable | None = None,
        by: Columns = None,
        missing: Missing = "drop",
    ) -> None:
        super().__init__(data, by=by, missing=missing)
        self.time = None if time is None else self._table.resolve(time)
        if columns is None:
            columns = [c for c in self._table.frame.columns if c not in [time, *(self.by or ())]]
        self.columns = self._table.resolve_all(columns)
        if at is None or isinstance(at, list | dict | np.ndarray):
            raise ValueError(
                f"at must be the one label of the first row after the event, not {at!r}."
            )
        self._at = at
        self.order = check_integer("order", order, minimum=0)
        self.changes = check_names("changes", changes, ["ma"])
        if self.changes and not self.order:
            raise ValueError("changes has 'ma', but order=0 has no coefficients. Raise order=.")
        check_size(len(self.columns), self.order, bool(self.changes))
        self.transition = check_integer("transition", transition, minimum=0)
        self.method = check_choice("method", method, _METHODS)
        self.inference = check_choice("inference", inference, _INFERENCES)
        self.alpha = check_probability("alpha", alpha)

    def fit(
        self, method: Method | None = None, inference: Inference | None = None
    ) -> MultivariateInterventionResults:
        """Fit the model.

        Parameters
        ----------
        method, inference : str, optional
            Use these in place of the model's own.
        """
        estimator = self.method if method is None else check_choice("method", method, _METHODS)
        style = self.inference if inference is None else inference
        check_choice("inference", style, _INFERENCES)
        return self._fit_each(lambda table: self._fit(table, estimator, style))

    def _fit(self, table: Table, method: str, inference: str) -> MultivariateInterventionResults:
        values = table.matrix(self.columns)
        present, k = ~np.isnan(values), len(self.columns)
        needed = k * (1 + self.order * (1 + len(self.changes))) + 3
        for name, found in zip(self.columns, present.sum(axis=0), strict=True):
            require_rows(int(found), needed, name, "this intervention model")
        schedule = Schedule(table, self.time, [self._at], self.transition, present.sum(axis=1) > 0)
        values = values[schedule.rows]
        likelihood = self._likelihood(schedule, schedule.on_grid(values), bool(self.changes))
        fit = VectorFit(likelihood, method)
        for doubt in doubts(fit, inference):
            warn(doubt, ConvergenceWarning)
        return MultivariateInterventionResults(self, schedule, values, fit, inference)

    def _likelihood(self, schedule: Schedule, grid: Array, changing: bool) -> VectorLikelihood:
        """Return the likelihood, if the data can bear it."""
        k, start = len(self.columns), schedule.starts[0]
        check_size(k, self.order, changing)
        least = k * self.order + 3 if changing else 1
        purpose = "changes=['ma']" if changing else "an intervention"
        schedule.require([least, least], purpose, "The data have")
        for name, column in zip(self.columns, grid.T, strict=True):
            for side, part in (("before", column[:start]), ("after", column[start:])):
                found = int(np.count_nonzero(~np.isnan(part)))
                require_rows(found, least, name, f"{purpose}, {side} the event,")
            require_variation(column, name, "an intervention model")
        self._refuse_dependence(grid, start)
        return VectorLikelihood(grid, start, self.order, changing)

    def _refuse_dependence(self, grid: Array, start: int) -> None:
        residuals = plain_residuals(grid, start)[1]
        sizes = np.sqrt(np.nanmean(residuals**2, axis=0))
        for name, size, column in zip(self.columns, sizes, grid.T, strict=True):
            if size <= 2e-15 * np.nanmax(np.abs(column)):
                raise DataError(
                    f"Column {quote(name)} has no variation apart from its shift, so there is no "
                    "noise to model. Check the column, or measure with a finer gauge."
                )
        complete = grid[~np.isnan(grid).any(axis=1)]
        require_rows(
            len(complete), len(sizes) + 3, self.columns, "their covariance", "complete row"
        )
        after = np.flatnonzero(~np.isnan(grid).any(axis=1)) >= start
        for side in filter(np.any, (after, ~after)):
            complete[side] -= complete[side].mean(axis=0)
        pivots = np.abs(np.diag(np.linalg.qr(complete / sizes, mode="r")))
        for place in np.flatnonzero(pivots < 1e-6 * np.sqrt(len(complete))):
            others = join([quote(name) for name in self.columns[:place]]) or "the shift"
            raise DataError(
                f"Column {quote(self.columns[place])} is collinear with {others}, so it has no "
                "noise of its own. Leave it out."
            )


def check_size(variables: int, order: int, changing: bool) -> None:
    """Refuse a model with too many noise parameters."""
    size = (1 + changing) * order * variables**2 + variables * (variables + 1) // 2
    if size > _MOST_PARAMETERS:
        raise ValueError(
            f"The noise has {size:,} parameters, but the limit is {_MOST_PARAMETERS}. Use fewer "
            "columns or a lower order."
        )
