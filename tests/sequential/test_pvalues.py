import itertools
import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from pdqc.sequential import kernels
from tests import reference
from tests.sequential.samples import TEXTBOOK, every_division, every_pvalue, run, two_groups

pytestmark = pytest.mark.filterwarnings("ignore:This design can never reject")

ALTERNATIVES = ["two-sided", "increasing", "decreasing"]
SMALL = {
    "untied": [([0.31, 1.7, -0.4, 2.213], [2.9, 1.1, 3.37]), ([5.01, 7.3, 6.6], [8.123457, 6.9])],
    "tied": [([1, 2, 2, 3, 1], [3, 3, 2]), ([0, 0, 1], [1, 1]), ([4, 5], [5, 6, 6])],
    "more new than old": [([0.5], [0.1, 0.9, 1.3, math.pi]), ([2, 2, 2], [2, 2])],
    "one source": [([3, 1, 4, 1, 5, 9, 2], [6, 5, 35, 8])],
}


@pytest.mark.parametrize("pairs", SMALL.values(), ids=SMALL)
@pytest.mark.parametrize("statistic", TEXTBOOK)
def test_exact_pvalues_equal_brute_force(statistic, pairs):
    totals = every_division(pairs, TEXTBOOK[statistic])
    for alternative in ALTERNATIVES:
        res = run(two_groups(pairs), statistic=statistic, alternative=alternative, alpha=0.3)
        pvalues, row = every_pvalue(totals, alternative), res.to_frame().iloc[0]
        assert row["method"] == "exact"
        assert res.pvalue == pytest.approx(pvalues[-1], rel=1e-12)
        assert res.statistic == pytest.approx((totals[-1] - totals.mean()) / totals.std())
        assert np.mean(pvalues <= row["level"] + 1e-12) == pytest.approx(row["level"])
        assert row["level"] <= 0.3 + 1e-12
        assert res.reject == (res.pvalue <= row["level"])


def test_second_group_wholly_above_in_two_sources():
    frame = two_groups([([1, 2, 3], [4, 5, 6]), ([10, 30, 20], [60, 50, 40])])
    assert run(frame, alternative="increasing").pvalue == pytest.approx(1 / 400)
    assert run(frame, alternative="greater").pvalue == pytest.approx(1 / 400)
    assert run(frame, alternative="less").pvalue == 1
    assert run(frame).pvalue == pytest.approx(2 / 400)


@reference.cases("models", "stratified_wilcoxon")
@pytest.mark.parametrize(
    ("statistic", "key"), [("rank", "van_elteren"), ("rank_sum", "unweighted_within_ranks")]
)
@pytest.mark.filterwarnings("ignore::pdqc.AssumptionWarning")
def test_van_elteren_agrees_with_coin(case, statistic, key):
    settings, expected = case["settings"], case["expected"][key]
    frame = reference.data(case)
    frame["new"] = frame[settings["group"]].astype(str) == settings["levels"][0]
    for alternative, name in zip(ALTERNATIVES, ["", "_greater", "_less"], strict=True):
        res = frame.sort_values("new", kind="stable").qc.sequential_test(
            settings["response"],
            group="new",
            source=settings["stratum"],
            statistic=statistic,
            alternative=alternative,
        )
        assert res.pvalue == pytest.approx(expected["p_exact" + name], rel=1e-11)
        assert res.statistic == pytest.approx(expected["z"], rel=1e-12)


def test_one_source_is_the_wilcoxon_ansari_and_fisher_tests():
    earlier, new = np.split(np.random.default_rng(2).normal(size=40), [31])
    frame = two_groups([(earlier, new)])
    wilcoxon = stats.mannwhitneyu(new, earlier, alternative="greater", method="exact")
    assert run(frame, alternative="increasing").pvalue == pytest.approx(wilcoxon.pvalue)
    ansari = stats.ansari(new, earlier, alternative="greater")
    spread = run(frame, alternative="increasing", statistic="spread")
    assert spread.pvalue == pytest.approx(ansari.pvalue)
    fisher = stats.hypergeom.sf((new > frame["y"].median()).sum() - 1, 40, 20, 9)
    assert run(frame, alternative="increasing", statistic="median").pvalue == pytest.approx(fisher)


