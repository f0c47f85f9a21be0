import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

import pdqc
from pdqc.multivariate import CRITERIA
from tests import reference
from tests.multivariate.samples import experiment

FORMULA, RESPONSES = "y1 + y2 + y3 ~ a * b", ["y1", "y2", "y3"]
AR = pdqc.ARMA(ar=[0.6], ma=[0.3])
VECTOR = pdqc.VARMA(
    ar=[[[0.7, 0.2, 0], [-0.1, 0.2, 0.3], [0, 0.1, -0.4]]],
    ma=[np.diag([0.3, 0, 0.5])],
    cov=[[1, 0.5, 0.2], [0.5, 2, -0.3], [0.2, -0.3, 1]],
)
TERMS = {"a": [1], "b": [2, 3], "a:b": [4, 5]}


def model_matrix(data):
    return np.asarray(patsy.dmatrix("C(a, Sum) * C(b, Sum)", data))


def dense_wilks(data, cov):
    x, y, weight = model_matrix(data), data[RESPONSES].to_numpy(), np.linalg.inv(cov)

    def error(columns):
        residuals = y - columns @ np.linalg.solve(
            columns.T @ weight @ columns, columns.T @ weight @ y
        )
        return np.linalg.det(residuals.T @ weight @ residuals)

    return [error(x) / error(np.delete(x, columns, axis=1)) for columns in TERMS.values()]


def wilks(result):
    return result.to_frame().xs("wilks", level="test")["statistic"]


@reference.cases("models", "manova")
def test_agrees_with_r(case):
    settings, expected = case["settings"], case["expected"]
    data = reference.data(case).astype(dict.fromkeys(settings["factors"], "category"))
    result = data.qc.manova(
        f"{' + '.join(settings['responses'])} ~ {' * '.join(settings['factors'])}"
    )
    assert result.df_resid == expected["error_df"]
    assert_allclose(result.sscp(), expected["E"], rtol=1e-10)
    for term, answers in expected["terms"].items():
        assert_allclose(result.sscp(term), answers["H"], rtol=1e-10)
        assert_allclose(result.eigenvalues.loc[term].dropna(), answers["eigenvalues"], rtol=1e-10)
        for test in CRITERIA:
            row = [answers[test][name] for name in ("statistic", "F", "df1", "df2", "p")]
            assert_allclose(result.to_frame().loc[term, test], row, rtol=1e-10)


def test_agrees_with_statsmodels_when_unbalanced():
    from statsmodels.multivariate.manova import MANOVA

    data = experiment().drop([0, 1, 2, 8, 30])
    result = data.qc.manova(FORMULA)
    theirs = MANOVA.from_formula("y1 + y2 + y3 ~ C(a, Sum) * C(b, Sum)", data).mv_test().results
    for term, other in zip(TERMS, list(theirs.values())[1:], strict=True):
        expected = other["stat"].to_numpy(dtype=float)[:, [0, 3, 1, 2, 4]]
        found = result.to_frame().loc[term].to_numpy()
        assert_allclose(found[:, 0], expected[:, 0])
        # statsmodels has McKeon's F for the Hotelling-Lawley trace.
        assert_allclose(found[[0, 1, 3]], expected[[0, 1, 3]])
    coded = data.qc.manova("y1 + y2 + y3 ~ C(a, Treatment) * C(b, Helmert)")
    assert_allclose(coded.to_frame(), result.to_frame())


@pytest.mark.parametrize("kind", [1, 2, 3])
def test_each_response_alone_is_an_anova(kind):
    import statsmodels.formula.api as smf
    from statsmodels.stats.anova import anova_lm

    data = experiment().drop([0, 1, 2, 8, 30])
    fit = smf.ols("y2 ~ C(a, Sum) * C(b, Sum)", data).fit()
    expected = anova_lm(fit, typ=kind)[["F", "PR(>F)"]][-4:-1]
    result = data.qc.manova(FORMULA, type=kind)
    assert_allclose(result.anova().xs("y2", level="response")[["F", "pvalue"]], expected)
    assert_allclose(result.params["y2"], fit.params)
    assert_allclose(result.resid["y2"], fit.resid)
    alone = data.qc.manova("y2 ~ a * b", type=kind)
    assert_allclose(alone.to_frame()[["F", "pvalue"]], expected.to_numpy().repeat(4, axis=0))
    assert "y2" in alone.summary().title and alone.plot() is not None


