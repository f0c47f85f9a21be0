"""Kendall's test with Sen's slope, and exponential smoothing, on simulated series."""

import importlib.util

import numpy as np
import pandas as pd

import pdqc  # noqa: F401
from benchmarks.harness import Case


def drifting(n):
    return pd.Series(np.random.default_rng(0).normal(size=n) + np.arange(n) / n)


def kendall(scale):
    series = drifting(int(10_000 * scale))
    if importlib.util.find_spec("pymannkendall") is None:
        return series.qc.trend_test, None
    import pymannkendall

    return series.qc.trend_test, lambda: pymannkendall.original_test(series)


def long_kendall(scale):
    return drifting(int(1_000_000 * scale)).qc.trend_test, None


def holt(scale):
    from statsmodels.tsa.holtwinters import Holt

    series = drifting(int(20_000 * scale)).cumsum()
    return (
        lambda: series.qc.trend(method="holt").forecast(12),
        lambda: Holt(series, initialization_method="legacy-heuristic").fit().forecast(12),
    )


CASES = [
    Case(
        "Kendall's test and Sen's slope, 10,000 values",
        "pymannkendall.original_test",
        kendall,
        target=20,
        scales=False,
    ),
    Case(
        "Kendall's test and Sen's slope, 1,000,000 values",
        "none: the pairs would fill 4 TB",
        long_kendall,
        scales=False,
    ),
    Case("Holt's smoothing with chosen constants, 20,000 values", "statsmodels Holt", holt),
]
