"""Estimate a vector moving average about a shifting mean, keeping it invertible."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from pdqc.core.types import Array
from pdqc.process import banded, quadrature, search
from pdqc.process.estimation import HESSIAN_STEP, is_peak
from pdqc.process.mixture import StudentMixture
from pdqc.process.posterior import LONG_SERIES
from pdqc.process.vector import VectorLikelihood, plain_residuals

_EXCERPT = 500
# The likelihood is smooth across the boundary, so crossing is penalised: gently, then firmly.
_GENTLE, _FIRM = 10.0, 3e4


def descend(
    likelihood: VectorLikelihood,
    starts: Array,
    method: str,
    responses: Array | None = None,
    stiffness: float = _GENTLE,
) -> search.Minima:
    """Minimise the penalised loss; with `responses`, roughly and for a series a start."""

    def loss(points: Array, owners: Array) -> Array:
        excess = np.maximum(likelihood.root_sizes(points) - 1, 0)
        penalty = stiffness * len(likelihood.values) * (excess**2).sum(axis=(1, 2))
        own = None if responses is None else responses[owners]
        return likelihood.loss(points, method, own) + penalty

    if not likelihood.size:
        return search.Minima(
            starts, loss(starts, np.arange(len(starts))), np.ones(len(starts), bool)
        )
    if responses is None:
        return search.descend(loss, starts, rivals=True)
    return search.descend(loss, starts, tolerance=1e-3)


def repeat_regime(steady: VectorLikelihood, points: Array) -> Array:
    """Return points of the steady model as points of the changing one."""
    return np.hstack([points[:, : steady.lagged], points])


def _starts(likelihood: VectorLikelihood, method: str) -> Array:
    values, start, order = likelihood.values, likelihood.start, likelihood.order
    k, size = likelihood.variables, likelihood.size
    if len(values) > 6 * _EXCERPT and size:
        first = max(start - _EXCERPT, 0)
        window = values[first : first + 2 * _EXCERPT]
        if _is_rich(window, start - first):
            excerpt = VectorLikelihood(window, start - first, order, likelihood.changing)
            return likelihood.point_of(excerpt, _optimum(excerpt, method)[0])
    starts = np.zeros((3 if order else 1, size))
    if order:
        likelihood.coefficients(starts)[1:, :, 0] = np.multiply.outer([-0.9, 0.9], np.eye(k))[
            :, None
        ]
    if order and size <= 12:
        # Further peaks lie near the boundary, in any direction.
        scattered = np.zeros((8, size))
        scattered[:, : likelihood.lagged] = np.random.default_rng(0).normal(
            size=(8, likelihood.lagged)
        )
        starts = np.vstack([starts, likelihood.shrink(scattered, 0.9)])
    if likelihood.changing:
        steady = VectorLikelihood(values, start, order, changing=False)
        unchanged = repeat_regime(steady, steady.shrink(_optimum(steady, method)[0][None], 0.98))
        starts = np.vstack([unchanged, starts])
    return starts if size <= 30 else starts[:1]


def _is_rich(window: Array, start: int) -> bool:
    """Tell whether an excerpt has enough of every variable, on both sides, to be fitted."""
    sides = np.split(~np.isnan(window), [start])
    if min(side.sum(axis=0).min() for side in sides) < 3:
        return False
    residuals = np.nan_to_num(plain_residuals(window, start)[1])
    lengths = np.linalg.norm(residuals, axis=0)
    return bool(lengths.all() and np.linalg.svd(residuals / lengths, compute_uv=False)[-1] > 1e-5)


def _optimum(likelihood: VectorLikelihood, method: str) -> tuple[Array, bool]:
    starts = _starts(likelihood, method)
    minima = descend(likelihood, starts[:1], method)
    n, start = len(likelihood.values), likelihood.start
    short = (min(start, n - start) if likelihood.changing else n) < 100
    if len(starts) > 1 and (short or likelihood.root_sizes(minima.points).max() > 0.8):
        minima = minima.joined(descend(likelihood, starts[1:], method))
    close = minima.points[minima.values <= minima.values.min() + 0.5]
    if likelihood.root_sizes(close).max(initial=0) > 1 + 1e-6:
        close = close[np.unique(close.round(2), axis=0, return_index=True)[1]]
        for stiffness in (np.sqrt(_GENTLE * _FIRM), _FIRM):
            minima = descend(likelihood, close, method, stiffness=stiffness)
            close = minima.points
    best = minima.values.argmin()
    return likelihood.shrink(minima.points[best, None])[0], bool(minima.converged[best])


class VectorFit:
    """A fitted vector moving average with a shift, in the variables' own units.

    Attributes
    ----------
    params, cov : ndarray
        The means, the shifts, the coefficient matrices row by row and the lower triangle of the
        shocks' covariance; and their covariance from the observed information.
    matrices, shock_cov : ndarray
        The coefficients as regimes by lags by k by k, and the shocks' covariance.
    """

    def __init__(self, likelihood: VectorLikelihood, method: str) -> None:
        self.likelihood, self.method = likelihood, method
        self.point, self.converged = _optimum(likelihood, method)
        point, k = self.point[None], likelihood.variables
        self.on_boundary = bool(likelihood.root_sizes(point).max(initial=0) > 1 - 2e-4)
        self.divisor = likelihood.nobs if method == "ml" else likelihood.df_resid
        self._units = np.tile(likelihood.scale, 2)
        self._found = found = likelihood.evaluate(point, method == "cls")
        self._sigma2 = float(found.ssr[0]) / self.divisor
        self.params = self._parameters(point, found.beta, found.ssr)[0]
        self.params[: 2 * k] += likelihood.means
        self.matrices, self.shock_cov = (part[0] for part in self._noise(point, found.ssr))
        exact = likelihood.evaluate(point) if method == "cls" else found
        rescaling = float(np.log(likelihood.scale)[likelihood.which].sum())
        self.llf = exact.log_likelihood(found.beta[0], self._sigma2) - rescaling

    def _noise(self, points: Array, ssr: Array) -> tuple[Array, Array]:
        matrices, factor = self.likelihood.matrices(points)
        scale = self.likelihood.scale
        factor = factor * scale[:, None] * np.sqrt(ssr / self.divisor)[:, None, None]
        return matrices * scale[:, None] / scale, factor @ factor.transpose(0, 2, 1)

    def _parameters(self, points: Array, beta: Array, ssr: Array) -> Array:
        matrices, cov = self._noise(points, ssr)
        flat = matrices.reshape(len(points), self.likelihood.lagged)
        return np.hstack([beta * self._units, flat, cov[:, *np.tril_indices(cov.shape[1])]])

    @cached_property
    def _derivatives(self) -> tuple[Array, Array]:
        likelihood, size = self.likelihood, self.likelihood.size
        points = self.point + search.central_stencil(size, HESSIAN_STEP)
        around = likelihood.evaluate(points, self.method == "cls")
        loss = around.loss("ml" if self.method == "cls" else self.method)
        outputs = self._parameters(points, around.beta, around.ssr)
        return search.central_derivatives(loss, outputs, size, HESSIAN_STEP)

    @cached_property
    def cov(self) -> Array:
        """The inverse of the observed information; on the boundary the matrices are held fixed."""
        terms, lagged = len(self._units), self.likelihood.lagged
        root, shocks = self._units[:, None] * self._found.root[0], slice(terms + lagged, None)
        cov = np.zeros((len(self.params),) * 2)
        cov[:terms, :terms] = self._sigma2 * root @ root.T
        cov[shocks, shocks] = 2 * np.outer(self.params[shocks], self.params[shocks]) / self.divisor
        hessian, jacobian = self._derivatives
        held = self.on_boundary or not is_peak(hessian)
        if held:
            hessian, jacobian = hessian[lagged:, lagged:], jacobian[:, lagged:]
        cov += jacobian @ np.linalg.solve(hessian, jacobian.T)
        if held:
            cov[terms : shocks.start] = cov[:, terms : shocks.start] = np.nan
        return cov

    def standardized(self) -> Array:
        """Return each value's error of prediction from all those stacked before it, scaled."""
        likelihood = self.likelihood
        times, which, k = likelihood.times, likelihood.which, likelihood.variables
        level = self.params[which] + self.params[k + which] * (times >= likelihood.start)
        noise = (likelihood.values[times, which] - level) / likelihood.scale[which]
        factor, _ = banded.cholesky(likelihood.bands(self.point[None]) * self._sigma2)
        result = np.full(likelihood.values.shape, np.nan)
        result[times, which] = banded.forward_solve(factor, noise[None, None])[0, 0]
        return result

    def simulate(self, count: int, rng: np.random.Generator) -> Array:
        """Draw `count` series of noise at the observed places, in the form of `responses`."""
        factor = banded.cholesky(self.likelihood.bands(self.point[None]))[0][0]
        shocks = rng.standard_normal((count, len(factor)))
        series = np.zeros(shocks.shape)
        for h, band in enumerate(factor.T):
            series[:, h:] += (band * shocks)[:, : len(factor) - h]
        return series

    def posterior(self) -> StudentMixture:
        """Return the distribution of the means and shifts, with the noise integrated out."""
        likelihood = self.likelihood
        points, weights = self._nodes()
        kept = weights > 1e-14
        found = likelihood.evaluate(points[kept])
        df = likelihood.df_resid - likelihood.variables * bool(likelihood.order)
        roots = self._units[:, None] * found.root * np.sqrt(found.ssr / df)[:, None, None]
        return StudentMixture(weights[kept], likelihood.means + found.beta * self._units, roots, df)

    def _nodes(self) -> tuple[Array, Array]:
        likelihood, n = self.likelihood, len(self.likelihood.values)
        if not likelihood.size:
            return self.point[None], np.ones(1)
        hessian = self._derivatives[0]
        reach = likelihood.root_sizes(self.point[None]).max(initial=0)
        if n >= LONG_SERIES and reach < 0.95 and is_peak(hessian):
            cov = np.linalg.inv(hessian)
            if cov.diagonal().max() < 0.05**2:
                return quadrature.sigma_points(self.point, cov)
        # Near the boundary the peak is much sharper than the bulk of the distribution.
        curvature, axes = np.linalg.eigh(np.nan_to_num(hessian))
        cov = (axes / np.abs(curvature).clip(n / 20, max(3 * n, n * n / 50))) @ axes.T
        center = likelihood.shrink(self.point[None], max(1 - 6 / n, 0.7))[0]
        count = 128 if likelihood.cost > 50_000 else 256 if likelihood.size <= 6 else 512
        return quadrature.importance_sample(self._log_density, center, 1.3 * cov, count)

    def _log_density(self, points: Array) -> Array:
        """The prior is that of one series, with determinants, and Jeffreys' for the covariance."""
        likelihood, k = self.likelihood, self.likelihood.variables
        logs = np.full(len(points), -np.inf)
        inside = likelihood.root_sizes(points).max(axis=(1, 2), initial=0) < 1
        if inside.any():
            points = points[inside]
            matrices, signs = (
                likelihood.coefficients(points),
                (-1) ** np.arange(1, likelihood.order + 1),
            )
            slow = np.linalg.slogdet(np.eye(k) + matrices.sum(axis=2))[1]
            fast = np.linalg.slogdet(np.eye(k) + np.tensordot(matrices, signs, (2, 0)))[1]
            prior = (slow - fast).sum(axis=1) / 4 - likelihood.log_diagonal(points) @ np.arange(
                1, k
            )
            logs[inside] = prior - likelihood.loss(points, "reml")
        return logs
