import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.formula.api import wls

import pdqc
from tests.regression.samples import unbalanced

DATA = unbalanced().assign(y=lambda d: d.y - 3 * d.x)


@pytest.mark.parametrize("formula", ["y ~ x", "y ~ 0 + x"])
def test_fieller_limits_are_where_the_prediction_band_crosses_the_reading(formula):
    data = DATA.assign(y=DATA.y - 10)
    found = data.qc.calibration(formula, weights="w").inverse(
        -12, weight=0.7, readings=3, alpha=0.1
    )
    fit = wls(formula, data, weights=data.w).fit()
    at = pd.DataFrame({"x": found[["lower", "estimate", "upper"]].to_numpy()})
    band = fit.get_prediction(at, weights=np.full(3, 2.1)).summary_frame(0.1)
    crossings = [band["obs_ci_lower"][0], band["mean"][1], band["obs_ci_upper"][2]]
    assert_allclose(crossings, -12)


def test_wald_is_the_textbook_formula():
    res = DATA.qc.calibration("y ~ x", weights="w")
    (a, b), centre = res.params, np.average(DATA.x, weights=DATA.w)
    x = (-2 - a) / b
    spread = 1 / 4 + 1 / DATA.w.sum() + (x - centre) ** 2 / (DATA.w @ (DATA.x - centre) ** 2)
    se = res.sigma / abs(b) * np.sqrt(spread)
    expected = [x, se, *stats.t.interval(0.95, 58, x, se)]
    assert_allclose(res.inverse(-2, method="wald", readings=2, weight=2), expected)


def test_several_readings_pool_their_scatter():
    readings = np.array([-2.5, -1.0, -1.8])
    res = DATA.qc.calibration("y ~ x")
    pooled = (res.ssr + 2 * readings.var(ddof=1)) / 60
    se = res.inverse(readings.mean(), readings=3)["se"] * np.sqrt(pooled) / res.sigma
    found = res.inverse([*readings, None], method="wald")
    assert_allclose(
        [found["se"], found["upper"] - found["estimate"]], [se, stats.t.isf(0.025, 60) * se]
    )


def test_each_specimen_keeps_its_label():
    res = DATA.qc.calibration("y ~ x", weights="w")
    found = res.inverse_each(pd.Series({"p": -2, "q": None, "r": 1}), weight=[1, 1, 3])
    assert_allclose(found.loc["r"], res.inverse(1, weight=3))
    assert found.loc["q"].isna().all()


def test_a_flat_line_gives_no_bounded_interval():
    res = DATA.qc.calibration("z ~ x")
    with pytest.warns(pdqc.AssumptionWarning, match="slope"):
        assert res.inverse(0.1).iloc[2:].tolist() == [-np.inf, np.inf]
    assert "not significant" in res.summary().conclusion


def test_extrapolation_is_flagged():
    with pytest.warns(pdqc.AssumptionWarning, match="beyond the standards"):
        DATA.qc.calibration("y ~ x").inverse(-100)


@pytest.mark.parametrize("formula", ["y ~ x + z", "y ~ b", "y ~ log(x)", "I(2 * y) ~ x", "y ~ 1"])
def test_only_a_plain_line_is_accepted(formula):
    with pytest.raises(ValueError, match="two numeric columns"):
        DATA.qc.calibration(formula)


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        (1, {}, "Pass weight="),
        (1, {"weight": 0}, "above zero"),
        ([], {"weight": 1}, "at least 1"),
        ("n/a", {"weight": 1}, "not a number"),
        ([1, 2], {"readings": np.inf}, "one number"),
    ],
)
def test_bad_readings(y, options, message):
    with pytest.raises(ValueError, match=message):
        DATA.qc.calibration("y ~ x", weights="w").inverse(y, **options)
