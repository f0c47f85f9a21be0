"""Kendall's, Spearman's and Cox and Stuart's tests for trend, on arrays in time order."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from pdqc.core.types import Array
from pdqc.timeseries import exact
from pdqc.timeseries.persistence import Persistence, estimate_persistence
from pdqc.timeseries.slopes import PairwiseSlopes, tie_sizes

# The most pairs or values with an exact p-value: by default, and on demand.
_KENDALL_PAIRS = (5_000, 50_000)
_KENDALL_TIED_TWICE = (10, 14)
_SPEARMAN_VALUES = (14, 16)


@dataclass
class Score:
    """A statistic centred on zero and positive for a rising series, with its null distribution.

    Without a `lattice`, ``(score - continuity) / sqrt(variance)`` is taken as t with `df`.
    """

    score: float
    variance: float
    statistic: float
    correlation: float
    continuity: float = 0.0
    df: float = math.inf
    lattice: exact.Lattice | None = None
    binomial: bool = False
    counts: dict[str, int] = field(default_factory=dict)

    @property
    def is_exact(self) -> bool:
        """Whether the p-values are exact."""
        return self.binomial or self.lattice is not None

    @property
    def zvalue(self) -> float:
        """The standardised score, corrected for continuity."""
        size = max(abs(self.score) - self.continuity, 0)
        return math.copysign(self._standardise(size), self.score) + 0.0

    def pvalue(self, alternative: str) -> float:
        """Return the p-value."""
        if alternative == "two-sided":
            if self.lattice:
                return self.lattice.beyond(self.score)
            return min(1.0, 2 * self._upper_tail(abs(self.score)))
        if alternative == "increasing":
            return self._upper_tail(self.score)
        return self.lattice.at_most(self.score) if self.lattice else self._upper_tail(-self.score)

    def _upper_tail(self, score: float) -> float:
        if self.lattice:
            return self.lattice.at_least(score)
        if not self.variance:
            return 1.0
        if self.binomial:
            pairs = int(self.variance)
            return float(special.bdtr((pairs - round(score)) // 2, pairs, 0.5))
        return float(special.stdtr(self.df, -self._standardise(score - self.continuity)))

    def _standardise(self, size: float) -> float:
        return size / math.sqrt(self.variance) if self.variance else 0.0

    def slope_rank(self, pairs: int, alpha: float) -> int:
        """Return how many slopes lie below a ``1 - alpha`` interval, from Kendall's score."""
        if self.lattice is None:
            critical = -special.stdtrit(self.df, alpha / 2) * math.sqrt(self.variance)
            return round((pairs - critical) / 2) - 1
        rare = np.cumsum(self.lattice.probabilities) <= alpha / 2 * (1 + 1e-12)
        rare &= self.lattice.probabilities > 0
        return int((pairs + self.lattice.support[rare][-1]) // 2) if rare.any() else -1

    def widen(self, factor: float, df: float) -> None:
        """Allow for autocorrelation, which leaves no exact distribution."""
        self.variance, self.df = self.variance * factor, min(df, self.df)
        self.lattice, self.binomial = None, False


def ranks(values: Array) -> Array:
    """Return midranks."""
    _, level, sizes = np.unique(values, return_inverse=True, return_counts=True)
    return exact.midranks(sizes)[level]


def season_rows(seasons: Array) -> list[Array]:
    """Return the rows of each season, in time order."""
    order = np.argsort(seasons, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(seasons[order])) + 1)


def _within_reach(size: int, limits: tuple[int, int], wanted: bool | None, noun: str) -> bool:
    if wanted and size > limits[1]:
        raise ValueError(
            f"exact=True is limited to {limits[1]:,} {noun}, and there are {size:,}. "
            "Leave it out: the approximation is good at this length."
        )
    return size <= limits[0] if wanted is None else wanted


