"""The exact likelihood of a vector moving average about a mean that shifts once.

Stacked in time order, the observations have a block-banded covariance, and it stays banded when
single values are missing. A point holds the coefficient matrices of each regime and then the
Cholesky factor of the shocks' covariance, both in units in which the residuals are uncorrelated.
"""

from __future__ import annotations

import numpy as np

from pdqc.core.types import Array
from pdqc.process import banded
from pdqc.process.evaluation import Evaluation, evaluate_in_batches, orthonormalise


class VectorLikelihood:
    """Several series that share an intervention, and the form of their noise.

    Parameters
    ----------
    values : ndarray
        Consecutive periods by variables, with NaN where missing.
    start : int
        The first period after the intervention.
    order : int
        The order of the moving average.
    changing : bool
        Whether the coefficient matrices take new values from `start` on.

    Attributes
    ----------
    means : ndarray
        The plain means before, and their plain shifts; the regression is on what they leave.
    scale : ndarray
        The deviation of each variable's residuals, which is the unit of the regression.
    """

    def __init__(self, values: Array, start: int, order: int, changing: bool) -> None:
        self.values, self.start, self.order, self.changing = values, start, order, changing
        self.variables = k = values.shape[1]
        self.regimes = 1 + changing
        self.lagged = self.regimes * order * k * k
        self.size = self.lagged + k * (k + 1) // 2 - 1
        self.means, residuals = plain_residuals(values, start)
        self.scale = np.sqrt(np.nanmean(residuals**2, axis=0))
        residuals /= self.scale
        filled = np.nan_to_num(residuals)
        self._root = np.linalg.cholesky(filled.T @ filled / len(filled))
        self._inverse_root = np.linalg.inv(self._root)
        self.times, self.which = np.nonzero(~np.isnan(values))
        self.nobs, self.df_resid = len(self.times), len(self.times) - 2 * k
        own = np.arange(k)[:, None] == self.which
        after = own & (self.times >= start)
        columns = np.vstack([own, after, residuals[self.times, self.which]])
        columns, self.basis, _ = orthonormalise(columns, self.nobs, np.ones(2 * k + 1))
        self._columns = columns[:, None]
        # The covariances repeat from each of these periods to the next.
        self._distinct = np.unique(np.r_[: order + 1, max(start - order, 0) : start + 1])
        self._places = self._band_places()
        self.cost = self.nobs * (2 * k + 1 + self._places.shape[1])

    def _band_places(self) -> Array:
        """Return where each entry of the bands is in the table of covariances; -1 for zero."""
        k, lags, n = self.variables, self.order + 1, self.nobs
        kinds = np.searchsorted(self._distinct, self.times, side="right") - 1
        places = np.full((n, min(k * lags, n)), -1)
        for h in range(places.shape[1]):
            lag = self.times[h:] - self.times[: n - h]
            place = ((kinds[: n - h] * lags + lag) * k + self.which[h:]) * k + self.which[: n - h]
            places[: n - h, h] = np.where(lag < lags, place, -1)
        return places

    @property
    def response(self) -> Array:
        """The observed values in the form that `responses` takes."""
        return self._columns[-1, 0]

    def coefficients(self, points: Array) -> Array:
        """Return a view of the points' own matrices, as points by regimes by lags by k by k."""
        k = self.variables
        return points[:, : self.lagged].reshape(len(points), self.regimes, self.order, k, k)

    def log_diagonal(self, points: Array) -> Array:
        """Return the logs of the Cholesky factor's diagonal, after its first entry of 1."""
        return points[:, self.lagged : self.lagged + self.variables - 1].clip(-30, 30)

    def matrices(self, points: Array) -> tuple[Array, Array]:
        """Return the coefficient matrices and the shocks' Cholesky factor, in units of `scale`."""
        k = self.variables
        factor = np.tile(np.eye(k), (len(points), 1, 1))
        factor[:, range(1, k), range(1, k)] = np.exp(self.log_diagonal(points))
        factor[:, *np.tril_indices(k, -1)] = points[:, self.lagged + k - 1 :]
        return self._root @ self.coefficients(points) @ self._inverse_root, self._root @ factor

    def point_of(self, other: VectorLikelihood, point: Array) -> Array:
        """Return one row with the same matrices as a point of another likelihood, to start from."""
        change = self._inverse_root @ (other._root * (other.scale / self.scale)[:, None])
        matrices = change @ other.coefficients(point[None]) @ np.linalg.inv(change)
        return np.concatenate([matrices.ravel(), point[self.lagged :]])[None]

    def root_sizes(self, points: Array) -> Array:
        """Return the moduli of the inverse roots, by points and regimes; above 1 is not allowed."""
        k, matrices = self.variables, self.coefficients(points)
        companion = np.tile(np.eye(k * self.order, k=-k), (len(points), self.regimes, 1, 1))
        for lag in range(self.order):
            companion[..., :k, lag * k : (lag + 1) * k] = -matrices[:, :, lag]
        return np.abs(np.linalg.eigvals(companion))

    def shrink(self, points: Array, limit: float = 1.0) -> Array:
        """Return the points with each regime's inverse roots scaled to within `limit`."""
        ratio = limit / self.root_sizes(points).max(axis=2, initial=limit)
        powers = ratio[..., None] ** np.arange(1, self.order + 1)
        matrices = self.coefficients(points) * powers[..., None, None]
        return np.hstack([matrices.reshape(len(points), self.lagged), points[:, self.lagged :]])

    def bands(self, points: Array, from_rest: bool = False) -> Array:
        """Return the banded covariance of the observed values, for each point."""
        matrices, factor = self.matrices(points)
        k, lags, count = self.variables, self.order + 1, len(points)
        identity = np.broadcast_to(np.eye(k), (count, self.regimes, 1, k, k))
        loadings = np.concatenate([identity, matrices], axis=2) @ factor[:, None, None]
        ahead = self._distinct[:, None] + np.arange(lags)
        regimes = (ahead >= self.start) * int(self.changing)
        table = np.zeros((count, len(ahead), lags, k, k))
        for age in range(lags):
            earlier = loadings[:, regimes[:, :1], age]
            if from_rest:
                earlier = earlier * (self._distinct >= age)[:, None, None, None]
            later = loadings[:, regimes[:, : lags - age], np.arange(age, lags)]
            table[:, :, : lags - age] += later @ earlier.swapaxes(-1, -2)
        flat = np.hstack([table.reshape(count, -1), np.zeros((count, 1))])
        return flat.take(self._places, axis=1)

    def evaluate(
        self, points: Array, from_rest: bool = False, responses: Array | None = None
    ) -> Evaluation:
        """Fit the means and shifts at each point; `responses` gives each its own series."""

        def products(batch: slice) -> tuple[Array, Array]:
            columns = self._columns.repeat(len(points[batch]), axis=1)
            if responses is not None:
                columns[-1] = responses[batch]
            return banded.cross_products(self.bands(points[batch], from_rest), columns)

        return evaluate_in_batches(self.basis, products, len(points), self.cost)

    def loss(self, points: Array, method: str, responses: Array | None = None) -> Array:
        """Return what `method` minimises; "cls" is the likelihood given no earlier shocks."""
        found = self.evaluate(points, method == "cls", responses)
        return found.loss("ml" if method == "cls" else method)


def plain_residuals(values: Array, start: int) -> tuple[Array, Array]:
    """Return the means before followed by their shifts, and the deviations from them."""
    origin = np.nanmean(values, axis=0)
    residuals = values - origin
    before, after = np.nanmean(residuals[:start], axis=0), np.nanmean(residuals[start:], axis=0)
    residuals[:start] -= before
    residuals[start:] -= after
    return np.concatenate([origin + before, after - before]), residuals
