import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, signal, stats

import pdqc
from tests import reference
from tests.intervention.examples import TWO_PEAKS, WORKED, quietly, shifted, step_design
from tests.process import dense


@pytest.mark.parametrize(
    ("method", "ma", "terms", "ssr", "llf"),
    [
        ("cls", [0.4304], [18.8796, -14.4582], 223.6094, None),
        ("cls", [0.2938, 0.6579], [18.8105, -14.2398], 212.6046, None),
        ("uls", [0.4302], [18.9069, -14.4850], 222.9097, None),
        ("uls", [0.2994, 0.6573], [18.8230, -14.2517], 212.1096, None),
        ("ml", [0.4204], [18.9105, -14.4938], 222.9376, -91.21505),
        ("ml", [0.2900, 0.6575], [18.8246, -14.2535], 212.1255, -90.16744),
    ],
)
def test_worked_values(method, ma, terms, ssr, llf):
    result = WORKED.qc.intervention(at=20, method=method, changes=["ma"] * (len(ma) - 1))
    names = ["Intercept", "step", *["ma.L1", "ma.L1.post"][: len(ma)], "sigma2"]
    assert list(result.params.index) == names
    assert_allclose([*result.params[:-1], result.ssr], [*terms, *ma, ssr], atol=6e-5)
    assert llf is None or result.llf == pytest.approx(llf, abs=6e-6)


def test_the_global_optimum_is_found_and_its_boundary_reported():
    with pytest.warns(pdqc.ConvergenceWarning, match="invertibility boundary"):
        result = TWO_PEAKS.qc.intervention(at=20, changes=["ma"])
    assert result.llf == pytest.approx(-83.7793, abs=5e-5)
    assert_allclose(result.params[["ma.L1", "ma.L1.post"]], [-0.9395, 1], atol=5e-5)
    assert result.on_boundary and "invertibility boundary" in result.summary().notes[0]
    assert list(result.bse.index[result.bse.isna()]) == ["ma.L1.post"]
    assert result.conf_int().notna().all().all()


