import math
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.tsa import stattools

import pdqc
from pdqc.timeseries.periodogram import fisher_g_pvalue
from tests import reference
from tests.timeseries import guide


def persistent(n=120, seed=1, ar=0.7):
    return pd.Series(pdqc.ARMA([ar]).simulate(n, rng=seed))


def test_guidesheet_10():
    df = pd.DataFrame({"score": guide.TEST_SCORES, "miss": guide.MISSES})
    res = df.qc.correlation_test("score", "miss")
    assert res.correlation == pytest.approx(-0.209455, abs=5e-7)
    assert res.statistic == pytest.approx(-0.6378, abs=5e-5)
    interval = stats.pearsonr(df["score"], df["miss"]).confidence_interval(0.9)
    assert_allclose(res.conf_int(0.1).loc["correlation"], interval)
    less = df.qc.correlation_test("score", "miss", value=0.5, alternative="less")
    assert less.pvalue == pytest.approx(stats.norm.cdf(-0.6378 - 3 * np.arctanh(0.5)), rel=1e-3)


def test_unrelated_persistent_series_are_not_called_correlated():
    x, y = (pdqc.ARMA([0.8]).simulate(100, size=150, rng=seed).ravel() for seed in (1, 2))
    df = pd.DataFrame({"x": x, "y": y, "pair": np.arange(150).repeat(100)})
    plain = df.qc.correlation_test("x", "y", by="pair")
    assert plain.reject.mean() > 0.25
    assert "autocorrelation=True" in plain[0].summary().notes[0]
    assert df.qc.correlation_test("x", "y", by="pair", autocorrelation=True).reject.mean() < 0.11
    assert (df.qc.cross_correlogram("x", "y", by="pair").pvalue < 0.05).mean() < 0.08


def test_perfect_correlation():
    res = pd.DataFrame({"x": [1, 2, 3, 5], "y": [-2, -4, -6, -10]}).qc.correlation_test("x", "y")
    assert res.correlation == pytest.approx(-1) and "tends to be low" in repr(res)


def test_correlogram_equals_statsmodels():
    y = persistent()
    res = y.qc.correlogram(lags=15)
    acf = stattools.acf(y, nlags=15)[1:]
    assert_allclose(res.acf, acf)
    bartlett = np.sqrt([(1 + 2 * np.sum(acf[:k] ** 2)) / 120 for k in range(15)])
    assert_allclose(res.conf_int(), acf[:, None] + np.outer(bartlett, stats.norm.interval(0.95)))
    assert_allclose(res.to_frame()[["ljung_box", "pvalue"]], acorr_ljungbox(y, 15))
    assert_allclose(res.pacf, stattools.pacf_yw(y, 15, "mle")[1:])
    assert "arima_chart" in res.summary().conclusion


def test_correlogram_pairs_nothing_across_a_gap():
    y = pd.Series([1, 2, np.nan, 4, 5, 3.0])
    assert y.qc.correlogram(lags=1).acf[1] == pytest.approx((2 + 2 + 0) / 10)
    with pytest.raises(pdqc.DataError, match="close enough"):
        pd.Series([1, np.nan, 2, np.nan, 4]).qc.correlogram(lags=1)


@reference.cases("models", "nist_univariate")
def test_certified_lag_one_autocorrelation(case):
    y, expected = reference.data(case)["y"], case["expected"]
    assert y.qc.correlogram(lags=1).acf[1] == pytest.approx(
        expected["autocorrelation_lag1"], rel=1e-10
    )
    assert_allclose(y.qc.time_sequence().params, [expected["mean"], expected["sd"]], rtol=1e-9)


def test_cross_correlogram_equals_the_sums():
    df = pd.DataFrame({"x": persistent(), "y": persistent(seed=2)})
    x, y = (df - df.mean()).to_numpy().T
    sums = [x[-k:] @ y[:k] if k < 0 else x[: 120 - k] @ y[k:] for k in range(-6, 7)]
    res = df.qc.cross_correlogram("x", "y", lags=6)
    assert_allclose(res.ccf, np.array(sums) / np.sqrt((x @ x) * (y @ y)))


def test_prewhitening_leaves_one_peak():
    x = persistent(300, ar=0.85)
    df = pd.DataFrame({"x": x, "y": 0.3 * persistent(300, seed=2) - x.shift(4)})
    plain, sharp = (df.qc.cross_correlogram("x", "y", lags=6, prewhiten=p) for p in (False, True))
    assert (plain.to_frame()["pvalue"] < 0.001).sum() > 3
    assert sharp.ccf.index[sharp.to_frame()["pvalue"] < 0.001].tolist() == [4]
    assert "When x is high, y tends to be low 4 periods later" in repr(sharp)
    swapped = df.qc.cross_correlogram("y", "x")
    assert swapped.lag == -4 and "Watch x for early warning" in repr(swapped)


