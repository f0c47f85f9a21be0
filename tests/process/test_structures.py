import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.arima_process import arma_acovf

import pdqc

A = np.array([[0.5, 0.2], [-0.3, 0.4]])
M = np.array([[0.3, -0.6], [0.1, 0.5]])
COV = np.array([[2.0, 0.6], [0.6, 1.0]])


@pytest.mark.parametrize(
    ("ar", "ma"),
    [([], []), ([0.7], []), ([], [0.5, -0.3]), ([0.5, -0.4, 0.2], [0.6]), ([0.3], [1, 0.2, 0.4])],
)
@pytest.mark.parametrize("n", [1, 2, 9])
def test_arma_covariance_matches_statsmodels(ar, ma, n):
    expected = arma_acovf(np.r_[1, -np.array(ar)], np.r_[1, ma], nobs=9, sigma2=4)[:n]
    assert_allclose(pdqc.ARMA(ar=ar, ma=ma, sigma=2).covariance(n)[0], expected, atol=1e-12)


def test_varma_covariance_matches_its_moving_average_expansion():
    psi = [np.eye(2), A + M]
    for _ in range(200):
        psi.append(A @ psi[-1] - 0.2 * A.T @ psi[-2])
    covariance = pdqc.VARMA(ar=[A, -0.2 * A.T], ma=[M], cov=COV).covariance(3)
    for lag in range(3):
        expected = sum(later @ COV @ early.T for later, early in zip(psi[lag:], psi, strict=False))
        assert_allclose(covariance[2 * lag : 2 * lag + 2, :2], expected, atol=1e-12)
    assert_allclose(covariance, covariance.T)


@pytest.mark.parametrize(
    "process",
    [
        pdqc.ARMA(ar=[0.9], sigma=3),
        pdqc.ARMA(ar=[0.5, -0.4, 0.2], ma=[0.6, 0.3]),
        pdqc.ARMA(ma=[-1.0]),
        pdqc.Autocorrelation([0.47, 0.1], variance=13.41),
        pdqc.VARMA(ma=[M, A], cov=COV),
        pdqc.VARMA(ar=[A, -0.2 * A.T], ma=[M], cov=COV),
        pdqc.VARMA(ar=[np.diag([0.5, 0.9])], cov=np.diag([1e12, 1e-12])),
    ],
    ids=repr,
)
@pytest.mark.parametrize("n", [1, 5])
def test_simulation_is_stationary_from_the_first_value(process, n):
    draws = process.simulate(n, size=100_000, rng=1).reshape(100_000, -1)
    expected = process.covariance(n)
    scale = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    # A product's standard error is at most sqrt(2 / 100,000) = 0.0045 on this scale.
    assert_allclose(draws.T @ draws / len(draws) / scale, expected / scale, atol=0.018)


def test_simulation_repeats_with_a_seed_and_by_default():
    process = pdqc.ARMA(ar=[0.5])
    assert_allclose(process.simulate(5), process.simulate(5))
    assert_allclose(process.simulate(5, rng=3), process.simulate(5, rng=np.random.default_rng(3)))
    assert not np.allclose(process.simulate(5, rng=3), process.simulate(5, rng=4))


@pytest.mark.parametrize(
    ("build", "reason"),
    [
        (lambda: pdqc.ARMA(ar=[1.0]), "not stationary"),
        (lambda: pdqc.ARMA(ar=[0.6, 0.5]), "not stationary"),
        (lambda: pdqc.ARMA(ma=[np.nan]), "finite"),
        (lambda: pdqc.ARMA(sigma=0), "sigma must be above zero"),
        (lambda: pdqc.ARMA(ar=np.zeros(10_000)), "limit is 400"),
        (lambda: pdqc.ARMA().covariance(10**6), "limit is 10,000"),
        (lambda: pdqc.Autocorrelation([0.51]), "not positive definite"),
        (lambda: pdqc.Autocorrelation([0.1, 0.55]), "not positive definite"),
        (lambda: pdqc.VARMA(ar=[np.eye(2)]), "not stationary"),
        (lambda: pdqc.VARMA(cov=[[1, 2], [2, 1]]), "not positive definite"),
        (lambda: pdqc.VARMA(cov=[[1, 0.5], [0, 1]]), "not symmetric"),
        (lambda: pdqc.VARMA(ma=[np.eye(3)], cov=COV), "2 by 2"),
    ],
)
def test_impossible_structures_are_refused(build, reason):
    with pytest.raises(ValueError, match=reason):
        build()


def test_the_edge_of_the_allowed_correlations_is_accepted():
    assert np.linalg.eigvalsh(pdqc.Autocorrelation([0.5]).covariance(50))[0] > 0


def test_processes_pickle_compare_and_print():
    process = pdqc.ARMA(ar=[0.5], sigma=2)
    assert pickle.loads(pickle.dumps(process)) == process != pdqc.ARMA(ar=[0.5])
    assert repr(process) == "ARMA(ar=[0.5], sigma=2)"
