import pickle
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pdqc
from pdqc.process import fit_arima, predict_next, whiten
from pdqc.process.likelihood import Likelihood
from pdqc.process.noise import NoiseModel
from pdqc.process.prediction import predict
from pdqc.process.whitening import spread
from tests.process import dense

PROCESSES = [
    pdqc.ARMA(sigma=3),
    pdqc.ARMA(ar=[0.7], sigma=2),
    pdqc.ARMA(ma=[-1.0]),
    pdqc.ARMA(ar=[0.5, -0.3, 0.2], ma=[0.4]),
    pdqc.ARMA(ar=[0.6], ma=[0.3, 0, 1.5]),
    pdqc.Autocorrelation([0.4, 0.1], variance=5),
]


@pytest.mark.parametrize("process", PROCESSES, ids=repr)
@pytest.mark.parametrize(("n", "span"), [(1, 1), (2, 2), (3, 9), (30, 30), (90, 200)])
def test_whitening_is_the_inverse_cholesky_factor(process, n, span):
    rng = np.random.default_rng(n)
    periods, values = np.sort(rng.permutation(span)[:n]), rng.normal(size=(n, 2))
    cov = process.covariance(span)[np.ix_(periods, periods)]
    white, logdet = whiten(process, values, periods + 7)
    assert_allclose(white, np.linalg.solve(np.linalg.cholesky(cov), values), atol=1e-10)
    assert logdet == pytest.approx(np.linalg.slogdet(cov)[1], abs=1e-10)


def test_whitening_takes_nan_as_a_gap():
    process = pdqc.ARMA(ar=[0.5])
    white, _ = whiten(process, [1.0, np.nan, 2.0])
    assert_allclose(white, [0.75**0.5, np.nan, 1.75 / 1.25**0.5])
    with pytest.raises(ValueError, match="rising"):
        whiten(process, [1.0, 2.0], [1, 1])


MODELS = [
    ((0, 0, 1), None, ()),
    ((0, 0, 2), None, ("ma",)),
    ((1, 0, 0), None, ("ar", "variance")),
    ((3, 0, 1), None, ("ar", "ma", "variance")),
    ((1, 0, 1), (1, 0, 1, 4), ("ma",)),
    ((0, 0, 0), None, ("variance",)),
    ((1, 1, 1), None, ("ar",)),
    ((2, 1, 0), (0, 1, 1, 4), ()),
]


@pytest.mark.parametrize(("order", "seasonal", "changes"), MODELS)
@pytest.mark.parametrize("missing", [[], [6, 7, 20, 39, 40, 41, 64, 70], [1, 5, 30]])
@pytest.mark.parametrize("from_rest", [False, True])
def test_likelihood_equals_the_dense_formula(order, seasonal, changes, missing, from_rest):
    rng, n = np.random.default_rng(3), 75
    noise = NoiseModel(order, seasonal, changes, [40])
    periods = np.setdiff1d(np.arange(n), missing)
    y, x = rng.normal(size=len(periods)), rng.normal(size=(len(periods), 2))
    angles = rng.uniform(-0.6, 0.6, (3, noise.size))
    found = Likelihood(y, x, periods, noise, ["a", "b"]).evaluate(angles, from_rest)
    filters = noise.filters(noise.coefficients(angles[-1:]))
    ar, ma, scale = (part[0] for part in filters)
    lost = noise.lost
    cov = dense.covariance(
        n - lost, -ar[:, 1:], ma[:, 1:], scale, 40 - lost, 0 if from_rest else 500
    )
    # The missing values are regressors whose coefficients are integrated out.
    columns = np.column_stack([np.nan_to_num(spread(np.c_[y, x], periods)), np.eye(n)[:, missing]])
    columns = np.apply_along_axis(np.convolve, 0, columns, noise.difference, "valid")
    beta, unscaled, ssr = dense.gls(columns[:, 0], columns[:, 1:], cov)
    holes = columns[:, 3:].T @ np.linalg.solve(cov, columns[:, 3:])
    logdet = np.linalg.slogdet(cov)[1] + np.linalg.slogdet(holes)[1]
    assert_allclose(found.beta[-1], beta[:2], atol=1e-10)
    assert_allclose(found.root[-1] @ found.root[-1].T, unscaled[:2, :2], atol=1e-10)
    assert_allclose([found.ssr[-1], found.logdet[-1]], [ssr, logdet], rtol=1e-10, atol=1e-10)
    if not from_rest:
        resid = spread(y - x @ beta[:2], periods)[:, None]
        mean, variance = predict(resid, filters, noise.difference, noise.breaks)
        assert np.isfinite(variance[periods]).sum() == len(periods) - lost
        assert np.nansum((resid - mean)[:, 0] ** 2 / variance) == pytest.approx(ssr, rel=1e-9)


def statsmodels_arima(y, x, order, seasonal, params):
    from statsmodels.tsa.statespace.sarimax import SARIMAX

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = SARIMAX(y, x, order=order, seasonal_order=seasonal, use_exact_diffuse=False)
        return model.filter(params, cov_type="approx")


