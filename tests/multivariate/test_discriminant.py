import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import pdqc
from pdqc.multivariate import classification
from tests import reference

FORMULA = "g ~ x + y + z"


def groups(sizes=(14, 6, 9), seed=0):
    rng = np.random.default_rng(seed)
    codes = rng.permutation(np.repeat(range(len(sizes)), sizes))
    values = rng.normal(size=(len(codes), 3)) + rng.normal(0, 0.6, (len(sizes), 3))[codes]
    return pd.DataFrame(values + 5, columns=list("xyz")).assign(g=10 * (codes + 1))


def bayes(train, rows, priors):
    means = train.groupby("g").mean()
    residuals = train[list("xyz")].to_numpy() - means.loc[train.g].to_numpy()
    pooled = residuals.T @ residuals / (len(train) - len(means))
    density = pd.DataFrame(
        {
            g: priors[g]
            * np.atleast_1d(stats.multivariate_normal(m, pooled).pdf(rows[list("xyz")]))
            for g, m in means.iterrows()
        }
    )
    return density.div(density.sum(axis=1), axis=0)


@reference.cases("models", "lda")
@pytest.mark.parametrize("priors", ["proportional", "equal"])
def test_agrees_with_r(case, priors):
    data, expected = reference.data(case), case["expected"]
    formula = "species ~ " + " + ".join(case["settings"]["variables"])
    result, rule = data.qc.discriminant(formula, priors=priors), expected[priors]
    assert_allclose(result.pooled_cov, expected["pooled_covariance"], rtol=1e-11)
    assert_allclose(result.means, expected["means"], rtol=1e-11)
    assert_allclose(result.canonical[1:], expected["canonical_coef"], rtol=1e-11)
    assert_allclose(result.eigenvalues, expected["canonical_eigenvalues"], rtol=1e-11)
    assert_allclose(result.classification[1:], rule["classification_coef"], rtol=1e-11)
    assert_allclose(result.classification.iloc[0], rule["classification_constant"], rtol=1e-11)
    rows = np.array(rule["posterior_rows"]) - 1
    assert_allclose(result.posterior().loc[rows], rule["posterior"], rtol=1e-11)
    assert_array_equal(result.confusion(leave_one_out=False), rule["confusion"])
    assert_array_equal(result.confusion(), rule["confusion_leave_one_out"])
    assert list(data.index[result.predict() != data.species] + 1) == rule["misclassified_rows"]


@pytest.mark.parametrize("priors", [{30: 5, 10: 2, 20: 3}, [0.2, 0.3, 0.5]])
def test_the_posterior_is_bayes_rule(priors):
    data, new = groups(), groups(seed=1)
    result = data.qc.discriminant(FORMULA, priors=priors)
    expected = bayes(data, new, {10: 0.2, 20: 0.3, 30: 0.5})
    assert_allclose(result.posterior(new), expected)
    functions = np.c_[np.ones(len(new)), new[list("xyz")]] @ result.classification
    assert result.predict(new).tolist() == functions.idxmax(axis=1).tolist()
    assert result.predict(new).tolist() == expected.idxmax(axis=1).tolist()


@pytest.mark.parametrize("sizes", [(14, 6, 9), (5, 4), (9, 1, 8, 2), (3, 3, 3)])
@pytest.mark.parametrize("seed", [0, 1])
def test_leaving_one_out_equals_refitting(sizes, seed):
    data = groups(sizes, seed)
    result = data.qc.discriminant(FORMULA)
    priors = data.g.value_counts(normalize=True)
    predicted = [bayes(data.drop(i), data.loc[[i]], priors).iloc[0].idxmax() for i in data.index]
    counts = pd.crosstab(data.g, np.array(predicted))
    assert_array_equal(result.confusion(), counts.reindex(columns=counts.index, fill_value=0))
    assert result.error_rate == np.mean(data.g != predicted)


