"""The stationary processes that users describe their noise with."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from pdqc.core.errors import DataError
from pdqc.core.options import check_integer, check_positive, generator
from pdqc.core.text import format_number
from pdqc.core.types import Array, Seed
from pdqc.process import moments, simulation
from pdqc.process.matrices import check_covariance, finite_array

#: The most lags (times variables, for a VARMA) that one polynomial may have.
MAX_ORDER = 400
#: The most rows of a dense covariance matrix: 800 MB.
MAX_DENSE = 10_000


class Process(ABC):
    """A zero-mean, stationary Gaussian process."""

    #: How many variables are observed at each time.
    variables = 1

    @abstractmethod
    def autocovariance(self, lags: int) -> Array:
        """Return the autocovariances at lags 0 to ``lags - 1``."""

    @abstractmethod
    def _draw(self, n: int, size: int, rng: np.random.Generator) -> Array:
        """Return `size` independent series."""

    @abstractmethod
    def _arguments(self) -> dict[str, Any]:
        """Return the arguments that rebuild this process, as plain lists and numbers."""

    def covariance(self, n: int) -> Array:
        """Return the covariance matrix of `n` consecutive observations.

        Parameters
        ----------
        n : int
            The number of observations.

        Returns
        -------
        ndarray
            `n` by `n`. For k variables it is ``n * k`` square, with the observations stacked in
            time order: all the variables of the first, then all those of the second.
        """
        lagged = self.autocovariance(check_integer("n", n, maximum=MAX_DENSE // self.variables))
        return linalg.toeplitz(lagged) if lagged.ndim == 1 else moments.block_toeplitz(lagged)

    def simulate(self, n: int, *, size: int | None = None, rng: Seed = None) -> Array:
        """Draw a series that is stationary from its first value.

        Parameters
        ----------
        n : int
            The length of the series.
        size : int, optional
            Draw this many independent series, along a new first axis.
        rng : int or Generator, optional
            The seed. Without one, the draw is the same on every call.

        Returns
        -------
        ndarray
            `n` values, or `n` by k for k variables.
        """
        series = 1 if size is None else check_integer("size", size)
        drawn = self._draw(check_integer("n", n), series, generator(rng))
        return drawn[0] if size is None else drawn

    def __eq__(self, other: object) -> bool:
        return isinstance(other, type(self)) and self._arguments() == other._arguments()

    def __hash__(self) -> int:
        return hash(repr(self))

    def __repr__(self) -> str:
        def show(value: Any) -> str:
            if isinstance(value, list):
                return f"[{', '.join(map(show, value))}]"
            return format_number(value)

        given = (f"{name}={show(value)}" for name, value in self._arguments().items() if value)
        return f"{type(self).__name__}({', '.join(given)})"


class ARMA(Process):
    """A stationary autoregressive moving-average process.

    With statsmodels' signs, ``y[t] = ar[0] y[t-1] + ... + a[t] + ma[0] a[t-1] + ...``.

    Parameters
    ----------
    ar, ma : sequence of float
        The coefficients, from lag 1.
    sigma : float
        The standard deviation of the shocks ``a[t]``, not of the process.

    Examples
    --------
    >>> print(pdqc.ARMA(ma=[0.5], sigma=2).covariance(3))
    [[5. 2. 0.]
     [2. 5. 2.]
     [0. 2. 5.]]
    """

    def __init__(self, ar: ArrayLike = (), ma: ArrayLike = (), sigma: float = 1.0) -> None:
        self.ar, self.ma = _coefficients("ar", ar), _coefficients("ma", ma)
        self.sigma = check_positive("sigma", sigma)
        _require_stationary(self.ar.reshape(-1, 1, 1))

    @property
    def variance(self) -> float:
        """The variance of one observation."""
        return float(self.autocovariance(1)[0])

    def autocovariance(self, lags: int) -> Array:
        """Return the autocovariances at lags 0 to ``lags - 1``."""
        unit = moments.arma_autocovariance(self.ar, self.ma, check_integer("lags", lags))
        return self.sigma**2 * unit

    def _draw(self, n: int, size: int, rng: np.random.Generator) -> Array:
        ar, ma = self.ar.reshape(-1, 1, 1), self.ma.reshape(-1, 1, 1)
        return self.sigma * simulation.simulate_varma(ar, ma, np.eye(1), n, size, rng)[..., 0]

    def _arguments(self) -> dict[str, Any]:
        return {"ar": self.ar.tolist(), "ma": self.ma.tolist(), "sigma": self.sigma}


class Autocorrelation(Process):
    """A process given by its first few autocorrelations, with none beyond them.

    Parameters
    ----------
    correlations : sequence of float
        The autocorrelations, from lag 1.
    variance : float
        The variance of one observation.

    Examples
    --------
    >>> print(pdqc.Autocorrelation([0.25], variance=4).covariance(3))
    [[4. 1. 0.]
     [1. 4. 1.]
     [0. 1. 4.]]
    """

    def __init__(self, correlations: ArrayLike, variance: float = 1.0) -> None:
        self.correlations = _coefficients("correlations", correlations)
        self.variance = check_positive("variance", variance)
        if moments.lowest_spectrum(self.correlations) < -1e-12:
            raise DataError(
                f"No stationary process has the autocorrelations {self.correlations.tolist()} and "
                "none beyond: the covariance of a long enough series is not positive definite (a "
                "lag-one correlation alone cannot exceed 0.5 in size). Start from lag 1, and for "
                "correlations that die away slowly use pdqc.ARMA(ar=[...]) or a covariance matrix."
            )

    def autocovariance(self, lags: int) -> Array:
        """Return the autocovariances at lags 0 to ``lags - 1``."""
        lags = check_integer("lags", lags)
        return self.variance * np.concatenate([[1.0], self.correlations, np.zeros(lags)])[:lags]

    def _draw(self, n: int, size: int, rng: np.random.Generator) -> Array:
        bands = self.autocovariance(len(self.correlations) + 1)
        return simulation.simulate_banded(bands, n, size, rng)

    def _arguments(self) -> dict[str, Any]:
        return {"correlations": self.correlations.tolist(), "variance": self.variance}


class VARMA(Process):
    """A stationary vector autoregressive moving-average process.

    With statsmodels' signs, ``y[t] = ar[0] @ y[t-1] + ... + a[t] + ma[0] @ a[t-1] + ...``.

    Parameters
    ----------
    ar, ma : sequence of matrices
        The coefficient matrices, from lag 1.
    cov : matrix, optional
        The covariance of the shocks ``a[t]``; the identity by default.

    Examples
    --------
    >>> process = pdqc.VARMA(ar=[[[0.5, 0.1], [0.0, 0.3]]])
    >>> process.covariance(5).shape, process.simulate(100, rng=1).shape
    ((10, 10), (100, 2))
    """

    def __init__(
        self, ar: ArrayLike = (), ma: ArrayLike = (), cov: ArrayLike | None = None
    ) -> None:
        given = {"ar": finite_array("ar", ar), "ma": finite_array("ma", ma)}
        if cov is None:
            sizes = [array.shape[-1] for array in given.values() if array.size and array.ndim]
            if not sizes:
                raise DataError("A VARMA needs matrices in at least one of ar, ma and cov.")
            cov = np.eye(sizes[0])
        self.cov = check_covariance("cov", cov)
        self.variables = k = len(self.cov)
        for name, array in given.items():
            if array.size and (array.ndim > 3 or array.shape[-2:] != (k, k)):
                raise DataError(
                    f"{name} must be a list of {k} by {k} matrices, not of shape {array.shape}."
                )
            _limit_order(name, array.size // k)
        self.ar, self.ma = (array.reshape(-1, k, k) for array in given.values())
        _require_stationary(self.ar)

    def autocovariance(self, lags: int) -> Array:
        """Return ``Cov(y[t + h], y[t])`` for h from 0 to ``lags - 1``, as lags by k by k."""
        scale = np.sqrt(np.diag(self.cov))
        units = np.outer(scale, scale)
        ar, ma = (matrices * scale / scale[:, None] for matrices in (self.ar, self.ma))
        lags = check_integer("lags", lags)
        return moments.varma_autocovariance(ar, ma, self.cov / units, lags) * units

    def _draw(self, n: int, size: int, rng: np.random.Generator) -> Array:
        return simulation.simulate_varma(self.ar, self.ma, self.cov, n, size, rng)

    def _arguments(self) -> dict[str, Any]:
        return {"ar": self.ar.tolist(), "ma": self.ma.tolist(), "cov": self.cov.tolist()}


def _coefficients(name: str, values: ArrayLike) -> Array:
    array = np.atleast_1d(finite_array(name, values))
    if array.ndim != 1:
        raise DataError(f"{name} must be a list of numbers. For matrices, use pdqc.VARMA.")
    _limit_order(name, len(array))
    return array


def _limit_order(name: str, order: int) -> None:
    if order > MAX_ORDER:
        raise DataError(f"{name} has order {order:,}, but the limit is {MAX_ORDER}.")


def _require_stationary(ar: Array) -> None:
    root = moments.largest_root(ar)
    if root > 1 - 1e-10:
        raise DataError(
            f"The process is not stationary: its autoregression has an inverse root of size "
            f"{root:.4g}, and all must be below 1. Shrink ar, or difference the series."
        )