def test_an_intercept_alone_is_hotellings_test():
    data = experiment()[RESPONSES]
    t2 = 36 * data.mean() @ np.linalg.solve(data.cov(), data.mean())
    pvalue = data.qc.manova("y1 + y2 + y3 ~ 1").pvalues["Intercept"]
    assert pvalue == pytest.approx(stats.f.sf(t2 * 33 / (35 * 3), 3, 33))


def test_equal_means_give_a_pvalue_of_one():
    data = pd.DataFrame({"g": list("aaabbb"), "x": [1, 2, 3, 3, 2, 1], "y": [1, 5, 3, 2, 2, 5]})
    assert_allclose(data.qc.manova("x + y ~ g").to_frame()["pvalue"], 1)


def test_nesting_empty_cells_and_aliases():
    data = experiment().assign(batch=lambda d: d.a + d.b)
    nested = data.qc.manova("y1 + y2 + y3 ~ a + batch")
    assert nested.to_frame().loc["batch", "wilks"]["df_num"] == 3 * 4
    assert_allclose(nested.to_frame(), data.qc.manova("y1 + y2 + y3 ~ a / b").to_frame())
    with pytest.warns(pdqc.DataWarning, match=r"1 empty cell, \(p, r\)"):
        assert data[6:].qc.manova(FORMULA).to_frame().loc["a:b", "roy"]["df_num"] == 3
    with pytest.warns(pdqc.DataWarning, match="'copy' is aliased"):
        result = data.assign(copy=data.a).qc.manova("y1 + y2 ~ a + copy")
    assert result.pvalues.isna().to_dict() == {"a": False, "copy": True}
    assert "aliased" in result.summary().notes[0] and result.plot() is not None


@pytest.mark.parametrize("process", [AR, pdqc.Autocorrelation([0.4])])
def test_cells_run_in_turn_are_separate_series_with_their_gaps(process):
    data = experiment()
    data.loc[[2, 15, 16], "y2"] = np.nan
    used = data.dropna().index
    by_cell = np.kron(np.eye(6), process.covariance(6))[np.ix_(used, used)]
    result = data.qc.manova(FORMULA, process=process)
    assert_allclose(wilks(result), dense_wilks(data.dropna(), by_cell))
    assert "6, one for each cell" in result.summary().as_text()
    throughout = process.covariance(36)[np.ix_(used, used)]
    result = data.qc.manova(FORMULA, process=process, series=False)
    assert_allclose(wilks(result), dense_wilks(data.dropna(), throughout))
    alone = data.qc.regression("y2 ~ a * b", process=process).anova().loc[list(TERMS), "F"]
    assert_allclose(result.anova().xs("y2", level="response")["F"], alone)


def test_a_randomised_order_is_one_series():
    data = experiment().sample(frac=1, random_state=0).reset_index(drop=True)
    data["day"] = pd.date_range("2024-01-01", periods=36)
    used = data.index.drop([4, 20])
    expected = dense_wilks(data.loc[used], AR.covariance(36)[np.ix_(used, used)])
    result = data.loc[used].sort_values("y1").qc.manova(FORMULA, process=AR, time="day")
    assert_allclose(wilks(result), expected)
    assert "one, through all the rows" in result.summary().as_text()


def test_series_that_run_side_by_side():
    data = experiment().assign(turn=np.tile(range(6), 6))
    expected = dense_wilks(data, np.kron(np.eye(6), AR.covariance(6)))
    mixed = data.sort_values("turn", kind="stable").reset_index(drop=True)
    for options in (
        {"time": "turn"},
        {"series": ["a", "b"]},
        {"series": ["a", "b"], "time": "turn"},
    ):
        assert_allclose(wilks(mixed.qc.manova(FORMULA, process=AR, **options)), expected)
    with pytest.raises(pdqc.DataError, match="'turn' has the duplicate time 0.*series="):
        mixed.qc.manova(FORMULA, process=AR, series="a", time="turn")
    assert mixed.qc.manova("y1 + y2 ~ a", time="turn").nobs == 36


