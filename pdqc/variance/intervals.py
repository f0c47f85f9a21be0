"""Modified large-sample intervals for combinations of mean squares.

See Ting, Burdick, Graybill, Jeyaratnam and Lu (1990), and Burdick and Graybill (1992),
*Confidence Intervals on Variance Components*. The interval for one mean square is exact.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import special

from pdqc.core.types import Array


class MeanSquares:
    """Independent mean squares, each a multiple of a chi-square with `df` degrees of freedom."""

    def __init__(self, values: Array, df: Array) -> None:
        self.values, self.df = values, df

    def _limits(self, alpha: float) -> Callable[[Array], Array]:
        """Return the function from the weights of a combination to its limits."""
        df, tail = self.df, alpha / 2
        down, up = 1 - df / special.chdtri(df, tail), df / special.chdtri(df, 1 - tail) - 1
        # These cross terms put a limit at zero exactly when the F test is on the brink.
        f = special.fdtri(df[:, None], df, 1 - tail)
        cross = ((f - 1) ** 2 - (down[:, None] * f) ** 2 - up**2) / f

        def margin(terms: Array) -> float:
            plus, minus = np.maximum(terms, 0), np.maximum(-terms, 0)
            variance = ((down * plus + up * minus) ** 2).sum() + plus @ cross @ minus
            return np.sqrt(max(variance, 0))

        def limits(weights: Array) -> Array:
            terms = weights * self.values
            return terms.sum() + np.array([-margin(terms), margin(-terms)])

        return limits

    def intervals(self, weights: Array, alpha: float) -> Array:
        """Return the limits, not below zero, of the variance that each row of weights makes."""
        limits = self._limits(alpha)
        return np.maximum([limits(row) for row in weights], 0)

    def share_intervals(self, weights: Array, total: Array, alpha: float) -> Array:
        """Return limits for each row's share of the `total` combination.

        A share is ruled out where the interval for ``part - share * total`` excludes zero.
        """
        from scipy.optimize import brentq

        limits = self._limits(alpha)

        def excess(share: float, part: Array, side: int) -> float:
            return limits(part - share * total)[side]

        def bound(part: Array, side: int) -> float:
            if np.isnan(part).any():
                return np.nan
            if excess(0, part, side) <= 0:
                return 0.0
            return 1.0 if excess(1, part, side) >= 0 else brentq(excess, 0, 1, (part, side), 1e-15)

        return np.array([[bound(part, side) for side in (0, 1)] for part in weights])

    def satterthwaite(self, weights: Array) -> float:
        """Return the degrees of freedom of a combination."""
        if np.count_nonzero(weights) == 1:
            return float(self.df[weights != 0][0])
        terms = weights * self.values
        return float(terms.sum() ** 2 / (terms**2 / self.df).sum()) if terms.any() else np.nan
