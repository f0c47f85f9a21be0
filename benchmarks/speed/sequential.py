import numpy as np
import pandas as pd
from scipy import stats

import pdqc
from benchmarks.harness import Case
from pdqc.sequential import design

GROUPS, SOURCES, SIZE = 200, 10, 5


def _data():
    return pd.DataFrame(
        {
            "day": np.repeat(np.arange(GROUPS), SOURCES * SIZE),
            "line": np.tile(np.repeat(np.arange(SOURCES), SIZE), GROUPS),
            "y": np.random.default_rng(1).normal(size=GROUPS * SOURCES * SIZE),
        }
    )


def _whole_test(frame, **options):
    def call():
        design._untied_level.cache_clear()  # a repeated call would otherwise be quicker
        res = pdqc.sequential_test(frame, "y", group="day", source="line", **options)
        assert len(res.to_frame()) == GROUPS - 1

    return call


def _alone(change):
    return lambda scale: (_whole_test(change(_data())), None)


def _separately(scale):
    frame = _data()
    y = frame.loc[frame["line"] == 0, "y"].to_numpy()

    def one_source():
        for start in range(SIZE, len(y), SIZE):
            stats.mannwhitneyu(y[start : start + SIZE], y[:start], method="exact")

    return _whole_test(frame, separate=True), one_source


TASK = "Sequential test, 200 groups of 5 from 10 sources"
CASES = [
    Case(f"{TASK}, exact", "none", _alone(lambda f: f), scales=False),
    Case(f"{TASK}, tied, exact", "none", _alone(lambda f: f.round(1)), scales=False),
    Case(
        f"{TASK}, a tenth missing, Monte Carlo",
        "none",
        _alone(lambda f: f.sample(frac=0.9, random_state=1).sort_index()),
        scales=False,
    ),
    Case(
        f"{TASK}, each separately",
        "SciPy exact `mannwhitneyu`",
        _separately,
        peer_share=1 / SOURCES,
        scales=False,
    ),
]
