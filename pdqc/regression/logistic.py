"""Logistic and probit regression, for pass-or-fail rows or counts out of trials."""

from __future__ import annotations

from collections.abc import Hashable
from numbers import Integral
from typing import Literal

import numpy as np

from pdqc.core.errors import ColumnError, DataError
from pdqc.core.formula_text import FormulaText
from pdqc.core.model import FormulaModel
from pdqc.core.numbers import looks_like_number, parse_numbers
from pdqc.core.options import check_choice, check_integer
from pdqc.core.table import Table, require_rows
from pdqc.core.text import count, join, quote
from pdqc.core.types import Array, Columns, Data, Missing
from pdqc.regression.binomial import Binomial, Link
from pdqc.regression.logistic_results import ESTIMATORS, LogisticResults
from pdqc.regression.sample import Sample

Method = Literal["ml", "wls", "firth"]


class Logistic(FormulaModel):
    """Regression for the probability of an event, such as a defect.

    The model is ``p = 1 / (1 + exp(-X b))``, or another link. A category's coefficients compare
    its levels with the first. See McCullagh and Nelder (1989), *Generalized Linear Models*.

    Parameters
    ----------
    data : DataFrame
        The data.
    formula : str
        A patsy formula. Its response is 0 or 1, true or false, or a count of events with `trials`.
    trials : hashable or int, optional
        The column with each row's number of trials, or one number for all the rows.
    event : hashable, optional
        For a response of two labels, such as "pass" and "fail", the one that counts as the event.
    link : {"logit", "probit", "cloglog"}
        The function of the probability that is linear in the terms.
    method : {"ml", "wls", "firth"}
        Maximum likelihood; weighted least squares on the transformed proportions, which needs
        `trials`; or Firth's (1993) penalised likelihood, which is finite even under separation.
    time : hashable, optional
        The column that orders and labels the rows.
    by : hashable or list, optional
        Fit each group separately.
    missing : {"drop", "raise"}
        What to do with incomplete rows.

    Examples
    --------
    >>> df = pd.DataFrame({"load": [10, 20, 30, 40], "broken": [2, 9, 27, 43]})
    >>> print(df.qc.logistic("broken ~ load", trials=50).odds_ratios().round(3))
          odds_ratio  lower  upper
    load       1.181  1.131  1.234
    """

    def __init__(
        self,
        data: Data,
        formula: str,
        *,
        trials: Hashable | None = None,
        event: Hashable | None = None,
        link: Link = "logit",
        method: Method = "ml",
        time: Hashable | None = None,
        by: Columns = None,
        missing: Missing = "drop",
    ) -> None:
        super().__init__(data, by=by, missing=missing)
        if not isinstance(formula, str) or not formula.rpartition("~")[0].strip():
            raise ValueError(f"The formula needs a response, as in 'y ~ x', not {formula!r}.")
        if trials is not None and event is not None:
            raise ValueError(
                "Pass event= for a response of labels or trials= for counts, not both."
            )
        self.formula, self.trials, self.event, self.time = formula, trials, event, time
        self.link = check_choice("link", link, ("logit", "probit", "cloglog"))
        self.method = self._check_method(method)
        left = FormulaText(formula.rpartition("~")[0], self._table)
        self._response = left.columns.get(left.code.strip())
        self._table = self._with_events(self._table)

    def fit(self, method: Method | None = None) -> LogisticResults:
        """Fit the model, by its own `method` unless another is given, and return its results."""
        chosen = self.method if method is None else self._check_method(method)
        return self._fit_each(lambda table: self._fit(table, chosen))

    def _check_method(self, method: Method) -> Method:
        check_choice("method", method, ESTIMATORS)
        if method == "wls" and self.trials is None:
            raise ValueError("method='wls' needs grouped data: counts of events, and trials=.")
        if method == "firth" and self.link != "logit":
            raise ValueError("method='firth' needs link='logit'.")
        return method

    def _with_events(self, table: Table) -> Table:
        """Return the table with a response of labels turned into ones and zeros."""
        if self._response is None:
            if self.event is not None:
                raise ValueError("With event=, the formula's response must be a plain column.")
            return table
        column, name = table.column(self._response), quote(self._response)
        if self.event is None:
            words = column[parse_numbers(column)[1]]
            if len(words) and len(words) == column.count() and not looks_like_number(words.iloc[0]):
                labels = join([quote(label) for label in words.unique()])
                raise ColumnError(f"Column {name} holds {labels}. Pass event= to choose the event.")
            return table
        codes, levels = table.codes(self._response)
        labels = join([quote(level) for level in levels])
        if self.event not in list(levels):
            raise ColumnError(f"event={self.event!r} is not in column {name}, which has {labels}.")
        if len(levels) > 2:
            raise ColumnError(f"Column {name} has {labels}, but needs two outcomes. Merge some.")
        frame = table.frame.copy()
        frame[self._response] = np.where(codes < 0, np.nan, codes == list(levels).index(self.event))
        return Table(frame, table.missing)

    def _read_trials(self, table: Table) -> Array:
        if self.trials is None:
            return np.ones(len(table))
        if isinstance(self.trials, Integral) and self.trials not in table:
            return np.full(len(table), float(check_integer("trials", self.trials)))
        return table.counts(self.trials)

    def _fit(self, table: Table, method: Method) -> LogisticResults:
        trials = self._read_trials(table)
        remedy = "Give 0 or 1, or counts with trials=." if self.trials is None else "Correct it."
        if self._response is not None:
            excess = table.counts(self._response) > trials
            fault = "which is more than " + ("1" if self.trials is None else "its trials")
            table.refuse(self._response, excess, fault, remedy)
        sample = Sample(self.formula, table, time=self.time, keep=trials > 0, coding="treatment")
        design, trials = sample.design, trials[sample.rows]
        # patsy splits a true-or-false expression into a column for each.
        truth = [name.endswith("[True]") for name in design.response_names] == [False, True]
        events = design.y[:, 1] if truth else design.response()
        impossible = (events < 0) | (events > trials) | (events != np.floor(events))
        if impossible.any():
            raise ColumnError(
                f"{sample.response_name} is {quote(events[impossible.argmax()])} at row "
                f"{quote(sample.labels[impossible.argmax()])}, which cannot be a count. {remedy}"
            )
        self._require_enough(sample, events, trials)
        return LogisticResults(self, sample, Binomial(events, trials, self.link), method)

    def _require_enough(self, sample: Sample, events: Array, trials: Array) -> None:
        name, columns = sample.response_name, len(sample.design.names)
        if not sample.design.x.any():
            raise DataError(f"The formula {self.formula!r} has no terms other than zero. Add some.")
        if len(events) < columns and not sample.design.levels:
            purpose = f"a model with {count(columns, 'coefficient')}"
            require_rows(len(events), columns, name, purpose, "row")
        if not events.any() or (events == trials).all():
            raise DataError(
                f"Column {quote(name)} has no variation ({'every' if events.any() else 'no'} trial "
                "is an event), and a logistic regression needs at least 1 of each outcome."
            )
