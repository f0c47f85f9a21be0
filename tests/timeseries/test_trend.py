import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import pdqc
from pdqc.timeseries import polynomial, tuning
from tests import reference
from tests.timeseries import guide

FIXED = {
    "moving_average": {"window": 4},
    "double_moving_average": {"window": 3},
    "simple": {"smoothing": 0.3},
    "double": {"smoothing": 0.3},
    "triple": {"smoothing": 0.2},
    "holt": {"smoothing": 0.4, "trend_smoothing": 0.2},
    "winters": {"smoothing": 0.4, "trend_smoothing": 0.2, "seasonal_smoothing": 0.3, "period": 4},
}
T = np.arange(40.0)


def drifting(n=40, seed=0, slope=0.3):
    return pd.Series(50 + slope * np.arange(n) + np.random.default_rng(seed).normal(size=n))


def test_guidesheets_5_and_6():
    assert_allclose(pd.Series(guide.LINE).qc.trend().params, [95.8364, 0.090559], rtol=6e-6)
    curve = pd.Series(guide.CURVE).qc.trend(method="quadratic")
    assert_allclose(curve.params, [17.2429, 2.54981, -0.127814], rtol=4e-6)


def test_guidesheets_7_and_8():
    y = pd.Series(guide.AVERAGED)
    assert_allclose(y.qc.trend(method="moving_average", window=5).forecast(3), 29.02)
    res = y.qc.trend(method="double_moving_average", window=5)
    assert_allclose(res.to_frame()[["average", "second_average"]].iloc[-1], [29.02, 26.328])
    assert_allclose(res.forecast(3).iloc[[0, 2]], [33.058, 35.750])
    assert res.crossing(upper=35).time == 16
    # The new value replaces the tenth, 27.4.
    assert res.append(27.0).to_frame()["average"].iloc[-1] == pytest.approx(28.94)


def test_guidesheet_9():
    res = pd.Series(guide.CURVE).qc.trend(method="triple", smoothing=0.3)
    assert_allclose(res.params, [29.4698, 0.026373, -0.143884], rtol=2e-5)


@reference.cases("models", "holt_winters")
def test_reference(case):
    settings, expected = case["settings"], case["expected"]
    names = {"smoothing": "alpha", "trend_smoothing": "beta", "seasonal_smoothing": "gamma"}
    options = {ours: settings[theirs] for ours, theirs in names.items()}
    options["method"] = "holt" if settings["beta"] else "simple"
    if settings["period"]:
        start = {"level": "start_level", "slope": "start_trend", "seasonal": "start_seasonal"}
        options |= {"method": "winters", "period": 12, "seasonal": settings["seasonal"]}
        options["start"] = {ours: settings[theirs] for ours, theirs in start.items()}
    res = reference.data(case).qc.trend(settings["response"], **options)
    assert_allclose(res.fittedvalues.dropna(), expected["fitted"], rtol=1e-11)
    assert_allclose(res.forecast(12), expected["forecast"], rtol=1e-11)
    assert res.ssr == pytest.approx(expected["sse"], rel=1e-11)
    final = [*res.params, *([] if res.seasonal is None else res.seasonal)]
    assert_allclose(final, list(expected["final"].values()), rtol=1e-11)


@reference.cases("models", "holt_winters")
def test_default_starts_beside_the_reference(case):
    settings = case["settings"]
    y = reference.data(case)[settings["response"]]
    if settings["period"]:
        res = y.qc.trend(
            **FIXED["winters"] | {"period": 12}, method="winters", seasonal=settings["seasonal"]
        )
        slope = settings["start_trend"]
        assert_allclose(res._recipe.start.state, [settings["start_level"] + 6 * slope, slope])
        assert_allclose(res._recipe.start.seasonal, settings["start_seasonal"])
    else:
        res = y.qc.trend(method="holt" if settings["beta"] else "simple")
    assert res.fittedvalues.first_valid_index() == settings["first_fitted_row"] - 1


