"""Coverage of the 95% intervals for forecasts and limit crossings, on simulated series.

Usage: ``python -m benchmarks.studies.trend_coverage [forecasts] [means]``.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import pdqc

RUNS, N, AHEAD = 1000, 60, 12
T = np.arange(N + AHEAD)


def line(shocks):
    return 0.1 * T + shocks


def persistent(shocks):
    from scipy.signal import lfilter

    return lfilter([1], [1, -0.5], [shocks[0] / np.sqrt(0.75), *shocks[1:]])


def persistent_line(shocks):
    return line(persistent(shocks))


def smoothed(level_gain, slope_gain):
    """The series for which exponential smoothing with these gains is the best forecast."""

    def build(shocks):
        past = np.cumsum(level_gain * shocks + slope_gain * np.cumsum(shocks))
        return shocks + np.append(0, past[:-1])

    return build


def seasonal(shocks):
    return (100 + T) * (1 + 0.02 * smoothed(0.3, 0)(shocks)) * (1 + 0.2 * np.sin(T * np.pi / 2))


WINTERS = {"method": "winters", "period": 4, "seasonal": "multiplicative"}
FORECASTS = [
    ("linear", "line, independent noise", line, {}),
    ("linear", "line, AR(1) 0.5", persistent_line, {}),
    ("linear, corrected", "line, AR(1) 0.5", persistent_line, {"autocorrelation": True}),
    ("double_moving_average", "line, independent noise", line, {"method": "double_moving_average"}),
    ("simple", "its own model, 0.3", smoothed(0.3, 0), {"method": "simple"}),
    ("double", "its own model, 0.2", smoothed(0.36, 0.04), {"method": "double"}),
    ("holt", "its own model, 0.4 and 0.1", smoothed(0.4, 0.04), {"method": "holt"}),
    ("winters", "wandering level times a season", seasonal, WINTERS),
    ("arima", "AR(1) 0.5", persistent, {"order": (1, 0, 0)}),
]
CROSSINGS = FORECASTS[:3]


def forecast_covers(values, analysis, options):
    res = getattr(pd.Series(values[:N]).qc, analysis)(**options)
    lower, upper = res.get_forecast(AHEAD).conf_int().to_numpy().T
    return ((lower <= values[N:]) & (values[N:] <= upper))[[0, -1]]


def crossing_covers(values, options):
    crossing = pd.Series(values[:N]).qc.trend(**options).crossing(upper=0.1 * (N - 1 + 20))
    soonest, latest = crossing.conf_int().iloc[0]
    return soonest <= 20 <= latest


def forecasts():
    print(f"| method | series | 1 step | {AHEAD} steps | crossing, 20 steps away |")
    print("|---|---|---|---|---|")
    for seed, row in enumerate(FORECASTS):
        name, kind, build, options = row
        series = list(map(build, np.random.default_rng(seed).normal(size=(RUNS, len(T)))))
        analysis = "arima" if name == "arima" else "trend"
        near, far = np.mean([forecast_covers(y, analysis, options) for y in series], axis=0)
        crossing = ""
        if row in CROSSINGS:
            crossing = f"{np.mean([crossing_covers(y, options) for y in series]):.3f}"
        print(f"| {name} | {kind} | {near:.3f} | {far:.3f} | {crossing} |", flush=True)


def means():
    print("\n| AR(1) | Wald covers | `conf_int()` covers | its median width |")
    print("|--:|--:|--:|--:|")
    for coefficient in (0, 0.5, 0.8):
        outcomes = []
        for values in pdqc.ARMA(ar=[coefficient]).simulate(N, size=RUNS, rng=1):
            res = pd.Series(values).qc.arima(order=(1, 0, 0))
            lower, upper = res.conf_int().loc["Intercept"]
            wald = abs(res.tvalues["Intercept"]) <= 1.959964
            outcomes.append([wald, lower <= 0 <= upper, upper - lower])
        (wald, covers, _), width = np.mean(outcomes, axis=0), np.median(outcomes, axis=0)[2]
        print(f"| {coefficient} | {wald:.3f} | {covers:.3f} | {width:.2f} |")


if __name__ == "__main__":
    warnings.simplefilter("ignore", pdqc.QCWarning)
    parts = {part.__name__: part for part in (forecasts, means)}
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
