import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from statsmodels.tsa.seasonal import seasonal_decompose

import pdqc
from pdqc.timeseries import filters
from tests import reference
from tests.timeseries import guide

SKEWED = pd.Series(np.random.default_rng(1).gamma(2, size=80))


def test_boxcox_equals_scipy():
    transformed, power, interval = stats.boxcox(SKEWED + 0.5, alpha=0.1)
    res = SKEWED.qc.boxcox(shift=0.5, scale=False)
    assert res.power == pytest.approx(power, abs=1e-6)
    assert_allclose(res.conf_int(0.1).loc["power"], interval, atol=1e-6)
    assert_allclose(res.transformed, transformed, atol=1e-5)
    jacobian = (res.power - 1) * np.log(SKEWED + 0.5).sum()
    normal = stats.norm.logpdf(res.transformed, res.transformed.mean(), res.transformed.std(ddof=0))
    assert res.llf == pytest.approx(normal.sum() + jacobian)


@pytest.mark.parametrize("power", [-1, 0, 0.5])
def test_boxcox_scaling_and_inverse(power):
    z, res = SKEWED + 2, SKEWED.qc.boxcox(power=power, shift=2)
    g = stats.gmean(z)
    expected = (z**power - 1) / (power * g ** (power - 1)) if power else g * np.log(z)
    assert_allclose(res.transformed, expected)
    pd.testing.assert_series_equal(res.inverse(res.transformed), SKEWED, check_names=False)
    assert res.inverse(res.transform(7.5)) == pytest.approx(7.5)


def test_boxcox_limits():
    assert SKEWED.qc.boxcox(power=0.5).inverse(-1e6) == 0
    assert SKEWED.qc.boxcox(power=-1).inverse(1e6) == np.inf
    with pytest.raises(pdqc.DataError, match=r"-3 at row 1.*shift= above 3"):
        pd.Series([1, -3, 5]).qc.boxcox()
    with pytest.raises(pdqc.DataError, match="too low"):
        SKEWED.qc.boxcox().transform([1, 0])
    with pytest.warns(pdqc.DataWarning, match="rounds away"):
        far = (1e9 + SKEWED).qc.boxcox()
    assert far.conf_int().loc["power"].tolist() == [-np.inf, np.inf]
    with pytest.warns(pdqc.ConvergenceWarning, match="5 or beyond"):
        (100 - SKEWED).qc.boxcox()


def test_boxcox_advice():
    assert "square root" in repr(
        (SKEWED.rank().map(lambda r: stats.norm.ppf(r / 81) + 3) ** 2).qc.boxcox()
    )
    assert "use it as it is" in repr(
        pd.Series(stats.norm.ppf(np.arange(1, 50) / 50) + 5).qc.boxcox()
    )


@reference.cases("models", "decomposition")
def test_reference_decomposition(case):
    res = reference.data(case).qc.decompose(
        "passengers", period=12, seasonal=case["settings"]["type"]
    )
    for ours, key in [
        (res.params, "seasonal_indices"),
        (res.trend, "trend"),
        (res.resid, "remainder"),
    ]:
        assert_allclose(ours, np.array(case["expected"][key], dtype=float), rtol=1e-10)


@pytest.mark.parametrize("seasonal", ["additive", "multiplicative"])
@pytest.mark.parametrize("period", [4, 7])
def test_decomposition_equals_statsmodels(seasonal, period):
    res = SKEWED.qc.decompose(period=period, seasonal=seasonal)
    theirs = seasonal_decompose(SKEWED, seasonal, period=period)
    for part in ("trend", "seasonal", "resid"):
        assert_allclose(getattr(res, part), getattr(theirs, part))


@pytest.mark.parametrize("period", [2, 7])
def test_noise_is_seldom_called_seasonal(period):
    noise = pd.DataFrame(np.random.default_rng(1).normal(size=(42, 200))).melt()
    res = noise.qc.decompose("value", period=period, by="variable")
    assert 0.01 < np.mean(["runs highest" in repr(res[key]) for key in res]) < 0.09


def test_decomposition_sees_through_gaps():
    quarters, pattern = pd.period_range("2020Q1", periods=24, freq="Q"), [3, -1, 0, -2]
    y = pd.Series(np.arange(24) / 2 + np.tile(pattern, 6), quarters)
    y.iloc[[0, 9]] = np.nan
    res = y.drop(quarters[14]).qc.decompose()
    assert_allclose(res.params, pattern, atol=1e-8)
    assert_allclose(res.resid.dropna(), 0, atol=1e-8)
    assert "highest in season 1" in repr(res)
    with pytest.raises(pdqc.DataError, match="no value in season"):
        y.mask(quarters.quarter == 3).qc.decompose()