@pytest.mark.parametrize(("method", "size"), [("linear", 2), ("quadratic", 3)])
def test_curves_equal_statsmodels_on_uneven_times(method, size):
    df = pd.DataFrame({"t": 3 + np.sort(np.random.default_rng(1).random(40)) * 9, "y": drifting()})
    res = df.qc.trend("y", time="t", method=method)
    theirs = sm.OLS(df["y"].to_numpy(), np.vander(df["t"], size, increasing=True)).fit()
    for name in ("params", "bse", "tvalues", "pvalues", "resid", "fittedvalues", "ssr"):
        assert_allclose(getattr(res, name), getattr(theirs, name), rtol=1e-7)
    assert_allclose(res.conf_int(0.1), theirs.conf_int(0.1))
    assert_allclose(res.cov_params(), theirs.cov_params())
    ahead = res.get_forecast(3)
    predicted = theirs.get_prediction(np.vander(ahead.predicted_mean.index, size, increasing=True))
    assert_allclose(ahead.conf_int(0.1), predicted.conf_int(obs=True, alpha=0.1))


def test_browns_double_smoothing_equals_its_textbook_form():
    y, r = drifting(), 0.3
    slope, level = np.polyfit(T + 1, y, 1)
    once, twice = level - (1 - r) / r * slope, level - 2 * (1 - r) / r * slope
    for value in y:
        once = r * value + (1 - r) * once
        twice = r * once + (1 - r) * twice
    res = y.qc.trend(method="double", smoothing=r)
    assert_allclose(res.params, [2 * once - twice, r / (1 - r) * (once - twice)])


def test_holt_coasts_through_gaps():
    y = drifting().mask(np.isin(T, [0, 2, 10, 11, 39]))
    level, slope, fitted = y[3], (y[3] - y[1]) / 2, [np.nan] * 4
    for value in y[4:]:
        fitted.append(level + slope)
        new = fitted[-1] if np.isnan(value) else 0.4 * value + 0.6 * fitted[-1]
        level, slope = new, 0.2 * (new - level) + 0.8 * slope
    res = y.qc.trend(method="holt", **FIXED["holt"])
    assert_allclose(res.fittedvalues, fitted)
    assert res.forecast().to_dict() == {40: pytest.approx(level + slope)}


@pytest.mark.parametrize("method", [name for name, kind in tuning.METHODS.items() if kind.size > 1])
def test_each_method_follows_its_own_shape_exactly_through_gaps(method):
    shape = np.polynomial.Polynomial([5, 0.7, -0.02][: tuning.METHODS[method].size])
    season = np.array([3, -1, 0, -2]) * (method == "winters")
    y = pd.Series(shape(T) + season[T.astype(int) % 4]).mask(np.isin(T, [20, 33, 34, 39]))
    res = y.qc.trend(method=method, **FIXED.get(method, {}))
    assert_allclose(res.forecast(4), shape(np.arange(40, 44)) + season, atol=1e-9)
    assert all("exactly on the trend" in note for note in res.summary().notes)


@pytest.mark.parametrize(
    ("method", "seasonal"),
    [
        ("simple", "additive"),
        ("holt", "additive"),
        ("winters", "additive"),
        ("winters", "multiplicative"),
    ],
)
def test_forecast_variance_adds_up_the_effects_of_the_shocks(method, seasonal):
    y = drifting() * (1 + 0.2 * np.sin(T * np.pi / 2))
    res = y.qc.trend(method=method, seasonal=seasonal, **FIXED[method])
    ahead, nudge = res.forecast(10).to_numpy(), 1e-6
    sizes = ahead / ahead[0] if seasonal == "multiplicative" else np.ones(10)
    variance = sizes**2
    for step in range(9):
        moved = res.append([*ahead[:step], ahead[step] + nudge]).forecast(9 - step)
        variance[step + 1 :] += (sizes[step] * (moved.to_numpy() - ahead[step + 1 :]) / nudge) ** 2
    se = res.get_forecast(10).se_mean.to_numpy()
    assert_allclose(se / se[0], np.sqrt(variance), rtol=1e-6)


@pytest.mark.parametrize(("method", "curve"), [("double", "linear"), ("triple", "quadratic")])
def test_without_smoothing_browns_intervals_are_those_of_least_squares(method, curve):
    ours = drifting().qc.trend(method=method, smoothing=1e-9).get_forecast(20)
    assert_allclose(
        ours.conf_int(), drifting().qc.trend(method=curve).get_forecast(20).conf_int(), rtol=1e-6
    )


def test_double_moving_average_variance_comes_from_its_weights():
    def forecasts(y):
        return y.qc.trend(method="double_moving_average", window=3).get_forecast(4)

    y = drifting(8)
    weights = [forecasts(y + row).predicted_mean - forecasts(y).predicted_mean for row in np.eye(8)]
    spread, se = np.sqrt(1 + np.sum(np.square(weights), axis=0)), forecasts(y).se_mean.to_numpy()
    assert_allclose(se / se[0], spread / spread[0])


