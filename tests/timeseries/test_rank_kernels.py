import itertools
from collections import Counter

import numpy as np
import pytest
from scipy import stats

from pdqc.timeseries import exact, rank_trend
from pdqc.timeseries.inversions import count_inversions, draw_inversions
from pdqc.timeseries.slopes import PairwiseSlopes
from tests.timeseries import guide


def all_slopes(times, values, seasons):
    i, j = np.triu_indices(len(times), 1)
    keep = (times[i] != times[j]) & (seasons[i] == seasons[j])
    return np.sort((values[j] - values[i])[keep] / (times[j] - times[i])[keep])


@pytest.mark.parametrize("n", [1, 2, 3, 16, 17, 100])
def test_inversions_equal_brute_force(n):
    rng = np.random.default_rng(n)
    permutation = rng.permutation(n)
    pairs = sorted((b, a) for a, b in itertools.combinations(permutation, 2) if a > b)
    assert count_inversions(permutation) == len(pairs)
    assert sorted(zip(*draw_inversions(permutation, 1, rng), strict=True)) == pairs


SHAPES = {
    "noise": lambda t, rng: rng.normal(size=len(t)),
    "outliers": lambda t, rng: t + 1e3 * rng.standard_cauchy(len(t)),
    "two levels": lambda t, rng: rng.integers(2, size=len(t)) * 1.0,
    "coarse drift": lambda t, rng: np.round(t / 150 + rng.normal(size=len(t))) / 10,
    "exact line": lambda t, rng: 0.1 * t + 0.3,
    "mostly constant": lambda t, rng: (rng.random(len(t)) < 0.01) * 1.0,
    "offset": lambda t, rng: 1e9 + rng.normal(size=len(t)),
    "tiny": lambda t, rng: 1e-9 * np.cumsum(rng.normal(size=len(t))),
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("layout", ["even", "repeated times", "seasons"])
def test_selected_slopes_equal_sorting_them_all(shape, layout):
    rng = np.random.default_rng(5)
    times = np.arange(600.0)
    if layout == "repeated times":
        times = np.sort(rng.integers(200, size=600)) * 3.1
    seasons = np.arange(600) % (2 if layout == "seasons" else 1)
    values = SHAPES[shape](times, rng)
    expected, slopes = all_slopes(times, values, seasons), PairwiseSlopes(times, values, seasons)
    assert slopes.size == len(expected) > 80_000  # too many to be listed at once
    assert slopes.score() == np.sign(expected).sum()
    edge = np.searchsorted(expected, expected[len(expected) // 2], side="right") - 1
    for rank in (0, len(expected) // 3, edge, min(edge + 1, len(expected) - 1)):
        assert slopes.select(rank) == pytest.approx(expected[rank], rel=1e-10, abs=0)
    assert slopes.median() == pytest.approx(np.median(expected), rel=1e-10, abs=0)


def enumerated(statistic, values):
    counts = Counter(statistic(np.array(order)) for order in itertools.permutations(values))
    return {key: number / counts.total() for key, number in counts.items()}


def as_dict(lattice):
    return {at: p for at, p in zip(lattice.support, lattice.probabilities, strict=True) if p}


@pytest.mark.parametrize(
    ("time_ties", "value_ties"),
    [
        ((1,) * 6, (1,) * 6),
        ((1,) * 6, (2, 1, 3)),
        ((1, 4, 1), (1,) * 6),
        ((2, 1, 1, 2), (1, 3, 2)),
        ((3, 3), (5, 1)),
    ],
)
def test_exact_distributions_equal_enumeration(time_ties, value_ties):
    times, values = (
        stats.rankdata(np.repeat(range(len(ties)), ties)) - 3.5 for ties in (time_ties, value_ties)
    )
    later = np.sign(times[:, None] - times)
    scores = enumerated(lambda y: (later * np.sign(y[:, None] - y)).sum() / 2, values)
    assert as_dict(exact.kendall(time_ties, value_ties)) == pytest.approx(scores)
    variance = rank_trend._kendall_variance(np.array(time_ties), np.array(value_ties))
    assert variance == pytest.approx(sum(s**2 * p for s, p in scores.items()))
    products = enumerated(lambda y: y @ times, values)
    assert as_dict(exact.spearman(time_ties, value_ties)) == pytest.approx(products)


def test_far_tail_keeps_its_digits_with_heavy_ties():
    lattice = exact.kendall((1,) * 100, (50, 50))
    assert lattice.at_least(2500) == pytest.approx(
        1 / stats.binom(100, 0.5).pmf(50) / 2**100, rel=1e-12, abs=0
    )


def test_run_distributions_equal_enumeration():
    def runs(signs):
        return 1 + np.count_nonzero(np.diff(signs))

    assert as_dict(exact.runs_of_two_kinds(4, 2)) == pytest.approx(
        enumerated(runs, [0, 0, 0, 0, 1, 1])
    )
    assert as_dict(exact.runs_of_two_kinds(3, 3)) == pytest.approx(enumerated(runs, [0, 1] * 3))
    swings = enumerated(lambda y: runs(np.sign(np.diff(y))), range(6))
    assert as_dict(exact.runs_up_and_down(6)) == pytest.approx(swings)


def differences(table, levels, quantiles, sizes):
    return {
        (n, level): (printed, right)
        for n in sizes
        for level, printed, right in zip(levels, table[n], quantiles(n), strict=True)
        if printed != right
    }


def test_the_guides_kendall_table_has_one_misprint():
    table = guide.KENDALL_TABLE
    found = differences(table, guide.KENDALL_LEVELS, guide.kendall_quantiles, range(4, 41))
    assert found == {(11, 0.975): (23, 25)}


def test_the_guides_spearman_table_is_exact_to_eleven_and_then_approximate():
    table = guide.SPEARMAN_TABLE
    found = differences(table, guide.SPEARMAN_LEVELS, guide.spearman_quantiles, range(4, 15))
    assert found == {(12, 0.001): (52, 54), (12, 0.005): (78, 80), (13, 0.001): (76, 78)}
