"""Read the ``factors`` argument, and turn coded settings into real ones."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from pdqc.core.options import check_integer, check_number
from pdqc.core.text import count, quote
from pdqc.core.types import Array

Factors: TypeAlias = int | Sequence[Hashable] | Mapping[Any, Any]

#: Default names. I is left out because it stands for the identity in a defining relation.
LETTERS = "ABCDEFGHJKLMNOPQRSTUVWXYZ"
MAX_FACTORS = 1000
MAX_LEVELS = 10_000


@dataclass(frozen=True)
class Factor:
    """A factor with a range (its two ends are the `levels`) or with a list of levels."""

    name: Hashable
    levels: tuple[Any, ...]
    is_range: bool = False

    @property
    def categorical(self) -> bool:
        """Whether the levels are labels, with nothing between them."""
        return not all(map(_is_number, self.levels))

    def with_levels(self, number: int) -> Factor:
        """Return a range as that many equally spaced levels, and listed levels as they are."""
        if not self.is_range:
            return self
        return Factor(self.name, tuple(self.decode(np.linspace(-1, 1, number)).tolist()))

    def decode(self, coded: Array) -> Any:
        """Return the real settings; the levels lie at equal steps from -1 to 1."""
        position = (coded + 1) / 2 * (len(self.levels) - 1)
        if self.categorical:
            return pd.Series(self.levels).take(np.rint(position).astype(int)).array
        levels = np.array(self.levels, dtype=float)
        if len(levels) > 2:
            return tidy(np.interp(position.round(9), np.arange(len(levels)), levels))
        low, high = levels
        values = low * (1 - position) + high * position
        return tidy(np.where(np.abs(values) < 1e-14 * (high - low), 0, values))


def tidy(values: Array) -> Array:
    """Round to the 15 digits that a spreadsheet keeps; whole numbers become integers."""
    distinct, inverse = np.unique(values, return_inverse=True)
    rounded = np.array([float(f"{value:.15g}") for value in distinct]) + 0.0
    whole = (rounded == np.rint(rounded)).all() and (np.abs(rounded) < 2**31).all()
    return (rounded.astype(np.int64) if whole else rounded)[inverse.reshape(values.shape)]


def read_factors(factors: Factors, default: tuple[float, float] = (-1, 1)) -> list[Factor]:
    """Return the factors of a count, a list of names, or a dict of name to range or levels."""
    if isinstance(factors, Mapping):
        given = list(factors.items())
    elif isinstance(factors, Real):
        number = check_integer("factors", factors, maximum=MAX_FACTORS)
        given = [(name, None) for name in default_names(number)]
    elif pd.api.types.is_list_like(factors, allow_sets=False):
        given = [(name, None) for name in factors]  # type: ignore[union-attr]
    else:
        raise ValueError(
            "factors must be a count, a list of names, or a dict of name to range or levels, "
            f"not {factors!r}."
        )
    check_integer("The number of factors", len(given), maximum=MAX_FACTORS)
    names = [name for name, _ in given]
    for name in names:
        if not pd.api.types.is_hashable(name):
            raise ValueError(f"{name!r} cannot name a factor. Give levels as {{name: levels}}.")
        if names.count(name) > 1:
            raise ValueError(f"Factor {quote(name)} is listed twice. List it once.")
    return [read_factor(name, default if value is None else value) for name, value in given]


def default_names(number: int) -> list[str]:
    """Return A, B, C, ..., or x1, x2, ... where the letters run out."""
    if number <= len(LETTERS):
        return list(LETTERS[:number])
    return [f"x{position}" for position in range(1, number + 1)]


def read_factor(name: Hashable, value: Any) -> Factor:
    """Read a ``(low, high)`` tuple, a list of levels, or a number of coded levels."""
    what = f"Factor {quote(name)}"
    if isinstance(value, Integral):
        number = check_integer(f"The number of levels of {quote(name)}", value, 2, MAX_LEVELS)
        return Factor(name, (-1, 1), is_range=True).with_levels(number)
    if not pd.api.types.is_list_like(value, allow_sets=False) or isinstance(value, Mapping):
        raise ValueError(f"{what} needs a (low, high) range or a list of levels, not {value!r}.")
    check_integer(f"The number of levels of {quote(name)}", len(value), 2, MAX_LEVELS)
    levels = list(value)
    if not all(pd.api.types.is_scalar(level) and not pd.isna(level) for level in levels):
        raise ValueError(f"{what} has a level that is missing or not a single value: {value!r}.")
    if len(set(levels)) < len(levels):
        raise ValueError(f"{what} has a level twice in {value!r}. The levels must differ.")
    if not all(map(_is_number, levels)):
        return Factor(name, tuple(levels))
    numbers = [check_number(f"A level of {quote(name)}", level) for level in levels]
    is_range = isinstance(value, tuple) and len(numbers) == 2
    if is_range and numbers[0] > numbers[1]:
        raise ValueError(f"{what} has the range {value!r}. Give the low end first.")
    return Factor(name, tuple(sorted(numbers)), is_range)


def require_two_levels(factors: list[Factor], design: str) -> None:
    """Refuse a factor with more than two levels."""
    for factor in factors:
        if len(factor.levels) > 2:
            raise ValueError(
                f"Factor {quote(factor.name)} has {count(len(factor.levels), 'level')}, but "
                f"{design} takes a (low, high) range or two levels. Use pdqc.doe.factorial, "
                "orthogonal_array or optimal."
            )


def require_three_settings(factors: list[Factor], design: str) -> None:
    """Refuse a factor that has no natural low, middle and high setting."""
    for factor in factors:
        if factor.categorical or len(factor.levels) > 3:
            raise ValueError(
                f"Factor {quote(factor.name)} must be a (low, high) range or three numbers in "
                f"{design}. Use pdqc.doe.optimal for other kinds of factor."
            )


def _is_number(value: Any) -> bool:
    return isinstance(value, Real | Decimal) and not isinstance(value, bool)
