"""The likelihood of the power in Box and Cox's (1964) transformation."""

from __future__ import annotations

import numpy as np
from scipy import special

from pdqc.core.types import Array

STRONGEST_POWER = 5.0


class PowerProfile:
    """The log-likelihood of the power, from logarithms taken about their mean."""

    def __init__(self, positive: Array) -> None:
        middle = np.median(positive)
        near = np.abs(positive - middle) < middle / 2
        logs = np.log(positive) - np.log(middle)
        logs[near] = np.log1p((positive[near] - middle) / middle)
        self.geometric_mean = float(middle * np.exp(logs.mean()))
        self._logs = logs - logs.mean()

    def __call__(self, power: float) -> float:
        """Return the normal log-likelihood of the transformed values, with the Jacobian."""
        # Powers are taken relative to the largest, which cannot overflow.
        top = self._logs.max() if power > 0 else self._logs.min()
        relative = (self._logs - top) * special.exprel(power * (self._logs - top))
        log_variance = np.log(relative.var()) + 2 * (power * top + np.log(self.geometric_mean))
        return float(-len(relative) / 2 * (log_variance + np.log(2 * np.pi) + 1))

    def best(self) -> float:
        """Return the power of the highest likelihood, which is concave in it."""
        from scipy import optimize

        found = optimize.minimize_scalar(
            lambda power: -self(power),
            bounds=(-STRONGEST_POWER, STRONGEST_POWER),
            options={"xatol": 1e-9},
        )
        return max([-STRONGEST_POWER, STRONGEST_POWER, float(found.x)], key=self)

    def standard_error(self, power: float) -> float:
        """Return the standard error that the likelihood's curvature at this power implies."""
        curvature = (2 * self(power) - self(power - 0.01) - self(power + 0.01)) / 0.01**2
        return float(1 / np.sqrt(max(curvature, 1e-4)))
