"""Schemes for the mean of one normal variable."""

from __future__ import annotations

import math
from abc import abstractmethod
from typing import Any, Self

import numpy as np
from scipy import special

from pdqc.core.options import check_positive
from pdqc.core.rules import Rule, Rules
from pdqc.core.types import Array
from pdqc.runlength.inputs import (
    Limits,
    Width,
    check_arl0,
    check_limits,
    check_not_negative,
    check_smoothing,
    check_width,
    only_one,
    read_rules,
    sides,
)
from pdqc.runlength.kernels import baselines, cusum, ewma, runs
from pdqc.runlength.kernels.automaton import ORDER_KINDS
from pdqc.runlength.kernels.chains import Chain, Distribution, geometric
from pdqc.runlength.kernels.search import OutOfReach, find_width
from pdqc.runlength.scheme import AdjustableScheme, shewhart_k


class _NormalScheme(AdjustableScheme):
    """A chart whose lines are all multiples of one sigma."""

    @abstractmethod
    def _stretched_mean(self, shift: float, stretch: float) -> float:
        """Return the average run length when sigma is taken to be `stretch` times too large."""

    def _mean(self, shift: float) -> float:
        return self._stretched_mean(shift, 1.0)

    def _symmetric(self) -> bool:
        return not isinstance(self._settings().get("k"), tuple)

    def _spread(self, shifts: Array) -> Array:
        return shifts if self._symmetric() else np.union1d(-shifts[1:], shifts)

    def _grid(self) -> tuple[int, int]:
        """Return how many errors of the centre and of sigma to interpolate between."""
        return 14, 9

    def _baseline_quantiles(self, q: Array, center_se: float, df: float, bias: float) -> Array:
        def arl(error: float, ratio: float) -> float:
            return self._stretched_mean(error, bias * ratio)

        return baselines.normal_quantiles(arl, q, center_se, df, self._symmetric(), self._grid())

    def _guess_width(
        self, share: float, arl0: float, center_se: float, df: float, bias: float
    ) -> float:
        # One baseline that is fairly bad in both ways stands for all the bad ones.
        z = float(special.ndtri(share))
        error = center_se * 0.9 * float(special.ndtri((1 + share) / 2))
        stretch = bias * float(baselines.sigma_ratio(-0.6 * z, df))

        def arl(width: float) -> float:
            return self._with_width(width)._stretched_mean(error, stretch)

        try:
            return find_width(arl, arl0, self._width, tolerance=1e-3)
        except OutOfReach:
            return self._width


def _scaled(k: Width, factor: float) -> Width:
    return sides(k, factor) if isinstance(k, tuple) else k * factor


def name_rules(facts: dict[str, str], rules: tuple[Rule, ...]) -> dict[str, str]:
    """Show a set of runs rules by its name, or else by theirs, if there are any."""
    sets = (name for name in ("western_electric", "nelson") if set(rules) == set(read_rules(name)))
    text = next(sets, " + ".join(rule.name for rule in rules[1:]))
    return {name: shown for name, shown in (facts | {"rules": text}).items() if shown}


