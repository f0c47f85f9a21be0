"""Agreement with R and with NIST's certified values."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.studies import nist_digits as nist
from tests import reference


def columns(records, *names):
    return [[record[name] for name in names] for record in records]


@reference.cases("models", "anova_unbalanced")
def test_unbalanced_anova(case):
    expected = case["expected"]
    res = reference.data(case).qc.regression("conformity ~ fcategory * partner_status")
    for type in (1, 2, 3):
        table = res.anova(type).rename({"Residual": "Residuals"})
        wanted = columns([expected[f"type{type}"][t] for t in table.index], "df", "ss", "F", "p")
        assert_allclose(table[["df", "sum_sq", "F", "pvalue"]], np.array(wanted, float), rtol=1e-10)
    assert_allclose(res.tvalues.iloc[0] ** 2, expected["type3"]["(Intercept)"]["F"], rtol=1e-10)
    assert_allclose(res.params, list(expected["coef"].values()), rtol=1e-10)
    assert_allclose(res.bse, list(expected["coef_se"].values()), rtol=1e-10)
    assert_allclose(res.rsquared, expected["r_squared"], rtol=1e-10)
    for name, means in expected["lsmeans"].items():
        found = res.means("partner_status:fcategory" if name == "cells" else name)
        wanted = columns(means, "mean", "se", "lower", "upper")
        assert_allclose(found.drop(columns="letters"), wanted, rtol=1e-10)


@reference.cases("models", "multiple_comparisons")
@pytest.mark.parametrize("method", ["lsd", "tukey", "scheffe", "bonferroni", "sidak", "dunnett"])
def test_comparisons(case, method):
    expected = case["expected"]["none" if method == "lsd" else method]
    res = reference.data(case).qc.regression("conformity ~ fcategory * partner_status")
    control = "low" if method == "dunnett" else None
    found = res.compare("fcategory", method=method, control=control)
    assert list(found.index) == [row["contrast"] for row in expected["comparisons"]]
    wanted = columns(expected["comparisons"], "estimate", "se", "lower", "upper", "p")
    assert_allclose(found, wanted, rtol=1e-8)
    assert_allclose(found.attrs["critical"], expected["critical"], rtol=1e-8)
    if control:
        one_sided = res.compare("fcategory", control=control, alternative="less")
        assert_allclose(one_sided.attrs["critical"], expected["critical_one_sided"], rtol=1e-8)


@reference.cases("models", "binomial_regression")
def test_binomial(case):
    expected, link = case["expected"], case["settings"]["link"]
    res = reference.data(case).qc.logistic("killed ~ log_dose", trials="exposed", link=link)
    assert_allclose(res.params, list(expected["coef"].values()), rtol=1e-8)
    assert_allclose(res.bse, list(expected["se"].values()), rtol=1e-6)
    assert_allclose(res.fittedvalues, expected["fitted_probability"], rtol=1e-7)
    found = [res.deviance, res.null_deviance, res.df_resid, res.pearson_chi2, res.llf, res.aic]
    names = ["deviance", "null_deviance", "df_residual", "pearson_chi2", "loglik", "aic"]
    assert_allclose(found, [expected[name] for name in names], rtol=1e-8)
    assert_allclose(res.inverse().iloc[:2], [expected["ed50"], expected["ed50_se"]], rtol=1e-6)


@reference.cases("models", "calibration")
def test_calibration(case):
    expected, settings = case["expected"], case["settings"]
    res = reference.data(case).qc.calibration("measured ~ actual")
    wanted = [expected[name] for name in ("intercept", "slope", "sigma")]
    assert_allclose([*res.params, res.sigma], wanted, rtol=1e-10)
    for name, y, readings in [
        ("single", settings["y0"], 1),
        ("mean_response", settings["y0"], np.inf),
        ("replicates", settings["y0_replicates"], 1),
    ]:
        one = expected[name]
        for method, limits in (("wald", one["wald"]), ("fieller", one["inversion"])):
            found = res.inverse(y, method=method, readings=readings)
            assert_allclose(found, [one["estimate"], one["se"], *limits], rtol=1e-10)


@reference.cases("models", "best_subsets")
def test_best_subsets(case):
    expected = case["expected"]
    res = reference.data(case).qc.best_subsets("y ~ x1 + x2 + x3 + x4")
    assert res.selected == expected["best_by_cp"]
    names = [" + ".join(subset["terms"]) for subset in expected["subsets"]]
    found = res.to_frame().join(res.press).loc[names]
    wanted = columns(expected["subsets"], "rss", "r_squared", "adj_r_squared", "cp", "s", "press")
    shown = ["ssr", "rsquared", "rsquared_adj", "cp", "sigma", "press"]
    assert_allclose(found[shown], wanted, rtol=1e-10)


@reference.cases("models", "ridge")
def test_ridge(case):
    for step in case["expected"]["path"]:
        res = reference.data(case).qc.ridge("y ~ x1 + x2 + x3 + x4", penalty=step["k"])
        assert_allclose(res.standardized, list(step["standardized"].values()), rtol=1e-10)
        assert_allclose(res.params, list(step["original"].values()), rtol=1e-10)
        assert_allclose(res.vif, list(step["vif"].values()), rtol=1e-10)


@reference.cases("models", "nist_linear")
def test_nist_linear(case):
    expected, problem = case["expected"], nist.from_case(case, reference.data(case))
    res = problem.data.qc.regression(problem.formula)
    assert nist.digits(res.params, problem.answer) >= 7
    assert_allclose(res.bse, list(expected["se"].values()), rtol=1e-7)
    found = [res.sigma, res.rsquared, res.df_model, res.ess, res.df_resid, res.ssr, res.fvalue]
    names = [
        "residual_sd",
        "r_squared",
        "regression_df",
        "regression_ss",
        "residual_df",
        "residual_ss",
    ]
    assert_allclose(found, [*(expected[n] for n in names), expected["F"] or np.inf], rtol=1e-7)


@reference.cases("models", "nist_anova")
def test_nist_anova(case):
    expected, data = case["expected"], reference.data(case)
    res = data.qc.regression("y ~ C(group)")
    table = res.anova()
    # Reading the data as doubles already loses this much of their scatter.
    lost = np.spacing(data["y"].max()) / expected["residual_sd"]
    found = [*table.iloc[0, :4], *table.iloc[1, :3], res.rsquared, res.sigma]
    assert_allclose(found, list(expected.values()), rtol=lost + 1e-13)


@reference.cases("models", "nist_nonlinear")
@pytest.mark.parametrize("start", ["near", "far"])
def test_nist_nonlinear(case, start):
    expected, problem = case["expected"], nist.from_case(case, reference.data(case))
    res = problem.data.qc.nonlinear(problem.formula, start=problem.starts[start])
    assert nist.digits(res.params, problem.answer) >= 8
    assert_allclose(res.bse, list(expected["se"].values()), rtol=1e-8)
    wanted = [expected[name] for name in ("residual_ss", "residual_sd", "residual_df")]
    assert_allclose([res.ssr, res.sigma, res.df_resid], wanted, rtol=1e-9)


@pytest.mark.skipif(not reference.FOLDER, reason=reference.REASON)
@pytest.mark.parametrize("name", [*nist.MORE_LINEAR, *nist.MORE_ANOVA, *nist.MORE_NONLINEAR])
def test_further_nist_sets(name):
    problem = nist.further(reference.FOLDER, name)
    if problem.starts:
        res = problem.data.qc.nonlinear(problem.formula, start=problem.starts["near"])
    else:
        res = problem.data.qc.regression(problem.formula)
    found = res.fvalue if name in nist.MORE_ANOVA else res.params
    assert nist.digits(found, problem.answer) >= {"smls08": 4, "wampler5": 5}.get(name, 7)
