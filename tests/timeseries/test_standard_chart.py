import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pdqc
from tests.timeseries import guide

SMALL = {"mean": 90, "spread": 3, "size": 6, "alpha": 0.01, "alternative": "less"}


def scores(periods=30, seed=1):
    rng = np.random.default_rng(seed)
    month = np.arange(periods).repeat(rng.integers(2, 9, periods))
    return pd.DataFrame({"month": month, "x": rng.normal(90 - month / 8, 3)})


def test_guidesheets_3_and_4():
    small = pd.Series(guide.SMALL_SAMPLE_MEANS).qc.standard_chart(**SMALL)
    assert_allclose(small.to_frame()["lcl"], 85.879, atol=5e-4)
    assert np.isposinf(small.to_frame()["ucl"]).all() and small.in_control
    large = pd.Series(guide.LARGE_SAMPLE_MEANS).qc.standard_chart(
        **SMALL | {"spread": 3.3, "size": 31}
    )
    assert_allclose(large.to_frame()["lcl"], 88.621, atol=5e-4)


@pytest.mark.parametrize("alternative", ["two-sided", "less", "greater"])
def test_a_signal_is_a_rejected_t_test(alternative):
    df = scores()
    chart = df.qc.standard_chart("x", subgroup="month", mean=88, alpha=0.2, alternative=alternative)
    tests = [stats.ttest_1samp(x, 88, alternative=alternative) for _, x in df.groupby("month")["x"]]
    rejected = [test.pvalue < 0.2 for test in tests]
    assert any(rejected) and chart.to_frame()["signal"].tolist() == rejected
    assert "would signal on average" in chart.summary().notes[-1]


def test_summaries_equal_raw_values():
    df = scores()
    summaries = df.groupby("month")["x"].agg(["mean", "std", "size"])
    raw = df.qc.standard_chart("x", subgroup="month", mean=90)
    given = summaries.qc.standard_chart("mean", spread="std", size="size", mean=90)
    pd.testing.assert_frame_equal(raw.to_frame(), given.to_frame())


def test_pooled_and_borrowed_spreads():
    df = pd.DataFrame({"lot": [1, 1, 1, 2, 3, 3, 3], "x": [1, 2, 6, 4, 0.1, 0.1, 0.1]})
    pooled = stats.t.ppf(0.975, 4) * np.sqrt(14 / 4 / np.array([3, 1, 3]))
    options = {"subgroup": "lot", "mean": 0, "alpha": 0.05}
    assert_allclose(df.qc.standard_chart("x", pooled=True, **options).to_frame()["ucl"], pooled)
    own = [stats.t.ppf(0.975, 2) * np.sqrt(7 / 3), *pooled[1:]]
    assert_allclose(df.qc.standard_chart("x", **options).to_frame()["ucl"], own)
    z = df.qc.standard_chart("x", distribution="z", **options).to_frame()["ucl"]
    assert z[1] == pytest.approx(stats.norm.ppf(0.975) * np.sqrt(7 / 3))


def test_the_trend_is_drawn_and_judged():
    means = pd.Series(guide.SMALL_SAMPLE_MEANS, range(1, 13))
    chart = means.qc.standard_chart(**SMALL, trend="linear")
    slope, intercept = np.polyfit(means.index, means, 1)
    limit = 90 - stats.t.ppf(0.99, 5) * 3 / np.sqrt(6)
    assert chart.crossing().steps == pytest.approx((limit - intercept) / slope - 12)
    assert "reaches the lower limit of 85.879 in 7 periods" in chart.summary().conclusion
    (line,) = (line for line in chart.plot().lines if line.get_label() == "trend")
    assert_allclose(line.get_ydata(), intercept + slope * means.index)
    options = {"method": "triple", "smoothing": 0.3}
    curved = pickle.loads(pickle.dumps(means.qc.standard_chart(**SMALL, trend=options)))
    assert_allclose(curved.trend.params, means.qc.trend(**options).params)
    assert means.qc.standard_chart(**SMALL, exclude=[5]).trend.nobs == 11


def test_a_tiny_periods_limits_do_not_flatten_the_plot():
    chart = scores().qc.standard_chart("x", subgroup="month", mean=90, alpha=0.05)
    frame, (bottom, top) = chart.to_frame(), chart.plot().get_ylim()
    assert frame["statistic"].between(bottom, top).all() and top < 100 < frame["ucl"].max()


def test_groups_equal_a_loop():
    parts = {"a": scores(), "b": scores(seed=2), "short": scores(2)}
    long = pd.concat(parts, names=["line", None]).reset_index(level=0)
    options = {"subgroup": "month", "mean": 90, "rules": "western_electric", "trend": "linear"}
    chart = long.qc.standard_chart("x", by="line", **options)
    with pytest.warns(pdqc.GroupWarning, match="1 of 3"):
        steps = chart.crossing().steps
    for key in "ab":
        alone = parts[key].qc.standard_chart("x", **options)
        pd.testing.assert_frame_equal(chart[key].to_frame(), alone.to_frame())
        assert steps[key] == pytest.approx(alone.crossing().steps)
    assert "No trend can be fitted" in chart["short"].summary().notes[-1]


def test_saved_limits_judge_new_periods(tmp_path):
    df = scores()
    options = {"subgroup": "month", "mean": 90, "pooled": True, "trend": {"method": "double"}}
    df.query("month < 20").qc.standard_chart("x", **options).save(tmp_path / "limits.json")
    later = pdqc.load(tmp_path / "limits.json").apply(df.query("month >= 20"))
    whole = df.qc.standard_chart("x", baseline=slice(0, 19), **options)
    pd.testing.assert_frame_equal(later.to_frame(), whole.to_frame().loc[20:])
    assert later.trend.method == "double"


@pytest.mark.parametrize(("scale", "shift"), [(1e-9, 0), (1, 1e9)])
def test_units_and_gaps(scale, shift):
    df = scores()
    df.loc[df["month"] == 7, "x"] = np.nan
    plain = df.qc.standard_chart("x", subgroup="month", mean=90, alpha=0.1)
    moved = df.assign(x=df["x"] * scale + shift).qc.standard_chart(
        "x", subgroup="month", mean=90 * scale + shift, alpha=0.1
    )
    assert len(plain.signals) and moved.signals.index.equals(plain.signals.index)
    assert moved.crossing().steps == pytest.approx(plain.crossing().steps, rel=1e-5)


def test_bad_input():
    df = scores()
    with pytest.raises(ValueError, match="use trend_test"):
        df.qc.standard_chart("x", mean=90)
    with pytest.raises(ValueError, match="method must be one of"):
        df.qc.standard_chart("x", subgroup="month", mean=90, trend="cubic")
    with pytest.raises(pdqc.DataError, match="no variation"):
        df.assign(x=0.1).qc.standard_chart("x", subgroup="month", mean=90)
    with pytest.raises(pdqc.DataError, match="at least 1"):
        df.qc.standard_chart("x", subgroup=1, mean=90)
