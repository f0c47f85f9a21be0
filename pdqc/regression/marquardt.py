"""Minimise a sum of squares by Levenberg and Marquardt's method, and verify the minimum."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pdqc.core.least_squares import LeastSquares
from pdqc.core.types import Array

Curve = Callable[[Array], Array]

_EPS = np.finfo(float).eps
_IMAGINARY_STEP, _REAL_STEP = 1e-30, _EPS ** (1 / 3)
# The bound on the first step, in lengths of the start. A bold one can land on a plateau.
_FIRST_STEPS = (100.0, 1.0, 0.01)
_OFFSET_TOLERANCE = 1e-4
_POLISHING_STEPS = 30


@dataclass(frozen=True)
class Minimum:
    """Where a search ended: the parameters, the linearised fit there, and why if it failed."""

    params: Array
    linearised: LeastSquares
    failure: str | None

    @property
    def ssr(self) -> float:
        """The weighted sum of squared residuals."""
        return self.linearised.uncentered_tss


def jacobian(curve: Curve, params: Array, analytic: bool) -> Array:
    """Return the derivatives: exact by complex steps if `analytic`, else by central differences."""
    sizes = np.where(params == 0, 1.0, np.abs(params))
    if analytic:
        steps = np.diag(_IMAGINARY_STEP * sizes)
        columns = [curve(params + 1j * step).imag / step.max() for step in steps]
    else:
        steps = np.diag(_REAL_STEP * sizes)
        columns = [(curve(params + s) - curve(params - s)) / (2 * s.max()) for s in steps]
    return np.column_stack(columns)


def is_analytic(curve: Curve, params: Array) -> bool:
    """Tell whether complex steps work, which they do not through functions such as abs."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # numpy warns when it discards an imaginary part
        try:
            exact = jacobian(curve, params, True)
        except (TypeError, ValueError, Warning):
            return False
    rough = jacobian(curve, params, False)
    steps = _REAL_STEP * np.where(params == 0, 1.0, np.abs(params))
    rounding = 10 * _EPS * np.abs(curve(params)).max() / steps
    return bool((np.abs(exact - rough) <= 1e-3 * np.abs(rough).max(axis=0) + rounding).all())


def minimise(
    curve: Curve, y: Array, weights: Array | None, start: Array, analytic: bool, limit: int
) -> Minimum:
    """Search from `start`, with at most `limit` evaluations in each of a few attempts."""
    attempts = []
    with np.errstate(all="ignore"):
        problem = _Problem(curve, y, weights, analytic)
        for first_step in _FIRST_STEPS:
            attempts.append(problem.search(start, first_step, limit))
            if attempts[-1].failure is None:
                break
    # A minimum counts only if no failed attempt got lower.
    return min(attempts, key=lambda one: one.ssr * (1 if one.failure else 1 - 1e-6))


class _Problem:
    def __init__(self, curve: Curve, y: Array, weights: Array | None, analytic: bool) -> None:
        self._curve, self._y, self._weights, self._analytic = curve, y, weights, analytic
        self._roots = np.ones(len(y)) if weights is None else np.sqrt(weights)

    def search(self, start: Array, first_step: float, limit: int) -> Minimum:
        from scipy.optimize import leastsq

        options = {"ftol": 1e-15, "xtol": 1e-15, "maxfev": limit, "factor": first_step}
        params, _, about, _, _ = leastsq(
            self._residuals, start, Dfun=self._slopes, full_output=True, **options
        )
        linearised, exhausted = self._linearise(params), about["nfev"] >= limit
        if not exhausted and linearised.kept.all() and self._offset(linearised) < 100:
            params, linearised = self._polish(params, linearised)
        failure = None
        if self._offset(linearised) > 1:
            failure = "limit" if exhausted else "stalled"
        if not linearised.kept.all() and not (exhausted and failure):
            failure = "singular"
        return Minimum(params, linearised, failure)

    def _residuals(self, params: Array) -> Array:
        # Where the curve is undefined, a huge residual makes the search step back.
        residuals = self._roots * (self._curve(params) - self._y)
        return np.clip(np.nan_to_num(residuals, nan=1e100), -1e100, 1e100)

    def _derivatives(self, params: Array) -> Array:
        derivatives = jacobian(self._curve, params, self._analytic)
        return np.where(np.abs(derivatives) < 1e100, derivatives, 0.0)

    def _slopes(self, params: Array) -> Array:
        return self._roots[:, None] * self._derivatives(params)

    def _linearise(self, params: Array) -> LeastSquares:
        resid = -self._residuals(params) / self._roots
        return LeastSquares(self._derivatives(params), resid, self._weights)

    def _offset(self, linearised: LeastSquares) -> float:
        """Return the gain that one more step promises, over what is negligible.

        This is the relative offset of Bates and Watts (1981), with a floor for rounding.
        """
        negligible = _OFFSET_TOLERANCE * np.sqrt(linearised.scale) + rounding(self._roots * self._y)
        return float(np.linalg.norm(linearised.effects) / negligible)

    def _polish(self, params: Array, linearised: LeastSquares) -> tuple[Array, LeastSquares]:
        """Take Gauss-Newton steps, which see past where the sum of squares stops changing."""
        for _ in range(_POLISHING_STEPS):
            trial = self._linearise(params + linearised.coef)
            closer = np.linalg.norm(trial.effects) < 0.9 * np.linalg.norm(linearised.effects)
            if not (closer and trial.kept.all() and trial.ssr <= 1.001 * linearised.ssr):
                break
            params, linearised = params + linearised.coef, trial
        return params, linearised


def rounding(y: Array) -> float:
    """Return the length of the residuals that rounding alone can leave in a curve through `y`."""
    return 100 * _EPS * float(np.linalg.norm(y))
