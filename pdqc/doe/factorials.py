"""Full and fractional factorial designs."""

from __future__ import annotations

import math
import re
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pdqc.core.options import check_integer
from pdqc.core.text import count, quote, suggest
from pdqc.core.types import Array, Columns, Seed
from pdqc.doe import aberration
from pdqc.doe.aberration import MAX_SEARCH_FACTORS, MAX_SEARCH_RUNS
from pdqc.doe.factors import LETTERS, MAX_LEVELS, Factors, read_factors, require_two_levels
from pdqc.doe.folding import folded_positions, warn_if_repeated
from pdqc.doe.sheet import Layout, check_runs, code_levels, full_grid

Generators = str | Sequence[str] | Mapping[Any, str]
_NUMERALS = ("I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX", "X")


def factorial(
    factors: Factors,
    *,
    levels: int = 2,
    replicates: int = 1,
    center_points: int = 0,
    blocks: int = 1,
    randomize: bool = True,
    rng: Seed = None,
) -> pd.DataFrame:
    """Return every combination of the factors' levels.

    Parameters
    ----------
    factors : int, list or dict
        A count, a list of names, or a dict of name to ``(low, high)`` range, list of levels or
        number of levels. Factors without units are coded from -1 to 1.
    levels : int
        The number of equally spaced levels that a range takes.
    replicates : int
        How many times the design is run.
    center_points : int
        Centre runs in each block, at each combination of any categorical factors.
    blocks : int
        The number of blocks, listed in a ``block`` column. Replicates stay whole where they can;
        otherwise the blocks are confounded with the highest interactions possible.
    randomize : bool
        Shuffle the runs within blocks. Otherwise they are in standard order.
    rng : int or Generator, optional
        The seed of the run order. Without one, the order is the same on every call.

    Returns
    -------
    DataFrame
        A row per run and a column per factor.

    Examples
    --------
    >>> pdqc.doe.factorial({"temp": (150, 200), "resin": ["old", "new"]}, randomize=False)
       temp resin
    0   150   old
    1   200   old
    2   150   new
    3   200   new
    """
    number = check_integer("levels", levels, 2, MAX_LEVELS)
    found = [factor.with_levels(number) for factor in read_factors(factors)]
    layout = Layout(replicates, center_points, blocks, randomize, rng)
    sizes = [len(factor.levels) for factor in found]
    points = code_levels(full_grid(sizes), sizes)
    if max(sizes) > 2 or layout.parts == 1:
        return layout.sheet(found, points)
    columns = tuple(1 << bit for bit in range(len(found)))
    part = _block_fraction([columns], len(found), layout.parts)[1]
    return layout.sheet(found, points, lambda _: part)


def fractional_factorial(
    factors: Factors,
    *,
    runs: int | None = None,
    resolution: int | str | None = None,
    generators: Generators | None = None,
    fold: bool | Columns = False,
    replicates: int = 1,
    center_points: int = 0,
    blocks: int = 1,
    randomize: bool = True,
    rng: Seed = None,
) -> pd.DataFrame:
    """Return a regular two-level fraction, of minimum aberration unless generators are given.

    Minimum aberration (Fries and Hunter, 1980) means the fewest defining words of length 3, then
    of length 4, and so on.

    Parameters
    ----------
    factors : int, list or dict
        As for `factorial`, with a range or two levels each.
    runs : int, optional
        The runs in one replicate: a power of 2.
    resolution : int or str, optional
        The least resolution, such as 4 or ``"IV"``. Without `runs`, the smallest design that has
        it is returned.
    generators : list of str, optional
        Such as ``["D = AB", "E = -AC"]`` or ``["speed = temp*time*load"]``. Letters (without I)
        stand for the factors in order.
    fold : bool, name or list of names
        Add the mirror image of the fraction, in all the factors or in those named.
    replicates, center_points, blocks, randomize, rng
        As for `factorial`. Blocks never take a main effect.

    Returns
    -------
    DataFrame
        A row per run and a column per factor.

    Examples
    --------
    >>> design = pdqc.doe.fractional_factorial(7, resolution=4)
    >>> design.shape, design.qc.design_summary().resolution
    ((16, 7), 4)
    """
    found = read_factors(factors)
    require_two_levels(found, "a fractional factorial")
    layout = Layout(replicates, center_points, blocks, randomize, rng)
    names = [factor.name for factor in found]
    least = None if resolution is None else _read_resolution(resolution)
    sign = np.ones(len(found))
    if generators is None:
        basic, fractions = search_fractions(len(found), runs, least)
    else:
        columns, sign = _read_generators(generators, names)
        basic, fractions = max(columns).bit_length(), [columns]
        _check_generators(columns, basic, runs, least)
    if flipped := folded_positions(fold, names):
        # A further basic factor, low in the first half, multiplies the folded columns.
        fractions = [
            tuple(c | (j in flipped) << basic for j, c in enumerate(one)) for one in fractions
        ]
        sign[flipped] *= -1
        basic += 1
    check_runs(2**basic)
    columns, part = _block_fraction(fractions, basic, layout.parts)
    points = aberration.signs(columns, basic) * sign
    if flipped:
        warn_if_repeated(*np.split(points, 2))
    return layout.sheet(found, points, lambda _: part)