@pytest.mark.parametrize(
    ("n", "ma", "options"),
    [
        (20, -0.5, {}),
        (400, -0.97, {}),
        (30, -0.3, {"changes": "ma"}),
        (40, 0, {"order": (1, 0, 1)}),
    ],
)
def test_no_point_of_a_fine_grid_beats_the_optimum(n, ma, options):
    for seed in range(12):
        result = quietly(shifted(n, ma=[ma], rng=seed).qc.intervention, at=n // 2, **options)
        assert result.llf >= result.profile(points=51 if options else 401)["llf"].max() - 1e-7


def regimes(params, kind):
    before = params.filter(regex=rf"^{kind}(\.L\d+)?$").to_numpy()
    after = params.filter(regex=rf"^{kind}.*post").to_numpy()
    return before, after if len(after) else before


def dense_llf(params, y, x, at):
    sigma = np.sqrt(np.ravel(regimes(params, "sigma2")))
    cov = dense.covariance(len(y), regimes(params, "ar"), regimes(params, "ma"), sigma, at, 150)
    seen = y.notna().to_numpy()
    level = x @ params.iloc[: x.shape[1]]
    return stats.multivariate_normal(level[seen], cov[np.ix_(seen, seen)]).logpdf(y[seen])


@pytest.mark.parametrize("method", ["ml", "reml", "cls", "uls"])
@pytest.mark.parametrize("gaps", [[], [0, 7, 8, 29, 30, 59]])
@pytest.mark.parametrize(
    ("order", "changes"),
    [
        ((0, 0, 1), None),
        ((0, 0, 1), ["ma"]),
        ((0, 0, 2), None),
        ((0, 0, 2), ["ma"]),
        ((1, 0, 0), ["ar"]),
    ],
)
def test_likelihood_is_the_dense_normal_density(order, changes, gaps, method):
    y = shifted()
    y.iloc[gaps] = np.nan
    result = quietly(y.qc.intervention, at=30, order=order, changes=changes, method=method)
    assert result.llf == pytest.approx(dense_llf(result.params, y, step_design(60), 30), abs=1e-9)


def test_covariance_is_the_inverse_of_the_dense_information():
    from statsmodels.tools.numdiff import approx_hess3

    y = shifted(40)
    result = y.qc.intervention(at=20, changes=["ma", "variance"])

    assert result.llf == pytest.approx(dense_llf(result.params, y, step_design(40), 20), abs=1e-9)

    def llf(values):
        return dense_llf(pd.Series(values, result.params.index), y, step_design(40), 20)

    information = -approx_hess3(result.params.to_numpy(), llf, 1e-4)
    assert_allclose(result.cov_params(), np.linalg.inv(information), atol=1e-5)


@reference.cases("models", "intervention_arima")
def test_agrees_with_r(case):
    settings, data = case["settings"], reference.data(case)
    expected = case["expected"].get("exact_differenced", case["expected"])
    at, columns, names = {}, ["1"], {"intercept": "Intercept", "sma1": "ma.S.L12"}
    for name, effect in settings["effects"].items():
        if effect["type"] == "column":
            columns.append(effect["column"])
            names[name] = effect["column"]
        elif effect["type"] != "trend":
            at.setdefault(effect["index"] - 1, []).append(name)
    names |= {kind: f"{kind}[{row}]" for row in at for kind in at[row] if len(at) > 1}
    names |= {f"{kind}{lag}": f"{kind}.L{lag}" for kind in ("ar", "ma") for lag in (1, 2)}
    response = ("np.log({})" if settings["transform"] == "log" else "{}").format(
        settings["response"]
    )
    result = quietly(
        data.qc.intervention,
        f"{response} ~ {' + '.join(columns)}",
        at=at,
        trend="trend" in settings["effects"],
        order=settings["order"],
        seasonal_order=(*settings["seasonal_order"], settings["period"] or 0),
    )
    assert result.nobs == expected["n_used"]
    if "LOCAL MAXIMUM" in case["notes"]:
        assert result.on_boundary and 0.25 < result.llf - expected["loglik"] < 0.35
        return
    assert result.llf == pytest.approx(expected["loglik"], abs=1e-7)
    assert result.aic == pytest.approx(expected["aic"], abs=2e-7)
    assert result.params["sigma2"] == pytest.approx(expected["sigma2"], rel=1e-5)
    assert len(result.params) == len(expected["coef"]) + 1
    for name, value in expected["coef"].items():
        ours, error = names.get(name, name), expected["se"][name]
        assert result.params[ours] == pytest.approx(value, abs=2e-4 * error)
        if "BOUNDARY" not in case["notes"]:
            assert result.bse[ours] == pytest.approx(error, rel=2e-3)


@pytest.mark.parametrize(("kind", "impulse"), [("gradual", np.ones(50)), ("decay", np.eye(50)[0])])
def test_transfer_functions_are_nonlinear_least_squares_in_white_noise(kind, impulse):
    def level(_, intercept, size, rate):
        return intercept + signal.lfilter([size], [1, -rate], np.r_[np.zeros(30), impulse])

    y = level(None, 5, 4, 0.7) + np.random.default_rng(1).normal(0, 0.5, 80)
    best, cov = optimize.curve_fit(level, None, y, [5, 4, 0.7], xtol=1e-13, ftol=1e-13)
    result = pd.Series(y).qc.intervention(at=30, effect=kind, order=(0, 0, 0))
    assert_allclose(result.params[["Intercept", kind, f"{kind}.rate"]], best, rtol=1e-5)
    assert_allclose(result.bse[:3], np.sqrt(cov.diagonal()), rtol=0.15)
    effect = result.effect()
    assert_allclose(effect["effect"], level(None, *best) - best[0], atol=1e-4)
    assert_allclose(effect["cumulative"], effect["effect"].cumsum())
    assert result.conf_int().loc[f"{kind}.rate"].between(0.55, 0.85).all()


def test_several_interventions_a_trend_and_a_transition_are_least_squares_in_white_noise():
    t = np.arange(60)
    data = pd.DataFrame({"y": shifted().to_numpy(), "x": np.sin(t), "day": t + 100})
    result = data.qc.intervention(
        "y ~ x",
        at=[140, 120],
        effect=["step", "ramp"],
        trend=True,
        transition=2,
        order=(0, 0, 0),
        time="day",
    )
    effects = [shape for at in (20, 40) for shape in (t >= at, np.maximum(t - at + 1, 0))]
    x, used = np.column_stack([t**0, data["x"], t + 1, *effects]), ~np.isin(t, [20, 21, 40, 41])
    assert_allclose(result.params[:-1], np.linalg.lstsq(x[used], data["y"][used], rcond=None)[0])
    assert list(result.params.index[2:5]) == ["trend", "step[120]", "ramp[120]"]
    assert (result.to_frame()["phase"] == "transition").tolist() == (~used).tolist()


def test_each_intervention_starts_a_regime():
    noise = [pdqc.ARMA(ma=[ma]).simulate(3500, rng=seed) for seed, ma in enumerate((0.6, -0.4, 0))]
    y = pd.Series(np.concatenate([noise[0], 2 * noise[1], noise[2]]))
    result = y.qc.intervention(at=[3500, 7000], changes=["ma", "variance"])
    truth = {"ma.L1": 0.6, "ma.L1.post[3500]": -0.4, "ma.L1.post[7000]": 0, "sigma2.post[3500]": 4}
    assert ((result.params - pd.Series(truth)).abs() / result.bse).max() < 3


def test_automatic_order_shows_its_rivals():
    y = shifted(150, ar=[0.6, -0.6], ma=[])
    result = y.qc.intervention(at=75, order="auto", criterion="bic")
    table = result.candidates
    assert result.order == (2, 0, 0) and table.index[0] == "AR(2)"
    assert table["bic"].is_monotonic_increasing and table["weight"].sum() == pytest.approx(1)
    assert table.loc["MA(1)", "llf"] == quietly(y.qc.intervention, at=75).llf
    # The tail beyond a point is the weighted average of the rivals' tails.
    rivals = {"AR(2)": (2, 0, 0), "MA(3)": (0, 0, 3), "AR(3)": (3, 0, 0), "ARMA(2,1)": (2, 0, 1)}
    tails = [
        y.qc.intervention(at=75, order=one).t_test("step = 2.8").pvalue for one in rivals.values()
    ]
    expected = np.average(tails, weights=table.loc[list(rivals), "weight"])
    assert result.t_test("step = 2.8").pvalue == pytest.approx(expected, rel=1e-3)
    assert table.index[1] in result.summary().as_text()
    assert quietly(y[50:100].qc.intervention, at=75, order="auto", changes="ar").order[0] > 0


def test_fit_overrides_and_the_typed_class():
    data = WORKED.to_frame()
    model = pdqc.Intervention.from_formula("y ~ 1", data, at=20)
    expected = data.qc.intervention("y", at=20, method="reml", inference="t")
    assert_allclose(model.fit(method="reml", inference="t").conf_int(), expected.conf_int())
    assert model.fit().method == "ml"
