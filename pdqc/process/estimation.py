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
from pdqc.process.simulation import simulate_varma
from pdqc.process.structures import ARMA
from pdqc.process.whitening import check_periods, spread

# A long series is scanned on an excerpt of this many rows a regime.
_EXCERPT = 1000
HESSIAN_STEP = 2e-4
_NEAR_EDGE = 0.45


def find_optimum(likelihood: Likelihood, method: str) -> tuple[Array, bool]:
    """Return the angles that minimise the criterion, and whether the search converged."""
    if not likelihood.size:
        return np.zeros(0), True
    angles, value, converged = _best(_local_minima(likelihood, method))
    if not np.isfinite(value):
        raise DataError(f"The likelihood of {likelihood.noise} noise cannot be computed here.")
    for axis in np.flatnonzero(np.abs(angles) > search.EDGE - _NEAR_EDGE):
        starts = _peaks_near_edge(likelihood, method, angles, int(axis))
        if len(starts):
            rival = _best(search.descend(lambda at, _: likelihood.loss(at, method), starts))
            if rival[1] < value:
                angles, value, converged = rival
    for axis in np.flatnonzero(np.abs(angles) > search.EDGE - 0.05):
        snapped = angles.copy()
        snapped[axis] = np.copysign(search.EDGE, angles[axis])
        if likelihood.loss(snapped[None], method)[0] <= value + 1e-7:
            angles = snapped
    return angles, converged


def _best(minima: search.Minima) -> tuple[Array, float, bool]:
    best = minima.values.argmin()
    return search.fold(minima.points[best]), minima.values[best], bool(minima.converged[best])


def _peaks_near_edge(likelihood: Likelihood, method: str, angles: Array, axis: int) -> Array:
    """Return other peaks on the way to the edge, where they crowd closer the longer the series."""
    closest = min(0.3 / np.sqrt(likelihood.nobs), 0.03)
    distances = closest * 1.25 ** np.arange(np.log(_NEAR_EDGE / closest) / np.log(1.25) + 2)
    line = np.tile(angles, (len(distances), 1))
    line[:, axis] = np.copysign(search.EDGE - distances, angles[axis])
    values = likelihood.loss(line, method)
    peak = (values <= np.r_[np.inf, values[:-1]]) & (values < np.r_[values[1:], -np.inf])
    peak[np.abs(line[:, axis] - angles[axis]).argmin()] = False
    return line[peak & (values < values.min() + 1)]


def _local_minima(likelihood: Likelihood, method: str) -> search.Minima:
    size, noise = likelihood.size, likelihood.noise

    def descend(starts: Array) -> search.Minima:
        return search.descend(lambda at, _: likelihood.loss(at, method), starts, rivals=True)

    length = max(_EXCERPT, 10 * (noise.ar_lags + noise.ma_lags + noise.lost))
    if likelihood.nobs > 3 * length * len(noise.suffixes) and (part := likelihood.excerpt(length)):
        return descend(_distinct(_local_minima(part, method)))
    cheap = likelihood.cost < (2_000 if size == 1 else 20_000)
    count = {1: (9, 21), 2: (81, 225)}.get(size, (200, 600))[cheap]
    points, neighbours = search.scan_design(size, count)
    values = likelihood.loss(points, method)
    if size == 1:
        return descend(search.vertices(points, values, search.valleys(values, neighbours, 3, 3.0)))
    thorough = cheap and size <= 8
    minima = descend(points[search.valleys(values, neighbours, 20 if thorough else 5, np.inf)])
    if size == 2 or not thorough:
        return minima
    # A scan is too thin in more dimensions, where the peaks that it misses lie on an edge.
    starts = np.tile(_best(minima)[0].clip(0.1 - search.EDGE, search.EDGE - 0.1), (2, size, 1))
    starts[:, range(size), range(size)] = [[0.1 - search.EDGE], [search.EDGE - 0.1]]
    return minima.joined(descend(starts.reshape(-1, size)))


def _distinct(minima: search.Minima) -> Array:
    """Return the different minima that more data could still favour, moved off the edge."""
    kept: list[Array] = []
    for index in np.argsort(minima.values):
        point = search.fold(minima.points[index]).clip(0.03 - search.EDGE, search.EDGE - 0.03)
        close = minima.values[index] <= minima.values.min() + 8
        if close and all(np.abs(point - other).max() > 0.02 for other in kept):
            kept.append(point)
    return np.array(kept[:4])


def is_peak(hessian: Array) -> bool:
    """Tell whether the criterion curves upwards in every direction."""
    return bool(np.isfinite(hessian).all() and (np.linalg.eigvalsh(hessian) > 1e-6).all())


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
        return np.abs(self.angles) > search.EDGE - 5 * HESSIAN_STEP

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
        conditional = self.method == "cls"
        exact = self.likelihood.evaluate(self.angles[None]) if conditional else self.evaluation
        return exact.log_likelihood(self.beta, self.sigma2)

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
        hessian, jacobian = self._derivatives
        if is_peak(hessian):
            cov += jacobian @ np.linalg.solve(hessian, jacobian.T)
        else:
            unknown[k : variances.start] = True
        cov[unknown] = cov[:, unknown] = np.nan
        return cov

    @cached_property
    def _derivatives(self) -> tuple[Array, Array]:
        """The criterion's Hessian and the estimates' Jacobian, in the angles off the edge."""
        free = np.eye(len(self.angles))[~self._on_edge]
        angles = self.angles + search.central_stencil(len(free), HESSIAN_STEP) @ free
        around = self.likelihood.evaluate(angles, self.method == "cls")
        outputs = self._parameters(angles, around.adjustment, around.ssr)
        loss = around.loss(self.method)
        if self.method == "reml":
            loss -= self.likelihood.curve_sizes(self.likelihood.values(angles))
        return search.central_derivatives(loss, outputs, len(free), HESSIAN_STEP)

    def angle_cov(self) -> Array:
        """Return a rough covariance of the angles, finite even on a ridge or on the edge."""
        information = np.eye(len(self.angles)) * self.nobs / 8
        hessian, free = self._derivatives[0], ~self._on_edge
        if is_peak(hessian):
            information[np.ix_(free, free)] = hessian
        return np.linalg.inv(information + 2 * np.eye(len(information)))

    @property
    def bse(self) -> Array:
        """The standard errors."""
        return np.sqrt(self.cov.diagonal())

    @cached_property
    def filters(self) -> Filters:
        """The fitted polynomials, multiplied out."""
        return self.noise.filters(self.noise.coefficients(self.angles[None]))

    @property
    def polynomials(self) -> tuple[Array, Array, Array]:
        """The multiplied-out ar and ma coefficients from lag 1, and the differencing polynomial."""
        return 0.0 - self.filters.ar[0, 0, 1:], self.filters.ma[0, 0, 1:], self.noise.difference

    @property
    def process(self) -> ARMA | None:
        """The fitted noise; None if it is differenced, changes or has a unit root."""
        if self.noise.lost or self.noise.breaks:
            return None
        try:
            ar, ma, _ = self.polynomials
            return ARMA(ar, ma, float(np.sqrt(self.sigma2)))
        except DataError:
            return None

    def simulate_differenced(self, count: int, rng: np.random.Generator) -> Array:
        """Draw `count` series of the differenced noise, which must not change, without gaps."""
        ar, ma = (part[:, None, None] for part in self.polynomials[:2])
        cov = np.array([[self.sigma2]])
        return simulate_varma(ar, ma, cov, self.likelihood.layout.n, count, rng)[..., 0]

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
