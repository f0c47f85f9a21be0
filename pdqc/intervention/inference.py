"""Intervals and p-values of a fitted intervention model, in each of the three styles."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import special

from pdqc.core.types import Array
from pdqc.intervention.effects import HIGHEST_RATE, LOWEST_RATE
from pdqc.intervention.sample import Sample
from pdqc.process.estimation import ArimaFit
from pdqc.process.mixture import Marginals, StudentMixture, normal, representatives
from pdqc.process.posterior import LONG_SERIES, Posterior
from pdqc.process.prediction import predict
from pdqc.process.quadrature import normalise

INFERENCES = ("integrated", "wald", "t")
# Further than this from an intervention, an effect's margins are found at a few periods only.
_EXACT_PERIODS = 100
_FORECAST_MODELS = 64


class Uncertainty:
    """What is known about a fit's parameters, and about what follows from them."""

    def __init__(self, sample: Sample, fit: ArimaFit, style: str) -> None:
        self._sample, self._fit, self.style = sample, fit, style
        self._terms = len(fit.beta)
        self.rates = fit.params[self._terms : self._terms + fit.likelihood.size - fit.noise.size]

    @cached_property
    def _posterior(self) -> Posterior:
        return Posterior(self._fit)

    @cached_property
    def _components(self) -> tuple[StudentMixture, Array]:
        """The distribution of the regression terms, and the rates of each of its components."""
        fit = self._fit
        if self.style == "integrated":
            return self._pool()
        if self.style == "wald":
            return normal(fit.beta, fit.cov[: self._terms, : self._terms]), self.rates[None]
        root = fit.evaluation.root * np.sqrt(fit.ssr / fit.df_resid)
        return StudentMixture(np.ones(1), fit.beta[None], root, fit.df_resid), self.rates[None]

    @property
    def terms(self) -> StudentMixture:
        """The joint distribution of the regression terms."""
        return self._components[0]

    def _pool(self) -> tuple[StudentMixture, Array]:
        """A chosen order is uncertain too, so its rivals count by their Akaike weights."""
        fits, shares = [self._fit], np.ones(1)
        if self._fit.candidates:
            shares = order_weights(self._fit, self._sample.criterion)
            fits = [self._fit, *self._fit.candidates[1 : np.count_nonzero(shares >= 0.02)]]
        parts = [self._posterior, *map(Posterior, fits[1:])]
        weights = np.concatenate(
            [share * part.weights for share, part in zip(shares, parts, strict=False)]
        )
        centers = np.concatenate([part.centers for part in parts])
        roots = np.concatenate([part.roots for part in parts])
        rates = [
            fit.likelihood.values(part.angles)[:, fit.noise.size :]
            for fit, part in zip(fits, parts, strict=True)
        ]
        df = min(part.df for part in parts)
        return StudentMixture(weights / weights.sum(), centers, roots, df), np.concatenate(rates)

    def pvalues(self) -> Array:
        """Return each parameter's p-value against zero; beyond the terms they are Wald's."""
        rest = self._fit.params[self._terms :] / self._fit.bse[self._terms :]
        return np.concatenate([self.terms.marginals().pvalues(), 2 * special.ndtr(-np.abs(rest))])

    def intervals(self, alpha: float) -> Array:
        """Return each parameter's interval."""
        fit = self._fit
        bounds = fit.params[:, None] + np.outer(fit.bse, [1, -1]) * special.ndtri(alpha / 2)
        bounds[: self._terms] = self.terms.marginals().interval(alpha)
        if self.style == "wald":
            return bounds
        rates = slice(self._terms, self._terms + len(self.rates))
        bounds[rates] = bounds[rates].clip(LOWEST_RATE, HIGHEST_RATE)
        variances = slice(fit.names.index("sigma2"), None)
        for factor in fit.noise.factors:
            last = rates.stop + factor.positions[:, -1]
            bounds[last] = bounds[last].clip(-1, 1)
        bias = fit.sigma2 * fit.df_resid / fit.ssr
        bounds[variances] = variance_interval(
            fit.params[variances], fit.bse[variances], bias, alpha
        )
        if self.style == "integrated":
            self._use_weights(bounds, alpha)
        return bounds

    def _use_weights(self, bounds: Array, alpha: float) -> None:
        """Rates are skewed and the boundary has no standard error, so they get quantiles."""
        fit, posterior = self._fit, self._posterior
        if len(posterior.weights) <= 2 * fit.likelihood.size:
            return
        values = fit.likelihood.values(posterior.angles)
        names = [*fit.noise.names, *fit.names[self._terms : self._terms + len(self.rates)]]
        for column, name in enumerate(names):
            row = fit.names.index(name)
            skewed = column >= fit.noise.size or np.isnan(bounds[row, 0])
            if skewed and not name.startswith("sigma2"):
                points, places = np.unique(values[:, column], return_inverse=True)
                mass = np.bincount(places, posterior.weights)
                found = np.interp([alpha / 2, 1 - alpha / 2], np.cumsum(mass) - mass / 2, points)
                bounds[row] = min(found[0], fit.params[row]), max(found[1], fit.params[row])

    def combination(self, weights: Array) -> Marginals:
        """Return a linear combination of the parameters; beyond the terms it is Wald's."""
        if not weights[self._terms :].any():
            return self.terms.marginals(weights[None, : self._terms])
        return self.wald(weights[None] @ self._fit.params, weights[None])

    def wald(self, estimates: Array, gradients: Array) -> Marginals:
        """Return normal distributions for functions of the parameters, by the delta method."""
        cov = self._fit.cov
        variances = ((gradients @ np.nan_to_num(cov)) * gradients).sum(axis=1)
        variances[gradients[:, np.isnan(cov.diagonal())].any(axis=1)] = np.nan
        return Marginals(np.ones(1), estimates[None], np.sqrt(variances)[None], np.inf)

    def effect(self, periods: Array, total: bool = False, rates: Array | None = None) -> Array:
        """Return the interventions' estimated effect at each period, or accumulated to it."""
        sizes = self._fit.beta[-len(self._sample.effects) :]
        at = self.rates if rates is None else rates
        return self._sample.effect_rows(periods, at[None], total)[0] @ sizes

    def effect_interval(self, periods: Array, alpha: float, total: bool = False) -> Array:
        """Return the interval of `effect` at each period."""
        knots = _knots(self._sample.schedule.starts, int(periods.max()))
        margins = self._effect_bounds(knots, alpha, total) - self.effect(knots, total)[:, None]
        between = [np.interp(periods, knots, side, left=0) for side in margins.T]
        return self.effect(periods, total)[:, None] + np.column_stack(between)

    def _effect_bounds(self, periods: Array, alpha: float, total: bool) -> Array:
        sample, (mixture, rates) = self._sample, self._components
        rows = sample.effect_rows(periods, rates, total)
        first = self._terms - len(sample.effects)
        if self.style == "wald":
            gradients = np.zeros((len(periods), len(self._fit.params)))
            gradients[:, first : self._terms] = rows[0]
            for place, nudge in enumerate(1e-6 * np.eye(len(self.rates)), self._terms):
                ahead, behind = (
                    self.effect(periods, total, self.rates + s * nudge) for s in (1, -1)
                )
                gradients[:, place] = (ahead - behind) / 2e-6 * np.isfinite(self._fit.bse[place])
            return self.wald(self.effect(periods, total), gradients).interval(alpha)
        effects = StudentMixture(
            mixture.weights, mixture.centers[:, first:], mixture.roots[:, first:], mixture.df
        )
        if sample.curves:
            return effects.marginals(rows).interval(alpha)
        # Periods whose rows are multiples of each other share one interval.
        sizes = np.maximum(rows[0].max(axis=1, keepdims=True), 1)
        distinct, places = np.unique(rows[0] / sizes, axis=0, return_inverse=True)
        return effects.marginals(distinct).interval(alpha)[places.ravel()] * sizes

    def forecast(self, periods: Array, x: Array) -> tuple[Array, Array, Array]:
        """Return the fitted model's forecasts for these future periods, and their variances."""
        return self._forecast_at(self._fit.angles, self._fit.method == "cls", periods, x)

    def future_values(
        self, periods: Array, x: Array, forecast: tuple[Array, Array, Array]
    ) -> Marginals:
        """Return the distribution of the values that `forecast` is for."""
        fit, (center, shocks, terms) = self._fit, forecast
        if self.style == "wald":
            scale = np.sqrt(fit.sigma2 * shocks)
            return Marginals(np.ones(1), center[None], scale[None], np.inf)
        weights, df = np.ones(1), float(fit.df_resid)
        centers, variances = center[None], (shocks + terms)[None] * fit.ssr / df
        if self.style == "integrated" and fit.nobs < LONG_SERIES:
            posterior = self._posterior
            drawn = representatives(posterior.weights, _FORECAST_MODELS)
            chosen, counts = np.unique(drawn, return_counts=True)
            each = np.array(
                [self._forecast_at(at, False, periods, x) for at in posterior.angles[chosen]]
            )
            weights, df, centers = counts / len(drawn), posterior.df, each[:, 0]
            variances = (each[:, 1] + each[:, 2]) * posterior.variances[chosen, None]
        return Marginals(weights, centers, np.sqrt(variances), df)

    def _forecast_at(
        self, angles: Array, from_rest: bool, periods: Array, x: Array
    ) -> tuple[Array, Array, Array]:
        """Return forecasts, and their unscaled variances from new shocks and from the terms."""
        sample, noise, likelihood = self._sample, self._fit.noise, self._fit.likelihood
        values, found = (
            likelihood.values(angles[None]),
            likelihood.evaluate(angles[None], from_rest),
        )
        beta, rates = found.beta[0], values[0, noise.size :]
        past = sample.with_curves(sample.x, sample.schedule.periods, rates)
        future = sample.with_curves(x, periods, rates)
        grid = sample.schedule.on_grid(
            np.column_stack([sample.y - past @ beta, past]), len(periods)
        )
        filters = noise.filters(values[:, : noise.size])
        mean, variance = predict(grid, filters, noise.difference, noise.breaks)
        # The regressors' own forecasts show how much of an error in beta the noise takes back.
        unexplained = (future - mean[periods, 1:]) @ found.root[0]
        return future @ beta + mean[periods, 0], variance[periods], (unexplained**2).sum(axis=1)


def order_weights(fit: ArimaFit, criterion: str) -> Array:
    """Return the Akaike weights of the orders that were compared."""
    scores = np.array([getattr(one, criterion) for one in fit.candidates])
    return normalise(-np.minimum(scores, 1e300) / 2)


def variance_interval(variances: Array, errors: Array, bias: float, alpha: float) -> Array:
    """Return the chi-square intervals whose degrees of freedom match the standard errors."""
    df = 2 * bias * (variances / errors)[:, None] ** 2
    tails = special.chdtri(df, [alpha / 2, 1 - alpha / 2])
    return variances[:, None] / bias * df / np.maximum(tails, 1e-100)


def _knots(starts: list[int], last: int) -> Array:
    """Return every period soon after an intervention, and ever fewer of the later ones."""
    growth = np.arange(max(np.log((last + 1) / _EXACT_PERIODS), 0) / np.log(1.03))
    ages = np.concatenate([np.arange(-1, _EXACT_PERIODS), _EXACT_PERIODS * 1.03**growth])
    return np.unique(np.append(np.add.outer(starts, ages.astype(int)).clip(0, last), last))
