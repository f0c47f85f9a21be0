import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

import pdqc
from benchmarks.harness import peak_memory
from pdqc import power
from pdqc.core.errors import hold_warnings
from pdqc.multivariate import CRITERIA, VectorGls, approximate, expand, relative_roots
from pdqc.multivariate.vector_gls import sphere, whiten_vectors
from pdqc.power.tally import Tally
from tests.multivariate.samples import EYRICH

CORR = EYRICH.loc[3:6, 3:6]
EFFECTS = np.array([[0.25, 0, 0, 0], [-0.25, 0, 0, 0]])
PAIR = np.array([[1, 0.5], [0.5, 1]])
VECTOR = pdqc.VARMA(ar=[[[0.7, 0.2], [-0.3, 0.1]]], ma=[np.diag([0.2, -0.4])], cov=4 * PAIR)
NESTED = pd.DataFrame({"supplier": list("pppqqq"), "batch": range(6)})


def plan(**options):
    """Eyrich's example unless told otherwise, without the warning about its size."""
    defaults = {"levels": (2, 3), "n": 4, "corr": CORR}
    if "departure" not in options:
        defaults["effects"] = EFFECTS
    with hold_warnings():
        return power.manova(**defaults | options)


def noncentral(df_num, df_den, noncentrality):
    return stats.ncf.sf(stats.f.isf(0.05, df_num, df_den), df_num, df_den, noncentrality)


def test_the_exact_power_of_eyrichs_design():
    result = power.manova(levels=(2, 3), n=4, corr=CORR, term="A", effects=EFFECTS, reps=200_000)
    assert result.exact_power == pytest.approx(0.22374, abs=5e-6)
    assert result.power == pytest.approx(0.22374, abs=3 * result.power_se)
    assert result.adjusted_power == pytest.approx(0.22374, abs=3 * result.adjusted_power_se)
    assert result.size == pytest.approx(0.05, abs=3 * result.size_se)


@pytest.mark.parametrize(("recursion", "size"), [("smoothing", 0.255), ("stationary", 0.229)])
def test_autocorrelation_ruins_the_size(recursion, size):
    z = np.random.default_rng(1).normal(size=(30_000, 6, 4, 4))
    for t in (1, 2, 3):
        z[:, :, t] = (
            0.3 * z[:, :, t - 1] + (0.7 if recursion == "smoothing" else 0.91**0.5) * z[:, :, t]
        )
    residuals = (z - z.mean(axis=2, keepdims=True)).reshape(-1, 24, 4)
    gap = z[:, :3].mean(axis=(1, 2)) - z[:, 3:].mean(axis=(1, 2))
    inverse = np.linalg.inv(residuals.transpose(0, 2, 1) @ residuals)
    f = 6 * np.einsum("ri,rij,rj->r", gap, inverse, gap) * 15 / 4
    assert np.mean(f > stats.f.isf(0.05, 4, 15)) == pytest.approx(size, abs=0.008)

    options = {"autocorrelation": 0.3, "recursion": recursion, "reps": 100_000}
    with pytest.warns(pdqc.AssumptionWarning, match="true size is 2.*analysis='gls'"):
        result = power.manova(levels=(2, 3), n=4, corr=CORR, effects=EFFECTS, **options)
    assert result.size == pytest.approx(size, abs=3 * result.size_se + 0.0005)
    assert result.adjusted_power < 0.22374 < result.power
    assert np.isnan(result.exact_power) and "true size" in result.summary().notes[0]


def test_a_conservative_test_and_roys_bound_warn_too():
    with pytest.warns(pdqc.AssumptionWarning, match="true size is 0"):
        power.manova(2, n=10, corr=PAIR, departure=1, autocorrelation=-0.6)
    with pytest.warns(pdqc.AssumptionWarning, match="test='wilks'"):
        power.manova(4, n=10, corr=CORR, departure=1, test="roy", reps=2000)


@pytest.mark.parametrize("recursion", ["stationary", "smoothing"])
def test_gls_has_its_size_and_the_textbook_power(recursion):
    steps = np.eye(4)
    for t in range(1, 4):
        steps[t] = 0.3 * steps[t - 1] + 0.7 * steps[t]
    cov = steps @ steps.T if recursion == "smoothing" else linalg.toeplitz(0.3 ** np.arange(4))
    noncentrality = 6 * np.linalg.inv(cov).sum() * 0.25**2 * np.linalg.inv(CORR)[0, 0]
    result = plan(autocorrelation=0.3, recursion=recursion, analysis="gls")
    assert 0.045 < result.size < 0.055
    assert result.exact_power == pytest.approx(noncentral(4, 15, noncentrality))
    assert result.power == pytest.approx(result.exact_power, abs=3 * result.power_se)


