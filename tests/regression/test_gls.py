import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.api import GLS
from statsmodels.formula.api import gls
from statsmodels.tsa.arima.model import ARIMA

import pdqc
from tests.regression.samples import unbalanced

NOISE = pdqc.ARMA(ar=[0.6], ma=[0.3], sigma=2)
DATA = unbalanced().reset_index(drop=True).assign(t=range(60))
DATA["y"] += NOISE.simulate(60, rng=2)


@pytest.mark.parametrize("process", [NOISE, pdqc.Autocorrelation([0.4], variance=9)])
@pytest.mark.parametrize("weights", [None, "w"])
def test_a_known_process_matches_dense_gls_with_gaps(process, weights):
    data = DATA.drop([20, 21]).assign(y=DATA.y.mask(DATA.t == 40))
    used = data.dropna()
    spread = used.w.to_numpy() ** -0.5 if weights else np.ones(len(used))
    sigma = process.covariance(60)[np.ix_(used.t, used.t)] * np.outer(spread, spread)
    fit = gls("y ~ C(a, Sum) * C(b, Sum) + x", used, sigma=sigma / process.variance).fit()
    shuffled = data.sample(frac=1, random_state=0)
    formula = "y ~ C(a, Treatment) * b + x"
    res = shuffled.qc.regression(formula, process=process, weights=weights, time="t")
    for name in ("resid", "scale", "llf", "aic", "rsquared", "fvalue", "f_pvalue"):
        assert_allclose(getattr(res, name), getattr(fit, name), err_msg=name)
    assert_allclose(res.conf_int().loc["x"], fit.conf_int().loc["x"])
    tests = fit.wald_test_terms(scalar=True).table.iloc[1:]
    assert_allclose(res.anova()[["F", "pvalue"]].iloc[:-1], tests.iloc[:, :2].astype(float))
    expected = fit.get_prediction(used.iloc[:3]).summary_frame().iloc[:, :4]
    assert_allclose(res.predict(used.iloc[:3], interval="mean"), expected)


def test_an_estimated_process_matches_statsmodels():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = ARIMA(DATA.y, DATA[["x"]], order=(1, 0, 0)).fit()
    res = DATA.qc.regression("y ~ x", order=(1, 0, 0), inference="wald")
    assert_allclose([*res.params, *res.process.ar], fit.params.iloc[:3], rtol=1e-3)
    assert fit.llf - 1e-9 <= res.llf < fit.llf + 1e-4
    given = DATA.qc.regression("y ~ x", process=res.process)
    assert_allclose(res.conf_int(), given.conf_int())
    assert res.aic == pytest.approx(given.aic + 2)


def test_reml_maximises_the_restricted_likelihood():
    x = np.column_stack([np.ones(60), DATA.x])

    def restricted(ar):
        sigma = pdqc.ARMA(ar=[ar]).covariance(60)
        fit = GLS(DATA.y, x, sigma=sigma).fit()
        logs = np.linalg.slogdet(sigma)[1] - np.linalg.slogdet(fit.normalized_cov_params)[1]
        return -logs - 58 * np.log(fit.ssr)

    ar = pdqc.Regression(DATA, "y ~ x", order=(1, 0, 0)).fit(method="reml").process.ar[0]
    assert restricted(ar) > max(restricted(ar - 1e-3), restricted(ar + 1e-3))


def test_integrated_inference_is_wider_and_agrees_with_itself():
    formula = "y ~ t + b + a"
    res = DATA.qc.regression(formula, order=(1, 0, 0))
    wald = DATA.qc.regression(formula, order=(1, 0, 0), inference="wald")
    width, narrow = (np.diff(r.conf_int().loc["t"])[0] for r in (res, wald))
    assert width > 1.1 * narrow
    pvalue = res.pvalues["t"]
    assert np.abs(res.conf_int(pvalue).loc["t"]).min() < 1e-5 * width
    assert res.anova().loc["t", "pvalue"] == pytest.approx(pvalue)
    pair = res.compare("b").iloc[0]
    assert pair["pvalue"] == pytest.approx(res.pvalues["b[S.u]"], rel=1e-5)
    assert_allclose(pair[["lower", "upper"]], 2 * res.conf_int().loc["b[S.u]"], rtol=1e-5)
    # A factor in random order hardly depends on the errors' model.
    log_ratio = np.log(res.anova().loc["a", "pvalue"]) / np.log(wald.anova().loc["a", "pvalue"])
    assert log_ratio == pytest.approx(1, abs=0.15)
    one = DATA.qc.regression("y ~ t", order=(1, 0, 0))
    assert one.f_pvalue == pytest.approx(one.pvalues["t"])


def test_intervals_cover_a_trend_where_least_squares_does_not():
    series = pdqc.ARMA(ar=[0.7]).simulate(40, size=60, rng=0)
    data = pd.DataFrame(
        {"y": series.ravel(), "t": np.tile(range(40), 60), "run": np.repeat(range(60), 40)}
    )
    naive = data.qc.regression("y ~ t", by="run").pvalues["t"]
    right = data.qc.regression("y ~ t", by="run", order=(1, 0, 0)).pvalues["t"]
    assert (naive < 0.05).sum() >= 18
    assert (right < 0.05).sum() <= 7


def test_summary_names_the_errors_and_what_they_leave():
    long = pd.DataFrame(
        {"y": pdqc.ARMA(ar=[0.8]).simulate(200, rng=3), "x": np.resize([0, 1], 200)}
    )
    assert "ar.L1" in str(long.qc.regression("y ~ x", order="auto").summary())
    wrong = DATA.qc.regression("y ~ x", process=pdqc.ARMA(ar=[-0.3]))
    assert "leaves serial correlation" in wrong.summary().notes[0]


def test_aliased_columns_are_left_out():
    with pytest.warns(pdqc.DataWarning, match="twice"):
        res = DATA.assign(twice=2 * DATA.x).qc.regression("y ~ x + twice", order=(0, 0, 1))
    plain = DATA.qc.regression("y ~ x", order=(0, 0, 1))
    assert_allclose(res.conf_int(), plain.conf_int().reindex(res.params.index))
    assert_allclose(res.anova().drop("twice"), plain.anova())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": (0, 1, 1)}, "stationary"),
        ({"order": (1, 0, 0), "process": NOISE}, "not both"),
        ({"process": 0.5}, "pdqc.ARMA"),
        ({"order": (10_000, 0, 0)}, "limit"),
        ({"process": NOISE, "time": "a"}, "duplicate time"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        DATA.qc.regression("y ~ x", **options)
