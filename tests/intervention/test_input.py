import pickle
from decimal import Decimal

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import pdqc
from tests.intervention.examples import WORKED, quietly, shifted

BASE = WORKED.qc.intervention(at=20)


@pytest.mark.parametrize(
    "column",
    [WORKED.astype("Float64"), WORKED.map(" {}".format), WORKED.map(lambda v: Decimal(str(v)))],
)
def test_column_types(column):
    assert_allclose(column.qc.intervention(at=20).params, BASE.params)
    assert_allclose(column.to_frame("y").qc.intervention("y ~ 1", at=20).params, BASE.params)


@pytest.mark.parametrize("name", ["Depth (mm)", "yield", "C", 0, "流量", "a~b", "<script>50%_$x$"])
def test_odd_names(name):
    result = WORKED.to_frame(name).qc.intervention(name, at=20)
    assert_allclose(result.params, BASE.params)
    assert str(name) in result.summary().as_text() and "<script>" not in result.summary().as_html()


@given(st.sampled_from([1e-9, -1.0, 1e9]), st.sampled_from([0, 1e9]), st.sampled_from([0, 1]))
def test_units_and_origin_change_nothing(unit, origin, gaps):
    y = WORKED.mask((WORKED.index % 9 == 3) & bool(gaps))
    moved, plain = ((y + origin) * unit).qc.intervention(at=20), y.qc.intervention(at=20)
    assert moved.params["ma.L1"] == pytest.approx(plain.params["ma.L1"], abs=1e-5)
    assert_allclose(
        np.sort(moved.conf_int().loc["step"] / unit), plain.conf_int().loc["step"], rtol=1e-5
    )
    assert moved.bse["step"] == pytest.approx(abs(unit) * plain.bse["step"], rel=1e-5)


@pytest.mark.parametrize(
    ("labels", "at"),
    [
        (pd.date_range("2024-03-20", periods=40, tz="Europe/Paris"), "2024-04-08 12:00"),
        (pd.period_range("2020-01", periods=40, freq="M"), "2021-09"),
        (pd.Index(pd.date_range("2024-01-01", periods=40).strftime("%Y-%m-%d")), "2024-01-21"),
        (pd.Index(np.arange(40) / 2), 9.75),
        (pd.Index([f"lot {n}" for n in range(40)]), "lot 20"),
        (pd.MultiIndex.from_product([range(10), list("abcd")]), (5, "a")),
    ],
)
def test_labels_come_back_as_given(labels, at):
    result = WORKED.set_axis(labels).qc.intervention(at=at)
    assert_allclose(result.params, BASE.params)
    for table in (result.to_frame(), result.effect(), result.resid, result.counterfactual()):
        assert table.index.equals(labels)
    assert_allclose(result.get_forecast(2).to_frame(), BASE.get_forecast(2).to_frame())
    assert len(result.plot().lines) > 3


def test_shuffled_rows_absent_periods_and_missing_values():
    data = pd.DataFrame({"y": WORKED, "day": pd.date_range("2024-01-01", periods=40)})
    options = {"at": "2024-01-21", "time": "day", "order": (1, 0, 0)}
    absent = data.drop([4, 5, 30]).sample(frac=1, random_state=0).qc.intervention("y", **options)
    data.loc[[4, 5, 30], "y"] = np.nan
    missing = data.qc.intervention("y", **options)
    assert_allclose(absent.params, missing.params)
    assert_allclose(absent.effect().iloc[-1], missing.effect().iloc[-1])
    assert (
        missing._describe().facts["Rows left out"]
        == absent._describe().facts["Absent periods"]
        == 3
    )
    assert missing.resid.isna().sum() == 3 and missing.fittedvalues.notna().all()
    with pytest.raises(pdqc.DataError, match="row 4"):
        data.qc.intervention("y", missing="raise", **options)
    with pytest.raises(pdqc.DataError, match="duplicate time"):
        pd.concat([data, data.tail(1)]).qc.intervention("y", **options)


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        (WORKED, {"at": 40}, "outside the data"),
        (WORKED, {"at": 0}, "0 usable rows before 0"),
        (WORKED[:0], {}, "needs at least 5"),
        (WORKED[18:22], {}, "needs at least 5"),
        (WORKED[:22], {"changes": "ma"}, "from 20 on.*at least 4"),
        (WORKED[:22], {"transition": 2}, "0 usable rows from 20 on"),
        (WORKED * 0 + 5, {}, "'y' has no variation"),
        (WORKED * 0 + (WORKED.index >= 20) / 3, {}, "'y'.*no variation about its fitted level"),
        (WORKED * (WORKED.index < 20), {"changes": "variance"}, "no variation.*each stretch"),
        (WORKED.replace(2.0, np.inf), {}, "row 21"),
        (WORKED.mask(WORKED.index == 20), {"effect": "pulse"}, "'pulse' cannot be estimated"),
        (WORKED, {"trend": True, "order": (0, 2, 1)}, "'trend' cannot be estimated"),
        (WORKED, {"seasonal_order": (1, 0, 0, 52)}, "needs at least 52"),
        (WORKED.rename_axis("t"), {"at": [19.5, 20]}, "same row"),
    ],
)
def test_bad_data(y, options, message):
    with pytest.raises(pdqc.DataError, match=message):
        y.qc.intervention(**({"at": 20} | options))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formula": "yy"}, "Did you mean 'y'"),
        ({"formula": "y ~ step"}, "name of a model term"),
        ({"at": None}, "at must give"),
        ({"at": []}, "at must give"),
        ({"at": {20: "step"}, "effect": "ramp"}, "either"),
        ({"at": range(1, 1000)}, "limit is 200"),
        ({"effect": "stp"}, "Did you mean 'step'"),
        ({"effect": ["step", "step"]}, "twice"),
        ({"effect": []}, "at least one"),
        ({"changes": ["ar"]}, "no such coefficients"),
        ({"order": (0, 0, 10_000)}, "limit is 400"),
        ({"order": (0, 0, -1)}, "at least 0"),
        ({"seasonal_order": (0, 1, 1, 0)}, "period"),
        ({"method": "cls", "changes": "variance"}, "Least squares cannot"),
        ({"method": "mle"}, "method must be"),
        ({"inference": "exact"}, "inference must be"),
        ({"alpha": 5}, "pass 0.05"),
    ],
)
def test_bad_options(options, message):
    data = pd.DataFrame({"y": WORKED, "step": np.sin(np.arange(40))})
    with pytest.raises(ValueError, match=message):
        data.qc.intervention(**({"formula": "y", "at": 20} | options))


