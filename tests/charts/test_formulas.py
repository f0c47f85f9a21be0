"""The univariate charts against plain loops, statsmodels and seeded simulation."""

import itertools

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tsa.arima.model import ARIMA

import pdqc
from tests.charts.kinds import simulated

DATA = simulated(7)
LOTS = DATA.groupby("lot")["x"].agg(["mean", "count"])
KNOWN = {"mean": 10, "sigma": 1.1}


def normal(size, seed=0):
    return pd.Series(np.random.default_rng(seed).standard_normal(size))


def assert_rate(signals, rate):
    assert signals.mean() == pytest.approx(rate, abs=4 * np.sqrt(rate / len(signals)))


def test_ewma_equals_its_recursion_with_uneven_subgroups():
    z, variance, rows = 10, 0, []
    for mean, n in LOTS.to_numpy():
        z, variance = 0.3 * mean + 0.7 * z, 0.49 * variance + 0.09 * 1.1**2 / n
        rows.append([z, 10 + 2.5 * variance**0.5])
    design = {"subgroup": "lot", "smoothing": 0.3, "k": 2.5, **KNOWN}
    assert_allclose(DATA.qc.ewma_chart("x", **design).to_frame()[["statistic", "ucl"]], rows)
    fixed = DATA.qc.ewma_chart("x", limits="fixed", **design).to_frame()["ucl"]
    assert_allclose(fixed, 10 + 2.5 * 1.1 * np.sqrt(0.3 / 1.7 / LOTS["count"]))


def test_cusum_equals_its_recursion_across_gaps():
    sums, rows = np.array([2.0, 2.0]), []
    for z in (DATA["x"] - 10) / 1.1:
        sums = sums if np.isnan(z) else np.maximum(0, sums + np.array([z, -z]) - 0.4)
        rows.append(sums + 0 * z)
    frame = DATA.qc.cusum_chart("x", reference=0.4, interval=4, head_start=2, **KNOWN).to_frame()
    assert_allclose(frame[["upper", "lower"]], rows, atol=1e-12)
    assert list(frame["signal"]) == list(np.max(rows, axis=1) > 4)


def test_the_v_mask_signals_where_its_arms_cut_the_path():
    z = normal(80) + np.repeat([0, 1, -1.5, 0], 20)
    path = np.append(0, z.cumsum())
    lead = 2 / 1.2**2 * np.log(0.9 / 0.005)
    cut = [
        (np.abs(path[t] - path[:t]) > 0.6 * (lead + t - np.arange(t))).any() for t in range(1, 81)
    ]
    frame = z.qc.cusum_chart(mean=0, sigma=1, shift=1.2, alpha=0.01, beta=0.1).to_frame()
    assert_allclose(frame["statistic"], path[1:])
    assert list(frame["signal"]) == cut
    assert 0 < sum(cut) < 80


def test_cusum_dates_a_shift_even_across_pieces():
    values = pd.Series([0.0] * 10 + [-2.0] * 5)
    change = values.qc.cusum_chart(mean=0, sigma=1).change_points()
    assert change.to_dict("index") == {13: {"began": 10, "points": 4, "shift": -2, "mean": -2}}
    first = values[:12].qc.cusum_chart(mean=0, sigma=1)
    later = first.apply(values[12:]).change_points().iloc[0]
    assert pd.isna(later["began"]) and later["points"] == 4
    assert first.apply(values[12:], restart=True).in_control


@pytest.mark.parametrize("window", [1, 3, 8, 200])
def test_moving_average_equals_rolling(window):
    frame = DATA.qc.moving_average_chart("x", window=window, **KNOWN).to_frame()
    rolling, present = DATA["x"].rolling(window, min_periods=1), DATA["x"].notna()
    assert_allclose(frame["statistic"], rolling.mean().where(present))
    assert_allclose(frame["ucl"], (10 + 3.3 / np.sqrt(rolling.count())).where(present))


def test_moving_ranges_of_any_span_and_their_median():
    ranges = DATA["x"].rolling(4).max() - DATA["x"].rolling(4).min()
    chart = DATA.qc.individuals_chart("x", span=4)
    assert_allclose(chart.dispersion.to_frame()["statistic"], ranges)
    assert chart.params["sigma"] == pytest.approx(ranges.mean() / 2.058751, rel=1e-6)
    median = DATA.qc.individuals_chart("x", sigma_method="median_moving_range").params["sigma"]
    assert median == pytest.approx(DATA["x"].diff().abs().median() / stats.norm.ppf(0.75) / 2**0.5)


def test_standardised_and_one_sided():
    frame = DATA.qc.xbar_chart(
        "x", subgroup="lot", standardize=True, k=(None, 2), **KNOWN
    ).to_frame()
    assert_allclose(frame["statistic"], (LOTS["mean"] - 10) / 1.1 * np.sqrt(LOTS["count"]))
    assert_allclose(frame[["lcl", "center", "ucl"]], [[-np.inf, 0, 2]] * 30)


