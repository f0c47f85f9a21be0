"""The power of a fixed-effects analysis of variance."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from pdqc.core.description import Description
from pdqc.core.errors import DataError
from pdqc.core.options import check_integer, check_probability
from pdqc.core.text import join
from pdqc.power.curves import PowerResults, check_departure
from pdqc.power.layout import read_levels, term_factors
from pdqc.power.search import check_goal, least_enough

#: The most runs in all; up to here a float counts them exactly.
MAX_RUNS = 10**15
# Beyond these SciPy's distributions stop converging, and the answer no longer changes.
_LARGEST_DF, _LARGEST_NONCENTRALITY = 1e8, 1e9


def critical_f(df_num: float, df_den: float, alpha: float) -> float:
    """Return the F that is exceeded with probability `alpha`."""
    df_den = min(df_den, _LARGEST_DF)
    above = special.betainccinv(df_num / 2, df_den / 2, alpha)
    below = special.betaincinv(df_den / 2, df_num / 2, alpha)
    return float(above / below * df_den / df_num)


def f_power(df_num: float, df_den: float, noncentrality: float, alpha: float) -> float:
    """Return the chance that a noncentral F exceeds the central one's critical value."""
    from scipy.stats import ncf

    if noncentrality < 1e-12:
        return alpha
    critical, df_den = critical_f(df_num, df_den, alpha), min(df_den, _LARGEST_DF)
    with np.errstate(all="ignore"):  # old SciPy leaks the flags of its inner steps
        return float(ncf.sf(critical, df_num, df_den, min(noncentrality, _LARGEST_NONCENTRALITY)))


def anova(
    levels: int | Sequence[int],
    *,
    departure: float,
    n: int | None = None,
    power: float | None = None,
    term: str = "A",
    alpha: float = 0.05,
) -> AnovaPower:
    """Find the power of an F test in a balanced, crossed design, or the sample size for a power.

    The F statistic is noncentral, with noncentrality `departure` times the runs at each level of
    the term: ``b n D`` for factor A of an a by b design. The errors are independent; for serially
    correlated ones, call `manova` with ``corr=[[1]]``.

    Parameters
    ----------
    levels : int or sequence of int
        The number of levels of each of the factors A, B, C and so on.
    departure : float
        D, the sum over the term's levels of the squared effects, in standard deviations. Two
        levels that differ by d standard deviations have D = d² / 2.
    n : int, optional
        The runs in each cell.
    power : float, optional
        In place of `n`, the power to reach with the fewest runs.
    term : str
        The term to test, such as "A" or "A:B". The model has every interaction.
    alpha : float
        The level of the test.

    Returns
    -------
    AnovaPower
        With ``power``, ``n``, ``curve()`` and ``plot()``.

    Examples
    --------
    >>> pdqc.power.anova(levels=(2, 3), departure=1.5, power=0.75).n
    3
    """
    counts, alpha = read_levels(levels), check_probability("alpha", alpha)
    factors = term_factors(term)
    if len(set(factors)) < len(factors) or not set(factors) <= set(counts):
        raise ValueError(
            f"There is no term {term!r}. The factors are {join(list(counts), 12)}, and an "
            "interaction is written like 'A:B'."
        )
    if 2 * math.prod(counts.values()) > MAX_RUNS:
        raise ValueError(f"levels gives too many cells: the limit is {MAX_RUNS:.0e} runs.")
    goal = check_goal(n, power, alpha)
    return AnovaPower(counts, factors, check_departure(departure), alpha, n, goal)


class AnovaPower(PowerResults):
    """The exact power of an F test.

    Attributes
    ----------
    power : float
        The chance of detecting the departure.
    n, nobs : int
        The runs in each cell, and in all.
    noncentrality, df_num, df_den, critical_value : float
        The F distribution, and the value beyond which the test rejects.
    """

    def __init__(
        self,
        levels: dict[str, int],
        factors: list[str],
        departure: float,
        alpha: float,
        n: int | None,
        goal: float | None,
    ) -> None:
        self.levels, self.term = tuple(levels.values()), ":".join(factors)
        self.departure, self.alpha, self._goal = departure, alpha, goal
        self._cells = math.prod(self.levels)
        self._cells_a_level = self._cells // math.prod(levels[factor] for factor in factors)
        self._n_range = (2, MAX_RUNS // self._cells)
        self.df_num = math.prod(levels[factor] - 1 for factor in factors)
        if goal is not None:
            n = least_enough(lambda n: self._row(n, None)["power"] >= goal, *self._n_range, 2)
            if n is None:
                raise DataError(
                    f"No n reaches a power of {goal:g} at a departure of {departure:g}."
                )
        self.n = check_integer("n", n)
        self.power = self._row(self.n, None)["power"]
        self.nobs, self.df_den = self.n * self._cells, (self.n - 1) * self._cells
        self.noncentrality = self.n * self._cells_a_level * departure
        self.critical_value = critical_f(self.df_num, self.df_den, alpha)

    def _row(self, n: int, departure: float | None) -> dict[str, float]:
        check_integer("n", n, *self._n_range)
        noncentrality = (
            n * self._cells_a_level * (self.departure if departure is None else departure)
        )
        return {"power": f_power(self.df_num, (n - 1) * self._cells, noncentrality, self.alpha)}

    def to_frame(self) -> pd.DataFrame:
        """Return one row, for the term, with `n`, the F distribution and `power`."""
        names = ["n", "departure", "noncentrality", "df_num", "df_den", "power"]
        row = {name: getattr(self, name) for name in names}
        return pd.DataFrame([row], pd.Index([self.term], name="term"))

    def _describe(self) -> Description:
        facts = {
            "Levels": " x ".join(map(str, self.levels)),
            "Runs": self.nobs,
            "Alpha": self.alpha,
            "Method": "noncentral F (exact)",
        }
        conclusion = (
            f"With n = {self.n:,} in each cell, the test detects a departure of "
            f"{self.departure:g} in {self.term} {self.power:.1%} of the time."
        )
        if self._goal:
            conclusion += f" That is the least n for a power of {self._goal:g}."
        return Description(
            f"Power of ANOVA for {self.term}", facts, {"": self.to_frame()}, conclusion
        )
