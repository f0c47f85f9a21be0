import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

import pdqc
from pdqc.process import Posterior, fit_arima, quadrature
from tests.intervention.examples import WORKED, quietly, shifted, step_design
from tests.process import dense


def dense_mixture(y, covariances, priors, df, most=None):
    """The shift's distribution function, by brute force over a list of covariance matrices."""
    x, rows = step_design(len(y)), []
    for cov in covariances:
        beta, unscaled, ssr = dense.gls(y, x, cov)
        deviance = (
            (len(y) - 2) * np.log(ssr) + np.linalg.slogdet(cov)[1] - np.linalg.slogdet(unscaled)[1]
        )
        rows.append([beta[1], np.sqrt(unscaled[1, 1] * ssr / df), -deviance / 2])
    centers, scales, logs = np.array(rows).T
    if most is not None:  # the later matrices keep their weights, but stand at this one
        centers[most:], scales[most:] = centers[most], scales[most]
    weights = priors * np.exp(logs - logs.max())
    return lambda at: weights @ stats.t.cdf((at - centers) / scales, df) / weights.sum()


def test_integrated_interval_of_a_moving_average_matches_brute_force():
    y, values = shifted(24, ma=[-0.5]), np.linspace(-1, 1, 801)[1::2]
    covariances = [pdqc.ARMA(ma=[value]).covariance(24) for value in values]
    cdf = dense_mixture(y.to_numpy(), covariances, ((1 + values) / (1 - values)) ** 0.25, 21)
    result = quietly(y.qc.intervention, at=12)
    assert_allclose([cdf(end) for end in result.conf_int(0.1).loc["step"]], [0.05, 0.95], atol=2e-4)
    assert result.t_test("step = 2.5").pvalue == pytest.approx(2 * cdf(2.5), rel=5e-3)


def test_integrated_interval_of_an_autoregression_matches_brute_force():
    y = shifted(24, ar=[0.8], ma=[])
    values = 2 * stats.beta.ppf(np.linspace(0, 0.97, 801)[1::2], 0.5, 0.25) - 1
    values, priors = np.append(values, 1 - 1e-6), np.append(np.full(400, 0.97 / 400), 0.03)
    most = np.searchsorted(values, 1 - 1 / 24)
    values, priors = np.insert(values, most, 1 - 1 / 24), np.insert(priors, most, 0)
    covariances = [linalg.toeplitz(value ** np.arange(24)) for value in values]
    cdf = dense_mixture(y.to_numpy(), covariances, priors, 22, most)
    result = y.qc.intervention(at=12, order=(1, 0, 0))
    assert_allclose([cdf(end) for end in result.conf_int().loc["step"]], [0.025, 0.975], atol=2e-4)


@pytest.mark.parametrize("order", [(0, 0, 3), (2, 0, 1)])
def test_sampled_nodes_match_a_fine_grid(order):
    from pdqc.process.mixture import StudentMixture
    from pdqc.process.posterior import _Cube

    fit = fit_arima(shifted(30), step_design(30), order)
    cube, posterior = _Cube(fit.likelihood), Posterior(fit)
    points, weights = quadrature.zooming_grid(cube.log_density, np.zeros(3), np.ones(3), 22)
    found = fit.likelihood.evaluate(cube.angles(points))
    roots = found.root * np.sqrt(found.ssr / posterior.df)[:, None, None]
    grid = StudentMixture(weights, found.beta, roots, posterior.df).marginals().interval(0.05)[1]
    assert_allclose(posterior.marginals().interval(0.05)[1], grid, atol=0.02 * np.ptp(grid))


def test_sampling_recovers_a_distant_density_in_many_dimensions():
    points, weights = quadrature.importance_sample(
        lambda at: -((at - 1) ** 2).sum(axis=1) / 2, np.zeros(30), np.eye(30), 128
    )
    assert len(points) != 4 * 128, "the Metropolis chains should have taken over"
    assert (weights @ points).mean() == pytest.approx(1, abs=0.1)
    assert (weights @ (points - 1) ** 2).mean() == pytest.approx(1, abs=0.1)


