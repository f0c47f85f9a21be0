"""Awkward input, on every multivariate analysis."""

import pickle
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pdqc
from tests.multivariate.samples import experiment

NAMES = ["y1", "y2", "y3"]


def added(names):
    return " + ".join(f"`{name}`" for name in names)


def gls(process):
    return lambda d, names, **o: d.qc.manova(f"{added(names)} ~ a", process=process, **o)


ANALYSES = {
    "pca": lambda d, names, **o: d.qc.pca(names, **o),
    "factors": lambda d, names, **o: d.qc.factor_analysis(names, factors=2, **o),
    "cluster": lambda d, names, **o: d.qc.cluster(names, method="flexible", **o),
    "independence": lambda d, names, **o: d.qc.independence_test(names, **o),
    "discriminant": lambda d, names, **o: d.qc.discriminant(f"a ~ {added(names)}", **o),
    "manova": gls(None),
    "manova_arma": gls(pdqc.ARMA(ar=[0.4])),
    "manova_varma": gls(pdqc.VARMA(ar=[np.diag([0.1, 0.3, 0.5])])),
}


@pytest.fixture(params=ANALYSES)
def run(request):
    return lambda data, names=NAMES, **options: ANALYSES[request.param](data, names, **options)


@pytest.fixture
def data():
    return experiment().round(3)


def test_column_types(run, data):
    typed = data.assign(
        y1=data.y1.astype("Float64"),
        y2=[Decimal(str(value)) for value in data.y2],
        y3=[f" {value}" for value in data.y3],
    )
    assert_allclose(run(typed).to_frame(), run(data).to_frame())


@pytest.mark.parametrize(("scale", "offset"), [(1e-9, 0), (1, 1e9)])
def test_scale(run, data, scale, offset):
    moved = data.assign(**(data[NAMES] * scale + offset))
    assert_allclose(run(moved).to_frame(), run(data).to_frame(), rtol=1e-4, atol=1e-6)


def test_missing_rows_are_counted_or_refused(run, data):
    data.loc[35, "y2"] = np.nan
    result = run(data)
    assert_allclose(result.to_frame(), run(data[:35]).to_frame())
    assert "Rows left out:,1\n" in result.summary().as_csv()
    with pytest.raises(pdqc.DataError, match="'y2'.*row 35"):
        run(data, missing="raise")


@pytest.mark.parametrize(("value", "message"), [("4,5", "decimal comma"), (np.inf, "infinite")])
def test_bad_values(run, data, value, message):
    data["y2"] = data["y2"].astype(object).where(data.index != 7, value)
    with pytest.raises(pdqc.DataError, match=f"'y2'.*row 7.*{message}"):
        run(data)


def test_a_misspelt_a_constant_and_too_short_a_column(run, data):
    with pytest.raises(pdqc.DataError, match="Did you mean 'y3'"):
        run(data, ["y1", "y2", "y33"])
    with pytest.raises(pdqc.DataError, match="'y2' has no variation"):
        run(data.assign(y2=0.1))
    for rows in (0, 1):
        with pytest.raises(pdqc.DataError, match="at least"):
            run(data[:rows])


@pytest.mark.parametrize("name", ["independence", "discriminant", "manova", "manova_varma"])
def test_collinear_columns_are_named(name, data):
    with pytest.raises(pdqc.DataError, match="'y3' is a linear combination of 'y1' and 'y2'"):
        ANALYSES[name](data.assign(y3=data.y1 - 3 * data.y2 + 1e6), NAMES)


def test_odd_and_hostile_names(run, data):
    names = ["<script>", r"50%_$\x$", 0]
    renamed = data.rename(columns=dict(zip(NAMES, names, strict=True)))
    renamed["a"] = renamed["a"].map({"p": r"$\p$", "q": "=cmd()"})
    result = run(renamed.set_axis([rf"$\row{i}$" for i in data.index]), names)
    assert "<script>" not in result.summary().as_html()
    assert "50%" not in result.summary().as_latex()
    assert_allclose(result.to_frame(), run(data).to_frame())
    np.ravel(result.plot())[0].figure.draw_without_rendering()


def test_by_equals_a_loop_and_survives_a_bad_group(run, data):
    parts = {"x": data, "y": experiment(seed=1), "flat": data.assign(y1=2.0)}
    stacked = pd.concat([part.assign(line=key) for key, part in parts.items()], ignore_index=True)
    with pytest.warns(pdqc.GroupWarning, match="'flat'"):
        result = run(stacked, by="line")
    for key in "xy":
        assert_allclose(result.to_frame().loc[key], run(parts[key]).to_frame())
    assert "no variation" in result.failures["flat"]
    assert "2 groups analysed" in result.summary().conclusion
    assert len(result.plot()) == 2


def test_results_pickle_and_stand_alone(run, data):
    result = run(data)
    text = result.summary().as_text()
    data.iloc[:, 2:] = 0.0
    spoilt = result.to_frame()
    spoilt.iloc[:] = 0
    assert pickle.loads(pickle.dumps(result)).summary().as_text() == text


def test_all_columns_leaves_out_the_groups(data):
    result = data.drop(columns="b").qc.pca(by="a")
    assert result["p"].loadings.index.tolist() == NAMES
    with pytest.raises(pdqc.DataError, match="at least 2 columns"):
        data.y1.qc.pca()
    with pytest.raises(pdqc.DataError, match="limit is 5,000"):
        pd.DataFrame(np.zeros((3, 5001))).qc.pca()


@pytest.mark.parametrize("components", [1, 2])
def test_component_plots_draw_every_point(data, components):
    result = data.qc.pca(NAMES, components=components)
    assert_allclose(result.plot_scores().lines[0].get_xdata(), result.scores["PC1"])
    scree, loadings = result.plot()
    assert_allclose(scree.lines[0].get_ydata(), result.eigenvalues)
    assert len(loadings.texts if components == 2 else loadings.patches) == 3
