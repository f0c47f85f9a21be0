import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tsa.statespace.sarimax import SARIMAX

import pdqc
from tests import reference


def simulated(n=150):
    return pd.Series(20 + pdqc.ARMA([0.7], [0.3], sigma=2).simulate(n, rng=1))


def test_likelihood_and_forecasts_equal_the_kalman_filter():
    y = simulated().mask(np.isin(np.arange(150), [40, 41, 149]))
    res = y.qc.arima(order=(1, 0, 1))
    model = SARIMAX(y.to_numpy(), np.ones(150), order=(1, 0, 1))
    theirs = model.filter(res.params.to_numpy())
    assert res.llf == pytest.approx(theirs.llf, abs=1e-6)
    assert_allclose(model.score(res.params.to_numpy()), 0, atol=1e-3)
    assert_allclose(res.fittedvalues, theirs.fittedvalues, rtol=1e-7)
    ahead = theirs.get_forecast(5, exog=np.ones(5))
    assert_allclose(res.get_forecast(5).conf_int(0.1), ahead.conf_int(alpha=0.1), rtol=1e-7)
    assert res.forecast(5).index.tolist() == list(range(150, 155))


def test_the_airline_model_gives_the_published_estimates():
    months = pd.period_range("1949-01", periods=144, freq="M")
    y = np.log(reference.read("models", "air_passengers.csv")["passengers"].set_axis(months))
    res = y.qc.arima(order=(0, 1, 1), seasonal_order=(0, 1, 1, 12))
    assert_allclose(res.params[["ma.L1", "ma.S.L12"]], [-0.4018, -0.5569], atol=5e-5)
    assert res.llf == pytest.approx(244.70, abs=0.005)


def test_a_random_walk_with_drift_has_the_textbook_forecast():
    steps = np.random.default_rng(1).normal(0.5, size=40)
    res = pd.Series(np.cumsum([0, *steps])).qc.arima(order=(0, 1, 0), drift=True)
    h, ahead = np.arange(1, 31), res.get_forecast(30)
    assert_allclose(ahead.predicted_mean, steps.sum() + h * steps.mean())
    assert_allclose(ahead.se_mean**2, steps.var() * (h + h**2 / 40))
    test = stats.ttest_1samp(steps, 0)
    assert res.pvalues["drift"] == pytest.approx(test.pvalue)
    assert_allclose(res.conf_int().loc["drift"], test.confidence_interval())
    with pytest.raises(pdqc.DataError, match="not stationary"):
        _ = res.process


def test_white_noise_has_the_textbook_intervals():
    y = simulated(20)
    res = y.qc.arima(order=(0, 0, 0))
    mean = stats.ttest_1samp(y, 0).confidence_interval()
    variance = 19 * y.var() / stats.chi2.ppf([0.975, 0.025], 19)
    assert_allclose(res.conf_int(), [mean, variance])


def test_the_process_carries_the_estimates():
    res = simulated().qc.arima(order=(1, 0, 1))
    _, ar, ma, sigma2 = res.params
    assert_allclose([*res.process.ar, *res.process.ma, res.process.sigma**2], [ar, ma, sigma2])


def test_the_process_sets_a_correlated_charts_limits():
    y = simulated()
    res = y.qc.arima(order=(1, 0, 0))
    chart = y.qc.correlated_mean_chart(subgroup=5, process=res.process, mean=20)
    variance = 1 / np.linalg.inv(res.process.covariance(5)).sum()
    assert_allclose(chart.to_frame()["ucl"], 20 + 3 * np.sqrt(variance))


def test_automatic_order_and_the_residual_check():
    y = simulated(300)
    best = y.qc.arima()
    assert best.aicc <= y.qc.arima(order=(1, 0, 1)).aicc + 1e-6
    assert "no clear pattern" in best.summary().conclusion
    assert "still depend" in y.qc.arima(order=(0, 0, 0)).summary().notes[0]
    assert y.cumsum().qc.arima(differences=1, drift=True).order[1] == 1


def test_overdifferencing_warns():
    with pytest.warns(pdqc.ConvergenceWarning, match="ma.L1 lies on the edge"):
        res = pd.Series(np.tile([1.0, 3, 2, 5, 1], 8)).qc.arima(order=(0, 1, 1))
    assert "edge" in res.summary().notes[0]


def test_conditional_least_squares_is_a_regression_on_the_past():
    y = simulated().cumsum()
    changes = y.diff().dropna().to_numpy()
    res = pdqc.Arima(y, order=(1, 1, 0)).fit(method="cls")
    assert res.params["ar.L1"] == pytest.approx(
        changes[1:] @ changes[:-1] / (changes[:-1] @ changes[:-1]), abs=1e-6
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": (10_000, 0, 0)}, "limit is 400"),
        ({"order": (1, 2, 0), "drift": True}, "two differences"),
        ({"order": (1, 0, 0), "differences": 1}, "is for order='auto'"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        simulated().qc.arima(**options)


def test_the_means_interval_covers_on_a_short_persistent_series():
    covers = [
        pd.Series(y).qc.arima(order=(1, 0, 0)).conf_int().loc["Intercept"].prod() < 0
        for y in pdqc.ARMA(ar=[0.8]).simulate(40, size=150, rng=0)
    ]
    assert np.mean(covers) > 0.92
