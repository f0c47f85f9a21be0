"""Shewhart charts of measurements and counts, with and without runs rules."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from pdqc import runlength as rl
from pdqc.core.rules import Rule, fires
from tests.runlength.direct import assert_agrees


def first_signals(scheme, z, outside):
    """Judge each row of `z` by the charts' own rules; one that never signals gives infinity."""
    flat = np.column_stack([z, np.full(len(z), np.nan)]).ravel()
    signal = outside.copy()
    for rule in scheme.rules[1:]:
        signal |= fires(rule, flat).reshape(len(z), -1)[:, :-1]
    return np.where(signal.any(axis=1), signal.argmax(axis=1) + 1, np.inf)


@pytest.mark.parametrize(
    ("settings", "shift", "length"),
    [
        ({"rules": "western_electric"}, 0.7, 250),
        ({"rules": "nelson"}, 0, 900),
        ({"rules": "nelson", "k": (2.5, 3.5), "zone_scale": 1.3}, -0.6, 350),
        ({"rules": ["trend_4", "alternating_6"]}, 0.5, 150),
        ({"rules": ["3_of_7_beyond_1.5", "hugging_6_at_0.8", "mixture_3"], "k": 1.9}, 0, 150),
        ({"rules": ["5_of_9_beyond_0.5", "same_side_5"]}, 0.2, 250),
    ],
)
def test_rules_against_simulation(settings, shift, length):
    scheme = rl.ShewhartScheme(**settings)
    z = np.random.default_rng(4).normal(shift, size=(6000, length))
    lower, upper = np.broadcast_to(scheme.k, 2)
    lengths = first_signals(scheme, z / scheme.zone_scale, (z < -lower) | (z > upper))
    assert_agrees(scheme, shift, lengths)


@pytest.mark.parametrize("rules", [["trend_4"], ["alternating_5"], ["trend_3", "same_side_90"]])
def test_order_rules_against_all_permutations(rules):
    scheme = rl.ShewhartScheme(k=40, rules=rules)
    orders = np.array(list(itertools.permutations(range(8))), dtype=float)
    lengths = first_signals(scheme, orders, np.zeros(orders.shape, dtype=bool))
    points = np.arange(9)
    expected = (lengths[:, None] > points).mean(axis=0)
    assert_allclose(scheme.oc(0.3, points=points), expected, atol=1e-12)


def test_textbook_western_electric_values():
    found = rl.shewhart_arl([0, 0.4, 1, 2], rules="western_electric")
    assert_allclose(found, [91.75, 36.61, 9.22, 3.13], atol=0.005)


def test_a_run_on_one_side_is_a_run_of_coin_tosses():
    assert rl.shewhart_arl(0, k=40, rules="same_side_8") == pytest.approx(2**8 - 1)


@pytest.mark.parametrize(
    ("rules", "arl0"), [("limits", 1e9), ("western_electric", 200), ("nelson", 85)]
)
def test_limit_search_widens_the_zones_too(rules, arl0):
    found = rl.ShewhartScheme(rules=rules, arl0=arl0)
    wider = [
        Rule(r.kind, length=r.length, count=r.count, sigma=r.sigma * found.k / 3)
        for r in found.rules
    ]
    assert rl.shewhart_arl(0, k=found.k, rules=wider) == pytest.approx(arl0, rel=1e-6)


def test_search_takes_the_narrower_answer_where_the_run_length_falls_again():
    # Wide zones make hugging common, and the first guess lies beyond the peak.
    found = rl.ShewhartScheme(rules="hugging_8", arl0=50)
    assert found.arl(0) == pytest.approx(50)
    assert rl.ShewhartScheme(rules="hugging_8", arl0=45).k < found.k
    with pytest.raises(ValueError, match="no limits give more than"):
        rl.ShewhartScheme(rules="hugging_8", arl0=370)


def test_rules_that_cap_the_run_length_are_named_as_the_cause():
    with pytest.raises(ValueError, match=r"more than 255\. Its runs rules"):
        rl.ShewhartScheme(rules="western_electric", arl0=370)


@pytest.mark.parametrize("level", [0.2, 0.05, 0.3, 0, 1])
def test_p_chart_by_summing_the_distribution(level):
    counts = np.arange(51)
    outside = np.abs(counts - 10) > 3 * np.sqrt(8)
    expected = 1 / stats.binom.pmf(counts[outside], 50, level).sum()
    shift = rl.BinomialScheme(p=0.2, size=50).shift_to(level)
    assert rl.p_arl(shift, p=0.2, size=50) == pytest.approx(expected)


def test_a_count_on_the_limit_does_not_signal():
    assert rl.PoissonScheme(rate=1.6, size=10).counts == (4, 28)
    expected = 1 / (stats.poisson.cdf(3, 20) + stats.poisson.sf(28, 20))
    assert rl.c_arl(1, rate=1.6, size=10) == pytest.approx(expected)


@pytest.mark.parametrize("rate", [0.3, 7, 400])
def test_probability_limits_are_the_narrowest_that_keep_the_rate(rate):
    scheme = rl.PoissonScheme(rate=rate, arl0=500)
    (lowest, highest), law = scheme.counts, stats.poisson(rate)
    assert law.cdf(lowest - 1) <= 0.001 < law.cdf(lowest)
    assert law.sf(highest) <= 0.001 < law.sf(highest - 1)
    assert scheme.arl(0) == rl.c_arl(0, rate=rate, alpha=0.002) >= 500


def test_rules_on_counts_that_fall_on_the_centre_and_the_zone_lines():
    scheme = rl.PoissonScheme(rate=4, rules="western_electric")
    z = (np.random.default_rng(5).poisson(5.5, size=(6000, 300)) - 4) / 2
    assert_agrees(scheme, 0.75, first_signals(scheme, z, np.abs(z) > 3))


def test_a_chart_that_cannot_signal():
    scheme = rl.BinomialScheme(p=0.5, size=4)
    assert scheme.arl(0) == scheme.std(0) == scheme.quantile(0.5) == np.inf
    assert scheme.oc(0, points=1000) == 1
    assert "infinitely many" in scheme.summary().conclusion
    assert "a fall never signals" in scheme.summary().notes[0]
