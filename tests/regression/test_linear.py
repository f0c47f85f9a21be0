import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.spatial.distance import mahalanobis
from statsmodels.formula.api import ols, wls
from statsmodels.stats.outliers_influence import variance_inflation_factor
from statsmodels.stats.stattools import durbin_watson

import pdqc
from pdqc.regression.diagnostics import lag_pvalues
from tests.regression.samples import unbalanced

DATA = unbalanced()
SHARED = (
    "params bse tvalues pvalues resid fittedvalues nobs df_model df_resid ssr ess scale rsquared "
    "rsquared_adj fvalue f_pvalue llf aic bic"
)


def notes(data, formula="y ~ x"):
    return " ".join(data.qc.regression(formula).summary().notes)


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("right", ["C(a, Sum) * x + z", "0 + x + z", "0 + C(a, Treatment) + x"])
def test_matches_statsmodels(right, weights):
    res = DATA.qc.regression(f"y ~ {right}", weights=weights)
    fit = wls(f"y ~ {right}", DATA, weights=DATA.w if weights else 1.0).fit()
    for name in SHARED.split():
        assert_allclose(getattr(res, name), getattr(fit, name), err_msg=name)
    pd.testing.assert_frame_equal(res.conf_int(0.1), fit.conf_int(0.1))
    pd.testing.assert_frame_equal(res.cov_params(), fit.cov_params())
    assert res.durbin_watson == pytest.approx(durbin_watson(fit.wresid))
    new = unbalanced(9, seed=1)
    expected = fit.get_prediction(new, weights=new.w if weights else None).summary_frame(0.1)
    assert_allclose(res.predict(new, interval="mean", alpha=0.1), expected.iloc[:, :4])
    assert_allclose(
        res.predict(new, interval="prediction", alpha=0.1).iloc[:, 2:], expected.iloc[:, 4:]
    )


def test_categories_are_sum_coded():
    means = DATA.groupby("a")["y"].mean()
    assert_allclose(DATA.qc.regression("y ~ a").params, [means.mean(), *(means - means.mean())[:2]])


def test_error_measures_are_weighted_means():
    res = DATA.qc.regression("y ~ 0 + x", weights="w")
    e, share = res.resid, DATA.w / DATA.w.sum()
    expected = [share @ v for v in (e.abs(), e, 100 * e / DATA.y, 100 * (e / DATA.y).abs())]
    assert_allclose([res.mae, res.me, res.mpe, res.mape], expected)
    assert np.isnan(DATA.qc.regression("bad ~ x").mape)


def test_influence_and_vif_match_statsmodels():
    res, fit = DATA.qc.regression("y ~ x * z"), ols("y ~ x * z", DATA).fit()
    names = ["hat_diag", "standard_resid", "student_resid", "dffits", "cooks_d"]
    assert_allclose(res.influence().iloc[:, :5], fit.get_influence().summary_frame()[names])
    assert_allclose(res.vif, [variance_inflation_factor(fit.model.exog, k) for k in (1, 2, 3)])


@pytest.mark.parametrize("right", ["x + z", "0 + x + z"])
def test_mahalanobis_is_the_distance_from_the_other_rows(right):
    others = DATA[["x", "z"]].iloc[1:]
    distance = mahalanobis(DATA[["x", "z"]].iloc[0], others.mean(), np.linalg.inv(others.cov()))
    found = DATA.qc.regression(f"y ~ {right}").influence()["mahalanobis"].iloc[0]
    assert found == pytest.approx(distance**2)


def test_weighted_influence_and_press_match_leaving_each_row_out():
    data = DATA.iloc[:9]
    res = data.qc.regression("y ~ x", weights="w")
    fits = {row: data.drop(row).qc.regression("y ~ x", weights="w") for row in data.index}
    ahead = pd.concat([f.predict(data.loc[[r]], interval="prediction") for r, f in fits.items()])
    assert_allclose(res.influence()["studentized"], (data.y - ahead["predicted"]) / ahead["se"])
    assert res.press == pytest.approx(data.w @ (data.y - ahead["predicted"]) ** 2)


def test_a_row_that_fits_itself_has_no_studentized_residual():
    res = DATA.assign(a=["Z", *DATA.a[1:]]).qc.regression("y ~ a")
    assert_allclose(res.influence().iloc[0], [1] + [np.nan] * 5)
    assert "Outlier" not in str(res.summary())