def test_error_measures():
    res = pd.Series([10.0, 12, 8, 10]).qc.trend(method="simple", smoothing=1)
    expected = [0, 8 / 3, np.sqrt(8), (100 / 6 - 50 + 20) / 3, (100 / 6 + 50 + 20) / 3]
    assert_allclose(res.errors[["me", "mae", "rmse", "mpe", "mape"]], expected, atol=1e-12)
    assert np.isnan(pd.Series([1.0, 0, 2, 5]).qc.trend().errors["mape"])


@pytest.mark.parametrize("method", ["simple", "double", "triple", "holt", "winters"])
def test_no_nearby_or_random_constants_beat_the_chosen(method):
    rng = np.random.default_rng(2)
    y = drifting() + np.cumsum(rng.normal(size=40))
    fixed = {"method": method, "period": FIXED[method].get("period")}
    best = y.qc.trend(**fixed)
    size = len(best.constants)
    rivals = [
        *(best.constants.to_numpy() + 0.01 * rng.normal(size=(8, size))),
        *rng.random((12, size)),
    ]
    for rival in np.clip(rivals, 1e-4, 1):
        constants = dict(zip(best.constants.index, rival, strict=True))
        assert y.qc.trend(**fixed, **constants).ssr >= best.ssr * (1 - 1e-8)


def test_a_chosen_constant_has_wider_intervals_than_the_same_one_given():
    chosen = drifting().qc.trend(method="double")
    given = drifting().qc.trend(method="double", **chosen.constants)
    assert_allclose(chosen.forecast(12), given.forecast(12))
    widening = chosen.get_forecast(12).se_mean / given.get_forecast(12).se_mean
    assert widening.iloc[0] > 1 and (np.diff(widening) > 0).all()


def test_the_chosen_window_suits_the_series():
    noise = pd.Series(np.random.default_rng(3).normal(size=150))
    assert noise.qc.trend(method="moving_average").constants["window"] > 10
    assert noise.cumsum().qc.trend(method="moving_average").constants["window"] == 2


def test_one_step_errors_use_only_the_past():
    y = drifting().to_numpy()
    expected = [y[i] - np.polyval(np.polyfit(T[:i], y[:i], 2), T[i]) for i in range(13, 40)]
    assert_allclose(polynomial.one_step_errors(T, y, 2, 13), expected, atol=1e-9)


def test_auto_recognises_each_kind_of_series():
    t, noise = np.arange(72), np.random.default_rng(0).normal(size=72)
    months = pd.period_range("2020-01", periods=72, freq="M")
    kinds = {
        "linear": t + noise,
        "quadratic": 0.02 * t**2 + noise,
        "simple": np.cumsum(np.random.default_rng(2).normal(size=72)),
        "winters": 9 * np.sin(t * np.pi / 6) + t / 4 + noise,
    }
    for method, values in kinds.items():
        res = pd.Series(values, months).qc.trend(method="auto")
        assert res.method == res.comparison.index[0] == method
        named = pd.Series(values, months).qc.trend(method=method)
        pd.testing.assert_series_equal(res.forecast(2), named.forecast(2))


def test_crossing_of_a_line_is_fiellers_interval():
    y = drifting()
    fit = sm.OLS(y.to_numpy(), sm.add_constant(T - 39)).fit()
    (gap, slope), cov = fit.params - [70, 0], fit.cov_params() * stats.t.ppf(0.95, 38) ** 2
    ends = np.sort(
        np.roots([slope**2 - cov[1, 1], 2 * (gap * slope - cov[0, 1]), gap**2 - cov[0, 0]])
    )
    res = y.qc.trend().crossing(lower=0, upper=70, alpha=0.1)
    assert (res.reaches, res.side, res.steps) == (True, "upper", pytest.approx(-gap / slope))
    assert_allclose(res.conf_int(0.1).loc["steps"], ends)
    assert [res.earliest, res.time, res.latest] == list(39 + np.ceil([ends[0], res.steps, ends[1]]))
    assert (-y).qc.trend().crossing(lower=-70).steps == pytest.approx(res.steps)