def test_without_replication_the_statistic_is_the_last_rank_sum_of_friedman():
    table = np.random.default_rng(3).normal(size=(4, 7))  # days by lines
    deviates = []
    for last in range(4):
        days = np.roll(table, 3 - last, axis=0)
        frame = pd.DataFrame(days).rename_axis(index="day", columns="line").stack()
        deviates.append(run(frame.rename("y"), alpha=1e-3).statistic)
    friedman = stats.friedmanchisquare(*table).statistic
    assert np.square(deviates).sum() * 3 / 4 == pytest.approx(friedman)


@pytest.mark.parametrize(("total", "size", "distinct"), [(300, 5, 40), (150, 29, 9), (400, 3, 400)])
def test_the_transform_agrees_with_counting(total, size, distinct):
    scores = np.sort(np.random.default_rng(0).integers(distinct, size=total))
    arguments = np.bincount(scores), size, int(scores[-size:].sum())
    counted, transformed = kernels._by_counting(*arguments), kernels._by_transform(*arguments)
    assert np.abs(np.cumsum(counted) - np.cumsum(transformed)).max() < kernels.RESOLUTION / 10


def test_a_long_history_is_still_exact():
    rng = np.random.default_rng(4)
    pairs = [(rng.normal(size=600), rng.normal(0.9, size=2)) for _ in range(3)]
    ranks = np.arange(1, 603)
    one = np.bincount(np.add.outer(ranks, ranks)[np.triu_indices(602, 1)]) / math.comb(602, 2)
    observed = sum(stats.rankdata(np.concatenate(pair))[-2:].sum() for pair in pairs)
    expected = np.convolve(np.convolve(one, one), one)[int(observed) :].sum()
    res = run(two_groups(pairs), alternative="increasing")
    assert res.pvalue == pytest.approx(expected, rel=1e-10)


def test_a_pvalue_beyond_the_rounding_noise_is_an_upper_bound():
    rng = np.random.default_rng(4)
    res = run(two_groups([(rng.random(200), 2 + rng.random(5)) for _ in range(6)]))
    assert res.pvalue == 1e-12
    assert res.reject


@pytest.mark.parametrize(("total", "size"), [(6, 3), (30, 29)])
def test_random_subsets_are_uniform(total, size):
    subsets = np.sort(kernels.random_subsets(total, size, 6000, np.random.default_rng(0)))
    distinct, counts = np.unique(subsets, axis=0, return_counts=True)
    assert np.array_equal(distinct, kernels.all_subsets(total, size))
    assert stats.chisquare(counts).pvalue > 0.01


def test_monte_carlo_is_close_to_enumeration_and_repeats():
    rng = np.random.default_rng(5)
    pairs = [(rng.normal(size=9), rng.normal(0.9, size=4)) for _ in range(2)]
    expected = every_pvalue(every_division(pairs, TEXTBOOK["mean"]), "two-sided")[-1]
    frame = two_groups(pairs)
    results = [run(frame, statistic="mean", rng=seed) for seed in range(12)]
    pvalues = [res.pvalue for res in results]
    assert results[0].to_frame()["method"].item() == "Monte Carlo"
    assert "1 of 1 Monte Carlo" in str(results[0].summary())
    assert np.mean(pvalues) == pytest.approx(expected, abs=3 * stats.sem(pvalues))
    assert len(set(pvalues)) > 1
    assert run(frame, statistic="mean").pvalue == run(frame, statistic="mean").pvalue


def test_monte_carlo_never_gives_zero():
    rng = np.random.default_rng(5)
    frame = two_groups([(rng.random(30), 5 + rng.random(30))])
    assert run(frame, statistic="mean", reps=99).pvalue == 0.01


def test_means_of_gauge_readings_are_exact_by_convolution():
    rng = np.random.default_rng(6)
    earlier, new = rng.integers(2, size=60), rng.random(20) < 0.8
    frame = two_groups([(7.3 + 0.1 * earlier, 7.3 + 0.1 * new)])
    expected = stats.hypergeom.sf(new.sum() - 1, 80, earlier.sum() + new.sum(), 20)
    res = run(frame, statistic="mean", alternative="increasing")
    assert res.pvalue == pytest.approx(expected)


def median_gap(new, earlier):
    return np.median(new) - np.median(earlier)


