"""Every analysis of a series against every kind of awkward input."""

import pickle
from decimal import Decimal

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pdqc

# Each analysis, with its options and something that must not depend on the units.
ANALYSES = {
    "trend_test": ("trend_test", {}, lambda r: r.pvalue),
    "corrected": ("trend_test", {"autocorrelation": True, "period": 4}, lambda r: r.pvalue),
    "line": ("trend", {}, lambda r: r.pvalues["slope"]),
    "holt": ("trend", {"method": "holt"}, lambda r: r.constants),
    "average": ("trend", {"method": "double_moving_average"}, lambda r: r.resid / r.resid.std()),
    "correlation_test": ("correlation_test", {"y": "other"}, lambda r: r.pvalue),
    "correlogram": ("correlogram", {}, lambda r: r.to_frame()),
    "cross_correlogram": ("cross_correlogram", {"y": "other"}, lambda r: r.to_frame()),
    "periodogram": ("periodogram", {}, lambda r: r.pvalue),
    "randomness_test": ("randomness_test", {}, lambda r: r.pvalue),
    "boxcox": ("boxcox", {}, lambda r: r.power),
    "decompose": ("decompose", {"period": 4}, lambda r: r.params / r.params.std()),
    "smooth": ("smooth", {"method": "53H"}, lambda r: r.resid / r.resid.std()),
    "time_sequence": ("time_sequence", {}, lambda r: r.nobs),
    "arima": ("arima", {"order": (1, 0, 0)}, lambda r: r.pvalues["ar.L1"]),
}
SERIAL = [
    name
    for name in ANALYSES
    if name not in ("trend_test", "line", "correlation_test", "boxcox", "time_sequence")
]
every = pytest.mark.parametrize("name", ANALYSES)


def data():
    rng = np.random.default_rng(3)
    values = np.round(256 * (3 + rng.gamma(3, size=32) + np.arange(32) / 8)) / 256
    days = pd.date_range("2024-03-15", periods=32, tz="Europe/Paris")
    return pd.DataFrame({"day": days, "x": values, "other": rng.normal(size=32)})


def run(name, df, column="x", **more):
    method, options, _ = ANALYSES[name]
    return getattr(df.qc, method)(column, **options, **more)


def outcome(name, df, **more):
    return np.asarray(ANALYSES[name][2](run(name, df, **more)), dtype=float)


@every
def test_types_order_and_labels_change_nothing(name):
    df, expected = data(), outcome(name, data())
    x = df["x"]
    for column in (
        x.astype("float32"),
        x.astype("double[pyarrow]"),
        x.map(Decimal),
        x.map(" {}".format),
    ):
        assert_allclose(outcome(name, df.assign(x=column)), expected)
    months = pd.period_range("2020-01", periods=32, freq="M")
    numbers = [str(i) for i in range(1, 33)]
    if name not in (
        "correlogram",
        "cross_correlogram",
        "randomness_test",
    ):  # their lags follow the season
        assert_allclose(outcome(name, df.set_axis(months)), expected, rtol=1e-6)
    for times in (df["day"], df["day"].dt.strftime("%Y-%m-%d"), numbers):
        shuffled = df.assign(day=times).sample(frac=1, random_state=1)
        assert_allclose(outcome(name, shuffled, time="day"), expected, rtol=1e-6)
    nested = df.set_axis(pd.MultiIndex.from_product([list("ba"), range(16)]))
    assert_allclose(outcome(name, nested), expected)


@every
def test_units_change_nothing(name):
    df, expected = data(), outcome(name, data())
    assert_allclose(outcome(name, df.assign(x=df["x"] * 1e-9)), expected, rtol=1e-4, atol=1e-6)
    if name != "boxcox":
        assert_allclose(outcome(name, df.assign(x=df["x"] + 1e9)), expected, rtol=1e-4, atol=1e-5)


@every
def test_a_missing_value_is_an_absent_period(name):
    df = data()
    holed = df.assign(x=df["x"].mask(df.index == 9))
    res, absent = run(name, holed, time="day"), run(name, df.drop(9), time="day")
    assert res.nobs == 31 and res._describe().facts["Rows left out"] == 1
    frame = res.to_frame()
    if frame.index.name == "day":
        assert frame.index.equals(pd.Index(df["day"])) and np.isnan(frame["value"].iloc[9])
        frame = frame.drop(df["day"][9])
    pd.testing.assert_frame_equal(frame, absent.to_frame(), rtol=1e-5)
    with pytest.raises(pdqc.DataError, match="row 9, a missing value"):
        run(name, holed, missing="raise")


@every
def test_bad_columns_are_refused(name):
    df = data()
    faults = {"row 4, which is infinite": np.inf, "decimal comma": "4,5"}
    for message, value in faults.items():
        with pytest.raises(pdqc.DataError, match=message):
            run(name, df.assign(x=df["x"].astype(object).mask(df.index == 4, value)))
    with pytest.raises(pdqc.DataError, match="Did you mean 'diameter'"):
        run(name, df.rename(columns={"x": "diameter"}), "diamter")
    for few in (df[:0], df[:1], df.assign(x=np.nan)):
        with pytest.raises(pdqc.DataError, match="needs at least"):
            run(name, few, time="day")
    plots_anyway = name == "time_sequence"
    expect = pytest.warns if plots_anyway else pytest.raises
    with expect(pdqc.DataWarning if plots_anyway else pdqc.DataError, match="'x' has no variation"):
        run(name, df.assign(x=5))


