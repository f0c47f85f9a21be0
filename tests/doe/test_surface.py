import itertools

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st

import pdqc
from pdqc import doe
from tests import reference
from tests.doe.matrices import quadratic

FACTORS = {"a": (80, 90), "b": (1, 3)}
GRID = pd.DataFrame(
    itertools.product(np.linspace(80, 90, 201), np.linspace(1, 3, 201)), columns=["a", "b"]
)


def surface(seed, noise=0.1, **options):
    """A composite design with a random quadratic response, and a second one."""
    rng, design = np.random.default_rng(seed), doe.central_composite(FACTORS, **options)
    x = quadratic((design[["a", "b"]] - [85, 2]) / [5, 1])
    y, z = (x @ rng.normal(size=(6, 2)) + noise * rng.normal(size=(len(x), 2))).T
    return design.assign(y=y, z=z)


@reference.cases("models", "response_surface")
def test_reference(case):
    options, expected = case["settings"], case["expected"]
    names = (
        [one["column"] for one in options["coding"].values()]
        if options["coding"]
        else options["factors"]
    )
    formula = f"{options['response']} ~ {' + '.join(names)}"
    res = reference.data(case).qc.response_surface(formula, block=options["block"])

    def check(found, wanted):
        wanted = list(wanted.values()) if isinstance(wanted, dict) else wanted
        np.testing.assert_allclose(found, wanted, rtol=1e-9, atol=1e-12)

    check(res.params, expected["coef"])
    check(res.bse, expected["se"])
    check([res.rsquared, res.rsquared_adj], [expected["r_squared"], expected["adj_r_squared"]])
    check(res.sequential_anova(), pd.DataFrame(expected["anova"]).T.to_numpy(dtype=float))
    check(res.stationary_point_coded, expected["stationary_point"])
    check(
        res.stationary_point, expected.get("stationary_point_natural", expected["stationary_point"])
    )
    check(res.stationary_value, expected["predicted_at_stationary"])
    check(res.eigenvalues, expected["eigenvalues"])
    check(res.eigenvectors, expected["eigenvectors"])
    assert res.nature == expected["nature"]


def test_the_fit_in_real_units_is_that_of_statsmodels():
    data = surface(0, blocks=2).drop(index=1)
    res = data.qc.response_surface("y ~ a + b", block="block")
    ols = smf.ols("y ~ C(block, Sum) + a * b + I(a**2) + I(b**2)", data).fit()
    real = res.params_uncoded
    assert np.allclose(real, ols.params[real.index])
    new = pd.DataFrame({"a": [81.0, 88], "b": [2.5, 1], "block": [2, 1]})
    frame = ols.get_prediction(new).summary_frame()
    found = res.predict(new, interval="prediction")
    assert np.allclose(found[["lower", "upper"]], frame[["obs_ci_lower", "obs_ci_upper"]])
    both = (ols.predict(new.assign(block=1)) + ols.predict(new.assign(block=2))) / 2
    assert np.allclose(res.predict(new[["a", "b"]]), both)


@pytest.mark.parametrize(
    ("signal", "nature", "values"),
    [
        ("-(A - 0.5)**2 - 3 * B**2", "maximum", [-1, -3]),
        ("(A - 0.5)**2 + 3 * B**2", "minimum", [3, 1]),
        ("2 * (A - 0.5) * B", "saddle", [1, -1]),
        ("A - B**2", "ridge", [0, -1]),
        ("A + B", "plane", [0, 0]),
    ],
)
def test_canonical_analysis(signal, nature, values):
    design = doe.central_composite(2)
    res = design.assign(y=design.eval(signal)).qc.response_surface("y ~ A + B")
    assert res.nature == nature and nature in res.summary().conclusion
    assert np.allclose(res.eigenvalues, values)
    expected = [0.5, 0] if all(values) else [np.nan] * 2
    assert np.allclose(res.stationary_point, expected, equal_nan=True)


@settings(max_examples=5)
@given(st.integers(0, 999), st.sampled_from([("maximize", 1), ("minimize", -1)]))
def test_no_point_of_the_region_beats_the_optimum(seed, way):
    goal, sign = way
    res = surface(seed).qc.response_surface("y ~ a + b")
    best = res.optimum(goal, region="cube")
    assert 80 <= best["a"] <= 90 and 1 <= best["b"] <= 3
    assert sign * best["predicted"] >= (sign * res.predict(GRID)).max() - 1e-9
    angles = np.linspace(0, 2 * np.pi, 3000)
    ring = {"a": 85 + 5 * 2**0.5 * np.cos(angles), "b": 2 + 2**0.5 * np.sin(angles)}
    on_ring = (sign * res.predict(ring)).max()
    step = res.steepest_ascent([2**0.5], goal=goal).iloc[0]
    assert sign * step["predicted"] == pytest.approx(on_ring, abs=1e-4)
    assert np.hypot((step["a"] - 85) / 5, step["b"] - 2) == pytest.approx(2**0.5)
    best = res.optimum(goal)
    assert np.hypot((best["a"] - 85) / 5, best["b"] - 2) <= 2**0.5 + 1e-9
    assert sign * best["predicted"] >= on_ring - 1e-9


