"""Each kind of awkward input, on every analysis of capability and variance."""

import pickle
import re
from decimal import Decimal

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import pdqc

FRAME = pd.DataFrame(
    {
        "x": np.random.default_rng(5).normal(100, 10, 48).round(),
        "part": np.tile(np.arange(4), 12),
        "who": np.repeat(["a", "b", "c"], 16),
        "ref": np.tile([99.0, 100, 101], 16),
        "t": np.arange(48),
    }
)


def capability(**options):
    def run(frame, x="x", a=0, b=1, **more):
        return frame.qc.capability(x, lsl=a + 60 * b, usl=a + 150 * b, **options, **more)

    return run


def gage(**options):
    def run(frame, x="x", a=0, b=1, **more):
        return frame.qc.gage_rr(x, part="part", operator="who", tolerance=90 * b, **options, **more)

    return run


def components(method):
    def run(frame, x="x", a=0, b=1, **more):
        return frame.qc.variance_components(f"`{x}` ~ who / part", method=method, **more)

    return run


def bias(frame, x="x", a=0, b=1, **more):
    return frame.qc.gage_bias(x, reference=a + 99 * b, tolerance=900 * b, **more)


def linearity(frame, x="x", a=0, b=1, **more):
    return frame.assign(ref=a + b * frame["ref"]).qc.gage_linearity(x, reference="ref", **more)


def tolerance(frame, x="x", a=0, b=1, **more):
    return frame.qc.tolerance_interval(x, **more)


def pareto(frame, x="x", a=0, b=1, **more):
    return frame.qc.pareto("who", weight=x, **more)


#: Each analysis, and a part of its results that has no units.
ANALYSES = {
    "normal": (capability(), lambda res: res.to_frame()),
    "subgroups": (capability(subgroup=4), lambda res: res.to_frame()),
    "process": (capability(process=pdqc.ARMA(ar=[0.1])), lambda res: res.to_frame()),
    "order": (capability(order=(1, 0, 0)), lambda res: res.to_frame()),
    "pearson": (capability(distribution="pearson"), lambda res: res.params),
    "logistic": (capability(distribution="logistic"), lambda res: res.to_frame()),
    "gage": (gage(), lambda res: res.pct_conf_int()),
    "range": (gage(method="range"), lambda res: res.pct_tolerance),
    "anova": (components("anova"), lambda res: res.anova()["F"]),
    "reml": (components("reml"), lambda res: res.shares),
    "bias": (bias, lambda res: res.to_frame()[2:]),
    "linearity": (linearity, lambda res: res.pvalues["slope"]),
    "tolerance": (tolerance, lambda res: res.k),
}
EVERY = {name: run for name, (run, _) in ANALYSES.items()} | {"pareto": pareto}
every = pytest.mark.parametrize("run", EVERY.values(), ids=EVERY)


def first(res):
    return res.params if hasattr(res, "params") else res.to_frame()


@every
def test_column_types(run):
    expected = first(run(FRAME))
    columns = [FRAME.x.astype(kind) for kind in ("Int64", "float32", "double[pyarrow]", object)]
    for column in [*columns, FRAME.x.map(Decimal), FRAME.x.map(" {}".format)]:
        assert_allclose(first(run(FRAME.assign(x=column))), expected)


@every
def test_bad_values_are_named(run):
    for value, message in [("n/a", "'n/a' at row 7"), ("4,5", "decimal"), (np.inf, "infinite")]:
        with pytest.raises(pdqc.DataError, match=message):
            run(FRAME.assign(x=FRAME.x.astype(object).mask(FRAME.t == 7, value)))
    with pytest.raises(pdqc.DataError, match="Did you mean 'diameter'"):
        run(FRAME.rename(columns={"x": "diameter"}), "diamter")


@every
def test_missing_values_are_counted_or_refused(run):
    holed = FRAME.assign(x=FRAME.x.mask(FRAME.t < 4))
    if run is EVERY["range"]:
        holed = FRAME.assign(x=FRAME.x.mask(FRAME.part == 0))
    res, absent = run(holed), holed.x.isna().sum()
    assert res.nobs == 48 - absent
    assert re.search(rf"Rows left out: +{absent}\b", res.summary().as_text())
    with pytest.raises(pdqc.DataError, match="missing"):
        run(holed, missing="raise")


@pytest.mark.parametrize("name", ANALYSES)
def test_too_little_and_no_variation(name):
    run = EVERY[name]
    for rows in (0, 1):
        with pytest.raises(pdqc.DataError, match="at least"):
            run(FRAME[:rows])
    with pytest.raises(pdqc.DataError, match="'x' has no variation"):
        run(FRAME.assign(x=0.1))


@pytest.mark.parametrize("name", ANALYSES)
@pytest.mark.parametrize(("a", "b"), [(0, 1e-11), (1e9, 0.125)])
def test_scale(name, a, b):
    run, unitless = ANALYSES[name]
    moved = run(FRAME.assign(x=a + b * FRAME.x), a=a, b=b)
    assert_allclose(unitless(moved), unitless(run(FRAME)), rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("name", ["lognormal", "weibull", "boxcox", "auto"])
@pytest.mark.filterwarnings("ignore::pdqc.AssumptionWarning")
def test_positive_families_at_extreme_scales(name):
    run = capability(distribution=name)
    assert_allclose(run(FRAME.assign(x=FRAME.x * 1e-11), b=1e-11).params, run(FRAME).params, 1e-5)
    near, far = (run(FRAME.assign(x=a + FRAME.x), a=a).to_frame() for a in (1e7, 1e10))
    assert_allclose(far, near, atol=1e-3)


@given(st.floats(-1e3, 1e3), st.floats(0.01, 100))
def test_reflection_swaps_the_sides(shift, scale):
    plain = capability()(FRAME).params
    mirrored = (shift - scale * FRAME.x).qc.capability(
        lsl=shift - 150 * scale, usl=shift - 60 * scale
    )
    assert_allclose(mirrored.params[["Cp", "Cpk", "Cpl"]], plain[["Cp", "Cpk", "Cpu"]], rtol=1e-8)


@pytest.mark.parametrize("name", ["normal", "subgroups", "process", "order", "bias"])
def test_time_orders_the_rows(name):
    shuffled = FRAME.sample(frac=1, random_state=0)
    assert_allclose(EVERY[name](shuffled, time="t").params, EVERY[name](FRAME).params)


@every
def test_one_bad_group(run):
    frame = pd.concat([FRAME.assign(g="good"), FRAME.assign(g="bad", x=np.nan)], ignore_index=True)
    with pytest.warns(pdqc.GroupWarning, match="1 of 2"):
        res = run(frame, by="g")
    assert list(res.failures.index) == ["bad"]
    assert_allclose(first(res["good"]), first(run(FRAME)))
    assert "Not analysed" in pickle.loads(pickle.dumps(res)).summary().as_text()


@every
def test_hostile_names_pickling_and_the_callers_axes(run):
    name = "<script>50%_$x^$"
    frame = FRAME.rename(columns={"x": name}).assign(who=FRAME.who + "$\\bad{$<script>")
    res = run(frame, name)
    expected = first(res).copy()
    frame[name] = 0.0
    res = pickle.loads(pickle.dumps(res))
    assert_allclose(first(res), expected)
    assert "<script>" not in res.summary().as_html()
    figure, ax = plt.subplots(figsize=(3, 2), dpi=30)
    res.plot(ax)
    figure.canvas.draw()
    assert plt.get_fignums() == [figure.number] and ax.has_data()
    assert_allclose(first(run(FRAME.rename(columns={"x": 0}), 0)), expected)
