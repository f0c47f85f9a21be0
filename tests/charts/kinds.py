"""One call for each kind of chart, and simulated data that suit them all."""

import numpy as np
import pandas as pd

import pdqc

NELSON = {"rules": "nelson"}
LOTS = {"subgroup": "lot"}
KINDS = {
    "xbar_chart": ("x", LOTS | NELSON),
    "individuals_chart": ("x", {"span": 3} | NELSON),
    "p_chart": ("bad", {"size": "n"} | NELSON),
    "np_chart": ("bad", {"size": "n", "alpha": 0.05}),
    "c_chart": ("bad", {"rules": "western_electric"}),
    "u_chart": ("bad", {"size": "n", "laney": True} | LOTS),
    "g_chart": ("bad", NELSON),
    "t_chart": ("wait", NELSON),
    "moving_average_chart": ("x", {"window": 6}),
    "ewma_chart": ("x", LOTS),
    "cusum_chart": ("x", {"head_start": 2}),
    "arima_chart": ("x", {"order": (0, 0, 1)} | NELSON),
    "toolwear_chart": ("x", {"estimation_error": True} | NELSON),
    "acceptance_chart": ("x", {"lsl": 4, "usl": 16} | LOTS),
    "regression_chart": ("x ~ y + I(y**2) + shift", {"estimation_error": True} | NELSON),
    "t2_chart": (["x", "y"], NELSON),
    "mewma_chart": (["x", "y"], {"limit": 10} | LOTS),
    "generalized_variance_chart": (["x", "y"], LOTS),
    "correlated_mean_chart": ("x", {"order": (1, 0, 0)} | LOTS | NELSON),
    "correlated_t2_chart": (["x", "y"], {"process": pdqc.VARMA(ar=[np.eye(2) / 3])} | LOTS),
    "standard_chart": ("x", {"mean": 10, "pooled": True} | LOTS | NELSON),
}


def run(kind, data, **options):
    first, defaults = KINDS[kind]
    return getattr(data.qc, kind)(first, **defaults | options)


def simulated(seed=0, lots=30, gaps=True):
    """Lots of four or five rows at hourly times; the last third is shifted."""
    rng = np.random.default_rng(seed)
    lot = np.repeat(np.arange(1, lots + 1), rng.integers(4, 6, lots))
    size, late = len(lot), lot > 2 * lots // 3
    data = pd.DataFrame({"lot": lot, "when": pd.date_range("2025-03-01", periods=size, freq="h")})
    data["x"] = 10 + rng.standard_normal(size) + 1.5 * late
    data["y"] = data["x"] / 2 + rng.standard_normal(size)
    data["n"] = rng.integers(80, 120, size)
    data["bad"] = rng.binomial(data["n"], 0.1 + 0.05 * late).astype(float)
    data["wait"] = rng.exponential(5 - 4 * late)
    data["shift"] = np.array(["day", "night"])[np.arange(size) % 2]
    data["early"] = ~late
    if gaps:
        data.loc[rng.choice(size, 3, replace=False), ["x", "bad", "wait"]] = np.nan
    return data
