import pickle
from decimal import Decimal

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

import pdqc
from tests.sequential.samples import TEXTBOOK, run, simulated


def shifted(lines="B", amount=6, start=6):
    frame = simulated(8, 3, 5)
    frame.loc[(frame["day"] >= start) & frame["line"].isin(list(lines)), "y"] += amount
    return frame


def test_it_stops_at_the_change_and_names_the_sources():
    res = run(shifted("BC"), max_groups=10)
    frame = res.to_frame()
    assert (res.reject, res.stopped_at, sorted(res.moved)) == (True, 6, ["B", "C"])
    assert frame.index.tolist() == [2, 3, 4, 5, 6]
    assert frame.columns[:4].tolist() == ["statistic", "pvalue", "level", "reject"]
    assert frame["reject"].tolist() == [False] * 4 + [True]
    assert (res.statistic, res.pvalue) == tuple(frame.iloc[-1, :2])
    assert res.sources["moved"].tolist() == [False, True, True]
    assert res.sources.loc["B", "median"] == shifted().query("day == 6 and line == 'B'").y.median()
    assert "change at day 6" in res.summary().conclusion
    assert "B (rose)" in res.summary().conclusion


def test_steady_data_do_not_stop():
    res = run(simulated(), max_groups=10)
    assert (res.reject, res.stopped_at, res.moved) == (False, None, [])
    assert res.summary().conclusion.endswith("in 6 groups; 4 more may be added.")
    assert run(simulated()).summary().conclusion.endswith("the test is complete.")


def test_opposite_moves_cancel_unless_directed_or_separate():
    frame = shifted("B", start=8)
    frame.loc[(frame["day"] == 8) & (frame["line"] == "C"), "y"] -= 6
    assert not run(frame).reject
    assert sorted(run(frame, separate=True).moved) == ["B", "C"]
    res = run(frame, direction={"C": "decreasing"}, alternative="increasing")
    assert res.stopped_at == 8
    assert "C (fell)" in res.summary().conclusion


@pytest.mark.parametrize("statistic", ["rank", "median", "mean", "extremes"])
def test_a_direction_is_a_change_of_sign(statistic):
    frame = simulated(4, 3, 3).round(1)
    negated = frame.assign(y=frame["y"].where(frame["line"] != "B", -frame["y"]))
    options = {"statistic": statistic, "alternative": "increasing"}
    directed = run(frame, direction={"B": -1}, **options)
    assert_frame_equal(directed.to_frame(), run(negated, **options).to_frame())


def test_a_change_in_spread_is_found_by_its_own_statistic():
    frame = simulated(6, 4, 6)
    frame.loc[frame["day"] == 6, "y"] *= 8
    res = run(frame, statistic="spread", alternative="increasing")
    assert res.stopped_at == 6
    assert "widened" in res.summary().conclusion


def test_a_trend_within_the_first_group_stops_the_test_there():
    frame = simulated(3, 2, 6)
    frame.loc[frame["day"] == 1, "y"] = -np.arange(12.0)
    res = run(frame, test_first=True)
    assert res.stopped_at == 1
    assert "trend within day 1" in res.summary().conclusion


@pytest.mark.parametrize("statistic", TEXTBOOK)
@pytest.mark.parametrize("rounded", [False, True])
def test_scale_and_offset_change_nothing(statistic, rounded):
    frame = simulated(3, 7 if statistic == "sign" else 2, 4).round(1 if rounded else 15)
    expected = run(frame, statistic=statistic).to_frame()
    for y in (frame["y"] * 1e-9, frame["y"] + 1e9):
        found = run(frame.assign(y=y), statistic=statistic).to_frame()
        assert_frame_equal(found, expected, atol=1e-6)


@given(st.integers(0, 1000), st.integers(1, 5), st.sampled_from(["rank", "mean"]))
def test_pieces_equal_the_whole(seed, cut, statistic):
    frame = simulated(6, 2, 5, seed).sample(frac=0.9, random_state=seed).sort_index()
    options = {"max_groups": 7, "alpha": 0.4, "statistic": statistic, "rng": seed, "reps": 999}
    res = run(frame[frame["day"] <= cut], **options)
    for _, rows in frame[frame["day"] > cut].groupby("day"):
        res = res.append(rows)
    whole = run(frame, **options)
    assert_frame_equal(res.to_frame(), whole.to_frame())
    assert str(res.summary()) == str(whole.summary())


