"""Simulated data, and permutation p-values by brute force."""

import itertools

import numpy as np
import pandas as pd
from scipy.stats import rankdata


def simulated(groups=6, sources=2, size=4, seed=1):
    return pd.DataFrame(
        {
            "day": np.repeat(np.arange(1, groups + 1), sources * size),
            "line": np.tile(np.repeat(list("ABCDEFGHIJ"[:sources]), size), groups),
            "y": np.random.default_rng(seed).normal(size=groups * sources * size),
        }
    )


def two_groups(pairs):
    """A frame from each source's (earlier, new) values."""
    rows = [
        (day, f"S{source}", value)
        for day in (0, 1)
        for source, pair in enumerate(pairs)
        for value in pair[day]
    ]
    return pd.DataFrame(rows, columns=["day", "line", "y"])


def run(frame, **options):
    return frame.qc.sequential_test("y", **({"group": "day", "source": "line"} | options))


def _extremes(x, new):
    places, ordered = max(1, min(len(new), len(x) // 4)), np.sort(x)
    return np.sum(x[new] >= ordered[-places]) - np.sum(x[new] <= ordered[places - 1])


TEXTBOOK = {
    "rank": lambda x, new: rankdata(x)[new].sum() / (len(x) + 1),
    "rank_sum": lambda x, new: rankdata(x)[new].sum(),
    "median": lambda x, new: np.sign(x[new] - np.median(x)).sum(),
    "mean": lambda x, new: x[new].sum(),
    "sign": lambda x, new: np.sign(rankdata(x)[new].mean() - (len(x) + 1) / 2),
    "extremes": _extremes,
    "spread": lambda x, new: np.abs(rankdata(x)[new] / (len(x) + 1) - 0.5).sum(),
}


def every_division(pairs, function):
    """The statistic in every division of every source; the last one is the data's own."""
    totals = np.zeros(1)
    for earlier, new in pairs:
        x = np.array([*earlier, *new], dtype=float)
        choices = itertools.combinations(range(len(x)), len(new))
        totals = np.add.outer(totals, [function(x, list(c)) for c in choices]).ravel()
    return totals


def every_pvalue(totals, alternative):
    centred = totals - totals.mean()
    key = {"two-sided": np.abs(centred), "increasing": centred, "decreasing": -centred}[alternative]
    return 1 - np.searchsorted(np.sort(key), key - 1e-9) / len(key)