@pytest.mark.parametrize("nudge", [0, 1e-9])
def test_a_vector_process_reduces_to_a_shared_one(nudge):
    data = experiment().drop([3, 20])
    shared = pdqc.VARMA([np.diag([0.6, 0.6, 0.6 + nudge])], [0.3 * np.eye(3)], VECTOR.cov)
    found, expected = (data.qc.manova(FORMULA, process=process) for process in (shared, AR))
    assert_allclose(found.to_frame(), expected.to_frame(), rtol=1e-6)
    assert_allclose(found.params, expected.params, rtol=1e-6)


def test_a_vector_process_splits_the_generalised_sum_of_squares():
    data = experiment()
    data.loc[[2, 15, 16], "y2"] = np.nan
    result = data.qc.manova(FORMULA, process=VECTOR)
    used = np.flatnonzero(data["y2"].notna().repeat(3))
    root = np.linalg.cholesky(np.kron(np.eye(6), VECTOR.covariance(6))[np.ix_(used, used)])
    y = linalg.solve(root, data.dropna()[RESPONSES].to_numpy().ravel())

    def fit(x):
        return np.linalg.lstsq(linalg.solve(root, np.kron(x, np.eye(3))), y, rcond=None)

    def size(term):
        return np.trace(np.linalg.solve(VECTOR.covariance(1), result.sscp(term)))

    x = model_matrix(data.dropna())
    coef, (ssr,), *_ = fit(x)
    assert_allclose(result.params, coef.reshape(6, 3))
    assert size("Residual") == pytest.approx(ssr)
    for term, columns in TERMS.items():
        assert size(term) == pytest.approx(fit(np.delete(x, columns, axis=1))[1][0] - ssr)
    with pytest.raises(ValueError, match="no separate tests"):
        result.anova()
    assert result.plot() is not None


def test_a_vector_test_ignores_coding_and_the_responses_order_and_units():
    data = experiment().drop([3, 20])
    expected = data.qc.manova(FORMULA, process=VECTOR).to_frame()
    change = np.diag([1e3, 1e-3, 2])[[2, 0, 1]]
    back = np.linalg.inv(change)
    process = pdqc.VARMA(
        change @ VECTOR.ar @ back, change @ VECTOR.ma @ back, change @ VECTOR.cov @ change.T
    )
    data[RESPONSES] = data[RESPONSES].to_numpy() @ change.T + 50
    data["b"] = pd.Categorical(data.b, list("trs"))
    result = data.qc.manova("y1 + y2 + y3 ~ a * C(b, Helmert)", process=process)
    assert_allclose(result.to_frame(), expected, rtol=1e-7)


def test_the_summary_points_to_the_process():
    data = experiment(n=40)
    assert not data.qc.manova(FORMULA).summary().notes
    data[RESPONSES] = VECTOR.simulate(40, size=6).reshape(-1, 3)
    assert "process=pdqc.ARMA" in data.qc.manova(FORMULA).summary().notes[0]
    assert not data.qc.manova(FORMULA, process=VECTOR).summary().notes
    careless = pdqc.VARMA(VECTOR.ar, VECTOR.ma)
    assert "as cov=" in data.qc.manova(FORMULA, process=careless).summary().notes[-1]
    assert "upper bound" in data.qc.manova(FORMULA, test="roy").summary().notes[-1]


def test_short_independent_cells_do_not_look_serially_correlated():
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(300, 3)), columns=RESPONSES)
    assert not data.assign(lot=data.index // 3).qc.manova("y1 + y2 + y3 ~ C(lot)").summary().notes


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("~ a", {}, "both sides"),
        ("y1 + level ~ a", {}, "'level' has no variation apart from"),
        ("y1 + y2 ~ same", {}, "'same' does not vary"),
        (FORMULA, {"process": 0.3}, r"pdqc.ARMA\(ar="),
        ("y1 + y2 ~ a", {"process": VECTOR}, "3 variables, but the formula has 2"),
        (FORMULA, {"test": "wilk"}, "Did you mean 'wilks'"),
    ],
)
def test_refusals(formula, options, message):
    data = experiment().assign(level=lambda d: 0.1 * (d.a == "p"), same="s")
    with pytest.raises(ValueError, match=message):
        data.qc.manova(formula, **options)
