"""Find the least sample size that is enough."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from pdqc.core.options import check_probability


def check_goal(n: Any, power: Any, alpha: float) -> float | None:
    """Return the power to reach, if that is asked for in place of the power at `n`."""
    if (n is None) == (power is None):
        raise ValueError("Give either n, for its power, or power, for the n that reaches it.")
    if power is not None and check_probability("power", power) <= alpha:
        raise ValueError(f"power must be above alpha, which is {alpha:g}, not {power!r}.")
    return None if power is None else float(power)


def least_enough(enough: Callable[[int], bool], low: int, high: int, guess: int) -> int | None:
    """Return the least n from `low` to `high` that is enough, if any, starting at a guess."""
    if low > high:
        return None
    guess = min(max(guess, low), high)
    step = max(1, guess // 16)
    if enough(guess):
        short, ample = guess - step, guess
        while short >= low and enough(short):
            step *= 2
            short, ample = short - step, short
        short = max(short, low - 1)
    else:
        short, ample = guess, min(guess + step, high)
        while short < high and not enough(ample):
            step *= 2
            short, ample = ample, min(ample + step, high)
        if short == high:
            return None
    while ample - short > 1:
        middle = (short + ample) // 2
        short, ample = (short, middle) if enough(middle) else (middle, ample)
    return ample
