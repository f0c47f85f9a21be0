import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pdqc
from pdqc.timeseries.persistence import estimate_persistence
from tests import reference
from tests.timeseries import guide

SIDES = {"two-sided": "two_sided", "increasing": "increasing", "decreasing": "decreasing"}


def test_guidesheet_11():
    res = pd.Series(guide.MONTHLY).qc.trend_test(method="cox_stuart", alternative="decreasing")
    assert (res.statistic, res.pvalue) == (2, pytest.approx(0.34375))
    text = " ".join(str(res.summary()).split())
    assert "Rises: 2 Falls: 4 Ties: 1" in text


def test_guidesheet_12():
    assert pd.Series(guide.MONTHLY).qc.trend_test().statistic == -2


def test_guidesheet_13():
    res = pd.Series(guide.RANKED).qc.trend_test(method="spearman", alternative="decreasing")
    assert (res.statistic, res.pvalue) == (256.5, pytest.approx(0.048699, abs=5e-7))
    assert res.exact and "value is falling" in res.summary().conclusion


@reference.cases("models", "trend_tests")
def test_reference(case):
    settings, expected = case["settings"], case["expected"]
    y = reference.data(case)[settings["response"]].iloc[
        settings["first_row"] - 1 : settings["last_row"]
    ]
    kendall, spearman = expected["kendall"], expected["spearman"]
    close = {"rel": 1e-10, "abs": 0}
    for side, key in SIDES.items():
        res = y.qc.trend_test(alternative=side)
        assert res.pvalue == pytest.approx(kendall["p_exact"][key], **close)
        res = y.qc.trend_test(method="cox_stuart", alternative=side)
        assert res.statistic == expected["cox_stuart"]["positive"]
        assert res.pvalue == pytest.approx(expected["cox_stuart"][f"p_{key}"], **close)
        if "p_exact" in spearman:
            res = y.qc.trend_test(method="spearman", alternative=side)
            assert res.pvalue == pytest.approx(spearman["p_exact"][key], **close)
    res = y.qc.trend_test(exact=False)
    assert (res.statistic, res.correlation) == (kendall["S"], pytest.approx(kendall["tau_b"]))
    assert ((abs(res.statistic) - 1) / res.zvalue) ** 2 == pytest.approx(kendall["var_S"], **close)
    assert res.pvalue == pytest.approx(kendall["p_normal_continuity"], **close)
    res = y.qc.trend_test(method="spearman", exact=False)
    assert res.correlation == pytest.approx(spearman["rho"], **close)
    assert res.pvalue == pytest.approx(spearman["p_t_approx"], **close)


def test_long_series_agree_with_scipy():
    rng = np.random.default_rng(1)
    df = pd.DataFrame({"t": rng.integers(300, size=400), "y": rng.normal(size=400).round(1)})
    df["y"] += df["t"] // 100 / 10
    res, theirs = df.qc.trend_test("y", time="t"), stats.theilslopes(df["y"], df["t"])
    assert res.correlation == pytest.approx(stats.kendalltau(df["t"], df["y"]).statistic)
    assert res.pvalue == pytest.approx(stats.kendalltau(df["t"], df["y"]).pvalue, rel=0.01)
    assert res.slope == pytest.approx(theirs.slope)
    assert res.conf_int().loc["slope"].tolist() == pytest.approx(theirs[2:], rel=2e-3)
    spearman = df.qc.trend_test("y", time="t", method="spearman")
    assert spearman.pvalue == pytest.approx(stats.spearmanr(df["t"], df["y"]).pvalue)


@pytest.mark.parametrize("alpha", [0.05, 0.2])
def test_the_interval_holds_the_slopes_that_the_exact_test_accepts(alpha):
    times = np.arange(12.0)
    y = pd.Series(np.random.default_rng(2).normal(size=12) + times)
    lower, upper = y.qc.trend_test().conf_int(alpha).loc["slope"]
    for slope, rejected in [
        (lower - 1e-9, True),
        (lower + 1e-9, False),
        (upper - 1e-9, False),
        (upper + 1e-9, True),
    ]:
        assert (y - slope * times).qc.trend_test(alpha=alpha).reject == rejected


def test_too_few_values_for_an_interval():
    res = pd.Series([1.0, 2, 4, 7]).qc.trend_test()
    assert res.conf_int().loc["slope"].tolist() == [-np.inf, np.inf]
    assert "too few values" in res.summary().conclusion