class ShewhartScheme(_NormalScheme):
    """The X-bar or individuals chart, with or without runs rules.

    With the limit test alone, the average run length at a shift d is
    ``1 / (Phi(-k - d) + Phi(d - k))``. Runs rules make it a Markov chain (Champ and Woodall,
    1987), which is built for any set of rules, trends and alternation included.

    Parameters
    ----------
    k : float or (float, float), optional
        The limits' distance from the centre in standard errors, or (lower, upper); 3 by default.
    rules : str, Rule or list
        As for a chart.
    zone_scale : float, optional
        A factor on the `sigma` of every rule; 1 by default.
    arl0 : float, optional
        The in-control average run length wanted, in place of `k` and `zone_scale`. Limits and
        zones then widen together, so that ``zone_scale == k / 3``.

    Examples
    --------
    >>> scheme = pdqc.runlength.ShewhartScheme(rules="2_of_3_beyond_2", arl0=370)
    >>> round(scheme.k, 3), round(scheme.arl(1), 1), scheme.quantile(0.5, shift=1)
    (3.155, 26.8, 19.0)
    """

    _title = "Shewhart chart"

    def __init__(
        self,
        *,
        k: Width | None = None,
        rules: Rules = "limits",
        zone_scale: float | None = None,
        arl0: float | None = None,
    ) -> None:
        self.k, self.rules = check_width(k), read_rules(rules)
        self.zone_scale = 1.0 if zone_scale is None else check_positive("zone_scale", zone_scale)
        if arl0 is not None:
            only_one(k=k, arl0=arl0)
            only_one(zone_scale=zone_scale, arl0=arl0)
            stretch = shewhart_k(arl0) / 3
            if len(self.rules) > 1:
                stretch = self._search(lambda by: self._stretched_mean(0, by), arl0, stretch)
            self.k, self.zone_scale = 3 * stretch, stretch

    def _settings(self) -> dict[str, Any]:
        return {"k": self.k, "rules": self.rules, "zone_scale": self.zone_scale}

    def _facts(self) -> dict[str, str]:
        facts = name_rules(super()._facts(), self.rules)
        if self.zone_scale == 1 or not any(rule.sigma for rule in self.rules):
            del facts["zone_scale"]
        return facts

    @property
    def _width(self) -> float:
        return self.zone_scale

    def _with_width(self, width: float) -> Self:
        k = _scaled(self.k, width / self.zone_scale)
        return type(self)(k=k, rules=self.rules, zone_scale=width)

    def _why_not_longer(self) -> str:
        reason = " Its runs rules signal however wide the limits are: drop or lengthen some."
        return reason if len(self.rules) > 1 else ""

    def _grid(self) -> tuple[int, int]:
        slow = any(rule.kind in ORDER_KINDS for rule in self.rules)
        return (6, 6) if slow else (10, 12)

    def _run(self, shift: float, stretch: float) -> Chain | Distribution:
        lower, upper = sides(self.k, stretch)
        if len(self.rules) == 1:
            tails = (math.erfc(gap / math.sqrt(2)) / 2 for gap in (lower + shift, upper - shift))
            return geometric(sum(tails))
        cuts, unit = runs.zone_cuts(self.rules), self.zone_scale * stretch
        inner = [min(max(cut * unit, -lower), upper) - shift for cut in cuts]
        edges = [-lower - shift, *inner, upper - shift]
        return runs.runs_chain(self.rules, cuts, *runs.normal_zones(edges))

    def _stretched_mean(self, shift: float, stretch: float) -> float:
        return self._run(shift, stretch).mean()

    def _distribution(self, shift: float) -> Distribution:
        return self._run(shift, 1.0).distribution()


class EwmaScheme(_NormalScheme):
    """The exponentially weighted moving average, ``z[t] = (1 - smoothing) z[t-1] + smoothing x``.

    Run lengths come from Crowder's (1987) integral equation, by Gauss-Legendre quadrature.

    Parameters
    ----------
    smoothing : float
        The weight of the newest point.
    k : float or (float, float), optional
        The limits, in standard deviations of the average, or (lower, upper); 3 by default.
    limits : {"fixed", "varying"}
        Whether that deviation is the long-run one, or the exact one at each point.
    arl0 : float, optional
        The in-control average run length wanted, in place of `k`.

    Examples
    --------
    >>> scheme = pdqc.runlength.EwmaScheme(smoothing=0.1, arl0=500)
    >>> round(scheme.k, 3), round(scheme.arl(1), 1)
    (2.814, 10.3)
    """

    _title = "EWMA chart"

    def __init__(
        self,
        *,
        smoothing: float = 0.2,
        k: Width | None = None,
        limits: Limits = "fixed",
        arl0: float | None = None,
    ) -> None:
        self.smoothing, self.k = check_smoothing(smoothing), check_width(k)
        self.limits = check_limits(limits)
        if arl0 is not None:
            only_one(k=k, arl0=arl0)
            guess = shewhart_k(arl0) / 3 * 0.97
            self.k = 3 * self._search(lambda by: self._chain(0, by).mean(), arl0, guess)

    def _settings(self) -> dict[str, Any]:
        return {"smoothing": self.smoothing, "k": self.k, "limits": self.limits}

    @property
    def _width(self) -> float:
        return sides(self.k)[1]

    def _with_width(self, width: float) -> Self:
        k = _scaled(self.k, width / self._width)
        return type(self)(smoothing=self.smoothing, k=k, limits=self.limits)

    def _chain(self, shift: float, stretch: float, settled: float = ewma.SETTLED) -> Chain:
        widths = ewma.widening(self.smoothing, self.limits == "varying", settled)
        return ewma.ewma_chain(shift, self.smoothing, *sides(self.k, stretch), widths)

    def _mean(self, shift: float) -> float:
        return self._chain(shift, 1.0).mean()

    def _stretched_mean(self, shift: float, stretch: float) -> float:
        # Interpolation needs only three or four digits, which a short warm-up gives.
        return self._chain(shift, stretch, settled=1e-2).mean()

    def _distribution(self, shift: float) -> Distribution:
        return self._chain(shift, 1.0).distribution()