def test_crossing_never_already_and_possibly():
    res = drifting().qc.trend()
    away = res.crossing(lower=40)
    assert (away.reaches, away.steps, away.time, away.earliest) == (False, np.inf, None, None)
    assert "does not reach the lower limit of 40" in away.summary().conclusion
    assert not res.crossing(upper=70, horizon=5).reaches
    past = res.crossing(upper=55)
    assert (past.steps, past.time) == (0, 39) and "already" in past.summary().conclusion
    flat = drifting(slope=0).qc.trend()
    toward, other = flat.crossing(upper=52), flat.crossing(lower=48)
    assert toward.reaches and toward.latest is None and "possibly never" in repr(toward)
    assert not other.reaches and other.earliest > 39 and "cannot rule out" in repr(other)
    for one in (away, past, toward, other):
        assert len(one.plot().lines) >= 4


def test_crossing_on_a_whole_period_and_beyond_the_calendar():
    days = pd.date_range("2024-01-01", periods=5, freq="7D")
    res = pd.Series([0.1, 0.2, 0.3, 0.4, 0.5], days).qc.trend().crossing(upper=0.8)
    assert res.time == res.earliest == res.latest == pd.Timestamp("2024-02-19")
    years = pd.Series([1.0, 2, 3, 4], pd.date_range("2000", periods=4, freq="YS")).qc.trend()
    far = years.crossing(upper=900_004, horizon=10**6)
    assert far.steps == pytest.approx(900_000) and "in 900,000 years" in repr(far)


def test_a_seasonal_peak_crosses_before_the_line():
    y = pd.Series(T + np.tile([0, 20, 0, -20], 10))
    assert y.qc.trend(method="winters", **FIXED["winters"]).crossing(upper=64.5).time == 45


def test_the_corrected_slope_interval_covers_under_autocorrelation():
    wide = pd.DataFrame(pdqc.ARMA([0.6]).simulate(50, size=150, rng=2).T)
    long = wide.melt(var_name="series")
    plain, corrected = (
        long.qc.trend("value", by="series", autocorrelation=a) for a in (False, True)
    )
    assert (plain.pvalues["slope"] < 0.05).mean() > 0.2
    assert 0.01 < (corrected.pvalues["slope"] < 0.05).mean() < 0.1
    assert "autocorrelation=True" in plain[0].summary().notes[-1]


def test_corrected_prediction_variance_equals_the_dense_formula():
    y = pd.Series(pdqc.ARMA([0.6]).simulate(400, rng=1))
    res, t = y.qc.trend(autocorrelation=True), np.arange(403.0)
    cov = res._curve.noise * res._curve.persistence ** np.abs(t[:, None] - t)
    errors = np.hstack([-np.vander(t[400:], 2) @ np.linalg.pinv(np.vander(t[:400], 2)), np.eye(3)])
    assert_allclose(res.get_forecast(3).se_mean ** 2, np.diag(errors @ cov @ errors.T), rtol=2e-3)


def test_notes_name_a_better_method():
    assert "quadratic" in (drifting() + 0.02 * T**2).qc.trend().summary().notes[0]
    assert (
        "not keeping up"
        in drifting(slope=2).qc.trend(method="simple", smoothing=0.2).summary().notes[0]
    )
    assert not drifting(seed=1).qc.trend().summary().notes


@given(st.sampled_from(["linear", "quadratic", *FIXED]), st.integers(12, 38))
def test_appending_in_pieces_equals_the_whole(method, cut):
    y = drifting().set_axis(pd.date_range("2024-03-10", periods=40, tz="Europe/Paris"))
    y.iloc[25] = np.nan
    options = {"method": method} | FIXED.get(method, {})
    if method in ("double", "triple"):
        terms = {"level": 50, "slope": 0.3, "quadratic": 0}
        options["start"] = dict(list(terms.items())[: tuning.METHODS[method].size])
    pieces = y.iloc[:cut].qc.trend(**options).append(y.iloc[cut:-1]).append(y.iloc[-1])
    whole = y.qc.trend(**options)
    pd.testing.assert_frame_equal(
        pieces.to_frame(), whole.to_frame(), check_freq=False, check_index_type=False
    )
    assert_allclose(pieces.get_forecast(3).to_frame(), whole.get_forecast(3).to_frame())