def test_seasonal_test_equals_enumeration_within_seasons():
    y = np.array([1, 20, 3, 22, 2, 22, 5, 25.0])

    def score(values):
        return sum(np.sign(b - a) for a, b in itertools.combinations(values, 2))

    first, second = ([score(p) for p in itertools.permutations(y[s::2])] for s in (0, 1))
    null = np.add.outer(first, second)
    res = pd.Series(y).qc.trend_test(period=2)
    assert res.statistic == score(y[::2]) + score(y[1::2]) == 9
    assert res.pvalue == pytest.approx(np.mean(np.abs(null) >= 9))
    slopes = [(y[j] - y[i]) / (j - i) for i in range(8) for j in range(i + 2, 8, 2)]
    assert res.slope == pytest.approx(np.median(slopes))
    assert pd.Series(y).qc.trend_test(period=2, method="cox_stuart").statistic == 4


def test_an_absent_month_does_not_shift_the_seasons():
    months = pd.date_range("2020-01-01", periods=48, freq="MS")
    y = pd.Series(100.0 * (np.arange(48) % 12) + np.arange(48) / 2, months).drop(months[[5, 17]])
    res = y.qc.trend_test(period=12)
    assert (res.slope, res.unit, res.correlation) == (0.5, "month", 1)


def test_persistence_equals_the_dense_restricted_likelihood():
    rng = np.random.default_rng(3)
    positions = np.sort(rng.choice(30, 20, replace=False))
    design, y = np.vander(positions * 1.0, 2), np.cumsum(rng.normal(size=20))
    noise = estimate_persistence(y, design, positions)
    logs = []
    for coefficient, covariance in zip(
        noise.coefficients, noise.covariances(design, positions), strict=True
    ):
        dense = coefficient ** np.abs(positions[:, None] - positions)
        np.testing.assert_allclose(covariance, design.T @ dense @ design, rtol=1e-8)
        inverse = np.linalg.inv(dense)
        information = design.T @ inverse @ design
        resid = y - design @ np.linalg.solve(information, design.T @ inverse @ y)
        determinants = np.linalg.slogdet(dense)[1] + np.linalg.slogdet(information)[1]
        logs.append(-(determinants + 18 * np.log(resid @ inverse @ resid)) / 2)
    np.testing.assert_allclose(noise.weights, np.exp(logs) / np.exp(logs).sum(), rtol=1e-7)


def test_the_correction_restores_the_size_and_is_recommended():
    series = pdqc.ARMA([0.5]).simulate(50, size=200, rng=1)
    plain = [pd.Series(y).qc.trend_test() for y in series]
    corrected = [pd.Series(y).qc.trend_test(autocorrelation=True) for y in series]
    assert np.mean([res.reject for res in plain]) > 0.12
    assert 0.015 < np.mean([res.reject for res in corrected]) < 0.09
    assert np.mean(["autocorrelation=True" in "".join(res._notes) for res in plain]) > 0.85


@pytest.mark.parametrize("method", ["kendall", "spearman", "cox_stuart"])
def test_the_correction_weakens_but_keeps_a_real_trend(method):
    y = pd.Series(pdqc.ARMA([0.5]).simulate(100, rng=4) + 0.04 * np.arange(100))
    plain, corrected = (y.qc.trend_test(method=method, autocorrelation=a) for a in (False, True))
    assert plain.pvalue < corrected.pvalue < 0.01
    assert np.ptp(corrected.conf_int().to_numpy()) > 1.3 * np.ptp(plain.conf_int().to_numpy())
    assert not corrected.summary().notes


def test_a_trend_alone_is_not_called_autocorrelation():
    y = pd.Series(np.random.default_rng(1).normal(size=60) + np.arange(60))
    assert not y.qc.trend_test().summary().notes
    assert not pd.Series(0.1 * np.arange(60)).qc.trend_test().summary().notes


def test_coarse_values_can_rise_with_a_slope_of_zero():
    res = pd.Series([0] * 40 + [1] * 8).qc.trend_test()
    assert res.reject and res.slope == 0 and "too many values are equal" in repr(res)


def test_all_pairs_tied():
    res = pd.Series([1, 2, 1, 2]).qc.trend_test(method="cox_stuart")
    assert (res.statistic, res.pvalue) == (0, 1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "kendal"}, "Did you mean 'kendall'"),
        ({"alternative": "greater"}, "increasing"),
        ({"method": "spearman", "period": 4}, "no seasonal form"),
        ({"method": "spearman", "exact": True}, "limited to 16 values"),
        ({"exact": True}, "limited to 50,000 pairs"),
        ({"exact": True, "autocorrelation": True}, "no exact test"),
        ({"period": 400}, "at least 401 periods"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        pd.Series(np.sin(np.arange(400))).qc.trend_test(**options)
