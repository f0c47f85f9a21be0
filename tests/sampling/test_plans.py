import itertools
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pdqc
from pdqc.sampling import AttributePlan, VariablesPlan, attribute_plan, variables_plan
from tests import reference


def spelled(name):
    return name.replace("hypergeom", "hypergeometric")


@reference.cases("charts", "plan_attributes")
def test_attribute_plans_match_r(case):
    for row in case["expected"]["rows"]:
        plan = attribute_plan(
            aql=row["aql"],
            ltpd=row["rql"],
            alpha=row["alpha"],
            beta=row["beta"],
            lot_size=row.get("lot_size"),
            distribution=spelled(case["settings"]["distribution"]),
        )
        assert (plan.n, plan.c) == (row["n"], row["c"])
        found = plan.accept_probability([row["aql"], row["rql"]])
        assert_allclose(found, [row["pa_aql"], row["pa_rql"]], rtol=1e-11)


@reference.cases("charts", "plan_variables")
def test_variables_plans_match_r(case):
    known = case["settings"]["sigma"] == "known"
    for row in case["expected"]["rows"]:
        risks = {"alpha": row["alpha"], "beta": row["beta"]}
        plan = variables_plan(aql=row["aql"], ltpd=row["rql"], sigma_known=known, **risks)
        assert plan.n == row["n"]
        assert_allclose(plan.k, row.get("k_exact_scipy", row["k"]), rtol=1e-9)
        theirs = VariablesPlan(row["n"], row["k"], sigma_known=known)
        found = theirs.accept_probability([row["aql"], row["rql"]])
        assert_allclose(found, [row["pa_aql"], row["pa_rql"]], rtol=1e-9)


@reference.cases("charts", "oc_attributes", "oc_variables")
def test_operating_characteristics_match_r(case):
    for row in case["expected"]["rows"]:
        if "k" in row:
            plan = VariablesPlan(row["n"], row["k"], sigma_known=row["sigma"] == "known")
        else:
            name = spelled(row["distribution"])
            plan = AttributePlan(row["n"], row["c"], row["r"], lot_size=1000, distribution=name)
        assert_allclose(plan.accept_probability(case["settings"]["p"]), row["pa"], 0, 1e-10)


def test_three_stages_equal_the_enumeration_of_every_lot():
    plan, lot = AttributePlan([2, 3, 2], [-1, 1, 2], [2, 3, 3], lot_size=10), 10
    for bad in range(lot + 1):
        outcomes = []
        for places in itertools.combinations(range(lot), bad):
            found = [sum(place < end for place in places) for end in (2, 5, 7)]
            stage = next(i for i in range(3) if not plan.c[i] < found[i] < plan.r[i])
            accepted, sampled = found[stage] <= plan.c[stage], (2, 5, 7)[stage]
            outcomes.append((accepted, sampled, sampled if accepted else lot))
        row = plan.to_frame(bad / lot).iloc[0]
        assert_allclose(row[["accept_probability", "asn", "ati"]], np.mean(outcomes, 0), 0, 1e-12)


def test_textbook_measures_of_a_single_plan():
    plan = AttributePlan(89, 2, lot_size=10_000, distribution="binomial")
    p = np.linspace(0, 0.1, 20_001)
    accepted = stats.binom.cdf(2, 89, p)
    assert_allclose(plan.aoq(p), p * accepted * (10_000 - 89) / 10_000)
    assert_allclose(plan.ati(p), 89 + (1 - accepted) * (10_000 - 89))
    assert_allclose(plan.aoql, plan.aoq(p).max(), rtol=1e-7)
    assert_allclose(plan.accept_probability(plan.quality(0.1)), 0.1)
    assert plan.asn(0.3) == 89
    assert plan.aoq(pd.Series({"a": 0.01})).index.tolist() == ["a"]


def test_a_huge_lot_is_binomial():
    finite, stream = AttributePlan(100, 2, lot_size=10**11), AttributePlan(100, 2)
    assert_allclose(finite.accept_probability(0.03), stream.accept_probability(0.03), rtol=1e-8)


@pytest.mark.parametrize("sigma_known", [True, False])
def test_variables_acceptance_equals_simulation(sigma_known):
    plan = VariablesPlan(6, 1.3, sigma_known=sigma_known)
    samples = np.random.default_rng(1).normal(size=(100_000, 6))
    spread = 1 if sigma_known else samples.std(axis=1, ddof=1)
    accepted = (stats.norm.isf(0.08) - samples.mean(axis=1)) / spread >= 1.3
    assert plan.accept_probability(0.08) == pytest.approx(accepted.mean(), abs=0.005)


