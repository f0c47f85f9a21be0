import numpy as np
import pytest
import statsmodels.formula.api as smf
from statsmodels.stats.anova import anova_lm

import pdqc
from pdqc import doe

RATIOS = {
    "smaller": lambda y: -10 * np.log10(np.mean(y**2)),
    "larger": lambda y: -10 * np.log10(np.mean(1 / y**2)),
    "nominal": lambda y: 10 * np.log10(y.mean() ** 2 / y.var()),
    "variance": lambda y: -10 * np.log10(y.var()),
}


@pytest.fixture(scope="module")
def data():
    design = doe.crossed_array({"A": 3, "B": [10, 20, 30], "C": ["z", "x", "y"]}, {"wear": 4})
    noise = np.random.default_rng(0).normal(0, 0.2, len(design))
    return design.assign(y=design.eval("B + (2 + A) * wear") + noise)


@pytest.mark.parametrize("goal", RATIOS)
def test_ratios_and_response_table(data, goal):
    res = data.qc.signal_to_noise("y ~ A + B + C", goal=goal)
    inner = data.groupby(["A", "B", "C"])["y"].agg(sn=RATIOS[goal], mean="mean", std="std")
    assert list(res.to_frame().index) == list(inner.index)
    assert np.allclose(res.to_frame()[["sn", "mean", "std"]], inner)
    for name in "ABC":
        means = inner.groupby(name).mean()
        assert np.allclose(res.level_means.loc[name], means)
        assert res.best[name] == means["sn"].idxmax()
        assert res.effects.loc[name, "sn"] == pytest.approx(np.ptp(means["sn"]))
    ols = smf.ols("sn ~ C(a) + C(b) + C(c)", inner.rename_axis(list("abc")).reset_index()).fit()
    assert np.allclose(res.anova()["sum_sq"], anova_lm(ols)["sum_sq"])
    assert res.predicted["sn"] == pytest.approx(
        ols.predict(dict(zip("abc", res.best, strict=True))).item()
    )


def test_the_robust_level_is_found(data):
    res = data.qc.signal_to_noise("y ~ A + B + C", goal="variance")
    assert res.best["A"] == -1 and res.effects["rank"]["A"] == 1
    assert np.allclose(res.plot(statistic="mean")[1].lines[1].get_ydata(), [10, 20, 30], atol=0.2)


def test_a_column_per_noise_condition_with_a_gap(data):
    wide = data.pivot(index=["A", "B", "C"], columns="wear", values="y").set_axis(
        list("pqrs"), axis=1
    )
    wide.iloc[0, 0] = np.nan
    res = wide.reset_index().qc.signal_to_noise("p + q + r + s ~ A + B + C")
    assert np.allclose(
        res.to_frame()["sn"], [RATIOS["nominal"](row.dropna()) for _, row in wide.iterrows()]
    )
    assert res.nobs == 35 and "from 3 to 4 measurements" in res.summary().notes[-1]


def test_run_keeps_inner_runs_apart_when_a_factor_is_left_out(data):
    full = data.qc.signal_to_noise("y ~ A + B + C")
    fewer = data.qc.signal_to_noise("y ~ A", run=["B", "C"])
    assert np.allclose(fewer.level_means.loc["A"], full.level_means.loc["A"])
    assert fewer.anova().loc["Residual", "df"] == 6


def test_one_measurement_is_enough_where_no_spread_is_needed(data):
    res = data.query("wear == 1").qc.signal_to_noise("y ~ A + B + C", goal="smaller")
    assert res.best["B"] == 10 and res.level_means["std"].isna().all()
    assert "B = 10" in res.summary().conclusion


def test_labels_come_back_as_given(data):
    named = data.assign(A=data["A"].map({-1: "007", 0: "008", 1: "009"}))
    assert named.qc.signal_to_noise("y ~ A + B + C").best["A"] == "007"


def test_refusals(data):
    with pytest.raises(pdqc.DataError, match="needs at least 2"):
        data.qc.signal_to_noise("y ~ A + B + C + wear")
    with pytest.raises(pdqc.DataError, match="above zero"):
        data.assign(y=data["y"] - 10).qc.signal_to_noise("y ~ A + B + C", goal="larger")
    with pytest.raises(pdqc.DataError, match="A = 1.*no variation"):
        data.assign(y=data["y"].where(data["A"] < 1, 0.1)).qc.signal_to_noise("y ~ A + B + C")
    with pytest.raises(pdqc.DataError, match="mean of zero"):
        data.assign(y=np.sign(data["wear"])).qc.signal_to_noise("y ~ A + B + C")
    with pytest.raises(ValueError, match="interaction"):
        data.qc.signal_to_noise("y ~ A * B")
