import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import pdqc
from tests.regression.samples import unbalanced

DATA = unbalanced(30).assign(y=lambda d: 20 * (1 - np.exp(-0.4 * d.x)) + d.z)
FORMULA, START = "y ~ top * (1 - exp(-rate * x))", {"top": 10, "rate": 1}


def curve(x, top, rate):
    return top * (1 - np.exp(-rate * x))


def test_matches_scipy_and_the_delta_method():
    res = DATA.qc.nonlinear(FORMULA, start=START, weights="w")
    params, cov = optimize.curve_fit(curve, DATA.x, DATA.y, [20, 0.4], sigma=DATA.w**-0.5)
    assert_allclose(res.params, params, rtol=1e-6)
    assert_allclose(res.cov_params(), cov, rtol=1e-4)
    top, rate = res.params
    slopes = np.array([curve(12, 1, rate), top * 12 * np.exp(-rate * 12)])
    for interval, extra in (("mean", 0), ("prediction", res.scale / 2)):
        mean, se = curve(12, top, rate), np.sqrt(slopes @ res.cov_params() @ slopes + extra)
        expected = [mean, se, *stats.t.interval(0.95, 28, mean, se)]
        assert_allclose(res.predict({"x": 12, "w": 2}, interval=interval), [expected])


@pytest.mark.parametrize(
    ("expression", "linear"), [("p + q * x^2", "I(x**2)"), ("p * x", "0 + x"), ("p", "1")]
)
def test_a_linear_curve_gives_the_linear_regression(expression, linear):
    start = {name: 0 for name in "pq" if name in expression}
    res = DATA.qc.nonlinear(f"log(y) ~ {expression}", start=start, weights="w")
    line = DATA.qc.regression(f"log(y) ~ {linear}", weights="w")
    assert_allclose(res.conf_int(), line.conf_int())
    assert_allclose(res.conf_int(method="profile"), line.conf_int(), rtol=1e-6)
    assert_allclose(res.influence(), line.influence().drop(columns="mahalanobis"))
    assert res.aic == pytest.approx(line.aic)


def test_profile_limits_survive_a_change_of_parameter():
    direct = DATA.qc.nonlinear(FORMULA, start=START).conf_int(method="profile")
    other = DATA.qc.nonlinear("y ~ top * (1 - exp(-x / life))", start={"top": 10, "life": 1})
    assert_allclose(1 / other.conf_int(method="profile").loc["life"][::-1], direct.loc["rate"])


def test_a_profile_limit_may_not_exist():
    data = pd.DataFrame({"x": [1, 2, 3, 4, 5], "y": [1.4, 1.6, 3.5, 3.4, 4.6]})
    limits = data.qc.nonlinear(FORMULA, start=START).conf_int(method="profile")
    assert limits.loc["top", 1] == np.inf


@pytest.mark.parametrize("bend", ["abs(x - knot)", "np.hypot(x - knot, 0)"])
def test_functions_without_complex_derivatives(bend):
    data = DATA.assign(y=3 * (DATA.x - 4.2).abs() + DATA.z / 10)
    res = data.qc.nonlinear(f"y ~ slope * {bend}", start={"slope": 1, "knot": 5})
    smooth = data.qc.nonlinear("y ~ slope * sqrt((x - knot)**2)", start={"slope": 1, "knot": 5})
    assert_allclose(res.conf_int(), smooth.conf_int())


def test_an_exact_curve_converges():
    res = DATA.assign(y=curve(DATA.x, 3, 0.2)).qc.nonlinear(FORMULA, start=START)
    assert_allclose(res.params, [3, 0.2], rtol=1e-12)
    assert res.ssr == 0


def test_the_search_steps_back_from_where_the_curve_is_undefined():
    data = DATA.assign(y=5 * np.log(DATA.x - DATA.x.min() + 0.01))
    res = data.qc.nonlinear("y ~ k * log(x - shift)", start={"k": 1, "shift": -3})
    assert_allclose(res.params, [5, DATA.x.min() - 0.01])


@pytest.mark.parametrize(
    ("formula", "start", "maxiter", "why"),
    [
        (FORMULA, START, 2, "limit of evaluations"),
        (FORMULA, {"top": 1, "rate": 900}, 500, "say nothing about rate"),
        ("y ~ p * q * x", {"p": 1, "q": 1}, 500, "say nothing about q"),
        ("x ~ top * (1 - exp(-rate * sqrt(x)))", START, 500, ""),
    ],
)
def test_failure_is_never_silent(formula, start, maxiter, why):
    with pytest.warns(pdqc.ConvergenceWarning, match=f"did not converge.*{why}"):
        res = pdqc.Nonlinear(DATA, formula, start=start).fit(maxiter=maxiter)
    assert not res.converged
    assert res.conf_int().isna().all(axis=None)
    assert res.predict(interval="mean")["lower"].isna().all()
    assert "did not converge" in res.summary().conclusion
    assert "did not converge" in res.plot().get_title()


@pytest.mark.parametrize(
    ("formula", "start", "message"),
    [
        (FORMULA, {"top": 1}, "no column 'rate'"),
        (FORMULA, START | {"spare": 1}, "'spare', which the formula does not use"),
        (FORMULA, [1, 2], "must be a dict"),
        (FORMULA, {"top": 1, "rate": np.nan}, "finite number"),
        ("y ~ log(x - p)", {"p": 99}, "not finite at row 'r0'"),
        ("y ~ p * (x", {"p": 1}, "cannot be evaluated"),
        ("y ~ p * np.expo(x)", {"p": 1}, "cannot be evaluated"),
        ("p * x", {"p": 1}, "needs a response"),
    ],
)
def test_bad_formulas_and_starts(formula, start, message):
    with pytest.raises(ValueError, match=message):
        DATA.qc.nonlinear(formula, start=start)


def test_no_prediction_where_the_curve_is_undefined():
    res = DATA.qc.nonlinear("y ~ p * log(x)", start={"p": 1})
    found = res.predict({"x": [2, 0, -1, None]}, interval="prediction")
    assert found.isna().sum(axis=1).tolist() == [0, 4, 4, 4]


def test_a_parameter_without_a_start_is_named():
    data = pd.DataFrame({"x": [1, 2, 3, 4], "y": [2, 3, 5, 9]})
    with pytest.raises(pdqc.DataError, match="no column 'b2'.*add it to start="):
        data.qc.nonlinear("y ~ b1 * exp(b2 * x)", start={"b1": 1})
