"""Simulated results of several kinds, with hostile names."""

import numpy as np
import pandas as pd

HOSTILE = "<script>document.title='run'</script><img src=x.png> & \"50%_$x$\""


def measurements(name="depth", shift=6):
    values = np.random.default_rng(3).normal(10, 1, 60)
    values[56:] += shift
    return pd.DataFrame({name: values, "lot": np.repeat(np.arange(15), 4), "line": ["A", "B"] * 30})


def chart(name="depth", shift=6):
    return measurements(name, shift).qc.xbar_chart(name, subgroup="lot", baseline=slice(0, 13))


def hostile_chart():
    frame = measurements(HOSTILE)
    frame["lot"] = frame["lot"].map("</td></table><b>{}".format)
    return frame.qc.xbar_chart(HOSTILE, subgroup="lot")