@pytest.mark.parametrize("test", CRITERIA)
def test_a_simulated_experiment_gets_the_f_that_manova_gives_it(test):
    sheet = pd.DataFrame({"a": list("pppqqqq"), "b": list("rstrstt")})
    effects = np.array([[0.5, 0, 1, 0], [0, 0.3, 0, 0], [-1, 0, 0, 0.2]])
    options = {"levels": None, "design": sheet, "formula": "a * b", "term": "b", "n": 3}
    study = plan(**options, effects=effects, autocorrelation=0.5, test=test, reps=100)._study
    experiment = study.experiment(3)
    errors = experiment.errors(2, np.random.default_rng(0))
    null, root = experiment.analyze(errors)
    found = study.criterion(relative_roots(null + experiment.shift(effects[None]), root), 3).F
    runs = sheet.loc[sheet.index.repeat(3)].reset_index(drop=True)
    for one, f in zip(errors, found, strict=True):
        runs[list("wxyz")] = one.T @ np.linalg.cholesky(CORR).T + effects[pd.factorize(runs.b)[0]]
        assert runs.qc.manova("w + x + y + z ~ a * b").to_frame().loc["b", test][
            "F"
        ] == pytest.approx(f)


def test_a_vector_process_matches_real_series_under_both_analyses():
    reps, effects = 8000, np.array([[0.6, 0], [0, 0.5], [-0.6, -0.5]])
    sd = np.sqrt(np.diag(VECTOR.covariance(1)))
    noise = VECTOR.simulate(5, size=3 * reps, rng=1).reshape(reps, 3, 5, 2)
    x, hypothesis = np.eye(3).repeat(5, axis=0), np.array([[1.0, -1, 0], [0, 1, -1]])
    sphered, root = sphere(VECTOR)

    def whiten(cells):
        return np.concatenate([whiten_vectors(sphered, cell, np.arange(5)) for cell in cells])

    def ols(y):
        means = y.mean(axis=2, keepdims=True)
        between = np.sqrt(5) * (means - means.mean(axis=1, keepdims=True))[:, :, 0]
        return between, (y - means).reshape(reps, 15, 2)

    def gls(y):
        model = VectorGls(whiten(expand(x, 2).reshape(3, 5, 2, -1)))
        white = whiten(np.moveaxis(y @ np.linalg.inv(root).T, 0, -1)).reshape(30, reps).T
        return model.effects(white, hypothesis), model.residuals(white)

    for analysis, split in (("ols", ols), ("gls", gls)):
        result = plan(levels=3, n=5, corr=None, effects=effects, process=VECTOR, analysis=analysis)
        for rate, y in ((result.size, noise), (result.power, noise + (effects * sd)[:, None])):
            h, residuals = split(y)
            roots = relative_roots(h, np.linalg.cholesky(residuals.transpose(0, 2, 1) @ residuals))
            pvalues = approximate("wilks", roots, 2, 2, 12).pvalue()
            se = np.sqrt(rate * (1 - rate) * (1 / reps + 1 / result.reps))
            assert np.mean(pvalues < 0.05) == pytest.approx(rate, abs=3.5 * se)
            if analysis == "gls" and y is noise:
                assert stats.kstest(pvalues, "uniform").pvalue > 0.01


def test_the_planned_vector_test_is_the_one_that_manova_runs():
    effects = np.array([[0.6, 0], [0, 0.5], [-0.6, -0.5]])
    study = plan(
        levels=3, corr=None, effects=effects, process=VECTOR, analysis="gls", reps=100
    )._study
    cov = VECTOR.covariance(1)
    shift = study.experiment(4).shift(effects[None])[0] @ np.linalg.cholesky(cov).T
    runs = pd.DataFrame({"A": np.repeat(list("pqr"), 4)})
    noise = np.random.default_rng(0).normal(0, 1e-7, (12, 2))
    runs[["x", "y"]] = (effects * np.sqrt(np.diag(cov))).repeat(4, axis=0) + noise
    assert_allclose(
        runs.qc.manova("x + y ~ A", process=VECTOR).sscp("A"), shift.T @ shift, rtol=1e-5
    )