@pytest.mark.parametrize(("n", "k"), [(2, 1), (5, 3), (31, 4), (500, 2), (10_000, 3), (40, -1)])
def test_variables_curve_falls_from_one_to_zero(n, k):
    chances = VariablesPlan(n, k).accept_probability(stats.norm.cdf(np.linspace(-40, 40, 801)))
    assert (chances[0], chances[-1]) == (1, 0)
    assert (np.diff(chances) <= 1e-12).all()


@pytest.mark.parametrize("protection", [{"ltpd": 0.1}, {"aoql": 0.03}])
def test_rectifying_attribute_plans_equal_brute_force(protection):
    lot = 200
    plan = attribute_plan(process_average=0.02, lot_size=lot, **protection)
    n, c, bad = np.ogrid[1:120, :9, :80]
    accepted = np.cumsum(np.exp(stats.hypergeom.logpmf(c, lot, bad, n)), axis=1)
    limit = (accepted * bad / lot * (1 - n / lot)).max(axis=2)
    allowed = accepted[..., 20] <= 0.1 if "ltpd" in protection else limit <= 0.03
    total = np.where(allowed, n[..., 0] + (1 - accepted[..., 4]) * (lot - n[..., 0]), np.inf)
    best = np.unravel_index(total.argmin(), total.shape)
    assert (plan.n - 1, plan.c) == best
    assert_allclose([plan.ati(0.02), plan.aoql], [total.min(), limit[best]])


@pytest.mark.parametrize("sigma_known", [True, False])
@pytest.mark.parametrize("protection", [{"ltpd": 0.05}, {"aoql": 0.01}])
def test_rectifying_variables_plans_are_tight_and_beat_their_neighbours(protection, sigma_known):
    from scipy.optimize import brentq

    common = {"lot_size": 1000, "sigma_known": sigma_known}
    plan = variables_plan(process_average=0.005, **common, **protection)

    def excess(k, n):
        other = VariablesPlan(n, k, **common)
        return other.aoql - 0.01 if "aoql" in protection else other.accept_probability(0.05) - 0.1

    assert excess(plan.k, plan.n) == pytest.approx(0, abs=1e-9)
    for n in (plan.n - 1, plan.n + 1):
        other = VariablesPlan(n, brentq(excess, 1.5, 2.5, args=(n,), xtol=1e-7), **common)
        assert other.ati(0.005) > plan.ati(0.005)


@pytest.mark.parametrize("lot_size", [None, 400])
def test_double_plan_meets_both_risks_with_the_least_sampling(lot_size):
    plan = attribute_plan(aql=0.02, ltpd=0.2, stages=2, lot_size=lot_size)
    rivals = [
        AttributePlan([n, n], [c1, c2], lot_size=lot_size).to_frame([0.02, 0.2])
        for n in range(9, 20)
        for c1, c2 in itertools.combinations(range(4), 2)
    ]
    chances = np.array([rival["accept_probability"] for rival in rivals])
    meets = (chances[:, 0] >= 0.95) & (chances[:, 1] <= 0.1)
    assert_allclose(plan.asn(0.02), np.array([r["asn"].iloc[0] for r in rivals])[meets].min())
    assert plan.accept_probability(0.02) >= 0.95 and plan.accept_probability(0.2) <= 0.1


def test_a_large_variables_plan_is_the_smallest():
    plan = variables_plan(aql=0.01, ltpd=0.02)
    n = np.array([plan.n - 1, plan.n])
    k = stats.nct.isf(0.95, n - 1, stats.norm.isf(0.01) * n**0.5) / n**0.5
    risks = stats.nct.sf(k * n**0.5, n - 1, stats.norm.isf(0.02) * n**0.5)
    assert risks[0] > 0.1 >= risks[1] and plan.n > 300
    assert_allclose(plan.k, k[1], rtol=1e-9)


def test_a_vast_lot_with_a_tiny_limit():
    plan = variables_plan(aoql=1e-6, process_average=1e-7, lot_size=10**8)
    assert_allclose(plan.aoql, 1e-6)


