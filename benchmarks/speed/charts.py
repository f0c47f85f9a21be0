"""Control charts, from the DataFrame to the signals."""

import capstat_core
import numpy as np
import pandas as pd
import pccpy
import shewhart

import pdqc  # noqa: F401
from benchmarks.harness import Case

STREAMS, PEER_STREAMS = 2000, 200


def readings(rows):
    return pd.DataFrame({"x": np.random.default_rng(0).normal(10, 1, rows)})


def individuals(scale):
    data = readings(1_000_000 * scale)
    return (
        lambda: data.qc.individuals_chart("x", rules="nelson").signals,
        lambda: pccpy.imr_chart(data["x"].to_numpy(), tests="all"),
    )


def xbar(scale):
    data = readings(1_000_000 * scale).assign(
        lot=lambda d: d.index // 5, item=lambda d: d.index % 5
    )

    def ours():
        chart = data.qc.xbar_chart("x", subgroup="lot")
        return chart.signals, chart.dispersion.signals

    def theirs():
        wide = data.pivot(index="lot", columns="item", values="x")
        return capstat_core.xbar_r_chart(wide.to_numpy())

    return ours, theirs


def ewma(scale):
    data = readings(1_000_000 * scale)
    return lambda: data.qc.ewma_chart("x").signals, lambda: shewhart.ewma(data, value="x")


def cusum(scale):
    data = readings(1_000_000 * scale)
    return (
        lambda: data.qc.cusum_chart("x").signals,
        lambda: capstat_core.cusum_chart(data["x"].to_numpy()),
    )


def t2(scale):
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(200_000 * scale, 10)))
    return lambda: data.qc.t2_chart().signals, lambda: pccpy.t2_chart(data.to_numpy())


def streams(scale):
    data = readings(100 * STREAMS * scale).assign(line=lambda d: d.index // 100)
    some = data[: 100 * PEER_STREAMS * scale]
    return (
        lambda: data.qc.individuals_chart("x", by="line", rules="nelson").signals,
        lambda: [pccpy.imr_chart(x.to_numpy(), tests="all") for _, x in some.groupby("line")["x"]],
    )


def small(scale):
    data = readings(125 * scale).assign(lot=lambda d: d.index // 5)
    return (
        lambda: data.qc.xbar_chart("x", subgroup="lot").signals,
        lambda: data.groupby("lot")["x"].agg(["mean", "min", "max"]),
    )


CASES = [
    Case("individuals, 1M points, Nelson rules", "pccpy.imr_chart", individuals, 50),
    Case("X-bar and R, 200,000 subgroups of 5", "pivot, capstat_core.xbar_r_chart", xbar, 5),
    Case("EWMA, 1M points", "shewhart.ewma", ewma, 20),
    Case("CUSUM, 1M points", "capstat_core.cusum_chart", cusum, 20),
    Case("T2, 200,000 by 10", "pccpy.t2_chart", t2, 1.5),
    Case(
        "2,000 streams of 100, Nelson rules",
        "pccpy.imr_chart per stream",
        streams,
        50,
        PEER_STREAMS / STREAMS,
    ),
    Case("X-bar, 25 subgroups of 5", "pandas groupby.agg", small, 1 / 3),
]
