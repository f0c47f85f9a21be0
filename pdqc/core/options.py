"""Checks of keyword options. A bad option is a plain ValueError that names the keyword."""

from __future__ import annotations

import math
from collections.abc import Iterable
from decimal import Decimal
from numbers import Real
from typing import Any, TypeVar

import numpy as np

from pdqc.core.text import suggest
from pdqc.core.types import Seed

T = TypeVar("T")


def check_choice(name: str, value: T, choices: Iterable[Any]) -> T:
    """Return `value` if it is one of `choices`."""
    allowed = list(choices)
    if np.ndim(np.asarray(value, dtype=object)) or value not in allowed:
        listed = ", ".join(map(repr, allowed))
        raise ValueError(f"{name} must be one of {listed}, not {value!r}.{suggest(value, allowed)}")
    return value


def check_number(name: str, value: Any) -> float:
    """Return `value` as a finite float."""
    if isinstance(value, bool) or not isinstance(value, Real | Decimal) or not math.isfinite(value):
        raise ValueError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def check_positive(name: str, value: Any) -> float:
    """Return `value` as a float above zero."""
    if check_number(name, value) <= 0:
        raise ValueError(f"{name} must be above zero, not {value!r}.")
    return float(value)


def check_probability(name: str, value: Any) -> float:
    """Return `value` as a float strictly between 0 and 1."""
    number = check_number(name, value)
    if not 0 < number < 1:
        hint = f" For {number:g}%, pass {number / 100:g}." if 1 <= number < 100 else ""
        raise ValueError(f"{name} must be a fraction between 0 and 1, not {value!r}.{hint}")
    return number


def check_integer(name: str, value: Any, minimum: int = 1, maximum: int | None = None) -> int:
    """Return `value` as a whole number within the bounds."""
    number = check_number(name, value)
    if not number.is_integer() or number < minimum:
        raise ValueError(f"{name} must be a whole number of at least {minimum}, not {value!r}.")
    if maximum is not None and number > maximum:
        raise ValueError(f"{name} is {int(value):,}, but the limit is {maximum:,}.")
    return int(value)


def generator(rng: Seed) -> np.random.Generator:
    """Return a random generator; without a seed it is the same on every run."""
    return np.random.default_rng(0 if rng is None else rng)