@reference.cases("models", "tukey_smooth")
def test_reference_running_medians(case):
    for name, expected in case["expected"].items():
        method, _, variant = name.partition("_")
        ends = "copy" if variant == "copy_ends" else "tukey"
        res = reference.data(case).qc.smooth(
            "flow", method=method, twice=variant == "twice", ends=ends
        )
        assert_array_equal(res.smoothed, expected, err_msg=name)


def test_repeated_medians_equal_plain_repetition():
    expected = SKEWED
    for _ in SKEWED:
        expected = expected.rolling(3, center=True).median().fillna(SKEWED)
    assert_array_equal(SKEWED.qc.smooth(method="3R", ends="copy").smoothed, expected)


def test_53h_and_twicing():
    def smooth(y):
        medians = y.rolling(5, center=True).median().rolling(3, center=True).median()
        return (medians.shift(1) + 2 * medians + medians.shift(-1)) / 4

    once = smooth(SKEWED)
    assert_allclose(SKEWED.qc.smooth(method="53H").smoothed[4:-4], once[4:-4])
    twice = SKEWED.qc.smooth(method="53H", twice=True).smoothed
    assert_allclose(twice[8:-8], (once + smooth(SKEWED - once))[8:-8])


@pytest.mark.parametrize("method", ["3RSS", "3RSR", "3RS3R"])
def test_splitting_removes_a_pair_of_outliers(method):
    y = pd.Series([1, 2, 3, 4, 50, 50, 9, 8, 7, 6])
    assert y.qc.smooth(method="3R").smoothed.max() == 50
    assert y.qc.smooth(method=method).smoothed.max() <= 11


def test_published_weights():
    assert_allclose(320 * filters.spencer_weights(15)[:8], [-3, -6, -5, 3, 21, 46, 67, 74])
    assert_allclose(
        350 * filters.spencer_weights(21)[:11], [-1, -3, -5, -5, -2, 6, 18, 33, 47, 57, 60]
    )
    assert_allclose(286 * filters.henderson_weights(5), [-21, 84, 160, 84, -21])


def test_hendersons_weights_are_the_smoothest_that_keep_a_cubic():
    third = np.diff(np.eye(19), 3, axis=0)[:, 3:-3]
    moments = np.vander(np.arange(-6.0, 7), 4, increasing=True)
    spread = np.linalg.solve(third.T @ third, moments)
    expected = spread @ np.linalg.solve(moments.T @ spread, [1, 0, 0, 0])
    assert_allclose(filters.henderson_weights(13), expected, atol=1e-12)
    cubic = pd.Series(np.arange(40.0) ** 3)
    for method in ("spencer", "henderson"):
        assert_allclose(cubic.qc.smooth(method=method).resid[7:-7], 0, atol=1e-9)


def test_simple_averages_are_centred_and_stop_at_gaps():
    y = SKEWED.mask(SKEWED.index == 30)
    assert_allclose(y.qc.smooth(window=5).smoothed, y.rolling(5, center=True).mean())
    assert_allclose(y.qc.smooth(window=4).smoothed, y.rolling(4).mean().rolling(2).mean().shift(-2))
    parts = [part.qc.smooth(method="3RSR").smoothed for part in (y[:30], y[31:])]
    assert_array_equal(y.qc.smooth(method="3RSR").smoothed.dropna(), pd.concat(parts))
    with pytest.raises(pdqc.DataError, match="never has 5 values in a row"):
        y.mask(y.index % 4 == 0).qc.smooth()


@pytest.mark.parametrize(
    "options",
    [
        {"method": "spencer", "window": 9},
        {"method": "henderson", "window": 6},
        {"method": "3R", "window": 3},
    ],
)
def test_bad_windows(options):
    with pytest.raises(ValueError, match="window"):
        SKEWED.qc.smooth(**options)


def test_guidesheets_1_and_2():
    res = pd.Series(guide.BOMB_SCORES).qc.time_sequence()
    assert_allclose(res.params, [9.2, 5.84], atol=0.005)
    assert_array_equal(res.plot().lines[0].get_ydata(), guide.BOMB_SCORES)


def test_vertical_time_sequence_runs_down_and_breaks_at_an_absent_day():
    days = pd.date_range("2024-05-01", periods=6, name="day").delete(3)
    ax = pd.Series([3, 1, 4, 1, 5], days).qc.time_sequence(orientation="vertical", center=2).plot()
    assert ax.yaxis_inverted() and ax.get_ylabel() == "day"
    assert_array_equal(ax.lines[-1].get_xdata(), [3, 1, 4, np.nan, 1, 5])
    assert [segment[0, 0] for segment in ax.collections[0].get_segments()] == [2] * 5
