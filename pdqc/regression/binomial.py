"""Fit a binomial regression to arrays, by likelihood or by weighted least squares."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from scipy import special

from pdqc.core.least_squares import LeastSquares
from pdqc.core.types import Array

Link = Literal["logit", "probit", "cloglog"]
_MOST_STEPS, _MOST_HALVINGS = 200, 30
_SETTLED = 1e-17  # the squared length of a step, in standard errors
_CERTAIN = 1e-9
_WELL_CONDITIONED = 1e-3


def to_link(link: Link, probability: Array) -> Array:
    """Return the linear predictor that gives this probability."""
    if link == "cloglog":
        return np.log(-np.log1p(-probability))
    return special.logit(probability) if link == "logit" else special.ndtri(probability)


def to_probability(link: Link, eta: Array) -> Array:
    """Return the probability of an event."""
    return np.exp(_logarithms(link, eta)[0])


def _logarithms(link: Link, eta: Array) -> tuple[Array, Array, Array]:
    """Return the logs of the probability, its complement and its slope, sound in the far tails."""
    if link == "logit":
        shared = np.log1p(np.exp(-np.abs(eta)))
        event, other = np.minimum(eta, 0) - shared, np.minimum(-eta, 0) - shared
        return event, other, event + other
    if link == "probit":
        eta = np.clip(eta, -1000, 1000)
        return special.log_ndtr(eta), special.log_ndtr(-eta), -(eta**2 + np.log(2 * np.pi)) / 2
    eta = np.clip(eta, -700, 10)
    return np.log(-np.expm1(-np.exp(eta))), -np.exp(eta), eta - np.exp(eta)


@dataclass(frozen=True)
class Estimate:
    """Coefficients, an upper triangular root of their covariance, and how the search ended."""

    coef: Array
    cov_root: Array
    deviance: float
    converged: bool


@dataclass(frozen=True)
class Binomial:
    """Counts of events out of trials. Its fits need columns of full rank and of like size."""

    events: Array
    trials: Array
    link: Link

    def log_likelihood(self, eta: Array) -> float:
        """Return the log-likelihood, with the binomial coefficients."""
        others = self.trials - self.events
        ways = -np.log1p(self.trials) - special.betaln(self.events + 1, others + 1)
        return float(np.sum(ways + self._kernel(eta)))

    def deviances(self, eta: Array) -> Array:
        """Return each row's share of the deviance."""
        return 2 * np.maximum(self._saturated - self._kernel(eta), 0)

    def pearson_residuals(self, eta: Array) -> Array:
        """Return the excess of events, in standard deviations."""
        event, other, _ = _logarithms(self.link, eta)
        root_odds = np.exp(np.clip((event - other) / 2, -150, 150))
        excess = self.events / root_odds - (self.trials - self.events) * root_odds
        return excess / np.sqrt(self.trials)

    def certain(self, eta: Array) -> Array:
        """Mark the rows with one outcome only, to which the fit gives a probability of one."""
        one_outcome = (self.events == 0) | (self.events == self.trials)
        return one_outcome & (-self._kernel(eta) < _CERTAIN)

    def maximum_likelihood(self, x: Array, *, firth: bool = False) -> Estimate:
        """Fit by Fisher scoring, halving any step that overshoots.

        With `firth`, the likelihood is multiplied by Jeffreys' prior, for the logit link.
        """
        coef = np.zeros(x.shape[1])
        state = self._score(x, coef, firth)
        if not len(coef):
            return Estimate(coef, state.root, state.deviance, True)
        for _ in range(_MOST_STEPS):
            scaled = state.root.T @ state.gradient
            if scaled @ scaled < _SETTLED:
                return Estimate(coef, state.root, state.deviance, True)
            step = state.root @ scaled
            # Under separation the information vanishes, and a full step can be astronomical.
            step /= max(1, np.abs(x @ step).max() / (10 + np.abs(x @ coef).max()))
            for _ in range(_MOST_HALVINGS):
                trial = self._score(x, coef + step, firth)
                if trial.loss <= state.loss + 1e-12 * (abs(state.loss) + self.trials.sum()):
                    break
                step = step / 2
            else:
                break
            coef, state = coef + step, trial
        return Estimate(coef, state.root, state.deviance, False)

    def weighted_least_squares(self, x: Array) -> Estimate:
        """Fit the transformed proportions, kept half an event from 0 and 1 (Berkson, 1953)."""
        edge = 0.5 / self.trials
        eta = to_link(self.link, np.clip(self.events / self.trials, edge, 1 - edge))
        fit = LeastSquares(x, eta, self._information(*_logarithms(self.link, eta)))
        return Estimate(fit.coef, fit.cov_root, float(self.deviances(fit.fitted).sum()), True)

    @cached_property
    def _saturated(self) -> Array:
        outcomes = np.array([self.events, self.trials - self.events])
        return special.xlogy(outcomes, outcomes / self.trials).sum(axis=0)

    def _kernel(self, eta: Array) -> Array:
        event, other, _ = _logarithms(self.link, eta)
        return self.events * event + (self.trials - self.events) * other

    def _information(self, event: Array, other: Array, slope: Array) -> Array:
        return self.trials * np.exp(2 * slope - event - other)

    def _score(self, x: Array, coef: Array, firth: bool) -> _State:
        eta = x @ coef
        event, other, slope = _logarithms(self.link, eta)
        others = self.trials - self.events
        scores = self.events * np.exp(slope - event) - others * np.exp(slope - other)
        weights = self._information(event, other, slope)
        shortfall = self._saturated - self.events * event - others * other
        loss = deviance = max(2 * float(shortfall.sum()), 0.0)
        if not firth and (root := _quick_root(x, weights)) is not None:
            return _State(loss, deviance, scores @ x, root)
        information = LeastSquares(x, eta, weights)
        if firth:
            scores += information.leverage() * (0.5 - np.exp(event))
            loss = deviance - information.log_determinant if information.kept.all() else np.inf
        return _State(loss, deviance, scores @ x, information.cov_root)


def _quick_root(x: Array, weights: Array) -> Array | None:
    """Return the covariance's root from the cross-products, unless they would lose digits."""
    information = x.T @ (x * weights[:, None])
    sizes = np.linalg.eigvalsh(information)
    if not len(sizes) or sizes[0] <= _WELL_CONDITIONED * sizes[-1]:
        return None
    return np.linalg.inv(np.linalg.cholesky(information).T)


@dataclass(frozen=True)
class _State:
    loss: float
    deviance: float
    gradient: Array
    root: Array