@every
def test_duplicate_times(name):
    twice = pd.concat([data(), data()[-1:]])
    if name in SERIAL:
        with pytest.raises(pdqc.DataError, match="duplicate time 2024-04-15"):
            run(name, twice, time="day")
    else:
        assert run(name, twice, time="day").nobs == 33


@every
def test_dates_out_of_order_warn(name):
    with pytest.warns(pdqc.DataWarning, match="out of order"):
        run(name, data().set_index("day").iloc[::-1])


@every
def test_groups_equal_a_loop_and_survive_a_bad_one(name):
    parts = {"b": data(), "a": data().assign(x=data()["x"] ** 2), "empty": data().assign(x=np.nan)}
    long = (
        pd.concat(parts, names=["line", None])
        .reset_index(level=0)
        .sort_values("day", kind="stable")
    )
    with pytest.warns(pdqc.GroupWarning, match="1 of 3"):
        res = run(name, long, time="day", by="line")
    assert res.failures.index.tolist() == ["empty"] and "2 groups" in str(res.summary())
    for key in "ab":
        alone = run(name, parts[key], time="day").to_frame()
        assert_allclose(*(f.select_dtypes("number") for f in (res.to_frame().loc[key], alone)))


@every
def test_results_pickle_stay_fixed_and_keep_text_as_text(name):
    hostile = r"<b>50%_$\x$"
    df = data().rename(columns={"x": hostile})
    res = run(name, df, hostile, time="day")
    before = res.to_frame()
    df[hostile] = 0.0
    scribbled = res.to_frame()
    scribbled.iloc[:, 0] = -1
    copy = pickle.loads(pickle.dumps(res))
    pd.testing.assert_frame_equal(copy.to_frame(), before)
    assert "<b>" not in copy.summary().as_html() and "&lt;b&gt;" in copy.summary().as_html()
    figure, ax = plt.subplots(figsize=(3, 2), dpi=30)
    assert np.ravel(copy.plot(ax=ax)).tolist() == [ax]
    figure.draw_without_rendering()


@pytest.mark.parametrize(
    ("name", "panels"), [("correlogram", 2), ("periodogram", 2), ("boxcox", 3), ("decompose", 3)]
)
def test_every_panel_is_drawn(name, panels):
    drawn = run(name, data().rename(columns={"x": 0}), 0).plot()
    assert [ax.has_data() for ax in drawn] == [True] * panels


@pytest.mark.parametrize("method", ["trend", "trend_test"])
@pytest.mark.parametrize(
    ("times", "unit"),
    [
        ([0, 1, 4, 10], "unit of 't'"),
        (pd.Timestamp("2024-01-01") + pd.to_timedelta([0, 1, 4, 10], unit="D"), "day"),
        (
            pd.Timestamp("2024-03-31", tz="Europe/Paris")
            + pd.to_timedelta([0, 1, 4, 10], unit="h"),
            "hour",
        ),
        (pd.PeriodIndex(["2024-01", "2024-02", "2024-05", "2024-11"], freq="M"), "month"),
    ],
)
def test_uneven_time(method, times, unit):
    res = getattr(pd.DataFrame({"t": times, "y": [0, 2, 8, 20]}).qc, method)("y", time="t")
    assert (res.params["slope"], res.unit) == (pytest.approx(2), unit)
    assert f"per {unit}" in " ".join(str(res.summary()).split())


@pytest.mark.parametrize("method", ["linear", "holt"])
@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2024-01-31", periods=10, freq="ME"),
        pd.date_range("2024-03-23", periods=10, tz="Europe/Paris"),
        pd.date_range("2024-01-01", periods=10, freq="15min"),
        pd.bdate_range("2024-01-03", periods=10),
        pd.period_range("2024Q1", periods=10, freq="Q"),
        pd.Index(range(1900, 1950, 5), name="t"),
    ],
)
def test_forecasts_carry_on_the_labels(method, index):
    y = pd.Series(np.arange(10.0), index)
    res = y.iloc[:8].qc.trend(method=method)
    assert res.forecast(2).index.tolist() == index[8:].tolist()
    assert_allclose(res.forecast(2), [8, 9])
    assert res.crossing(upper=8.5).time == index[9]
    assert res.params["slope"] == pytest.approx(y.qc.trend_test().slope)


def test_named_rows_are_plotted_with_their_forecasts():
    res = pd.Series([1, 3, 2, 5], ["May", "Jun", "Jul", "Aug"]).qc.trend()
    assert res.to_frame().index.tolist() == ["May", "Jun", "Jul", "Aug"]
    name = res.plot(steps=1).xaxis.get_major_formatter()
    assert [name(0), name(4)] == ["May", "+1"]
