import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from pdqc import power
from pdqc.power.search import least_enough


@pytest.mark.parametrize(("departure", "n"), [(1.5, 3), (2, 2), (1, 3)])
def test_the_sample_sizes_of_eyrichs_example(departure, n):
    result = power.anova(levels=(2, 3), departure=departure, power=0.75)
    assert (result.n, result.noncentrality) == (n, 3 * n * departure)
    assert result.power >= 0.75 and "least n" in result.summary().conclusion


def test_one_factor_agrees_with_the_series_and_statsmodels():
    from statsmodels.stats.power import FTestAnovaPower

    found = power.anova(4, n=10, departure=0.6, alpha=0.01).power
    critical, terms = stats.beta.isf(0.01, 3 / 2, 36 / 2), np.arange(60)
    series = stats.poisson.pmf(terms, 6 / 2) @ stats.beta.sf(critical, 3 / 2 + terms, 36 / 2)
    assert found == pytest.approx(series, rel=1e-10)
    # statsmodels calls scipy.special.ncfdtr, which has only four digits in SciPy 1.13.
    theirs = FTestAnovaPower().power(np.sqrt(0.6 / 4), nobs=40, alpha=0.01, k_groups=4)
    assert found == pytest.approx(theirs, abs=1e-4)


def test_an_interaction_agrees_with_simulated_experiments():
    effects = 0.3 * np.outer([1, -1], [1, 0, -1, 0])
    y = np.random.default_rng(0).normal(size=(10_000, 2, 3, 4, 2)) + effects[:, None, :, None]
    means = y.mean(axis=(2, 4))
    means -= means.mean(axis=1, keepdims=True)
    means -= means.mean(axis=2, keepdims=True)
    f = 6 * np.sum(means**2, axis=(1, 2)) / 3 / y.var(axis=4, ddof=1).mean(axis=(1, 2, 3))
    result = power.anova((2, 3, 4), n=2, departure=np.sum(effects**2), term="C:A")
    assert result.power == pytest.approx(np.mean(f > stats.f.isf(0.05, 3, 24)), abs=0.012)


def test_extremes():
    assert power.anova(2, n=3, departure=0).power == 0.05
    assert power.anova(2, n=3, departure=1e30).power == pytest.approx(1)
    assert power.anova((2,) * 40, n=2, departure=1e-3, term="A:AN").power == pytest.approx(1)
    needed = (stats.norm.isf(0.025) + stats.norm.isf(0.1)) ** 2 / 1e-9
    assert power.anova(2, departure=1e-9, power=0.9).n == pytest.approx(needed, rel=1e-4)


def test_curves_plots_and_pickles():
    result = pickle.loads(pickle.dumps(power.anova((2, 3), n=4, departure=0.5)))
    grid = result.curve(n=[2, 5], departure=[0.1, 1])
    assert grid.loc[(5, 0.1), "power"] == power.anova((2, 3), n=5, departure=0.1).power
    assert result.curve().loc[4, "power"] == result.to_frame().loc["A", "power"]
    drawn = result.plot(departure=[0, 0.5]).lines[0].get_ydata()
    assert_allclose(drawn, [0.05, result.power])


@given(st.integers(1, 60), st.integers(2, 10), st.integers(10, 50), st.integers(0, 70))
def test_the_search_finds_the_least_n_from_any_guess(answer, low, high, guess):
    def enough(n):
        assert low <= n <= high
        return n >= answer

    assert least_enough(enough, low, high, guess) == (max(answer, low) if answer <= high else None)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "either n"),
        ({"n": 3, "power": 0.8}, "either n"),
        ({"n": 1}, "at least 2"),
        ({"power": 80}, "pass 0.8"),
        ({"power": 0.04}, "above alpha"),
        ({"power": 0.8, "departure": 0}, "No n reaches"),
        ({"n": 3, "departure": -1}, "sum of squares"),
        ({"n": 3, "term": "C"}, "factors are A and B"),
        ({"n": 3, "term": "A:A"}, "no term"),
        ({"n": 3, "levels": (2, 1)}, "at least 2"),
        ({"n": 3, "levels": (2,) * 60}, "limit"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        power.anova(**{"levels": (2, 3), "departure": 1} | options)
