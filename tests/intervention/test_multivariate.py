import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pdqc
from tests.intervention.examples import TWO_PEAKS, WORKED, quietly, step_design

PROCESS = pdqc.VARMA(ma=[[[0.5, 0.2], [-0.1, 0.3]]], cov=[[1, 0.6], [0.6, 2]])


def frame(n=100, shift=(2, 0), process=PROCESS, rng=3):
    values = 5 + process.simulate(n, rng=rng) + np.outer(np.arange(n) >= n // 2, shift)
    return pd.DataFrame(values, columns=["a", "b"])


DATA = frame()
BASE = DATA.qc.multivariate_intervention(["a", "b"], at=50)


@pytest.mark.parametrize("method", ["ml", "reml", "cls"])
@pytest.mark.parametrize(("order", "changes"), [(0, None), (1, None), (1, ["ma"]), (2, None)])
def test_one_column_equals_the_univariate_model(order, changes, method):
    options = {"at": 20, "changes": changes, "method": method}
    vector = WORKED.qc.multivariate_intervention(order=order, **options)
    scalar = WORKED.qc.intervention(order=(0, 0, order), **options)
    assert vector.llf == pytest.approx(scalar.llf, abs=1e-5)
    assert_allclose(vector.params, scalar.params, atol=1e-5)
    assert_allclose(vector.bse, scalar.bse, rtol=1e-4)
    if order < 2:  # beyond that, one prior is on the matrices and the other on the partials
        assert_allclose(vector.conf_int(), scalar.conf_int(), atol=0.02)


def test_one_column_finds_the_same_optimum_on_the_boundary():
    with pytest.warns(pdqc.ConvergenceWarning, match="invertibility boundary"):
        result = TWO_PEAKS.qc.multivariate_intervention(at=20, changes=["ma"])
    assert result.llf == pytest.approx(-83.7793, abs=5e-5)
    assert_allclose([result.ma.item(), result.ma_post.item()], [-0.9395, 1], atol=1e-3)


@pytest.mark.parametrize("gaps", [False, True])
def test_equals_varmax(gaps):
    from statsmodels.tsa.statespace.varmax import VARMAX

    data = DATA.mask(gaps & (np.random.default_rng(0).random(DATA.shape) < 0.08))
    result = data.qc.multivariate_intervention(at=50)
    terms = np.c_[result.intercept, result.step].ravel()
    factor = np.linalg.cholesky(result.cov)[np.tril_indices(2)]
    ours = np.r_[result.ma.ravel(), terms, factor]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = VARMAX(data.to_numpy(), step_design(100), order=(0, 1), trend="n")
        theirs = model.fit(ours + 0.02, disp=False, maxiter=300, cov_type="approx")
    assert result.llf == pytest.approx(model.loglike(ours), abs=1e-7)
    assert -1e-7 < result.llf - theirs.llf < 1e-4
    assert_allclose(ours, theirs.params, atol=2e-3)
    assert_allclose(
        result.bse[["ma.L1[a,b]", "step[a]", "step[b]"]], theirs.bse[[1, 5, 7]], rtol=2e-3
    )


def loadings(result, n, at):
    """The matrix that turns the shocks, with those before the series first, into the noise."""
    q = len(result.ma)
    blocks = np.zeros((n, 2, n + q, 2))
    for t in range(n):
        for lag, matrix in enumerate([np.eye(2), *(result.ma_post if t >= at else result.ma)]):
            blocks[t, :, t + q - lag] = matrix
    return blocks.reshape(2 * n, -1)


@pytest.mark.parametrize(("order", "method"), [(1, "ml"), (2, "cls")])
def test_likelihood_with_new_matrices_is_the_dense_density(order, method):
    data = DATA.copy()
    data.iloc[[3, 49, 70], 0] = data.iloc[[3, 50], 1] = np.nan
    result = quietly(
        data.qc.multivariate_intervention, at=50, order=order, changes="ma", method=method
    )
    matrix, seen = loadings(result, 100, 50), data.notna().to_numpy().ravel()
    cov = (matrix @ np.kron(np.eye(100 + order), result.cov) @ matrix.T)[np.ix_(seen, seen)]
    noise = (data.to_numpy() - step_design(100) @ np.c_[result.intercept, result.step].T).ravel()
    assert result.llf == pytest.approx(
        stats.multivariate_normal(cov=cov).logpdf(noise[seen]), abs=1e-9
    )
    assert result._describe().facts["Other values missing"] == 3


def test_conditional_least_squares_minimises_the_determinant():
    result = DATA.qc.multivariate_intervention(at=50, changes=["ma"], method="cls")

    def criterion(values):
        noise = DATA.to_numpy() - step_design(100) @ values[:4].reshape(2, 2)
        shocks = noise.copy()
        for t in range(1, 100):
            shocks[t] -= values[4:].reshape(2, 2, 2)[int(t >= 50)] @ shocks[t - 1]
        return np.linalg.det(shocks.T @ shocks)

    best = result.params.to_numpy()[:12]
    assert criterion(best) < min(map(criterion, best + 1e-3 * np.r_[np.eye(12), -np.eye(12)]))
    assert np.linalg.det(98 * result.cov) == pytest.approx(criterion(best), rel=1e-5)


def test_matrices_stay_invertible():
    process = pdqc.VARMA(ma=[-0.9 * np.eye(2)])
    result = quietly(frame(30, process=process).qc.multivariate_intervention, at=15, changes="ma")
    assert (
        result.on_boundary
        and np.abs(np.linalg.eigvals([result.ma, result.ma_post])).max() < 1 + 1e-9
    )
    assert result.effect_test().reject and result.bse["step[a]"] > 0


def test_white_noise_gives_hotellings_test():
    data = frame(30, shift=(0.8, 0), process=pdqc.VARMA(cov=PROCESS.cov))
    gap, pooled = data[15:].mean() - data[:15].mean(), (data[:15].cov() + data[15:].cov()) / 2
    exact = stats.f.sf(7.5 * gap @ np.linalg.solve(pooled, gap) * 27 / 56, 2, 27)
    test = data.qc.multivariate_intervention(at=15, order=0).effect_test()
    assert test.pvalue == pytest.approx(exact, rel=0.03)


def test_wald_test_and_simultaneous_intervals():
    result = frame(shift=(0.4, 0)).qc.multivariate_intervention(at=50, inference="wald")
    test, cov = result.effect_test(), result.cov_params().iloc[2:4, 2:4].to_numpy()
    assert test.statistic == pytest.approx(result.step @ np.linalg.solve(cov, result.step))
    assert (test.df, test.pvalue) == (2, pytest.approx(stats.chi2.sf(test.statistic, 2)))
    margin = stats.norm.isf((1 - 0.95**0.5) / 2) * np.sqrt(cov.diagonal())
    assert_allclose(test.intervals["upper"], result.step + margin)
    assert_allclose(test.conf_int()[0], result.step - margin)


def test_change_test():
    after = frame(60, process=pdqc.VARMA(ma=[-0.6 * np.eye(2)], cov=PROCESS.cov), shift=(0, 0))
    data = pd.concat([DATA[:50], after], ignore_index=True)
    steady, changing = (
        quietly(data.qc.multivariate_intervention, at=50, changes=c) for c in (None, "ma")
    )
    test = steady.change_test(reps=19)
    assert (test.df, test.pvalue) == (4, 0.05)
    assert test.statistic == pytest.approx(2 * (changing.llf - steady.llf))
    assert BASE.change_test(reps=19).pvalue > 0.05


def test_a_long_series_recovers_the_process():
    result = frame(4000).qc.multivariate_intervention(at=2000)
    assert_allclose(result.process.ma, PROCESS.ma, atol=0.06)
    assert_allclose(result.conf_int()[1][:4], (result.params + 1.96 * result.bse)[:4], atol=1e-3)


def test_units_change_nothing():
    moved = DATA.assign(a=DATA["a"] * 1e-9, b=DATA["b"] + 1e9).qc.multivariate_intervention(at=50)
    assert_allclose(moved.step, BASE.step * [1e-9, 1], rtol=1e-5)
    assert moved.effect_test().pvalue == pytest.approx(BASE.effect_test().pvalue, rel=1e-3)


def test_summary_frame_plot_pickle_and_groups():
    result = pickle.loads(pickle.dumps(BASE))
    assert (
        "a is higher by" in result.summary().conclusion
        and " b is" not in result.summary().conclusion
    )
    table = result.to_frame()
    assert_allclose(table.loc[99, "level"], result.intercept + result.step)
    assert table["std_resid"].std(ddof=0) == pytest.approx(1, abs=1e-3)
    assert_allclose(result.plot()[1].lines[0].get_ydata(), DATA["b"])
    both = pd.concat({"x": DATA, "y": 2 * DATA}, names=["line", "t"]).reset_index()
    grouped = both.qc.multivariate_intervention(at=50, time="t", by="line")
    assert_allclose(grouped.step["y"], 2 * result.step)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (DATA.assign(c=DATA["a"] - 2 * DATA["b"]), {}, "'c' is collinear with 'a' and 'b'"),
        (DATA.assign(c=1.0), {}, "'c' has no variation"),
        (DATA.assign(c=(DATA.index >= 50) / 3), {}, "'c' has no variation apart from its shift"),
        (DATA.assign(b=DATA["b"][:50]), {}, "'b' has 0 usable values"),
        (DATA[48:52], {}, "needs at least 7"),
        (DATA[:53], {"changes": "ma"}, "needs at least 5"),
        (DATA, {"at": 500}, "outside the data"),
        (DATA, {"at": [40, 50]}, "one label"),
        (DATA, {"order": 10_000}, "limit is 100"),
        (DATA, {"changes": "ar"}, "changes must be"),
        (DATA, {"order": 0, "changes": "ma"}, "no coefficients"),
    ],
)
def test_refusals(data, options, message):
    with pytest.raises(ValueError, match=message):
        data.qc.multivariate_intervention(**({"at": 50} | options))
