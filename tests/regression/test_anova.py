import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats
from statsmodels.formula.api import ols, wls
from statsmodels.stats.anova import anova_lm

import pdqc
from pdqc.core.formula import Design
from pdqc.core.least_squares import LeastSquares
from pdqc.core.table import Table
from pdqc.regression import term_sums
from tests.regression.samples import nested, unbalanced

DATA = unbalanced()
SQUARE = pd.DataFrame(
    {"a": list("rrrrssss"), "b": list("uuvvuuvv"), "y": [1, 3, 2, 4, 3, 5, 10, 12]}
)


@pytest.mark.parametrize("type", [1, 2, 3])
@pytest.mark.parametrize("coding", ["Sum", "Treatment", "Helmert"])
def test_matches_statsmodels_under_any_coding(type, coding):
    formula = "y ~ C(a, {0}) * C(b, {0}) + x * z + C(a, {0}):x"
    found = DATA.qc.regression(formula.format(coding), weights="w").anova(type)
    fit = wls(formula.format("Sum"), DATA, weights=DATA.w).fit()
    expected = anova_lm(fit, typ=type).drop(index="Intercept", errors="ignore")
    if type == 1:  # statsmodels' sequential sums ignore weights
        x, y = fit.model.wexog, fit.model.wendog
        ssr = [np.linalg.lstsq(x[:, :k], y, rcond=None)[1][0] for k in (1, 3, 4, 6, 7, 9, 10, 11)]
        assert_allclose(found["sum_sq"].iloc[:-1], -np.diff(ssr))
    else:
        assert_allclose(
            found[["df", "sum_sq", "F", "pvalue"]], expected[["df", "sum_sq", "F", "PR(>F)"]]
        )


@pytest.mark.parametrize("formula", ["y ~ a * b", "y ~ C(a, Treatment) * C(b, Treatment('v'))"])
@pytest.mark.parametrize("levels", ["rs", "sr", "qsr"])
def test_the_square_has_f_of_25(formula, levels):
    table = SQUARE.assign(a=pd.Categorical(SQUARE.a, list(levels))).qc.regression(formula).anova()
    assert list(table.columns) == ["df", "sum_sq", "mean_sq", "F", "pvalue"]
    assert table["F"].iloc[0] == pytest.approx(25)


def test_terms_are_named_as_written():
    table = DATA.rename(columns={"x": "x (mm)"}).qc.regression("y ~ a * b + `x (mm)`").anova()
    assert list(table.index) == ["a", "b", "a:b", "x (mm)", "Residual"]


@pytest.mark.parametrize(
    ("formula", "shared"),
    [
        ("y ~ supplier / batch", False),
        ("y ~ supplier / batch", True),
        ("y ~ supplier + batch", False),
        ("y ~ batch + supplier", False),
    ],
)
def test_nested_batches(formula, shared):
    data = nested(shared)
    res = data.qc.regression(formula)
    table, cells = res.anova(), data.groupby(["supplier", "batch"])["y"].agg(["mean", "size"])
    weights = np.array([1 / 2] * 2 + [-1 / 4] * 4)
    between = (weights @ cells["mean"]) ** 2 / (weights**2 @ (1 / cells["size"]))
    within = data.groupby(["supplier", "batch"]).y.transform("mean")
    within -= data.groupby("supplier").y.transform("mean")
    assert_allclose(table.loc["supplier", ["df", "sum_sq"]], [1, between])
    assert_allclose(table.drop("supplier").iloc[0, :2], [4, (within**2).sum()])
    assert_allclose(res.means("supplier")["estimate"], cells["mean"].groupby("supplier").mean())
    assert not res.empty_cells
    assert "batch is nested in supplier" in res.summary().notes[0]


def goodnight(data, factor):
    """The type 3 sum of squares of a main effect, from the definition by estimable functions."""
    cell = data.a + data.b
    blocks = {
        name: pd.get_dummies(v, dtype=float)
        for name, v in [*data[["a", "b"]].items(), ("ab", cell)]
    }
    x = np.column_stack([np.ones(len(data)), *blocks.values()])
    owner = np.array(["1", *(name for name, block in blocks.items() for _ in block)])
    estimable = linalg.orth(x.T)

    def involving_only(*names):
        return estimable @ linalg.null_space(estimable[~np.isin(owner, names)])

    free, interaction = involving_only(factor, "ab"), involving_only("ab")
    rows = (free @ linalg.null_space(interaction.T @ free)).T @ np.linalg.pinv(x)
    return len(rows), (rows @ data.y) @ np.linalg.solve(rows @ rows.T, rows @ data.y)