def kendall(
    times: Array, values: Array, seasons: Array, slopes: PairwiseSlopes, wanted: bool | None
) -> Score:
    """Return Kendall's S summed over the seasons, with tau-b."""
    ties = [(tie_sizes(times[rows]), tie_sizes(values[rows])) for rows in season_rows(seasons)]
    score = slopes.score()
    untied = sum(int(sizes.sum() ** 2 - sizes @ sizes) // 2 for _, sizes in ties)
    tau = score / math.sqrt(slopes.size * untied) if untied else 0.0
    result = Score(score, sum(_kendall_variance(*one) for one in ties), score, tau, continuity=1)
    tied_twice = sum(int(a.sum()) for a, b in ties if a.max() > 1 and b.max() > 1)
    if _within_reach(slopes.size, _KENDALL_PAIRS, wanted, "pairs of values") and _within_reach(
        tied_twice, _KENDALL_TIED_TWICE, wanted, "values when times and values both have ties"
    ):
        parts = (exact.kendall(tuple(a.tolist()), tuple(b.tolist())) for a, b in ties)
        result.lattice = functools.reduce(exact.Lattice.plus, parts)
    return result


def _kendall_variance(time_ties: Array, value_ties: Array) -> float:
    """Return the variance of S from the pairs and triples that are not wholly tied."""
    n = float(time_ties.sum())
    if n < 2:
        return 0.0
    pairs, triples = n * (n - 1), n * (n - 1) * (n - 2)
    both = [ties.astype(float) for ties in (time_ties, value_ties)]
    free_pairs = [pairs - (t * (t - 1)).sum() for t in both]
    free_triples = [triples - (t * (t - 1) * (t - 2)).sum() for t in both]
    return math.prod(free_pairs) / (2 * pairs) + math.prod(free_triples) / (9 * triples or 1)


def spearman(times: Array, values: Array, wanted: bool | None, studentise: bool = True) -> Score:
    """Return the sum of squared rank differences, with rho."""
    n = len(values)
    when, what = (ranks(one) - (n + 1) / 2 for one in (times, values))
    score, most = float(when @ what), math.sqrt((when @ when) * (what @ what))
    rho = min(1.0, max(-1.0, score / most))
    # The first variance makes score / sd the usual t statistic; the second is the null's own.
    variance = most**2 * (max(1 - rho**2, 1e-30) / (n - 2) if studentise else 1 / (n - 1))
    result = Score(score, variance, float(np.sum((when - what) ** 2)), rho, df=n - 2)
    if _within_reach(n, _SPEARMAN_VALUES, wanted, "values"):
        result.lattice = exact.spearman(*(tuple(tie_sizes(x).tolist()) for x in (times, values)))
    return result


def halves(seasons: Array) -> tuple[Array, Array]:
    """Pair the rows of each season's first half with those of its second, without the middle."""
    groups = season_rows(seasons)
    early = np.concatenate([rows[: len(rows) // 2] for rows in groups])
    late = np.concatenate([rows[(len(rows) + 1) // 2 :] for rows in groups])
    return early, late


def cox_stuart(times: Array, values: Array, seasons: Array, wanted: bool | None) -> Score:
    """Return the number of pairs that rise; tied pairs are dropped."""
    early, late = halves(seasons)
    change = (values[late] - values[early]) * (times[late] > times[early])
    rises, falls = int((change > 0).sum()), int((change < 0).sum())
    counts = {"rises": rises, "falls": falls, "ties": len(change) - rises - falls}
    balance = (rises - falls) / max(rises + falls, 1)
    binomial = wanted is not False
    return Score(rises - falls, rises + falls, rises, balance, 1, binomial=binomial, counts=counts)


def residual_scores(times: Array, values: Array, seasons: Array, slope: float) -> Array | None:
    """Return normal scores of the values about Sen's line and the seasons; None if none vary."""
    centred = values - np.median(values)
    residuals = centred - slope * times
    for rows in season_rows(seasons):
        residuals[rows] -= residuals[rows].mean()
    if np.ptp(residuals) <= 1e-15 * np.abs(values).max() + 1e-13 * np.abs(centred).max():
        return None
    return special.ndtri(ranks(residuals) / (len(values) + 1))


def noise_persistence(scores: Array, positions: Array) -> Persistence:
    """Weigh the AR(1) coefficients of the residual scores."""
    design = np.column_stack([np.ones(len(scores)), positions - positions.mean()])
    return estimate_persistence(scores, design, positions)


def rank_inflation(noise: Persistence, positions: Array, seasons: Array) -> tuple[float, float]:
    """Return the factor on the variance of a rank correlation with time, and its df."""
    n = len(positions)
    contrasts = np.ones((n, 2))
    for rows in season_rows(seasons):
        contrasts[rows, 0] = np.arange(len(rows)) - (len(rows) - 1) / 2
    contrasts /= np.linalg.norm(contrasts, axis=0)
    covariances = noise.covariances(contrasts, positions, _rank_correlation)
    # Ranks have a fixed spread, to which the wandering of the series' own mean adds nothing.
    spread = (n - covariances[:, 1, 1]) / (n - 1)
    return noise.pool(covariances[:, 0, 0] / spread)


def sign_inflation(noise: Persistence, positions: Array, seasons: Array) -> tuple[float, float]:
    """Return the factor on the variance of Cox and Stuart's count, and its df."""
    early = np.sort(halves(seasons)[0])
    contrast = np.full((len(early), 1), len(early) ** -0.5)
    return noise.pool(noise.covariances(contrast, positions[early], _sign_correlation)[:, 0, 0])


def _rank_correlation(correlation: Array) -> Array:
    return 6 / np.pi * np.arcsin(correlation / 2)


def _sign_correlation(correlation: Array) -> Array:
    return 2 / np.pi * np.arcsin(correlation)
