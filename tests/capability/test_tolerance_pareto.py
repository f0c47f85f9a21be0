import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import pdqc
from pdqc.capability.tolerance import normal_factor

VALUES = pd.Series(np.random.default_rng(1).normal(10, 1, 300))


@pytest.mark.parametrize("two_sided", [True, False])
@pytest.mark.parametrize("n", [2, 10, 60])
def test_normal_limits_have_their_confidence(n, two_sided):
    rng = np.random.default_rng(n)
    mean = rng.normal(0, n**-0.5, 200_000)
    reach = normal_factor(n, 0.9, 0.05, two_sided) * np.sqrt(
        rng.chisquare(n - 1, 200_000) / (n - 1)
    )
    covered = stats.norm.cdf(mean + reach) - two_sided * stats.norm.cdf(mean - reach)
    assert (covered >= 0.9).mean() == pytest.approx(0.95, abs=0.0015)


def test_two_sided_factor_equals_integration_over_the_spread():
    n, k = 10, normal_factor(10, 0.99, 0.05, True)

    def covers(s):
        def excess(m):
            return stats.norm.cdf(m + k * s) - stats.norm.cdf(m - k * s) - 0.99

        furthest = optimize.brentq(excess, 0, 50, xtol=1e-13)
        return (2 * stats.norm.cdf(furthest * n**0.5) - 1) * stats.chi.pdf(s, n - 1, scale=1 / 3)

    least = stats.norm.ppf(0.995) / k
    confidence = integrate.fixed_quad(
        lambda u: 2 * u * np.array([covers(least + v**2) for v in u]), 0, 1.7, n=40
    )[0]
    assert_allclose(confidence, 0.95, atol=1e-8)


def test_huge_samples_reach_the_normal_quantile():
    assert_allclose(normal_factor(10**7, 0.95, 0.05, True), 1.96, atol=1e-3)
    assert_allclose(normal_factor(10**6, 0.95, 0.05, False), 1.645, atol=3e-3)
    exact = stats.nct.ppf(0.95, 224, 15 * stats.norm.ppf(0.99)) / 15
    assert_allclose(normal_factor(15**2, 0.99, 0.05, False), exact, rtol=1e-10)


def test_sides_and_logarithms():
    upper = VALUES.qc.tolerance_interval(alternative="less")
    lower = VALUES.qc.tolerance_interval(alternative="greater")
    assert (upper.lower, lower.upper) == (-np.inf, np.inf)
    assert_allclose(
        [upper.upper, lower.lower], VALUES.mean() + VALUES.std() * upper.k * np.array([1, -1])
    )
    logged = np.exp(VALUES).qc.tolerance_interval(method="lognormal")
    assert_allclose(np.log(logged.params), VALUES.qc.tolerance_interval().params)
    with pytest.warns(pdqc.AssumptionWarning, match="nonparametric"):
        np.exp(VALUES).qc.tolerance_interval()


@pytest.mark.parametrize(("alternative", "needed"), [("two-sided", 93), ("less", 59)])
def test_wilks_sample_sizes(alternative, needed):
    options = {"method": "nonparametric", "alternative": alternative}
    assert VALUES[:needed].qc.tolerance_interval(**options).upper == VALUES[:needed].max()
    with pytest.raises(pdqc.DataError, match=f"at least {needed}"):
        VALUES[: needed - 1].qc.tolerance_interval(**options)


def test_order_statistics_are_the_narrowest_that_have_the_confidence():
    res = VALUES.qc.tolerance_interval(method="nonparametric", coverage=0.9)
    rank = (res.lower >= VALUES).sum()
    assert rank == (res.upper <= VALUES).sum()
    confidence = stats.binom.cdf(300 - 2 * np.array([rank, rank + 1]), 300, 0.9)
    assert confidence[1] < 0.95 <= confidence[0] == pytest.approx(res.confidence)


DEFECTS = pd.DataFrame(
    {
        "cause": ["dent", "Other", "burr", "dent", "Other", "Other", "rust", None, "dent"],
        "cost": [1, 2, 50, 1, 2, 2, 10, 99, np.nan],
    }
)


def test_pareto_counts_with_the_catch_all_last():
    res = DEFECTS.qc.pareto("cause")
    frame = res.to_frame()
    assert frame["count"].to_dict() == {"dent": 3, "burr": 1, "rust": 1, "Other": 3}
    assert list(frame.index) == ["dent", "burr", "rust", "Other"]
    assert_allclose(frame["cumulative_share"], np.array([3, 4, 5, 8]) / 8)
    ax = res.plot()
    assert [bar.get_height() for bar in ax.patches] == [3, 1, 1, 3]
    assert list(ax.lines[0].get_ydata()) == [3, 4, 5, 8]


@pytest.mark.parametrize("options", [{"top": 2}, {"cutoff": 0.8}, {"cutoff": 60 / 68}])
def test_pareto_costs_and_bin(options):
    res = DEFECTS.qc.pareto("cause", weight="cost", **options)
    assert list(res.to_frame()["total"].items()) == [("burr", 50), ("rust", 10), ("Other", 8)]
    assert (res.vital_few, res.nobs) == (["burr", "rust"], 7)


def test_pareto_by_group_and_unused_categories():
    frame = DEFECTS.assign(line=[1, 2] * 4 + [1], cause=pd.Categorical(DEFECTS["cause"]))
    counts = frame.qc.pareto("cause", by="line").to_frame()["count"]
    assert counts[1].to_dict() == {"dent": 2, "burr": 1, "rust": 1, "Other": 1}
    assert counts[2].to_dict() == {"dent": 1, "Other": 2}


def test_pareto_refusals():
    for cost, message in [(-1, "negative"), (0, "sums to zero"), (np.nan, "at least 1")]:
        with pytest.raises(pdqc.DataError, match=message):
            DEFECTS.assign(cost=cost).qc.pareto("cause", weight="cost")
