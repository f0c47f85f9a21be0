"""Screening designs that are not regular fractions."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd

from pdqc.core.options import check_integer
from pdqc.core.text import count
from pdqc.core.types import Array, Columns, Seed
from pdqc.doe.factors import Factors, read_factors, require_three_settings, require_two_levels
from pdqc.doe.folding import folded_positions, warn_if_repeated
from pdqc.doe.matrices import conference, hadamard_columns
from pdqc.doe.sheet import Layout, decode, run_sheet

MAX_ORDER = 200


def plackett_burman(
    factors: Factors,
    *,
    runs: int | None = None,
    fold: bool | Columns = False,
    replicates: int = 1,
    center_points: int = 0,
    blocks: int = 1,
    randomize: bool = True,
    rng: Seed = None,
) -> pd.DataFrame:
    """Return an orthogonal two-level design in a multiple of 4 runs (Plackett and Burman, 1946).

    Parameters
    ----------
    factors : int, list or dict
        As for `factorial`, with a range or two levels each.
    runs : int, optional
        A multiple of 4 above the number of factors; the smallest by default.
    fold : bool, name or list of names
        Add the mirror image of the design, in all the factors or in those named.
    replicates, center_points, blocks, randomize, rng
        As for `factorial`.

    Returns
    -------
    DataFrame
        A row per run and a column per factor.

    Examples
    --------
    >>> design = pdqc.doe.plackett_burman(11)
    >>> bool((design.T @ design == 12 * np.eye(11)).all(axis=None))
    True
    """
    found = read_factors(factors)
    require_two_levels(found, "a Plackett-Burman design")
    layout = Layout(replicates, center_points, blocks, randomize, rng)
    least = len(found) + 1
    wanted = least if runs is None else check_integer("runs", runs)
    matrix = _first_known(hadamard_columns, max(wanted, least))
    if runs is not None and len(matrix) != wanted:
        _refuse_runs("Plackett-Burman", len(found), wanted, len(matrix))
    points = matrix[:, : len(found)].astype(float)
    if flipped := folded_positions(fold, [factor.name for factor in found]):
        mirror = points.copy()
        mirror[:, flipped] *= -1
        warn_if_repeated(points, mirror)
        points = np.vstack([points, mirror])
    return layout.sheet(found, points)


def definitive_screening(
    factors: Factors,
    *,
    runs: int | None = None,
    replicates: int = 1,
    center_points: int = 1,
    blocks: int = 1,
    randomize: bool = True,
    rng: Seed = None,
) -> pd.DataFrame:
    """Return a three-level design whose main effects are clear of all second-order effects.

    It is a conference matrix, its mirror image and a centre run (Jones and Nachtsheim, 2011;
    Xiao, Lin and Bai, 2012). Two-level categorical factors are allowed. They turn each centre run
    into a pair, and leave the main effects slightly correlated.

    Parameters
    ----------
    factors : int, list or dict
        As for `factorial`: ranges, three numbers, or two labels.
    runs : int, optional
        The runs of one replicate with a single centre run (or pair). The default is the fewest,
        2k + 1 for most even numbers k of factors; more runs give more power.
    center_points : int
        Centre runs in each block.
    replicates, blocks, randomize, rng
        As for `factorial`. Mirror pairs share a block, so blocks leave main effects untouched.

    Returns
    -------
    DataFrame
        A row per run and a column per factor.

    Examples
    --------
    >>> pdqc.doe.definitive_screening(6).shape
    (13, 6)
    """
    found = read_factors(factors)
    labelled = np.array([factor.categorical for factor in found])
    name = "a definitive screening design"
    require_two_levels([factor for factor in found if factor.categorical], name)
    require_three_settings([factor for factor in found if not factor.categorical], name)
    if labelled.all():
        raise ValueError("Every factor is categorical. Use pdqc.doe.plackett_burman.")
    check_integer("center_points", center_points)
    layout = Layout(replicates, center_points, blocks, randomize, rng)
    middle = 1 + int(labelled.any())
    wanted = 0 if runs is None else check_integer("runs", runs)
    matrix = _first_known(conference, max(len(found), 4, (wanted - middle + 1) // 2))
    if runs is not None and 2 * len(matrix) + middle != wanted:
        _refuse_runs("definitive screening", len(found), wanted, 2 * len(matrix) + middle)
    if layout.parts > len(matrix):
        raise ValueError(f"A replicate has {len(matrix)} mirror pairs, so at most as many blocks.")
    half = _fill_categories(np.pad(matrix[:, : len(found)], ((0, 1), (0, 0))), labelled)
    pairs = np.stack([half, -half], axis=1).reshape(-1, len(found))
    points, centres = pairs[:-2], pairs[-2:][:middle]
    points, block = layout.arrange(points, centres, lambda n: np.arange(len(pairs) - 2) // 2 % n)
    return run_sheet(decode(found, points), block, randomize, rng)


def _fill_categories(half: Array, labelled: Array) -> Array:
    """Give categorical factors a level where the matrix has 0, for the largest determinant."""
    cells = np.argwhere((half == 0) & labelled)
    filled = np.where((half == 0) & labelled, 1.0, half)
    best, improved = -np.inf, True
    while improved:
        improved = False
        for row, column in cells:
            filled[row, column] *= -1
            value = np.linalg.slogdet(filled.T @ filled)[1]
            if value > best + 1e-9:
                best, improved = value, True
            else:
                filled[row, column] *= -1
    return filled


def _first_known(build: Callable[[int], Array | None], least: int) -> Array:
    """Return the matrix of the smallest order, from `least` on, that can be built."""
    for order in range(least, MAX_ORDER + 1):
        if (matrix := build(order)) is not None:
            return matrix
    raise ValueError(f"The design needs a matrix of order {least:,}, but the limit is {MAX_ORDER}.")


def _refuse_runs(design: str, factors: int, wanted: int, works: int) -> None:
    raise ValueError(
        f"There is no {design} design for {count(factors, 'factor')} in {count(wanted, 'run')} "
        f"here. The smallest above that has runs={works}."
    )