def search_fractions(
    factors: int, runs: int | None, least: int | None
) -> tuple[int, list[aberration.Columns]]:
    """Return the number of basic factors, and the fractions that qualify, the best first."""
    if runs is None and least is None:
        raise ValueError("Say which fraction you want, with runs=, resolution= or generators=.")
    check_integer("The number of factors", factors, maximum=MAX_SEARCH_FACTORS)
    if runs is None:
        return _smallest(factors, least or 3)
    runs = check_integer("runs", runs, maximum=MAX_SEARCH_RUNS)
    basic = runs.bit_length() - 1
    if runs <= factors:
        raise ValueError(
            f"{count(factors, 'factor')} cannot be studied in {count(runs, 'run')}. The smallest "
            f"fraction has runs={2 ** _smallest(factors, least or 3)[0]}."
        )
    if basic > factors or (basic == factors and runs > 2**basic):
        raise ValueError(
            f"The full factorial in {count(factors, 'factor')} has only {2**factors} runs. "
            f"Pass runs={2**factors} with replicates=."
        )
    if runs != 2**basic:
        raise ValueError(
            f"runs must be a power of 2, such as {2 * 2**basic}, not {runs}. "
            "pdqc.doe.plackett_burman has multiples of 4, and pdqc.doe.optimal any number."
        )
    fractions = _with_resolution(factors, basic, least or 3)
    if not fractions:
        best = aberration.resolution_of(aberration.best_fractions(factors, basic)[0], basic)
        raise ValueError(
            f"{factors} factors in {runs} runs reach resolution {best}, not {least}. The smallest "
            f"fraction found that does has runs={2 ** _smallest(factors, least or 3)[0]}."
        )
    return basic, fractions


def _with_resolution(factors: int, basic: int, least: int) -> list[aberration.Columns]:
    fractions = aberration.best_fractions(factors, basic)
    return [one for one in fractions if aberration.resolution_of(one, basic) >= least]


def _smallest(factors: int, least: int) -> tuple[int, list[aberration.Columns]]:
    # Rao's bound: effects of up to half the resolution must all have columns of their own.
    half, even = divmod(min(least, 2 * factors + 1) - 1, 2)
    bound = sum(math.comb(factors - even, order) for order in range(half + 1)) << even
    for basic in range((bound - 1).bit_length(), MAX_SEARCH_RUNS.bit_length()):
        if fractions := _with_resolution(factors, basic, least):
            return basic, fractions
    raise ValueError(
        f"No fraction of resolution {least} in {factors} factors was found within the limit of "
        f"{MAX_SEARCH_RUNS:,} runs. Lower the resolution, or use pdqc.doe.optimal."
    )


def _read_resolution(resolution: int | str) -> int:
    if isinstance(resolution, str) and resolution.upper() in _NUMERALS:
        resolution = _NUMERALS.index(resolution.upper()) + 1
    return check_integer("resolution", resolution, 3)


