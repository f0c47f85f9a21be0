"""Fit a (vector) ARMA process within independent subgroups by maximum likelihood."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from scipy import linalg

from pdqc.charts.correlated.sample import Pattern
from pdqc.core.errors import DataError
from pdqc.core.types import Array
from pdqc.process import ARMA, VARMA, moments

MOST_PARAMETERS = 200
_CANDIDATES = ((0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2))
_LARGEST_ROOT = 0.9995
_STEP = 1e-5


class Subsamples:
    """The sufficient statistics of subgroups, in units of each variable's spread within them."""

    def __init__(self, patterns: Sequence[Pattern], center: Array, scale: Array) -> None:
        self.center, self.scale, self.variables = center, scale, len(center)
        self.periods = max(int(one.cells[-1]) for one in patterns) // self.variables + 1
        self.values = sum(one.values.size for one in patterns)
        self.subgroups = sum(len(one.points) for one in patterns)
        self.parts = []
        for _, cells, values in patterns:
            variable = cells % self.variables
            z = (values - center[variable]) / scale[variable]
            design = np.eye(self.variables)[variable]
            self.parts.append((np.ix_(cells, cells), design, len(z), z.sum(axis=0), z.T @ z))


class WithinFit:
    """The maximum-likelihood fit of one order, with the mean (unless known) profiled out.

    Attributes
    ----------
    theta : ndarray
        The autoregressive and moving-average matrices, then the shocks' Cholesky factor with the
        logarithm of its diagonal.
    bic : float
        Schwarz's criterion, up to a constant.
    """

    def __init__(self, data: Subsamples, order: tuple[int, int], known_mean: bool) -> None:
        from scipy import optimize

        self.data, self.order, self.known_mean = data, order, known_mean
        self._lower = np.tril_indices(data.variables)
        start = np.zeros(count_parameters(order, data.variables))
        found = optimize.minimize(
            self._objective, start, jac=True, method="BFGS", options={"gtol": 1e-7}
        )
        self.theta, self.converged = found.x, bool(np.abs(found.jac).max() < 1e-3)
        self.bic = found.fun * data.values + len(start) * np.log(data.values / data.variables)

    def _matrices(self, theta: Array) -> tuple[Array, Array, Array, float]:
        """Return ar, ma and cov, pulled back inside the unit circle, and how far they were out."""
        k, (p, q) = self.data.variables, self.order
        ar, ma = np.split(theta[: (p + q) * k * k].reshape(-1, k, k), [p])
        factor = np.zeros((k, k))
        factor[self._lower] = theta[(p + q) * k * k :]
        np.fill_diagonal(factor, np.exp(np.diag(factor).clip(-15, 15)))
        (ar, ar_excess), (ma, ma_excess) = _shrink(ar), _shrink(-ma)
        return ar, -ma, factor @ factor.T, ar_excess**2 + ma_excess**2

    def _covariance(self, theta: Array) -> Array:
        ar, ma, cov, _ = self._matrices(theta)
        if self.data.variables > 1:
            return moments.block_toeplitz(
                moments.varma_autocovariance(ar, ma, cov, self.data.periods)
            )
        lagged = moments.arma_autocovariance(ar.ravel(), ma.ravel(), self.data.periods)
        return cov[0, 0] * linalg.toeplitz(lagged)

    def _objective(self, theta: Array) -> tuple[float, Array]:
        """Return the deviance per value, and its gradient by way of the covariance's."""
        try:
            deviance, slope = self._deviance(self._covariance(theta))
        except linalg.LinAlgError:
            return 1e6 + theta @ theta, 2 * theta

        def local(at: Array) -> float:
            return np.vdot(slope, self._covariance(at)) / self.data.values + self._matrices(at)[3]

        return deviance / self.data.values + self._matrices(theta)[3], _derivatives(local, theta)

    def _deviance(self, cov: Array) -> tuple[float, Array]:
        parts = self.data.parts
        factors = [linalg.cho_factor(cov[part[0]], check_finite=False) for part in parts]
        inverses = [
            linalg.cho_solve(one, np.eye(len(one[0])), check_finite=False) for one in factors
        ]
        mean = np.zeros(self.data.variables)
        if not self.known_mean:
            terms = [
                (x.T @ w, x, m, total)
                for w, (_, x, m, total, _) in zip(inverses, parts, strict=True)
            ]
            information = sum(m * xw @ x for xw, x, m, _ in terms)
            mean = np.linalg.solve(information, sum(xw @ total for xw, _, _, total in terms))
        deviance, slope = 0.0, np.zeros_like(cov)
        for (factor, _), inverse, part in zip(factors, inverses, parts, strict=True):
            cells, design, count, total, products = part
            level = design @ mean
            about = products - np.outer(level, total - count * level) - np.outer(total, level)
            deviance += 2 * count * np.log(np.diag(factor)).sum() + np.vdot(inverse, about)
            slope[cells] += count * inverse - inverse @ about @ inverse
        return deviance, slope

    def process(self, theta: Array | None = None) -> ARMA | VARMA:
        """Return the process in the data's units."""
        ar, ma, cov, _ = self._matrices(self.theta if theta is None else theta)
        scale = self.data.scale
        if self.data.variables == 1:
            return ARMA(ar.ravel(), ma.ravel(), float(np.sqrt(cov[0, 0]) * scale[0]))
        units = scale[:, None] / scale
        return VARMA(ar * units, ma * units, cov * np.outer(scale, scale))

    @cached_property
    def _theta_covariance(self) -> Array:
        """The inverse of the expected information."""
        cov, slopes = self._covariance(self.theta), _derivatives(self._covariance, self.theta)
        information = np.zeros((len(self.theta),) * 2)
        for cells, _, count, _, _ in self.data.parts:
            relative = np.linalg.solve(cov[cells], slopes[:, cells[0], cells[1]])
            information += count / 2 * np.einsum("aij,bji->ab", relative, relative, optimize=True)
        return np.linalg.pinv(information, hermitian=True, rcond=1e-10)

    def degrees_of_freedom(self, derived: Callable[[ARMA | VARMA], Array]) -> float:
        """Return those of a Wishart matrix as uncertain as a covariance `derived` from the fit."""
        slopes = _derivatives(lambda theta: derived(self.process(theta)), self.theta)
        relative = np.linalg.solve(derived(self.process()), slopes)
        error = np.einsum("aij,bji,ab->", relative, relative, self._theta_covariance, optimize=True)
        k = self.data.variables
        return max(k * (k + 1) / float(error), k)


