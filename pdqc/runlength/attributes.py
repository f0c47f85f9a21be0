"""Schemes for counts, on their own discrete distributions."""

from __future__ import annotations

import math
from abc import abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pdqc.core.options import check_integer, check_number, check_positive, check_probability
from pdqc.core.rules import TIE, Rules, resolve_rules
from pdqc.core.types import Array
from pdqc.runlength.inputs import (
    Values,
    Width,
    check_arl0,
    check_width,
    numbers,
    only_one,
    plain,
    sides,
)
from pdqc.runlength.kernels import runs
from pdqc.runlength.kernels.automaton import ORDER_KINDS
from pdqc.runlength.kernels.chains import Distribution
from pdqc.runlength.scheme import Scheme
from pdqc.runlength.univariate import name_rules


class _CountScheme(Scheme):
    """A chart of counts, which signals below the count `lcl` and above the count `ucl`."""

    size: float
    _center: float
    _sigma: float
    _largest = math.inf

    @abstractmethod
    def _law(self, mean: float) -> tuple[Any, tuple[float, ...]]:
        """Return scipy's distribution of the count, and its parameters at this mean."""

    def _set_limits(
        self,
        k: Width | None,
        alpha: float | None,
        arl0: float | None,
        counts: tuple[float, float] | None,
        rules: Rules,
    ) -> None:
        only_one(k=k, alpha=alpha, arl0=arl0, counts=counts)
        self.rules = resolve_rules(rules)
        if any(rule.kind in ORDER_KINDS for rule in self.rules):
            raise ValueError(
                "Counts often tie, so their run length is not available under the trend and "
                'alternating rules. Leave those out, as rules="western_electric" does.'
            )
        if arl0 is not None:
            if len(self.rules) > 1:
                raise ValueError("For counts, arl0 sets the limits alone: leave out the rules.")
            alpha = 1 / check_arl0(arl0)
        if counts is not None:
            if np.shape(counts) != (2,):
                raise ValueError(f"counts must be a (lower, upper) pair, not {counts!r}.")
            lower, upper = (check_number("counts", limit) for limit in counts)
            if lower > upper:
                raise ValueError(f"counts must have the lower limit first, not {counts!r}.")
        elif alpha is not None:
            tail, (law, shape) = check_probability("alpha", alpha) / 2, self._law(self._center)
            lower, upper = law.ppf(tail, *shape), law.isf(tail, *shape)
            if not math.isfinite(lower + upper):
                raise ValueError(f"A false-alarm rate of {alpha:g} is too small to set limits by.")
        else:
            below, above = sides(check_width(k), self._sigma)
            lower, upper = self._center - below, self._center + above
        slack = TIE * self._sigma
        #: The smallest and the largest count that give no signal.
        self.counts = (
            max(math.ceil(lower - slack), 0),
            int(min(math.floor(upper + slack), self._largest)),
        )

    def shift_to(self, level: ArrayLike) -> Values:
        """Return the shift, in standard errors, at which the fraction or rate is `level`."""
        return plain((numbers("level", level) * self.size - self._center) / self._sigma)

    def _possible(self, shift: Any) -> Any:
        mean, slack = self._center + shift * self._sigma, TIE * self._sigma
        return (mean >= -slack) & (mean <= self._largest + slack)

    def _sees_falls(self) -> bool:
        return self.counts[0] > 0 or len(self.rules) > 1

    def _spread(self, shifts: Array) -> Array:
        both_ways = np.union1d(-shifts[1:], shifts) if self._sees_falls() else shifts
        return both_ways[self._possible(both_ways)]

    def _facts(self) -> dict[str, str]:
        counts = "{} to {}".format(*self.counts)
        return name_rules(super()._facts() | {"counts": counts}, self.rules)

    def _notes(self) -> list[str]:
        if self._sees_falls():
            return []
        return ["No count is below the lower limit, so a fall never signals. Take larger samples."]

    def _distribution(self, shift: float) -> Distribution:
        mean = self._center + shift * self._sigma
        if not self._possible(shift):
            raise ValueError(
                f"A shift of {shift:g} standard errors would make the average count {mean:.4g}, "
                "which is impossible."
            )
        law, shape = self._law(min(max(mean, 0), self._largest))
        cuts, (lowest, highest) = runs.zone_cuts(self.rules, TIE), self.counts
        # Each zone holds the counts above one edge, up to and including the next.
        inner = np.floor(self._center + self._sigma * np.array(cuts)).clip(lowest - 1, highest)
        edges = np.array([lowest - 1, *inner, highest])
        below, above = law.cdf(edges, *shape), law.sf(edges, *shape)
        chances = np.where(below[:-1] < 0.5, np.diff(below), -np.diff(above))
        return runs.runs_chain(self.rules, cuts, chances, below[0] + above[-1]).distribution()


