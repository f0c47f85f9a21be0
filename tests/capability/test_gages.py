import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

import pdqc
from tests import reference
from tests.variance.dense import dense_reml


def study(parts=6, operators=3, trials=2, interaction=0.5):
    rng = np.random.default_rng(4)
    part, who, _ = np.indices((parts, operators, trials)).reshape(3, -1)
    effects = rng.normal(0, 3, parts)[part] + rng.normal(0, 1, operators)[who]
    effects += interaction * rng.normal(size=(parts, operators))[part, who]
    return pd.DataFrame({"part": part, "who": who, "y": effects + rng.normal(0, 0.3, len(part))})


def gage(frame, **options):
    return frame.qc.gage_rr("y", part="part", operator="who", **options)


@reference.cases("charts", "gage_rr")
def test_gage_studies_match_r(case):
    settings, expected = case["settings"], case["expected"]
    options = {"part": "part", "operator": "appraiser", "tolerance": settings.get("tolerance")}
    data = reference.data(case)
    res = data.qc.gage_rr("value", pool=settings["pool_interaction"], **options)
    table = res.anova().rename({"operator": "appraiser"})
    table = table.rename(columns={"sum_sq": "ss", "mean_sq": "ms", "F": "f", "pvalue": "p"})
    assert list(table.index) == list(expected["anova"])
    for source, row in expected["anova"].items():
        assert_allclose(table.loc[source, list(row)].astype(float), list(row.values()), rtol=1e-10)
    frame = res.to_frame().rename({"operator": "appraiser"})
    for name in ["variance", *frame.filter(like="pct")]:
        assert_allclose(frame.loc[list(expected[name]), name], list(expected[name].values()), 1e-10)
    assert res.ndc == expected["ndc"]
    assert_allclose(res.interaction_pvalue, expected["interaction_p"], rtol=1e-10)
    assert data.qc.gage_rr("value", **options).pooled == (expected["interaction_p"] > 0.05)


def test_crossed_formulas_and_denominators():
    frame = study()
    res = gage(frame, tolerance=30, study_sigmas=5.15)
    fit = sm.OLS.from_formula("y ~ C(part) * C(who)", frame).fit()
    part, who, both, error = sm.stats.anova_lm(fit)["mean_sq"]
    operator, interaction, parts = (who - both) / 12, (both - error) / 2, (part - both) / 6
    reproducibility = operator + interaction
    total = error + reproducibility + parts
    expected = [error, reproducibility, operator, interaction, total - parts, parts, total]
    assert_allclose(res.params, expected)
    assert_allclose(res.pct_tolerance, 515 * np.sqrt(expected) / 30)
    assert list(res.anova()["denominator"][:3]) == ["interaction", "interaction", "repeatability"]
    exact = 18 * error / stats.chi2.ppf([0.975, 0.025], 18)
    assert_allclose(res.conf_int().loc["repeatability"], exact)
    limits = res.pct_conf_int()["pct_study_var"]
    assert ((limits[0] <= res.pct_study_var) & (res.pct_study_var <= limits[1])).all()


def test_pool_is_a_threshold():
    frame = study(interaction=0.1)
    pvalue = gage(frame).interaction_pvalue
    assert gage(frame, pool=0.99 * pvalue).pooled and not gage(frame, pool=1.01 * pvalue).pooled
    pooled = gage(frame, pool=True)
    additive = sm.OLS.from_formula("y ~ C(part) + C(who)", frame).fit()
    assert_allclose(pooled.params[["repeatability", "interaction"]], [additive.scale, 0])
    tested, kept = gage(frame, pool=0.99 * pvalue), gage(frame, pool=False)
    assert_allclose(tested.params, pooled.params)
    assert_allclose(tested.conf_int(), kept.conf_int())
    assert pooled.conf_int().loc["interaction", 1] == 0 < tested.conf_int().loc["interaction", 1]


