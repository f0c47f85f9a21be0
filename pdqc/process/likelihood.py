"""The likelihood of a regression with ARIMA errors, with the coefficients and variance profiled."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.linalg import lapack

from pdqc.core.errors import DataError
from pdqc.core.text import quote
from pdqc.core.types import Array
from pdqc.process import banded
from pdqc.process.gaps import Gaps
from pdqc.process.noise import NoiseModel
from pdqc.process.prediction import starting_periods

METHODS = ("ml", "reml", "cls", "uls")
# Candidates are taken in batches of about this many numbers, which stay in the processor's cache.
_BATCH = 100_000


class Curves(Protocol):
    """Regressors whose shapes depend on parameters of their own, one each."""

    names: list[str]
    parameter_names: list[str]

    def parameters(self, angles: Array) -> Array:
        """Return the parameters for candidates by curves of free angles."""

    def columns(self, parameters: Array, periods: Array) -> Array:
        """Return the regressors as curves by candidates by periods."""


class Evaluation:
    """The generalised least-squares fits at some candidate noise models.

    Attributes
    ----------
    logdet : ndarray
        The log-determinant of each covariance, for shocks of unit variance.
    ssr : ndarray
        Each sum of squared, whitened residuals.
    """

    def __init__(self, likelihood: Likelihood, products: Array, logdet: Array) -> None:
        self._likelihood = likelihood
        self._factor, self.logdet = _factor_products(products, logdet)
        self.ssr = (self._factor[:, -1, -1] * likelihood.unit) ** 2

    def loss(self, method: str) -> Array:
        """Return what `method` minimises, on the scale of a negative log-likelihood."""
        likelihood = self._likelihood
        pivots = np.log(self._factor.diagonal(axis1=1, axis2=2))
        if method == "reml":
            return likelihood.df_resid * pivots[:, -1] + pivots[:, :-1].sum(1) + self.logdet / 2
        if method == "ml":
            return likelihood.nobs * pivots[:, -1] + self.logdet / 2
        return np.where(np.isfinite(self.logdet), likelihood.nobs * pivots[:, -1], np.inf)

    @cached_property
    def root(self) -> Array:
        """Matrices R with ``R R' = inv(X' inv(Cov) X)``."""
        inverse = np.linalg.inv(self._factor[:, :-1, :-1])
        return self._likelihood.from_basis @ inverse.transpose(0, 2, 1)

    @cached_property
    def beta(self) -> Array:
        """The regression coefficients."""
        adjustment = (self.root @ self._factor[:, -1, :-1, None])[..., 0]
        return self._likelihood.ordinary + self._likelihood.unit * adjustment


class Likelihood:
    """A series, its regressors and the form of its noise.

    Parameters
    ----------
    y, x : ndarray
        The observed values and their regressors, without NaN.
    periods : ndarray of int
        Each row's period, rising from 0.
    noise : NoiseModel
        The form of the noise.
    names : sequence of str
        The names of the regressors.
    curves : Curves, optional
        Further regressors, whose angles follow those of the noise.
    """

    def __init__(
        self,
        y: Array,
        x: Array,
        periods: Array,
        noise: NoiseModel,
        names: Sequence[str],
        curves: Curves | None = None,
    ) -> None:
        self.y, self.x, self.periods, self.noise, self.curves = y, x, periods, noise, curves
        self.names = [*names, *(curves.names if curves else ())]
        self.size = noise.size + len(self.names) - len(names)
        self.nobs = len(y) - noise.lost
        self.df_resid = self.nobs - len(self.names)
        needed = noise.lost + max(len(self.names) + self.size + 2, noise.ar_lags, noise.ma_lags)
        if len(y) < needed:
            raise DataError(
                f"There are {len(y):,} usable values, but this model with {noise} noise needs at "
                f"least {needed:,}. Supply more data, or choose a smaller model."
            )
        self.span = int(periods[-1]) + 1
        breaks = [start - noise.lost for start in noise.breaks]
        self.layout = banded.Layout(self.span - noise.lost, noise.ar_lags, noise.ma_lags, breaks)
        self._gaps: Gaps | None = None
        if self.span > len(y):
            observed = np.zeros(self.span, dtype=bool)
            observed[periods] = True
            starting_periods(observed, noise.difference)
            self._gaps = Gaps(self.layout, np.flatnonzero(~observed), noise.difference)
        self._standardise()
        depth = 3 * self._gaps.width if self._gaps else self.layout.width
        #: The numbers held for one candidate, and so roughly what it costs.
        self.cost = self.span * (len(self.names) + 2 + depth) + (noise.ar_lags + depth) ** 2

    def _standardise(self) -> None:
        """Swap in orthonormal regressors and least-squares residuals, so no digits cancel."""
        k, curves = self.x.shape[1], len(self.names) - self.x.shape[1]
        raw = np.empty((k + 1, len(self.y)))
        raw[:k], raw[k] = self.x.T, self.y
        sizes = np.abs(raw).max(axis=1)
        if self._gaps:
            raw = np.array([np.interp(np.arange(self.span), self.periods, row) for row in raw])
        differenced = banded.difference(raw, self.noise.difference)
        packed, reflectors = lapack.dgeqrf(differenced.T, overwrite_a=1)[:2]
        triangle = np.triu(packed[: k + 1])
        self._columns = lapack.dorgqr(packed, reflectors, overwrite_a=1)[0].T[:, None]
        lengths = np.sqrt((triangle**2).sum(axis=0))
        floor = np.maximum(1e-12 * lengths, 2e-15 * sizes * np.sqrt(self.span))
        self._refuse_dependence(np.abs(triangle.diagonal()) <= floor)
        if triangle[k, k] < 0:
            self._columns[k] *= -1
        #: The size of the residuals, and the ordinary least-squares coefficients.
        self.unit = abs(float(triangle[k, k]))
        self.from_basis, self.ordinary = np.eye(k + curves), np.zeros(k + curves)
        if k:
            self.from_basis[:k, :k] = lapack.dtrtri(triangle[:k, :k])[0]
            self.ordinary[:k] = self.from_basis[:k, :k] @ triangle[:k, k]
        if self._gaps:
            white = self._products(np.zeros((1, self.noise.size)), self._columns, False)[0][0]
            smallest = [np.linalg.eigvalsh(white[: j + 1, : j + 1])[0] for j in range(k + 1)]
            self._refuse_dependence(np.array(smallest) < 1e-13)

    def _refuse_dependence(self, dependent: Array) -> None:
        if not dependent.any():
            return
        differenced = " once it is differenced" if self.noise.lost else ""
        if dependent.argmax() == len(dependent) - 1:
            raise DataError(
                f"The series has no variation about its fitted level{differenced}, so there is no "
                "noise to model. Check the column, or measure with a finer gauge."
            )
        raise DataError(
            f"The term {quote(self.names[dependent.argmax()])} cannot be estimated: it is zero or "
            f"a combination of the terms before it{differenced}. Remove it, or supply more data."
        )

    def evaluate(
        self, angles: Array, from_rest: bool = False, responses: Array | None = None
    ) -> Evaluation:
        """Fit the regression at each row of angles.

        `responses` gives each candidate a differenced series of its own in place of y, as a
        bootstrap needs; only the loss is then meaningful.
        """
        step = max(1, _BATCH // self.cost)
        parts = []
        for start in range(0, len(angles), step):
            batch = slice(start, start + step)
            columns = self._batch_columns(
                angles[batch], None if responses is None else responses[batch]
            )
            parts.append(self._products(angles[batch], columns, from_rest))
        products, logdet = (
            parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True))
        )
        return Evaluation(self, products, logdet)

    def loss(self, angles: Array, method: str, responses: Array | None = None) -> Array:
        """Return what `method` minimises, at each row of angles."""
        return self.evaluate(angles, method == "cls", responses).loss(method)

    def _batch_columns(self, angles: Array, responses: Array | None) -> Array:
        if self.curves is None and responses is None:
            return self._columns
        k = self.x.shape[1]
        columns = np.empty((len(self.names) + 1, len(angles), self.layout.n))
        columns[:k], columns[-1] = (
            self._columns[:k],
            self._columns[k] if responses is None else responses,
        )
        if self.curves:
            parameters = self.curves.parameters(angles[:, self.noise.size :])
            curves = self.curves.columns(parameters, np.arange(self.span))
            columns[k:-1] = banded.difference(curves, self.noise.difference)
        return columns

    def _products(self, angles: Array, columns: Array, from_rest: bool) -> tuple[Array, Array]:
        filters = self.noise.filters(self.noise.coefficients(angles))
        bands = self.layout.bands(filters, from_rest)
        filtered = self.layout.autoregress(filters, columns, from_rest)
        if self._gaps:
            return self._gaps.cross_products(filters, bands, filtered, from_rest)
        return banded.cross_products(bands, filtered)

    def excerpt(self, length: int) -> Likelihood | None:
        """Return the likelihood of the residuals in the first `length` rows of each regime."""
        if self.curves:
            return None
        starts = np.searchsorted(self.periods, [0, *self.noise.breaks])
        stops = np.minimum(starts + length, [*starts[1:], len(self.y)])
        pieces = [slice(start, stop) for start, stop in zip(starts, stops, strict=True)]
        y = np.concatenate([self.y[rows] - self.x[rows] @ self.ordinary for rows in pieces])
        # Gaps between the pieces keep the joins from counting as shocks.
        periods, breaks = [self.periods[pieces[0]]], []
        for rows in pieces[1:]:
            breaks.append(int(periods[-1][-1]) + 1 + (self.noise.lost and length // 10))
            periods.append(self.periods[rows] - self.periods[rows.start] + breaks[-1])
        noise = self.noise.with_breaks(breaks)
        try:
            return Likelihood(y, np.empty((len(y), 0)), np.concatenate(periods), noise, [])
        except DataError:
            return None


def _factor_products(products: Array, logdet: Array) -> tuple[Array, Array]:
    """Return the Cholesky factors; a candidate that has none gets an infinite log-determinant."""
    try:
        return np.linalg.cholesky(products), logdet
    except np.linalg.LinAlgError:
        failed = np.array([lapack.dpotrf(one, lower=1)[1] > 0 for one in products])
        factors = np.array([lapack.dpotrf(one, lower=1)[0] for one in products])
        factors[failed] = np.eye(products.shape[1])
        return factors, np.where(failed, np.inf, logdet)