@pytest.mark.parametrize("dispersion", ["range", "std", "variance"])
def test_probability_limits_of_the_spread_hold_in_each_tail(dispersion):
    chart = normal(400_000).qc.xbar_chart(
        subgroup=4, mean=0, sigma=1, alpha=(0.01, 0.03), dispersion=dispersion
    )
    for frame in (chart.to_frame(), chart.dispersion.to_frame()):
        assert_rate(frame["statistic"] < frame["lcl"], 0.01)
        assert_rate(frame["statistic"] > frame["ucl"], 0.03)


@pytest.mark.parametrize(
    ("kind", "options", "law"),
    [
        ("np_chart", {"size": 200, "p": 0.05}, stats.binom(200, 0.05)),
        ("c_chart", {"rate": 8}, stats.poisson(8)),
        ("g_chart", {"p": 0.001}, stats.geom(0.001, loc=-1)),
    ],
)
def test_exact_limits_are_the_tightest_that_keep_alpha(kind, options, law):
    lcl, ucl = (
        getattr(pd.Series([5]).qc, kind)(alpha=0.01, **options).to_frame().loc[0, ["lcl", "ucl"]]
    )
    assert law.cdf(lcl - 1) <= 0.005 < law.cdf(lcl)
    assert law.sf(ucl) <= 0.005 < law.sf(ucl - 1)


def test_limits_at_the_average_size_and_the_exact_interval():
    chart, rows = DATA.qc.p_chart("bad", size="n", limits="fixed"), DATA.dropna()
    p = rows["bad"].sum() / rows["n"].sum()
    assert_allclose(chart.to_frame()["ucl"], p + 3 * np.sqrt(p * (1 - p) / rows["n"].mean()))
    exact = stats.binomtest(int(rows["bad"].sum()), int(rows["n"].sum())).proportion_ci()
    assert_allclose(chart.conf_int().loc["p"], exact)


def test_t_chart_fits_like_scipy_from_times_durations_or_dates():
    waits = DATA["wait"].dropna()
    shape, _, scale = stats.weibull_min.fit(waits, floc=0)
    spans = pd.to_timedelta(waits, unit="D")
    dates = pd.Timestamp("2025") + pd.concat([spans[:1] * 0, spans]).cumsum()
    for series in (waits, spans, dates):
        chart = series.qc.t_chart()
        assert_allclose(chart.params, [shape, scale], rtol=1e-4)
    law = stats.weibull_min(chart.params["shape"], scale=chart.params["scale"])
    assert_allclose(
        chart.to_frame().iloc[-1, 1:4].astype(float), law.ppf(stats.norm.cdf([0, -3, 3]))
    )
    assert_allclose(chart.apply(dates[-1:] + pd.Timedelta("36h")).to_frame()["statistic"], 1.5)


def test_acceptance_limits():
    design = {"subgroup": "lot", "lsl": 4, "usl": 16, "fraction": 0.01, "sigma": 1.1}
    level, se = 16 - stats.norm.isf(0.01) * 1.1, 1.1 / np.sqrt(LOTS["count"])
    assert_allclose(DATA.qc.acceptance_chart("x", **design).to_frame()["ucl"], level + 3 * se)
    risk = DATA.qc.acceptance_chart("x", beta=0.05, **design).to_frame()
    assert_allclose(stats.norm.cdf(risk["ucl"], level, se), 0.05)
    assert_allclose(risk["lcl"], 20 - risk["ucl"])


def test_toolwear_is_least_squares_in_real_time():
    fit = smf.ols("x ~ lot", DATA).fit()
    chart = DATA.qc.toolwear_chart("x", subgroup="lot", estimation_error=True, sigma=1)
    line = fit.get_prediction(LOTS.reset_index())
    assert_allclose(chart.params[:2], fit.params)
    widths = 3 * np.sqrt(1 / LOTS["count"] + line.var_pred_mean / fit.scale)
    assert_allclose(chart.to_frame()["ucl"], line.predicted_mean + widths)
    uneven = pd.DataFrame({"t": [0, 1, 4, 10], "x": [0, 2, 8, 20]})
    assert uneven.qc.toolwear_chart("x", time="t", sigma=1).params["slope"] == pytest.approx(2)


def test_regression_chart_gives_prediction_limits_and_studentised_residuals():
    rows = DATA.dropna()
    fit = smf.ols("x ~ y * shift", rows[rows["early"]]).fit()
    chart = rows.qc.regression_chart(
        "x ~ y * shift", baseline="early", estimation_error=True, alpha=0.1
    )
    frame = chart.to_frame()
    expected = fit.get_prediction(rows[~rows["early"]]).conf_int(obs=True, alpha=0.1)
    assert_allclose(frame.loc[~rows["early"], ["lcl", "ucl"]], expected)
    assert list(frame.loc[rows["early"], "signal"]) == list(fit.outlier_test()["unadj_p"] < 0.1)
    assert_allclose(chart.conf_int()[:-1], fit.conf_int())