def test_fractional_defectives_keep_the_guarantee_and_are_noted():
    plan = attribute_plan(aql=0.01, ltpd=0.06, lot_size=170)
    assert stats.hypergeom.cdf(plan.c, 170, 1, plan.n) >= 0.95
    assert stats.hypergeom.cdf(plan.c, 170, 11, plan.n) <= 0.1
    assert "whole number of defectives" in plan.summary().notes[0]


def test_attribute_decisions():
    plan = AttributePlan([5, 10], [0, 2])
    found = [0, 1, 3, [1, 1], [2, 1], [True] + [False] * 4, pd.Series([1] + [0] * 13 + [1])]
    actions = ["accept", "continue", "reject", "accept", "reject", "continue", "accept"]
    assert [plan.decide(one).action for one in found] == actions
    assert [bool(plan.decide(one)) for one in (0, 1, 3)] == [True, False, False]
    for bad, message in [
        (6, "more than the items"),
        (-1, "cannot be a count"),
        ([0, 1], "Sample 1 decides"),
        ([0] * 7, "after 5 and 15"),
        ([], "0 items"),
        ([0, 0, 0, 0, 2], "one item"),
        ([1, None], "missing"),
    ]:
        with pytest.raises(pdqc.DataError, match=message):
            plan.decide(bad)


def test_variables_decisions():
    plan, sample = VariablesPlan(3, 2), [9, 10, 11]
    assert plan.decide(sample, usl=12) and not plan.decide(sample, usl=11.9)
    assert plan.decide(sample, lsl=9, usl=20).statistic == 1
    assert VariablesPlan(3, 2, sigma_known=True).decide(sample, lsl=9, sigma=0.25).statistic == 4
    for values, options, message in [
        ([1, 2], {"usl": 5}, "exactly 3"),
        ([5, 5, 5], {"usl": 6}, "no variation"),
        (sample, {}, "specification limit"),
        (sample, {"lsl": 12, "usl": 8}, "swapped"),
        (sample, {"usl": 12, "sigma": 1}, "sigma_known"),
        (["9", "n/a", "4"], {"usl": 12}, "not a number"),
    ]:
        with pytest.raises(ValueError, match=message):
            plan.decide(values, **options)


@pytest.mark.parametrize("design", [attribute_plan, variables_plan])
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"aql": 0.01, "ltpd": 2.5}, "fraction.*pass 0.025"),
        ({"aql": 0.06, "ltpd": 0.01}, "below ltpd"),
        ({"aql": 0.01}, "Give aql= and ltpd="),
        ({"aoql": 0.01, "process_average": 0.005}, "lot_size="),
        ({"aql": 0.01, "ltpd": 0.06, "alpha": 0.95}, "risks"),
        ({"aql": 0.01, "ltpd": 0.0100001}, "further apart"),
        ({"aql": 0.01, "ltpd": 0.02, "lot_size": 10}, "whole lot|further apart"),
    ],
)
def test_impossible_goals_are_explained(design, options, message):
    with pytest.raises(ValueError, match=message):
        design(**options)


def test_impossible_plans_are_explained():
    for arguments, options, message in [
        ((50, 1), {"lot_size": 20}, "from a lot of 20"),
        ((5, 5), {}, "every lot"),
        (([5, 5], [1]), {}, "each stage"),
        (([5, 5], [2, 1], [4, 2]), {}, "cannot decrease"),
        (([5, 5], [0, 1], [1, 2]), {}, "no more is sampled"),
        ((5, 1, 3), {}, "must decide"),
        ((5, 1), {"distribution": "hypergeometric"}, "lot_size"),
    ]:
        with pytest.raises(ValueError, match=message):
            AttributePlan(*arguments, **options)
    with pytest.raises(ValueError, match="pass 0.025"):
        AttributePlan(5, 1).accept_probability([0.1, 2.5])
    with pytest.raises(ValueError, match="lot_size"):
        AttributePlan(5, 1).ati(0.1)


def test_summary_plot_and_pickle():
    plan = pickle.loads(pickle.dumps(AttributePlan([50, 100], [1, 3], lot_size=1000)))
    assert "Double sampling plan" in plan.summary().as_text()
    panels = plan.plot()
    assert len(panels) == 4
    assert_allclose(panels[0].lines[0].get_ydata(), plan.to_frame()["accept_probability"])
    designed = variables_plan(aql=0.01, ltpd=0.06)
    assert "noncentral t" in designed.summary().as_html()
    (panel,) = designed.plot(plt.subplots()[1])
    assert [text.get_text() for text in panel.texts] == ["AQL", "LTPD"]
