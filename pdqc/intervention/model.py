"""The intervention model for one series."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from pdqc.core.errors import ConvergenceWarning, warn
from pdqc.core.model import FormulaModel
from pdqc.core.options import check_choice, check_integer, check_probability
from pdqc.core.table import Table
from pdqc.core.types import Columns, Data, Missing
from pdqc.intervention import narrative
from pdqc.intervention.change import check_changes
from pdqc.intervention.effects import KINDS
from pdqc.intervention.inference import INFERENCES
from pdqc.intervention.results import InterventionResults
from pdqc.intervention.sample import Sample, is_formula
from pdqc.intervention.schedule import check_names
from pdqc.process.arima import CANDIDATES, CRITERIA, choose_order
from pdqc.process.estimation import ArimaFit
from pdqc.process.likelihood import METHODS, Likelihood
from pdqc.process.noise import NoiseModel

Method = Literal["ml", "reml", "cls", "uls"]
Inference = Literal["integrated", "wald", "t"]
_MOST_EFFECTS, _MOST_RATES = 200, 10


class Intervention(FormulaModel):
    """Estimate what an event at a known time did to a series with correlated noise.

    The model (Box and Tiao 1975; Alt 1977) is ``y[t] = level + step * (t is after) + noise[t]``,
    where by default ``noise[t] = a[t] + ma.L1 * a[t-1]``. The intervals and p-values allow for the
    noise coefficients being estimated, without which they are far too narrow on a short series.

    Parameters
    ----------
    data : DataFrame or Series
        One row a period.
    formula : hashable
        The column, or a patsy formula with covariates such as ``"np.log(y) ~ rain"``.
    at : label, list or dict
        The label of the first observation after the intervention; a time between observations
        means the next one. A list gives several interventions, and a dict such as
        ``{1899: "step", 1913: "pulse"}`` gives each its own effects.
    effect : str or list of str
        The shapes fitted at each intervention: "step", "pulse", "ramp" (1, 2, ...), "gradual" (a
        step that builds up at an estimated rate) and "decay" (a pulse that fades at one).
    trend : bool
        Add a straight line through the whole series, named ``trend``.
    transition : int
        Leave out this many periods from each intervention on, while it is being put in place.
    order : tuple of int or "auto"
        The noise's ``(p, d, q)``; "auto" chooses p and q by `criterion`.
    seasonal_order : tuple of int, optional
        The noise's ``(P, D, Q, s)``.
    changes : list of {"ar", "ma", "variance"}, optional
        The parts of the noise that take new values after each intervention.
    method : {"ml", "reml", "cls", "uls"}
        Exact or restricted maximum likelihood, or conditional or unconditional least squares.
    inference : {"integrated", "wald", "t"}
        Average over the noise coefficients, or use the textbook normal or Alt's pseudo-t answers.
    criterion : {"aicc", "aic", "bic"}
        What ``order="auto"`` minimises.
    alpha : float
        The level of the summary's intervals and conclusion.
    time : hashable, optional
        The column that orders and labels the rows.
    by : hashable or list, optional
        Fit one series for each group.
    missing : {"drop", "raise"}
        Missing values enter the likelihood as gaps, or are an error.

    Examples
    --------
    >>> res = pdqc.datasets.nile().qc.intervention("flow", at=1899)
    >>> print(res.params.round(2).to_dict())
    {'Intercept': 1098.4, 'step': -248.87, 'ma.L1': 0.16, 'sigma2': 15553.61}
    >>> print(res.conf_int().loc["step"].round().tolist())
    [-315.0, -183.0]
    """

    def __init__(
        self,
        data: Data,
        formula: Hashable | None = None,
        *,
        at: Any,
        effect: str | Sequence[str] = "step",
        trend: bool = False,
        transition: int = 0,
        order: Sequence[int] | Literal["auto"] = (0, 0, 1),
        seasonal_order: Sequence[int] | None = None,
        changes: str | Sequence[str] | None = None,
        method: Method = "ml",
        inference: Inference = "integrated",
        criterion: Literal["aicc", "aic", "bic"] = "aicc",
        alpha: float = 0.05,
        time: Hashable | None = None,
        by: Columns = None,
        missing: Missing = "drop",
    ) -> None:
        super().__init__(data, by=by, missing=missing)
        self.formula = formula if is_formula(formula, self._table) else self._table.resolve(formula)
        self.time = None if time is None else self._table.resolve(time)
        one_label = isinstance(self._table.index, pd.MultiIndex) and time is None
        self._at, self._kinds = _read_events(at, effect, one_label)
        self.trend = bool(check_choice("trend", trend, (False, True)))
        self.transition = check_integer("transition", transition, minimum=0)
        self._automatic = isinstance(order, str) and order == "auto"
        self._noise = NoiseModel((0, 0, 0) if self._automatic else order, seasonal_order)
        self.order = "auto" if self._automatic else self._noise.order
        self.seasonal_order = self._noise.seasonal_order
        self.changes = check_changes(changes, None if self._automatic else self._noise)
        self.method = check_choice("method", method, METHODS)
        self.inference = check_choice("inference", inference, INFERENCES)
        self.criterion = check_choice("criterion", criterion, CRITERIA)
        self.alpha = check_probability("alpha", alpha)

    def fit(
        self, method: Method | None = None, inference: Inference | None = None
    ) -> InterventionResults:
        """Fit the model at the global optimum of its criterion.

        Parameters
        ----------
        method, inference : str, optional
            Use these in place of the model's own.
        """
        estimator = self.method if method is None else check_choice("method", method, METHODS)
        style = self.inference if inference is None else inference
        check_choice("inference", style, INFERENCES)
        if "variance" in self.changes and estimator in ("cls", "uls"):
            raise ValueError(
                "Least squares cannot estimate a change in variance. Use method='ml' or 'reml'."
            )
        return self._fit_each(lambda table: self._fit(table, estimator, style))

    def _fit(self, table: Table, method: str, inference: str) -> InterventionResults:
        sample = Sample(self, table)

        def build(order: tuple[int, ...]) -> Likelihood:
            return sample.likelihood(sample.noise(order, self.changes))

        if self._automatic:
            fit = choose_order(build, 0, method, self.criterion, self._orders())
        else:
            fit = ArimaFit(build(self._noise.order), method)
        for doubt in narrative.doubts(fit, inference):
            warn(doubt, ConvergenceWarning)
        return InterventionResults(self, sample, fit, inference)

    def _orders(self) -> list[tuple[int, int]]:
        """Return the candidate orders that have whatever is to change."""
        absent = set(self.changes) - set(self._noise.kinds)
        return [
            (p, q) for p, q in CANDIDATES if (p or "ar" not in absent) and (q or "ma" not in absent)
        ]


def _read_events(at: Any, effect: Any, one_label: bool) -> tuple[list[Any], list[tuple[str, ...]]]:
    """Return the interventions' labels, and the kinds of effect of each."""
    if isinstance(at, Mapping):
        if not (isinstance(effect, str) and effect == "step"):
            raise ValueError("Give the effects either in at={label: effect} or in effect=.")
        labels, effects = list(at), list(at.values())
    else:
        several = pd.api.types.is_list_like(at) and not (one_label and isinstance(at, tuple))
        labels = list(at) if several else [at]
        effects = [effect] * len(labels)
    kinds = [check_names("effect", names, KINDS) for names in effects]
    if not labels or any(np.ndim(label) == 0 and pd.isna(label) for label in labels):
        raise ValueError(f"at must give the label of the first row after the event, not {at!r}.")
    if not all(kinds):
        raise ValueError(f"effect must name at least one of {', '.join(map(repr, KINDS))}.")
    flat = [kind for names in kinds for kind in names]
    if len(flat) > _MOST_EFFECTS or flat.count("gradual") + flat.count("decay") > _MOST_RATES:
        raise ValueError(
            f"The model has {len(flat):,} effects, but the limit is {_MOST_EFFECTS}, of which "
            f"{_MOST_RATES} may have a rate."
        )
    return labels, kinds
