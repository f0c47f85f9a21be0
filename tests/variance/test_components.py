import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pdqc
from pdqc.variance import MeanSquares
from tests import reference
from tests.variance.dense import dense_anova, dense_reml


def layout(seed=0, keep=1.0):
    rng = np.random.default_rng(seed)
    a, b, c, _ = np.indices((4, 3, 2, 2)).reshape(4, -1)
    y = rng.normal(0, 2, 4)[a] + rng.normal(size=(4, 3))[a, b] + rng.normal(size=3)[b]
    frame = pd.DataFrame({"a": a, "b": b, "c": c, "y": y + rng.normal(size=48)})
    return frame.sample(frac=keep, random_state=seed)


@reference.cases("models", "variance_components")
def test_nested_designs_match_r(case):
    expected = case["expected"]
    formula = "strength ~ " + " / ".join(case["settings"]["nested_factors_outer_to_inner"])
    model = pdqc.VarianceComponents.from_formula(formula, reference.data(case))
    anova, reml = model.fit(), model.fit(method="reml")
    assert [name.lower() for name in anova.params.index] == list(expected["anova"])
    table = [list(row.values()) for row in expected["anova"].values()]
    assert_allclose(anova.anova()[["df", "sum_sq", "mean_sq"]], table, rtol=1e-11)
    assert_allclose(anova.expected_mean_squares, expected["ems_coefficients"], rtol=1e-11)
    assert_allclose(anova.params, list(expected["anova_components"].values()), rtol=1e-11)
    assert_allclose(reml.params, list(expected["reml_components"].values()), rtol=1e-6, atol=1e-12)
    found = [reml.llf, reml.mean, reml.se_mean]
    assert_allclose(found, [expected[f"reml_{n}"] for n in ("loglik", "mean", "mean_se")], 1e-6)


@reference.cases("models", "nist_anova")
def test_one_way_tables_match_nist(case):
    data = reference.data(case)
    table, expected = data.qc.variance_components("y ~ group").anova(), case["expected"]
    # Reading the decimals as doubles already loses this much.
    rounding = 2 * np.spacing(data.y.max()) / expected["residual_sd"]
    assert_allclose(table["sum_sq"], [expected["between_ss"], expected["within_ss"]], rounding)


@pytest.mark.parametrize(("seed", "keep"), [(0, 1), (1, 1), (2, 0.7), (3, 0.6), (4, 0.7)])
@pytest.mark.parametrize(
    ("right", "terms"),
    [
        ("a / b / c", {"a": "a", "b": "ab", "c": "abc"}),
        ("a * b", {"a": "a", "b": "b", "a:b": "ab"}),
        ("C(a) + b + c", {"a": "a", "b": "b", "c": "c"}),
        ("b + a / c", {"b": "b", "a": "a", "c": "ac"}),
    ],
)
def test_any_design_equals_the_dense_formulas(right, terms, seed, keep):
    frame = layout(seed, keep)
    codes = [frame.groupby(list(columns)).ngroup() for columns in terms.values()]
    model = pdqc.VarianceComponents(frame, f"y ~ {right}")
    anova, reml = model.fit(), model.fit("reml")
    df, squares, expectations = dense_anova(frame.y, codes)
    assert list(anova.params.index) == [*terms, "Residual"]
    assert_allclose(anova.anova()[["df", "mean_sq"]].T, [df, squares])
    assert_allclose(anova.expected_mean_squares, expectations, atol=1e-10)
    assert_allclose(anova.params, np.linalg.solve(expectations, squares))
    dense = dense_reml(frame.y, codes)
    assert_allclose(reml.params, dense.variances, rtol=1e-4, atol=1e-5)
    assert_allclose(
        [reml.llf, reml.mean, reml.se_mean], [dense.llf, dense.mean, dense.se_mean], 1e-4
    )
    assert ("unbalanced" in repr(anova.summary())) == (keep < 1)


def test_uniquely_labelled_batches_have_four_degrees_of_freedom():
    frame = pd.DataFrame({"batch": np.repeat(list("uvwxyz"), 2), "y": layout().y[:12].to_numpy()})
    frame["yield"] = pd.Categorical(np.repeat(["A", "B"], 6), ["A", "unused", "B"])
    for formula in ("y ~ `yield` / batch", "y ~ Q('yield') + batch"):
        table = frame.qc.variance_components(formula).anova()
        assert table["df"].to_dict() == {"yield": 1, "batch": 4, "Residual": 6}
        assert list(table["denominator"]) == ["batch", "Residual", ""]
        assert_allclose(table["F"][:2], table["mean_sq"][:2] / table["mean_sq"][1:].to_numpy())


