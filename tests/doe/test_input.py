"""What every analysis must do with awkward input."""

import pickle
from decimal import Decimal

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import pdqc
from pdqc import doe

THREE = {"a": (10, 20), "b": (2, 6), "c": (0, 8)}
DESIGNS = {
    "design_summary": doe.factorial(THREE, replicates=2),
    "factorial": doe.factorial(THREE, replicates=2, center_points=2),
    "response_surface": doe.central_composite(THREE, alpha=2),
    "mixture": doe.mixture(list(THREE), degree=4, total=100),
    "signal_to_noise": doe.factorial(THREE, replicates=3),
}
FORMULA = "y ~ a + b + c"


@pytest.fixture(params=DESIGNS)
def kind(request):
    return request.param


@pytest.fixture
def data(kind):
    design = DESIGNS[kind]
    noise = np.random.default_rng(0).normal(size=len(design))
    return design.assign(y=(50 + design["b"] + noise).round(2)).rename(index="r{}".format)


def run(kind, data, formula=FORMULA, **options):
    return getattr(data.qc, kind)(formula, **options)


def numbers(res):
    return res.to_frame().select_dtypes("number").to_numpy(dtype=float)


def test_column_types(kind, data):
    expected = numbers(run(kind, data))
    for changed in (
        data.convert_dtypes(),
        data.astype({"a": "float32", "b": object, "c": "double[pyarrow]"}),
        data.map(lambda value: Decimal(str(value))),
        data.map(" {}".format),
    ):
        assert np.allclose(numbers(run(kind, changed)), expected)


def test_bad_values_are_named(kind, data):
    with pytest.raises(pdqc.DataError, match="'a' has 'n/a' at row 'r3'"):
        run(kind, data.assign(a=data["a"].astype(object).mask(data.index == "r3", "n/a")))
    with pytest.raises(pdqc.DataError, match="'b' has inf at row 'r3'"):
        run(kind, data.assign(b=data["b"].astype(float).mask(data.index == "r3", np.inf)))
    with pytest.raises(pdqc.DataError, match="Did you mean 'depth'"):
        run(kind, data.rename(columns={"a": "depth"}), "y ~ dept + b + c")


@pytest.mark.parametrize("column", ["a", "y"])
def test_missing_is_left_out_and_counted(kind, data, column):
    if (kind, column) == ("design_summary", "y"):
        assert run(kind, data.assign(y=np.nan)).nobs == len(data)
        return
    gappy = data.assign(**{column: data[column].mask(data.index == "r3")})
    res = run(kind, gappy)
    assert np.allclose(numbers(res), numbers(run(kind, data.drop(index="r3"))))
    assert res._describe().facts["Rows left out"] == 1
    with pytest.raises(pdqc.DataError, match="at row 'r3'"):
        run(kind, gappy, missing="raise")


@pytest.mark.parametrize("rows", [0, 1, 3])
def test_too_little(kind, data, rows):
    with pytest.raises(pdqc.DataError, match="at least"):
        run(kind, data[:rows])


def test_no_variation(kind, data):
    with pytest.raises(pdqc.DataError, match="'a' has no variation"):
        run(kind, data.assign(a=1))
    if kind != "design_summary":
        with pytest.raises(pdqc.DataError, match="no variation"):
            run(kind, data.assign(y=5.1))


@pytest.mark.parametrize("kind", ["factorial", "response_surface"])
def test_scale(kind, data):
    expected = run(kind, data).pvalues[1:]
    assert np.allclose(run(kind, data * 1e-9).pvalues[1:], expected)
    far = run(kind, data + 1e9)
    assert np.allclose(far.pvalues[1:], expected, atol=1e-5)
    assert "1000000010" in str(far.summary())


@pytest.mark.parametrize(
    "names",
    [
        ["Depth (mm)", "yield", 0, "1B"],
        ["C", "I", "mean", "Q"],
        ["<script>", "50%_$x$", "a~b", "=cmd()"],
    ],
)
def test_odd_and_hostile_names(kind, data, names):
    a, b, c, y = (f"`{name}`" for name in names)
    res = run(kind, data.set_axis(names, axis=1), f"{y} ~ {a} + {b} + {c}")
    assert np.allclose(numbers(res), numbers(run(kind, data)))
    assert "<script>" not in res.summary().as_html()
    if names[0] == "<script>":
        ax = plt.figure(figsize=(4, 3), dpi=30).add_subplot()
        assert np.ravel(res.plot(ax=ax))[0] is ax
        ax.figure.canvas.draw()


def test_groups_equal_a_loop_and_one_bad_group_is_listed(kind, data):
    other = data[:-1].assign(y=data["y"][:-1] ** 2)
    stacked = pd.concat({"p": data, "q": other, "thin": data[:1]}, names=["line"]).reset_index(0)
    with pytest.warns(pdqc.GroupWarning):
        res = run(kind, stacked, by="line")
    assert list(res.failures.index) == ["thin"]
    assert np.allclose(numbers(res["q"]), numbers(run(kind, other)))
    assert len(res.to_frame().loc["p"]) == len(res["p"].to_frame())
    assert "2 groups" in res.summary().conclusion


def test_results_pickle_and_neither_change_nor_follow_the_data(kind, data):
    before = data.copy()
    res = run(kind, data)
    text = str(res.summary())
    pd.testing.assert_frame_equal(data, before)
    data.iloc[:, :] = 0
    frame = res.to_frame()
    frame.iloc[:, 0] = 0
    assert str(pickle.loads(pickle.dumps(res)).summary()) == text


@pytest.mark.parametrize("kind", ["factorial", "response_surface", "mixture"])
def test_time_orders_and_labels_the_residuals(kind, data):
    timed = data.assign(when=pd.date_range("2024-01-01", periods=len(data)))
    res = run(kind, timed.sample(frac=1, random_state=0), time="when")
    assert list(res.resid.index) == list(timed["when"])
    assert np.allclose(res.resid, run(kind, data).resid)


def test_factors_may_be_index_levels(kind, data):
    assert np.allclose(numbers(run(kind, data.set_index(["a", "b"]))), numbers(run(kind, data)))