@pytest.mark.parametrize("n", [20, 21])
def test_periodogram_equals_the_fourier_sums(n):
    y, t = persistent(n), np.arange(1, n + 1)
    angles = 2 * np.pi * np.outer(np.arange(1, (n + 1) // 2) / n, t)
    inner = n / 2 * ((2 / n * np.cos(angles) @ y) ** 2 + (2 / n * np.sin(angles) @ y) ** 2)
    last = [n * np.mean((-1) ** t * y) ** 2] if n % 2 == 0 else []
    res = y.qc.periodogram()
    assert_allclose(res.to_frame()["ordinate"], [*inner, *last])
    assert_allclose(res.to_frame()["integrated"], np.cumsum([*inner, *last]) / (n * y.var(ddof=0)))
    assert res.statistic == pytest.approx(inner.max() / inner.sum())


@pytest.mark.parametrize(
    ("g", "m"), [(0.68377, 5), (0.13135, 50), (0.0125, 300), (0.009, 300), (0.5, 90)]
)
def test_fishers_pvalue_equals_rational_arithmetic(g, m):
    terms = (
        (-1) ** (j - 1) * math.comb(m, j) * (1 - j * Fraction(g)) ** (m - 1)
        for j in range(1, int(1 / g) + 1)
    )
    assert fisher_g_pvalue(g, m) == pytest.approx(float(sum(terms)), rel=1e-12, abs=0)


def test_both_periodogram_tests_keep_their_level():
    noise = pd.DataFrame(np.random.default_rng(1).normal(size=(24, 300))).melt()
    res = noise.qc.periodogram("value", by="variable")
    for pvalues in (res.pvalue, res.ks_pvalue):
        assert stats.kstest(pvalues, "uniform").pvalue > 0.02


def test_periodogram_conclusions():
    t, noise = np.arange(120), pd.Series(np.random.default_rng(1).normal(size=120))
    wave = noise + 2 * np.sin(t * np.pi / 5) + t / 4
    assert "drift or a shift" in repr(wave.qc.periodogram())
    assert "about every 10 periods" in repr(wave.qc.periodogram(detrend=True))
    assert "no clear evidence" in repr(noise.qc.periodogram())
    assert "zigzags" in repr(pd.Series([0, 1] * 20).qc.periodogram())
    with pytest.raises(pdqc.DataError, match="no variation about its line"):
        pd.Series(t).qc.periodogram(detrend=True)


@reference.cases("models", "trend_tests")
def test_reference_runs(case):
    settings, expected = case["settings"], case["expected"]["runs_about_median"]
    y = reference.data(case)[settings["response"]].iloc[
        settings["first_row"] - 1 : settings["last_row"]
    ]
    for alternative, key in [("less", "p_exact_too_few"), ("greater", "p_exact_too_many")]:
        res = y.qc.randomness_test(method="median", alternative=alternative)
        assert res.statistic == expected["runs"]
        assert res.pvalue == pytest.approx(expected[key], rel=1e-10)
    row = res.to_frame().loc["median"]
    assert (row["statistic"] - row["expected"]) / row["sd"] == pytest.approx(
        expected["z"], abs=1e-10
    )


@pytest.mark.parametrize("n", [30, 600])
def test_runs_up_and_down_have_their_own_moments(n):
    y = persistent(n, ar=0.2)
    row = y.qc.randomness_test(method="up_down").to_frame().loc["up_down"]
    assert row["statistic"] == 1 + np.count_nonzero(np.diff(np.sign(np.diff(y))))
    assert (row["expected"], row["sd"] ** 2) == pytest.approx([(2 * n - 1) / 3, (16 * n - 29) / 90])
    z = (abs(row["statistic"] - row["expected"]) - 0.5) / row["sd"]
    assert row["pvalue"] == pytest.approx(2 * stats.norm.sf(z), rel=0.1)


def test_box_pierce_and_the_overall_pvalue():
    y = persistent(ar=0.3)
    theirs = acorr_ljungbox(y, [8], boxpierce=True).iloc[0]
    res = y.qc.randomness_test(method="box_pierce", lags=8)
    assert (res.statistic, res.pvalue, res.df) == pytest.approx(
        [*theirs[["bp_stat", "bp_pvalue"]], 8]
    )
    every = y.qc.randomness_test(lags=8)
    assert every.pvalue == pytest.approx(3 * every.to_frame()["pvalue"].min())


def test_no_run_spans_a_gap():
    frame = pd.Series([1, 2, np.nan, 3, 4, 5, 6, 7, 8]).qc.randomness_test().to_frame()
    assert frame["statistic"][["median", "up_down"]].tolist() == [3, 2]


def test_coarse_random_values_are_not_called_patterned():
    coin = pd.Series(np.random.default_rng(1).random(200) < 0.3)
    frame = coin.qc.randomness_test().to_frame()
    ones = coin.sum()
    # With two values, each change is a run up or down; the textbook mean would be far off.
    assert frame["expected"]["up_down"] == pytest.approx(2 * ones * (200 - ones) / 200, rel=0.005)
    assert (frame["pvalue"] > 0.05).all()
    assert "one side of the median" in repr(
        coin.sort_values(ignore_index=True).qc.randomness_test(method="median")
    )
