import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pdqc
from pdqc.multivariate import fisher_z, independent_sets
from tests.multivariate.samples import EYRICH, two_factors


def thesis(*columns, **options):
    return EYRICH.qc.independence_test(*columns, nobs=42, **options)


def test_eyrichs_multiple_correlations():
    printed = [0.086114, 0.623385, 0.597057, 0.665777, 0.303452, 0.558023, 0.632303]
    assert_allclose(thesis().multiple["rsquared"], printed, atol=5e-7)
    for result in (thesis(method="multiple"), thesis(sets=[range(2, 8), 1])):
        assert result.statistic == pytest.approx(0.5497, abs=5e-5)
        assert result.df == (6, 35) and not result.reject


def test_eyrichs_pair_set_and_sets():
    pair, within, between = (
        thesis([2, 7]),
        thesis([3, 4, 5, 6]),
        thesis(sets=[[2, 7], [3, 4, 5, 6]]),
    )
    assert pair.pairs.loc[(2, 7), "z"] == pytest.approx(0.9962, abs=5e-5)
    assert pair.statistic == pytest.approx(6.221, abs=5e-4)
    assert (within.statistic, within.df) == (pytest.approx(65.8114, abs=5e-5), 6)
    assert (between.statistic, between.df) == (pytest.approx(4.182, abs=5e-4), 8)
    assert pair.reject and within.reject and not between.reject


def test_data_and_their_matrices_agree():
    data, sets = two_factors(), [["u", "x"], ["z"], ["w", "y"]]
    expected = data.qc.independence_test(sets=sets).to_frame()
    for matrix in (data.corr(), data.cov().iloc[::-1], data.corr().reset_index(drop=True)):
        assert_allclose(matrix.qc.independence_test(sets=sets, nobs=150).to_frame(), expected)


def test_the_multiple_correlation_is_a_regression():
    import statsmodels.formula.api as smf

    data = two_factors(30)
    fit = smf.ols("u ~ x + y + z", data).fit()
    result = data.qc.independence_test(list("uxyz"), method="multiple")
    assert_allclose([result.statistic, result.pvalue], [fit.fvalue, fit.f_pvalue])


def test_fishers_interval_and_tails():
    data = two_factors(30)
    expected = stats.pearsonr(data.u, data.x)
    pair = data.qc.independence_test(["u", "x"], alpha=0.1).pairs.iloc[0]
    assert_allclose(pair[["lower", "upper"]], expected.confidence_interval(0.9))
    assert fisher_z(pair["lower"], 30, null=pair["r"], alternative="less").pvalue == pytest.approx(
        0.05
    )
    assert fisher_z(pair["upper"], 30, null=pair["r"]).pvalue == pytest.approx(0.1)
    assert fisher_z(1.0, 30, alternative="greater").pvalue == 0


def test_sets_that_are_correlated_within_keep_the_level():
    rng = np.random.default_rng(0)
    draws = rng.normal(size=(3000, 25, 6))
    draws[..., 1] += draws[..., 0]
    draws[..., 3:] += draws[..., 2:3]
    sets = [[0, 1], [2, 3, 4, 5]]
    rate = np.mean([independent_sets(np.corrcoef(d.T), sets, 25).pvalue < 0.05 for d in draws])
    assert rate == pytest.approx(0.05, abs=0.012)


def test_serial_correlation_is_noted_in_time_order():
    data = pd.DataFrame(pdqc.ARMA(ar=[0.8]).simulate(200, size=2).T, columns=["x", "y"])
    shuffled = data.assign(t=data.index).sample(frac=1, random_state=0).reset_index(drop=True)
    assert "serially correlated" in shuffled.qc.independence_test(time="t").summary().notes[0]
    assert not shuffled.qc.independence_test(["x", "y"]).summary().notes


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (EYRICH, {"columns": [2, 7]}, "sample size with nobs="),
        (EYRICH, {"nobs": 7}, "at least 8"),
        (EYRICH[:6], {"nobs": 42}, "square"),
        (EYRICH.replace(0.76, 1.2), {"nobs": 42}, "not positive definite"),
        (EYRICH, {"nobs": 42, "sets": [[1, 2], [2, 3]]}, "listed twice"),
        (EYRICH, {"nobs": 42, "sets": [[1, 2]]}, "at least two sets"),
        (EYRICH, {"nobs": 42, "method": "fisher"}, "exactly two"),
        (EYRICH, {"nobs": 42, "by": 1}, "need the measurements"),
    ],
)
def test_refusals(data, options, message):
    with pytest.raises(ValueError, match=message):
        data.qc.independence_test(**options)
