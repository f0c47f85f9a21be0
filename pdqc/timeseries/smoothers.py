"""Moving averages and exponential smoothing of a value a period, with NaN for a gap."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType

import numpy as np
from scipy.linalg import lapack

from pdqc.core.types import Array
from pdqc.timeseries.polynomial import shift_matrix


@dataclass(frozen=True)
class Start:
    """Where a recursion starts.

    Attributes
    ----------
    first : int
        The first period that is forecast.
    state : ndarray
        The level, and any slope and quadratic coefficient, just before it.
    cov : ndarray, optional
        Their covariance in units of the error variance, if they come from a least-squares fit.
    seasonal : ndarray, optional
        The seasonal terms of the cycle that begins at `first`.
    """

    first: int
    state: Array
    cov: Array | None = None
    seasonal: Array | None = None


class Smoother(ABC):
    """A pass through a series.

    Attributes
    ----------
    predictions, errors : ndarray
        Each period's one-step forecast and its error; NaN where there is none.
    levels : ndarray
        The smoothed level at each period.
    state : ndarray
        The last level, and any slope and quadratic coefficient.
    averages : mapping
        Intermediate series worth showing, by name.
    """

    averages: Mapping[str, Array] = MappingProxyType({})
    predictions: Array
    errors: Array
    levels: Array
    state: Array

    def _record(
        self, values: Array, predictions: Array, levels: Array, state: Array, offset: float
    ) -> None:
        """Keep a pass that ran about `offset`, so that a large mean costs the errors no digits."""
        self.errors = (values - offset) - predictions
        self.predictions, self.levels = predictions + offset, levels + offset
        self.state = np.array([state[0] + offset, *state[1:]])

    def mean(self, steps: Array) -> Array:
        """Return the forecasts so many periods after the last value."""
        return np.polynomial.polynomial.polyval(steps, self.state)

    @abstractmethod
    def variances(self, steps: Array) -> tuple[Array, Array]:
        """Return the error variances of trend and forecast, in units of the one-step variance."""


class MovingAverage(Smoother):
    """The mean of the last values, or Brown's line through it and the mean of the last means.

    Each mean is placed at the mean of its periods, so that gaps do not bias the slope.
    """

    def __init__(self, values: Array, window: int, double: bool) -> None:
        periods = np.flatnonzero(~np.isnan(values))
        means, centres = _trailing(values[periods], window), _trailing(periods, window)
        slopes, lag = np.zeros(len(means)), 1.0
        if double:
            later, second = slice(window - 1, None), _trailing(means, window)
            both = np.full((2, len(values)), np.nan)
            both[0, periods[-len(means) :]], both[1, periods[-len(second) :]] = means, second
            self.averages = {"average": both[0], "second_average": both[1]}
            lags = centres[later] - _trailing(centres, window)
            slopes, lag = (means[later] - second) / lags, lags[-1]
            means, centres = means[later], centres[later]
        known = periods[-len(means) :]
        every = np.arange(len(values))

        def line(latest: Array) -> Array:
            value = means[latest] + slopes[latest] * (every - centres[latest])
            return np.where(latest >= 0, value, np.nan)

        self.levels = line(np.searchsorted(known, every, side="right") - 1)
        self.predictions = line(np.searchsorted(known, every) - 1)
        self.errors = values - self.predictions
        self.state = np.array([self.levels[-1], slopes[-1]][: 1 + double])
        self._age = periods[-1] - centres[-1]
        # The weights that the last values have in the mean and in the slope.
        flat = np.full(window, 1 / window)
        single = np.concatenate([np.zeros(window - 1), flat])
        weights = np.array([single, double * (single - np.convolve(flat, flat)) / lag])
        self._gram = weights @ weights.T

    def variances(self, steps: Array) -> tuple[Array, Array]:
        """Take the series as a fixed level or line with independent noise."""
        terms = [self._gram[0, 0], 2 * self._gram[0, 1], self._gram[1, 1]]
        trend = np.polynomial.polynomial.polyval(steps + self._age, terms)
        one_step = 1 + np.polynomial.polynomial.polyval(1 + self._age, terms)
        return trend / one_step, (1 + trend) / one_step


def _trailing(values: Array, window: int) -> Array:
    sums = np.concatenate([[0], np.cumsum(values - values[0])])
    return values[0] + (sums[window:] - sums[:-window]) / window


def brown_gains(smoothing: float, size: int) -> Array:
    """Return the shares of an error by which Brown's smoothing corrects its coefficients."""
    kept = 1 - smoothing
    by_size = {
        1: [smoothing],
        2: [1 - kept**2, smoothing**2],
        3: [1 - kept**3, 1.5 * smoothing**2 * (1 + kept), smoothing**3 / 2],
    }
    return np.array(by_size[size])