@pytest.mark.parametrize("order", [(1, 0, 1), (0, 1, 1)])
def test_arima_chart_matches_the_kalman_filter_across_absent_days(order):
    days = pd.date_range("2025", periods=120)
    series = pd.Series(5 + pdqc.ARMA([0.7], [0.3]).simulate(120, rng=3), days).drop(
        days[[30, 31, 100]]
    )
    chart = series.qc.arima_chart(order=order, baseline=slice(None, days[89]))
    params = [*chart.params[:-1], chart.params["sigma"] ** 2]
    model = ARIMA(series.asfreq("D")[:90], order=order)
    assert model.loglike(params) > model.fit().llf - 1e-4
    filtered = ARIMA(series.asfreq("D"), order=order).filter(params).get_prediction()
    mean, se = (line[series.index][1:] for line in (filtered.predicted_mean, filtered.se_mean))
    assert_allclose(chart.to_frame()["ucl"][1:], mean + 3 * se, rtol=1e-5)
    for form, scale in {"residuals": 1, "standardized": se}.items():
        errors = series.qc.arima_chart(order=order, baseline=slice(None, days[89]), form=form)
        assert_allclose(errors.to_frame()["statistic"][1:], (series[1:] - mean) / scale, atol=1e-4)


@pytest.mark.parametrize("form", ["one_step", "long_term"])
def test_arima_chart_keeps_its_rate(form):
    process = pdqc.ARMA([0.6], sigma=2)
    series = pd.Series(process.simulate(100_000, rng=1))
    assert_rate(
        series.qc.arima_chart(process=process, mean=0, alpha=0.01, form=form).to_frame()["signal"],
        0.01,
    )


@pytest.mark.parametrize(
    ("call", "advice"),
    [
        (lambda: pd.Series(pdqc.ARMA([0.7]).simulate(100)).qc.individuals_chart(), "arima_chart"),
        (
            lambda: pd.DataFrame(pdqc.ARMA([0.7]).simulate(5, size=40)).qc.xbar_chart(
                [0, 1, 2, 3, 4]
            ),
            "correlated_mean_chart",
        ),
        (lambda: np.exp(normal(200)).qc.individuals_chart(), "boxcox"),
        (lambda: (500 + 80 * normal(30)).round().qc.c_chart(), "laney=True"),
        (lambda: normal(8).qc.individuals_chart(), "only 8 points"),
    ],
)
def test_the_summary_names_what_fits_better(call, advice):
    assert advice in " ".join(call().summary().notes)


def test_sound_data_draw_no_advice():
    chart = normal(500).qc.xbar_chart(subgroup=5)
    assert [note[:24] for note in chart.summary().notes] == ["The limits are estimates"]


def test_capability_uses_the_baseline_and_the_charts_sigma():
    chart = DATA.qc.xbar_chart("x", subgroup="lot", dispersion="std", baseline="early", exclude=[3])
    mean, sigma = chart.params
    assert chart.capability(usl=15).params["Cpk"] == pytest.approx((15 - mean) / (3 * sigma))
    counts = DATA.qc.p_chart("bad", size="n", baseline="early")
    assert counts.capability().params.iloc[0] == pytest.approx(counts.params["p"])


@pytest.mark.parametrize(
    "options",
    [{}, *({"subgroup": 2, "dispersion": kind} for kind in ("range", "std", "variance"))],
)
def test_ties_between_rounded_readings_do_not_signal(options):
    rounded = pd.Series(np.random.default_rng(0).normal(20, 2, 400).round())
    chart = rounded.qc.xbar_chart if options else rounded.qc.individuals_chart
    frame = chart(alpha=0.0027, **options).dispersion.to_frame()
    ties = frame[frame["statistic"] == 0]
    assert len(ties) > 10 and not ties["signal"].any()


@pytest.mark.parametrize("size", [16_001, 70_000])
def test_long_cusums_and_ewmas_equal_their_recursions(size):
    x = pd.Series(np.random.default_rng(size).normal(0.45, 1, size))
    upper = itertools.accumulate(x, lambda total, value: max(0, total + value - 0.5), initial=2)
    cusum = x.qc.cusum_chart(mean=0, sigma=1, head_start=2).to_frame()
    assert_allclose(cusum["upper"], list(upper)[1:], atol=1e-10)
    ewma = x.qc.ewma_chart(mean=0, sigma=1).to_frame()
    assert_allclose(ewma["ucl"], np.sqrt(1 - 0.64 ** np.arange(1.0, size + 1)), rtol=1e-12)
    expected = pd.concat([pd.Series([0.0]), x]).ewm(alpha=0.2, adjust=False).mean().iloc[1:]
    assert_allclose(ewma["statistic"], expected, atol=1e-13)
    pair = pd.DataFrame({"x": [*x, *x], "line": np.repeat([1, 2], size)})
    first = pair[::size].qc.ewma_chart("x", mean=0, sigma=1, by="line")
    rest = first.apply(pair.drop([0, size])).to_frame()
    assert_allclose(rest["statistic"], np.tile(expected.iloc[1:], 2), atol=1e-13)
    assert ewma["signal"].equals(ewma["statistic"].abs() > ewma["ucl"])
