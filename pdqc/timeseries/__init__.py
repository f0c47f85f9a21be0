"""Trends and time series: whether a measurement drifts, and when it will cross a limit."""

from pdqc.timeseries.arima import Arima
from pdqc.timeseries.boxcox import Boxcox
from pdqc.timeseries.correlation import correlation_test
from pdqc.timeseries.correlogram import Correlogram
from pdqc.timeseries.cross_correlogram import CrossCorrelogram
from pdqc.timeseries.decompose import Decompose
from pdqc.timeseries.drift import trend_test
from pdqc.timeseries.periodogram import Periodogram
from pdqc.timeseries.randomness import randomness_test
from pdqc.timeseries.smooth import Smooth
from pdqc.timeseries.standard_chart import StandardChart
from pdqc.timeseries.time_sequence import TimeSequence
from pdqc.timeseries.trend import Trend

__all__ = [
    "Arima",
    "Boxcox",
    "Correlogram",
    "CrossCorrelogram",
    "Decompose",
    "Periodogram",
    "Smooth",
    "StandardChart",
    "TimeSequence",
    "Trend",
    "correlation_test",
    "randomness_test",
    "trend_test",
]
