"""Runs rules: patterns within the limits that signal a change."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TypeAlias

import numpy as np

from pdqc.core.options import check_choice, check_integer, check_positive
from pdqc.core.types import Array

# Each kind's default length, and its default distance from the centre if it has one.
_KINDS: dict[str, tuple[int, float | None]] = {
    "limits": (1, None),
    "zone": (3, 2),
    "same_side": (9, None),
    "trend": (6, None),
    "alternating": (14, None),
    "hugging": (15, 1),
    "mixture": (8, 1),
}
#: A point this many standard errors from a line is on it: rounding must not decide a signal.
TIE = 1e-9
MAX_RULES, MAX_LENGTH = 16, 100


@dataclass(frozen=True)
class Rule:
    """One test for a special cause, for a chart's ``rules=``.

    Parameters
    ----------
    kind : str
        The pattern, with its default size:

        - "limits": a point beyond the control limits. It is always applied.
        - "zone": `count` of `length` points beyond `sigma`, on one side (2 of 3 beyond 2).
        - "same_side": `length` points on one side of the centre (9).
        - "trend": `length` points, all rising or all falling (6).
        - "alternating": `length` points, up and down in turn (14).
        - "hugging": `length` points within `sigma` of the centre (15 within 1).
        - "mixture": `length` points beyond `sigma`, on either side (8 beyond 1).
    length : int, optional
        The number of consecutive points.
    count : int, optional
        For "zone", how many of them must be beyond; one fewer than `length` by default.
    sigma : float, optional
        The distance from the centre, in standard errors of the plotted statistic.

    Examples
    --------
    >>> pdqc.Rule("same_side", length=7).name, pdqc.Rule("zone", length=5, sigma=1).name
    ('same_side_7', '4_of_5_beyond_1')
    """

    kind: str
    _: KW_ONLY
    length: int = 0
    count: int = 0
    sigma: float = 0

    def __post_init__(self) -> None:
        length, sigma = _KINDS[check_choice("kind", self.kind, _KINDS)]
        shortest = {"limits": 1, "trend": 3, "alternating": 3}.get(self.kind, 2)
        longest = 1 if self.kind == "limits" else MAX_LENGTH
        length = check_integer("length", self.length or length, shortest, longest)
        if (self.sigma and sigma is None) or (self.count and self.kind != "zone"):
            raise ValueError(f"A {self.kind!r} rule takes no {'count' if self.count else 'sigma'}.")
        count = 0
        if self.kind == "zone":
            count = check_integer("count", self.count or length - 1, maximum=length)
        distance = check_positive("sigma", self.sigma or sigma) if sigma else 0
        for field, value in {"length": length, "count": count, "sigma": distance}.items():
            object.__setattr__(self, field, value)

    @property
    def name(self) -> str:
        """The name that the ``rules`` column shows; ``rules=`` accepts it too."""
        if self.kind == "zone":
            return f"{self.count}_of_{self.length}_beyond_{self.sigma:g}"
        distance = f"_at_{self.sigma:g}" if self.sigma not in (0, 1) else ""
        return self.kind if self.kind == "limits" else f"{self.kind}_{self.length}{distance}"


Rules: TypeAlias = str | Rule | Sequence[str | Rule]

_ZONES = ("2_of_3_beyond_2", "4_of_5_beyond_1")
_SETS = {
    "western_electric": (*_ZONES, "same_side_8"),
    "nelson": ("same_side_9", "trend_6", "alternating_14", *_ZONES, "hugging_15", "mixture_8"),
}


def resolve_rules(rules: Rules) -> tuple[Rule, ...]:
    """Return the distinct rules that ``rules=`` asks for, with the limit test first."""
    found = [Rule("limits")]
    for item in rules if isinstance(rules, Iterable) and not isinstance(rules, str) else [rules]:
        if isinstance(item, Rule):
            found.append(item)
        else:
            found += map(_named, _SETS.get(str(item), [item]))
    distinct = tuple(dict.fromkeys(found))
    check_integer("The number of rules", len(distinct), maximum=MAX_RULES)
    return distinct


def _named(name: str) -> Rule:
    if zone := re.fullmatch(r"(\d+)_of_(\d+)_beyond_(\d+\.?\d*)", str(name)):
        return Rule("zone", count=int(zone[1]), length=int(zone[2]), sigma=float(zone[3]))
    if sized := re.fullmatch(r"([a-z_]+?)_(\d+)(?:_at_(\d+\.?\d*))?", str(name)):
        return Rule(sized[1], length=int(sized[2]), sigma=float(sized[3] or 0))
    return Rule(check_choice("rules", name, [*_SETS, *_KINDS]))


def fires(rule: Rule, z: Array, steps: tuple[Array, Array] | None = None) -> Array:
    """Mark the points that complete a runs rule's pattern. NaN is a gap that no pattern spans.

    `z` is each point's distance from the centre in standard errors, and `steps` are the
    `rises_and_falls` of the plotted points, if those are not z's own.
    """
    length, edge = rule.length, rule.sigma + TIE
    if rule.kind == "zone":
        present = ~np.isnan(z)
        return _enough(z > edge, present, rule) | _enough(z < -edge, present, rule)
    if rule.kind == "same_side":
        return _streak(z > edge, length) | _streak(z < -edge, length)
    if rule.kind == "hugging":
        return _streak((z <= edge) & (z >= -edge), length)
    if rule.kind == "mixture":
        return _streak((z > edge) | (z < -edge), length)
    up, down = steps or rises_and_falls(z)
    if rule.kind == "trend":
        return _streak(up, length - 1) | _streak(down, length - 1)
    return _streak((up & _delay(down, 1)) | (down & _delay(up, 1)), length - 2)


def rises_and_falls(level: Array) -> tuple[Array, Array]:
    """Mark the points that are above the one before, and those below, by more than rounding."""
    up, down = np.zeros((2, len(level)), dtype=bool)
    change, rounding = level[1:] - level[:-1], np.abs(level[1:])
    rounding *= 1e-15
    np.greater(change, rounding, out=up[1:])
    np.less(change, np.negative(rounding, out=rounding), out=down[1:])
    return up, down


def _delay(marks: Array, lag: int) -> Array:
    delayed = np.zeros_like(marks)
    delayed[lag:] = marks[:-lag]
    return delayed


def _streak(marks: Array, length: int) -> Array:
    """Mark the ends of `length` marks in a row, doubling the stretch covered each time."""
    covered = 1
    while covered < length:
        step = min(covered, length - covered)
        marks, covered = marks & _delay(marks, step), covered + step
    return marks


def _enough(marks: Array, present: Array, rule: Rule) -> Array:
    count, unbroken = marks.astype(np.uint8), present.copy()
    for lag in range(1, rule.length):
        unbroken[lag:] &= present[:-lag]
        count[lag:] += marks[:-lag] & unbroken[lag:]
    return marks & (count >= rule.count)
