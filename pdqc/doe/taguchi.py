"""Taguchi's orthogonal arrays, and inner and outer arrays crossed."""

from __future__ import annotations

import functools
from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from pdqc.core.options import check_choice, check_integer
from pdqc.core.table import Table, require_rows
from pdqc.core.text import count, join, quote
from pdqc.core.types import Array, Seed
from pdqc.doe.aberration import best_fractions
from pdqc.doe.aliasing import word_length_pattern
from pdqc.doe.factors import Factor, Factors, default_names, read_factors
from pdqc.doe.matrices import array_18, hadamard_columns, linear_array, mixed_array
from pdqc.doe.sheet import BLOCK, Layout, check_runs, code_levels, run_sheet


def _array_12() -> Array:
    return (np.asarray(hadamard_columns(12))[::-1] + 1) // 2


# The arrays of each name, the usual one first.
_ARRAYS: dict[str, list[Callable[[], Array]]] = {
    "L4": [functools.partial(linear_array, 2, 2)],
    "L8": [functools.partial(linear_array, 2, 3), functools.partial(mixed_array, 3, 1)],
    "L9": [functools.partial(linear_array, 3, 2)],
    "L12": [_array_12],
    "L16": [
        functools.partial(linear_array, 2, 4),
        *(functools.partial(mixed_array, 4, four_level) for four_level in range(1, 6)),
    ],
    "L18": [array_18],
    "L25": [functools.partial(linear_array, 5, 2)],
    "L27": [functools.partial(linear_array, 3, 3)],
    "L32": [functools.partial(linear_array, 2, 5)],
}


def orthogonal_array(
    factors: Factors | str,
    *,
    array: str | None = None,
    levels: int | None = None,
    columns: Sequence[int] | None = None,
    replicates: int = 1,
    center_points: int = 0,
    blocks: int = 1,
    randomize: bool = True,
    rng: Seed = None,
) -> pd.DataFrame:
    """Return a design in which every two factors meet equally often at all their levels.

    Parameters
    ----------
    factors : int, list, dict or str
        As for `factorial`. The name of an array, such as ``"L9"``, gives all its columns.
    array : str, optional
        L4, L8, L12, L16 or L32 (two levels), L9 or L27 (three), L18 (one of two and seven of
        three), L8 or L16 (four and two), or L25 (five). By default, the smallest that fits.
    levels : int, optional
        The number of levels that a range takes: by default 2, or that of the array named.
    columns : list of int, optional
        The array's column for each factor, counted from 1. By default they are chosen to keep
        main effects clear of interactions.
    replicates, center_points, blocks, randomize, rng
        As for `factorial`.

    Returns
    -------
    DataFrame
        A row per run and a column per factor.

    Examples
    --------
    >>> pdqc.doe.orthogonal_array("L4", randomize=False)
       A  B  C
    0 -1 -1 -1
    1 -1  1  1
    2  1 -1  1
    3  1  1 -1
    """
    if isinstance(factors, str):
        array = check_choice("An array's name", factors, _ARRAYS)
        sizes = (_ARRAYS[array][-1 if levels == 4 else 0]().max(axis=0) + 1).tolist()
        factors = dict(zip(default_names(len(sizes)), sizes, strict=True))
        columns = range(1, len(sizes) + 1)
    names = list(_ARRAYS) if array is None else [check_choice("array", array, _ARRAYS)]
    found = _with_levels(read_factors(factors), array, levels)
    layout = Layout(replicates, center_points, blocks, randomize, rng)
    sizes = [len(factor.levels) for factor in found]
    matrix = _smallest_array(names, sizes)
    chosen = _best_columns(matrix, sizes) if columns is None else _read(columns, matrix, found)
    return layout.sheet(found, code_levels(matrix[:, chosen], sizes))


def _with_levels(factors: list[Factor], array: str | None, levels: int | None) -> list[Factor]:
    if levels is not None or array is None:
        number = 2 if levels is None else check_integer("levels", levels, 2, 5)
        return [factor.with_levels(number) for factor in factors]
    usual = (_ARRAYS[array][0]().max(axis=0) + 1).tolist()
    # A full L18 has no three-level column left for its first factor.
    sizes = usual if len(factors) == len(usual) else [usual[-1]] * len(factors)
    return [factor.with_levels(size) for factor, size in zip(factors, sizes, strict=True)]


