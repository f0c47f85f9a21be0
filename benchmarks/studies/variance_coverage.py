"""Coverage of the 95% intervals of gage studies and variance components, in simulated studies.

Usage: ``python -m benchmarks.studies.variance_coverage``.
"""

import warnings

import numpy as np
import pandas as pd

import pdqc
from benchmarks.studies.capability_coverage import covers, header, row

RUNS = 500


def simulate(layout, variances, rng):
    """Repeat a layout, with a normal effect for each level of each tuple of columns."""
    frame = pd.concat([layout.assign(run=run) for run in range(RUNS)], ignore_index=True)
    frame["y"] = rng.standard_normal(len(frame))
    for columns, variance in variances.items():
        level = frame.groupby(["run", *columns]).ngroup().to_numpy()
        frame["y"] += rng.normal(0, np.sqrt(variance), level.max() + 1)[level]
    return frame


def grid(**counts):
    return pd.MultiIndex.from_product(map(range, counts.values()), names=list(counts)).to_frame(
        False
    )


def gages(rng):
    header("study", "repeatability", "reproducibility", "gage_rr", "part", "% study variation")
    full = grid(part=10, operator=3, trial=3)
    for label, layout, interaction, options in [
        ("ANOVA, no interaction", full, 0, {}),
        ("ANOVA, interaction 0.5", full, 0.5, {}),
        ("the same, `pool=False`", full, 0.5, {"pool": False}),
        ("REML, a fifth missing, interaction 0.5", full.sample(72, random_state=1), 0.5, {}),
        ("range method, no interaction", full, 0, {"method": "range"}),
    ]:
        variances = {("part",): 25, ("operator",): 1, ("part", "operator"): interaction}
        frame = simulate(layout, variances, rng)
        res = frame.qc.gage_rr("y", part="part", operator="operator", by="run", **options)
        gage, limits = 2 + interaction, res.conf_int()
        truths = {"repeatability": 1, "reproducibility": gage - 1, "gage_rr": gage, "part": 25}
        percent = res.pct_conf_int()["pct_study_var"]
        share = covers(percent, "gage_rr", 100 * np.sqrt(gage / (gage + 25)))
        row(label, *(covers(limits, *truth) for truth in truths.items()), share)


def components(rng):
    header("design", "supplier", "batch", "Residual")
    full = grid(supplier=8, batch=4, sample=3)
    for label, layout in {
        "balanced": full,
        "half missing": full.sample(48, random_state=1),
    }.items():
        frame = simulate(layout, {("supplier",): 2, ("supplier", "batch"): 1}, rng)
        limits = frame.qc.variance_components("y ~ supplier / batch", by="run").conf_int()
        truths = {"supplier": 2, "batch": 1, "Residual": 1}
        row(label, *(covers(limits, *truth) for truth in truths.items()))


if __name__ == "__main__":
    warnings.simplefilter("ignore", pdqc.QCWarning)
    gages(np.random.default_rng(1))
    components(np.random.default_rng(2))
