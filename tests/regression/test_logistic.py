import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, special
from statsmodels.formula.api import glm

import pdqc
from pdqc.core.errors import hold_warnings
from tests.regression.samples import unbalanced

DATA = unbalanced(150)
COUNTS = pd.DataFrame({"x": [1, 2, 3, 4, 5], "bad": [0, 4, 11, 15, 30], "n": [20, 25, 30, 20, 30]})
SHARED = "params bse pvalues deviance null_deviance llf aic pearson_chi2 df_resid"
LINKS = {"logit": "Logit", "probit": "Probit", "cloglog": "CLogLog"}


def reference(formula, data=DATA, link="logit"):
    family = sm.families.Binomial(getattr(sm.families.links, LINKS[link])())
    return glm(formula, data, family=family).fit(tol=1e-13)


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("grouped", [False, True])
def test_matches_statsmodels(link, grouped):
    if grouped:
        res = COUNTS.qc.logistic("bad ~ x", trials="n", link=link)
        fit = reference("bad + I(n - bad) ~ x", COUNTS, link)
    else:
        res, fit = DATA.qc.logistic("bad ~ a + x", link=link), reference("bad ~ a + x", link=link)
    for name in SHARED.split():
        assert_allclose(getattr(res, name), getattr(fit, name), rtol=1e-5, err_msg=name)
    frame, expected = res.to_frame(), fit.get_prediction().summary_frame()
    assert_allclose(frame["resid_deviance"], fit.resid_deviance, rtol=1e-5)
    assert_allclose(res.predict(interval="mean"), expected.drop(columns="mean_se"), rtol=1e-5)
    gain = fit.null_deviance - fit.deviance
    assert res.llr == pytest.approx(gain)
    assert res.pct_deviance == pytest.approx(100 * gain / fit.null_deviance)
    adjusted = 100 * (gain - 2 * len(fit.params)) / fit.null_deviance
    assert res.pct_deviance_adj == pytest.approx(adjusted)


def test_the_odds_ratio_of_a_two_by_two_table():
    data = pd.DataFrame({"line": ["A", "B"], "bad": [10, 24], "n": [50, 60]})
    margin = 1.959964 * np.sqrt(1 / 10 + 1 / 40 + 1 / 24 + 1 / 36)
    expected = (24 / 36) / (10 / 40) * np.exp([0, -margin, margin])
    assert_allclose(data.qc.logistic("bad ~ line", trials="n").odds_ratios(), [expected], rtol=1e-6)


def test_likelihood_ratio_tests_of_each_type():
    res = DATA.qc.logistic("bad ~ a * b + x")
    full = reference("bad ~ C(a, Sum) * C(b, Sum) + x")
    without_a = sm.GLM(DATA.bad, np.delete(full.model.exog, [1, 2], axis=1), full.family).fit()
    deviance = {f: reference(f"bad ~ {f}").deviance for f in ("1", "a", "b + x", "a + b + x")}
    expected = {
        1: deviance["1"] - deviance["a"],
        2: deviance["b + x"] - deviance["a + b + x"],
        3: without_a.deviance - full.deviance,
    }
    for type, chi2 in expected.items():
        assert_allclose(res.anova(type).loc["a"], [2, chi2, np.exp(-chi2 / 2)])
    assert res.anova().loc["a:b", "chi2"] == pytest.approx(deviance["a + b + x"] - full.deviance)


def test_weighted_least_squares_on_the_logits():
    p = np.array([1 / 40, 4 / 25, 11 / 30, 15 / 20, 59 / 60])
    fit = sm.WLS(special.logit(p), sm.add_constant(COUNTS.x), COUNTS.n * p * (1 - p)).fit()
    res = pdqc.Logistic(COUNTS, "bad ~ x", trials="n").fit(method="wls")
    assert_allclose(res.params, fit.params)
    assert_allclose(res.cov_params(), fit.normalized_cov_params)


def test_responses_of_any_form():
    expected = DATA.qc.logistic("bad ~ x").params
    words = DATA.assign(bad=DATA.bad.map({1: "fail", 0: "pass"}))
    assert_allclose(words.qc.logistic("bad ~ x", event="fail").params, expected)
    assert_allclose(words.qc.logistic("bad ~ x", event="pass").params, -expected)
    assert_allclose(DATA.astype({"bad": "boolean"}).qc.logistic("bad ~ x").params, expected)
    assert_allclose(DATA.qc.logistic("I(bad > 0) ~ x").params, expected)
    with pytest.raises(pdqc.DataError, match="Pass event="):
        words.qc.logistic("bad ~ x")


