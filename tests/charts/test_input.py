"""Untidy and bad input, and the ways of naming subgroups and baselines."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import pdqc
from tests.charts.kinds import KINDS, run, simulated


def test_missing_is_a_gap_not_zero():
    chart = pd.Series([4, pd.NA, 6], list("abc"), dtype="Int64").qc.c_chart()
    assert chart.params["rate"] == 5
    assert chart.to_frame()["statistic"].isna().to_dict() == {"a": False, "b": True, "c": False}
    assert ["Rows left out:", "1"] in chart.summary().tables[0].data


def test_no_moving_range_or_run_spans_a_gap():
    chart = pd.Series([1, 2, np.nan, 50, 53]).qc.individuals_chart()
    assert_allclose(chart.dispersion.to_frame()["statistic"], [np.nan, 1, np.nan, np.nan, 3])
    known = {"mean": 0, "sigma": 1, "rules": "western_electric"}
    assert pd.Series([0.5] * 7 + [np.nan] + [0.5] * 7).qc.individuals_chart(**known).signals.empty
    assert pd.Series([2.4, np.nan, 2.4]).qc.individuals_chart(**known).signals.empty


@pytest.mark.parametrize(
    ("bad", "size", "message"),
    [
        (30, 20, "more than"),
        (-1, 20, "count"),
        (1.5, 20, "count"),
        (1, 0, "size of 0"),
        (1, 2.5, "count"),
    ],
)
def test_impossible_counts(bad, size, message):
    with pytest.raises(pdqc.DataError, match=f"row 1.*{message}"):
        pd.DataFrame({"bad": [2, bad], "n": [20, size]}).qc.p_chart("bad", size="n")


@pytest.mark.parametrize("kind", KINDS)
def test_too_little_and_no_variation(kind):
    data = simulated(gaps=False)
    options = {"process": None} if "process" in KINDS[kind][1] else {}
    for rows in (0, 1):
        with pytest.raises(pdqc.DataError, match=r"at least \d"):
            run(kind, data.iloc[:rows], **options)
    with pytest.raises(pdqc.DataError, match="'(x|bad|wait)' has no variation"):
        run(kind, data.assign(x=0.1, bad=0, wait=5), **options)


def test_a_collinear_column_is_named():
    data = simulated().assign(total=lambda d: d["x"] + 2 * d["y"])
    with pytest.raises(pdqc.DataError, match="'total' is collinear with 'x' and 'y'"):
        data.qc.t2_chart(["x", "y", "total", "n"])


def test_a_subgroup_of_one_is_drawn_and_adds_nothing_to_sigma():
    data = pd.DataFrame({"lot": [1, 1, 2, 3, 3], "x": [9, 11, 100, 10, 14]})
    chart = data.qc.xbar_chart("x", subgroup="lot")
    sigma = 3 / (2 / np.sqrt(np.pi))
    assert chart.params.to_dict() == pytest.approx({"mean": 28.8, "sigma": sigma})
    assert_allclose(chart.to_frame()["ucl"], 28.8 + 3 * sigma / np.sqrt([2, 1, 2]))


@pytest.mark.parametrize(
    "labels",
    [
        [str(n) for n in range(1, 13)],
        list(pd.date_range("2025", periods=12, freq="MS").month_name()),
    ],
)
def test_subgroups_keep_their_order(labels):
    data = pd.DataFrame({"lot": np.tile(labels, 2), "x": np.arange(24.0) ** 1.5})
    assert list(data.qc.xbar_chart("x", subgroup="lot").to_frame().index) == labels
    chart = data.qc.xbar_chart("x", subgroup="lot", baseline=slice(labels[1], labels[9]))
    assert list(chart.to_frame()["phase"]) == ["II", *["I"] * 9, "II", "II"]


def test_an_unordered_date_index_warns():
    with pytest.warns(pdqc.DataWarning, match="out of order"):
        simulated().set_index("when").iloc[::-1].qc.individuals_chart("x")


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2024-10-27", periods=6, freq="h", tz="Europe/Paris"),
        pd.period_range("2024-01", periods=6, freq="M"),
        pd.Index([1, 1, 2, 2, 3, 3]),
        pd.MultiIndex.from_product([["b", "a"], [1, 2, 3]]),
        pd.Index([f"2024-01-0{day}" for day in range(1, 7)]),
    ],
    ids=["zoned", "period", "duplicates", "multi", "text"],
)
def test_labels_come_back_as_given(index):
    series = pd.Series([1.0, 3, 2, 4, 3, 40], index)
    chart = series.qc.individuals_chart(baseline=slice(index[0], index[3]))
    assert chart.to_frame().index.equals(index)
    assert list(chart.signals.index) == [index[5]]
    assert list(chart.augment()["signal"]) == [False] * 5 + [True]
    assert len(chart.plot()) == 2


def test_rules():
    def rules(z, name):
        chart = pd.Series(z).qc.individuals_chart(mean=0, sigma=1, rules=name)
        assert set(chart.dispersion.to_frame()["rules"]) <= {"", "limits"}
        return chart.signals["rules"].to_dict()

    assert rules([2.4, 0, -2.4], "nelson") == {}
    assert rules([2.4, 0, 2.4], "nelson") == {2: "2_of_3_beyond_2"}
    assert rules([2.4, 0, 3.4], "nelson") == {2: "limits, 2_of_3_beyond_2"}
    assert rules([0.5] * 8, "western_electric") == {7: "same_side_8"}
    assert rules([0.5] * 8, "nelson") == {}
    means = pd.Series(np.repeat([1.2, 0, 1.2], 4))
    assert len(means.qc.xbar_chart(subgroup=4, mean=0, sigma=1, rules="nelson").signals) == 1


def test_a_run_is_one_episode_in_the_summary():
    chart = pd.Series([0.5] * 12).qc.individuals_chart(mean=0, sigma=1, rules="western_electric")
    assert chart.summary().tables[-1].data[1:] == [["7", "11", "5", "same_side_8"]]


def test_every_way_to_give_subgroups_agrees():
    wide = pd.DataFrame(np.random.default_rng(0).normal(size=(12, 4)), columns=list("abcd"))
    times = pd.date_range("2024-10-26 22:00", periods=48, freq="15min", tz="Europe/Paris")
    long = pd.DataFrame({"x": wide.to_numpy().ravel(), "lot": np.arange(48) // 4, "t": times})
    long = long.assign(day=long["lot"] // 3, shift=long["lot"] % 3)
    summaries = pd.DataFrame({"m": wide.mean(axis=1), "v": wide.var(axis=1), "n": 4})
    charts = [
        wide.qc.xbar_chart(list("abcd"), dispersion="variance"),
        wide.qc.xbar_chart(subgroup=list("abcd"), dispersion="variance"),
        *(
            long.qc.xbar_chart("x", subgroup=how, time="t", dispersion="variance")
            for how in ("lot", 4, "1h", ["day", "shift"])
        ),
        summaries.qc.xbar_chart("m", size="n", spread="v", dispersion="variance"),
    ]
    for chart in charts:
        assert_allclose(chart.to_frame()["statistic"], summaries["m"])
        assert_allclose(chart.dispersion.to_frame()["statistic"], summaries["v"])
        assert chart.params["sigma"] == pytest.approx(summaries["v"].mean() ** 0.5)


@pytest.mark.parametrize("window", ["1D", "W", "MS"])
def test_calendar_windows_match_resample(window):
    series = pd.Series(
        np.random.default_rng(0).normal(size=200), pd.date_range("2025", periods=200, freq="9h")
    )
    means = series.qc.xbar_chart(subgroup=window).to_frame()["statistic"]
    assert means.to_dict() == pytest.approx(series.resample(window).mean().to_dict())


def test_every_way_to_give_a_baseline_agrees():
    data = simulated()
    ways = [
        slice(None, 20),
        range(1, 21),
        data["early"].to_numpy(),
        data["early"][::-1],
        np.arange(30) < 20,
        "early",
    ]
    frames = [data.qc.xbar_chart("x", subgroup="lot", baseline=way).to_frame() for way in ways]
    assert list(frames[0]["phase"]) == ["I"] * 20 + ["II"] * 10
    for frame in frames[1:]:
        assert_frame_equal(frame, frames[0])
    dated = data.qc.individuals_chart("x", time="when", baseline=slice("2025-03-01", "2025-03-02"))
    assert (dated.to_frame()["phase"] == "I").sum() == 48


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"baseline": [1, 99]}, "99, which is no point's label"),
        ({"baseline": slice(40, 50)}, "selects no point"),
        ({"exclude": [True, False]}, "has 2 values"),
        ({"baseline": (1, 20)}, r"slice\(1, 20\)"),
        ({"k": 3, "alpha": 0.01}, "only one"),
        ({"alpha": 5}, "pass 0.05"),
        ({"sigma_method": "moving_range"}, "does not suit subgroups"),
        ({"subgroup": "lto"}, "Did you mean 'lot'"),
        ({"subgroup": "1h"}, "no dates"),
        ({"missing": "raise"}, "missing value"),
    ],
)
def test_bad_options_are_explained(options, message):
    with pytest.raises(ValueError, match=message):
        simulated().qc.xbar_chart("x", **{"subgroup": "lot"} | options)


def test_new_rows_of_an_unknown_group_or_stage_are_not_judged_silently():
    data = simulated().assign(line="A", tool="old")
    chart = data.qc.individuals_chart("x", by="line", stage="tool")
    new = pd.DataFrame({"x": [99.0, 99.0], "line": ["Z", "A"]})
    with pytest.warns(pdqc.GroupWarning, match="'Z'.*no limits"):
        assert list(chart.apply(new).signals.index) == [("A", 1)]
    with pytest.raises(pdqc.DataError, match="no limits for stage 'new'"):
        chart["A"].apply(new.assign(tool="new"))


def test_augment_keeps_the_callers_own_columns_and_rows():
    data = pd.DataFrame({"bad": [1, 9, 2], "n": [10, 190, 20], "t": [2, 1, np.nan]})
    joined = data.qc.p_chart("bad", size="n", time="t").augment()
    assert_allclose(joined[["statistic", "n_chart"]], [[0.1, 10], [9 / 190, 190], [np.nan] * 2])
    assert_allclose(joined["center"][:2], 0.05)