def test_on_a_long_series_the_three_inferences_agree():
    model = pdqc.Intervention(shifted(4000), at=2000)
    wald = model.fit(inference="wald")
    for style in ("integrated", "t"):
        gaps = (model.fit(inference=style).conf_int() - wald.conf_int()).div(wald.bse, axis=0)
        assert gaps.iloc[:3].abs().max().max() < 0.01


def test_textbook_answers():
    wald = WORKED.qc.intervention(at=20, inference="wald")
    assert_allclose(wald.conf_int()[1], wald.params + stats.norm.isf(0.025) * wald.bse)
    assert_allclose(wald.pvalues, 2 * stats.norm.sf(wald.tvalues.abs()))
    pseudo = WORKED.qc.intervention(at=20, inference="t")
    cov = pdqc.ARMA(ma=[pseudo.params["ma.L1"]]).covariance(40)
    beta, unscaled, ssr = dense.gls(WORKED.to_numpy(), step_design(40), cov)
    margin = stats.t.isf(0.025, 38) * np.sqrt(unscaled.diagonal() * ssr / 38)
    assert_allclose(pseudo.conf_int()[:2], np.c_[beta - margin, beta + margin])
    assert "pseudo-t" in pseudo.summary().as_text() and "Wald" in wald.summary().as_text()
    assert "inference='integrated'" in wald.summary().notes[-1]


def test_white_noise_gives_the_two_sample_t_test_and_the_f_ellipse():
    y = shifted(ma=[]) - 2.5 * (np.arange(60) >= 30)
    result = y.qc.intervention(at=30, order=(0, 0, 0))
    assert result.pvalues["step"] == pytest.approx(stats.ttest_ind(y[30:], y[:30]).pvalue)
    assert_allclose(
        result.conf_int().loc["sigma2"], result.ssr / stats.chi2.isf([0.025, 0.975], 58)
    )
    offsets = (result.conf_region(alpha=0.1) - result.params[:2]).to_numpy() @ step_design(60).T
    assert_allclose((offsets**2).sum(axis=1) / 2 / (result.ssr / 58), stats.f.isf(0.1, 2, 58))


def test_joint_region_holds_its_share_of_the_mixture():
    from matplotlib.path import Path

    result = shifted(24, ar=[0.5], ma=[]).qc.intervention(at=12, order=(1, 0, 0))
    mixture, rng = result._uncertainty.terms, np.random.default_rng(0)
    chosen = rng.choice(len(mixture.weights), 40_000, p=mixture.weights)
    draws = stats.multivariate_t(np.zeros(2), df=mixture.df).rvs(40_000, rng)
    draws = mixture.centers[chosen] + (mixture.roots[chosen] @ draws[..., None])[..., 0]
    inside = Path(result.conf_region().to_numpy()).contains_points(draws)
    assert inside.mean() == pytest.approx(0.95, abs=0.006)


@pytest.mark.parametrize(
    ("ar", "ma", "n", "wald_at_most"), [([], [-0.5], 40, 0.75), ([0.8], [], 20, 0.82)]
)
def test_intervals_cover_where_the_textbook_ones_fail(ar, ma, n, wald_at_most):
    covered = []
    for y in pdqc.ARMA(ar, ma).simulate(n, size=400, rng=7):
        fit = fit_arima(y, step_design(n), (len(ar), 0, len(ma)))
        covered.append(
            [Posterior(fit).marginals().pvalues()[1] > 0.05, abs(fit.beta[1]) < 1.96 * fit.bse[1]]
        )
    integrated, wald = np.mean(covered, axis=0)
    assert 0.92 <= integrated <= 0.98 and wald < wald_at_most