class BinomialScheme(_CountScheme):
    """The p or np chart, on the exact binomial distribution.

    Parameters
    ----------
    p : float
        The fraction defective in control.
    size : int
        The items in a sample.
    k : float or (float, float), optional
        The limits in standard errors, or (lower, upper); 3 by default.
    alpha, arl0 : float, optional
        Probability limits instead, with at most ``alpha / 2`` or ``0.5 / arl0`` beyond each.
        Counts are whole, so the run length is at least the one asked for, and often far more.
    counts : (float, float), optional
        The limits themselves instead, as numbers of defectives.
    rules : str, Rule or list
        As for a chart, but without the trend and alternating rules.

    Examples
    --------
    >>> scheme = pdqc.runlength.BinomialScheme(p=0.2, size=50)
    >>> scheme.counts, round(scheme.arl(0)), round(scheme.arl(scheme.shift_to(0.3)), 1)
    ((2, 18), 370, 7.1)
    """

    _title = "p chart"

    def __init__(
        self,
        *,
        p: float,
        size: int,
        k: Width | None = None,
        alpha: float | None = None,
        arl0: float | None = None,
        counts: tuple[float, float] | None = None,
        rules: Rules = "limits",
    ) -> None:
        self.p = check_probability("p", p)
        self.size = self._largest = check_integer("size", size, maximum=10**12)
        self._center = self.size * self.p
        self._sigma = math.sqrt(self._center * (1 - self.p))
        self._set_limits(k, alpha, arl0, counts, rules)

    def _settings(self) -> dict[str, Any]:
        return {"p": self.p, "size": self.size, "counts": self.counts, "rules": self.rules}

    def _law(self, mean: float) -> tuple[Any, tuple[float, ...]]:
        from scipy import stats

        return stats.binom, (self.size, mean / self.size)


class PoissonScheme(_CountScheme):
    """The c or u chart, on the exact Poisson distribution.

    Parameters
    ----------
    rate : float
        The defects per unit in control.
    size : float
        The units in a sample; 1 makes it a c chart.
    k, alpha, arl0, counts, rules
        As for `BinomialScheme`; `counts` are numbers of defects in a sample.

    Examples
    --------
    >>> scheme = pdqc.runlength.PoissonScheme(rate=4)
    >>> scheme.counts, round(scheme.arl(0))
    ((0, 10), 352)
    """

    _title = "c or u chart"

    def __init__(
        self,
        *,
        rate: float,
        size: float = 1,
        k: Width | None = None,
        alpha: float | None = None,
        arl0: float | None = None,
        counts: tuple[float, float] | None = None,
        rules: Rules = "limits",
    ) -> None:
        self.rate, self.size = check_positive("rate", rate), check_positive("size", size)
        self._center = self.rate * self.size
        self._sigma = math.sqrt(self._center)
        self._set_limits(k, alpha, arl0, counts, rules)

    def _settings(self) -> dict[str, Any]:
        return {"rate": self.rate, "size": self.size, "counts": self.counts, "rules": self.rules}

    def _law(self, mean: float) -> tuple[Any, tuple[float, ...]]:
        from scipy import stats

        return stats.poisson, (mean,)