def _smallest_array(names: list[str], sizes: list[int]) -> Array:
    def fitting(name: str) -> list[Array]:
        built = (build() for build in _ARRAYS[name])
        return [one for one in built if Counter(sizes) <= Counter((one.max(axis=0) + 1).tolist())]

    for name in names:
        if found := fitting(name):
            return found[0]
    wanted = join([f"{count(n, 'factor')} at {size} levels" for size, n in Counter(sizes).items()])
    if works := next(filter(fitting, _ARRAYS), None):
        raise ValueError(
            f"{names[0]} cannot hold {wanted}. The smallest array that can is {works}."
        )
    raise ValueError(f"No array from L4 to L32 holds {wanted}. Use pdqc.doe.optimal.")


def _best_columns(matrix: Array, sizes: list[int]) -> list[int]:
    runs = len(matrix)
    if matrix.max() == 1 and runs.bit_count() == 1:
        basic = min(runs.bit_length() - 1, len(sizes))
        return [column - 1 for column in best_fractions(len(sizes), basic)[0]]
    chosen: list[int] = []
    for size in sizes:
        free = [int(j) for j in np.flatnonzero(matrix.max(axis=0) == size - 1) if j not in chosen]
        chosen.append(min(free, key=lambda j: word_length_pattern(matrix[:, [*chosen, j]])))
    return chosen


def _read(columns: Sequence[int], matrix: Array, factors: list[Factor]) -> list[int]:
    chosen = [check_integer("A column", one, maximum=matrix.shape[1]) - 1 for one in columns]
    if len(chosen) != len(factors) or len(set(chosen)) < len(chosen):
        raise ValueError(
            f"columns must list {len(factors)} different columns, one for each factor."
        )
    for column, factor in zip(chosen, factors, strict=True):
        if (size := matrix[:, column].max() + 1) != len(factor.levels):
            raise ValueError(
                f"Column {column + 1} has {size} levels, but factor {quote(factor.name)} has "
                f"{len(factor.levels)}. Choose another column."
            )
    return chosen


def crossed_array(
    inner: pd.DataFrame | Factors,
    outer: pd.DataFrame | Factors,
    *,
    replicates: int = 1,
    randomize: bool = True,
    rng: Seed = None,
) -> pd.DataFrame:
    """Run every setting of the control factors under every setting of the noise factors.

    Parameters
    ----------
    inner, outer : DataFrame, str, int, list or dict
        The designs of the control and of the noise factors, from any generator; the name of an
        `orthogonal_array`, such as "L9"; or the factors, for the smallest one. Noise factors
        without names become ``noise1``, ``noise2``, ... A ``block`` column of either is kept.
    replicates, randomize, rng
        As for `factorial`. In standard order the noise factors change fastest.

    Returns
    -------
    DataFrame
        A row per run, ready for ``df.qc.signal_to_noise`` once the response is added.

    Examples
    --------
    >>> pdqc.doe.crossed_array({"A": 3, "B": 3, "C": 3}, ["humidity", "wear"]).shape
    (36, 5)
    """
    control = _as_design(inner)
    if isinstance(outer, int):
        outer = _noise_names(len(read_factors(outer)))
    noise = _as_design(outer)
    if isinstance(outer, str):
        noise.columns = _noise_names(noise.shape[1])
    if shared := [name for name in control.columns if name in noise.columns]:
        raise ValueError(
            f"Both arrays have a column {quote(shared[0])}. Give the noise factors names of their "
            "own, for example with outer.add_prefix('noise_')."
        )
    check_runs(len(control) * len(noise) * check_integer("replicates", replicates))
    crossed = control.merge(noise, how="cross")
    runs = crossed.take(np.tile(np.arange(len(crossed)), int(replicates)))
    if BLOCK not in runs:
        return run_sheet(runs, None, randomize, rng)
    block, labels = pd.factorize(runs.pop(BLOCK))
    sheet = run_sheet(runs, block, randomize, rng)
    return sheet.assign(**{BLOCK: labels[np.sort(block)]})


def _noise_names(factors: int) -> list[str]:
    return [f"noise{number}" for number in range(1, factors + 1)]


def _as_design(given: pd.DataFrame | Factors) -> pd.DataFrame:
    if not isinstance(given, pd.DataFrame):
        factors = read_factors(given) if not isinstance(given, str) else []
        if len(factors) == 1:
            single = factors[0].with_levels(2)
            return pd.DataFrame(
                {single.name: single.decode(np.linspace(-1, 1, len(single.levels)))}
            )
        return orthogonal_array(given, randomize=False)
    table = Table(given, "raise")
    require_rows(len(table), 1, table.resolve_all(None), "a crossed array", "run")
    for name in given.columns:
        table.codes(name)
    return table.frame
