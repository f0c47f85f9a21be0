"""Least-squares lines and parabolas over time."""

from __future__ import annotations

import math

import numpy as np

from pdqc.core.least_squares import LeastSquares
from pdqc.core.types import Array
from pdqc.timeseries.persistence import estimate_persistence


def shift_matrix(size: int, distance: float) -> Array:
    """Return the matrix that turns a polynomial's coefficients in t into those in t - distance."""
    return np.array(
        [
            [math.comb(j, i) * distance ** (j - i) if j >= i else 0.0 for j in range(size)]
            for i in range(size)
        ]
    )


class Polynomial:
    """A least-squares polynomial, fitted in time that is scaled to run from -1 to 1.

    Attributes
    ----------
    noise : float
        The variance of one value about the curve.
    df : float
        The degrees of freedom of its intervals.
    persistence : float or None
        The AR(1) coefficient that `allow_for_persistence` found.
    """

    def __init__(self, times: Array, values: Array, degree: int) -> None:
        self.size = degree + 1
        self._middle, self._half = (times[0] + times[-1]) / 2, (times[-1] - times[0]) / 2
        self._offset = values[0]
        self.solution = LeastSquares(self._design(times), values - self._offset)
        self.noise = 0.0 if self.solution.exact else float(self.solution.scale)
        self.df: float = self.solution.df_resid
        self.persistence: float | None = None
        self._noise_df, self._shared = self.df, np.zeros(self.size)
        self._cov = self.noise * self.solution.cov_unscaled

    def allow_for_persistence(self, positions: Array) -> None:
        """Replace the covariance by that of the same estimates under AR(1) noise."""
        if not self.noise:
            return
        design = self.solution.x
        noise = estimate_persistence(self.solution.resid, design, positions)
        contrasts = design @ self.solution.cov_unscaled
        covariances = noise.covariances(contrasts, positions)
        covariances *= noise.variances[:, None, None]
        highest, self.df = noise.pool(covariances[:, -1, -1], extra=2 / noise.df_resid)
        # The level is less certain than the slope by a factor that soars as the coefficient nears
        # 1, so take the shape of the covariance from the median coefficient rather than a mean.
        typical = int(np.searchsorted(np.cumsum(noise.weights), 0.5))
        self._cov = covariances[typical] * highest / covariances[typical, -1, -1]
        self.noise, self.persistence = float(noise.variances[typical]), noise.coefficient
        self._noise_df = noise.pool(noise.variances, extra=2 / noise.df_resid)[1]
        self._shared = self.noise * self.persistence ** (positions[-1] - positions) @ contrasts

    def _design(self, times: Array) -> Array:
        return np.vander((times - self._middle) / self._half, self.size, increasing=True)

    def at(self, times: Array) -> tuple[Array, Array]:
        """Return the curve at these times, and its variance."""
        rows = self._design(times)
        variance = np.einsum("ij,jk,ik->i", rows, self._cov, rows)
        return self._offset + rows @ self.solution.coef, variance

    def new_values(self, times: Array, steps: Array) -> tuple[Array, Array]:
        """Return the variance of new values about the curve, and its degrees of freedom.

        `steps` counts their periods from the last value, whose noise they partly share.
        """
        if self.persistence is None:
            return self.noise + self.at(times)[1], np.full(len(times), self.df)
        curve = self.at(times)[1]
        shared = self.persistence ** np.ceil(steps) * (self._design(times) @ self._shared)
        total = self.noise + curve
        df = total**2 / (self.noise**2 / self._noise_df + curve**2 / self.df)
        return np.maximum(total - 2 * shared, total / 10), df

    def coefficients(self, origin: float) -> tuple[Array, Array]:
        """Return the coefficients in powers of ``t - origin``, and their covariance."""
        change = shift_matrix(self.size, origin - self._middle) / self._half ** np.arange(self.size)
        coefficients = change @ self.solution.coef
        coefficients[0] += self._offset
        return coefficients, change @ self._cov @ change.T


def one_step_errors(times: Array, values: Array, degree: int, first: int) -> Array:
    """Return, from row `first`, each value's error against a fit to the earlier ones alone."""
    design = np.vander((times - times[0]) / (times[first] - times[0]), degree + 1, increasing=True)
    centred = values - values[0]
    grams = np.cumsum(design[:, :, None] * design[:, None, :], axis=0)[first - 1 : -1]
    moments = np.cumsum(design * centred[:, None], axis=0)[first - 1 : -1]
    coefficients = np.linalg.solve(grams, moments[..., None])[..., 0]
    return centred[first:] - np.einsum("ij,ij->i", design[first:], coefficients)