def test_all_the_ways_to_give_one_structure_agree():
    ways = [
        {"autocorrelation": 0.5},
        {"process": pdqc.ARMA(ar=[0.5], sigma=1e-9)},
        {"process": pdqc.VARMA(ar=[0.5 * np.eye(4)], cov=9 * CORR)},
        {"lagged": [(0.5**lag * CORR).iloc[::-1, ::-1] for lag in (1, 2, 3)]},
    ]
    exact = [plan(**way, analysis="gls", reps=100).exact_power for way in ways]
    assert_allclose(exact, exact[0])
    sizes = [plan(**way).size for way in ways]
    assert_allclose(sizes, sizes[0], atol=0.015)


def test_lagged_matrices_run_forward_in_time():
    lags = VECTOR.autocovariance(4)
    lags /= np.sqrt(np.outer(np.diag(lags[0]), np.diag(lags[0])))
    options = {"corr": lags[0], "effects": EFFECTS[:, :2], "reps": 2000}
    assert_allclose(
        plan(lagged=lags[1:], **options).to_frame(), plan(process=VECTOR, **options).to_frame()
    )
    with pytest.warns(pdqc.DataWarning, match="corr differs"):
        power.manova(2, n=4, corr=np.eye(2), departure=1, process=VECTOR, analysis="gls", reps=100)


@pytest.mark.parametrize(("levels", "term"), [((3, 2), "A"), ((2, 3, 3), "C:B"), ((4,), "A")])
def test_one_response_is_an_anova(levels, term):
    result = plan(levels=levels, corr=[[1]], departure=0.8, term=term)
    expected = power.anova(levels, n=4, departure=0.8, term=term).power
    assert result.power == pytest.approx(expected, abs=3.5 * result.power_se)


def test_a_nested_design_from_a_run_sheet():
    options = {"levels": None, "design": NESTED, "formula": "supplier + batch", "corr": [[1]]}
    batches = plan(**options, term="batch", effects=[1, 0, -1, 0.5, 0.5, 0.5])
    assert batches.exact_power == pytest.approx(noncentral(4, 18, 4 * 2))
    drawn = plan(**options, term="batch", departure=2)
    assert drawn.power == pytest.approx(batches.exact_power, abs=3.5 * drawn.power_se)
    assert plan(**options, effects=[0, 1]).exact_power == pytest.approx(noncentral(1, 18, 6))


def test_run_order_and_series_set_the_covariance():
    sheet = pd.DataFrame({"a": list("pqqppqpqq"), "day": [1, 1, 1, 1, 1, 1, 2, 2, 2]})
    x, process = np.c_[np.ones(9), sheet.a == "q"], pdqc.ARMA(ar=[0.6], sigma=0.8)
    by_day = linalg.block_diag(process.covariance(6), process.covariance(3))
    for series, cov in ((None, process.covariance(9)), ("day", by_day)):
        variance = np.linalg.inv(x.T @ np.linalg.solve(cov, x))[1, 1]
        options = {"corr": [[1]], "effects": [0, 1], "process": process, "series": series}
        result = power.manova(design=sheet, formula="y ~ a", analysis="gls", reps=100, **options)
        assert result.exact_power == pytest.approx(noncentral(1, 7, 1 / variance))


def test_labelled_effects_follow_their_labels():
    labelled = pd.DataFrame(EFFECTS, [1, 2], CORR.columns).iloc[::-1, ::-1]
    assert plan(effects=labelled, reps=100).exact_power == pytest.approx(0.22374, abs=5e-6)
    cube = np.random.default_rng(0).normal(size=(2, 3, 4))
    first, second = (plan(term="A:B", effects=e, reps=500) for e in (cube, cube.reshape(6, 4)))
    assert first.power == second.power


@pytest.mark.parametrize("term", ["A", "B", "A:B"])
def test_drawn_effects_have_their_norm(term):
    def departures(**options):
        effects = plan(departure=2, term=term, reps=100, **options)._study.effects
        drawn = effects.draw(4000, np.random.default_rng(0))
        assert_allclose(drawn.sum(axis=1), 0, atol=1e-12)
        return np.sum(drawn**2, axis=1)

    assert_allclose(np.linalg.norm(departures(), axis=1), 2)
    assert_allclose(np.mean(departures() ** 2, axis=0), 1, atol=0.06)
    assert_allclose(departures(norm="supremum").max(axis=1), 2)
    assert_allclose(departures(norm="supremum").mean(axis=0), 1.25, atol=0.04)
    single = departures(component=5, ratio=4)
    assert_allclose(single[:, 2], 2)
    assert stats.kstest(np.delete(single, 2, axis=1).ravel(), "uniform", (0, 0.5)).pvalue > 0.001
    assert_allclose(departures(component=3, ratio=np.inf), np.tile([2, 0, 0, 0], (4000, 1)))