def test_canonical_scores_have_the_stated_sums_of_squares():
    data = groups()
    result = data.qc.discriminant(FORMULA)
    scores = result.scores
    between = scores.groupby(data.g).transform("mean")
    assert_allclose((scores - between).T @ (scores - between), 26 * np.eye(2), atol=1e-10)
    assert_allclose(between.T @ between, 26 * np.diag(result.eigenvalues), atol=1e-10)
    assert_allclose(np.c_[np.ones(29), data[list("xyz")]] @ result.canonical, scores)
    spread = np.sqrt(np.diag(result.pooled_cov))
    assert_allclose(result.standardized, result.canonical[1:].mul(spread, axis=0))
    wilks = np.linalg.det(26 * result.pooled_cov) / np.linalg.det(28 * data[list("xyz")].cov())
    assert result.wilks_lambda == pytest.approx(wilks)
    frame = result.to_frame()
    assert frame["chi2"].iloc[0] == pytest.approx(-25 * np.log(wilks))
    assert frame["df"].tolist() == [6, 2]
    assert result.pvalue == pytest.approx(data.qc.manova("x + y + z ~ C(g)").pvalues.iloc[0])


def test_boxs_test_agrees_with_statsmodels():
    from statsmodels.stats.multivariate import test_cov_oneway as box

    data = groups((30, 20, 25))
    result = data.qc.discriminant(FORMULA)
    parts = [part[list("xyz")] for _, part in data.groupby("g")]
    expected = box([part.cov().to_numpy() for part in parts], [len(part) for part in parts])
    residuals = result._points - result._centers[result._codes]
    found = classification.equal_covariances(residuals, result._codes)
    assert found.statistic == pytest.approx(expected.statistic_chi2)
    assert not result.summary().notes
    data.loc[data.g == 10, "x"] *= 6
    assert "Box's M" in data.qc.discriminant(FORMULA).summary().notes[0]


def test_groups_keep_their_labels_and_order():
    data = groups()
    names = pd.Categorical(
        data.g.map({10: "low", 20: "mid", 30: "high"}), ["low", "no", "mid", "high"]
    )
    result = data.assign(g=names).qc.discriminant("C(g) ~ log(x) + y")
    assert result.priors.index.tolist() == ["low", "mid", "high"]
    predicted = result.predict(pd.DataFrame({"x": [5, np.nan], "y": [5, 5]}, ["a", "b"]))
    assert predicted.isna().to_dict() == {"a": False, "b": True}


def test_equal_means_separate_nothing():
    data = pd.DataFrame({"g": list("aaabbb"), "x": [1, 2, 3, 3, 2, 1]})
    result = data.qc.discriminant("g ~ x")
    assert result.pvalue == pytest.approx(1)
    assert "no clear evidence" in result.summary().conclusion
    assert result.plot().get_xlabel() == "LD1"


@pytest.mark.parametrize(
    ("change", "formula", "options", "message"),
    [
        ({"g": 1}, FORMULA, {}, "only the group 1"),
        ({"z": lambda d: d.g / 7}, FORMULA, {}, "'z' has no variation within the groups"),
        ({}, FORMULA, {"priors": {10: 1, 20: 1}}, "a value for each of 10, 20 and 30"),
        ({}, FORMULA, {"priors": {11: 1}}, "priors names 11"),
        ({}, FORMULA, {"priors": [1, 0, 1]}, "above zero"),
        ({}, "x + g ~ y", {}, "one column of groups"),
        ({}, "g ~ 1", {}, "needs a measurement"),
    ],
)
def test_refusals(change, formula, options, message):
    with pytest.raises(ValueError, match=message):
        groups().assign(**change).qc.discriminant(formula, **options)


def test_a_measurement_given_as_the_group_is_refused_early():
    with pytest.raises(pdqc.DataError, match="limit is 500"):
        groups((400, 400)).qc.discriminant("x ~ y + z")
