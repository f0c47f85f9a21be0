import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pdqc import Rule
from pdqc.core.rules import fires, resolve_rules

SHORT = [
    Rule("zone"),
    Rule("zone", count=2, length=5, sigma=1),
    Rule("same_side", length=3),
    Rule("trend", length=3),
    Rule("alternating", length=5),
    Rule("hugging", length=3, sigma=1.5),
    Rule("mixture", length=3),
]


def by_definition(rule, history):
    gaps = np.flatnonzero(np.isnan(history))
    window = history[gaps[-1] + 1 if len(gaps) else 0 :][-rule.length :]
    if rule.kind == "zone":
        beyond = [side * window > rule.sigma for side in (1, -1)]
        return len(window) > 0 and any(hit[-1] and hit.sum() >= rule.count for hit in beyond)
    steps = np.diff(window)
    pattern = {
        "same_side": all(window > 0) or all(window < 0),
        "trend": all(steps > 0) or all(steps < 0),
        "alternating": all(steps[1:] * steps[:-1] < 0),
        "hugging": all(abs(window) <= rule.sigma),
        "mixture": all(abs(window) > rule.sigma),
    }
    return len(window) == rule.length and pattern[rule.kind]


@pytest.mark.parametrize("rule", SHORT, ids=lambda rule: rule.name)
@given(size=st.sampled_from([1, 2, 4, 200]), seed=st.integers(0, 1000))
def test_rules_match_their_definitions(rule, size, seed):
    z = np.random.default_rng(seed).choice([np.nan, *np.arange(-3, 3.5, 0.5)], size)
    assert list(fires(rule, z)) == [by_definition(rule, z[: t + 1]) for t in range(size)]


def test_names_round_trip_and_the_limit_test_comes_first():
    assert resolve_rules([rule.name for rule in SHORT]) == (Rule("limits"), *SHORT)
    assert [len(resolve_rules(name)) for name in ("limits", "western_electric", "nelson")] == [
        1,
        4,
        8,
    ]


def test_a_misspelt_rule_set_is_corrected():
    with pytest.raises(ValueError, match="Did you mean 'nelson'"):
        resolve_rules("nelsen")