@pytest.mark.parametrize("formula", ["y ~ a * b", "y ~ C(a, Treatment) * C(b, Helmert)"])
def test_empty_cells_are_named_and_tested_as_defined(formula):
    data = DATA.assign(b=np.random.default_rng(3).choice(list("uvw"), len(DATA)))
    data = data[~(data.a + data.b).isin(["Au", "Cv"])]
    with pytest.warns(pdqc.DataWarning, match=r"2 empty cells: \(A, u\) and \(C, v\)"):
        res = data.qc.regression(formula)
    assert list(res.empty_cells.values()) == [[("A", "u"), ("C", "v")]]
    assert_allclose(res.anova().iloc[:2, :2], [goodnight(data, "a"), goodnight(data, "b")])
    assert res.anova()["df"].iloc[2] == 2
    with pytest.warns(pdqc.DataWarning, match="1 row cannot be predicted, first 1"):
        predicted = res.predict({"a": ["A", "A"], "b": ["v", "u"]})
    assert_allclose(predicted, [data.y[data.a + data.b == "Av"].mean(), np.nan])


def test_an_aliased_term_is_named_and_the_rest_are_tested_without_it():
    with pytest.warns(pdqc.DataWarning, match=r"total \(with x and z\)"):
        res = DATA.assign(total=DATA.x + DATA.z).qc.regression("y ~ x + z + total + w")
    without = DATA.qc.regression("y ~ x + z + w")
    assert res.aliases == {"total": ["x", "z"]}
    assert np.isnan(res.params["total"])
    assert res.vif["total"] == np.inf
    for type in (1, 2, 3):
        assert res.anova(type).loc["total", "df"] == 0
        assert_allclose(res.anova(type).drop("total"), without.anova(type))


@pytest.mark.parametrize(("value", "message"), [("k", "only one level"), (0.1, "no variation")])
def test_a_constant_input_is_named(value, message):
    with pytest.warns(pdqc.DataWarning, match=f"fixed.*{message}"):
        res = DATA.assign(fixed=value).qc.regression("y ~ x + fixed")
    assert res.anova().loc["fixed", "df"] == 0


def test_without_an_intercept_the_tests_do_not_depend_on_the_order():
    first, second = (DATA.qc.regression(f).anova() for f in ("y ~ 0 + a + b", "y ~ 0 + b + a"))
    assert_allclose(first, second.loc[first.index])
    assert_allclose(first, DATA.qc.regression("y ~ a + b").anova())


def test_a_partial_contrast_counts_as_a_score():
    data = DATA.assign(score=DATA.a.map({"A": -1, "B": 0, "C": 1}))
    found = data.qc.regression("y ~ C(b, Treatment) * C(a, [[-1], [0], [1]])").anova()
    assert_allclose(found, data.qc.regression("y ~ b * score").anova())


def test_cross_products_of_several_responses():
    design = Design("y + z ~ a * b", Table(DATA))
    sscp = term_sums(design, LeastSquares(design.x, design.y))["a"].sscp
    data = DATA.assign(both=DATA.y + DATA.z)
    y, z, both = (
        data.qc.regression(f"{r} ~ a * b").anova().sum_sq["a"] for r in ("y", "z", "both")
    )
    assert_allclose(sscp, [[y, (both - y - z) / 2], [(both - y - z) / 2, z]])


def test_lack_of_fit_is_the_test_against_a_mean_for_each_setting():
    data = DATA.assign(x=DATA.x.round(), y=DATA.y + 0.3 * (DATA.x - 5) ** 2)
    res = data.qc.regression("y ~ x", weights="w")
    line, cells = (wls(f, data, weights=data.w).fit() for f in ("y ~ x", "y ~ C(x)"))
    f, p, df = cells.compare_f_test(line)
    assert_allclose(res.lack_of_fit().loc["Lack of fit", ["df", "F", "pvalue"]], [df, f, p])
    assert res.lack_of_fit().loc["Pure error", "sum_sq"] == pytest.approx(cells.ssr)
    assert "replicates' scatter" in " ".join(res.summary().notes)


@pytest.mark.parametrize(("formula", "why"), [("y ~ x", "same inputs"), ("y ~ a", "every setting")])
def test_lack_of_fit_says_why_it_cannot_be_tested(formula, why):
    with pytest.warns(pdqc.DataWarning, match=why):
        assert DATA.qc.regression(formula).lack_of_fit()["F"].isna().all()


def test_one_way_matches_scipy():
    expected = stats.f_oneway(*(group for _, group in DATA.groupby("a")["y"]))
    assert_allclose(DATA.qc.regression("y ~ a").anova().loc["a", ["F", "pvalue"]], expected)
    assert_allclose(
        DATA.qc.regression("y ~ a * b + x").anova(1), anova_lm(ols("y ~ a * b + x", DATA).fit())
    )
