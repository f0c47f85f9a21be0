import pickle

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pdqc
from pdqc.core.formula import Design
from pdqc.core.table import Table

DATA = pd.DataFrame({"y": [1.0, 3, 2, 5, 4, 7], "x": [1.0, 2, 3, 5, 8, 9], "a": list("uvwuvw")})


@pytest.mark.parametrize(
    "formula", ["y ~ x * a", "np.log(y) ~ center(x) + I(x ** 2)", "y ~ C(a, Sum) - 1", "y ~ 1"]
)
def test_matches_patsy_and_survives_pickling(formula):
    y, x = patsy.dmatrices(formula, DATA)
    design = pickle.loads(pickle.dumps(Design(formula, Table(DATA))))
    assert design.names == x.design_info.column_names
    assert_allclose(design.y, y)
    assert_allclose(design.x, x)
    assert_allclose(design.transform(Table(DATA.iloc[3:5])), x[3:5])


@pytest.mark.parametrize(
    ("name", "written"),
    [
        *[(name, name) for name in ("C", "I", "Q", "yield", "log", "直径")],
        ("Depth (mm)", "`Depth (mm)`"),
        ("1B", "Q('1B')"),
        (0, "Q(0)"),
        (0, "`0`"),
    ],
)
def test_odd_names(name, written):
    table = Table(DATA.rename(columns={"x": name}))
    design = Design(f"y ~ C(a) + {written} + I(log({written}))", table)
    assert_allclose(design.x[:, 3:], np.c_[DATA.x, np.log(DATA.x)])
    assert list(design.terms)[1:3] == ["C(a)", written.strip("`")]


@pytest.mark.parametrize("dtype", ["Float64", "double[pyarrow]", object, str])
def test_numbers_of_any_type_are_not_categories(dtype):
    assert_array_equal(Design("y ~ x", Table(DATA.astype({"x": dtype}))).x[:, 1], DATA.x)


def test_missing_rows_and_unused_levels_are_left_out():
    data = DATA.assign(a=pd.Categorical(DATA.a, list("zwvu")), y=DATA.y.mask(DATA.a == "v"))
    design = Design("y ~ a", Table(data), coding="sum")
    assert_array_equal(design.rows, [0, 2, 3, 5])
    assert design.levels == {"a": ["w", "u"]}
    assert_array_equal(design.x[:, 1], [-1, 1, -1, 1])


def test_the_callers_functions_and_constants_are_seen_but_not_the_librarys():
    power, double = 2, lambda x: 2 * x
    design = Design("y ~ double(x ** power)", Table(DATA))
    assert_allclose(design.x[:, 1], double(DATA.x**power))
    with pytest.raises(pdqc.DataError, match="no column 'formula'"):
        Design("y ~ formula", Table(DATA))


@pytest.mark.parametrize(
    ("formula", "data", "message"),
    [
        ("y ~ xx", DATA, "Did you mean 'x'"),
        ("y ~ x + x**2", DATA, r"I\(x\*\*2\)"),
        ("y ~ np.log(x - 1)", DATA, "not finite at row 0"),
        ("y ~ x +", DATA, "cannot be evaluated"),
        ("y ~ x", DATA.assign(x=["1", "2", "n/a", "4", "5", "6"]), "'n/a' at row 2"),
        ("y ~ x", DATA.assign(x=["1,5", "2,5"] * 3), "decimal comma"),
        ("y ~ x", DATA.assign(x=pd.date_range("2024", periods=6)), "dates"),
        ("a ~ x", DATA, "not a number"),
        ("y ~ x", DATA.iloc[:0], "at least 1"),
    ],
)
def test_faults_are_explained(formula, data, message):
    with pytest.raises(pdqc.DataError, match=message):
        Design(formula, Table(data))


def test_an_unseen_level_is_named():
    with pytest.raises(pdqc.DataError, match="'q' at row 0.*not seen"):
        Design("y ~ a", Table(DATA)).transform(Table(pd.DataFrame({"a": ["q"]})))


def test_categorical_response_and_inputs():
    design = Design("a ~ x", Table(DATA), categorical=True, categorical_response=True)
    assert_array_equal(design.y, pd.get_dummies(DATA.a))
    assert design.levels["x"] == list(DATA.x)


@pytest.mark.parametrize(
    "formula",
    ["y ~ a * b * x", "y ~ a:b + x:a", "y ~ 0 + bs(x, df=4):C(b, Poly)", "y ~ I(x > 0):a + b / a"],
)
def test_interactions_come_in_patsys_order(formula):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(40, 2)), columns=["y", "x"])
    data = data.assign(a=rng.choice(list("uvw"), 40), b=rng.choice(list("pqrs"), 40))
    design, x = Design(formula, Table(data)), patsy.dmatrices(formula, data)[1]
    assert design.names == x.design_info.column_names
    assert_allclose(design.x, x)


def test_orthogonal_coding_of_a_balanced_design():
    data = pd.DataFrame({"a": list("uvw") * 4, "b": list("pqrs") * 3})
    x = Design("~ a * b", Table(data), coding="orthogonal").x
    assert_allclose(x.T @ x, 12 * np.eye(12), atol=1e-12)


def test_the_formula_of_some_terms_keeps_odd_names_usable():
    table = Table(DATA.rename(columns={"x": "x (mm)", "y": "1y"}))
    design = Design("log(`1y`) ~ a * `x (mm)`", table)
    assert design.columns_of == {"a": ["a"], "x (mm)": ["x (mm)"]}
    assert design.formula_of(["Intercept", "a:x (mm)"]) == "log(`1y`) ~ a:`x (mm)`"
    assert design.formula_of(["a"]) == "log(`1y`) ~ 0 + a"
    assert design.formula_of(["Intercept"]) == "log(`1y`) ~ 1"


WIDE = pd.DataFrame(np.ones((6000, 40)), columns=[f"x{k}" for k in range(40)])


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("~ " + " * ".join(WIDE), "limit is 5,000"),
        (f"~ ({' + '.join(WIDE)})**40", "limit is 5,000"),
        ("~ C(serial)", "'serial' is a category with 6,000 levels"),
    ],
    ids=["product", "power", "levels"],
)
def test_explosive_formulas_are_refused(formula, message):
    with pytest.raises(pdqc.DataError, match=message):
        Design(formula, Table(WIDE.assign(serial=range(6000))))


def test_all_pairs_of_many_terms_are_allowed():
    assert Design(f"~ ({' + '.join(WIDE)})**2", Table(WIDE.iloc[:3])).x.shape == (3, 821)


def test_a_column_named_intercept_is_told_from_the_constant():
    design = Design("y ~ Intercept", Table(DATA.rename(columns={"x": "Intercept"})))
    assert design.names == ["Intercept", "Q('Intercept')"]
