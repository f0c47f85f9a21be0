import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import pdqc
from pdqc.multivariate import factoring
from tests import reference
from tests.multivariate.samples import two_factors


@reference.cases("models", "pca")
@pytest.mark.parametrize("matrix", ["correlation", "covariance"])
def test_pca_agrees_with_r(case, matrix):
    expected = case["expected"][matrix]
    variables = case["settings"]["variables"]
    result = reference.data(case).qc.pca(variables, standardize=matrix == "correlation")
    assert_allclose(result.eigenvalues, expected["eigenvalues"], rtol=1e-11)
    assert_allclose(result.proportion, expected["proportion"], rtol=1e-11)
    assert_allclose(result.loadings, expected["eigenvectors"], rtol=1e-11)
    assert_allclose(result.scores[:5], expected["scores_first_5_rows"], rtol=1e-11)


@pytest.mark.parametrize("standardize", [True, False])
def test_components_solve_the_eigenproblem(standardize):
    data = two_factors()
    result = data.qc.pca(standardize=standardize)
    matrix = (data.corr() if standardize else data.cov()).to_numpy()
    assert_allclose(matrix @ result.loadings, result.loadings * result.eigenvalues, atol=1e-11)
    assert_allclose(result.scores.cov(), np.diag(result.eigenvalues), atol=1e-11)
    assert_allclose(result.correlations["PC2"], data.corrwith(result.scores["PC2"]))
    assert result.to_frame()["cumulative"].iloc[-1] == pytest.approx(1)


def test_small_eigenvalues_keep_their_digits():
    basis = np.linalg.qr(np.c_[np.ones(50), np.random.default_rng(0).normal(size=(50, 2))])[0]
    data = pd.DataFrame(7 * basis[:, 1:] * [1, 1e-9] @ [[0.6, 0.8], [-0.8, 0.6]])
    assert_allclose(data.qc.pca(standardize=False).eigenvalues, [1, 1e-18], rtol=1e-5)


@pytest.mark.parametrize(
    "fit", [lambda d: d.qc.pca(components=2), lambda d: d.qc.factor_analysis(factors=2)]
)
def test_new_rows_use_the_first_rows_scale(fit):
    data = two_factors()
    result, new = fit(data), data.iloc[[7, 3, 9], ::-1].copy()
    new.loc[9, "u"] = np.nan
    scores = result.predict(new)
    assert_allclose(scores[:2], result.scores.loc[[7, 3]])
    assert scores.shape == (3, 2) and scores.loc[9].isna().all()


def test_pca_notes_what_limits_it():
    data = two_factors()
    summed = data.assign(total=data.u + data.w).qc.pca()
    assert "'total' is a linear combination of 'u' and 'w'" in summed.summary().notes[0]
    assert "4 rows give only 3 components" in data[:4].qc.pca().summary().notes[0]
    lopsided = data.assign(u=1000 * data.u).qc.pca(standardize=False)
    assert "standardize=True" in lopsided.summary().notes[0]
    assert not data.qc.pca().summary().notes


@reference.cases("models", "factor_analysis")
def test_factors_agree_with_r(case):
    def fit(**options):
        variables = case["settings"]["variables"]
        return reference.data(case).qc.factor_analysis(variables, factors=3, **options)

    expected, result = case["expected"]["principal_components"], fit()
    assert_allclose(result.unrotated, expected["unrotated"], atol=1e-11)
    assert_allclose(result.communalities, expected["communalities"], atol=1e-11)
    assert_allclose(result.loadings, expected["varimax"], atol=1e-6)
    assert_allclose(result.variance, expected["varimax_variance"], atol=1e-6)
    assert_allclose(fit(normalize=False).loadings, expected["varimax_no_kaiser"], atol=1e-6)
    expected, result = case["expected"]["maximum_likelihood"], fit(method="ml")
    assert_allclose(result.uniquenesses, expected["uniquenesses"], atol=1e-4)
    assert_allclose(result.loadings, expected["varimax"], atol=1e-4)
    found = [result.statistic, result.df, result.pvalue]
    assert_allclose(found, [expected[name] for name in ("chi2", "df", "p")], atol=1e-4)