def test_a_region_in_real_units():
    design = doe.central_composite(FACTORS)
    res = design.assign(y=design.eval("-(a - 95)**2 - (b - 2)**2")).qc.response_surface("y ~ a + b")
    assert "outside the design" in res.summary().notes[0]
    assert res.optimum(region={"a": (70, 100), "b": 2.5})[:3].tolist() == pytest.approx(
        [95, 2.5, -0.25]
    )


def test_steepest_ascent_on_a_plane_and_from_a_level_centre():
    design = doe.factorial(FACTORS, center_points=2)
    res = design.assign(y=design.eval("0.6 * a + 4 * b")).qc.response_surface("y ~ a + b", degree=1)
    assert np.allclose(res.steepest_ascent([0, 5]), [[85, 2, 59], [100, 6, 84]])
    design = doe.central_composite(2)
    res = design.assign(y=design.eval("A**2 - B**2")).qc.response_surface("y ~ A + B")
    assert np.allclose(res.steepest_ascent([2]).abs(), [[2, 0, 4]])


def test_a_reduced_model_is_fitted_as_written():
    res = surface(1).qc.response_surface("y ~ a + b + I(a**2)")
    assert list(res.params.index) == ["Intercept", "a", "b", "I(a ** 2)"]
    assert list(res.sequential_anova().index[:3]) == ["Linear", "Square", "Residual"]
    assert res.nature == "ridge"


@settings(max_examples=5)
@given(st.integers(0, 999))
def test_no_point_is_more_desirable(seed):
    data = surface(seed)
    res = data.qc.response_surface("y + z ~ a + b")
    (y_low, z_low), (y_high, z_high) = (data[["y", "z"]].agg(end) for end in ("min", "max"))
    target = data["z"].median()
    goals = {"y": ("minimize", y_low, y_high), "z": ("target", z_low, target, z_high)}
    best = res.desirability(goals, importance={"y": 3}, shape={"z": 2}, region="cube")

    def overall(settings):
        fitted = res.predict(settings)
        first = np.interp(fitted["y"], [y_low, y_high], [1, 0])
        second = np.interp(fitted["z"], [z_low, target, z_high], [0, 1, 0]) ** 2
        return (first**3 * second) ** (1 / 4)

    assert best.desirability == pytest.approx(overall(best.settings.to_dict()).item())
    assert best.desirability >= overall(GRID).max() - 1e-9


def test_a_narrow_window_is_found_and_an_impossible_one_warns():
    design = doe.central_composite(2)
    res = design.assign(y=design["A"], z=design["B"]).qc.response_surface("y + z ~ A + B")
    best = res.desirability(
        {"y": ("target", 0.3, 0.3001, 0.3002), "z": ("target", -0.7, -0.6999, -0.6998)}
    )
    assert best.settings.tolist() == pytest.approx([0.3001, -0.6999])
    assert len(best.plot()) == 2 and "best compromise" in best.summary().conclusion
    with pytest.warns(pdqc.ConvergenceWarning, match="misses that of y"):
        assert res.desirability({"y": ("maximize", 5, 6)}).desirability == 0
    with pytest.raises(ValueError, match="rising order"):
        res.desirability({"y": ("minimize", 6, 5)})
    with pytest.raises(ValueError, match="Did you mean 'y'"):
        res.desirability({"Y": "maximize"})


def test_each_response_keeps_its_own_rows():
    data = surface(2)
    data.loc[0, "z"] = np.nan
    res = data.qc.response_surface("y + np.exp(z + 1) ~ a + b")
    assert res.to_frame()["nobs"].to_dict() == {"y": 13, "np.exp(z + 1)": 12}
    assert np.allclose(res["y"].params, data.qc.response_surface("y ~ a + b").params)
    assert len(res.plot()) == 2 and "2 surfaces" in res.summary().conclusion


def test_contours_span_the_fitted_values_at_the_settings_held():
    design = doe.box_behnken(3)
    res = design.assign(y=design.eval("A + B + 10 * C")).qc.response_surface("y ~ A + B + C")
    ax = res.plot_contour("B", "A", at={"C": 1})
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_title()) == ("B", "A", "Fitted y at C = 1")
    filled = ax.collections[0]
    assert (filled.zmin, filled.zmax) == pytest.approx((8, 12))
    assert len(res.plot()) == 3
    curve = design.assign(y=design["A"] ** 2).qc.response_surface("y ~ A").plot().lines[0]
    assert np.allclose(curve.get_ydata(), curve.get_xdata() ** 2)


@pytest.mark.parametrize(
    ("data", "formula", "message"),
    [
        (doe.factorial(FACTORS, center_points=3), "y ~ a + b", "Add axial runs"),
        (doe.central_composite(FACTORS, randomize=False)[:5], "y ~ a + b", "at least 6"),
        (doe.central_composite(FACTORS), "y ~ a + np.log(b)", "second order"),
        (doe.central_composite(FACTORS), "y ~ a + b + I(a**3)", "second order"),
        (doe.factorial({"a": 3, "b": ["u", "v"]}), "y ~ a + b", "block= or by="),
    ],
)
def test_refusals(data, formula, message):
    with pytest.raises(ValueError, match=message):
        data.assign(y=np.arange(len(data))).qc.response_surface(formula)