def test_synthesised_denominator():
    table = layout().qc.variance_components("y ~ a * b * c").anova()
    parts = table.loc[["a:b", "a:c", "a:b:c"]]
    denominator = parts["mean_sq"] @ [1, 1, -1]
    df = denominator**2 / (parts["mean_sq"] ** 2 / parts["df"]).sum()
    assert table.loc["a", "denominator"] == "a:b + a:c - a:b:c"
    assert_allclose(
        table.loc["a", "pvalue"], stats.f.sf(table.loc["a", "mean_sq"] / denominator, 3, df)
    )


def test_one_way_share_interval_is_the_exact_one():
    res = layout(1).qc.variance_components("y ~ a")
    ratio = res.anova().loc["a", "F"] / stats.f.ppf([0.975, 0.025], 3, 44)
    found = res.to_frame().loc["a", ["share_lower", "share_upper"]]
    assert_allclose(found, (ratio - 1) / (ratio + 11))
    assert_allclose([bar.get_width() for bar in res.plot().patches], res.shares)


@pytest.mark.parametrize("weights", [[1, -1, 0], [0.2, 0.5, 1], [1, 1, -1]])
def test_intervals_cover(weights):
    df, truth = np.array([4, 12, 30]), np.array([6.0, 2, 1])
    draws = truth * np.random.default_rng(0).chisquare(df, (2000, 3)) / df
    limits = np.vstack([MeanSquares(one, df).intervals(np.array([weights]), 0.05) for one in draws])
    assert (
        0.935 < ((limits[:, 0] < truth @ weights) & (truth @ weights < limits[:, 1])).mean() < 0.975
    )


def test_a_negative_estimate_is_shown_and_noted():
    frame = pd.DataFrame({"a": [0, 0, 1, 1], "y": [0, 4, 1, 3]})
    res = frame.qc.variance_components("y ~ a")
    assert_allclose([*res.params, *res.shares], [-2.5, 5, 0, 1])
    assert "negative" in res.summary().notes[0]
    assert_allclose(res.model.fit("reml").params, [0, frame.y.var()])


def test_an_unreplicated_last_factor_joins_the_residual():
    frame = layout().drop_duplicates(["a", "b", "c"])
    with pytest.warns(pdqc.DataWarning, match="'c' has one value"):
        res = frame.qc.variance_components("y ~ a / b / c")
    assert np.isnan(res.params["c"]) and "Residual" in res.summary().as_text()
    assert_allclose(res.params.dropna(), frame.qc.variance_components("y ~ a / b").params)


def test_reml_with_a_tiny_or_no_residual():
    frame = layout(keep=0.7)
    means = frame.groupby(["a", "b"]).y.transform("mean")
    res = frame.assign(y=means + 1e-4 * frame.y).qc.variance_components("y ~ a / b", method="reml")
    cells = frame.assign(y=means).drop_duplicates(["a", "b"])
    assert_allclose(res.params[:2], dense_reml(cells.y, [cells.a]).variances, rtol=5e-3)
    with pytest.warns(pdqc.DataWarning, match="no maximum"):
        res = frame.assign(y=means).qc.variance_components("y ~ a / b", method="reml")
    assert res.params["Residual"] == 0 and res.method == "anova"


def test_many_levels_need_no_model_matrix():
    rng = np.random.default_rng(0)
    batch = rng.integers(5000, size=30_000)
    y = rng.normal(0, 2, 500)[batch // 10] + rng.normal(size=5000)[batch] + rng.normal(size=30_000)
    frame = pd.DataFrame({"lot": batch // 10, "batch": batch, "y": y, "other": batch[::-1]})
    assert_allclose(frame.qc.variance_components("y ~ lot / batch").params, [4, 1, 1], rtol=0.1)
    with pytest.raises(pdqc.DataError, match="limit is 2,000"):
        frame.qc.variance_components("y ~ batch + other")


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ 1", "plain columns"),
        ("y", "plain columns"),
        ("~ a", "one response"),
        ("y ~ a - 1", "a mean"),
        ("y ~ np.log(a)", "plain columns"),
        ("y ~ (a", "plain columns"),
        ("y ~ one / a", "'one' has no degrees of freedom"),
        ("y ~ row", "at least 49"),
        ("y ~ a * b * c * one * row * y", "limit is 31"),
    ],
)
def test_bad_formulas(formula, message):
    with pytest.raises(ValueError, match=message):
        layout().assign(one=1, row=np.arange(48)).qc.variance_components(formula)
