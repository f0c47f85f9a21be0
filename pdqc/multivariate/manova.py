"""Multivariate analysis of variance."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, Literal

import numpy as np

from pdqc.core.errors import DataError, hold_warnings
from pdqc.core.formula import Design
from pdqc.core.least_squares import LeastSquares
from pdqc.core.model import FormulaModel
from pdqc.core.options import check_choice, check_probability
from pdqc.core.table import Table, require_rows, require_variation
from pdqc.core.text import count, quote
from pdqc.core.timeline import Timeline
from pdqc.core.types import Array, Columns, Data, Missing
from pdqc.multivariate import partition
from pdqc.multivariate.criteria import CRITERIA
from pdqc.multivariate.manova_results import ManovaResults
from pdqc.multivariate.measurements import refuse_collinear
from pdqc.multivariate.series import Schedule, check_series, named_series
from pdqc.multivariate.vector_gls import shared_dynamics
from pdqc.process import ARMA, VARMA, Autocorrelation
from pdqc.regression import Terms


class Manova(FormulaModel):
    """Multivariate analysis of variance: test each term on several responses at once.

    With H and E the cross-products of a term and of the residuals, the four criteria are
    functions of the eigenvalues of ``inv(E) H`` (Wilks, 1932; Rao, 1951). They assume
    independent rows, and mild serial correlation ruins their level; `process` restores it by
    generalised least squares.

    Parameters
    ----------
    data : DataFrame
        The responses and factors.
    formula : str
        Such as ``"y1 + y2 ~ a * b"``; write ``C(a)`` for categories that are numbers. Formulas are
        code: never pass one from an untrusted source.
    type : {1, 2, 3}
        The type of the sums of squares, as for `Regression`.
    test : {"wilks", "pillai", "hotelling_lawley", "roy"}
        The criterion that the conclusion rests on. ``to_frame()`` has all four.
    process : ARMA, Autocorrelation or VARMA, optional
        The known serial structure of the errors. The first two hold for every response, whose
        covariance is estimated. A VARMA's variables are the responses, in order.
    series : hashable, list or False, optional
        The columns that mark independent series of errors, or False for one series throughout.
        By default each cell of the design is a series if the cells were run one after another or
        share their times; otherwise, as in a randomised order, all the rows are one series.
    time : hashable, optional
        The column that orders the rows in time.
    alpha : float
        The level at which the conclusion is drawn.
    by : hashable or list, optional
        Analyse each group apart.
    missing : {"drop", "raise"}
        Whether incomplete rows are left out (as gaps in time) or are an error.

    Examples
    --------
    >>> runs = pd.DataFrame({"gloss": [5, 6, 5, 7, 8, 9, 7, 9], "tear": [3, 4, 4, 4, 3, 3, 2, 4]})
    >>> result = runs.assign(oven=list("aaaabbbb")).qc.manova("gloss + tear ~ oven")
    >>> print(result.pvalues.round(4).to_dict())
    {'oven': 0.004}
    """

    def __init__(
        self,
        data: Data,
        formula: str,
        *,
        type: Literal[1, 2, 3] = 3,
        test: Literal["wilks", "pillai", "hotelling_lawley", "roy"] = "wilks",
        process: ARMA | Autocorrelation | VARMA | None = None,
        series: Columns = None,
        time: Hashable | None = None,
        alpha: float = 0.05,
        by: Columns = None,
        missing: Missing = "drop",
    ) -> None:
        super().__init__(data, by=by, missing=missing)
        if not isinstance(process, ARMA | Autocorrelation | VARMA | None):
            raise ValueError(
                "process must be a pdqc.ARMA, Autocorrelation or VARMA, such as "
                f"pdqc.ARMA(ar=[0.3]), not {process!r}."
            )
        self.formula, self.process = formula, process
        self.type = check_choice("type", type, (1, 2, 3))
        self.test = check_choice("test", test, CRITERIA)
        self.series = check_series(self._table, series)
        self.time = None if time is None else self._table.resolve(time)
        self.alpha = check_probability("alpha", alpha)

    def fit(self) -> ManovaResults:
        """Test every term."""
        return self._fit_each(self._fit)

    def _fit(self, table: Table) -> ManovaResults:
        design = Design(self.formula, table, coding="sum", keep=self._placed(table))
        if not design.response_names or not design.names:
            raise ValueError(f"{self.formula!r} needs both sides, as in 'y1 + y2 ~ a * b'.")
        # Whitening a large mean would cost the digits that hold the variation.
        centred = "Intercept" in design.terms and len(design.terms) > 1
        level = design.y.mean(axis=0) * (centred and self.process is not None)
        fit = LeastSquares(design.x, design.y)
        _check_responses(design, fit)
        process = self._simplest_process(len(design.response_names))
        schedule = self._schedule(table, design)
        if process is None or schedule is None:
            parts = partition.ordinary(design, fit, self.type)
        elif isinstance(process, VARMA):
            parts = partition.vector(design, design.y - level, self.type, process, schedule)
        else:
            parts = partition.generalized(design, design.y - level, self.type, process, schedule)
        parts.coef = parts.coef + np.eye(len(design.names), 1) * level
        return ManovaResults(self, table, design, fit, parts, schedule, isinstance(process, VARMA))

    def _placed(self, table: Table) -> Array:
        """Mark the rows that have a time and a series."""
        placed = named_series(table, self.series or []) >= 0
        if self.time is not None:
            placed &= np.isin(np.arange(len(table)), Timeline(table, self.time).rows)
        return placed

    def _simplest_process(self, responses: int) -> Any:
        if not isinstance(self.process, VARMA):
            return self.process
        if self.process.variables != responses:
            raise ValueError(
                f"process has {count(self.process.variables, 'variable')}, but the formula has "
                f"{count(responses, 'response')}."
            )
        return shared_dynamics(self.process) or self.process

    def _schedule(self, table: Table, design: Design) -> Schedule | None:
        cells = Terms(design).cells(list(design.levels))[0]
        if self.process is not None:
            timeline = Timeline(table, self.time)
            return Schedule(table, timeline, design.rows, cells, self.series, self.time)
        # Without a process the order serves only to check the residuals, so it may be unusable.
        with hold_warnings():
            timeline = Timeline(table, self.time)
            try:
                return Schedule(table, timeline, design.rows, cells, self.series, self.time)
            except DataError:
                return None


def _check_responses(design: Design, fit: LeastSquares) -> None:
    names = design.response_names
    require_rows(fit.nobs, fit.rank + len(names), names, "this MANOVA", "row")
    for name, column, exact in zip(names, design.y.T, fit.exact, strict=True):
        require_variation(column, name, "a MANOVA")
        if exact:
            raise DataError(
                f"Column {quote(name)} has no variation apart from what the formula explains, so "
                "nothing can be tested against it. Leave it out."
            )
    refuse_collinear(fit.sscp, names, " once the terms are allowed for")
