from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import pdqc
from pdqc.core.table import Table


def read(values, dtype=None, **options):
    column = pd.Series(values, list("abc"), dtype, name="x")
    return Table(column, **options).numbers("x")


@pytest.mark.parametrize(
    "dtype", ["Float64", "Int64", "float32", "double[pyarrow]", "int8[pyarrow]", object, "category"]
)
def test_every_numeric_type_reads_as_float64(dtype):
    values = read([4, None, 6], dtype)
    assert values.dtype == np.float64
    assert_array_equal(values, [4, np.nan, 6])


@pytest.mark.parametrize("dtype", [object, "string", "string[pyarrow]"])
def test_numbers_as_text(dtype):
    assert_array_equal(read([" 4.5", "", "\N{MINUS SIGN}1e3"], dtype), [4.5, np.nan, -1000])


def test_decimals_and_booleans():
    assert_array_equal(read([Decimal("4.5"), None, Decimal(1)]), [4.5, np.nan, 1])
    assert_array_equal(read([True, None, False], "boolean"), [1, np.nan, 0])


@pytest.mark.parametrize(
    ("value", "remedy"),
    [
        ("n/a", "to_numeric"),
        ("<0.1", "gauge"),
        ("4,5", "decimal comma"),
        ("1_0", "not a number"),
        ([1], "not a number"),
        (np.inf, "infinite"),
        ("-inf", "infinite"),
    ],
)
def test_a_bad_value_is_named_with_its_column_row_and_remedy(value, remedy):
    with pytest.raises(pdqc.DataError, match=f"'x' has .* at row 'b'.*{remedy}"):
        read([1, value, 3])


def test_dates_are_not_numbers():
    with pytest.raises(pdqc.DataError, match="dates"):
        read(pd.date_range("2024", periods=3))


def test_missing_can_be_refused():
    with pytest.raises(pdqc.DataError, match=r"row 'c'.*missing"):
        read([1, 2, None], missing="raise")


def test_names():
    frame = pd.DataFrame({"diameter": [1], 0: [2]}, index=pd.Index([7], name="lot"))
    table = Table(frame)
    assert (table.numbers(0)[0], table.numbers("lot")[0]) == (2, 7)
    with pytest.raises(pdqc.DataError, match="Did you mean 'diameter'"):
        table.numbers("diamter")
    with pytest.raises(pdqc.DataError, match="2 columns are named 'diameter'"):
        Table(frame.set_axis(["diameter"] * 2, axis=1)).numbers("diameter")


@pytest.mark.parametrize("value", [-1, 2.5])
def test_impossible_counts(value):
    with pytest.raises(pdqc.DataError, match="cannot be a count"):
        Table(pd.Series([1, value])).counts(None)


def test_the_table_is_a_snapshot():
    frame = pd.DataFrame({"x": [1.0, 2.0]})
    table = Table(frame)
    frame.loc[0, "x"] = 9
    table.numbers("x")[1] = 9
    assert_array_equal(table.numbers("x"), [1, 2])
