"""Charts designed by run length."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from tests.charts.kinds import run, simulated

KNOWN = {"mean": 0, "sigma": 1}


def streams(count, length, seed=0, variables=1):
    values = np.random.default_rng(seed).standard_normal((count * length, variables))
    return pd.DataFrame(values).assign(line=np.arange(count * length) // length)


@pytest.mark.parametrize(
    ("kind", "first", "options"),
    [
        ("individuals_chart", 0, KNOWN),
        ("individuals_chart", 0, KNOWN | {"rules": ["2_of_3_beyond_2", "same_side_8"]}),
        ("ewma_chart", 0, KNOWN),
        ("ewma_chart", 0, KNOWN | {"limits": "fixed"}),
        ("cusum_chart", 0, KNOWN | {"head_start": 1}),
        ("t2_chart", [0, 1], {"mean": [0, 0], "cov": np.eye(2)}),
        ("mewma_chart", [0, 1], {"mean": [0, 0], "cov": np.eye(2)}),
    ],
)
def test_a_chart_gives_the_run_length_asked_for(kind, first, options):
    data = streams(2500, 300, variables=2)
    for shift in (0, 1):
        data[0] += shift
        chart = getattr(data.qc, kind)(first, by="line", arl0=25, **options)
        lengths = chart.to_frame()["signal"].to_numpy().reshape(2500, 300).argmax(axis=1) + 1
        expected = chart[0].arl(shift) if shift else 25
        assert lengths.mean() == pytest.approx(expected, abs=3.5 * lengths.std() / 50)


@pytest.mark.parametrize(
    ("kind", "length", "options"),
    [("individuals_chart", 30, {}), ("xbar_chart", 100, {"subgroup": 5})],
)
def test_the_guarantee_holds_for_its_share_of_baselines(kind, length, options):
    chart = getattr(streams(20_000, length).qc, kind)(
        0, by="line", arl0=370, guarantee=0.9, **options
    )
    limits = chart.to_frame().groupby("line")[["lcl", "ucl"]].first() * np.sqrt(
        options.get("subgroup", 1)
    )
    rates = stats.norm.cdf(limits["lcl"]) + stats.norm.sf(limits["ucl"])
    assert (rates <= 1 / 370).mean() == pytest.approx(0.9, abs=0.015)


@pytest.mark.parametrize(
    "kind",
    ["ewma_chart", "cusum_chart", "t2_chart", "correlated_mean_chart", "correlated_t2_chart"],
)
def test_a_guarantee_widens_the_limits_and_the_summary_agrees(kind):
    plain, sure = (
        run(kind, simulated(), baseline="early", arl0=200, rules="limits", guarantee=share)
        for share in (None, 0.9)
    )
    assert sure.to_frame()["ucl"].iloc[-1] > plain.to_frame()["ucl"].iloc[-1]
    assert "false alarm every 200 to" in " ".join(sure.summary().notes)
    assert "against a nominal 200" in " ".join(plain.summary().notes)


def test_the_run_length_of_counts_is_exact():
    chart = pd.Series([5]).qc.np_chart(size=100, p=0.05)
    assert chart.arl(0) == pytest.approx(1 / stats.binom.sf(11, 100, 0.05))


def test_run_lengths_by_group_and_their_plot():
    chart = streams(3, 50).qc.individuals_chart(0, by="line")
    assert chart.arl([0, 1]).loc[2].to_dict() == pytest.approx({0: 370.398, 1: 43.895}, abs=1e-3)
    assert chart.plot_arl().lines[0].get_ydata()[0] == pytest.approx(370.398, abs=1e-3)


def test_impossible_requests():
    with pytest.raises(ValueError, match="above 1"):
        run("xbar_chart", simulated(), arl0=0.5)
    with pytest.raises(ValueError, match="Runs rules do not apply"):
        run("ewma_chart", simulated(), rules="nelson")
    with pytest.raises(ValueError, match="pdqc.runlength.simulate"):
        run("moving_average_chart", simulated()).arl(0)