def test_predictions_keep_labels_and_gaps():
    res = DATA.qc.regression("y ~ np.log(x)", weights="w")
    new = pd.DataFrame({"x": [2.0, None]}, index=["p", "q"])
    found = res.predict(new, interval="mean")
    assert found.notna().all(axis=1).to_dict() == {"p": True, "q": False}
    assert res.predict({"x": 2}).iloc[0] == pytest.approx(res.params @ [1, np.log(2)])
    with pytest.raises(pdqc.DataError, match="Add a column 'w'"):
        res.predict(new, interval="prediction")


def test_zero_weights_are_left_out_and_negative_ones_refused():
    res = DATA.assign(w=[0, *DATA.w[1:]]).qc.regression("y ~ x", weights="w")
    assert_allclose(res.bse, DATA.iloc[1:].qc.regression("y ~ x", weights="w").bse)
    with pytest.raises(pdqc.DataError, match="row 'r0', a negative weight"):
        DATA.assign(w=[-1, *DATA.w[1:]]).qc.regression("y ~ x", weights="w")


def test_an_exact_fit_says_so():
    res = pd.DataFrame({"x": [0, 1, 4, 10], "y": [0, 0.2, 0.8, 2]}).qc.regression("y ~ x")
    assert (res.ssr, res.rsquared, res.fvalue) == (0, 1, np.inf)
    assert res.pvalues.isna().all()
    assert "exactly" in res.summary().notes[0]


def test_notes_name_each_broken_assumption():
    data = unbalanced(200)
    assert notes(data) == ""
    drift = pdqc.ARMA(ar=[0.7], sigma=2).simulate(200, rng=1)
    assert "order=(1, 0, 0)" in notes(data.assign(y=data.y + drift))
    assert "weights=" in notes(data.assign(y=data.x * (5 + data.z)))
    assert "1 outlier, at r7" in notes(data.assign(y=data.y + 9 * (data.index == "r7")))
    assert "test of a applies where x is 0" in notes(data, "y ~ a * x")
    assert notes(data, "y ~ a * center(x)") == ""
    assert "x and near" in notes(data.assign(near=data.x + data.z / 9), "y ~ x + near")


def test_time_orders_and_labels_the_rows():
    data = DATA.assign(day=pd.date_range("2024-03-01", periods=60, tz="Europe/Paris"))
    res = data.sample(frac=1, random_state=0).qc.regression("y ~ x", time="day", weights="w")
    assert res.resid.index.equals(pd.Index(data.day))
    assert res.durbin_watson == pytest.approx(
        DATA.qc.regression("y ~ x", weights="w").durbin_watson
    )


def test_memory_is_linear_in_the_rows():
    rows = 30_000
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"y": rng.normal(size=rows), "x": rng.integers(9, size=rows)})
    data["a"] = pd.Categorical(rng.integers(3, size=rows))
    data.iloc[:99].qc.regression("y ~ a + x").means("a")
    tracemalloc.start()
    try:
        res = data.qc.regression("y ~ C(a, Treatment) + x")
        res.influence(), res.predict(interval="prediction"), res.summary(), res.means("a")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 1000 * rows


def test_the_serial_tests_keep_their_level_under_the_design():
    present = np.arange(24) % 7 > 0
    basis = np.linalg.qr(np.linspace(-1, 1, 24)[present, None] ** np.arange(4))[0]
    draws = np.random.default_rng(0).normal(size=(1000, 20))
    series = np.full((1000, 24), np.nan)
    series[:, present] = draws - draws @ basis @ basis.T
    for pvalues in np.transpose([lag_pvalues(one, 2, basis) for one in series]):
        assert stats.kstest(pvalues, "uniform").statistic < 0.05
        assert np.mean(pvalues < 0.05) == pytest.approx(0.05, abs=0.02)


@pytest.mark.parametrize("ar", [[0.2], [-0.2], [0, 0, 0.2]])
def test_correlation_is_noted_in_a_long_series_at_any_lag_and_sign(ar):
    data = pd.DataFrame({"x": range(1200), "y": pdqc.ARMA(ar=ar).simulate(1200, rng=0)})
    assert "serially correlated" in notes(data)