def test_complete_separation_is_reported():
    data = pd.DataFrame({"x": range(8), "bad": [0] * 4 + [1] * 4})
    with pytest.warns(pdqc.ConvergenceWarning, match="separation.*8 rows"):
        res = data.qc.logistic("bad ~ x")
    assert res.separated and not res.converged
    assert res.params.isna().all()
    assert res.llr == pytest.approx(16 * np.log(2))
    assert "separation" in res.summary().conclusion


def test_a_level_without_events_spoils_only_its_own_coefficient():
    data = DATA.assign(bad=DATA.bad.mask(DATA.a == "C", 0))
    with pytest.warns(pdqc.ConvergenceWarning, match=r"estimate of a\[T.C\]\."):
        res = data.qc.logistic("bad ~ a + x")
    rest = reference("bad ~ a + x", data[data.a != "C"])
    assert_allclose(res.params.dropna(), rest.params)
    assert_allclose(res.bse.dropna(), rest.bse, rtol=1e-6)


@example(1198, "probit")
@given(st.integers(0, 10_000), st.sampled_from(list(LINKS)))
def test_separation_agrees_with_linear_programming(seed, link):
    rng = np.random.default_rng(seed)
    x = rng.integers(-2, 3, (12, 2))
    bad = np.r_[0, 1, x[2:].sum(axis=1) + rng.normal(size=10) > 0]
    signed = (2 * bad - 1)[:, None] * np.column_stack([np.ones(12), x])
    best = optimize.linprog(-signed.sum(axis=0), -signed, np.zeros(12), bounds=(-1, 1))
    with hold_warnings():
        res = (
            pd.DataFrame(x, columns=["u", "v"])
            .assign(bad=bad)
            .qc.logistic("bad ~ u + v", link=link)
        )
    assert res.separated == (best.fun < -1e-7)
    assert res.converged != res.separated


def test_firth_maximises_the_penalised_likelihood():
    data = pd.DataFrame({"x": range(8), "bad": [0] * 4 + [1] * 4})
    x = sm.add_constant(data.x).to_numpy()

    def loss(coef):
        p = special.expit(x @ coef)
        penalty = np.linalg.slogdet(x.T * (p * (1 - p)) @ x)[1] / 2
        return -np.log(np.where(data.bad, p, 1 - p)).sum() - penalty

    res = data.qc.logistic("bad ~ x", method="firth")
    assert_allclose(res.params, optimize.minimize(loss, [0, 0]).x, rtol=1e-4)


def test_the_limits_of_a_dose_are_where_the_band_crosses_the_probability():
    res = COUNTS.qc.logistic("bad ~ x", trials="n", link="cloglog")
    dose = res.inverse(0.9)
    band = res.predict({"x": dose[["lower", "estimate", "upper"]].tolist()}, interval="mean")
    assert_allclose([band["upper"][0], band["predicted"][1], band["lower"][2]], 0.9)


def test_overdispersion_is_noted():
    data = pd.DataFrame({"x": range(8), "bad": [2, 40, 5, 60, 9, 70, 30, 90]})
    assert "as much as the binomial" in data.qc.logistic("bad ~ x", trials=100).summary().notes[0]


def test_rows_without_trials_are_left_out():
    more = pd.concat([COUNTS, pd.DataFrame({"x": [9, 9], "bad": [0, 1], "n": [0, None]})])
    res = more.qc.logistic("bad ~ x", trials="n")
    assert_allclose(res.params, COUNTS.qc.logistic("bad ~ x", trials="n").params)


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"bad": [0, 4, 11, 30, 30]}, {}, "30 at row 3, which is more than its trials"),
        ({"n": [20, 0, 30, 20, 30]}, {}, "row 1, which is more than its trials"),
        ({"bad": [0, -4, 11, 15, 30]}, {}, "cannot be a count"),
        ({"bad": [0, 0.4, 0.5, 0.6, 1]}, {}, "cannot be a count"),
        ({"n": [20, 25.5, 30, 20, 30]}, {}, "cannot be a count"),
        ({"bad": 0}, {}, "no variation"),
        ({}, {"trials": None}, "with trials="),
        ({}, {"trials": None, "method": "wls"}, "grouped data"),
        ({}, {"link": "probit", "method": "firth"}, "link='logit'"),
    ],
)
def test_impossible_counts_and_options(changes, options, message):
    with pytest.raises(ValueError, match=message):
        COUNTS.assign(**changes).qc.logistic("bad ~ x", **({"trials": "n"} | options))
