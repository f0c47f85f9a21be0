"""The Pearson curve with a given skewness and kurtosis, in standard units.

Its density obeys ``f'(x) / f(x) = -(d x + c1) / (c0 + c1 x + c2 x²)``, and the roots of that
quadratic decide its type. See Johnson, Kotz and Balakrishnan (1994), *Continuous Univariate
Distributions*, volume 1, chapter 12.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from pdqc.core.types import Array

# Nearer than this to a boundary between types, the curve on the boundary is used.
_BOUNDARY = 1e-7


class Pearson:
    """The Pearson curve with mean 0, variance 1 and the given shape.

    Parameters
    ----------
    skewness, kurtosis : float
        The kurtosis is the excess over the normal's 3, and must exceed ``skewness**2 - 2``.

    Attributes
    ----------
    kind : str
        The type, in Pearson's numbering.
    """

    def __init__(self, skewness: float, kurtosis: float) -> None:
        from scipy import stats

        self._sign, skew = (-1 if skewness < 0 else 1), abs(skewness)
        beta1, beta2 = skew**2, kurtosis + 3
        d, c2 = 10 * beta2 - 12 * beta1 - 18, 2 * beta2 - 3 * beta1 - 6
        c0, c1 = 4 * beta2 - 3 * beta1, skew * (beta2 + 3)
        discriminant = c1**2 - 4 * c0 * c2
        self._law: Any
        self._arguments: tuple[float, ...]
        if abs(c2) < _BOUNDARY:
            self.kind, self._law, self._arguments = "III", stats.pearson3, (skew,)
        elif c2 > 0 and abs(discriminant) < _BOUNDARY * c1**2:
            shape = d / c2 - 1
            self.kind, self._law = "V", stats.invgamma
            self._arguments = (shape, -c1 / (2 * c2), (shape - 1) * c1 / (2 * c2))
        elif discriminant < 0:
            self.kind, self._law = "IV" if skew else "VII", _TypeFour(d, c1, c2, discriminant)
            self._arguments = ()
        else:
            far = -(c1 + np.sqrt(discriminant)) / (2 * c2)
            near = c0 / (c2 * far)
            first = 1 - (d * near + c1) / (c2 * (near - far))
            if c2 < 0:
                self.kind, self._law = "I" if skew else "II", stats.beta
                self._arguments = (first, 2 - d / c2 - first, near, far - near)
            else:
                self.kind, self._law = "VI", stats.betaprime
                self._arguments = (first, d / c2 - 1, near, near - far)

    def _call(self, method: str, at: Array) -> Array:
        with np.errstate(all="ignore"):
            return getattr(self._law, method)(at, *self._arguments)

    def ppf(self, p: Array) -> Array:
        """Return quantiles."""
        return self._sign * self._call("ppf", p if self._sign > 0 else 1 - p)

    def cdf(self, x: Array) -> Array:
        """Return the probability below `x`."""
        return self._call("cdf" if self._sign > 0 else "sf", self._sign * x)

    def sf(self, x: Array) -> Array:
        """Return the probability above `x`."""
        return self._call("sf" if self._sign > 0 else "cdf", self._sign * x)

    def pdf(self, x: Array) -> Array:
        """Return the density."""
        return self._call("pdf", self._sign * x)


class _TypeFour:
    """Type IV has no closed distribution function, so its density is integrated over asinh(x)."""

    def __init__(self, d: float, c1: float, c2: float, discriminant: float) -> None:
        self._middle, self._width = -c1 / (2 * c2), np.sqrt(-discriminant) / (2 * c2)
        self._power, self._tilt = d / (2 * c2), (d * self._middle + c1) / (c2 * self._width)
        self._grid = np.linspace(-10, 10, 4001)
        step = self._grid[1] - self._grid[0]
        fine = np.linspace(-10, 10, 8001)
        heights = self._kernel(np.sinh(fine)) * np.cosh(fine)
        simpson = (heights[:-2:2] + 4 * heights[1::2] + heights[2::2]) * step / 6
        self._area = simpson.sum()
        # Logarithms interpolate well in a tail, and each tail is summed from its own end.
        shares = np.maximum(simpson / self._area, 1e-300)
        self._below = np.log(np.cumsum(np.append(1e-300, shares)))
        self._above = np.log(np.cumsum(np.append(1e-300, shares[::-1])))[::-1]

    def _kernel(self, x: Array) -> Array:
        """Return the density relative to that at 0, arranged so that large terms do not cancel."""
        middle, width = self._middle, self._width
        base = width**2 + middle**2
        angle = np.arctan2(width * x, base - middle * x)
        return np.exp(-self._power * np.log1p(x * (x - 2 * middle) / base) - self._tilt * angle)

    def pdf(self, x: Array) -> Array:
        return self._kernel(x) / self._area

    def cdf(self, x: Array) -> Array:
        return np.exp(np.interp(np.arcsinh(x), self._grid, self._below))

    def sf(self, x: Array) -> Array:
        return np.exp(np.interp(np.arcsinh(x), self._grid, self._above))

    def ppf(self, p: Array) -> Array:
        low = np.interp(np.log(p), self._below, self._grid)
        high = np.interp(-np.log1p(-p), -self._above, self._grid)
        return np.sinh(np.where(p < 0.5, low, high))


def sample_shape(values: Array) -> tuple[Array, Array]:
    """Return the usual bias-adjusted skewness and excess kurtosis along the last axis."""
    n = values.shape[-1]
    z = values - values.mean(axis=-1, keepdims=True)
    z /= z.std(axis=-1, ddof=1, keepdims=True)
    squares = z * z
    skewness = (squares * z).sum(axis=-1) * n / ((n - 1) * (n - 2))
    fourth = (squares * squares).sum(axis=-1) * n * (n + 1) / (n - 1)
    return skewness, (fourth - 3 * (n - 1) ** 2) / ((n - 2) * (n - 3))
