"""What holds for every chart."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal, assert_series_equal

import pdqc
from tests.charts.kinds import KINDS, run, simulated

every_kind = pytest.mark.parametrize("kind", KINDS)
COLUMNS = ["statistic", "center", "lcl", "ucl", "n", "signal", "rules", "phase"]


def assert_same(left, right):
    assert_frame_equal(left, right, rtol=1e-7, atol=1e-9, check_freq=False)


def streams(seed, **options):
    parts = {line: simulated(seed + i, 24 + 7 * i, **options) for i, line in enumerate("BAC")}
    data = pd.concat(parts, names=["line"]).reset_index("line")
    data["tool"] = np.where(data["lot"] % 24 < 12, "old", "new")
    return data.sort_values("when", kind="stable").reset_index(drop=True)


@every_kind
@settings(max_examples=3)
@given(seed=st.integers(1, 99), cuts=st.sets(st.integers(22, 29), min_size=1, max_size=3))
def test_pieces_equal_the_whole_through_save_and_load(kind, seed, cuts, tmp_path_factory):
    data, path = simulated(seed), tmp_path_factory.mktemp("limits") / "chart.json"
    whole = run(kind, data, time="when", baseline=data["early"])
    piece = np.searchsorted([20, *sorted(cuts)], data["lot"])
    charts = [run(kind, data[piece == 0], time="when")]
    for number in range(1, piece.max() + 1):
        charts[-1].save(path)
        before = pdqc.load(path) if number % 2 else charts[-1]
        charts.append(before.apply(data[piece == number]))
    assert_same(pd.concat([chart.to_frame() for chart in charts]), whole.to_frame())
    if hasattr(whole, "dispersion"):
        spreads = [chart.dispersion.to_frame() for chart in charts]
        assert_same(pd.concat(spreads), whole.dispersion.to_frame())


@every_kind
@settings(max_examples=2)
@given(seed=st.integers(0, 99), stage=st.sampled_from(["tool", None]))
def test_by_equals_a_loop(kind, seed, stage):
    data = streams(seed)
    options = {"time": "when", "stage": stage, "baseline": "early"}
    together = run(
        kind, data.sample(frac=1, random_state=seed), by="line", exclude=data["lot"] == 3, **options
    )
    for line, rows in data.groupby("line"):
        alone = run(kind, rows, exclude=rows["lot"] == 3, **options)
        assert_same(together.to_frame().loc[line], alone.to_frame())
        assert_same(together[line].to_frame(), alone.to_frame())
        assert_same(together[line].conf_int(), alone.conf_int())
        assert together.params.loc[line].to_numpy() == pytest.approx(alone.params.to_numpy())


@every_kind
def test_groups_and_stages_carry_on_in_pieces(kind, tmp_path):
    data = streams(1)
    options = {"time": "when", "stage": "tool", "by": "line"}
    first = data["lot"] <= 20
    whole = run(kind, data, baseline=first, **options).to_frame()
    run(kind, data[first], **options).save(tmp_path / "chart.json")
    middle = pdqc.load(tmp_path / "chart.json").apply(data[~first & (data["line"] == "C")])
    last = middle.apply(data[~first & (data["line"] != "C")])
    later = pd.concat([middle.to_frame(), last.to_frame()])
    assert_same(later, whole.loc[later.index])


@every_kind
def test_a_stage_is_charted_as_if_alone(kind):
    data = simulated(2).assign(tool=lambda d: np.where(d["lot"] <= 14, "old", "new"))
    staged = run(kind, data, stage="tool").to_frame()
    alone = run(kind, data[data["tool"] == "new"]).to_frame()
    assert_same(staged[staged["stage"] == "new"].drop(columns="stage"), alone)


@every_kind
def test_results_have_the_common_shape(kind, tmp_path):
    data = simulated()
    chart = pickle.loads(pickle.dumps(run(kind, data, baseline="early")))
    frame, limits = chart.to_frame(), chart.conf_int()
    assert list(frame.columns[:8]) == COLUMNS
    assert_frame_equal(chart.signals, frame[frame["signal"]])
    assert ((limits[0] <= chart.params) & (chart.params <= limits[1])).all()
    assert_frame_equal(chart.augment()[data.columns], data)
    assert chart.augment()["signal"].any() == frame["signal"].any()
    assert "Rows left out" in chart.summary().as_text()
    chart.save(tmp_path / "chart.json")
    loaded = pdqc.load(tmp_path / "chart.json")
    assert_series_equal(loaded.params, chart.params)
    assert "no points yet" in loaded.summary().conclusion
    assert len(loaded.apply(data[data["lot"] == 30].iloc[-1:]).to_frame()) == 1


@every_kind
def test_a_bad_group_is_listed_and_the_others_answered(kind):
    data = streams(3)
    data.loc[data["line"] == "B", ["x", "bad", "wait"]] = np.nan
    data.loc[data["line"] == "C", ["x", "bad", "wait"]] = 0
    options = {"process": None, "order": (0, 0, 0)} if "process" in KINDS[kind][1] else {}
    with pytest.warns(pdqc.GroupWarning, match="2 of 3 groups") as caught:
        chart = run(kind, data, by="line", **options)
    assert len(caught) == 1
    assert "at least" in chart.failures["B"]
    assert "no variation" in chart.failures["C"]
    assert_same(chart["A"].to_frame(), run(kind, data[data["line"] == "A"], **options).to_frame())
    assert chart.augment()["statistic"][data["line"] != "A"].isna().all()
    assert "Not charted" in chart.summary().as_text()


@pytest.mark.parametrize("kind", [kind for kind, (first, _) in KINDS.items() if "x" in first])
@pytest.mark.parametrize(("offset", "unit"), [(0, 1e-9), (1e9, 1)])
def test_units_change_no_signal(kind, offset, unit):
    data = simulated(4)
    moved = data.assign(x=offset + unit * data["x"])
    standards = {
        name: offset + unit * value
        for name, value in KINDS[kind][1].items()
        if name in ("lsl", "usl", "mean")
    }
    if kind == "correlated_t2_chart":
        standards["process"] = pdqc.VARMA(ar=[np.eye(2) / 3], cov=np.diag([unit**2, 1]))
    rules = run(kind, moved, baseline="early", **standards).to_frame()["rules"]
    assert_series_equal(rules, run(kind, data, baseline="early").to_frame()["rules"])


@every_kind
def test_cleaning_equals_excluding_what_it_lists(kind):
    data = simulated(5, gaps=False)
    data.loc[data["lot"] == 7, ["x", "bad"]] += 25
    data.loc[data["lot"].searchsorted(7), "x"] += 30
    data.loc[data["lot"].searchsorted(7) + 1, "y"] += 8
    cleaned = run(kind, data, baseline="early", clean=True)
    excluded = run(kind, data, baseline="early", exclude=list(cleaned.removed.index))
    assert_same(cleaned.to_frame(), excluded.to_frame())
    if kind not in ("g_chart", "t_chart", "standard_chart"):
        assert len(cleaned.removed)
        assert "Cleaning excluded" in cleaned.summary().as_text()