def test_unbalanced_studies_use_reml():
    frame = study().drop([0, 1, 7, 20])
    res = gage(frame, pool=False)
    terms = [frame.part, frame.who, 3 * frame.part + frame.who]
    found = res.params[["part", "operator", "interaction", "repeatability"]]
    assert_allclose(found, dense_reml(frame.y, terms).variances, rtol=1e-4)
    assert "REML" in res.summary().as_text()
    assert len(res.plot()) == 6


def test_nested_studies():
    repeated = study()
    unique = repeated.assign(part=repeated.part + 10 * repeated.who)
    cells = repeated.groupby(["who", "part"]).y
    error, part = cells.var().mean(), 2 * cells.mean().groupby("who").var().mean()
    who = 12 * repeated.groupby("who").y.mean().var()
    for res in (gage(unique), gage(repeated, nested=True)):
        expected = [error, (part - error) / 2, max(who - part, 0) / 12]
        assert_allclose(res.params[["repeatability", "part", "reproducibility"]], expected)
        assert res.nested and np.isnan(res.params["interaction"])
        assert list(res.anova()["df"]) == [2, 15, 18, 35]
    assert len(res.plot()[1].get_xticklabels()) == 9
    with pytest.raises(pdqc.DataError, match="shared"):
        gage(unique, nested=False)


def test_range_method_with_the_manuals_constants():
    frame = study(parts=10, trials=3)
    repeatability = frame.groupby(["part", "who"]).y.agg(np.ptp).mean() * 0.5908
    operator = (np.ptp(frame.groupby("who").y.mean()) * 0.5231) ** 2 - repeatability**2 / 30
    part = np.ptp(frame.groupby("part").y.mean()) * 0.3146
    res = gage(frame, method="range")
    found = res.params[["repeatability", "reproducibility", "part"]] ** 0.5
    assert_allclose(found, [repeatability, operator**0.5, part], rtol=3e-4)
    assert "average and range" in res.summary().as_text()
    with pytest.raises(pdqc.DataError, match="equally often"):
        gage(frame[1:], method="range")


@pytest.mark.parametrize("method", ["anova", "range", "reml"])
def test_a_single_operator_gives_repeatability_alone(method):
    frame = study(operators=1, trials=3)
    with pytest.warns(pdqc.DataWarning, match="single operator"):
        res = gage(frame, method=method)
    assert res.params[["reproducibility", "operator", "interaction"]].isna().all()
    assert res.params["gage_rr"] == res.params["repeatability"]
    within = frame.groupby("part").y.var().mean()
    assert_allclose(res.params["gage_rr"], within, rtol=0.2 if method == "range" else 1e-9)
    assert_allclose(frame.qc.gage_rr("y", part="part", method=method).params, res.params)
    assert "single operator" in res.summary().notes[0] and len(res.plot()) == 6


@pytest.mark.parametrize("options", [{}, {"method": "range"}, {"method": "reml"}], ids=str)
def test_zero_repeatability(options):
    frame = study(trials=3)
    frame["y"] = frame.groupby(["part", "who"]).y.transform("first")
    with pytest.warns(pdqc.DataWarning, match="zero repeatability"):
        res = gage(frame, **options)
    assert res.params["repeatability"] == 0 < res.params["gage_rr"]
    with pytest.warns(pdqc.DataWarning, match="zero repeatability"):
        perfect = gage(frame.assign(y=frame.part / 10), **options)
    assert perfect.params["gage_rr"] == 0 and np.isnan(perfect.ndc)
    assert "cannot judge" in perfect.summary().conclusion
    assert len(perfect.plot()) == 6


def test_one_trial_confounds_the_interaction():
    frame = study(trials=1)
    res = gage(frame)
    assert np.isnan(res.params["interaction"]) and "cannot separate" in res.summary().notes[0]
    assert len(res.plot()) == 6
    with pytest.raises(pdqc.DataError, match="Leave pool= out"):
        gage(frame, pool=False)
    with pytest.raises(pdqc.DataError, match="gage_bias"):
        gage(frame.assign(part=1))


