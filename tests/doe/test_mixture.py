import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import pdqc
from pdqc import doe
from tests import reference


def blends(seed=0, **options):
    design = doe.mixture(["a", "b", "c"], degree=4, **options)
    noise = np.random.default_rng(seed).normal(0, 0.2, len(design))
    return design.assign(y=design.eval("3*a + 5*b + 4*c + 8*a*b - 6*a*c*(a - c)") + noise)


@reference.cases("models", "mixture")
def test_reference(case):
    expected, lack = case["expected"], case["expected"]["lack_of_fit"]
    res = reference.data(case).qc.mixture("erate ~ x1 + x2 + x3", degree=case["settings"]["model"])
    assert res.params.to_dict() == pytest.approx(expected["coef"], rel=1e-10)
    assert res.bse.to_dict() == pytest.approx(expected["se"], rel=1e-10)
    assert res.fittedvalues.tolist() == pytest.approx(expected["fitted"], rel=1e-10)
    found = [res.ssr, res.df_resid, res.sigma, res.rsquared, res.rsquared_adj]
    names = ["residual_ss", "residual_df", "sigma", "r_squared", "adj_r_squared"]
    assert found == pytest.approx([expected[name] for name in names], rel=1e-10)
    table = res.lack_of_fit()
    found = [*table.loc["Lack of fit", ["df", "sum_sq", "F", "pvalue"]], *table.iloc[1, :2]]
    names = ["df", "ss", "F", "p", "pure_error_df", "pure_error_ss"]
    assert found == pytest.approx([lack[name] for name in names], rel=1e-9)


def test_each_degree_is_scheffes_polynomial():
    data = blends()
    a, b, c, y = data.to_numpy().T
    pairs = [(a, b), (a, c), (b, c)]
    steps = {
        "linear": [a, b, c],
        "quadratic": [u * v for u, v in pairs],
        "special_cubic": [a * b * c],
        "cubic": [u * v * (u - v) for u, v in pairs],
    }
    columns, left = [], [np.sum((y - y.mean()) ** 2)]
    for degree, more in steps.items():
        columns += more
        ols = sm.OLS(y, np.column_stack(columns)).fit()
        res = data.qc.mixture("y ~ a + b + c", degree=degree)
        left.append(ols.ssr)
        assert np.allclose(res.params, ols.params) and np.allclose(res.bse, ols.bse)
        assert res.rsquared == pytest.approx(1 - ols.ssr / left[0])
        assert res.f_pvalue == pytest.approx(ols.f_pvalue)
        assert np.allclose(res.sequential_anova()["sum_sq"][:-1], -np.diff(left))
        assert np.allclose(res.anova()["F"][:-1], ols.tvalues[3:] ** 2)


def test_percentages_and_rounded_thirds():
    data = doe.mixture(["a", "b", "c"], degree=3).assign(y=np.arange(10.0) ** 2)
    res = data.qc.mixture("y ~ a + b + c")
    percent = (data * [100, 100, 100, 1]).qc.mixture("y ~ a + b + c")
    assert percent.total == 100 and np.allclose(percent.params, res.params)
    assert percent.predict({"a": 50, "b": 50, "c": 0}).item() == pytest.approx(
        res.params @ [0.5, 0.5, 0, 0.25, 0, 0]
    )
    rounded = data.round(3).qc.mixture("y ~ a + b + c")
    assert rounded.total == 1 and rounded.rsquared == pytest.approx(res.rsquared, abs=0.01)


def test_rows_that_are_not_blends_are_refused():
    data = blends().rename(index=lambda row: f"r{row}")
    res = data.qc.mixture("y ~ a + b + c")
    with pytest.raises(pdqc.DataError, match="sum to 0.9"):
        res.predict({"a": 0.3, "b": 0.3, "c": 0.3})
    with pytest.raises(pdqc.DataError, match="name every component"):
        data.qc.mixture("y ~ a + b")
    with pytest.raises(pdqc.DataError, match="Lower degree="):
        doe.mixture(3, replicates=2).assign(y=np.arange(12)).qc.mixture(
            "y ~ A + B + C", degree="cubic"
        )
    with pytest.raises(ValueError, match="degree="):
        data.qc.mixture("y ~ a * b + c")
    data.loc["r4", "a"] += 0.01
    with pytest.raises(pdqc.DataError, match="sum to 1.01 at row 'r4'"):
        data.qc.mixture("y ~ a + b + c")
    data.loc["r4", ["a", "b", "c"]] = [-0.1, 0.6, 0.5]
    with pytest.raises(pdqc.DataError, match="negative"):
        data.qc.mixture("y ~ a + b + c")


def test_blocks():
    data = blends(replicates=3, blocks=3)
    shifted = data.assign(y=data["y"] + 7 * (data["block"] - 2))
    res = shifted.qc.mixture("y ~ a + b + c", block="block")
    plain = data.qc.mixture("y ~ a + b + c")
    assert np.allclose(res.params[:6], plain.params)
    assert np.allclose(res.predict(data[["a", "b", "c"]]), plain.fittedvalues)
    assert np.allclose(res.predict(shifted), res.fittedvalues)
    assert res.sequential_anova()["df"].tolist()[:4] == [2, 2, 3, 37]
    with pytest.raises(pdqc.DataError, match="has not seen"):
        res.predict(data.assign(block=9))


@pytest.mark.parametrize(("goal", "sign"), [("maximize", 1), ("minimize", -1)])
def test_no_blend_within_the_bounds_beats_the_optimum(goal, sign):
    design = doe.mixture({"a": (10, 50), "b": (20, 60), "c": (0, 45)}, total=100, degree=3)
    data = design.assign(y=np.random.default_rng(1).normal(size=len(design)))
    res = data.qc.mixture("y ~ a + b + c", degree="cubic")
    grid = doe.mixture(["a", "b", "c"], degree=100, total=100).query(
        "10 <= a <= 50 and 20 <= b <= 60 and c <= 45"
    )
    best = res.optimum(goal)
    assert best[:3].sum() == pytest.approx(100)
    assert 0 <= sign * best["predicted"] - (sign * res.predict(grid)).max() + 1e-9 < 0.02


def test_the_ternary_plot_puts_each_blend_in_its_place():
    data = blends()
    res = data.qc.mixture("y ~ a + b + c", degree="linear")
    ax = res.plot()
    assert np.allclose(
        ax.lines[1].get_xydata(), np.c_[data["a"] / 2 + data["c"], data["a"] * 0.75**0.5]
    )
    filled = ax.collections[0]
    assert (filled.zmin, filled.zmax) == pytest.approx((res.params.min(), res.params.max()))
    assert [line.get_ydata()[-1] for line in res.plot_trace().lines] == pytest.approx(
        res.params.tolist()
    )


def test_plots_of_two_and_of_four_components():
    four = doe.mixture(4).assign(y=np.arange(10.0)).qc.mixture("y ~ A + B + C + D")
    ax = four.plot_ternary(["B", "C", "D"], at={"A": 0})
    assert ax.get_title() == "Fitted y at A = 0" and len(ax.lines[1].get_xdata()) == 6
    two = pd.DataFrame({"a": [0, 0.3, 0.6, 1], "b": [1, 0.7, 0.4, 0], "y": [1, 3, 4, 2]})
    assert len(two.qc.mixture("y ~ a + b", degree="cubic").plot().lines) == 2
