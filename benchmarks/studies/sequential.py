"""The false-alarm rate of the sequential permutation test, on simulated data with no change."""

import warnings

import numpy as np
import pandas as pd

import pdqc

GROUPS, SOURCES, SIZE, ALPHA = 8, 3, 3, 0.05
DATA = {
    "normal": lambda rng, n: rng.normal(size=n),
    "Cauchy": lambda rng, n: rng.standard_cauchy(n),
    "3 values": lambda rng, n: rng.integers(3, size=n),
    "10% ones": lambda rng, n: rng.random(n) < 0.1,
}
ROWS = [
    *((name, {}, 10_000) for name in DATA),
    *((name, {"statistic": "mean"}, 2_500) for name in ("normal", "Cauchy", "3 values")),
    ("Cauchy", {"statistic": "median"}, 2_500),
    ("Cauchy", {"statistic": "extremes"}, 2_500),
    ("3 values", {"statistic": "spread"}, 2_500),
    ("3 values", {"statistic": "sign", "sources": 8}, 2_500),
    ("normal", {"separate": True}, 2_500),
    ("normal", {"test_first": True}, 2_500),
    ("normal", {"lost": 0.15}, 2_500),
]


def simulate(draw, runs, rng, sources=SOURCES, lost=0.0, **options):
    """Return the share of false alarms, and the mean attained_alpha of the runs without one."""
    frame = pd.DataFrame(
        {
            "day": np.repeat(np.arange(GROUPS), sources * SIZE),
            "line": np.tile(np.repeat(np.arange(sources), SIZE), GROUPS),
        }
    )
    attained = []
    for _ in range(runs):
        frame["y"] = np.where(rng.random(len(frame)) < lost, np.nan, draw(rng, len(frame)))
        try:
            res = frame.qc.sequential_test(
                "y", group="day", source="line", alpha=ALPHA, rng=rng, **options
            )
        except pdqc.DataError:  # every value the same
            attained.append(0.0)
            continue
        if not res.reject:
            attained.append(res.attained_alpha)
    return 1 - len(attained) / runs, np.mean(attained)


if __name__ == "__main__":
    warnings.simplefilter("ignore", pdqc.QCWarning)
    print("| data | options | runs | `attained_alpha` | false alarms | standard error |")
    print("|---|---|---|---|---|---|")
    for seed, (name, options, runs) in enumerate(ROWS):
        rate, attained = simulate(DATA[name], runs, np.random.default_rng(seed), **options)
        described = ", ".join(f"{key}={value}" for key, value in options.items())
        error = np.sqrt(attained * (1 - attained) / runs)
        cells = [name, described, f"{runs:,}", *(f"{x:.4f}" for x in (attained, rate, error))]
        print(f"| {' | '.join(cells)} |", flush=True)
