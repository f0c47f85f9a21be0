"""The likelihood of a regression with ARIMA errors, with the coefficients and variance profiled."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from pdqc.core.errors import DataError
from pdqc.core.text import quote
from pdqc.core.types import Array
from pdqc.process import banded
from pdqc.process.evaluation import Evaluation, evaluate_in_batches, orthonormalise
from pdqc.process.gaps import Gaps
from pdqc.process.noise import NoiseModel
from pdqc.process.prediction import starting_periods

METHODS = ("ml", "reml", "cls", "uls")


class Curves(Protocol):
    """Regressors whose shapes depend on parameters of their own, one each."""

    names: list[str]
    parameter_names: list[str]

    def parameters(self, angles: Array) -> Array:
        """Return the parameters for candidates by curves of free angles."""

    def columns(self, parameters: Array, periods: Array) -> Array:
        """Return the regressors as curves by candidates by periods."""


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
        k = self.x.shape[1]
        raw = np.empty((k + 1, len(self.y)))
        raw[:k], raw[k] = self.x.T, self.y
        sizes = np.abs(raw).max(axis=1)
        if self._gaps:
            # What fills a gap is integrated out; a plausible value only keeps the sums small.
            raw = np.array([np.interp(np.arange(self.span), self.periods, row) for row in raw])
        differenced = banded.difference(raw, self.noise.difference)
        columns, self.basis, dependent = orthonormalise(differenced, self.nobs, sizes)
        self._columns = columns[:, None]
        self._refuse_dependence(dependent)
        if self._gaps:
            white_noise = self.noise.coefficients(np.zeros((1, self.noise.size)))
            products = self._products(white_noise, self._columns, False)[0][0]
            smallest = [np.linalg.eigvalsh(products[: j + 1, : j + 1])[0] for j in range(k + 1)]
            self._refuse_dependence(np.array(smallest) < 1e-13)
        if self.curves:
            ordinary, to_coefficients = np.zeros(len(self.names)), np.eye(len(self.names))
            ordinary[:k], to_coefficients[:k, :k] = self.basis.ordinary, self.basis.to_coefficients
            self.basis = self.basis._replace(ordinary=ordinary, to_coefficients=to_coefficients)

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

    @property
    def response(self) -> Array:
        """The differenced series in the form that `responses` takes."""
        return self._columns[-1, 0]

    def values(self, angles: Array) -> Array:
        """Return the noise coefficients and then the curves' parameters, for rows of angles."""
        coefficients = self.noise.coefficients(angles)
        if self.curves is None:
            return coefficients
        return np.hstack([coefficients, self.curves.parameters(angles[:, self.noise.size :])])

    def evaluate(self, angles: Array, from_rest: bool = False) -> Evaluation:
        """Fit the regression at each row of angles."""
        return self.evaluate_values(self.values(angles), from_rest)

    def evaluate_values(
        self, values: Array, from_rest: bool = False, responses: Array | None = None
    ) -> Evaluation:
        """Fit the regression at each row of values.

        `responses` gives each candidate a differenced series of its own in place of y, as a
        bootstrap needs; only the loss is then meaningful.
        """

        def products(batch: slice) -> tuple[Array, Array]:
            columns = self._batch_columns(
                values[batch], None if responses is None else responses[batch]
            )
            return self._products(values[batch, : self.noise.size], columns, from_rest)

        return evaluate_in_batches(self.basis, products, len(values), self.cost)

    def loss(self, angles: Array, method: str, responses: Array | None = None) -> Array:
        """Return what `method` minimises, at each row of angles."""
        values = self.values(angles)
        loss = self.evaluate_values(values, method == "cls", responses).loss(method)
        return loss - self.curve_sizes(values) if method == "reml" else loss

    def curve_sizes(self, values: Array) -> Array | float:
        """Return the curves' log lengths under white noise, beyond the other regressors.

        The restricted likelihood takes the curves in these units. Otherwise it would favour the
        rates that make a curve small or nearly redundant.
        """
        if self.curves is None:
            return 0.0
        white = values.copy()
        white[:, : self.noise.size] = self.noise.coefficients(np.zeros((1, self.noise.size)))
        return self.evaluate_values(white).log_pivots[:, self.x.shape[1] : -1].sum(axis=1)

    def _batch_columns(self, values: Array, responses: Array | None) -> Array:
        if self.curves is None and responses is None:
            return self._columns
        k = self.x.shape[1]
        columns = np.empty((len(self.names) + 1, len(values), self.layout.n))
        columns[:k] = self._columns[:k]
        columns[-1] = self._columns[k] if responses is None else responses
        if self.curves:
            curves = self.curves.columns(values[:, self.noise.size :], np.arange(self.span))
            columns[k:-1] = banded.difference(curves, self.noise.difference)
        return columns

    def with_noise(self, noise: NoiseModel) -> Likelihood:
        """Return the likelihood of the same data under other noise."""
        names = self.names[: self.x.shape[1]]
        return Likelihood(self.y, self.x, self.periods, noise, names, self.curves)

    def _products(self, values: Array, columns: Array, from_rest: bool) -> tuple[Array, Array]:
        filters = self.noise.filters(values)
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
        y = np.concatenate([self.y[rows] - self.x[rows] @ self.basis.ordinary for rows in pieces])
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
