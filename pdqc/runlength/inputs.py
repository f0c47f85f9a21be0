"""Checks of the arguments that the run-length functions share."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, Literal, TypeAlias

import numpy as np

from pdqc.core.options import check_choice, check_number, check_positive
from pdqc.core.rules import Rule, Rules, resolve_rules
from pdqc.core.text import join
from pdqc.core.types import Array

#: A float for one shift, or an array shaped like the shifts.
Values: TypeAlias = Any
Width: TypeAlias = float | tuple[float, float]
Limits: TypeAlias = Literal["fixed", "varying"]

MAX_ARL = 1e50
MAX_VARIABLES = 1_000
MIN_SMOOTHING = 0.001
# Any larger shift signals at once just the same, and its square would overflow.
_VAST = 1e100


def numbers(name: str, values: Any) -> Array:
    """Return one number or many as a float array, all finite."""
    try:
        given = np.asarray(values)
        array = given.astype(float) if given.dtype.kind in "fiuO" else np.array(np.nan)
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be a finite number or an array of them, not {values!r}.")
    return array


def read_shifts(shift: Any) -> Array:
    """Return one shift or many as a float array."""
    return np.asarray(numbers("shift", shift).clip(-_VAST, _VAST))


def fractions(name: str, values: Any, margin: float = 0) -> Array:
    """Return numbers between 0 and 1, and at least `margin` from both."""
    array = numbers(name, values)
    if ((array <= 0) | (array >= 1)).any():
        raise ValueError(f"{name} must be a fraction between 0 and 1, not {values!r}.")
    if (np.minimum(array, 1 - array) < margin).any():
        raise ValueError(f"{name} must be from {margin:g} to {1 - margin:g}, not {values!r}.")
    return array


def plain(result: Array) -> Values:
    """Return an array without dimensions as a float."""
    return result if np.ndim(result) else float(result)


def each_shift(function: Callable[..., Any], shift: Any, other: Array | None = None) -> Values:
    """Call `function` once for each distinct shift, with the `other` values that go with it."""
    if other is None and type(shift) in (int, float) and abs(shift) < _VAST:
        return function(float(shift))
    shifts = read_shifts(shift)
    if other is not None:
        shifts, other = np.broadcast_arrays(shifts, other)
    result = np.empty(shifts.shape)
    for value in np.unique(shifts).tolist():
        here = shifts == value
        result[here] = function(value) if other is None else function(value, other[here])
    return plain(result)


def only_one(**options: Any) -> None:
    """Refuse more than one of several ways to set the limits."""
    given = [name for name, value in options.items() if value is not None]
    if len(given) > 1:
        raise ValueError(f"{join(given)} each set the limits, so pass only one of them.")


def check_arl0(arl0: Any) -> float:
    """Return a wanted in-control average run length."""
    value = check_number("arl0", arl0)
    if value <= 1:
        hint = f" For a false-alarm rate of {value:g}, pass {1 / value:g}." if 0 < value < 1 else ""
        raise ValueError(
            f"arl0 is the average number of points to a false alarm, so it must be above 1, not "
            f"{arl0!r}.{hint}"
        )
    if value > MAX_ARL:
        raise ValueError(f"arl0 is {value:g}, but the limit is {MAX_ARL:g}.")
    return value


def check_width(k: Any) -> Width:
    """Return `k` as a number or a (lower, upper) pair; the default is 3."""
    if not isinstance(k, tuple | list | np.ndarray):
        return 3.0 if k is None else check_positive("k", k)
    if np.shape(k) != (2,):
        raise ValueError(f"k must be a number or a (lower, upper) pair, not {k!r}.")
    lower, upper = (check_positive("k", side) for side in k)
    return lower if lower == upper else (lower, upper)


def sides(k: Width, stretch: float = 1.0) -> tuple[float, float]:
    """Return the lower and the upper width, both multiplied by `stretch`."""
    lower, upper = k if isinstance(k, tuple) else (k, k)
    return lower * stretch, upper * stretch


_named_rules = functools.lru_cache(maxsize=64)(resolve_rules)


def read_rules(rules: Rules) -> tuple[Rule, ...]:
    """Return the rules; parsing a name afresh would take as long as solving its chain."""
    return _named_rules(rules) if isinstance(rules, str) else resolve_rules(rules)


def check_smoothing(smoothing: Any) -> float:
    """Return the weight of the newest point."""
    value = check_number("smoothing", smoothing)
    if not MIN_SMOOTHING <= value <= 1:
        raise ValueError(f"smoothing must be from {MIN_SMOOTHING} to 1, not {smoothing!r}.")
    return value


def check_limits(limits: Limits) -> Limits:
    """Return the kind of an EWMA's limits."""
    return check_choice("limits", limits, ("fixed", "varying"))


def check_not_negative(name: str, value: Any) -> float:
    """Return `value` as a float of at least zero."""
    if check_number(name, value) < 0:
        raise ValueError(f"{name} must be zero or more, not {value!r}.")
    return float(value)
