import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from statsmodels.stats.anova import anova_lm

import pdqc
from pdqc import doe
from tests import reference


def with_noise(design, signal="0", seed=0):
    return design.assign(
        y=design.eval(signal) + np.random.default_rng(seed).normal(size=len(design))
    )


@reference.cases("models", "factorial_effects")
def test_reference(case):
    data, expected = reference.data(case), case["expected"]
    res = data.qc.factorial("y ~ A * B * C * D")
    assert res.params["Intercept"] == pytest.approx(expected["mean"], rel=1e-12)
    assert res.effects.to_dict() == pytest.approx(expected["effects"], rel=1e-11)
    assert res.anova()["sum_sq"][:-1].to_dict() == pytest.approx(expected["ss"], rel=1e-11)
    assert res.lenth._asdict() == pytest.approx(expected["lenth"] | {"df": 5}, rel=1e-9)
    pooled, expected = data.qc.factorial("y ~ (A + B + C + D)**2"), expected["two_factor_model"]
    assert (pooled.df_resid, pooled.ssr) == pytest.approx((5, expected["residual_ss"]), rel=1e-11)
    assert np.allclose(pooled.to_frame()["se"], expected["effect_se"], rtol=1e-11)
    assert pooled.to_frame()["pvalue"].to_dict() == pytest.approx(expected["p"], rel=1e-9)


@settings(max_examples=8)
@given(st.floats(1e-9, 1e3), st.sampled_from([0, 1, 1000]), st.integers(0, 99))
def test_an_effect_is_the_high_mean_minus_the_low_in_any_units(scale, offset, seed):
    coded = with_noise(doe.factorial(3, replicates=2, center_points=2), "A + B * C", seed)
    real = coded.assign(**{name: (coded[name] + offset) * scale for name in "ABC"})
    effects = real.qc.factorial("y ~ A * B * C").effects
    assert list(effects.index) == ["A", "B", "C", "A:B", "A:C", "B:C", "A:B:C"]
    for term, effect in effects.items():
        sign = coded[term.split(":")].prod(axis=1)
        assert effect == pytest.approx(coded["y"][sign > 0].mean() - coded["y"][sign < 0].mean())


