"""The EWMA and the CUSUM that detect a given shift soonest."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TypeVar

from pdqc.core.errors import ConvergenceWarning, warn
from pdqc.core.options import check_number
from pdqc.runlength.inputs import MIN_SMOOTHING
from pdqc.runlength.scheme import Scheme, shewhart_k
from pdqc.runlength.univariate import CusumScheme, EwmaScheme

S = TypeVar("S", bound=Scheme)

# Beyond this shift, every design signals at the first point and rounding would choose among them.
_OBVIOUS = 4.0


def _size(shift: float, arl0: float) -> float:
    size = abs(check_number("shift", shift))
    if not size:
        raise ValueError("shift must not be zero: give the smallest shift that matters.")
    return min(size, shewhart_k(arl0) + _OBVIOUS)


def _best(build: Callable[[float], S], shift: float, low: float, high: float) -> S:
    """Return the quickest scheme, with a setting between the bounds or on one of them."""
    from scipy import optimize

    found = optimize.minimize_scalar(
        lambda log: build(math.exp(log)).arl(shift),
        bounds=(math.log(low), math.log(high)),
        options={"xatol": 1e-4},
    )
    return min(map(build, (high, math.exp(found.x), low)), key=lambda scheme: scheme.arl(shift))


def best_ewma(shift: float, *, arl0: float = 370) -> EwmaScheme:
    """Find the EWMA with the shortest average run length at a shift, for a given one in control.

    The limits are fixed, as in Lucas and Saccucci (1990). With varying limits the answer would
    always be the least smoothing constant, which is quick only if the shift is there at the start.

    Parameters
    ----------
    shift : float
        The shift to detect, in standard errors of one point.
    arl0 : float
        The in-control average run length.

    Examples
    --------
    >>> scheme = pdqc.runlength.best_ewma(1, arl0=500)
    >>> round(scheme.smoothing, 2), round(scheme.k, 2), round(scheme.arl(1), 1)
    (0.13, 2.88, 10.2)
    """
    size = _size(shift, arl0)
    best = _best(
        lambda smoothing: EwmaScheme(smoothing=smoothing, arl0=arl0), size, MIN_SMOOTHING, 1
    )
    if best.smoothing < 1.01 * MIN_SMOOTHING:
        warn(
            f"A shift of {size:g} is so small that the best smoothing is the least allowed, "
            f"{MIN_SMOOTHING}. Larger subgroups would make the shift more standard errors.",
            ConvergenceWarning,
        )
    return best


def best_cusum(shift: float, *, arl0: float = 370) -> CusumScheme:
    """Find the CUSUM with the shortest average run length at a shift, for a given one in control.

    The reference comes out near half of the shift, which is exactly best for one side alone
    (Moustakides, 1986).

    Parameters
    ----------
    shift : float
        The shift to detect, in standard errors of one point.
    arl0 : float
        The in-control average run length.

    Examples
    --------
    >>> scheme = pdqc.runlength.best_cusum(1, arl0=370)
    >>> round(scheme.reference, 2), round(scheme.interval, 2), round(scheme.arl(1), 1)
    (0.5, 4.77, 9.9)
    """
    size = _size(shift, arl0)
    # At a Shewhart chart's k the interval has shrunk to nothing.
    high = min(shewhart_k(arl0) * (1 - 1e-6), size + 1)
    low = min(size, high) / 8
    return _best(lambda reference: CusumScheme(reference=reference, arl0=arl0), size, low, high)
