"""Capability of serially correlated processes."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

import pdqc
from pdqc.capability.correlated import moving_range_df, squares_moments

PROCESS = pdqc.ARMA(ar=[0.7], sigma=np.sqrt(1 - 0.7**2))
SERIES = pd.Series(PROCESS.simulate(120, rng=3), name="x")


def test_sums_of_squares_equal_the_dense_formula():
    places = np.array([0, 1, 2, 5, 6, 9, 10, 11])
    cov = PROCESS.covariance(12)[np.ix_(places, places)]
    product = (np.eye(8) - 1 / 8) @ cov
    found = squares_moments(places, PROCESS.autocovariance(13), np.zeros(8, dtype=int))
    assert_allclose(
        found, [np.trace(product), np.trace(product) ** 2 / np.trace(product @ product)]
    )


def test_subgroups_equal_the_dense_formula():
    values = SERIES[:10].mask(SERIES.index[:10] == 2)
    res = values.qc.capability(lsl=-3, usl=3, subgroup=5, process=PROCESS)
    kept = values.notna().to_numpy()
    cov = linalg.block_diag(*[PROCESS.covariance(5)] * 2)[np.ix_(kept, kept)]
    centring = linalg.block_diag(np.eye(4) - 1 / 4, np.eye(5) - 1 / 5)
    product, x = centring @ cov, values.dropna().to_numpy()
    df = np.trace(product) ** 2 / np.trace(product @ product)
    variance = x @ centring @ x / np.trace(product)
    limits = np.sqrt(stats.chi2.ppf([0.025, 0.975], df) / df / variance)
    assert_allclose(res.conf_int().loc["Cp"], limits)
    margin = stats.t.ppf(0.975, df) * np.sqrt(variance * cov.sum()) / 9 / 3
    assert_allclose(res.conf_int().loc["K"], x.mean() / 3 + np.array([-margin, margin]))


def test_moving_range_freedom_equals_simulation():
    ranges = np.abs(np.diff(PROCESS.simulate(40, size=20_000, rng=1))).mean(axis=1)
    found = moving_range_df(np.arange(1, 40), PROCESS.autocovariance(41))
    assert found == pytest.approx(ranges.mean() ** 2 / (2 * ranges.var()), rel=0.03)


def test_white_noise_changes_nothing():
    white = pd.Series(np.random.default_rng(0).normal(size=80))
    plain, told = (white.qc.capability(lsl=-4, usl=4, process=p) for p in (None, pdqc.ARMA()))
    assert_allclose(told.params, plain.params)
    assert_allclose(told.conf_int(), plain.conf_int(), rtol=1e-3)


def test_ignored_correlation_warns_and_overstates_capability():
    with pytest.warns(pdqc.AssumptionWarning, match=r"order=\(1, 0, 0\)"):
        naive = SERIES.qc.capability(lsl=-3, usl=3)
    assert naive.conf_int().loc["Cp", 0] > 1.4
    for options in ({"process": PROCESS}, {"order": (1, 0, 0)}, {"order": "auto"}):
        limits = SERIES.qc.capability(lsl=-3, usl=3, **options).conf_int()
        assert limits.loc["Cp", 0] < 1 < limits.loc["Cp", 1]
        assert np.ptp(limits.loc["Pp"]) > 1.4 * np.ptp(naive.conf_int().loc["Pp"])


def test_a_white_order_gives_the_chi_square_interval():
    white = pd.Series(np.random.default_rng(0).normal(size=30))
    found = white.qc.capability(lsl=-3, usl=3, order=(0, 0, 0)).conf_int().loc["Cp"]
    exact = np.sqrt(stats.chi2.ppf([0.025, 0.975], 29) / 29) / white.std()
    assert_allclose(found, exact, rtol=0.01)


def test_a_long_series_has_the_asymptotic_interval():
    long = pd.Series(PROCESS.simulate(5000, rng=1))
    limits = long.qc.capability(lsl=-3, usl=3, order=(1, 0, 0)).conf_int().loc["Cp"]
    deviation = np.sqrt((1 + 0.7**2) / (1 - 0.7**2) / (2 * 5000))
    assert np.log(limits[1] / limits[0]) == pytest.approx(2 * 1.96 * deviation, rel=0.06)


@pytest.mark.parametrize("options", [{"process": PROCESS}, {"order": (1, 0, 0)}], ids=str)
def test_an_absent_period_is_a_missing_value(options):
    dated = SERIES.set_axis(pd.date_range("2024-01-01", periods=120))
    gaps = dated.index[[5, 6, 70]]
    absent = dated.drop(gaps).qc.capability(usl=3, **options)
    missing = dated.mask(dated.index.isin(gaps)).qc.capability(usl=3, **options)
    assert_allclose(absent.to_frame(), missing.to_frame())
    assert len(missing.plot_study()) == 6
    with pytest.raises(pdqc.DataError, match="duplicate time"):
        pd.concat([dated[:3], dated[2:]]).qc.capability(usl=3, **options)