def test_a_tolerance_for_each_characteristic():
    frame = pd.concat([study().assign(what=name, tol=tol) for name, tol in [("a", 20), ("b", 40)]])
    percent = gage(frame, tolerance="tol", by="what").pct_tolerance["gage_rr"]
    assert_allclose(
        percent, gage(study(), tolerance=20).pct_tolerance["gage_rr"] * np.array([1, 0.5])
    )
    with pytest.raises(pdqc.DataError, match="by="):
        gage(frame, tolerance="tol")


def test_the_plot_shows_every_reading():
    frame = study()
    panels = gage(frame).plot()
    cells = frame.groupby(["who", "part"]).y
    assert_allclose(panels[1].lines[0].get_ydata(), frame.y)
    assert_allclose(panels[2].lines[0].get_ydata(), cells.agg(np.ptp))
    assert_allclose(panels[4].lines[0].get_ydata(), cells.mean())
    assert_allclose(panels[5].lines[2].get_ydata(), cells.mean()[2])


def test_type_one_study():
    readings = pd.Series(np.random.default_rng(0).normal(9.98, 0.02, 40))
    res = readings.qc.gage_bias(reference=10, tolerance=1)
    test, s, bias = stats.ttest_1samp(readings, 10), readings.std(), readings.mean() - 10
    assert_allclose(res.params, [bias, s, 0.2 / (6 * s), (0.1 + bias) / (3 * s)])
    assert_allclose([res.statistic, res.pvalue], test[:2])
    limits, factors = res.conf_int(), np.sqrt(stats.chi2.ppf([0.025, 0.975], 39) / 39)
    assert_allclose(limits.loc["bias"] + 10, test.confidence_interval())
    assert_allclose(limits.loc[["sigma", "Cg"]], [s / factors[::-1], res.params["Cg"] * factors])
    narrow = readings.qc.gage_bias(reference=10, tolerance=1, study_sigmas=4)
    assert_allclose(narrow.to_frame()[2:], 1.5 * res.to_frame()[2:])
    assert readings.qc.gage_bias(reference=10).params[["Cg", "Cgk"]].isna().all()
    with pytest.warns(pdqc.AssumptionWarning, match="drift"):
        (readings + np.arange(40) / 200).qc.gage_bias(reference=10)


def test_linearity_matches_statsmodels():
    frame = pd.DataFrame({"ref": np.repeat([2.0, 4, 6, 8, 10], 6)})
    frame["bias"] = 0.3 - 0.04 * frame.ref + np.random.default_rng(0).normal(0, 0.1, 30)
    frame["y"] = frame.ref + frame.bias
    res = frame.qc.gage_linearity("y", reference="ref", process_variation=12)
    line, cells = (sm.OLS.from_formula(f"bias ~ {x}", frame).fit() for x in ("ref", "C(ref)"))
    for name in ("params", "bse", "pvalues", "rsquared"):
        assert_allclose(getattr(res, name), getattr(line, name))
    assert_allclose(res.conf_int(), line.conf_int())
    assert_allclose(res.f_pvalue, line.f_test(np.eye(2)).pvalue)
    assert_allclose(res.bias_pvalue, line.t_test([1, 6]).pvalue)
    assert_allclose(res.lack_of_fit_pvalue, cells.compare_f_test(line)[1])
    assert_allclose(res.linearity, -12 * line.params["ref"])
    table = res.to_frame()
    assert_allclose(table[["lower", "upper"]], line.get_prediction(frame[::6]).conf_int())
    assert_allclose(table.loc[4, "pvalue"], stats.ttest_1samp(frame.bias[6:12], 0).pvalue)
    assert "not linear" in res.summary().conclusion
    with pytest.warns(pdqc.AssumptionWarning, match="straight line"):
        frame.assign(y=frame.y + (frame.ref == 6)).qc.gage_linearity("y", reference="ref")
    with pytest.raises(pdqc.DataError, match="no variation about the line"):
        frame.assign(y=1.1 * frame.ref).qc.gage_linearity("y", reference="ref")