class Exponential(Smoother):
    """A local polynomial, moved on a period and then corrected by `gains` times the error."""

    def __init__(self, values: Array, gains: Array, start: Start) -> None:
        self._gains, self._start = gains, start
        self._advance = shift_matrix(len(gains), 1.0)
        offset = start.state[0]
        states = self._states(values[start.first :] - offset)
        predictions, levels = np.full((2, len(values)), np.nan)
        predictions[start.first :], levels[start.first :] = states[:-1].sum(axis=1), states[1:, 0]
        if start.first:
            levels[start.first - 1] = 0
        self._record(values, predictions, levels, states[-1], offset)

    def _states(self, values: Array) -> Array:
        """Run the recursion as one banded triangular solve, which unlike a filter allows gaps."""
        size, present = len(self._gains), ~np.isnan(values)
        bands = np.zeros((2, size, 2 * size))
        for band, step in zip(bands, [self._advance, self._discount()], strict=True):
            for column in range(size):
                band[column, size - column : 2 * size - column] = -step[:, column]
        matrix = bands[np.append(present, False).astype(np.intp)].reshape(-1, 2 * size).T
        inputs = np.empty((len(values) + 1, size))
        inputs[0], inputs[0, 0] = self._start.state, 0
        np.outer(np.where(present, values, 0), self._gains, out=inputs[1:])
        return lapack.dtbtrs(matrix, inputs.reshape(-1, 1), "L", diag="U")[0].reshape(-1, size)

    def _discount(self) -> Array:
        return self._advance - self._gains[:, None]

    def variances(self, steps: Array) -> tuple[Array, Array]:
        """Take the errors as independent shocks, and add what is left of the start's error."""
        lags = np.arange(int(np.max(steps)) + 1)
        trend, forecast = _accumulate(np.polynomial.polynomial.polyval(lags, self._gains), steps)
        if self._start.cov is None:
            return trend, forecast
        memory = np.linalg.matrix_power(self._discount(), int(np.isfinite(self.errors).sum()))
        rows = np.vander(steps, len(self._gains), increasing=True) @ memory
        inherited = np.einsum("ij,jk,ik->i", rows, self._start.cov, rows)
        return trend + inherited, forecast + inherited


def _accumulate(effects: Array, steps: Array) -> tuple[Array, Array]:
    """Sum the squared effects of the shocks to come, `effects[j]` being that after j periods."""
    sums = np.concatenate([[0], np.cumsum(effects**2)])
    trend = np.interp(steps, np.arange(len(sums)), sums)
    return trend, trend + 1 - effects[0] ** 2


class Winters(Smoother):
    """Winters' (1960) level, slope and seasonal terms; each season is updated from the new level.

    Attributes
    ----------
    seasonal : ndarray
        The seasonal terms of the periods after the last.
    """

    def __init__(self, values: Array, constants: Array, start: Start, multiplicative: bool) -> None:
        assert start.seasonal is not None
        alpha, beta, gamma = self._constants = constants.tolist()
        self._multiplicative = multiplicative
        offset = 0.0 if multiplicative else start.state[0]
        level, slope = (start.state - [offset, 0]).tolist()
        terms, period = start.seasonal.tolist(), len(start.seasonal)
        predictions, levels = [np.nan] * start.first, [np.nan] * (start.first - 1) + [level]
        for step, value in enumerate((values[start.first :] - offset).tolist()):
            term = terms[step % period]
            level += slope
            predictions.append(level * term if multiplicative else level + term)
            if not math.isnan(value):
                change = alpha * (
                    (value / (term or math.nan) if multiplicative else value - term) - level
                )
                level += change
                slope += beta * change
                seen = value / (level or math.nan) if multiplicative else value - level
                terms[step % period] = (1 - gamma) * term + gamma * seen
            levels.append(level)
        state = np.array([level, slope])
        self._record(values, np.array(predictions), np.array(levels), state, offset)
        self.seasonal = np.roll(terms, start.first - len(values))

    def _terms(self, steps: Array) -> Array:
        period = len(self.seasonal)
        return np.interp(steps, np.arange(1, period + 1), self.seasonal, period=period)

    def mean(self, steps: Array) -> Array:
        """Return the forecasts, with their seasonal terms."""
        line = super().mean(steps)
        return line * self._terms(steps) if self._multiplicative else line + self._terms(steps)

    def variances(self, steps: Array) -> tuple[Array, Array]:
        """Follow each shock through the recursion; multiplicative ones scale with the forecast."""
        alpha, beta, gamma = self._constants
        period, lags = len(self.seasonal), np.arange(int(np.max(steps)) + 1)
        lasting, seasonal = alpha * (1 + beta * lags), gamma * (1 - alpha) * (lags % period == 0)
        if not self._multiplicative:
            return _accumulate(lasting + seasonal, steps)
        from scipy.signal import fftconvolve

        # To first order, a relative error moves the line in proportion to its height at the time,
        # and its own season's term in proportion to that term.
        line = super().mean(lags + 1)
        parts = [(line**2, lasting**2), (line, 2 * lasting * seasonal)]
        moved, crossed = (fftconvolve(*part)[: len(lags)] for part in parts)
        unseasoned = moved + line * crossed + line**2 * np.cumsum(seasonal**2)
        sums = np.concatenate([[0], np.maximum(unseasoned, 0) * self._terms(lags + 1) ** 2])
        trend = np.interp(steps, np.arange(len(sums)), sums)
        return trend, trend + self.mean(steps) ** 2 * (1 - (lasting[0] + seasonal[0]) ** 2)