def test_append_keeps_chosen_constants_and_the_original():
    y = drifting()
    res = y[:20].qc.trend(method="holt")
    later = res.append(y[20:])
    assert later.constants.equals(res.constants) and (res.nobs, later.nobs) == (20, 40)
    assert later.forecast().index.tolist() == [40]
    assert res.append([]).nobs == 20


def test_append_routes_rows_to_their_groups():
    days = pd.date_range("2024-01-01", periods=20).strftime("%Y-%m-%d").repeat(2)
    df = pd.DataFrame({"day": days, "line": ["a", "b"] * 20, "y": drifting()})
    res = df[:30].qc.trend("y", time="day", by="line")
    assert_allclose(res.append(df[30:]).params, df.qc.trend("y", time="day", by="line").params)
    with pytest.raises(pdqc.DataError, match="group c"):
        res.append(df[30:].assign(line="c"))
    with pytest.raises(pdqc.DataError, match="no column 'line'"):
        res.append([1.0])


def test_append_with_a_time_column():
    df = pd.DataFrame({"day": ["2024-01-01", "2024-01-02", "2024-01-03"], "y": [1, 2, 4]})
    res = df.qc.trend("y", time="day")
    assert res.append([5, 6]).forecast().index[0] == pd.Timestamp("2024-01-06")
    dated = pd.Series([5.0], pd.to_datetime(["2024-01-09"]))
    assert res.append(dated).to_frame().index[-1] == pd.Timestamp("2024-01-09")
    with pytest.raises(pdqc.DataError, match="earlier than the last"):
        res.append(df[:1])
    with pytest.raises(pdqc.DataError, match="no column 'day'"):
        res.append(df[["y"]])
    indexed = df.set_index("day").qc.trend("y", time="day")
    assert indexed.append(pd.DataFrame({"day": ["2024-01-05"], "y": [7]})).nobs == 4
    with pytest.raises(pdqc.DataError, match="not labelled with a time"):
        df.set_index("day").qc.trend().append(pd.Series([1.0], [7]))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": 3}, "window means nothing to method='linear'"),
        ({"method": "double", "trend_smoothing": 0.1}, "It is for 'holt' and 'winters'"),
        ({"method": "holt", "autocorrelation": True}, "autocorrelation means nothing"),
        ({"method": "simple", "smoothing": 30}, "at most 1"),
        ({"method": "simple", "start": {"slope": 1}}, "means nothing"),
        ({"method": "winters"}, "needs period="),
        ({"method": "winters", "period": 30}, "at least 6"),
        ({"method": "winters", "period": 4, "start": {"seasonal": [1, 2]}}, "needs 4 terms"),
        ({"method": "moving_average", "window": 10**9}, "at least 1,000,000,001"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        drifting().qc.trend(**options)


def test_bad_requests():
    res = drifting().qc.trend()
    with pytest.raises(ValueError, match="lower=, upper= or both"):
        res.crossing()
    with pytest.raises(ValueError, match="lower must be below"):
        res.crossing(lower=2, upper=1)
    with pytest.raises(ValueError, match="limit is 1,000,000"):
        res.forecast(10**12)
    with pytest.raises(pdqc.DataError, match="at row 0, but a multiplicative season"):
        (drifting() - 55).qc.trend(method="winters", period=4, seasonal="multiplicative")


@pytest.mark.parametrize("method", [*tuning.METHODS, "auto"])
def test_the_shortest_series_that_is_accepted_has_intervals(method):
    options = {"method": method, "period": 3 if method == "winters" else None}
    for n in range(12):
        try:
            res = drifting(n).qc.trend(**options)
        except pdqc.DataError as error:
            assert "at least" in str(error)
        else:
            break
    assert (res.get_forecast(2).se_mean > 0).all() and "expect about" in repr(res)


@pytest.mark.parametrize("method", ["moving_average", "simple"])
def test_a_method_without_a_slope_gives_no_all_clear(method):
    rising = pd.Series(np.arange(30.0) + np.random.default_rng(0).normal(size=30))
    trend = rising.qc.trend(method=method, **FIXED[method])
    assert "cannot foresee a crossing" in trend.crossing(upper=40).summary().conclusion
    assert "already at or beyond" in trend.crossing(upper=10).summary().conclusion


def test_an_exact_line_has_nothing_to_test():
    res = pd.DataFrame({"y": [0, 2, 8, 20], "t": [0, 1, 4, 10]}).qc.trend("y", time="t")
    assert res.pvalues.isna().all() and "exactly on the trend" in res.summary().notes[0]
