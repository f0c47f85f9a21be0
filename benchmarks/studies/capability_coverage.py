"""Coverage of the 95% intervals for capability indices, and the checks' false warnings.

Usage: ``python -m benchmarks.studies.capability_coverage [normal] [correlated] [shapes]``.
The ``normal`` part fails unless every default interval covers 93% to 97% of the time.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy import stats

import pdqc

NATURAL = stats.norm.cdf([-3, 0, 3])


def covers(limits, name, truth):
    rows = limits.xs(name, level=-1)
    return float(((rows[0] <= truth) & (truth <= rows[1])).mean())


def stacked(samples):
    runs, n = samples.shape
    return pd.DataFrame({"run": np.repeat(np.arange(runs), n), "x": samples.ravel()})


def row(*cells):
    print("|", " | ".join(f"{c:.3f}" if isinstance(c, float) else str(c) for c in cells), "|")


def header(*names):
    print()
    row(*names)
    print("|---" * len(names) + "|")


def normal(runs=20_000):
    header(
        "sigma", "data", "Cp", "Cpk, off centre", "Cpk, centred", "Cpm", "Cp with n - 1",
        "unstable", "not normal",
    )  # fmt: skip
    layouts = [("moving_range", n, None) for n in (20, 50, 200)]
    layouts += [(m, *size) for m in ("range", "pooled") for size in ((20, 2), (50, 5), (125, 5))]
    layouts += [("range", 200, 10), ("std", 125, 5), ("median_moving_range", 50, None)]
    rng, defaults = np.random.default_rng(1), []
    for method, n, size in layouts:
        frame = stacked(rng.standard_normal((runs, n)))
        options = {"subgroup": size, "sigma_method": method, "by": "run"}
        off, centred = (frame.qc.capability("x", lsl=a, usl=a + 8, **options) for a in (-5, -4))
        limits = off.conf_int()
        found = [covers(limits, "Cp", 4 / 3), covers(limits, "Cpk", 1)]
        found.append(covers(centred.conf_int(), "Cpk", 4 / 3))
        defaults += found
        row(
            method,
            f"{n} values" if size is None else f"{n // size} subgroups of {size}",
            *found,
            covers(limits, "Cpm", 4 / 3 / np.sqrt(2)),
            covers(off.conf_int(df="n-1"), "Cp", 4 / 3),
            float((off.stability_pvalue < 0.01).mean()),
            float((off.normality_pvalue < 0.01).mean()),
        )
    if not 0.93 <= min(defaults) <= max(defaults) <= 0.97:
        sys.exit("A default interval is outside 93% to 97%.")


def correlated(runs=1_000):
    header("process", "values", "told", "Cp", "Cpk", "Pp", "Ppk")
    rng = np.random.default_rng(2)
    for ar, ma, n in [([0.5], [], 50), ([0.8], [], 50), ([0.8], [], 200), ([], [0.6], 100)]:
        process, order = pdqc.ARMA(ar, ma), (len(ar), 0, len(ma))
        frame = stacked(process.simulate(n, size=runs, rng=rng) / np.sqrt(process.variance))
        told = {"nothing": {}, "`process=`": {"process": process}, "`order=`": {"order": order}}
        for name, options in told.items():
            limits = frame.qc.capability("x", lsl=-5, usl=3, by="run", **options).conf_int()
            truths = {"Cp": 4 / 3, "Cpk": 1, "Pp": 4 / 3, "Ppk": 1}
            label = f"AR(1) {ar[0]}" if ar else f"MA(1) {ma[0]}"
            row(label, n, name, *(covers(limits, *truth) for truth in truths.items()))


def shapes(runs=400, n=100):
    header("population", "distribution=", "Pp", "Ppk", "said not to fit")
    rng = np.random.default_rng(3)
    populations = {
        "lognormal, log scale 0.4": (stats.lognorm(0.4), ["lognormal", "boxcox", "auto"]),
        "Weibull, shape 2": (stats.weibull_min(2), ["weibull", "auto"]),
        "gamma, shape 8": (stats.gamma(8), ["gamma", "auto", "pearson"]),
        "normal, mean 10": (stats.norm(10), ["auto"]),
    }
    for label, (law, distributions) in populations.items():
        frame = stacked(law.rvs((runs, n), random_state=rng))
        lsl, usl = law.ppf(stats.norm.cdf([-5, 3]))
        low, _, high = law.ppf(NATURAL)
        for name in distributions:
            res = frame.qc.capability("x", lsl=lsl, usl=usl, by="run", distribution=name)
            pp = 4 / 3 if name == "boxcox" else (usl - lsl) / (high - low)
            limits, misfits = res.conf_int(), float((res.normality_pvalue < 0.01).mean())
            row(label, name, covers(limits, "Pp", pp), covers(limits, "Ppk", 1), misfits)


if __name__ == "__main__":
    warnings.simplefilter("ignore", pdqc.QCWarning)
    parts = {part.__name__: part for part in (normal, correlated, shapes)}
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