@pytest.mark.parametrize("inference", ["integrated", "wald", "t"])
def test_intervals_pvalues_contrasts_and_effects_agree(inference):
    result = shifted(500).qc.intervention(at=250, effect=["step", "ramp"], inference=inference)
    assert np.abs(result.conf_int(result.pvalues["ramp"]).loc["ramp"]).min() < 1e-9
    effect = result.effect(0.1)
    assert (effect.loc[:249] == 0).all().all()
    for age in (1, 10, 222):
        rows = [[0, 1, age], [0, age, age * (age + 1) / 2]]
        test = result.t_test(rows)
        assert_allclose(
            effect.loc[249 + age], np.c_[test.effect, test.conf_int(0.1)].ravel(), rtol=1e-4
        )
    text = result.t_test("step + 10*ramp = 3")
    assert text.pvalue == result.t_test(([0, 1, 10, 0, 0], 3)).pvalue
    assert text.sd**2 == pytest.approx([1, 10] @ result.cov_params().iloc[1:3, 1:3] @ [1, 10])
    assert "step + 10*ramp differs from 3" in text.summary().conclusion
    assert_allclose(result.counterfactual(), result.params["Intercept"])
    with pytest.raises(ValueError, match="cannot be read"):
        result.t_test("slope = 0")


def test_wald_interval_of_a_curve_is_the_delta_method():
    y = shifted(80) + np.r_[np.zeros(40), 6 * 0.8 ** np.arange(40)]
    result = y.qc.intervention(at=40, effect=["step", "decay"], inference="wald")
    size, rate = result.params[["decay", "decay.rate"]]
    gradient = np.array([0, 1, rate**3, 3 * size * rate**2, 0, 0])
    row = result.effect().loc[43]
    expected = stats.norm.isf(0.025) * np.sqrt(gradient @ result.cov_params() @ gradient)
    assert row["upper"] - row["effect"] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("order", [(1, 0, 1), (1, 1, 0)])
def test_predictions_and_wald_forecasts_agree_with_statsmodels(order):
    from statsmodels.tsa.statespace.sarimax import SARIMAX

    data = pd.DataFrame({"y": shifted(80, ar=[0.6]), "x": np.cos(np.arange(80))})
    data.loc[[11, 79], "y"] = np.nan
    future = pd.DataFrame({"x": [1.0, 0, -1]})
    result = data.qc.intervention("y ~ x", at=40, order=order, inference="wald")
    x = np.c_[np.ones(83), [*data["x"], *future["x"]], np.arange(83) >= 40][:, order[1] :]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        theirs = SARIMAX(data["y"].to_numpy(), x[:80], order=order).filter(result.params.to_numpy())
    forecast, ours = theirs.get_forecast(3, exog=x[80:]), result.get_forecast(3, new=future)
    expected = np.c_[forecast.predicted_mean, forecast.se_mean, forecast.conf_int()]
    assert_allclose(ours.to_frame(), expected, atol=1e-4)
    assert_allclose(result.fittedvalues[1:], theirs.fittedvalues[1:], atol=1e-4)
    assert_allclose(result.resid[1:], theirs.resid[1:], atol=1e-4)
    assert list(result.forecast(3, new=future).index) == [80, 81, 82]
    with pytest.raises(pdqc.DataError, match="3 future rows"):
        result.forecast(3)


def test_forecast_under_changed_noise_is_the_dense_conditional_distribution():
    y = shifted(40)
    model = pdqc.Intervention(y, at=20, changes=["ma", "variance"])
    result, x = model.fit(inference="t"), step_design(42, 20)
    params = result.params
    sigma = 1, np.sqrt(params["sigma2.post"] / params["sigma2"])
    cov = dense.covariance(
        42, ma=([params["ma.L1"]], [params["ma.L1.post"]]), sigma=sigma, start=20, burn=5
    )
    beta, unscaled, ssr = dense.gls(y.to_numpy(), x[:40], cov[:40, :40])
    gain = np.linalg.solve(cov[:40, :40], cov[:40, 40:]).T
    left = x[40:] - gain @ x[:40]
    variance = np.diag(cov[40:, 40:] - gain @ cov[:40, 40:] + left @ unscaled @ left.T) * ssr / 38
    center, margin = gain @ y + left @ beta, stats.t.isf(0.025, 38) * np.sqrt(variance)
    assert_allclose(result.forecast(2), center)
    assert_allclose(result.get_forecast(2).conf_int(), np.c_[center - margin, center + margin])
    integrated = model.fit().get_forecast(2).to_frame()
    assert_allclose(integrated["forecast"], center)
    assert ((integrated["upper"] - integrated["lower"]) / (2 * margin)).between(1, 1.25).all()


