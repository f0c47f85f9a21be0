"""Maximum-likelihood fits of the distributions that capability studies use.

Each is fitted to standardised values, or standardised logarithms, so that the data's scale and
distance from zero cost no precision.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from pdqc.core.types import Array


class _Form(NamedTuple):
    """A SciPy location-scale law, for the values or their logarithms, perhaps of fixed scale."""

    law: str
    logged: bool
    scale: float | None = None


_FORMS = {
    "normal": _Form("norm", False),
    "lognormal": _Form("norm", True),
    "weibull": _Form("gumbel_l", True),
    "exponential": _Form("gumbel_l", True, 1.0),
    "rayleigh": _Form("gumbel_l", True, 0.5),
    "logistic": _Form("logistic", False),
    "loglogistic": _Form("logistic", True),
    "largest_extreme": _Form("gumbel_r", False),
    "smallest_extreme": _Form("gumbel_l", False),
}
FAMILIES = [*_FORMS, "gamma"]
#: The families of positive values.
POSITIVE = [*(name for name, form in _FORMS.items() if form.logged), "gamma"]


class Fit(ABC):
    """A fitted distribution whose parameters `theta` are free, and each of a size near 1."""

    theta: Array

    def __init__(self, name: str, values: Array) -> None:
        self.name, self._values = name, values

    @abstractmethod
    def _call(self, method: str, x: Array) -> Array:
        """Return the fitted ``cdf`` or ``sf``."""

    @abstractmethod
    def _logpdf(self, x: Array, theta: Array) -> Array:
        """Return the log density at other parameters."""

    @abstractmethod
    def quantiles(self, p: Array, theta: Array) -> Array:
        """Return quantiles at other parameters."""

    @abstractmethod
    def parameters(self) -> dict[str, float]:
        """Return the estimates under their usual names."""

    def cdf(self, x: Array) -> Array:
        """Return the probability below `x`."""
        return self._call("cdf", x)

    def sf(self, x: Array) -> Array:
        """Return the probability above `x`."""
        return self._call("sf", x)

    def pdf(self, x: Array) -> Array:
        """Return the density."""
        with np.errstate(all="ignore"):
            return np.nan_to_num(np.exp(self._logpdf(x, self.theta)), posinf=0)

    def loglike(self, theta: Array) -> float:
        """Return the log-likelihood."""
        with np.errstate(over="ignore"):
            return float(self._logpdf(self._values, theta).sum())

    @cached_property
    def aic(self) -> float:
        """Akaike's criterion."""
        return 2 * len(self.theta) - 2 * self.loglike(self.theta)

    def covariance(self) -> Array:
        """Return the inverse of the observed information of `theta`."""
        from statsmodels.tools.numdiff import approx_hess3

        return np.linalg.inv(-approx_hess3(self.theta, self.loglike, epsilon=0.01))


class _LocationScale(Fit):
    def __init__(self, name: str, values: Array) -> None:
        from scipy import stats

        super().__init__(name, values)
        self._form = _FORMS[name]
        self._law: Any = getattr(stats, self._form.law)
        self._middle = float(np.median(values))
        self._unit = self._form.scale or float(self._shifted(values).std())
        z = self._shifted(values) / self._unit
        if self._form.scale:
            self.theta = np.array([special.logsumexp(z) - np.log(len(z))])
        else:
            with np.errstate(all="ignore"):
                location, scale = self._law.fit(z)
            self.theta = np.array([location, np.log(scale)])

    def _shifted(self, x: Array) -> Array:
        if not self._form.logged:
            return x - self._middle
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(x, 0) / self._middle)

    def _placement(self, theta: Array) -> tuple[float, float]:
        return theta[0] * self._unit, np.exp(theta[1:].sum()) * self._unit

    def _call(self, method: str, x: Array) -> Array:
        with np.errstate(all="ignore"):
            return getattr(self._law, method)(self._shifted(x), *self._placement(self.theta))

    def _logpdf(self, x: Array, theta: Array) -> Array:
        density = self._law.logpdf(self._shifted(x), *self._placement(theta))
        return density - np.log(x) if self._form.logged else density

    def quantiles(self, p: Array, theta: Array) -> Array:
        shifted = self._law.ppf(p, *self._placement(theta))
        return self._middle * np.exp(shifted) if self._form.logged else self._middle + shifted

    def parameters(self) -> dict[str, float]:
        location, scale = self._placement(self.theta)
        if not self._form.logged:
            return {"location": self._middle + location, "scale": scale}
        if self._form.law == "gumbel_l":
            return {"shape": 1 / scale, "scale": self._middle * np.exp(location)}
        return {"log location": np.log(self._middle) + location, "log scale": scale}


class _Gamma(Fit):
    #: Below this coefficient of variation the likelihood is lost in rounding error.
    LEAST_VARIATION = 1e-3

    def __init__(self, values: Array) -> None:
        from scipy.stats import gamma

        super().__init__("gamma", values)
        self._law, self._mean = gamma, float(values.mean())
        self._shape = gamma.fit(values / self._mean, floc=0)[0]
        self.theta = np.zeros(2)

    def _arguments(self, theta: Array) -> tuple[float, float, float]:
        shape = self._shape * np.exp(theta[0])
        return shape, 0, self._mean * np.exp(theta[1] / np.sqrt(self._shape)) / shape

    def _call(self, method: str, x: Array) -> Array:
        return getattr(self._law, method)(x, *self._arguments(self.theta))

    def _logpdf(self, x: Array, theta: Array) -> Array:
        return self._law.logpdf(x, *self._arguments(theta))

    def quantiles(self, p: Array, theta: Array) -> Array:
        return self._law.ppf(p, *self._arguments(theta))

    def parameters(self) -> dict[str, float]:
        return {"shape": self._shape, "scale": self._mean / self._shape}


def unsuitable(name: str, values: Array) -> bool:
    """Tell whether a family cannot be fitted to these values."""
    if name in POSITIVE and values.min() <= 0:
        return True
    return name == "gamma" and values.std() < _Gamma.LEAST_VARIATION * values.mean()


def fit_family(name: str, values: Array) -> Fit:
    """Fit one of `FAMILIES` by maximum likelihood."""
    return _Gamma(values) if name == "gamma" else _LocationScale(name, values)
