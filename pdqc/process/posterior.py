"""Inference on regression terms that allows for the uncertainty in the noise coefficients.

Given the noise, a term has an exact t distribution. Those distributions are averaged over the
noise coefficients, weighted by the restricted likelihood and a prior. For a partial autocorrelation
r the prior is ``(1 - r)^(-3/4) (1 + r)^(-1/2)`` in an autoregression, and in a moving average it is
``((1 + r) / (1 - r))^(1/4)`` and one degree of freedom is given up. Both lean towards persistent
noise, which a short series understates. They were chosen by simulation, for their coverage.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from pdqc.core.types import Array
from pdqc.process import quadrature
from pdqc.process.estimation import ArimaFit
from pdqc.process.likelihood import Likelihood
from pdqc.process.mixture import StudentMixture
from pdqc.process.search import EDGE

#: From this many values on, a sharp peak away from the edge is taken as normal.
LONG_SERIES = 3000


class Posterior(StudentMixture):
    """The distribution of a fit's regression coefficients, with the noise integrated out.

    ``Posterior(fit).marginals()`` has their ``interval(alpha)`` and ``pvalues()``.

    Attributes
    ----------
    angles : ndarray
        The noise model of each component.
    variances : ndarray
        The squared scale of each component's shocks.
    """

    def __init__(self, fit: ArimaFit) -> None:
        angles, weights = _nodes(fit)
        kept = weights > 1e-14
        self.angles = _within_memory(fit, angles[kept])
        found = fit.likelihood.evaluate(self.angles)
        df = fit.df_resid - bool(fit.noise.ma_lags)
        self.variances = found.ssr / df
        roots = found.root * np.sqrt(self.variances)[:, None, None]
        super().__init__(weights[kept], found.beta, roots, df)


def _within_memory(fit: ArimaFit, angles: Array) -> Array:
    """Hold autoregressions short of a unit root, where a level's variance is infinite.

    The data cannot tell one memory longer than the series from another, so without this the
    prior alone would set the level's interval.
    """
    autoregressive = np.flatnonzero(np.array(fit.noise.kinds, dtype=str) == "ar")
    highest = np.arcsin(1 - 1 / fit.nobs)
    angles[:, autoregressive] = np.minimum(angles[:, autoregressive], highest)
    return angles


def _nodes(fit: ArimaFit) -> tuple[Array, Array]:
    likelihood, size = fit.likelihood, fit.likelihood.size
    if not size:
        return np.zeros((1, 0)), np.ones(1)
    if fit.nobs >= LONG_SERIES:
        deviations = np.sqrt(fit.angle_cov().diagonal())
        if (deviations < 0.05).all() and (np.abs(fit.angles) + 8 * deviations < EDGE).all():
            return quadrature.sigma_points(fit.angles, fit.angle_cov())
    cube, cheap = _Cube(likelihood), likelihood.cost < 20_000
    if size <= 2:
        side = ((24, 64), (12, 28))[size - 1][cheap]
        points, weights = quadrature.zooming_grid(
            cube.log_density, np.zeros(size), np.ones(size), side
        )
        return cube.angles(points), weights

    def log_density(logits: Array) -> Array:
        stretch = (special.log_expit(logits) + special.log_expit(-logits)).sum(axis=1)
        return cube.log_density(special.expit(logits.clip(-15, 15))) + stretch

    deviations = np.sqrt(fit.angle_cov().diagonal())
    inset = np.minimum(deviations, 0.4)
    middle = fit.angles.clip(inset - EDGE, EDGE - inset)
    center, ahead = (special.logit(cube.points(middle + shift)) for shift in (0, 1e-6))
    slope = (ahead - center) / 1e-6
    cov = fit.angle_cov() * np.outer(slope, slope)
    logits, weights = quadrature.importance_sample(log_density, center, cov, 1024 if cheap else 128)
    return cube.angles(special.expit(logits.clip(-15, 15))), weights


class _Cube:
    """The angles as points of the unit cube, on which the density has no poles."""

    def __init__(self, likelihood: Likelihood) -> None:
        self._likelihood = likelihood
        rates = ["rate"] * (likelihood.size - likelihood.noise.size)
        self._kinds = np.array([*likelihood.noise.kinds, *rates])
        self._power = np.where(self._kinds == "ar", 2.0, 1.0)

    def angles(self, points: Array) -> Array:
        return EDGE - np.pi * (1 - points) ** self._power

    def points(self, angles: Array) -> Array:
        return 1 - ((EDGE - angles) / np.pi) ** (1 / self._power)

    def log_density(self, points: Array) -> Array:
        likelihood, angles = self._likelihood, self.angles(points)
        half = np.pi / 2 * (1 - points) ** self._power
        # The logs of 1 - r and 1 + r, but for a constant, without cancellation at the edges.
        below, above = 2 * np.log(np.sin(half)), 2 * np.log(np.cos(half))
        priors = {
            "ar": -0.75 * below - 0.5 * above + np.log1p(-points),
            "ma": 0.25 * (above - below),
            "variance": -below - above,
        }
        prior = np.select([self._kinds == kind for kind in priors], list(priors.values()))
        return (prior + (below + above) / 2).sum(axis=1) - likelihood.loss(angles, "reml")