@pytest.mark.parametrize(
    ("order", "seasonal"),
    [((1, 0, 1), (0, 0, 0, 0)), ((2, 0, 0), (0, 0, 1, 4)), ((1, 1, 0), (0, 1, 1, 4))],
)
@pytest.mark.parametrize("missing", [[], [20, 21, 77, 149]])
def test_fit_predictions_and_forecasts_agree_with_statsmodels(order, seasonal, missing):
    x = np.random.default_rng(1).normal(size=(156, 1))
    y = pdqc.ARMA(ar=[0.6], ma=[0.3]).simulate(150, rng=2) + 2 * x[:150, 0]
    if order[1]:
        y = y + np.random.default_rng(5).normal(size=(38, 4)).cumsum(axis=0).ravel()[:150]
    y[missing] = np.nan
    fit = fit_arima(y, x[:150], order, seasonal)
    theirs = statsmodels_arima(y, x[:150], order, seasonal, fit.params)
    assert fit.names == theirs.param_names
    # statsmodels starts a differenced series from a large variance, not an infinite one.
    tolerance = 1e-3 if order[1] else 1e-7
    assert fit.llf == pytest.approx(theirs.llf, abs=tolerance)
    assert fit.aic == pytest.approx(theirs.aic, abs=2 * tolerance)
    assert np.abs(theirs.model.score(fit.params)).max() < 1e-2
    assert_allclose(fit.bse, theirs.bse, rtol=1e-3)
    for ours, other in [
        (fit.one_step(), theirs.get_prediction(5)),
        (fit.forecast(6, x[150:]), theirs.get_forecast(6, exog=x[150:])),
    ]:
        size = len(other.predicted_mean)
        assert_allclose(ours.mean[-size:], other.predicted_mean, atol=tolerance)
        assert_allclose(ours.variance[-size:], other.var_pred_mean, atol=tolerance)


@pytest.mark.parametrize(
    ("order", "seasonal"), [((0, 0, 0), None), ((2, 0, 1), None), ((1, 1, 1), (0, 1, 1, 4))]
)
def test_pieces_are_predicted_as_the_whole(order, seasonal):
    y = pdqc.ARMA(ar=[0.6]).simulate(120, rng=2)
    y[[2, 20, 21, 100]] = np.nan
    fit = fit_arima(y, np.empty((120, 0)), order, seasonal)
    state, means, variances = None, [], []
    for piece in np.split(y, [12, 12, 13, 20, 21, 119]):
        mean, variance, state = predict_next(piece, *fit.polynomials, state)
        means, variances = [*means, *mean], [*variances, *variance * fit.sigma2]
    assert_allclose([means, variances], fit.one_step(), atol=1e-9)


def test_restricted_likelihood_is_at_its_dense_maximum():
    from scipy.optimize import minimize_scalar

    y, x = pdqc.ARMA(ar=[0.6]).simulate(30, rng=4), np.c_[np.ones(30), np.arange(30)]

    def loss(phi):
        cov = pdqc.ARMA(ar=[phi]).covariance(30)
        _, unscaled, ssr = dense.gls(y, x, cov)
        return 28 * np.log(ssr) + np.linalg.slogdet(cov)[1] - np.linalg.slogdet(unscaled)[1]

    best = minimize_scalar(loss, bounds=(-0.99, 0.99), options={"xatol": 1e-9}).x
    assert fit_arima(y, x, (1, 0, 0), method="reml").params[2] == pytest.approx(best, abs=1e-6)


def test_automatic_order_finds_the_process():
    y = 10 + pdqc.ARMA(ar=[0.5, -0.6], sigma=2).simulate(400, rng=1)
    fit = pickle.loads(pickle.dumps(fit_arima(y, order="auto", criterion="bic")))
    assert fit.order == (2, 0, 0)
    assert [one.bic for one in fit.candidates] == sorted(one.bic for one in fit.candidates)
    lagged, squares = np.linalg.lstsq(np.c_[y[1:-1], y[:-2], np.ones(398)], y[2:], rcond=None)[:2]
    expected = [*lagged[:2], np.sqrt(squares[0] / 398)]
    assert_allclose([*fit.process.ar, fit.process.sigma], expected, atol=0.01)
    assert_allclose(fit.one_step(y[:50]).mean, fit.one_step().mean[:50])


def test_a_long_series_is_fitted_from_an_excerpt_to_the_same_optimum():
    y = pdqc.ARMA(ar=[0.7], ma=[-0.3]).simulate(8000, rng=1)
    fit = fit_arima(y, order=(1, 0, 1))
    nearby = fit.angles + 1e-4 * np.random.default_rng(0).normal(size=(20, 2))
    assert fit.likelihood.loss(fit.angles[None], "ml") < fit.likelihood.loss(nearby, "ml").min()
    assert_allclose(fit.params[1:3], [0.7, -0.3], atol=0.05)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"y": [1.0, 2.0], "order": (1, 0, 0)}, "needs at least 4"),
        ({"y": [], "order": "auto"}, "needs at least 3"),
        ({"y": np.full(20, 5.0)}, "no variation"),
        ({"y": np.arange(20.0) ** 2, "x": np.ones(20), "order": (0, 1, 0)}, "'x1' cannot be"),
        ({"y": np.arange(20.0), "order": (10_000, 0, 0)}, "limit is 400"),
        ({"y": np.arange(20.0), "order": (50, 0, 0)}, "limit is 40"),
        ({"y": np.arange(20.0), "order": 1}, r"\(p, d, q\)"),
        ({"y": np.tile([1, 2, np.nan], 9), "seasonal_order": (0, 1, 0, 3)}, "never observed"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(ValueError, match=message):
        fit_arima(**arguments)