@pytest.mark.parametrize("method", ["ml", "reml", "cls", "uls"])
def test_profile_is_the_dense_criterion(method):
    table = WORKED.qc.intervention(at=20, method=method).profile(points=5).set_index("ma.L1")
    cov = dense.covariance(40, ma=[[0.5]], burn=int(method != "cls"))
    beta, unscaled, ssr = dense.gls(WORKED.to_numpy(), step_design(40), cov)
    n, logdet = 40, np.linalg.slogdet(cov)[1]
    if method == "reml":
        n, logdet = 38, logdet - np.linalg.slogdet(unscaled)[1]
    llf = -(logdet + n * np.log(2 * np.pi * np.e * ssr / n)) / 2
    assert_allclose(table.loc[0.5], [ssr if "ls" in method else llf, *beta])


def test_profile_leaves_out_noise_that_is_not_stationary():
    table = WORKED.qc.intervention(at=20, order=(2, 0, 0)).profile(points=9)
    stationary = (table["ar.L2"] + table["ar.L1"].abs() < 1) & (table["ar.L2"] > -1)
    assert table["llf"].notna().tolist() == stationary.tolist()


def test_change_test_is_the_likelihood_ratio():
    result = WORKED.qc.intervention(at=20, changes=["ma"])
    test = result.change_test(method="chi2")
    assert test.statistic == pytest.approx(2 * (91.21505 - 90.16744), abs=3e-5)
    assert (test.df, test.pvalue) == (1, pytest.approx(stats.chi2.sf(test.statistic, 1)))
    assert (
        WORKED.qc.intervention(at=20, method="cls").change_test("chi2").statistic == test.statistic
    )
    bootstrap = result.change_test(reps=499)
    assert test.pvalue < bootstrap.pvalue < 0.35 and "bootstrap" in bootstrap.summary().as_text()
    assert result.change_test(reps=59).pvalue == result.change_test(reps=59).pvalue
    assert "chi-square" in shifted(600).qc.intervention(at=300).change_test().summary().as_text()


def test_bootstrap_of_a_variance_change_matches_the_exact_f_test():
    y = shifted(24, ma=[]) * np.repeat([1, 2], 12)
    ratio = y[12:].var() / y[:12].var()
    exact = 2 * min(stats.f.sf(ratio, 11, 11), stats.f.cdf(ratio, 11, 11))
    test = y.qc.intervention(at=12, order=(0, 0, 0)).change_test(reps=3999)
    assert test.pvalue == pytest.approx(exact, abs=3 * np.sqrt(exact / 4000))


def test_bootstrap_finds_a_real_change_among_gaps_and_curves():
    y = pd.Series(np.r_[pdqc.ARMA(ar=[0.7]).simulate(40), pdqc.ARMA(ar=[-0.7]).simulate(40, rng=1)])
    y[40:] += 9 * 0.8 ** np.arange(40)
    y[[5, 60]] = np.nan
    result = y.qc.intervention(at=40, order=(1, 0, 0), effect="decay", changes="ar")
    assert result.change_test(reps=19).pvalue == 0.05


def test_a_level_that_the_data_cannot_fix_is_explained():
    def notes(ar):
        y = pd.Series(pdqc.ARMA(ar=[ar]).simulate(80, rng=3))
        return " ".join(y.qc.intervention(at=40, order=(1, 0, 0)).summary().notes)

    assert "no fixed level" in notes(0.9) and "no fixed level" not in notes(0.2)


def test_the_levels_interval_stays_on_the_scale_of_the_data():
    for y in pdqc.ARMA(ar=[0.8]).simulate(20, size=20, rng=0):
        lower, upper = pd.Series(y).qc.intervention(at=10, order=(1, 0, 0)).conf_int().iloc[0]
        assert upper - lower < 5 * np.ptp(y)
