"""The results of an intervention model for several series."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from pdqc.core import plotting
from pdqc.core.description import Description
from pdqc.core.options import check_probability
from pdqc.core.results import HypothesisTest, Results
from pdqc.core.serial import ljung_box
from pdqc.core.text import format_label, format_number, join, pvalue_phrase, quote
from pdqc.core.types import Array, Seed
from pdqc.intervention import change, narrative, plots
from pdqc.intervention.diagnostics import DOUBT, variance_ratio
from pdqc.intervention.inference import variance_interval
from pdqc.intervention.schedule import Schedule
from pdqc.process.mixture import Ellipsoids, Marginals, StudentMixture, normal
from pdqc.process.structures import VARMA
from pdqc.process.vector_estimation import VectorFit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from pdqc.intervention.multivariate import MultivariateIntervention


def doubts(fit: VectorFit, inference: str) -> list[str]:
    """Return what is doubtful about the optimum itself."""
    found = []
    if not fit.converged:
        found.append(
            "The search for the optimum did not settle. Try a lower order or fewer columns."
        )
    if fit.on_boundary:
        cause = "is common on a short series"
        found.append(narrative.invertibility_note("a root of the matrices", cause, inference))
    return found


class EffectTest(HypothesisTest):
    """The joint test that no series shifted.

    Attributes
    ----------
    intervals : DataFrame
        Each shift, with limits that hold for all the series at once (Sidak 1967).
    """

    def __init__(self, step: pd.Series, shifts: Marginals, title: str, **test: Any) -> None:
        super().__init__(title, **test)
        self._step, self._shifts = step, shifts
        lower, upper = self.conf_int(self.alpha).to_numpy().T
        self.intervals = step.to_frame().assign(lower=lower, upper=upper)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return simultaneous intervals for the shifts."""
        each = -np.expm1(np.log1p(-check_probability("alpha", alpha)) / len(self._step))
        return pd.DataFrame(self._shifts.interval(each), index=self._step.index)

    def _describe(self) -> Description:
        description = super()._describe()
        caption = f"Shifts, with simultaneous {100 * (1 - self.alpha):g}% intervals"
        description.tables[caption] = self.intervals
        return description