@given(st.integers(0, 1000))
def test_units_and_the_order_within_a_group_change_nothing(seed):
    frame = simulated(4, 2, 4, seed)
    other = frame.assign(y=np.where(frame["line"] == "A", np.exp(frame["y"]), 1e6 * frame["y"]))
    shuffled = other.sample(frac=1, random_state=seed)
    assert_frame_equal(run(shuffled, time="day").to_frame(), run(frame).to_frame())


def test_append_leaves_the_original_and_refuses_what_would_spoil_the_level():
    frame = simulated(5)
    early, late = frame[frame["day"].isin([1, 2, 4])], frame[frame["day"] == 5]
    res = run(early, max_groups=4, time="day")
    assert len(res.append(late).to_frame()) == 3
    assert len(res.append(late[:0]).to_frame()) == len(res.to_frame()) == 2
    with pytest.raises(pdqc.DataError, match="4 at row 24, a group that is already"):
        res.append(frame[frame["day"] == 4])
    with pytest.raises(pdqc.DataError, match="Group 3 comes before 4"):
        res.append(frame[frame["day"] == 3])
    with pytest.raises(pdqc.DataError, match="no alpha is left for 6"):
        res.append(late).append(late.assign(day=6))
    with pytest.raises(pdqc.DataError, match="'bad' at row 32"):
        res.append(late.assign(y="bad"))
    with pytest.raises(ValueError, match="pass max_groups="):
        run(early).append(late)


def test_by_equals_a_loop_and_appends():
    parts = {
        "north": shifted("ABC"),
        "south": simulated(8, seed=4),
        "idle": simulated().assign(y=1),
    }
    frame = pd.concat(parts, names=["plant", None])
    with pytest.warns(pdqc.GroupWarning, match="idle"):
        res = run(frame[frame["day"] < 5], by="plant", max_groups=9).append(frame[frame["day"] > 4])
    assert res.reject.to_dict() == {"north": True, "south": False}
    assert "no variation" in res.failures["idle"]
    for key in res:
        assert_frame_equal(res[key].to_frame(), run(parts[key], max_groups=9).to_frame())
    assert "north: There is evidence" in str(pickle.loads(pickle.dumps(res)).summary())


@pytest.mark.parametrize(
    "convert",
    [
        lambda y: y.astype("Int64"),
        lambda y: y.astype("float32"),
        lambda y: y.astype("double[pyarrow]"),
        lambda y: y.map(Decimal),
        lambda y: y.map(" {}".format),
    ],
)
def test_column_types(convert):
    frame = simulated().assign(y=lambda f: (10 * f["y"]).round())
    assert_frame_equal(run(frame.assign(y=convert(frame["y"]))).to_frame(), run(frame).to_frame())


def test_a_series_with_odd_names_and_zoned_labels():
    frame = simulated()
    days = pd.date_range("2025-03-28", periods=6, tz="Europe/Berlin")
    index = pd.MultiIndex.from_arrays([days[frame["day"] - 1], frame["line"]], names=["1B", "C"])
    res = pd.Series(frame["y"].to_numpy(), index, name=0).qc.sequential_test(group="1B", source="C")
    assert res.to_frame().index.equals(days[1:])
    assert res.to_frame()["pvalue"].tolist() == run(frame).to_frame()["pvalue"].tolist()


def test_missing_values_are_counted_and_an_empty_group_keeps_its_label():
    frame = simulated()
    frame.loc[frame["day"] == 3, "y"] = np.nan
    frame.loc[0, "line"] = None
    res = run(frame)
    assert res.nobs == 39
    assert "Rows left out: 9" in " ".join(str(res.summary()).split())
    assert res.to_frame().loc[3, ["n", "level"]].tolist() == [0, 0]
    assert res.pvalue == run(frame.dropna()).pvalue
    with pytest.raises(pdqc.DataError, match="missing value"):
        run(frame, missing="raise")


