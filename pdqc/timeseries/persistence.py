"""Widen a trend's uncertainty to allow for AR(1) noise whose coefficient is itself uncertain.

The variance of a statistic is worked out for each coefficient on a grid, and the results are
weighted by the restricted likelihood. Their centre gives the variance to use, and their spread the
degrees of freedom of a t distribution, as in Satterthwaite's approximation.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pdqc.core.types import Array

_GRID_POINTS = 60
_NEGLIGIBLE = 1e-8


@dataclass(frozen=True)
class Persistence:
    """Plausible AR(1) coefficients, with the weight and noise variance that go with each."""

    coefficients: Array
    weights: Array
    variances: Array
    df_resid: int

    @property
    def coefficient(self) -> float:
        """The weighted mean coefficient."""
        return float(self.weights @ self.coefficients)

    def covariances(
        self, contrasts: Array, positions: Array, link: Callable[[Array], Array] = np.asarray
    ) -> Array:
        """Return the covariance of ``contrasts.T @ noise`` for each coefficient, at unit variance.

        `link` turns the noise's correlations into those of its ranks or signs.
        """
        from scipy import fft

        span = int(positions[-1] - positions[0]) + 1
        reach = np.log(_NEGLIGIBLE) / np.log(np.abs(self.coefficients).max())
        lags = np.arange(min(span, int(reach) + 2))
        spread = np.zeros((contrasts.shape[1], span))
        spread[:, positions - positions[0]] = contrasts.T
        size = fft.next_fast_len(span + len(lags), real=True)
        spectra = fft.rfft(spread, size)
        products = fft.irfft(spectra[:, None] * spectra.conj(), size)[..., : len(lags)]
        products = products + products.swapaxes(0, 1)
        products[..., 0] /= 2
        return np.array([products @ link(value**lags) for value in self.coefficients])

    def pool(self, variances: Array, extra: float = 0.0) -> tuple[float, float]:
        """Return one variance and its degrees of freedom; `extra` is more variance of its log."""
        logs = np.log(variances)
        centre = self.weights @ logs
        spread = self.weights @ (logs - centre) ** 2 + extra
        df = 2 / max(spread, 2 / self.df_resid)
        return float(np.exp(centre)), float(df)


def estimate_persistence(values: Array, design: Array, positions: Array) -> Persistence:
    """Weigh the AR(1) coefficients of the noise about a regression; `positions` may have gaps."""
    basis = np.linalg.qr(design)[0]
    residuals = values - basis @ (basis.T @ values)
    columns = np.column_stack([basis, residuals])
    df_resid = len(values) - design.shape[1]
    low, high = -1.0, 1.0
    while True:
        step = (high - low) / _GRID_POINTS
        grid = low + step * (np.arange(_GRID_POINTS) + 0.5)
        gram, log_det = _whitened_gram(columns, np.diff(positions), grid)
        pivots = np.diagonal(np.linalg.cholesky(gram), axis1=1, axis2=2) ** 2
        squares = pivots[:, -1]
        llf = -(log_det + np.log(pivots[:, :-1]).sum(axis=1) + df_resid * np.log(squares)) / 2
        plausible = grid[llf > llf.max() - 15]
        if len(plausible) > _GRID_POINTS / 4 or step < 1e-7:
            break
        low, high = max(plausible[0] - step, -1), min(plausible[-1] + step, 1)
    weights = np.exp(llf - llf.max())
    return Persistence(grid, weights / weights.sum(), squares / df_resid, df_resid)


def _whitened_gram(columns: Array, gaps: Array, grid: Array) -> tuple[Array, Array]:
    """Return ``columns.T @ inv(R) @ columns`` and ``log det R`` for each AR(1) correlation R."""
    gram = np.tile(np.outer(columns[0], columns[0]), (len(grid), 1, 1))
    log_det = np.zeros(len(grid))
    for gap in np.unique(gaps):
        rows = np.flatnonzero(gaps == gap)
        before, change = columns[rows], columns[rows + 1] - columns[rows]
        kept = (grid**gap)[:, None, None]
        # Written in changes, which keep their precision when the coefficient is near 1.
        cross = change.T @ before
        lost = 1 - kept
        total = change.T @ change + lost * (cross + cross.T) + lost**2 * (before.T @ before)
        gram += total / (1 - kept**2)
        log_det += len(rows) * np.log1p(-(kept.ravel() ** 2))
    return gram, log_det
