"""Estimate a regression with ARIMA errors at the global optimum of its criterion."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from pdqc.core.errors import DataError
from pdqc.core.types import Array
from pdqc.process import search
from pdqc.process.likelihood import Likelihood
from pdqc.process.noise import Filters
from pdqc.process.prediction import Prediction, predict
from pdqc.process.structures import ARMA
from pdqc.process.whitening import check_periods, spread

# A long series is scanned on an excerpt of this many rows a regime.
_EXCERPT = 1000
_HESSIAN_STEP = 2e-4


def find_optimum(likelihood: Likelihood, method: str) -> tuple[Array, bool]:
    """Return the angles that minimise the criterion, and whether the search converged."""
    if not likelihood.size:
        return np.zeros(0), True
    points, values, converged = _local_minima(likelihood, method)
    best = int(values.argmin())
    angles = points[best]
    if not np.isfinite(values[best]):
        raise DataError(f"The likelihood of {likelihood.noise} noise cannot be computed here.")
    for near in np.flatnonzero(np.abs(angles) > search.EDGE - 0.05):
        snapped = angles.copy()
        snapped[near] = np.copysign(search.EDGE, angles[near])
        if likelihood.loss(snapped[None], method)[0] <= values[best] + 1e-7:
            angles = snapped
    return angles, bool(converged[best])


def _local_minima(likelihood: Likelihood, method: str) -> search.Minima:
    size, noise = likelihood.size, likelihood.noise
    length = max(_EXCERPT, 10 * (noise.ar_lags + noise.ma_lags + noise.lost))
    long = likelihood.nobs > 3 * length * len(noise.suffixes)
    excerpt = likelihood.excerpt(length) if long else None
    if excerpt:
        starts = _distinct(_local_minima(excerpt, method))
    else:
        plenty = likelihood.cost < (2_000 if size == 1 else 20_000)
        count = {1: (11, 21), 2: (81, 225)}.get(size, (200, 600))[plenty]
        points, neighbours = search.scan_design(size, count)
        values = likelihood.loss(points, method)
        most, margin = (3, 3.0) if size == 1 else (12 if plenty and size <= 8 else 5, np.inf)
        starts = points[search.valleys(values, neighbours, most, margin)]
    return search.descend(lambda at, _: likelihood.loss(at, method), starts, rivals=True)


def _distinct(minima: search.Minima) -> Array:
    """Return the different minima that more data could still favour, moved off the edge."""
    kept: list[Array] = []
    for index in np.argsort(minima.values):
        point = minima.points[index].clip(0.03 - search.EDGE, search.EDGE - 0.03)
        close = minima.values[index] <= minima.values.min() + 8
        if close and all(np.abs(point - other).max() > 0.02 for other in kept):
            kept.append(point)
    return np.array(kept[:4])


class ArimaFit:
    """A fitted regression with ARIMA errors.

    Attributes
    ----------
    names : list of str
        The regressors, the noise coefficients under statsmodels' names, and ``sigma2``.
    params, cov, bse : ndarray
        The estimates in that order, and their covariance from the observed information. A
        coefficient on the boundary has no standard error, and gets NaN.
    beta : ndarray
        The regression coefficients alone.
    sigma2, ssr : float
        The variance of the shocks, and the sum of squares behind it.
    llf, aic, aicc, bic : float
        The exact log-likelihood at the estimates, whatever the method, and its criteria.
    nobs, df_resid : int
        The values used, less those lost to differencing; and that less the regressors.
    order, seasonal_order : tuple of int
        The orders fitted.
    boundary : list of str
        The parameters that lie on the edge of what is allowed.
    converged : bool
        Whether the search settled.
    candidates : list of ArimaFit
        With an automatic order, every model that was compared, best first.
    """

    def __init__(self, likelihood: Likelihood, method: str) -> None:
        self.likelihood, self.method, self.noise = likelihood, method, likelihood.noise
        self.order, self.seasonal_order = self.noise.order, self.noise.seasonal_order
        self.nobs, self.df_resid = likelihood.nobs, likelihood.df_resid
        self.angles, self.converged = find_optimum(likelihood, method)
        self.candidates: list[ArimaFit] = []
        self.rows: tuple[Array, Array, Array] = likelihood.y, likelihood.x, likelihood.periods
        self._divisor = self.nobs if method == "ml" else self.df_resid
        self.evaluation = likelihood.evaluate(self.angles[None], method == "cls")
        self.beta, self.ssr = self.evaluation.beta[0], float(self.evaluation.ssr[0])
        self.sigma2 = self.ssr / self._divisor
        curves = likelihood.curves.parameter_names if likelihood.curves else []
        self._variances = self.noise.kinds.count("variance")
        shape = self.noise.size - self._variances
        noise_names = [*self.noise.names[:shape], "sigma2", *self.noise.names[shape:]]
        self.names = [*likelihood.names, *curves, *noise_names]
        self.params = self._parameters(self.angles[None], self.beta[None], self.evaluation.ssr)[0]

    def _parameters(self, angles: Array, beta: Array, ssr: Array) -> Array:
        noise, curves = self.noise, self.likelihood.curves
        values, sigma2 = noise.coefficients(angles), ssr[:, None] / self._divisor
        shape = noise.size - self._variances
        rates = [curves.parameters(angles[:, noise.size :])] if curves else []
        parts = [beta, *rates, values[:, :shape], sigma2, sigma2 * values[:, shape:]]
        return np.concatenate(parts, axis=1)

    @cached_property
    def _on_edge(self) -> Array:
        return np.abs(self.angles) > search.EDGE - 5 * _HESSIAN_STEP

    @cached_property
    def boundary(self) -> list[str]:
        """The parameters that lie on the edge of what is allowed."""
        edge = self._on_edge.copy()
        for factor in self.noise.factors if edge.any() else ():
            edge[factor.positions] = edge[factor.positions].any(axis=1, keepdims=True)
        curves = self.likelihood.curves.parameter_names if self.likelihood.curves else []
        return [name for name, on in zip([*self.noise.names, *curves], edge, strict=True) if on]

    @cached_property
    def llf(self) -> float:
        """The exact log-likelihood at the estimates."""
        exact, ssr = self.evaluation, self.ssr
        if self.method == "cls":
            exact = self.likelihood.evaluate(self.angles[None])
            apart = np.linalg.solve(exact.root[0], self.beta - exact.beta[0])
            ssr = exact.ssr[0] + apart @ apart
        deviance = self.nobs * np.log(2 * np.pi * self.sigma2) + exact.logdet[0] + ssr / self.sigma2
        return -float(deviance) / 2

    @property
    def aic(self) -> float:
        """Akaike's criterion."""
        return 2 * len(self.params) - 2 * self.llf

    @property
    def aicc(self) -> float:
        """Akaike's criterion with Hurvich and Tsai's correction for short series."""
        k = len(self.params)
        return self.aic + 2 * k * (k + 1) / (self.nobs - k - 1) if self.nobs > k + 1 else np.inf

    @property
    def bic(self) -> float:
        """Schwarz's criterion."""
        return len(self.params) * float(np.log(self.nobs)) - 2 * self.llf

    @cached_property
    def cov(self) -> Array:
        """The inverse of the observed information.

        It is the covariance with the noise model known, plus what the noise model's own
        uncertainty passes on to every estimate. Angles on the edge are held there.
        """
        k, root = len(self.beta), self.evaluation.root[0]
        cov = np.zeros((len(self.params),) * 2)
        cov[:k, :k] = self.sigma2 * root @ root.T
        variances = slice(len(cov) - 1 - self._variances, None)
        cov[variances, variances] = 2 * np.outer(*[self.params[variances]] * 2) / self._divisor
        unknown = np.isin(self.names, self.boundary)
        free = np.flatnonzero(~self._on_edge)
        if len(free):
            offsets = search.central_stencil(len(free), _HESSIAN_STEP)
            angles = self.angles + offsets @ np.eye(len(self.angles))[free]
            around = self.likelihood.evaluate(angles, self.method == "cls")
            outputs = self._parameters(angles, around.beta - self.likelihood.ordinary, around.ssr)
            with np.errstate(invalid="ignore"):
                hessian, jacobian = search.central_derivatives(
                    around.loss(self.method), outputs, len(free), _HESSIAN_STEP
                )
            if np.isfinite(hessian).all() and np.linalg.eigvalsh(hessian)[0] > 1e-6:
                cov += jacobian @ np.linalg.solve(hessian, jacobian.T)
            else:
                unknown[k : variances.start] = True
        cov[unknown] = cov[:, unknown] = np.nan
        return cov

    @property
    def bse(self) -> Array:
        """The standard errors."""
        return np.sqrt(self.cov.diagonal())

    @cached_property
    def filters(self) -> Filters:
        """The fitted polynomials, multiplied out."""
        return self.noise.filters(self.noise.coefficients(self.angles[None]))

    @property
    def process(self) -> ARMA | None:
        """The fitted noise; None if it is differenced, changes or has a unit root."""
        if self.noise.lost or self.noise.breaks:
            return None
        try:
            ar, ma = 0.0 - self.filters.ar[0, 0, 1:], self.filters.ma[0, 0, 1:]
            return ARMA(ar, ma, float(np.sqrt(self.sigma2)))
        except DataError:
            return None

    def predict_noise(self, grid: Array) -> Prediction:
        """Predict each period of some columns of noise, with NaN in gaps, from those before."""
        mean, variance = predict(grid, self.filters, self.noise.difference, self.noise.breaks)
        return Prediction(mean, self.sigma2 * variance)

    def one_step(
        self,
        y: ArrayLike | None = None,
        x: ArrayLike | None = None,
        periods: ArrayLike | None = None,
    ) -> Prediction:
        """Predict each row from the rows before it, with the coefficients frozen.

        Without arguments, the rows are those that were fitted, missing ones included. Other rows
        start afresh, so to carry on a series pass its past too.
        """
        if y is None:
            values, regressors, times = self.rows
        else:
            values = np.asarray(y, dtype=float)
            regressors, times = (
                self._regressors(x, len(values)),
                check_periods(periods, len(values)),
            )
        level, times = regressors @ self.beta, times - times[0]
        mean, variance = self.predict_noise(spread(values - level, times)[:, None])
        return Prediction(level + mean[times, 0], variance[times])

    def forecast(self, steps: int, x: ArrayLike | None = None) -> Prediction:
        """Forecast the periods after the last row, taking the coefficients as known."""
        values, regressors, times = self.rows
        times = times - times[0]
        noise = spread(values - regressors @ self.beta, times, times[-1] + 1 + steps)
        mean, variance = self.predict_noise(noise[:, None])
        level = self._regressors(x, steps) @ self.beta
        return Prediction(level + mean[-steps:, 0], variance[-steps:])

    def _regressors(self, x: ArrayLike | None, n: int) -> Array:
        if x is not None:
            return np.asarray(x, dtype=float).reshape(n, len(self.beta))
        if self.likelihood.names not in ([], ["Intercept"]):
            raise ValueError("The model has regressors, so their values are needed.")
        return np.ones((n, len(self.beta)))