@pytest.mark.parametrize("analysis", ["ols", "gls"])
def test_the_search_gives_the_least_n_with_honest_power(analysis):
    options = {"departure": 0.4, "autocorrelation": 0.3, "analysis": analysis, "reps": 4000}
    result = plan(n=None, power=0.8, **options)
    curve = result.curve(n=[result.n - 1, result.n])[["power", "adjusted_power"]].min(axis=1)
    assert curve.iloc[0] < 0.8 <= curve.iloc[1]
    assert plan(n=result.n, **options).power == result.power


def test_the_tally_matches_sorting_and_states_its_error():
    rng, found = np.random.default_rng(0), []
    for _ in range(100):
        null, alternative = 3 * rng.f(4, 15, 2000), 3 * rng.noncentral_f(4, 15, 8, 2000)
        tally = Tally(3.0)
        tally.add(null[:700], alternative[:700])
        tally.add(null[700:], alternative[700:])
        found.append(rates := tally.rates(0.05))
        assert (rates.size, rates.power) == (np.mean(null > 3), np.mean(alternative > 3))
        assert np.mean(null > rates.adjusted_critical_value) == pytest.approx(0.05, abs=0.0011)
        beyond = np.mean(alternative > rates.adjusted_critical_value)
        assert rates.adjusted_power == pytest.approx(beyond, abs=0.002)
    frame = pd.DataFrame(found)
    assert frame["adjusted_power"].std() == pytest.approx(
        frame["adjusted_power_se"].mean(), rel=0.2
    )


def test_memory_does_not_grow_with_the_replicates():
    few, many = (
        peak_memory(lambda r=r: plan(autocorrelation=0.3, reps=r)) for r in (5_000, 50_000)
    )
    assert many < 1.05 * few


def test_seeds_curves_plots_and_pickles():
    result = pickle.loads(pickle.dumps(plan(autocorrelation=0.3, reps=2000)))
    assert result.power == plan(autocorrelation=0.3, reps=2000).power
    assert result.power != plan(autocorrelation=0.3, reps=2000, rng=1).power
    curve = result.curve(departure=[0, 0.125, 2])
    assert_allclose(curve["power"].iloc[:2], [result.size, result.power])
    assert curve["adjusted_power"].iloc[0] == pytest.approx(0.05)
    assert [line.get_label() for line in result.plot().lines[:3]] == [
        "power",
        "adjusted power",
        "true size",
    ]


def test_the_fewest_runs_that_work():
    result = plan(levels=2, n=3, autocorrelation=0.3, departure=1)
    assert result.size < result.power < 1
    assert plan(levels=(3, 4), n=1, formula="A + B", departure=1).nobs == 12


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n": 1}, "needs at least 2"),
        ({"n": 10**6, "autocorrelation": 0.3}, "limit for this design is 4,000"),
        ({"levels": (2,) * 40}, "limit is 1,024"),
        ({"design": NESTED}, "either levels"),
        ({"levels": None, "design": NESTED}, "needs the formula"),
        ({"term": "C"}, "terms are 'A', 'B' and 'A:B'"),
        ({"effects": EFFECTS.T}, "2 levels of 'A' by 4 responses"),
        ({"effects": None}, "either effects"),
        ({"ratio": 2}, "not given effects"),
        ({"departure": 1, "component": 0}, "responses are 3, 4, 5 and 6"),
        ({"departure": 1, "norm": "component"}, "go together"),
        ({"departure": 1, "ratio": 2}, "not the Euclidean"),
        ({"corr": None}, "Give corr"),
        ({"corr": np.ones((4, 4))}, "not positive definite"),
        ({"autocorrelation": 1}, "between -1 and 1"),
        ({"autocorrelation": 0.3, "process": VECTOR}, "only one of"),
        ({"process": VECTOR}, "corr has 4 responses, but process has 2"),
        ({"lagged": [0.9 * CORR]}, "give more lags"),
        ({"reps": 20}, "at least 100"),
        ({"n": None, "power": 0.9, "max_n": 5}, "No n up to 5"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        plan(**options)