def vectorised_gap(new, earlier, axis):
    return np.median(new, axis=axis) - np.median(earlier, axis=axis)


@pytest.mark.parametrize("function", [median_gap, vectorised_gap])
@pytest.mark.parametrize("alternative", ALTERNATIVES)
def test_a_callable_equals_brute_force(function, alternative):
    pairs = SMALL["untied"]
    totals = every_division(pairs, lambda x, new: median_gap(x[new], np.delete(x, new)))
    res = run(two_groups(pairs), statistic=function, alternative=alternative)
    assert res.pvalue == pytest.approx(every_pvalue(totals, alternative)[-1])
    assert res.statistic == pytest.approx(totals[-1])


def test_a_sampled_callable_is_close_to_its_exact_equivalent():
    rng = np.random.default_rng(7)
    frame = two_groups([(rng.integers(9, size=n), rng.integers(1, 10, size=5)) for n in (40, 4)])
    sampled = run(frame, statistic=lambda new, earlier, axis: new.sum(axis), alternative="greater")
    exact = run(frame, statistic="mean", alternative="greater")
    assert [r.to_frame()["method"].item() for r in (sampled, exact)] == ["Monte Carlo", "exact"]
    assert sampled.pvalue == pytest.approx(exact.pvalue, rel=0.2)


def test_a_callable_cannot_see_the_order_of_the_earlier_values():
    def last_step(new, earlier):
        return new[0] - earlier[-1]

    one, other = ([(order, [5, 0.5])] for order in ([1, 2, 3, 4], [4, 2, 3, 1]))
    assert run(two_groups(one), statistic=last_step).statistic == -3.5
    assert run(two_groups(other), statistic=last_step).statistic == -3.5


@pytest.mark.parametrize("answer", [np.nan, [1, 2]])
def test_a_callable_must_return_one_number(answer):
    with pytest.raises(ValueError, match="one finite number"):
        run(two_groups(SMALL["tied"]), statistic=lambda new, earlier: answer)


@pytest.mark.parametrize("alternative", ALTERNATIVES)
def test_separate_sources_equal_brute_force(alternative):
    pairs = SMALL["tied"]
    each = [every_pvalue(every_division([p], TEXTBOOK["rank"]), alternative) for p in pairs]
    least = np.array([min(combination) for combination in itertools.product(*each)])
    res = run(two_groups(pairs), separate=True, alternative=alternative, alpha=0.4)
    assert res.pvalue == pytest.approx(np.mean(least <= least[-1] + 1e-12))
    assert res.sources["pvalue"].tolist() == pytest.approx([pvalues[-1] for pvalues in each])


@pytest.mark.parametrize("alternative", ALTERNATIVES)
def test_the_first_group_equals_brute_force(alternative):
    first = [[1, 3, 2, 5, 5], [7, 6, 9]]
    totals = np.zeros(1)
    for values in first:
        scale, positions = (len(values) + 1) ** 2, np.arange(len(values))
        orders = np.array(list(itertools.permutations(stats.rankdata(values))))
        totals = np.add.outer(totals, orders @ positions / scale).ravel()
    frame = two_groups([(values, []) for values in first])
    res = run(frame, test_first=True, max_groups=3, alternative=alternative)
    assert res.pvalue == pytest.approx(every_pvalue(totals, alternative)[0])
    assert res.statistic == pytest.approx((totals[0] - totals.mean()) / totals.std())


def test_a_long_first_group_is_spearmans_test():
    values = np.random.default_rng(8).normal(size=60) + np.linspace(0, 1, 60)
    res = run(two_groups([(values, [])]), test_first=True, max_groups=2)
    spearman = stats.spearmanr(np.arange(60), values)
    assert res.statistic == pytest.approx(spearman.statistic * math.sqrt(59))
    assert res.pvalue == pytest.approx(spearman.pvalue, rel=0.25)


@pytest.mark.filterwarnings("ignore::pdqc.AssumptionWarning")
def test_signs_of_groups_too_large_to_count_are_sampled():
    rng = np.random.default_rng(9)
    frame = two_groups([(rng.normal(size=300), rng.normal(1, size=300)) for _ in range(2)])
    res = run(frame, statistic="sign", alternative="increasing")
    assert res.pvalue == pytest.approx(1 / 4, rel=0.2)
    assert res.attained_alpha == 0
