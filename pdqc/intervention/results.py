"""The results of an intervention model for one series."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from pdqc.core import plotting
from pdqc.core.description import Description
from pdqc.core.forecast import ForecastResults
from pdqc.core.options import check_integer, check_probability
from pdqc.core.results import HypothesisTest, Results
from pdqc.core.text import format_label, format_pvalue, join
from pdqc.core.types import Array, Seed
from pdqc.intervention import change, contrasts, narrative, plots, profile
from pdqc.intervention.diagnostics import Residuals
from pdqc.intervention.forecast import InterventionForecast
from pdqc.intervention.inference import Uncertainty, order_weights
from pdqc.intervention.sample import Sample
from pdqc.intervention.schedule import check_names
from pdqc.process.estimation import ArimaFit
from pdqc.process.mixture import Ellipsoids
from pdqc.process.structures import ARMA

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from pdqc.intervention.model import Intervention

_PARTS = {"ar": "autoregression", "ma": "moving average", "variance": "variance"}


class InterventionResults(Results):
    """A fitted intervention model.

    Attributes
    ----------
    llf, aic, bic : float
        The exact log-likelihood at the estimates, whatever the method, and its criteria.
    ssr : float
        The sum of squares of the whitened residuals.
    nobs, df_resid : int
        The values used, less those lost to differencing; and that less the regression terms.
    order, seasonal_order : tuple of int
        The orders of the noise.
    method, inference : str
        How the estimates and the intervals were found.
    on_boundary, converged : bool
        Whether the optimum lies on the edge of what is allowed, and whether the search settled.
    """

    def __init__(self, model: Intervention, sample: Sample, fit: ArimaFit, inference: str) -> None:
        self.model, self.method, self.inference = model, fit.method, inference
        self._sample, self._schedule, self._fit = sample, sample.schedule, fit
        self._uncertainty = Uncertainty(sample, fit, inference)
        self.llf, self.aic, self.bic, self.ssr = fit.llf, fit.aic, fit.bic, fit.ssr
        self.nobs, self.df_resid = fit.nobs, fit.df_resid
        self.order, self.seasonal_order = fit.order, fit.seasonal_order
        self.on_boundary, self.converged = bool(fit.boundary), fit.converged

    @cached_property
    def _residuals(self) -> Residuals:
        return Residuals(self._sample, self._fit, self._uncertainty.rates)

    @property
    def params(self) -> pd.Series:
        """The regression terms, any rates, the noise coefficients and ``sigma2``."""
        return pd.Series(self._fit.params, index=self._fit.names, copy=True)

    @property
    def bse(self) -> pd.Series:
        """The standard errors from the observed information; NaN on the boundary."""
        return pd.Series(self._fit.bse, index=self._fit.names)

    @property
    def tvalues(self) -> pd.Series:
        """The estimates over their standard errors."""
        return self._fit.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        """The p-values against zero; those of the regression terms follow `inference`."""
        return pd.Series(self._uncertainty.pvalues(), index=self._fit.names)

    @property
    def fittedvalues(self) -> pd.Series:
        """The prediction of each row from the rows before it."""
        return self._schedule.series(self._residuals.predicted, "fitted")

    @property
    def resid(self) -> pd.Series:
        """The errors of `fittedvalues`."""
        return self._schedule.series(self._residuals.errors, "resid")

    @property
    def process(self) -> ARMA | None:
        """The fitted noise, ready for the correlated charts; None if differenced or changing."""
        return self._fit.process

    @property
    def candidates(self) -> pd.DataFrame:
        """The orders that were compared, best first; one row if the order was given."""
        fits = self._fit.candidates or [self._fit]
        table = pd.DataFrame(
            {name: [getattr(fit, name) for fit in fits] for name in ("llf", "aic", "aicc", "bic")},
            index=pd.Index([str(fit.noise) for fit in fits], name="noise"),
        )
        weights = order_weights(self._fit, self.model.criterion) if len(fits) > 1 else 1.0
        return table.assign(weight=weights)

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance of the estimates, from the observed information."""
        return pd.DataFrame(self._fit.cov, self._fit.names, self._fit.names, copy=True)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the confidence intervals; those of the regression terms follow `inference`."""
        bounds = self._uncertainty.intervals(check_probability("alpha", alpha))
        return pd.DataFrame(bounds, index=self._fit.names)

    def conf_region(self, terms: Sequence[str] | None = None, alpha: float = 0.05) -> pd.DataFrame:
        """Return points around the edge of the joint confidence region of two regression terms.

        Parameters
        ----------
        terms : pair of str, optional
            By default the first term and the first effect: the level and the shift.
        alpha : float
            One minus the confidence.
        """
        names = self._fit.likelihood.names
        default = list(dict.fromkeys([names[0], *names[-len(self._sample.effects) :]]))[:2]
        pair = check_names("terms", default if terms is None else terms, names)
        if len(pair) != 2:
            raise ValueError(f"A joint region needs two regression terms, of {join(names)}.")
        regions = Ellipsoids(self._uncertainty.terms, np.array([names.index(one) for one in pair]))
        turn = np.linspace(0, 2 * np.pi, 201)
        circle = (
            regions.radius(check_probability("alpha", alpha)) * np.c_[np.cos(turn), np.sin(turn)]
        )
        return pd.DataFrame(regions.center + circle @ regions.root.T, columns=list(pair))

    def t_test(self, r_matrix: Any) -> contrasts.ContrastResults:
        """Test linear combinations of the parameters, following `inference`.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            As in statsmodels: text such as ``"step + 10*ramp = 0"``, rows of weights, or a tuple of
            those rows and their null values.
        """
        fit = self._fit
        weights, nulls = contrasts.read_constraints(r_matrix, fit.names, len(fit.beta))
        labels = [contrasts.describe_combination(row, fit.names) for row in weights]
        estimates = weights @ fit.params
        errors = self._uncertainty.wald(estimates, weights).scales[0]
        marginals = [self._uncertainty.combination(row) for row in weights]
        style = narrative.INFERENCES[self.inference]
        if self.inference != "wald" and weights[:, len(fit.beta) :].any():
            style += "; Wald where a noise parameter or a rate enters"
        return contrasts.ContrastResults(
            labels, estimates, errors, nulls, marginals, style, self.model.alpha
        )

    def change_test(
        self,
        method: Literal["auto", "bootstrap", "chi2"] = "auto",
        *,
        changes: str | Sequence[str] | None = None,
        reps: int = 999,
        alpha: float = 0.05,
        rng: Seed = None,
    ) -> HypothesisTest:
        """Test that the noise changed, by the ratio of the exact maximised likelihoods.

        Parameters
        ----------
        method : {"auto", "bootstrap", "chi2"}
            Where the p-value comes from. "auto" is the parametric bootstrap while a stretch has
            under 200 values and the series at most 2,000. The bootstrap compares ratios of
            restricted likelihoods, which holds the level better.
        changes : list of {"ar", "ma", "variance"}, optional
            What may have changed: by default the model's `changes`, or else its coefficients.
        reps : int
            The number of bootstrap series.
        alpha : float
            The level of the conclusion.
        rng : int or Generator, optional
            The seed. Without one, the p-value is the same on every run.
        """
        options = change.check_test_options(method, reps, alpha, rng)
        noise = self._fit.noise
        parts = change.check_changes(changes, noise) or noise.changes
        parts = parts or tuple(dict.fromkeys(noise.kinds)) or ("variance",)
        models = change.NestedModels(
            self._sample.likelihood(self._sample.noise(noise.order, parts))
        )
        return change.likelihood_ratio_test(
            format_label(self._sample.name),
            join([_PARTS[part] for part in parts]),
            models.statistic(),
            models.df,
            self._schedule.counts(),
            models.bootstrap,
            **options,
        )

    def effect(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the interventions' effect at each row, and accumulated up to it.

        The columns are ``effect``, ``lower``, ``upper``, ``cumulative``, ``cumulative_lower`` and
        ``cumulative_upper``. Missing and absent periods count towards the accumulated effect.
        """
        check_probability("alpha", alpha)
        values = np.hstack([self._effect(alpha, total=False), self._effect(alpha, total=True)])
        names = ["effect", "lower", "upper", "cumulative", "cumulative_lower", "cumulative_upper"]
        return pd.DataFrame(values, index=self._schedule.labels, columns=names)

    def _effect(self, alpha: float, total: bool) -> Array:
        periods, known = self._schedule.periods, self._uncertainty
        return np.c_[known.effect(periods, total), known.effect_interval(periods, alpha, total)]

    def _level(self) -> Array:
        """Differenced noise wanders, so its level is where the past says that it has got to."""
        return self._residuals.predicted if self._fit.noise.lost else self._residuals.regression

    def counterfactual(self) -> pd.Series:
        """Return the level that each row would have had without the interventions."""
        effect = self._uncertainty.effect(self._schedule.periods)
        return self._schedule.series(self._level() - effect, "counterfactual")

    def forecast(self, steps: int = 1, *, new: pd.DataFrame | None = None) -> pd.Series:
        """Forecast the periods after the last row; `get_forecast` adds their intervals.

        Parameters
        ----------
        steps : int
            How many periods.
        new : DataFrame, optional
            The covariates in those periods, if the formula has any.
        """
        return self.get_forecast(steps, new=new).predicted_mean

    def get_forecast(self, steps: int = 1, *, new: pd.DataFrame | None = None) -> ForecastResults:
        """Forecast the periods after the last row, with prediction intervals.

        Unless `inference` is "wald", the intervals allow for the estimates' own uncertainty.

        Parameters
        ----------
        steps : int
            How many periods.
        new : DataFrame, optional
            The covariates in those periods, if the formula has any.
        """
        periods, x = self._sample.future(check_integer("steps", steps, maximum=100_000), new)
        return InterventionForecast(self, periods, x)

    @property
    def _heading(self) -> str:
        events = join(self._schedule.event_names(), 4)
        return f"Intervention in {format_label(self._sample.name)} at {events}"

    def profile(
        self, over: str | Sequence[str] | None = None, *, points: int | None = None
    ) -> pd.DataFrame:
        """Return the criterion and the regression terms on a grid of noise coefficients.

        Parameters
        ----------
        over : str or pair of str, optional
            The coefficients or rates to vary; by default the first two. Any others stay at their
            estimates, while the regression terms and the variance are refitted at each point.
        points : int, optional
            The points along each: 201 for one coefficient and 41 for two by default.

        Returns
        -------
        DataFrame
            The coefficients; ``llf``, ``restricted_llf`` or ``ssr`` by the method; and the terms.
            They are NaN where the noise would not be stationary and invertible.
        """
        return profile.profile_table(self._fit, profile.profile_axes(self._fit, over), points)

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each observation: its level, effect, prediction and residual."""
        effect, lower, upper = self._effect(self.model.alpha, total=False).T
        columns = {"observed": self._sample.y, "level": self._level()}
        columns |= {"counterfactual": self._level() - effect, "effect": effect}
        columns |= {"effect_lower": lower, "effect_upper": upper}
        columns |= {"fitted": self._residuals.predicted, "resid": self._residuals.errors}
        columns |= {"std_resid": self._residuals.standardized, "phase": self._schedule.phases()}
        return pd.DataFrame(columns, index=self._schedule.labels, copy=True)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the series, its fitted level and what would have happened without the event."""
        ax = plotting.axes(ax)
        x = plotting.time_axis(ax, self._schedule.labels)
        plots.draw_series(ax, x, self._schedule, self.to_frame(), self._sample.name)
        plots.add_legend(ax)
        plotting.label(ax, title=f"Intervention at {join(self._schedule.event_names(), 4)}")
        return ax

    def plot_diagnostics(self, ax: Any = None) -> Array:
        """Draw the residuals, the Ljung-Box test, and correlograms before and after the event."""
        residuals, name = self._residuals, format_label(self._sample.name)
        pvalues = residuals.ljung_box[1]
        return plots.draw_diagnostics(ax, self._schedule, residuals.standardized, pvalues, name)

    def plot_profile(self, over: str | Sequence[str] | None = None, ax: Axes | None = None) -> Axes:
        """Draw `profile`, as a curve over one coefficient or as contours over two."""
        names = list(profile.profile_axes(self._fit, over))
        criterion = profile.CRITERIA[self.method]
        return plots.draw_profile(ax, self.profile(over), self.params[names], criterion)

    def plot_region(
        self, terms: Sequence[str] | None = None, alpha: float = 0.05, ax: Axes | None = None
    ) -> Axes:
        """Draw `conf_region` around the estimate."""
        edge = self.conf_region(terms, alpha)
        return plots.draw_region(ax, edge, self.params[edge.columns].tolist(), alpha)

    def _describe(self) -> Description:
        fit, alpha = self._fit, self.model.alpha
        lower, upper = self._uncertainty.intervals(alpha).T
        pvalues = self._uncertainty.pvalues()
        pvalues[len(fit.beta) :][: len(self._uncertainty.rates)] = np.nan
        columns = {"estimate": fit.params, "se": fit.bse, "lower": lower, "upper": upper}
        table = pd.DataFrame(columns | {"pvalue": pvalues}, index=fit.names)
        terms, variances = len(fit.beta), fit.names.index("sigma2")
        tables = {
            f"Level and effects, with {100 * (1 - alpha):g}% intervals": table.iloc[:terms],
            "Rates and noise" if self._sample.curves else "Noise": table.iloc[terms:variances],
        }
        if fit.candidates:
            tables["The best orders"] = self.candidates[
                ["llf", self.model.criterion, "weight"]
            ].head()
        notes = [*narrative.doubts(fit, self.inference), *self._residuals.notes()]
        notes += narrative.wandering(fit, upper - lower)
        if self.inference != "integrated" and fit.noise.size and fit.nobs < 200:
            notes.append(narrative.SHORT_SERIES)
        conclusion = self._conclusion(np.c_[fit.params, lower, upper, pvalues])
        return Description(self._heading, self._facts(), tables, conclusion, notes)

    def _facts(self) -> dict[str, Any]:
        fit = self._fit
        noise = str(fit.noise)
        if fit.noise.changes:
            noise += f", new {join(fit.noise.changes)}"
        variances = dict(list(zip(fit.names, fit.params, strict=True))[fit.names.index("sigma2") :])
        facts = {**self._schedule.facts(), "Noise": noise, **variances}
        facts |= {"Log-likelihood": self.llf, "AIC": self.aic}
        if not np.isnan(pvalue := self._residuals.ljung_box[1][-1]):
            facts["Ljung-Box p"] = format_pvalue(pvalue)
        facts["Estimator"] = f"{narrative.ESTIMATORS[self.method]} (method={self.method!r})"
        averaged = " and orders" * (self.inference == "integrated" and len(fit.candidates) > 1)
        return facts | {"Inference": narrative.INFERENCES[self.inference] + averaged}

    def _conclusion(self, rows: Array) -> str:
        """Say what each effect is, from rows of estimate, lower limit, upper limit and p-value."""
        name, events = format_label(self._sample.name), self._schedule.event_names()
        values = dict(zip(self._fit.names, rows.tolist(), strict=True))
        sentences = []
        for effect in sorted(self._sample.effects, key=lambda effect: effect.event):
            rate = values[f"{effect.name}.rate"][0] if effect.has_rate else np.nan
            at, alpha = events[effect.event], self.model.alpha
            sentences.append(narrative.verdict(effect, name, at, values[effect.name], rate, alpha))
        return " ".join(sentences)
