import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.spatial.distance import mahalanobis

import pdqc

COV = np.array([[4.0, 1.2], [1.2, 1.0]])


def sample(rows, seed=0):
    values = np.random.default_rng(seed).multivariate_normal([0, 0], COV, rows)
    return pd.DataFrame(values, columns=["a", "b"])


def test_the_two_phases_have_their_own_limits():
    data = sample(20)
    chart = data.qc.t2_chart(["a", "b"], alpha=0.01)
    distances = [
        mahalanobis(row, data.mean(), np.linalg.inv(data.cov())) for row in data.to_numpy()
    ]
    assert_allclose(chart.to_frame()["statistic"], np.square(distances))
    assert_allclose(chart.to_frame()["ucl"], 7.550, atol=5e-4)
    assert_allclose(chart.apply(sample(1)).to_frame()["ucl"], [13.329], atol=5e-4)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"mean": [0, 0]},
        {"cov": COV},
        {"mean": [0, 0], "cov": COV},
        {"sigma_method": "successive_differences"},
        {"subgroup": "lot"},
        {"subgroup": "lot", "mean": [0, 0]},
    ],
    ids=str,
)
def test_both_phases_keep_alpha_on_short_baselines(options):
    lots = [0, 0, 1, 1, 1, 1, 2, 3, 3, 3, 4, 4, 5, 5, 5, 6]
    data = sample(16 * 6000).assign(line=np.arange(16 * 6000) // 16, lot=np.tile(lots, 6000))
    chart = data.qc.t2_chart(["a", "b"], by="line", baseline=data["lot"] < 4, alpha=0.05, **options)
    frame = chart.to_frame()
    # Points of one baseline share its errors, so only its 6,000 baselines are independent.
    assert_allclose(frame.groupby("phase")["signal"].mean(), 0.05, atol=3 * np.sqrt(0.05 / 6000))
    assert_allclose((frame["statistic"] > frame["center"]).mean(), 0.5, atol=0.01)
    blamed = chart.contributions(all_points=True)["signal"].to_numpy().reshape(-1, 2).any(axis=1)
    assert 0.03 < blamed.mean() < 0.055


def test_contributions_are_sidak_intervals():
    data = pd.DataFrame({"a": [0.0, 1.0], "b": [0.0, 4.5]})
    chart = data.qc.t2_chart(
        mean={"b": 0, "a": 0}, cov=pd.DataFrame(COV, list("ab"), list("ab")).iloc[::-1]
    )
    table = chart.contributions()
    assert table["signal"].to_dict() == {(1, "a"): False, (1, "b"): True}
    critical = stats.norm.isf((1 - 0.9973**0.5) / 2)
    assert_allclose(table["upper"], [1 + 2 * critical, 4.5 + critical])
    assert "lies in b" in chart.summary().conclusion


def test_power_matches_simulation():
    chart = sample(120_000).add([1, -0.5]).qc.t2_chart(subgroup=3, mean=[0, 0], cov=COV)
    assert chart.power([1, -0.5]) == pytest.approx(chart.to_frame()["signal"].mean(), abs=0.008)
    assert_allclose(chart.power([[0, 0], [1, -0.5]]), [0.0027, chart.power([1, -0.5])])


def test_runs_rules_use_normal_scores():
    chart = sample(50_000).qc.t2_chart(mean=[0, 0], cov=COV, rules=["same_side_4"])
    assert chart.to_frame()["rules"].str.contains("same").mean() == pytest.approx(1 / 8, abs=0.01)


@pytest.mark.parametrize("limits", ["varying", "fixed"])
def test_mewma_equals_its_recursion(limits):
    data, z, expected = sample(30), np.zeros(2), []
    for t, row in enumerate(data.to_numpy(), 1):
        z = 0.1 * row + 0.9 * z
        settled = 1 if limits == "fixed" else 1 - 0.9 ** (2 * t)
        expected.append(z @ np.linalg.solve(0.1 / 1.9 * settled * COV, z))
    chart = data.qc.mewma_chart(mean=[0, 0], cov=COV, smoothing=0.1, arl0=200, limits=limits)
    assert_allclose(chart.to_frame()["statistic"], expected)
    if limits == "fixed":  # Prabhu and Runger (1997), table 1
        assert_allclose(chart.to_frame()["ucl"], 8.64, atol=0.01)


def test_generalised_variance():
    data = sample(600)
    frame = data.qc.generalized_variance_chart(subgroup=6, cov=COV, alpha=0.02).to_frame()
    determinants = [np.linalg.det(rows.cov()) for _, rows in data.groupby(data.index // 6)]
    assert_allclose(frame["statistic"], determinants)
    # For two variables, the root of the determinant is a multiple of a chi-square.
    exact = np.linalg.det(COV) * (stats.chi2.ppf([0.5, 0.01, 0.99], 8) / 10) ** 2
    assert_allclose(frame.iloc[0, 1:4].astype(float), exact, rtol=1e-8)
    textbook = data.qc.generalized_variance_chart(subgroup=6, cov=COV, k=3).to_frame()["ucl"]
    assert_allclose(textbook, np.linalg.det(COV) * (0.8 + 3 * np.sqrt(20 * (42 - 20) / 5**4)))


def test_generalised_variance_keeps_alpha_for_three_variables():
    data = pd.DataFrame(np.random.default_rng(1).standard_normal((200_000, 3)))
    frame = data.qc.generalized_variance_chart(subgroup=4, alpha=(0.01, 0.02)).to_frame()
    assert (frame["statistic"] < frame["lcl"]).mean() == pytest.approx(0.01, abs=0.0015)
    assert (frame["statistic"] > frame["ucl"]).mean() == pytest.approx(0.02, abs=0.002)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mean": [0, 0, 0]}, "a value for each of 'a' and 'b'"),
        ({"mean": {"a": 0}}, "no entry for column 'b'"),
        ({"cov": np.eye(3)}, "2 by 2"),
        ({"cov": [[1, 2], [2, 1]]}, "not positive definite"),
        ({"baseline": slice(0, 2)}, "at least 4"),
    ],
)
def test_bad_standards_are_explained(options, message):
    with pytest.raises(pdqc.DataError, match=message):
        sample(20).qc.t2_chart(**options)