class CusumScheme(_NormalScheme):
    """The two-sided tabular CUSUM, ``upper[t] = max(0, upper[t-1] + x - reference)``.

    Run lengths come from Page's (1954) integral equations, by Gauss-Legendre quadrature. The two
    sides are combined exactly, for any head start.

    Parameters
    ----------
    reference : float
        The allowance in standard errors: about half of the shift to detect.
    interval : float, optional
        The decision interval in standard errors; 5 by default.
    head_start : float
        Where both sums start, in standard errors.
    arl0 : float, optional
        The in-control average run length wanted, in place of `interval`.

    Examples
    --------
    >>> scheme = pdqc.runlength.CusumScheme(reference=0.5, arl0=370)
    >>> round(scheme.interval, 3), round(scheme.arl(1), 1)
    (4.774, 9.9)
    """

    _title = "CUSUM chart"

    def __init__(
        self,
        *,
        reference: float = 0.5,
        interval: float | None = None,
        head_start: float = 0,
        arl0: float | None = None,
    ) -> None:
        self.reference = check_not_negative("reference", reference)
        self.head_start = check_not_negative("head_start", head_start)
        self.interval = 5.0 if interval is None else check_positive("interval", interval)
        if arl0 is not None:
            only_one(interval=interval, arl0=arl0)
            self.interval = self.head_start + self._search(self._quiet, arl0, self._guess(arl0))
        elif self.head_start >= self.interval:
            raise ValueError(
                f"head_start must be below the interval, {self.interval:g}, not {head_start!r}. "
                "Half of the interval is usual."
            )

    def _quiet(self, width: float) -> float:
        return cusum.cusum_mean(0, self.reference, self.head_start + width, self.head_start)

    def _guess(self, arl0: float) -> float:
        """Invert Siegmund's (1985) approximation, roughly."""
        reference = max(self.reference, 1e-6)
        excess = 4 * reference**2 * check_arl0(arl0)
        exponent = math.log1p(excess + math.log1p(excess + math.sqrt(2 * excess)))
        return max(exponent / (2 * reference) - 1.166 - self.head_start, 0.5)

    def _settings(self) -> dict[str, Any]:
        return {
            "reference": self.reference,
            "interval": self.interval,
            "head_start": self.head_start,
        }

    @property
    def _width(self) -> float:
        return self.interval - self.head_start

    def _with_width(self, width: float) -> Self:
        return type(self)(**self._settings() | {"interval": self.head_start + width})

    def _stretched_mean(self, shift: float, stretch: float) -> float:
        lines = (self.reference, self.interval, self.head_start)
        return cusum.cusum_mean(shift, *(line * stretch for line in lines))

    def _distribution(self, shift: float) -> Distribution:
        return cusum.cusum_distribution(shift, self.reference, self.interval, self.head_start)