def test_a_source_may_join_late_or_skip_a_group():
    frame = simulated(5).query("not (line == 'B' and day in (1, 4))")
    assert run(frame).to_frame()["n"].tolist() == [4, 8, 4, 8]


def test_groups_come_in_order_of_appearance_and_doubtful_order_warns():
    frame = simulated(11)
    named = run(frame.assign(day=frame["day"].astype(str)))
    assert named.to_frame().index.tolist() == list(map(str, range(2, 12)))
    by_line = frame.query("not (line == 'A' and day == 3)").sort_values("line", kind="stable")
    with pytest.warns(pdqc.DataWarning, match="out of order at 3.*time='day'"):
        run(by_line)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda f: f[:0], "needs at least 2"),
        (lambda f: f[:1], "needs at least 2"),
        (lambda f: f[:8], "1 usable group"),
        (lambda f: f.assign(y=f["line"] == "A"), "'y' has no variation"),
        (lambda f: f.assign(y=f["y"].where(f.index != 7, np.inf)), "row 7, which is infinite"),
        (lambda f: f.assign(y="4,5"), "decimal comma"),
        (lambda f: f.rename(columns={"line": "lines"}), "Did you mean 'lines'"),
    ],
)
def test_bad_data(change, message):
    with pytest.raises(pdqc.DataError, match=message):
        run(change(simulated()))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_groups": 5}, "6 groups, but max_groups is 5"),
        ({"max_groups": 1}, "max_groups must be"),
        ({"max_groups": 2**40}, "the limit is 1,000,000"),
        ({"alpha": 5}, "pass 0.05"),
        ({"statistic": "ranks"}, "Did you mean 'rank'"),
        ({"alternative": "up"}, "alternative must be"),
        ({"direction": {"b": -1}}, "Did you mean 'B'"),
        ({"direction": {"B": 2}}, "direction must be 1, -1"),
        ({"direction": "increasing"}, "pass alternative="),
        ({"reps": 0}, "reps must be"),
        ({"separate": "yes"}, "separate must be"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        run(simulated(), **options)


def test_serial_correlation_is_pointed_out():
    frame = simulated(12, 1, 20)
    frame["y"] = frame["y"].rolling(2, min_periods=1).mean()
    with pytest.warns(pdqc.AssumptionWarning, match="arima_chart"):
        assert "lag-one rank correlation 0." in run(frame, alpha=1e-6).summary().notes[0]


def test_means_in_different_units_are_pointed_out():
    frame = simulated()
    frame.loc[frame["line"] == "A", "y"] *= 1000
    with pytest.warns(pdqc.AssumptionWarning, match="statistic='rank'"):
        run(frame, statistic="mean")


def test_results_pickle_and_keep_their_own_data():
    frame = shifted("BC")
    res = run(frame, max_groups=9)
    expected = str(run(frame, max_groups=9).summary())
    frame["y"] = 0.0
    assert str(pickle.loads(pickle.dumps(res)).summary()) == expected


def test_the_plot_draws_every_subtest_and_users_text_stays_text():
    frame = shifted("BC").replace({"line": {"B": "<script>", "C": "_50%_$x^$"}})
    res = run(frame)
    top, bottom = res.plot()
    top.figure.canvas.draw()
    assert top.lines[0].get_ydata().tolist() == res.to_frame()["pvalue"].tolist()
    assert top.lines[2].get_xdata().tolist() == [6]
    assert top.lines[2].get_marker() != top.lines[0].get_marker()
    assert len(bottom.get_legend().get_texts()) == 3
    assert "<script>" not in res.summary().as_html()
    assert len(res.plot(plt.subplots()[1])) == 1


def test_monitoring_can_start_from_the_first_group_alone():
    res = run(simulated(1), max_groups=10)
    assert res.to_frame().empty
    assert res.sources.empty
    assert "9 more may be added" in res.summary().conclusion
    res.plot()[0].figure.canvas.draw()
