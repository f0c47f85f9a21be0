"""What every analysis on the accessor promises."""

import inspect
import pickle
import re
import subprocess
import sys
import warnings
from decimal import Decimal

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from matplotlib.axes import Axes
from pandas.testing import assert_frame_equal
from statsmodels.iolib.summary import Summary

import pdqc
from tests.analyses import CALLS

HOSTILE = r"=<script>50%_$\x$ (mm)"
pytestmark = pytest.mark.filterwarnings("ignore::pdqc.AssumptionWarning")


def each(*but, taking=None):
    def applies(call):
        keywords = inspect.signature(getattr(call.data.qc, call.name)).parameters
        return call.name not in but and (taking is None or taking in keywords)

    return pytest.mark.parametrize("call", list(filter(applies, CALLS)), ids=lambda call: call.name)


def spoiled(call, value, row=5):
    data = call.data.astype({call.column: object if isinstance(value, str) else float})
    data.loc[row, call.column] = value
    return data


def test_every_accessor_method_is_covered():
    assert sorted(call.name for call in CALLS) == dir(pd.DataFrame().qc)


@each()
def test_help_documents_every_parameter(call):
    method = getattr(call.data.qc, call.name)
    entries = re.findall(r"^([\w, ]+) :", method.__doc__, re.M)
    documented = {name for entry in entries for name in entry.split(", ")}
    parameters = inspect.signature(method).parameters
    assert set(parameters) <= documented
    assert "data" not in documented
    positional = [one for one in parameters.values() if one.kind != one.KEYWORD_ONLY]
    assert len(positional) == len(call.arguments)


@each()
def test_results_show_themselves_and_keep_users_text_as_text(call):
    data = call.data.rename(columns={call.column: HOSTILE})
    before, settings = data.copy(), dict(mpl.rcParams)
    result = call.run(data, HOSTILE)
    summary, frame = result.summary(), result.to_frame()
    assert isinstance(summary, Summary)
    assert summary.conclusion.rstrip(")").endswith(".")
    assert HOSTILE in summary.as_text()
    assert "&lt;script&gt;" in summary.as_html() and "<script" not in summary.as_html()
    assert r"50\%\_\$" in summary.as_latex() and "50%" not in summary.as_latex()
    assert not re.search(r'(^|,)"?=', summary.as_csv(), re.M)
    panels = np.ravel(result.plot())
    assert all(isinstance(panel, Axes) for panel in panels)
    panels[0].figure.draw_without_rendering()
    assert dict(mpl.rcParams) == settings
    assert_frame_equal(data, before)
    data.loc[:, HOSTILE] = 0
    frame.iloc[:, 0] = frame.iloc[::-1, 0].to_numpy()
    assert_frame_equal(result.to_frame(), call.run(before, HOSTILE).to_frame())


def test_results_unpickle_in_a_fresh_process():
    results = [call.run() for call in CALLS]
    code = (
        "import pickle, sys; results = pickle.load(sys.stdin.buffer);"
        "pickle.dump([(one.to_frame(), str(one.summary())) for one in results], sys.stdout.buffer)"
    )
    answer = subprocess.check_output([sys.executable, "-c", code], input=pickle.dumps(results))
    for result, (frame, text) in zip(results, pickle.loads(answer), strict=True):
        assert_frame_equal(frame, result.to_frame())
        assert text == str(result.summary())


@each()
def test_column_types_change_nothing(call):
    column = call.data[call.column].astype(float)
    expected = call.run(call.data.assign(**{call.column: column})).to_frame()
    forms = [column.astype("Float64"), column.astype("double[pyarrow]")]
    forms += [column.map(lambda value: f" {value}"), column.map(lambda value: Decimal(str(value)))]
    for form in forms:
        assert_frame_equal(call.run(call.data.assign(**{call.column: form})).to_frame(), expected)


@each()
@pytest.mark.parametrize("value", ["n/a", "4,5", np.inf])
def test_a_bad_value_is_named_with_its_column_and_row(call, value):
    if call.name == "design_summary" and value != np.inf:
        pytest.skip("a factor's levels may be text")
    with pytest.raises(pdqc.DataError, match=f"'{call.column}' has '?{value}'? at row 5"):
        call.run(spoiled(call, value))


@each()
def test_a_misspelt_column_is_corrected(call):
    with pytest.raises(pdqc.DataError, match="Did you mean 'diameter'"):
        call.run(call.data.rename(columns={call.column: "diameter"}), "diamter")


@each()
def test_the_integer_0_works_as_a_name(call):
    found = call.run(call.data.rename(columns={call.column: 0}), 0).to_frame()
    assert found.shape == call.run().to_frame().shape


@each()
def test_a_missing_value_is_counted_or_refused(call):
    data = spoiled(call, np.nan)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pdqc.QCWarning)
        summary = call.run(data).summary().as_text()
    # A multivariate likelihood uses the rest of the row.
    assert re.search(r"(Rows left out|Other values missing): +1\b", summary)
    with pytest.raises(pdqc.DataError, match="row 5, a missing value"):
        call.run(data, missing="raise")


@each()
def test_no_rows_is_a_data_error(call):
    with pytest.raises(pdqc.DataError, match="at least|no rows"):
        call.run(call.data.iloc[:0])


@each("time_sequence", "smooth", "pareto", "logistic", "correlated_t2_chart")
def test_no_variation_is_never_answered_silently(call):
    constant = call.data.assign(**{call.column: 0 if call.column == "bad" else 5.0})
    with warnings.catch_warnings():
        warnings.simplefilter("error", pdqc.QCWarning)
        with pytest.raises((pdqc.DataError, pdqc.QCWarning), match=rf"\b{call.column}\b"):
            call.run(constant)


@each(taking="time")
def test_time_puts_shuffled_rows_in_order(call):
    options = {"time": "when"} | ({"at": call.data["when"][36]} if "at" in call.options else {})
    shuffled = call.run(call.data.sample(frac=1, random_state=0), **options)
    assert_frame_equal(shuffled.to_frame(), call.run(**options).to_frame())


@each(taking="by")
def test_one_bad_group_leaves_the_others_answered(call):
    empty = call.data.assign(**{call.column: np.nan})
    data = pd.concat([call.data.assign(site="good"), empty.assign(site="bad")])
    with pytest.warns(pdqc.GroupWarning, match="'bad'"):
        grouped = call.run(data, by="site")
    assert list(grouped.failures.index) == ["bad"]
    assert_frame_equal(grouped["good"].to_frame(), call.run().to_frame(), check_index_type=False)
    assert grouped.to_frame().index.names[0] == "site"
    assert "bad" in grouped.summary().as_text()
