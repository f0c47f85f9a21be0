"""Capability of many characteristics, gage studies and variance components."""

import numpy as np
import pandas as pd

import pdqc  # noqa: F401  (registers .qc)
from benchmarks.harness import Case


def characteristics(scale):
    count, rng = 10_000 * scale, np.random.default_rng(0)
    which = np.repeat(np.arange(count), 100)
    frame = pd.DataFrame({"which": which, "x": rng.normal(which, 1)})
    frame = frame.assign(lsl=which - 4.0, usl=which + 5.0)
    part = frame[: len(frame) // 10]

    def cpk(rows):
        mean, sigma = rows["x"].mean(), rows["x"].diff().abs().mean() / 1.128
        return min(rows["usl"].iloc[0] - mean, mean - rows["lsl"].iloc[0]) / (3 * sigma)

    return (
        lambda: frame.qc.capability("x", lsl="lsl", usl="usl", by="which").conf_int(),
        lambda: part.groupby("which")[["x", "lsl", "usl"]].apply(cpk),
    )


def gage(scale):
    import statsmodels.api as sm

    rng, parts = np.random.default_rng(0), 30 * scale
    part, who, _ = np.indices((parts, 3, 3)).reshape(3, -1)
    frame = pd.DataFrame({"part": part, "who": who})
    frame["y"] = rng.normal(0, 5, parts)[part] + who + rng.normal(size=len(frame))
    return (
        lambda: frame.qc.gage_rr("y", part="part", operator="who"),
        lambda: sm.stats.anova_lm(sm.OLS.from_formula("y ~ C(part) * C(who)", frame).fit()),
    )


def nested(scale):
    import statsmodels.api as sm

    rng, batches = np.random.default_rng(0), 500 * scale
    batch = rng.integers(batches, size=4 * batches)
    frame = pd.DataFrame({"lot": batch // 5, "batch": batch})
    effects = rng.normal(0, 2, batches)[batch // 5] + rng.normal(size=batches)[batch]
    frame["y"] = effects + rng.normal(size=len(frame))
    random = {"groups": "lot", "re_formula": "1", "vc_formula": {"batch": "0 + C(batch)"}}
    return (
        lambda: frame.qc.variance_components("y ~ lot / batch", method="reml"),
        lambda: sm.MixedLM.from_formula("y ~ 1", frame, **random).fit(),
    )


CASES = [
    Case(
        "Capability with intervals and checks, 10,000 characteristics of 100 values",
        "pandas groupby.apply, Cpk alone",
        characteristics,
        peer_share=0.1,
    ),
    Case("Gage R&R, 30 parts by 3 operators by 3 trials", "statsmodels anova_lm", gage),
    Case("REML, 2,000 values in 500 unbalanced batches", "statsmodels MixedLM", nested),
]
