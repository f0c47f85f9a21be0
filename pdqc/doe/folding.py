"""Fold-overs: a two-level design followed by its mirror image."""

from __future__ import annotations

import math
from collections.abc import Hashable

import numpy as np
import pandas as pd

from pdqc.core.errors import DataError, DataWarning, warn
from pdqc.core.table import Table
from pdqc.core.text import quote, suggest
from pdqc.core.types import Array, Columns, Seed
from pdqc.doe.sheet import BLOCK, run_sheet

_SAME_RUNS = (
    "The fold-over only repeats runs of the design, and separates no aliases. Fold on one factor."
)


def fold_over(
    design: pd.DataFrame,
    *,
    on: Columns = None,
    factors: Columns = None,
    randomize: bool = True,
    rng: Seed = None,
) -> pd.DataFrame:
    """Follow a two-level design with its mirror image, as new blocks.

    Reversing every factor frees the main effects from the two-factor interactions. Reversing one
    frees that factor and its two-factor interactions.

    Parameters
    ----------
    design : DataFrame
        The runs so far. They keep their order, and any responses.
    on : name or list of names, optional
        The factors to reverse; all of them by default.
    factors : list of names, optional
        The columns that are factors. By default, those with two levels, or two and their
        midpoint, which must then be orthogonal. Other columns are left empty in the new runs.
    randomize, rng
        As for `factorial`, for the new runs.

    Returns
    -------
    DataFrame
        The old runs and then the new ones, told apart by a ``block`` column.

    Examples
    --------
    >>> first = pdqc.doe.fractional_factorial(7, runs=8)
    >>> pdqc.doe.fold_over(first).qc.design_summary().resolution
    4
    """
    table = Table(design, "raise")
    old = table.frame.reset_index(drop=True)
    mirrors = {name: _mirror(old[name]) for name in table.resolve_all(factors) if name != BLOCK}
    names = [name for name, mirror in mirrors.items() if mirror is not None]
    unfit = [name for name in mirrors if name not in names]
    if not names or (unfit and factors is not None):
        raise DataError(
            f"Column {quote((unfit or [BLOCK])[0])} does not have two levels, with or without "
            "their midpoint, so it cannot be folded. Name two-level factors in factors=."
        )
    if factors is None:
        _require_orthogonal(old[names])
    new = old[names].copy()
    for position in folded_positions(True if on is None else on, names):
        new[names[position]] = mirrors[names[position]]
    codes = np.column_stack([pd.factorize(c)[0] for _, c in pd.concat([old[names], new]).items()])
    warn_if_repeated(*np.split(codes, 2))
    block, labels = table.codes(BLOCK) if BLOCK in old else (np.zeros(len(old), int), pd.Index([1]))
    numbered = labels.dtype.kind in "iuf"
    later = labels + labels.max() if numbered else [f"{label} folded" for label in labels]
    new = run_sheet(new, block, randomize, rng)
    new[BLOCK] = np.asarray(later)[np.sort(block)]
    return pd.concat([old.assign(**{BLOCK: labels[block]}), new], ignore_index=True)


def folded_positions(fold: bool | Columns, names: list[Hashable]) -> list[int]:
    """Return the positions of the factors that a fold-over reverses."""
    if fold is None or isinstance(fold, bool):
        return list(range(len(names))) if fold else []
    chosen = fold if isinstance(fold, list | tuple) and fold not in names else [fold]
    for name in chosen:
        if name not in names:
            raise ValueError(f"There is no factor {quote(name)} to fold on.{suggest(name, names)}")
    return sorted({names.index(name) for name in chosen})


def warn_if_repeated(first: Array, second: Array) -> None:
    """Warn if a fold-over adds no new run."""
    if set(map(tuple, second)) <= set(map(tuple, first)):
        warn(_SAME_RUNS, DataWarning)


def _mirror(column: pd.Series) -> pd.Series | None:
    """Return a two-level column with its levels swapped, and None for any other."""
    levels = list(column.unique())
    if column.isna().any():
        return None
    if len(levels) == 3 and column.dtype.kind in "iuf":
        low, middle, high = sorted(levels)
        if math.isclose(middle - low, high - middle, rel_tol=1e-6):
            levels = [low, high]
    if len(levels) != 2:
        return None
    return column.mask(column == levels[0], levels[1]).mask(column == levels[1], levels[0])


def _require_orthogonal(columns: pd.DataFrame) -> None:
    """A response with two values must not be taken for a factor, and filled in for new runs."""
    ranks = np.column_stack([pd.factorize(c, sort=True)[0] for _, c in columns.items()])
    signs = np.column_stack([np.ones(len(ranks)), 2 * ranks / ranks.max(axis=0) - 1])
    if (tangled := np.triu(signs.T @ signs, 1)[:, 1:].any(axis=0)).any():
        raise DataError(
            f"Column {quote(columns.columns[tangled.argmax()])} has two levels, but is not "
            "orthogonal to the others, so it may be a response. Name the factors in factors=."
        )