def _read_generators(
    generators: Generators, names: list[Hashable]
) -> tuple[aberration.Columns, Array]:
    """Return each factor's column and sign."""
    if isinstance(generators, str):
        generators = re.split(r"[,;\s]+", re.sub(r"\s*([=*:-])\s*", r"\1", generators.strip()))
    if isinstance(generators, Mapping):
        generators = [f"{name}={word}" for name, word in generators.items()]
    positions = dict(zip(LETTERS, range(len(names)), strict=False))
    positions |= {str(name): position for position, name in enumerate(names)}

    def find(name: str, text: str) -> int:
        if name not in positions:
            hint = suggest(name, names) or " Write a generator as 'D = ABC' or 'd = a*b*c'."
            raise ValueError(f"The generator {text!r} has {name!r}, which is no factor.{hint}")
        return positions[name]

    words: dict[int, list[int]] = {}
    sign = np.ones(len(names))
    for last, text in enumerate(map(str, generators), len(names) - len(generators)):
        left, _, right = (side.strip() for side in text.rpartition("="))
        target = find(left, text) if left else last
        if target in words or target < 0:
            raise ValueError(f"The generator {text!r} has no factor of its own to define.")
        word = right.lstrip("+- ")
        whole_names = word in positions or re.search("[*:]", word)
        pieces = re.split(r"\s*[*:]\s*", word) if whole_names else word.replace(" ", "")
        words[target] = [find(piece, text) for piece in pieces]
        sign[target] = -1 if right.startswith("-") else 1
    basics = [position for position in range(len(names)) if position not in words]
    columns = {position: 1 << bit for bit, position in enumerate(basics)}
    for target, parts in words.items():
        name = quote(names[target])
        if len(set(parts)) < max(len(parts), 2) or not set(parts) <= set(basics):
            raise ValueError(
                f"The generator of {name} must multiply two or more different factors that have "
                "no generator themselves."
            )
        column = sum(columns[part] for part in parts)
        if column in columns.values():
            raise ValueError(f"The generator of {name} repeats another factor's. Change one.")
        columns[target] = column
    return tuple(columns[position] for position in range(len(names))), sign


def _check_generators(
    columns: aberration.Columns, basic: int, runs: int | None, least: int | None
) -> None:
    check_runs(2**basic)
    if runs is not None and runs != 2**basic:
        raise ValueError(f"The generators give {2**basic} runs, not {runs!r}. Leave runs= out.")
    if least is not None and (reached := aberration.resolution_of(columns, basic)) < least:
        raise ValueError(
            f"The generators give resolution {reached}, not {least}. The smallest fraction that "
            f"has it needs {2 ** _smallest(len(columns), least)[0]} runs: leave generators= out."
        )


def _block_fraction(
    fractions: list[aberration.Columns], basic: int, parts: int
) -> tuple[aberration.Columns, Array]:
    """Return the best of the fractions that can be split into `parts`, and each run's part."""
    if parts == 1:
        return fractions[0], np.zeros(2**basic, dtype=int)
    splits = parts.bit_length() - 1
    if parts != 2**splits:
        raise ValueError(
            f"A two-level design splits into 2, 4, 8, ... blocks, not {parts}. Make blocks a "
            "power of 2, or such a power times a divisor of replicates."
        )
    check_integer("The number of runs to split into blocks", 2**basic, maximum=MAX_SEARCH_RUNS)
    # The resolution is never given up for the sake of blocks.
    best = aberration.resolution_of(fractions[0], basic)
    equals = [one for one in fractions if aberration.resolution_of(one, basic) == best]
    for columns in equals:
        if chosen := aberration.block_columns(columns, basic, splits):
            pattern = (aberration.signs(chosen, basic) > 0) @ 2 ** np.arange(splits)
            return columns, pd.factorize(pattern)[0]
    possible = (
        fewer
        for fewer in range(min(splits, basic) - 1, 0, -1)
        if any(aberration.block_columns(one, basic, fewer) for one in equals)
    )
    raise ValueError(
        f"Splitting {2**basic} runs into {parts} blocks would confound a main effect. The most "
        f"blocks a replicate can have is {2 ** next(possible, 0)}; more need more runs."
    )
