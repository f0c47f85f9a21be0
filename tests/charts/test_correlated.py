"""The charts for correlated subgroups, against Alt (1977), dense formulas and simulation."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import pdqc

# Appendix A.
EFFICIENT_MEANS = [
    *(29.934, 28.059, 35.590, 31.870, 31.789, 30.594, 30.678, 30.515, 27.731, 25.808),
    *(30.672, 32.659, 26.037, 29.071, 27.550, 28.423, 30.035, 29.820, 30.799, 31.072),
]
VAR = pdqc.VARMA(ar=[[[0.6, 0.2], [-0.1, 0.5]]], cov=[[1, 0.3], [0.3, 2]])


def example(correlation, **options):
    process = pdqc.Autocorrelation([correlation], variance=13.41)
    data = pdqc.datasets.correlated_subgroups()
    return data.qc.correlated_mean_chart(
        "value", subgroup="sample", mean=30, process=process, **options
    )


def draw(process, subgroups, seed=0, size=5):
    values = process.simulate(size, size=subgroups, rng=seed).reshape(subgroups * size, -1)
    return pd.DataFrame(values, columns=list("ab")[: values.shape[1]])


@pytest.mark.parametrize(
    ("correlation", "statistic", "limits"),
    [
        (0.47, "gls", (23.680, 36.320)),
        (0.47, "mean", (23.497, 36.503)),
        (-0.47, "gls", (27.817, 32.183)),
        (-0.47, "mean", (27.553, 32.447)),
        (0, "gls", (25.087, 34.913)),
    ],
)
def test_limits_of_example_2_1(correlation, statistic, limits):
    frame = example(correlation, statistic=statistic).to_frame()
    assert_allclose(frame[["lcl", "ucl"]], [limits] * 20, atol=5e-4)


def test_example_2_1_alarms_only_if_correlation_is_ignored():
    assert_allclose(example(0.47).to_frame()["statistic"], EFFICIENT_MEANS, atol=0.01)
    assert example(0.47).in_control
    assert list(example(0).signals.index) == [3]


@pytest.mark.parametrize(
    ("correlation", "rate"), [(-0.4, 5.73e-7), (-0.1, 0.00106), (0.2, 0.00902), (0.4, 0.0191)]
)
def test_table_1(correlation, rate):
    chart = example(correlation)
    assert float(f"{chart.xbar_false_alarm_rate:.3g}") == rate
    assert f"{rate:.3g}" in chart.summary().as_text()


def test_example_2_2():
    process = pdqc.VARMA(ma=[-np.sqrt(2) / 4 * np.array([[-1, 1], [1, 1]])])
    chart = draw(process, 3, size=10).qc.correlated_t2_chart(
        subgroup=10, mean=[0, 0], process=process
    )
    expected = [[0.1846267, -0.0635354], [-0.0635354, 0.0575558]]
    assert_allclose(chart.statistic_cov, expected, atol=5e-8)


def test_the_chi_square_form_is_the_same_test():
    plain, squared = (example(-0.47, form=form).to_frame() for form in ("mean", "chi2"))
    assert_allclose(
        squared["statistic"], (3 * (plain["statistic"] - 30) / (plain["ucl"] - 30)) ** 2
    )
    assert list(squared["signal"]) == list(plain["signal"])
    assert_allclose(squared["ucl"], 9)


def test_missing_values_and_absent_periods_use_their_own_positions():
    process = pdqc.ARMA([0.8])
    cov = process.covariance(5)[np.ix_([0, 1, 4], [0, 1, 4])]
    weights = np.linalg.solve(cov, np.ones(3))
    gaps = pd.DataFrame(
        {"x": [1, 2, np.nan, np.nan, 4], "t": pd.date_range("2025", periods=5), "lot": 1}
    )
    for data, time, given in [
        (gaps, None, process),
        (gaps.dropna(), "t", process),
        (gaps, None, process.covariance(6)),
    ]:
        row = (
            data.qc.correlated_mean_chart("x", subgroup="lot", time=time, mean=0, process=given)
            .to_frame()
            .iloc[0]
        )
        assert row["statistic"] == pytest.approx(weights @ [1, 2, 4] / weights.sum())
        assert row["ucl"] == pytest.approx(3 / np.sqrt(weights.sum()))
    with pytest.raises(pdqc.DataError, match="duplicate time 2025-01-02"):
        gaps.iloc[[0, 1, 1]].qc.correlated_mean_chart(
            "x", subgroup="lot", time="t", mean=0, process=process
        )


@pytest.mark.parametrize("statistic", ["gls", "mean"])
@pytest.mark.parametrize("process", [pdqc.ARMA([0.7]), VAR], ids=["mean", "t2"])
def test_rate_and_power_match_simulation(process, statistic):
    data = draw(process, 40_000)
    zero, shift = (0, 1.5) if process.variables == 1 else ([0, 0], [1.5, -1])
    name = "correlated_mean_chart" if process.variables == 1 else "correlated_t2_chart"
    holed = data.mask(np.random.default_rng(1).random(data.shape) < 0.1)
    chart = getattr(holed.qc, name)(
        subgroup=5, mean=zero, process=process, statistic=statistic, alpha=0.02
    )
    assert chart.to_frame()["signal"].mean() == pytest.approx(0.02, abs=0.0025)
    assert chart.apply(data + shift).to_frame()["signal"].mean() == pytest.approx(
        chart.power(shift), abs=0.008
    )


def test_the_estimate_maximises_the_dense_likelihood():
    data = 3 + draw(pdqc.ARMA([0.5], [0.4], sigma=2), 40)
    data.iloc[[2, 8]] = np.nan
    rows = data.to_numpy().reshape(40, 5)

    def deviance(theta):
        cov = pdqc.ARMA([theta[1]], [theta[2]], theta[3]).covariance(5)
        holed = [(row, ~np.isnan(row)) for row in rows[:2]]
        parts = [(rows[2:], cov), *((row[has], cov[np.ix_(has, has)]) for row, has in holed)]
        return -sum(stats.multivariate_normal(cov=c).logpdf(x - theta[0]).sum() for x, c in parts)

    best = optimize.minimize(
        deviance, [3, 0.5, 0.4, 2], bounds=[(0, 9), (-0.9, 0.9), (-1, 1), (1, 3)]
    )
    chart = data.qc.correlated_mean_chart(subgroup=5, order=(1, 0, 1))
    found = [chart.params["mean"], *chart.process.ar, *chart.process.ma, chart.process.sigma]
    assert_allclose(found, best.x, atol=1e-3)


@pytest.mark.parametrize(
    "process", [pdqc.ARMA([0.7]), pdqc.ARMA(ma=[-0.6]), pdqc.ARMA(), VAR], ids=repr
)
def test_the_order_and_the_process_are_recovered(process):
    name = "correlated_mean_chart" if process.variables == 1 else "correlated_t2_chart"
    found = getattr(draw(process, 3000).qc, name)(subgroup=5).process
    assert (len(found.ar), len(found.ma)) == (len(process.ar), len(process.ma))
    assert_allclose(found.covariance(3), process.covariance(3), atol=0.12)


def test_an_estimated_chart_is_far_quieter_than_x_bar():
    process = pdqc.ARMA([0.7])
    data = draw(process, 50 * 40).assign(line=lambda d: d.index // 250)
    new = draw(process, 1000 * 40, seed=1).assign(line=lambda d: d.index // 5000)
    rates = [
        chart.apply(new).to_frame()["signal"].mean()
        for chart in (
            data.qc.correlated_mean_chart("a", subgroup=5, by="line", order=(1, 0, 0)),
            data.qc.xbar_chart("a", subgroup=5, by="line"),
        )
    ]
    assert rates[0] < 0.008
    assert rates[1] == pytest.approx(0.25, abs=0.03)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"process": np.eye(3)}, "subgroups of 3, but one spans 5"),
        ({"process": VAR}, "does not describe 1 variable"),
        ({"order": (5, 0, 0)}, "subgroups of at least 6"),
        ({"order": (10_000, 0, 0)}, "limit is 400"),
        ({"subgroup": None}, "arima_chart"),
    ],
)
def test_unsuitable_structures_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        draw(pdqc.ARMA(), 20).qc.correlated_mean_chart(**{"subgroup": 5} | options)