def test_maximum_likelihood_matches_a_search_over_all_parameters():
    data = two_factors()
    corr = data.corr().to_numpy()

    def implied(theta):
        return theta[:12].reshape(6, 2) @ theta[:12].reshape(6, 2).T + np.diag(np.exp(theta[12:]))

    def discrepancy(theta):
        ratio = np.linalg.solve(implied(theta), corr)
        return np.trace(ratio) - np.linalg.slogdet(ratio)[1] - 6

    start = np.r_[np.repeat([[0.6, 0.1], [0.1, 0.6]], 3, axis=0).ravel(), np.full(6, -1.0)]
    best = optimize.minimize(discrepancy, start, tol=1e-9)
    result = data.qc.factor_analysis(factors=2, method="ml")
    fitted = result.loadings @ result.loadings.T + np.diag(result.uniquenesses)
    assert_allclose(fitted, implied(best.x), atol=1e-5)
    assert result.statistic == pytest.approx((149 - 17 / 6 - 4 / 3) * best.fun)
    assert result.df == 4 and result.converged
    standardized = (data - data.mean()) / data.std()
    assert_allclose(result.scores, standardized @ np.linalg.solve(corr, result.loadings))


def test_varimax_finds_the_best_angle_even_from_the_worst():
    def criterion(loadings):
        return np.var(loadings**2, axis=0).sum()

    symmetric = np.array([[0.6, 0.6], [0.5, 0.5], [0.6, -0.6], [0.5, -0.5]])
    for start in (symmetric, np.random.default_rng(1).normal(size=(7, 2))):
        turns = [[[np.cos(a), -np.sin(a)], [np.sin(a), np.cos(a)]] for a in np.arange(0, 1.6, 1e-3)]
        rotated, settled = factoring.varimax(start, normalize=False)
        assert settled
        best = max(criterion(turned) for turned in start @ np.array(turns))
        assert criterion(rotated) == pytest.approx(best, rel=1e-5)
        assert_allclose(rotated @ rotated.T, start @ start.T, atol=1e-12)


@pytest.mark.parametrize("method", ["principal", "ml"])
def test_unstandardized_loadings_are_covariances_with_the_scores(method):
    data = two_factors()
    result = data.qc.factor_analysis(factors=2, method=method, standardize=False)
    assert_allclose((data - data.mean()).T @ result.scores / 149, result.loadings, atol=1e-10)
    assert_allclose(result.communalities + result.uniquenesses, data.var(), rtol=1e-6)


def test_the_number_of_factors_follows_the_eigenvalues():
    data = two_factors()
    assert data.qc.factor_analysis().loadings.shape == (6, 2)
    plain = data.qc.factor_analysis(rotation=None)
    assert_allclose(plain.loadings, data.qc.pca(components=2).correlations)
    assert (
        "is evidence that more are needed"
        in data.qc.factor_analysis(factors=1, method="ml").summary().conclusion
    )


def test_a_heywood_case_is_reported():
    data = two_factors()
    data["total"] = data.u + data.v + data.w + np.random.default_rng(5).normal(0, 0.01, 150)
    with pytest.warns(pdqc.ConvergenceWarning, match="'total'.*Heywood"):
        result = data.qc.factor_analysis(factors=2, method="ml")
    assert "Heywood" in result.summary().notes[0]


def test_too_many_factors_are_refused():
    data = two_factors()
    with pytest.raises(pdqc.DataError, match="identify 3 factors from 6"):
        data.qc.factor_analysis(factors=4, method="ml")
    with pytest.raises(pdqc.DataError, match="Factor 3 has no variance.*'total'"):
        data[["u", "v"]].assign(total=data.u + data.v).qc.factor_analysis(factors=3)
