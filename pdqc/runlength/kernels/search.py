"""Find the width of limits that gives a wanted run length."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable

_HUGE = 1e300
# A run length that changes by less than this over a whole step has levelled off.
_LEVEL = 1e-7


class OutOfReach(ValueError):
    """No width gives the wanted run length; `nearest` is as close as one comes."""

    def __init__(self, nearest: float) -> None:
        super().__init__(nearest)
        self.nearest = nearest


def find_width(
    arl: Callable[[float], float], wanted: float, guess: float, tolerance: float = 1e-9
) -> float:
    """Return the width above zero at which `arl`, which rises with it, equals `wanted`.

    With runs rules `arl` may level off, or peak and fall again; the narrower answer is taken.
    """
    from scipy import optimize

    @functools.cache
    def excess(width: float) -> float:
        return math.log(min(arl(width), _HUGE) / wanted)

    low, high = _bracket(excess, guess, wanted)
    return optimize.brentq(excess, low, high, xtol=1e-14, rtol=tolerance)


def _bracket(excess: Callable[[float], float], guess: float, wanted: float) -> tuple[float, float]:
    """Step away from the guess, further each time, until the excess changes sign."""
    from scipy import optimize

    near, factor = guess, 1.05
    while excess(near) < 0:
        far = near * factor
        if excess(far) >= 0:
            return near, far
        # A run length is also flat at its floor of 1, where the limits are far too narrow.
        if excess(far) < excess(near) + _LEVEL and excess(near) > math.log(1.5 / wanted):
            peak = optimize.minimize_scalar(
                lambda width: -excess(width), bounds=(guess / 3, far), options={"xatol": far / 50}
            )
            if peak.fun > 0:
                raise OutOfReach(wanted * math.exp(-peak.fun))
            near, factor = float(peak.x), 1.05
            break
        near, factor = far, min(factor**2, 1.5)
    while excess(near / factor) > 0:
        near, factor = near / factor, factor**2
        if near < 1e-12 * guess:
            raise OutOfReach(wanted * math.exp(excess(near)))
    return near / factor, near
