"""The first look at the values, which decides the analyses to run. NaN marks a gap."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from pdqc.core.errors import DataError
from pdqc.core.types import Array
from pdqc.process import fit_arima

# What an explanation must gain in twice the log-likelihood: about its 1% critical value, which
# is higher where the times of the changes were searched for.
_COSTS = {"level": 0.0, "line": 6.6, "step": 13.0, "excursion": 19.0}
_CORRELATION_COST = 6.6
_WEAKEST_CORRELATION = 0.2
_SHORTEST_STRETCH = 3
# Dickey and Fuller's 5% point of n (1 - coefficient), below which a random walk is plausible.
_RANDOM_WALK = 13.0
_LARGEST_COUNT_MEAN = 30


@dataclass(frozen=True)
class Pattern:
    """The simplest account of a series: a path for its level, and noise about that path.

    Attributes
    ----------
    path : str
        "level", "line", "step" or "excursion" (a step away and a step back).
    fitted, shocks : ndarray
        The path, and the part of each value that neither it nor the value before predicts.
    correlation : float
        The noise's AR(1) coefficient, or 0 if it is taken as independent.
    score : float
        The deviance plus the costs; lower is better.
    changes : list of int
        The positions at which the path steps.
    """

    path: str
    fitted: Array
    shocks: Array
    correlation: float
    score: float
    changes: list[int]

    @property
    def wanders(self) -> bool:
        """Whether the noise is too persistent for its length to show that it has a level."""
        size = int(np.count_nonzero(~np.isnan(self.shocks)))
        return self.correlation > 0 and size * (1 - self.correlation) < _RANDOM_WALK


def rank_patterns(values: Array, periods: Array) -> list[Pattern]:
    """Fit each path with independent and with AR(1) noise, and return the best first.

    A shift or a drift makes neighbours alike too, so correlation has to beat them to be believed.
    """
    center, scale = np.nanmean(values), np.nanstd(values)
    scores, place = (values - center) / scale, np.arange(len(values))
    patterns = []
    for path, changes in {"level": [], "line": [], **_likeliest_changes(scores)}.items():
        line = [periods / periods[-1]] if path == "line" else []
        x = np.column_stack([np.ones(len(values)), *line, *(place >= at for at in changes)])
        for lags in (0, 1):
            try:
                fit = fit_arima(scores, x, (lags, 0, 0), periods=periods)
            except DataError:  # the path leaves no noise to model
                if not lags:
                    beta = np.linalg.lstsq(x[~np.isnan(scores)], scores[~np.isnan(scores)], None)[0]
                    fitted = center + scale * (x @ beta)
                    patterns.append(Pattern(path, fitted, 0 * values, 0.0, -np.inf, changes))
                break
            correlation = float(fit.params[-2]) if lags else 0.0
            if lags and abs(correlation) < _WEAKEST_CORRELATION:
                continue
            score = -2 * fit.llf + _COSTS[path] + lags * _CORRELATION_COST
            fitted, shocks = center + scale * (x @ fit.beta), scores - fit.one_step()[0]
            patterns.append(Pattern(path, fitted, shocks, correlation, score, changes))
    return sorted(patterns, key=lambda pattern: pattern.score)


def _likeliest_changes(scores: Array) -> dict[str, list[int]]:
    """Place one step, and one excursion, by the cumulative sum of centred values."""
    present = np.flatnonzero(~np.isnan(scores))
    size = len(present)
    before = np.arange(_SHORTEST_STRETCH, size - _SHORTEST_STRETCH + 1)
    sums = scores[present].cumsum()[before - 1]
    step = before[np.argmax(sums**2 / before / (size - before))]
    changes = {"step": [int(present[step])]}
    start, stop = sorted(before[[sums.argmin(), sums.argmax()]])
    if stop - start >= _SHORTEST_STRETCH:
        changes["excursion"] = [int(present[start]), int(present[stop])]
    return changes


def clear_skew(residuals: Array) -> float:
    """Return the skewness of the bulk of the values if it is clear, and otherwise 0.

    Both ends are trimmed, so that a few wild values are left to signal and not taken for a tail.
    """
    ordered = np.sort(residuals[~np.isnan(residuals)])
    trimmed = math.ceil(0.025 * len(ordered))
    bulk = ordered[trimmed:-trimmed] - ordered[trimmed:-trimmed].mean()
    if not bulk.any():
        return 0.0
    skew = float(np.mean((bulk / bulk.std()) ** 3))
    # Trimmed in this way, normal values' skewness has a variance of about 2.6 / n.
    return skew if abs(skew) > max(0.1, 2.33 * math.sqrt(2.6 / len(bulk))) else 0.0


def offset_for_power(values: Array) -> float | None:
    """Return what to add so that the values start just above zero; None if they do already."""
    lowest = float(np.nanmin(values))
    reach = float(np.nanmean(values)) - lowest
    if 0 < lowest < 2 * reach:
        return None
    return round(0.1 * reach - lowest, 2 - math.floor(math.log10(reach)))


def why_not_counts(values: Array) -> str | None:
    """Say why whole numbers of zero or more do not behave as small counts of events do."""
    values = values[~np.isnan(values)]
    mean = values.mean()
    if mean > _LARGEST_COUNT_MEAN:
        return "are too large to need a chart for counts"
    # Successive differences are blind to a shift or a drift, and a spike makes two of them large.
    halves = np.sort(np.diff(values) ** 2 / 2)
    slack = math.exp(2.58 * math.sqrt(3 / len(values)))
    slack = max(1.15, min(slack, 1.5) if mean > 10 else slack)
    if halves.mean() < mean / slack:
        return "vary less than counts of independent events would"
    if halves[:-2].mean() > mean * slack:
        return "vary more than counts of independent events would"
    return None
