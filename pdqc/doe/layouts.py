"""Designs for one treatment factor, and nested designs."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from pdqc.core.options import check_choice, check_integer, generator
from pdqc.core.text import quote
from pdqc.core.types import Array, Seed
from pdqc.doe.factors import MAX_LEVELS, Factors, read_factor, read_factors
from pdqc.doe.sheet import check_runs, full_grid, run_sheet

Treatments: TypeAlias = int | Sequence[Any] | Mapping[Any, Any]


def randomized(
    treatments: Treatments,
    *,
    replicates: int | Sequence[int] = 2,
    randomize: bool = True,
    rng: Seed = None,
) -> pd.DataFrame:
    """Return a completely randomised design for one factor.

    Parameters
    ----------
    treatments : int, list or dict
        The number of treatments, their labels, or ``{name: either}``. The column is named
        ``treatment`` by default.
    replicates : int or list of int
        The runs of every treatment, or of each.
    randomize, rng
        As for `factorial`.

    Returns
    -------
    DataFrame
        A row per run.

    Examples
    --------
    >>> pdqc.doe.randomized({"glue": ["old", "new"]}, replicates=[4, 2]).shape
    (6, 1)
    """
    name, labels = _read_treatments(treatments)
    each = [replicates] * len(labels) if np.ndim(replicates) == 0 else replicates
    counts = [check_integer("replicates", one) for one in each]  # type: ignore[union-attr]
    if len(counts) != len(labels):
        raise ValueError(f"replicates must be one number, or one for each of {len(labels)} levels.")
    check_runs(sum(counts))
    return run_sheet({name: labels.repeat(counts)}, None, randomize, rng)


def randomized_block(
    treatments: Treatments,
    *,
    blocks: int = 2,
    replicates: int = 1,
    randomize: bool = True,
    rng: Seed = None,
) -> pd.DataFrame:
    """Return complete blocks: each holds every treatment, in an order of its own.

    Parameters
    ----------
    treatments : int, list or dict
        As for `randomized`.
    blocks : int
        The number of blocks.
    replicates : int
        The runs of each treatment in each block.
    randomize, rng
        As for `factorial`.

    Returns
    -------
    DataFrame
        A row per run, with a ``block`` column.

    Examples
    --------
    >>> pdqc.doe.randomized_block(["a", "b", "c"], blocks=4).shape
    (12, 2)
    """
    name, labels = _read_treatments(treatments)
    sizes = [
        len(labels),
        check_integer("replicates", replicates),
        check_integer("blocks", blocks, 2),
    ]
    treatment, _, block = full_grid(sizes).T
    return run_sheet({name: labels[treatment]}, block, randomize, rng)


def latin_square(
    treatments: Treatments, *, replicates: int = 1, randomize: bool = True, rng: Seed = None
) -> pd.DataFrame:
    """Return a square in which each treatment appears once in every row and every column.

    Parameters
    ----------
    treatments : int, list or dict
        As for `randomized`.
    replicates : int
        The number of squares, told apart by a ``block`` column.
    randomize : bool
        Permute the rows, columns and treatments of each cyclic square.
    rng : int or Generator, optional
        The seed.

    Returns
    -------
    DataFrame
        A row per cell, with ``row`` and ``column`` counted from 1.

    Examples
    --------
    >>> square = pdqc.doe.latin_square(["a", "b", "c"], randomize=False)
    >>> square.pivot(index="row", columns="column", values="treatment").to_numpy().tolist()
    [['a', 'b', 'c'], ['b', 'c', 'a'], ['c', 'a', 'b']]
    """
    name, labels = _read_treatments(treatments)
    if name in ("row", "column"):
        raise ValueError(f"{name!r} names a side of the square. Give the factor another name.")
    size, squares = len(labels), check_integer("replicates", replicates)
    column, row, square = full_grid([size, size, squares]).T
    orders = np.tile(np.arange(size), (3, squares, 1))
    if check_choice("randomize", randomize, (True, False)):
        orders = generator(rng).permuted(orders, axis=2)
    rows, columns, symbols = orders
    treatment = symbols[square, (rows[square, row] + columns[square, column]) % size]
    cells = {"row": row + 1, "column": column + 1, name: labels[treatment]}
    return run_sheet(cells, square, False, None)


def nested(
    factors: Factors,
    *,
    replicates: int = 1,
    staggered: bool = False,
    randomize: bool = True,
    rng: Seed = None,
) -> pd.DataFrame:
    """Return a hierarchy in which each factor has its own levels within the one before it.

    Parameters
    ----------
    factors : int, list or dict
        From the outermost in: a dict of name to the number of levels, or their labels, within
        each level above. A count or a list of names gives two levels each.
    replicates : int
        The measurements of each innermost unit.
    staggered : bool
        Branch only once at each stage (Bainbridge, 1965), so that every stage has about the same
        degrees of freedom. All factors but the first must then have two levels.
    randomize, rng
        As for `factorial`.

    Returns
    -------
    DataFrame
        A row per measurement, ready for ``df.qc.variance_components``.

    Examples
    --------
    >>> pdqc.doe.nested({"supplier": ["north", "south"], "batch": 3, "sample": 2}).shape
    (12, 3)
    """
    if not isinstance(factors, Mapping) or not factors:
        factors = {factor.name: 2 for factor in read_factors(factors)}
    stages = {name: _labels(name, levels) for name, levels in factors.items()}
    sizes = [len(labels) for labels in stages.values()]
    repeats = check_integer("replicates", replicates)
    if check_choice("staggered", staggered, (True, False)):
        units = _staggered(sizes)
    else:
        units = full_grid(sizes[::-1])[:, ::-1]
    check_runs(len(units) * repeats)
    units = units.repeat(repeats, axis=0)
    columns = {name: labels[units[:, j]] for j, (name, labels) in enumerate(stages.items())}
    return run_sheet(columns, None, randomize, rng)


def _staggered(sizes: list[int]) -> Array:
    if any(size != 2 for size in sizes[1:]):
        raise ValueError("In a staggered design every factor but the first has two levels.")
    check_runs(sizes[0] * len(sizes))
    branches = np.eye(len(sizes), dtype=int)[::-1][:-1]
    one_unit = np.vstack([np.zeros(len(sizes), dtype=int), branches])
    units = np.tile(one_unit, (sizes[0], 1))
    units[:, 0] = np.repeat(np.arange(sizes[0]), len(one_unit))
    return units


def _read_treatments(treatments: Treatments) -> tuple[Hashable, pd.Index]:
    named = treatments if isinstance(treatments, Mapping) else {"treatment": treatments}
    if len(named) != 1:
        raise ValueError(f"This design has one factor, not {len(named)}. Use pdqc.doe.factorial.")
    ((name, levels),) = named.items()
    return name, _labels(name, levels)


def _labels(name: Hashable, levels: Any) -> pd.Index:
    """Return the labels in the order given; a number n stands for 1 to n."""
    if isinstance(levels, Real):
        number = check_integer(f"The number of levels of {quote(name)}", levels, 2, MAX_LEVELS)
        return pd.Index(np.arange(1, number + 1))
    read_factor(name, levels)
    return pd.Index(list(levels))
