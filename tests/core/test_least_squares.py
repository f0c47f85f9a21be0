import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from pdqc.core.least_squares import LeastSquares, compress


def problem(rows, seed=0):
    rng = np.random.default_rng(seed)
    x = np.column_stack([np.ones(rows), rng.normal(3, 2, (rows, 3))])
    return x, rng.normal(size=(rows, 2)), rng.uniform(0.5, 2, rows)


@pytest.mark.parametrize("rows", [6, 30_000])
@pytest.mark.parametrize("columns", [slice(None), slice(1, None), slice(None, None, -1)])
def test_matches_the_normal_equations(rows, columns):
    x, y, w = problem(rows)
    x = x[:, columns]
    fit, gram = LeastSquares(x, y, w), x.T * w @ x
    inverse = np.linalg.inv(gram)
    resid = y - x @ (inverse @ (x.T * w @ y))
    assert_allclose(fit.resid, resid, atol=1e-10)
    assert_allclose(fit.cov_unscaled, inverse, rtol=1e-8)
    assert_allclose(fit.sscp, resid.T * w @ resid)
    assert_allclose(fit.leverage(), w * np.sum(x @ inverse * x, axis=1))
    assert_allclose(fit.log_determinant, np.linalg.slogdet(gram)[1])
    assert_allclose(fit.centered_tss, w @ (y - np.average(y, axis=0, weights=w)) ** 2)
    assert fit.has_constant == (x.shape[1] == 4)
    one = LeastSquares(x, y[:, 1], w)
    assert_allclose(one.coef, fit.coef[:, 1])
    assert one.scale == pytest.approx(fit.scale[1])


@given(st.integers(0, 999), st.sampled_from([0, 1e4, 1e9]), st.sampled_from([1e-9, 1, 1e9]))
def test_finds_the_later_column_of_a_dependency_at_any_scale(seed, offset, unit):
    x, y, _ = problem(25, seed)
    a, b, c = (x[:, 1:].T + offset) * unit
    columns = np.column_stack([x[:, 0], a, b, a - 2 * b, np.full(25, 0.1), c, np.zeros(25)])
    fit = LeastSquares(columns, y[:, 0])
    assert_array_equal(fit.kept, [1, 1, 1, 0, 0, 1, 0])
    assert_allclose(fit.aliases[1:, 0], [1, -2, 0, 0, 0, 0], atol=1e-5)
    assert fit.ssr == pytest.approx(LeastSquares(x, y[:, 0]).ssr, rel=1e-5)
    assert fit.estimable(columns).all()
    assert_array_equal(fit.estimable(np.eye(7)[[1, 3, 5]]), [False, False, True])


def test_an_offset_costs_no_digits():
    x, y, _ = problem(50)
    x, y = np.rint(64 * x) / 64, np.rint(64 * y[:, 0]) / 64
    shifted, plain = LeastSquares(x + np.array([0, 1e12, 0, 0]), y + 1e12), LeastSquares(x, y)
    assert_allclose(shifted.coef[1:], plain.coef[1:], rtol=1e-12)
    assert shifted.ssr == pytest.approx(plain.ssr, rel=1e-13)
    assert not shifted.exact


def test_an_ill_conditioned_polynomial_keeps_its_rank_and_is_exact():
    x = np.arange(21.0)[:, None] ** np.arange(8)
    fit = LeastSquares(x, x.sum(axis=1))
    assert fit.exact
    assert_allclose(fit.coef, 1, rtol=1e-6)


def test_more_columns_than_rows():
    x, y, _ = problem(3)
    fit = LeastSquares(x, y[:, 0])
    assert (fit.rank, fit.df_resid, np.isnan(fit.scale)) == (3, 0, True)
    assert_allclose(fit.fitted, y[:, 0])


def test_no_columns():
    fit = LeastSquares(np.empty((3, 0)), np.array([1.0, 2, 2]))
    assert fit.ssr == pytest.approx(9)
    assert_array_equal(fit.leverage(), 0)


def test_compression_keeps_the_cross_products():
    x, y, w = problem(40_000)
    both, small = np.hstack([x, y]), compress([x, y], w)
    assert len(small) == 7
    assert_allclose(small.T @ small, both.T * w @ both, rtol=1e-10)