def count_parameters(order: tuple[int, int], variables: int) -> int:
    """Return the number of parameters, apart from the mean."""
    return sum(order) * variables**2 + variables * (variables + 1) // 2


def fit_within(data: Subsamples, order: tuple[int, int] | None, known_mean: bool) -> WithinFit:
    """Fit one order or, without one, the best by BIC of those that the subgroups can identify."""
    if order is not None:
        if lack := _shortfall(data, order):
            raise DataError(f"{lack} Choose a lower order=, or give process=.")
        return WithinFit(data, order, known_mean)
    # Mixed and long vector models are barely identified by short subgroups.
    orders = [
        one for one in _CANDIDATES[: 6 if data.variables == 1 else 4] if not _shortfall(data, one)
    ]
    if len(orders) < 2:
        raise DataError(f"{_shortfall(data, (1, 0))} Supply more data, or give process=.")
    return min((WithinFit(data, one, known_mean) for one in orders), key=lambda fit: fit.bic)


def _shortfall(data: Subsamples, order: tuple[int, int]) -> str | None:
    parameters = count_parameters(order, data.variables)
    model = f"A process of order {(order[0], 0, order[1])}"
    if parameters > MOST_PARAMETERS:
        return f"{model} has {parameters:,} parameters, but the limit is {MOST_PARAMETERS}."
    if data.periods <= sum(order):
        return f"{model} needs subgroups of at least {sum(order) + 1}, not {data.periods}."
    needed = 2 * (parameters + data.variables)
    if data.values < needed:
        return f"{model} needs at least {needed} values in the baseline, not {data.values}."
    return None


def _shrink(matrices: Array) -> tuple[Array, float]:
    excess = moments.largest_root(matrices) - _LARGEST_ROOT
    if excess <= 0:
        return matrices, 0.0
    ratio = _LARGEST_ROOT / (_LARGEST_ROOT + excess)
    return matrices * ratio ** np.arange(1, len(matrices) + 1)[:, None, None], excess


def _derivatives(function: Callable[[Array], Array | float], at: Array) -> Array:
    steps = _STEP * np.eye(len(at))
    return np.array([function(at + step) - function(at - step) for step in steps]) / (2 * _STEP)
