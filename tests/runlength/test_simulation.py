"""The simulator, on every layout of data that a chart reads."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

import pdqc
from pdqc import runlength as rl
from pdqc.runlength.simulation import _Source

WHITE = pdqc.ARMA(sigma=2)
AR = pdqc.ARMA(ar=[0.6], sigma=2)
PAIR = pdqc.VARMA(cov=[[4, 1], [1, 9]])
KNOWN = {"mean": 50, "sigma": 2}
VECTOR = {"mean": [50, 5], "cov": PAIR.cov}


def plant():
    values = np.random.default_rng(8).normal([50, 5, 50], [2, 3, 2], size=(80, 3))
    values[-4:] += 30  # leaves any chart with memory in alarm
    return pd.DataFrame(values, columns=["x", "y", "z"]).assign(
        lot=np.arange(80) // 4,
        at=pd.date_range("2026-01-05", periods=80, freq="15min"),
        stage=np.repeat(["old", "new"], 40),
        size=4,
        range=4.0,
    )


def assert_near(result, expected):
    assert np.all(np.abs(result.arl - expected) < 3.5 * result.bse)


@pytest.mark.parametrize(
    ("name", "column", "options"),
    [
        ("xbar", "x", {"subgroup": "lot", "rules": "western_electric", **KNOWN}),
        ("ewma", "x", {"subgroup": "1h", "time": "at", "smoothing": 0.05, **KNOWN}),
        ("cusum", "x", {"head_start": 2, **KNOWN}),
        ("mewma", ["x", "y"], {"subgroup": 4, "smoothing": 0.4, **VECTOR}),
    ],
)
def test_charts_with_memory_start_afresh(name, column, options):
    chart = getattr(plant().qc, f"{name}_chart")(column, **options)
    result = rl.simulate(chart, PAIR if name == "mewma" else WHITE, shift=1, reps=150)
    assert_near(result, chart.arl(1))


def test_every_layout_of_the_same_subgroups_gives_the_same_runs(tmp_path):
    data = plant().assign(w=1.0, v=2.0)
    options = {"k": 1.5, **KNOWN}
    charts = [
        data.qc.xbar_chart("x", subgroup="lot", **options),
        data.qc.xbar_chart("x", subgroup=4, stage="stage", **options),
        data.qc.xbar_chart("x", subgroup=["stage", "lot"], time="at", standardize=True, **options),
        data.qc.xbar_chart(["x", "z", "w", "v"], **options),
        data.qc.xbar_chart("x", size="size", spread="range", **options),
        data.qc.xbar_chart("x", subgroup="lot", by="stage", **options)["new"],
        data.qc.correlated_mean_chart(
            "x", subgroup="lot", time="at", mean=50, process=WHITE, k=1.5
        ),
    ]
    first, *others = (rl.simulate(chart, AR, reps=8).run_lengths for chart in charts)
    charts[0].save(tmp_path / "chart.json")
    others.append(rl.simulate(pdqc.load(tmp_path / "chart.json"), AR, n=4, reps=8).run_lengths)
    assert first[0].nunique() > 2
    for other in others:
        assert_array_equal(other, first)


def test_subgroups_of_an_autoregression():
    chart = plant().qc.xbar_chart("x", subgroup="lot", **KNOWN)
    se = np.sqrt(AR.covariance(4).mean())
    result = rl.simulate(chart, AR, shift=[0, -1], reps=150)
    assert_near(result, rl.shewhart_arl([0, -1], k=3 / se))


def test_subgroups_of_a_vector_autoregression():
    process = pdqc.VARMA(ar=[[[0.5, 0.3], [-0.2, 0.4]]], cov=PAIR.cov)
    chart = plant().qc.correlated_t2_chart(
        ["x", "y"], subgroup="lot", mean=[50, 5], process=process, statistic="mean"
    )
    result = rl.simulate(chart, process, shift=2, direction=[1, -2], reps=150)
    assert_near(result, rl.t2_arl(2, variables=2))


def test_single_values_follow_one_another_unless_there_is_a_gap():
    process = pdqc.ARMA(ar=[0.95])
    sigma = np.sqrt(process.variance)
    chart = pd.Series([0.0]).qc.individuals_chart(mean=0, sigma=sigma, k=2)
    beyond = np.abs(process.simulate(1500, size=1000, rng=9)) > 2 * sigma
    assert_near(rl.simulate(chart, process, reps=150), beyond.argmax(axis=1).mean() + 1)
    assert_near(rl.simulate(chart, process, reps=150, gap=np.inf), rl.shewhart_arl(k=2))


@pytest.mark.parametrize(
    "process", [AR, pdqc.Autocorrelation([0.4]), pdqc.VARMA(ma=[np.eye(2) / 2])]
)
def test_a_long_run_is_one_series(process):
    pieces = list(_Source(process, n=2, gap=3, max_points=3000).blocks(5))
    whole = process.simulate(15_000, rng=5).reshape(3000, 5, -1)[:, :2]
    assert len(pieces) == 3
    np.testing.assert_allclose(np.concatenate(pieces), whole, atol=1e-12)


def test_an_arima_chart_takes_the_correlation_out():
    series = pd.Series(50 + AR.simulate(3000, rng=2))
    chart = series.qc.arima_chart(order=(1, 0, 0), k=2)
    assert_near(rl.simulate(chart, AR, reps=100), rl.shewhart_arl(k=2))


def test_counts_through_a_transform():
    chart = pd.Series([3, 4], name="flaws").qc.c_chart(rate=4)

    def to_counts(rows):
        return rows.assign(flaws=stats.poisson.ppf(stats.norm.cdf(rows["flaws"]), 8))

    assert_near(rl.simulate(chart, pdqc.ARMA(), transform=to_counts, reps=150), rl.c_arl(2, rate=4))
    with pytest.raises(ValueError, match="Pass mean=, or transform="):
        rl.simulate(chart, WHITE)


def test_charts_whose_centre_moves():
    data = plant().iloc[:70]
    wear = data.assign(x=data["x"] + data.index).qc.toolwear_chart("x", k=2)
    line = data.assign(x=data["x"] + 3 * data["y"]).qc.regression_chart("x ~ y", k=2)

    def worn(rows):
        return rows.add(wear.params["Intercept"] + wear.params["slope"] * (rows.index + 1), axis=0)

    def with_covariate(rows):
        y = np.sin(rows.index)
        return rows.assign(x=rows["x"] + line.params["Intercept"] + line.params["y"] * y, y=y)

    plain = pd.Series([0.0]).qc.individuals_chart(mean=0, sigma=1, k=2)
    expected = rl.simulate(plain, pdqc.ARMA(), reps=8).run_lengths
    for chart, transform in (wear, worn), (line, with_covariate):
        noise = pdqc.ARMA(sigma=chart.params["sigma"])
        found = rl.simulate(chart, noise, transform=transform, reps=8).run_lengths
        assert_array_equal(found, expected)


def test_a_drift_is_counted_across_pieces_and_slow_runs_are_cut_off():
    chart = pd.Series([0.0], name="x").qc.individuals_chart(mean=0, sigma=100)

    def jump(rows):
        return rows.add(1000 * (rows.index >= 699), axis=0)

    assert rl.simulate(chart, WHITE, transform=jump, reps=2).arl == 700
    with pytest.warns(pdqc.ConvergenceWarning, match="3 runs had not signalled after 699 points"):
        result = rl.simulate(chart, WHITE, transform=jump, reps=3, max_points=699)
    assert result.arl == 699 and result.conf_int().loc[0, 1] == np.inf
    assert "at least 699 points" in result.summary().conclusion
    assert result.plot().lines[0].get_ydata().max() == 0


def test_seeds_and_views():
    chart = pd.Series([0.0]).qc.individuals_chart(mean=0, sigma=2, k=1)
    result = pickle.loads(pickle.dumps(rl.simulate(chart, WHITE, shift=[0, 1], reps=20)))
    lengths = result.run_lengths
    assert_array_equal(rl.simulate(chart, WHITE, reps=20).run_lengths[0], lengths[0])
    assert not rl.simulate(chart, WHITE, reps=20, rng=1).run_lengths[0].equals(lengths[0])
    assert result.bse == pytest.approx(lengths.sem().to_numpy())
    assert (result.conf_int()[0] < result.arl).all() and (result.arl < result.conf_int()[1]).all()
    assert result.plot().lines[1].get_ydata()[0] == (lengths[1] == 1).mean()
    assert "false alarm after" in result.summary().conclusion


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"process": PAIR}, "has 1 variables, but the process has 2"),
        ({"process": [0.5]}, "process must be a pdqc.ARMA"),
        ({"chart": rl.EwmaScheme()}, "must be a fitted chart"),
        ({"n": 5}, "so n cannot be 5"),
        ({"mean": [1, 2]}, "mean must be one number"),
        ({"direction": [0]}, "not all zero"),
        ({"reps": 10**9}, "the limit is 1,000,000"),
        ({"max_points": 10**9}, "the limit is 50,000,000"),
        ({"transform": lambda rows: rows[::2]}, "keeps every subgroup"),
    ],
)
def test_refusals(options, message):
    chart = pd.Series([0.0]).qc.individuals_chart(mean=0, sigma=2)
    with pytest.raises(ValueError, match=message):
        rl.simulate(**{"chart": chart, "process": WHITE} | options)


def test_simulated_points_are_consecutive_whatever_the_charts_period():
    values = pd.DataFrame({"x": AR.simulate(30, rng=0)})
    options = {"mean": 0, "process": AR, "k": 2}
    expected = rl.simulate(values.qc.arima_chart("x", **options), AR, reps=8).run_lengths
    for times in (pd.date_range("2025", periods=30, freq="h"), np.arange(30) / 4):
        chart = values.assign(at=times).qc.arima_chart("x", time="at", **options)
        assert_array_equal(rl.simulate(chart, AR, reps=8).run_lengths, expected)
