"""What every analysis here promises about its input and its results."""

import io
import pickle
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pdqc
from tests.regression.samples import unbalanced

DATA = unbalanced(40).assign(x=lambda d: (8 * d.x).round() / 8, y=lambda d: (8 * d.y).round() / 8)
DATA = DATA.assign(t=range(40))
ANALYSES = {
    "regression": ("{y} ~ {x} * b", {}),
    "gls": ("{y} ~ {x}", {"order": (1, 0, 0)}),
    "calibration": ("{y} ~ {x}", {}),
    "logistic": ("bad ~ {x} + z", {}),
    "nonlinear": ("{y} ~ p + q * {x}", {"start": {"p": 1, "q": 1}}),
    "ridge": ("{y} ~ {x} + z", {"penalty": 0.1}),
    "best_subsets": ("{y} ~ {x} + z", {}),
}
pytestmark = pytest.mark.parametrize("name", ANALYSES)


def run(name, data, x="x", y="y", **more):
    formula, options = ANALYSES[name]
    analysis = getattr(data.qc, "regression" if name == "gls" else name)
    return analysis(formula.format(x=x, y=y), **options, **more)


def numbers(res):
    return res.to_frame().select_dtypes("number").to_numpy(dtype=float)


def unit_free(name, res):
    if name in ("ridge", "best_subsets"):
        return res.standardized if name == "ridge" else res.to_frame()["cp"]
    return res.pvalues.iloc[-1]


def test_any_type_of_number(name):
    expected = numbers(run(name, DATA))
    for convert in (
        lambda column: column.astype("Float32"),
        lambda column: column.astype("double[pyarrow]"),
        lambda column: column.map(Decimal),
        lambda column: column.map(" {}".format),
    ):
        changed = DATA.assign(x=convert(DATA.x), y=convert(DATA.y), bad=convert(DATA.bad))
        assert_allclose(numbers(run(name, changed)), expected)


@pytest.mark.parametrize(
    ("value", "message"), [("n/a", "'n/a'"), ("4,5", "decimal comma"), (np.inf, "infinite")]
)
def test_a_bad_value_is_named(name, value, message):
    data = DATA.assign(x=DATA.x.astype(object).mask(DATA.t == 3, value))
    with pytest.raises(pdqc.DataError, match=f"(?=.*'x')(?=.*'r3').*{message}"):
        run(name, data)


def test_a_misspelt_column(name):
    with pytest.raises(pdqc.DataError, match="Did you mean 'diameter'"):
        run(name, DATA.rename(columns={"x": "diameter"}), x="diamter")


def test_odd_names(name):
    expected = numbers(run(name, DATA))
    for (x, y), written in {
        ("C", "yield"): ("C", "yield"),
        (0, "直径 (mm)"): ("Q(0)", "`直径 (mm)`"),
    }.items():
        found = run(name, DATA.rename(columns={"x": x, "y": y}), *written)
        assert_allclose(numbers(found), expected)


def test_missing_rows_are_counted_or_refused(name):
    data = DATA.assign(x=DATA.x.astype("Float64").mask(DATA.t == 3))
    res = run(name, data, time="t")
    assert_allclose(numbers(res), numbers(run(name, DATA.drop("r3"), time="t")))
    assert "Rows left out:,1\n" in res.summary().as_csv()
    with pytest.raises(pdqc.DataError, match="'x' .* row 'r3', a missing value"):
        run(name, data, missing="raise")


@pytest.mark.parametrize("rows", [0, 1, 2])
def test_too_few_rows(name, rows):
    with pytest.raises(pdqc.DataError, match="at least"):
        run(name, DATA.iloc[:rows])


def test_a_constant_response(name):
    with pytest.raises(pdqc.DataError, match="'(y|bad)' has no variation"):
        run(name, DATA.assign(y=5, bad=1))


@pytest.mark.parametrize(("unit", "offset"), [(1e-9, 0), (1, 1e9)])
@pytest.mark.parametrize("column", ["x", "y"])
def test_scale_and_offset_change_nothing(name, column, unit, offset):
    res = run(name, DATA.assign(**{column: DATA[column] * unit + offset}))
    assert_allclose(unit_free(name, res), unit_free(name, run(name, DATA)), rtol=1e-4)
    assert res.summary().conclusion


def test_shuffled_rows_with_time(name):
    shuffled = DATA.sample(frac=1, random_state=1)
    assert str(run(name, shuffled, time="t").summary()) == str(run(name, DATA, time="t").summary())


def test_groups_equal_a_loop_and_survive_a_bad_one(name):
    parts = {"p": DATA, "dead": DATA.assign(y=1.0, bad=0), "q": DATA.iloc[5:]}
    data = pd.concat(parts, names=["line", "row"]).reset_index()
    with pytest.warns(pdqc.GroupWarning, match="1 of 3 groups"):
        res = run(name, data, by="line")
    assert list(res.failures.index) == ["dead"]
    assert_allclose(numbers(res["q"]), numbers(run(name, parts["q"])))
    assert res.to_frame().index.names[0] == "line"
    assert "dead" in str(res.summary())


def test_results_pickle_and_are_independent_of_the_data(name):
    data = DATA.copy()
    res = run(name, data)
    pd.testing.assert_frame_equal(data, DATA)
    data.loc[:, "x"] = 0.0
    frame = res.to_frame()
    frame.iloc[:, -1] = 0.0
    restored = pickle.loads(pickle.dumps(res))
    assert_allclose(numbers(restored), numbers(run(name, DATA)))
    assert str(restored.summary()) == str(res.summary())
    if name != "best_subsets":
        assert_allclose(restored.predict(DATA), res.fittedvalues)


def test_hostile_text_stays_text(name):
    x, y = "<script>", "50%_$x^$"
    res = run(name, DATA.rename(columns={"x": x, "y": y}), f"`{x}`", f"`{y}`")
    assert x not in res.summary().as_html()
    assert "$x^$" not in res.summary().as_latex()
    np.ravel(res.plot())[0].figure.savefig(io.BytesIO(), format="raw", dpi=20)
