"""How often the 95% interval for an intervention's shift covers it, beside statsmodels' ARIMA.

Usage: python -m benchmarks.studies.intervention_coverage [REPLICATES [PEER_REPLICATES]]
"""

import sys
import warnings

import numpy as np
import pandas as pd

import pdqc

# The coefficients before and after the intervention, which comes in the middle.
NOISES = {
    **{f"MA(1) {value}": {"ma": (value, value)} for value in (-0.8, -0.5, 0, 0.5, 0.8)},
    **{f"AR(1) {value}": {"ar": (value, value)} for value in (-0.5, 0.5, 0.8)},
    "ARMA(1,1) 0.5, 0.3": {"ar": (0.5, 0.5), "ma": (0.3, 0.3)},
    "MA(1) 0.2, then 0.6": {"ma": (0.2, 0.6)},
    "MA(1) -0.5, then 0.5": {"ma": (-0.5, 0.5)},
}
SIZES = (20, 40, 100)
SHIFT = 1.0


def simulate(n, reps, rng, ar=(0, 0), ma=(0, 0), burn=100):
    """Run the recursion itself, so that the study shares no code with the package."""
    shocks = rng.standard_normal((burn + n, reps))
    noise = np.zeros_like(shocks)
    for t in range(1, burn + n):
        after = int(t >= burn + n // 2)
        noise[t] = ar[after] * noise[t - 1] + shocks[t] + ma[after] * shocks[t - 1]
    return noise[burn:].T + SHIFT * (np.arange(n) >= n // 2)


def ours(y, order, changes):
    result = pd.Series(y).qc.intervention(at=len(y) // 2, order=order, changes=changes)
    wald = result.params["step"] + 1.959964 * result.bse["step"] * np.array([-1, 1])
    level, step = result.conf_int().loc[["Intercept", "step"]].to_numpy()
    return step, wald, level


def theirs(y, order):
    from statsmodels.tsa.arima.model import ARIMA

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        step = (np.arange(len(y)) >= len(y) // 2).astype(float)
        return ARIMA(y, step, order=order).fit().conf_int()[1]


def score(intervals, truth=SHIFT):
    """Coverage and median width, as two cells."""
    if not len(intervals):
        return " | "
    lower, upper = np.array(intervals).T
    return f"{np.mean((lower <= truth) & (upper >= truth)):.3f} | {np.nanmedian(upper - lower):.2f}"


def main(reps=1500, peer_reps=300):
    warnings.simplefilter("ignore", pdqc.ConvergenceWarning)
    print("| noise | n | pdqc | width | Wald | width | statsmodels | width | level | width |")
    print("|---|--:|--:|--:|--:|--:|--:|--:|--:|--:|")
    for seed, (name, noise) in enumerate(NOISES.items()):
        order = (int("ar" in noise), 0, int("ma" in noise))
        changes = [kind for kind, (before, after) in noise.items() if before != after]
        for n in SIZES:
            series = simulate(n, reps, np.random.default_rng([seed, n]), **noise)
            integrated, wald, level = zip(*(ours(y, order, changes) for y in series), strict=True)
            peer = [theirs(y, order) for y in series[:peer_reps]]
            cells = score(integrated), score(wald), score(peer), score(level, 0)
            print(f"| {name} | {n} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
