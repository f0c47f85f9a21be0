"""The review picks the chart that suits, and what it prints is what it ran."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import pdqc
from tests.review.processes import PROCESSES, after, ar

SIZE = 60
NOISE = np.random.default_rng(1).normal(10, 1, SIZE)
SHIFTED = NOISE + 3 * after(SIZE)
CORRELATED = ar(0.7)(np.random.default_rng(2), SIZE)
SKEWED = np.random.default_rng(0).exponential(1, 160)
LOTS = np.random.default_rng(3).normal(size=(40, 4)) + 2 * NOISE[:40, None]
DAYS = pd.date_range("2025-03-01", periods=SIZE, freq="D")
UNEVEN = DAYS[0] + pd.to_timedelta(np.random.default_rng(4).uniform(1, 9, SIZE).cumsum(), unit="h")
ODD = "it's \"odd\"\n') + 1"


def frame(x, index=None, **columns):
    return pd.DataFrame({"x": x, **columns}, index)


def wide(values, **columns):
    return pd.DataFrame(values.reshape(-1, 4), columns=list("abcd")).assign(**columns)


def assert_calls_reproduce(review, data):
    """Run the script that the summary prints, as a user who pasted it would."""
    text = review.summary().as_text()
    script = text.split("-" * 78)[1].lstrip("-").split("=" * 78)[0]
    names = {"pd": pd, "series" if isinstance(data, pd.Series) else "df": data}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pdqc.AssumptionWarning)  # the review has them as notes
        exec(script, names)
    assert [line for line in script.split("\n") if line and line[0] != "#"] == review.calls
    for name in ("chart", "trend", "shift", "spread", "capability", "boxcox"):
        if (result := getattr(review, name)) is None:
            assert name not in names
        else:
            assert_frame_equal(names[name].to_frame(), result.to_frame(), check_exact=True)


@pytest.mark.parametrize("name", PROCESSES)
def test_each_process_gets_its_chart_and_verdict(name):
    """The rates are in the manual; here, a right answer must come within three samples."""
    process = PROCESSES[name]
    for seed in range(3):
        review = process.review(seed)
        if process.chose_rightly(review) and review.verdict in process.verdicts:
            assert_calls_reproduce(review, process.frame(seed))
            return
    pytest.fail(f"{review.verdict}: {review.calls}")


@pytest.mark.parametrize(
    "name", ["normal", "whole numbers, 20 ± 2", "subgroups of whole numbers, 8 ± 1"]
)
def test_a_stable_process_is_seldom_condemned(name):
    assert sum(PROCESSES[name].review(seed, 50).in_control for seed in range(10)) >= 8


@pytest.mark.parametrize(
    ("data", "options", "verdict"),
    [
        (pd.Series(NOISE, DAYS), {"column": None, "usl": 20}, "stable"),
        (frame(SHIFTED, t=DAYS.tz_localize("Europe/Berlin"))[::-1], {"time": "t"}, "shift"),
        (frame(SHIFTED, DAYS.to_period()), {}, "shift"),
        (frame(SHIFTED, t=DAYS.date), {"time": "t"}, "shift"),
        (frame(SHIFTED, np.arange(SIZE) % 7), {}, "shift"),
        (frame(SHIFTED, pd.MultiIndex.from_product([range(6), range(10)])), {}, "shift"),
        (frame(SHIFTED).rename(columns={"x": ODD}), {"column": ODD}, "shift"),
        (frame(NOISE, t=DAYS), {"time": "t", "subgroup": pd.Timedelta("5D"), "lsl": 0}, "stable"),
        (frame(CORRELATED, t=UNEVEN), {"time": "t", "usl": 20}, "stable"),
        (frame(np.where(np.arange(SIZE) % 9, CORRELATED, np.nan)), {"usl": 20}, "stable"),
        (frame(SKEWED - 5), {"usl": 9}, "stable"),
        (wide(SKEWED), {"column": list("abcd"), "usl": 30}, "stable"),
        (wide(LOTS, top=40), {"column": list("abcd"), "usl": "top"}, "stable"),
        (
            frame(NOISE.round(), m=np.resize([1.5, 1.4, 1.6], SIZE)),
            {"size": "m", "usl": 20},
            "stable",
        ),
        (frame(np.arange(SIZE) == 30), {"usl": 0.1}, "stable"),
        (frame(1.5 + after(SIZE)), {}, "shift"),
        (frame(np.arange(SIZE) / 2), {}, "drift"),
        (frame(2.5 + (np.arange(SIZE) == 30)), {}, "signals"),
    ],
)
def test_the_printed_calls_run_and_give_the_same_results(data, options, verdict):
    before = data.copy()
    review = data.qc.review(**{"column": "x"} | options)
    assert review.verdict == verdict
    assert (review.capability is not None) == ("usl" in options or "lsl" in options)
    assert_calls_reproduce(review, data)
    assert data.equals(before)


def test_the_nile_fell_in_1899_and_has_no_capability():
    flow = pdqc.datasets.nile()["flow"]
    review = flow.qc.review(lsl=400)
    before, since = flow.loc[:1898].mean(), flow.loc[1899:].mean()
    assert f"fell by {before - since:.0f} near 1899" in review.summary().conclusion
    assert review.capability is None and not review.in_control
    level = review.to_frame()["level"]
    assert level.tolist() == pytest.approx([before] * 28 + [since] * 72)
    drawn = next(line for line in review.plot()[0].lines if line.get_label() == "shift")
    assert list(drawn.get_ydata()) == level.tolist()


def test_a_drift_is_given_per_unit_of_time():
    hours = np.asarray((UNEVEN - UNEVEN[0]) / pd.Timedelta("1h"))
    review = frame(NOISE / 5 - 0.02 * hours, t=UNEVEN).qc.review("x", time="t")
    assert review.trend.slope == pytest.approx(-0.02, rel=0.05)
    assert "drifts downward" in repr(review) and "per hour" in repr(review)


def test_capability_counts_the_spread_between_subgroups():
    review = wide(LOTS).qc.review(list("abcd"), usl=40)
    expected = (40 - LOTS.mean()) / (3 * LOTS.std(ddof=1))
    assert review.capability.params["Cpk"] == pytest.approx(expected, rel=0.005)
    assert "wrong width" in review.summary().notes[-1]


def test_a_limit_beyond_the_transformation_still_gets_a_study():
    review = frame(100 - SKEWED).qc.review("x", lsl=80)
    assert review.boxcox is not None and review.capability.params["Ppk"] > 1


def test_a_stuck_gauge_signals_although_ties_in_rounded_data_do_not():
    values = np.random.default_rng(1).normal(10, 1, 200)
    values[100:105] = values[100]
    assert frame(values).qc.review("x", subgroup=5).chart.dispersion.signals.index.tolist() == [100]
    assert frame(values.round()).qc.review("x", subgroup=4).in_control


def test_rows_that_share_a_time_are_a_subgroup():
    review = frame(NOISE, t=DAYS[:15].repeat(4)).qc.review("x", time="t")
    assert review.to_frame()["n"].tolist() == [4] * 15
    assert "only 15 points" in review.summary().notes[-1]


@pytest.mark.parametrize("scale", [lambda x: 1e-9 * x, lambda x: 1e9 + x])
def test_units_change_nothing(scale):
    expected, found = (frame(x).qc.review("x") for x in (SHIFTED, scale(SHIFTED)))
    assert (found.verdict, found.calls) == (expected.verdict, expected.calls)


def test_groups_are_reviewed_each_by_itself_and_the_unstable_come_first():
    data = frame(np.r_[NOISE, SHIFTED], line=np.repeat(["a", "b"], SIZE))
    reviews = pickle.loads(pickle.dumps(data.qc.review("x", by="line", usl=20)))
    assert reviews.verdict.to_dict() == {"a": "stable", "b": "shift"}
    assert reviews.capability.params.index.tolist() == ["a"] and reviews.boxcox is None
    summary = reviews.summary()
    assert summary.conclusion == "Not stable in 1 of 2 groups: b."
    assert summary.tables[1].data[1][:2] == ["b", "shift"]
    assert_calls_reproduce(reviews["b"], data)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (frame(NOISE[:7]), {}, "at least 8"),
        (frame(NOISE), {"subgroup": 10}, "6 usable points"),
        (frame(SHIFTED), {"lsl": 5, "usl": 4}, "lsl"),
        (frame(NOISE), {"size": 50}, "cannot be a count"),
        (frame(NOISE.round()), {"size": 50, "lsl": 1}, "no lsl="),
    ],
)
def test_bad_input_is_refused(data, options, message):
    with pytest.raises(ValueError, match=message):
        data.qc.review("x", **options)
