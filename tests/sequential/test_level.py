import itertools

import numpy as np
import pandas as pd
import pytest

import pdqc
from pdqc.sequential import sequential_plan, subtests
from pdqc.sequential.design import Design, any_of
from tests.sequential.samples import run, simulated


def outcome(sources, size, alpha, seed=0, **options):
    """Whether the test rejects, and its subtests' levels; pandas is left out for speed."""
    groups = len(sources[0]) // size
    defaults = {"statistic": "rank", "alternative": "two-sided", "separate": False}
    design = Design(groups, alpha, **(defaults | {"test_first": False, "reps": None} | options))
    sizes = np.full((groups, len(sources)), size)
    history = subtests.History([np.array(s, float) for s in sources], sizes, [1] * len(sources))
    made = subtests.run(design, history, seed)
    return made[-1].reject, [one.level for one in made]


@pytest.mark.parametrize(
    ("size", "options"),
    [
        (1, {"alternative": "increasing"}),
        (2, {}),
        (2, {"statistic": "spread", "alternative": "decreasing"}),
        (2, {"statistic": "mean", "alternative": "increasing"}),
        (3, {"test_first": True, "alternative": "increasing"}),
    ],
)
def test_over_all_orders_the_false_alarm_rate_is_exactly_the_attained_alpha(size, options):
    orders = itertools.permutations([1, 2, 4, 8, 16, 32])
    outcomes = [outcome([order], size, 0.45, **options) for order in orders]
    attained = any_of(next(levels for reject, levels in outcomes if not reject))
    assert 0.1 < attained <= 0.45
    assert np.mean([reject for reject, _ in outcomes]) == pytest.approx(attained)


def test_over_all_orders_separate_sources_attain_their_level():
    orders = list(itertools.permutations(range(4)))
    options = {"separate": True, "alternative": "increasing"}
    outcomes = [outcome(pair, 1, 0.7, **options) for pair in itertools.product(orders, orders)]
    attained = any_of(next(levels for reject, levels in outcomes if not reject))
    assert 0.4 < attained <= 0.7
    assert np.mean([reject for reject, _ in outcomes]) == pytest.approx(attained)


def test_a_rare_event_does_not_collect_the_level_that_ties_left_unspent():
    # One defect in 30 values, at any position. Had the runs of zeros passed their share on,
    # every position from the tenth would have been an alarm.
    alarms = [outcome([row], 1, 0.3, alternative="increasing")[0] for row in np.eye(30)]
    assert 0 < np.mean(alarms) <= 0.3


def test_tied_data_keep_the_level_for_every_set_of_values():
    for values in ([0, 0, 0, 0, 1, 1], [0, 0, 1, 1, 2, 2], [0, 1, 1, 1, 1, 2]):
        orders = set(itertools.permutations(values))
        rate = np.mean([outcome([o], 2, 0.4, alternative="increasing")[0] for o in orders])
        assert 0 < rate <= 0.4


def test_monte_carlo_keeps_the_level_with_very_few_draws():
    rng, options = np.random.default_rng(0), {"statistic": "mean", "reps": 9}
    runs = [outcome(rng.standard_cauchy((2, 16)), 8, 0.25, i, **options) for i in range(1000)]
    assert runs[0][1] == [0.2]
    assert np.mean([reject for reject, _ in runs]) == pytest.approx(0.2, abs=3 * 0.0126)


def test_what_a_subtest_cannot_spend_passes_to_later_ones():
    # The new value is one of 2, 3, 4, 5, so only 1/2, 1/3, 1/4 and 1/5 can be spent.
    frame = pd.DataFrame({"day": range(5), "y": [5, 4, 3, 2, 1]})
    res = run(frame, source=None, alpha=0.21, alternative="increasing")
    assert res.to_frame()["level"].tolist() == pytest.approx([0, 0, 0, 0.2])
    assert "3 subtests could not be significant" in res.summary().notes[0]


def test_the_plan_gives_the_levels_that_data_attain():
    for options in ({}, {"separate": True}, {"test_first": True}, {"statistic": "extremes"}):
        plan = sequential_plan(sources=3, max_groups=8, n=4, n_first=4, **options)
        res = run(simulated(8, 3, 4), **options)
        assert res.to_frame()["level"].tolist() == pytest.approx(plan.to_frame()["level"].tolist())
        assert res.attained_alpha == pytest.approx(1 - np.prod(1 - res.to_frame()["level"]))
        assert res.attained_alpha == pytest.approx(plan.to_frame()["attained_alpha"].iloc[-1])


def test_the_plan_follows_from_counting_divisions():
    # A subtest's share is 0.00177: 2 / C(6, 3)**2 is above that, and 2 / C(8, 4)**2 below.
    assert sequential_plan(sources=2, max_groups=30).n == 4
    # Alone, a source needs 2 / C(2n, n) within 0.00088: C(12, 6) = 924 and C(14, 7) = 3432.
    assert sequential_plan(sources=2, max_groups=30, separate=True).n == 7
    # One new value is the highest with chance 1 / (n_first + 1), which must be within 0.00568.
    plan = sequential_plan(max_groups=10, n=1, alternative="increasing")
    assert (plan.n, plan.n_first) == (1, 175)
    assert sequential_plan(max_groups=10, n_first=175, alternative="increasing").n == 1
    assert sequential_plan(max_groups=10, n_first=174, alternative="increasing").n == 2
    assert "every subtest can be significant" in plan.summary().conclusion
    assert plan.plot().lines[0].get_ydata()[-1] == pytest.approx(plan.attained_alpha)


def test_the_plan_names_the_groups_that_are_blind():
    plan = sequential_plan(sources=2, max_groups=30, n=3, n_first=3)
    assert plan.can_reject
    assert plan.summary().conclusion.endswith("no change can be found at group 2.")


def test_a_plan_that_can_never_reject_says_so():
    with pytest.warns(pdqc.DataWarning, match="never reject"):
        assert not sequential_plan(max_groups=5, n=1, n_first=1).can_reject
    with pytest.raises(ValueError, match="No n_first up to 100,000"):
        sequential_plan(sources=3, max_groups=5, statistic="sign", n=1)


@pytest.mark.parametrize("max_groups", [None, 4, 500])
def test_data_that_can_never_reject_say_so(max_groups):
    with pytest.warns(pdqc.DataWarning, match="never reject.*sequential_plan"):
        res = run(simulated(3, 3, 3), statistic="sign", max_groups=max_groups)
    assert res.attained_alpha == 0
    assert res.summary().conclusion.startswith("No conclusion")


def test_a_design_that_can_reject_later_does_not_warn():
    res = run(simulated(2, 1, 2), max_groups=20)
    assert res.attained_alpha == 0
    assert "too few values so far" in res.summary().conclusion