def test_groups_equal_a_loop_and_one_bad_group_is_listed():
    lines = {"a": WORKED, "b": shifted(40), "flat": WORKED * 0}
    data = pd.concat(lines, names=["line", "t"]).reset_index()
    with pytest.warns(pdqc.GroupWarning):
        result = data.qc.intervention("y", at=20, time="t", by="line")
    assert_allclose(result.params.loc["a"], BASE.params)
    assert_allclose(result.conf_int().loc["b"], shifted(40).qc.intervention(at=20).conf_int())
    assert list(result.failures.index) == ["flat"] and len(result.plot()) == 2
    assert result.effect().shape == (80, 6) and "lower by 14.49" in result.summary().as_text()


def test_results_pickle_and_stand_apart_from_the_frame():
    data = pd.DataFrame({"y": WORKED + 5, "x": np.sin(np.arange(40))})
    result = quietly(data.qc.intervention, "np.log(y) ~ x", at=20, effect="gradual")
    text, frame = result.summary().as_text(), result.to_frame()
    data.iloc[:] = 0
    scratch = result.to_frame()
    scratch.iloc[:, :5] = 0
    copy = pickle.loads(pickle.dumps(result))
    assert copy.summary().as_text() == text and copy.to_frame().equals(frame)
    assert copy.get_forecast(1, new=data.head(1)).conf_int().notna().all().all()


def test_conclusions():
    assert BASE.summary().conclusion.startswith("From 20, y is lower by 14.49 (95% interval")
    flat = shifted() - 3 * (np.arange(60) >= 30)
    assert flat.qc.intervention(at=30).summary().conclusion.startswith("There is no clear evidence")
    logged = np.exp(shifted() / 10).to_frame().qc.intervention("np.log(y) ~ 1", at=30)
    percent = 100 * np.expm1(logged.params["step"])
    assert f"y is higher by {percent:.1f}%" in logged.summary().conclusion


@pytest.mark.parametrize(
    ("y", "remedy"),
    [
        (shifted(200, ar=[0.9], ma=[]), "order='auto'"),
        (shifted(200) + np.arange(200) / 50, "trend=True"),
        (shifted(200) * np.repeat([1, 3], 100), "changes=['variance']"),
        (shifted(200) + 9 * (np.arange(200) == 50), "Row 50"),
    ],
)
def test_summary_names_the_contradicted_assumption(y, remedy):
    assert remedy in " ".join(y.qc.intervention(at=100).summary().notes)
    assert not shifted(200).qc.intervention(at=100).summary().notes


def test_ljung_box_agrees_with_statsmodels():
    from statsmodels.stats.diagnostic import acorr_ljungbox

    theirs = acorr_ljungbox(BASE.to_frame()["std_resid"], 10, model_df=1)["lb_pvalue"].dropna()
    panels = BASE.plot_diagnostics()
    drawn = np.concatenate([line.get_ydata() for line in panels[1].lines[:2]])
    assert_allclose(np.sort(drawn[~np.isnan(drawn)]), np.sort(theirs))
    assert [panel.get_title() for panel in panels[2:]] == ["Residuals before", "Residuals after"]
    assert len(BASE.plot_diagnostics(ax=plt.subplots()[1])) == 1


def test_plots_draw_the_tables():
    lines = {line.get_label(): line.get_ydata() for line in BASE.plot().lines}
    assert_allclose(lines["Observed"], WORKED)
    assert_allclose(lines["Fitted level"][[0, -1]], BASE.params[:2].cumsum())
    assert_allclose(lines["Without the intervention"], np.full(20, BASE.params["Intercept"]))
    assert_allclose(BASE.plot_profile().lines[0].get_ydata(), BASE.profile()["llf"])
    assert_allclose(BASE.plot_region().lines[0].get_xydata(), BASE.conf_region())
    assert_allclose(BASE.t_test("step").plot().lines[0].get_xdata(), BASE.params["step"])
    changing = WORKED.qc.intervention(at=20, changes="ma", method="cls")
    assert changing.plot_profile().get_ylabel() == "ma.L1.post"
