import numpy as np
import pytest
from numpy.testing import assert_allclose

import pdqc
from tests.regression.samples import unbalanced

DATA = unbalanced().assign(near=lambda d: d.x + d.z / 5)
COLUMNS, FORMULA = ["x", "near", "bad"], "y ~ x + near + bad"


@pytest.mark.parametrize("weights", [None, "w"])
def test_matches_the_textbook_formulas(weights):
    res = DATA.qc.ridge(FORMULA, penalty=0.05, weights=weights)
    w = DATA.w.to_numpy() if weights else np.ones(60)
    cov = np.cov(DATA[[*COLUMNS, "y"]].T, aweights=w)
    spread = np.sqrt(np.diag(cov))
    r = cov / np.outer(spread, spread)
    inverse = np.linalg.inv(r[:3, :3] + 0.05 * np.eye(3))
    assert_allclose(res.standardized, inverse @ r[:3, 3])
    assert_allclose(res.params[1:], inverse @ r[:3, 3] * spread[3] / spread[:3])
    assert_allclose(res.vif, np.diag(inverse @ r[:3, :3] @ inverse))
    assert res.df_model == pytest.approx(np.trace(inverse @ r[:3, :3]))
    assert res.resid @ w == pytest.approx(0, abs=1e-9)
    assert res.ssr == pytest.approx(res.resid**2 @ w)
    assert_allclose(res.predict(DATA.iloc[:2]), res.fittedvalues[:2])


def test_no_penalty_is_least_squares():
    ridge, plain = (
        DATA.qc.ridge("y ~ a + x + near", penalty=0),
        DATA.qc.regression("y ~ a + x + near"),
    )
    for name in ("params", "vif", "rsquared", "df_resid"):
        assert_allclose(getattr(ridge, name), getattr(plain, name))


def test_the_default_penalty_minimises_generalised_cross_validation():
    def score(penalty):
        res = DATA.qc.ridge(FORMULA, penalty=penalty)
        return (res.resid**2).sum() / res.df_resid**2

    best = DATA.qc.ridge(FORMULA).penalty
    assert score(best) < min(score(best * 1.1), score(best / 1.1))


def test_the_trace_has_each_penaltys_fit():
    res, other = (DATA.qc.ridge(FORMULA, penalty=penalty) for penalty in (0.123, 0.5))
    assert_allclose(res.trace().loc[0.123], res.standardized)
    assert_allclose(res.trace([0, 0.5], of="params").loc[0.5], other.params)


def test_identical_columns_share_their_effect_and_need_a_penalty():
    data = DATA.assign(near=DATA.x)
    params = data.qc.ridge(FORMULA, penalty=0.1).params
    assert params["x"] == pytest.approx(params["near"])
    with pytest.raises(pdqc.DataError, match="near cannot be told"):
        data.qc.ridge(FORMULA, penalty=0)


def test_fewer_rows_than_coefficients_are_flagged():
    with pytest.warns(pdqc.DataWarning, match="3 rows for 4 coefficients"):
        assert DATA.iloc[:3].qc.ridge("y ~ x + z + w").df_resid >= 1


@pytest.mark.parametrize(
    ("formula", "penalty", "message"),
    [
        (FORMULA, -1, "zero or more"),
        (FORMULA, "cv", "'gcv'"),
        ("y ~ 0 + x", 1, "intercept"),
        ("y ~ x + fixed", 1, "'fixed' has no variation"),
    ],
)
def test_refusals(formula, penalty, message):
    with pytest.raises(ValueError, match=message):
        DATA.assign(fixed=2).qc.ridge(formula, penalty=penalty)