@pytest.mark.parametrize(
    ("labels", "given"),
    [(["low", "high"], None), (["-", "+"], None), ([False, True], None), (["a", "b"], None),
     (["old", "new"], {"A": ["old", "new"]}), (pd.Categorical(["z", "a"], ["z", "a"]), None)],
)  # fmt: skip
def test_which_label_is_high(labels, given):
    data = with_noise(doe.factorial(2, replicates=2), "3 * A")
    named = data.assign(A=pd.Series(labels).take((data["A"] + 1) // 2).array)
    res = named.qc.factorial("y ~ A * B", factors=given)
    assert np.allclose(res.effects, data.qc.factorial("y ~ A * B").effects)
    assert np.allclose(res.predict(named), res.fittedvalues)


def test_lenth_by_hand():
    design = doe.factorial(3)
    data = design.assign(y=design.eval("(20*A + 1*B - 2*C + 3*A*B + 4*A*C - 5*B*C + 6*A*B*C) / 2"))
    res = data.qc.factorial("y ~ A * B * C", alpha=0.1)
    pse = 1.5 * 3.5  # 20 is beyond 2.5 * 1.5 * 4, and the median of the rest is 3.5
    sme = stats.t.ppf((1 + 0.9 ** (1 / 7)) / 2, 7 / 3) * pse
    assert res.lenth == pytest.approx((pse, stats.t.ppf(0.95, 7 / 3) * pse, sme, 7 / 3))
    assert res.pvalues["A"] == pytest.approx(2 * stats.t.sf(20 / pse, 7 / 3))
    assert res.to_frame().loc["A", "upper"] == pytest.approx(20 + res.lenth.me)
    assert "Lenth" in " ".join(res.summary().notes)


def test_without_any_error_nothing_is_called_significant():
    design = doe.factorial(3)
    for data in (design, pd.concat([design] * 2)):
        res = data.assign(y=0.1 + 0.3 * data["A"]).qc.factorial("y ~ A * B * C")
        assert res.pvalues.isna().all() and "cannot be tested" in res.summary().conclusion
        assert len(res.plot()) == 2


def test_curvature():
    design = doe.factorial({"a": (0.1, 0.3), "b": (5, 9)}, center_points=5)
    data = with_noise(design, "-(b - 7)**2")
    centre, corners = data["y"][data["b"] == 7], data["y"][data["b"] != 7]
    statistic = 4 * 5 / 9 * (centre.mean() - corners.mean()) ** 2 / centre.var()
    res = data.qc.factorial("y ~ a * b")
    assert (res.curvature.statistic, res.curvature.df) == (pytest.approx(statistic), (1, 4))
    assert res.curvature.pvalue == pytest.approx(stats.f.sf(statistic, 1, 4))
    assert res.anova().loc["Curvature", "F"] == pytest.approx(statistic)
    assert res.predict({"a": 0.2, "b": 7}).item() == pytest.approx(centre.mean())
    assert "curvature" in res.summary().notes[0]
    assert data[data["b"] != 7].qc.factorial("y ~ a * b").curvature is None


@pytest.mark.parametrize("centres", [0, 3])
def test_aliased_terms_give_way_to_the_lowest_order(centres):
    design = doe.fractional_factorial(4, generators=["D=-ABC"], center_points=centres)
    res = with_noise(design, "9 * C * D").qc.factorial("y ~ A * B * C * D")
    assert list(res.effects.index) == ["A", "B", "C", "D", "A:B", "A:C", "A:D"]
    assert res.aliases["D"] == ["-A:B:C"] and res.aliases["Intercept"] == ["-A:B:C:D"]
    assert "What is shown as A:B may equally be -C:D." in res.summary().notes


def test_blocks_take_their_interaction_and_leave_the_rest():
    data = with_noise(doe.factorial(4, blocks=4, replicates=2), "A")
    res = data.assign(y=data.eval("y + 50 * block")).qc.factorial(
        "y ~ A * B * C * D", block="block"
    )
    plain = data.qc.factorial("y ~ A * B * C * D").effects
    assert np.allclose(res.effects, plain.drop("A:B:C:D"))
    assert res.aliases["block"] == ["A:B:C:D"] and res.anova().loc["block", "df"] == 3
    middle = res.predict(dict.fromkeys("ABCD", 0)).item()
    assert middle == pytest.approx(data["y"].mean() + 125)


def test_a_main_effect_that_is_lost_warns():
    data = with_noise(doe.factorial(2, replicates=3)).assign(C=lambda d: -d["A"])
    with pytest.warns(pdqc.DataWarning, match="main effect of C is aliased with -A"):
        assert list(data.qc.factorial("y ~ A + B + C").effects.index) == ["A", "B"]


def test_multilevel_and_unbalanced_agrees_with_statsmodels():
    design = doe.factorial({"t": [15, 70, 125], "m": list("abc"), "s": (1, 2)}, replicates=2)
    data = with_noise(design, "t / 50 + s").drop(index=[0, 7])
    res = data.qc.factorial("y ~ t * m + s")
    ols = smf.ols("y ~ C(t, Sum) * C(m, Sum) + C(s, Sum)", data).fit()
    expected = anova_lm(ols, typ=3).iloc[1:]
    assert list(res.anova().index) == ["t", "m", "s", "t:m", "Residual"]
    assert np.allclose(res.anova()["sum_sq"], expected["sum_sq"])
    assert np.allclose(res.to_frame()["pvalue"], expected["PR(>F)"][:-1])
    assert list(res.effects.index) == ["s"]
    cells = design.assign(fit=ols.predict(design))
    for panel, name in zip(res.plot_main_effects(), ["t", "m", "s"], strict=True):
        assert np.allclose(panel.lines[1].get_ydata(), cells.groupby(name)["fit"].mean())
    (panel,) = res.plot_interactions()
    drawn = np.transpose([line.get_ydata() for line in panel.lines])
    assert np.allclose(drawn, cells.pivot_table("fit", "t", "m"))
    assert np.allclose(res.means("t")["estimate"], cells.groupby("t")["fit"].mean())


def test_a_range_in_factors_fits_a_slope_through_actual_settings():
    design = doe.factorial({"t": (150, 200), "p": (1, 2)}, replicates=2)
    data = with_noise(design.assign(t=design["t"] + np.linspace(-1, 1, 8)), "t / 5")
    with pytest.raises(pdqc.DataError, match="range in factors="):
        data.qc.factorial("y ~ t + p")
    res = data.qc.factorial("y ~ t + p", factors={"t": (150, 200)})
    assert res.effects["t"] == pytest.approx(50 * smf.ols("y ~ t + p", data).fit().params["t"])


def test_a_response_that_is_a_function_of_a_factor_uses_real_units():
    data = with_noise(doe.factorial({"t": (10, 20), "p": (1, 2)}, replicates=2), "t")
    expected = data.assign(y=data["y"] / data["t"]).qc.factorial("y ~ t * p").effects
    assert np.allclose(data.qc.factorial("I(y / t) ~ t * p").effects, expected)


def test_plots_show_every_effect_and_mark_the_significant():
    res = with_noise(doe.factorial(4), "9 * A - 6 * B * C").qc.factorial("y ~ A * B * C * D")
    pareto, half_normal = res.plot()
    assert [label.get_text() for label in pareto.get_yticklabels()][:2] == ["A", "B:C"]
    assert np.allclose(
        sorted(bar.get_width() for bar in pareto.patches), sorted(res.tvalues[1:].abs())
    )
    drawn = np.concatenate([line.get_xdata() for line in half_normal.lines[1:]])
    assert np.allclose(sorted(drawn), sorted(res.effects.abs()))
    assert {"A", "B:C"} <= {text.get_text() for text in half_normal.texts}
    assert res.plot_interactions()[0].get_xlabel() == "B"


@pytest.mark.parametrize(
    ("formula", "rows", "message"),
    [
        ("y ~ A * B * C", 7, "needs at least 8"),
        ("y ~ A + I(A**2)", 8, "response_surface"),
        ("y ~ 0 + A", 8, "intercept"),
        ("y ~ 1", 8, "names no factor"),
        ("~ A + B", 8, "one response"),
        ("A ~ A + B", 8, "both sides"),
    ],
)
def test_refusals(formula, rows, message):
    with pytest.raises(ValueError, match=message):
        with_noise(doe.factorial(3))[:rows].qc.factorial(formula)