class MultivariateInterventionResults(Results):
    """A fitted intervention model for several series.

    Attributes
    ----------
    params : Series
        Named ``Intercept[a]``, ``step[a]``, ``ma.L1[a,b]`` (b's shock in a), ``ma.L1.post[a,b]``
        and ``cov[a,b]``.
    intercept, step : Series
        Each series' level before the intervention, and its shift.
    ma, ma_post : ndarray
        The coefficient matrices before and after, as lags by series by shocks.
    cov : DataFrame
        The covariance of the shocks.
    llf, aic, bic : float
        The exact log-likelihood at the estimates, whatever the method, and its criteria.
    nobs : int
        The rows used.
    on_boundary, converged : bool
        Whether a matrix has a unit root, and whether the search settled.
    """

    def __init__(
        self,
        model: MultivariateIntervention,
        schedule: Schedule,
        values: Array,
        fit: VectorFit,
        inference: str,
    ) -> None:
        self.model, self.method, self.inference = model, fit.method, inference
        self._schedule, self._values, self._fit = schedule, values, fit
        self._columns = columns = pd.Index(model.columns, tupleize_cols=False)
        self._shifts = np.arange(len(columns), 2 * len(columns))
        self._names = _parameter_names(model)
        self.params = pd.Series(fit.params, index=self._names, copy=True)
        self.intercept = pd.Series(fit.params[: len(columns)], columns, name="Intercept", copy=True)
        self.step = pd.Series(fit.params[self._shifts], columns, name="step")
        self.ma, self.ma_post = fit.matrices[0].copy(), fit.matrices[-1].copy()
        self.cov = pd.DataFrame(fit.shock_cov, columns, columns, copy=True)
        self.nobs, self.llf = int(schedule.used.sum()), fit.llf
        self.aic = 2 * len(fit.params) - 2 * fit.llf
        self.bic = float(np.log(self.nobs)) * len(fit.params) - 2 * fit.llf
        self.on_boundary, self.converged = fit.on_boundary, fit.converged

    @cached_property
    def _terms(self) -> StudentMixture:
        if self.inference == "integrated":
            return self._fit.posterior()
        terms = 2 * len(self._columns)
        return normal(self._fit.params[:terms], self._fit.cov[:terms, :terms])

    def _noise_marginals(self) -> Marginals:
        rest = slice(2 * len(self._columns), None)
        errors = self.bse.to_numpy()[None, rest]
        return Marginals(np.ones(1), self._fit.params[None, rest], errors, np.inf)

    @property
    def bse(self) -> pd.Series:
        """The standard errors from the observed information; NaN on the boundary."""
        return pd.Series(np.sqrt(self._fit.cov.diagonal()), index=self._names)

    @property
    def tvalues(self) -> pd.Series:
        """The estimates over their standard errors."""
        return self._fit.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        """The p-values against zero, each on its own; levels and shifts follow `inference`."""
        parts = self._terms.marginals(), self._noise_marginals()
        return pd.Series(np.concatenate([part.pvalues() for part in parts]), index=self._names)

    @property
    def process(self) -> VARMA | None:
        """The fitted noise, ready for the correlated charts; None if it changes."""
        return (
            None if self.model.changes else VARMA(ma=self._fit.matrices[0], cov=self._fit.shock_cov)
        )

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance of the estimates, from the observed information."""
        return pd.DataFrame(self._fit.cov, self._names, self._names, copy=True)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return each parameter's own interval; `effect_test` has the simultaneous ones."""
        check_probability("alpha", alpha)
        parts = self._terms.marginals(), self._noise_marginals()
        bounds = np.vstack([part.interval(alpha) for part in parts])
        if self.inference == "integrated":
            rows, columns = np.tril_indices(len(self._columns))
            own = len(bounds) - len(rows) + np.flatnonzero(rows == columns)
            bias = self._fit.likelihood.df_resid / self._fit.divisor
            bounds[own] = variance_interval(
                self._fit.params[own], self.bse.to_numpy()[own], bias, alpha
            )
        return pd.DataFrame(bounds, index=self._names)

    def effect_test(self, alpha: float = 0.05) -> EffectTest:
        """Test that no series shifted, and give simultaneous intervals for the shifts.

        The statistic is the squared distance of zero from the centre of the shifts' joint regions,
        and the p-value is what the region through zero leaves out. With ``inference="wald"`` they
        are Wald's statistic and its chi-square p-value.
        """
        regions = Ellipsoids(self._terms, self._shifts)
        distance = regions.distance(np.zeros(len(self._shifts)))
        return EffectTest(
            pd.Series(self._fit.params[self._shifts], self._columns, name="step"),
            self._terms.marginals(np.eye(2 * len(self._shifts))[self._shifts]),
            f"Joint test of no shift in {join(self._columns)}",
            statistic=distance**2,
            pvalue=regions.outside(distance),
            df=len(self._shifts),
            finding=f"at least one series shifted at {self._schedule.event_names()[0]}",
            alpha=check_probability("alpha", alpha),
            facts={"Inference": narrative.INFERENCES[self.inference]},
        )

    def change_test(
        self,
        method: Literal["auto", "bootstrap", "chi2"] = "auto",
        *,
        reps: int = 199,
        alpha: float = 0.05,
        rng: Seed = None,
    ) -> HypothesisTest:
        """Test that the matrices changed, by the ratio of the exact maximised likelihoods.

        Parameters
        ----------
        method : {"auto", "bootstrap", "chi2"}
            Where the p-value comes from. "auto" is the parametric bootstrap while a stretch has
            under 200 rows and the series at most 2,000. The bootstrap compares ratios of
            restricted likelihoods, which holds the level better.
        reps : int
            The number of bootstrap series.
        alpha : float
            The level of the conclusion.
        rng : int or Generator, optional
            The seed. Without one, the p-value is the same on every run.
        """
        options = change.check_test_options(method, reps, alpha, rng)
        if not self.model.order:
            raise ValueError("With order=0 there are no matrices that could change. Raise order=.")
        changing = self.model._likelihood(self._schedule, self._fit.likelihood.values, True)
        models = change.NestedVectorModels(changing)
        return change.likelihood_ratio_test(
            join(self._columns),
            "moving average",
            models.statistic(),
            models.df,
            self._schedule.counts(),
            models.bootstrap,
            **options,
        )

    def _frames(self) -> list[pd.DataFrame]:
        schedule, params = self._schedule, self._fit.params
        after = np.arange(len(self._values)) >= schedule.positions[0]
        bounds = self._terms.marginals().interval(self.model.alpha)
        standardized = schedule.off_grid(self._fit.standardized())
        frames = []
        for place, shift in enumerate(self._shifts):
            effect, lower, upper = (
                np.where(after, one, 0) for one in (params[shift], *bounds[shift])
            )
            columns = {"observed": self._values[:, place], "level": params[place] + effect}
            columns |= {"counterfactual": params[place], "effect": effect}
            columns |= {"effect_lower": lower, "effect_upper": upper}
            columns |= {"std_resid": standardized[:, place], "phase": schedule.phases()}
            frames.append(pd.DataFrame(columns, index=schedule.labels, copy=True))
        return frames

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each observation of each series, which the column ``series`` names."""
        frame = pd.concat(self._frames())
        frame.insert(0, "series", self._columns.repeat(len(self._values)))
        return frame

    def plot(self, ax: Axes | None = None) -> Array:
        """Draw each series, its fitted level and what would have happened without the event."""
        panels = plotting.panels(ax, len(self._columns), sharex=True)
        for panel, name, frame in zip(panels, self._columns, self._frames(), strict=False):
            x = plotting.time_axis(panel, self._schedule.labels)
            plots.draw_series(panel, x, self._schedule, frame, name)
        for panel in panels[:-1] if ax is None else ():
            panel.set_xlabel("")
        plots.add_legend(panels[0])
        plotting.label(panels[0], title=f"Intervention at {self._schedule.event_names()[0]}")
        return panels

    def _describe(self) -> Description:
        model, test = self.model, self.effect_test(self.model.alpha)
        shifts = test.intervals.copy()
        shifts.insert(0, "Intercept", self._fit.params[: len(shifts)])
        shifts.insert(2, "se", self.bse.to_numpy()[self._shifts])
        tables = {f"Shifts, with simultaneous {100 * (1 - model.alpha):g}% intervals": shifts}
        for suffix, matrices in zip(("", ".post"), self._fit.matrices, strict=False):
            for lag, matrix in enumerate(matrices, 1):
                caption = f"ma.L{lag}{suffix}: each column's earlier shock in each row's series"
                tables[caption] = pd.DataFrame(matrix, self._columns, self._columns)
        tables["Covariance of the shocks"] = pd.DataFrame(self._fit.shock_cov, *[self._columns] * 2)
        facts = self._schedule.facts()
        if holes := int(np.isnan(self._values[self._schedule.used]).sum()):
            facts["Other values missing"] = holes
        facts["Noise"] = f"VMA({model.order})" + ", new ma" * bool(model.changes)
        facts |= {"Log-likelihood": self.llf, "AIC": self.aic}
        facts["Estimator"] = f"{narrative.ESTIMATORS[self.method]} (method={self.method!r})"
        facts["Inference"] = narrative.INFERENCES[self.inference]
        title = f"Intervention in {join(self._columns)} at {self._schedule.event_names()[0]}"
        return Description(title, facts, tables, self._conclusion(test), self._notes())

    def _conclusion(self, test: EffectTest) -> str:
        conclusion = test._describe().conclusion
        moved = [
            f"{format_label(name)} is {'higher' if step > 0 else 'lower'} by "
            f"{format_number(abs(step), upper - lower, 3)}"
            for name, step, lower, upper in test.intervals.itertuples()
            if lower > 0 or upper < 0
        ]
        if not test.reject:
            return conclusion
        if not moved:
            return f"{conclusion} No one series shows it: they moved against their correlation."
        return f"{conclusion} Since then {join(moved)}."

    def _notes(self) -> list[str]:
        notes, k = doubts(self._fit, self.inference), len(self._columns)
        lags = max(min(10 + self.model.order, self.nobs // 2), 1)
        for name, column in zip(self._columns, self._fit.standardized().T, strict=True):
            pvalue = ljung_box(column, lags, self.model.order)[1][-1]
            if pvalue < DOUBT / k:
                notes.append(
                    f"The residuals of {quote(name)} are still correlated (Ljung-Box "
                    f"{pvalue_phrase(pvalue)}), so the intervals may mislead. Try a higher order, "
                    "or qc.intervention with order='auto' on that series."
                )
            pvalue = variance_ratio(self._schedule.off_grid(column), self._schedule)[1]
            if pvalue < DOUBT / k:
                notes.append(
                    f"The residuals of {quote(name)} have another spread after the intervention "
                    f"({pvalue_phrase(pvalue)}). Try qc.intervention with changes=['variance']."
                )
        if self.inference == "wald" and self.nobs < 400:
            notes.append(narrative.SHORT_SERIES)
        return notes


def _parameter_names(model: MultivariateIntervention) -> list[str]:
    labels = [format_label(name) for name in model.columns]
    names = [f"{term}[{label}]" for term in ("Intercept", "step") for label in labels]
    for suffix in ("", ".post")[: 1 + len(model.changes)]:
        for lag in range(1, model.order + 1):
            names += [f"ma.L{lag}{suffix}[{row},{column}]" for row in labels for column in labels]
    pairs = zip(*np.tril_indices(len(labels)), strict=True)
    return names + [f"cov[{labels[row]},{labels[column]}]" for row, column in pairs]
