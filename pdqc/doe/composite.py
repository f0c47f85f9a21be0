"""Designs for a second-order response surface."""

from __future__ import annotations

import itertools
import math
from typing import Literal

import numpy as np
import pandas as pd

from pdqc.core.options import check_choice, check_integer, check_positive
from pdqc.core.text import quote
from pdqc.core.types import Array, Seed
from pdqc.doe.blocking import balanced_blocks
from pdqc.doe.factorials import fractional_factorial
from pdqc.doe.factors import Factor, Factors, read_factors, require_three_settings
from pdqc.doe.sheet import BLOCK, MAX_RUNS, Layout, check_runs, decode, full_grid, run_sheet

Alpha = Literal["rotatable", "orthogonal", "orthogonal_blocks", "face"] | float
CentrePoints = Literal["uniform", "orthogonal"] | int | tuple[int, int]
MAX_SURFACE_FACTORS = 30


def central_composite(
    factors: Factors,
    *,
    alpha: Alpha = "rotatable",
    center_points: CentrePoints = "uniform",
    fraction: bool = False,
    inscribed: bool = False,
    replicates: int = 1,
    blocks: int | None = None,
    randomize: bool = True,
    rng: Seed = None,
) -> pd.DataFrame:
    """Return a two-level cube with axial and centre runs (Box and Wilson, 1951).

    Parameters
    ----------
    factors : int, list or dict
        A count, a list of names, or a dict of name to ``(low, high)``: the corners of the cube.
    alpha : {"rotatable", "orthogonal", "orthogonal_blocks", "face"} or float
        The coded distance of the axial runs. It makes the variance of a prediction depend only on
        its distance from the centre, or the squared terms uncorrelated, or the blocks orthogonal
        to the model, or is 1.
    center_points : {"uniform", "orthogonal"}, int or (int, int)
        "uniform" makes a rotatable design as precise at the centre as at unit distance (Box and
        Hunter, 1957). "orthogonal" takes ``4 sqrt(cube runs) + 4 - 2k``, which makes it orthogonal
        too. A number is the centre runs in each block; a pair gives those of each cube block and
        of the axial block.
    fraction : bool
        Use the smallest cube of resolution V, which saves runs from 5 factors on.
    inscribed : bool
        Shrink the design so that no run lies outside the ranges.
    replicates : int
        How many times the cube and axial runs are made.
    blocks : int, optional
        The axial runs make the last block, and the cube the others: 2, 3, 5, 9, ... in all. The
        default is 2 for "orthogonal_blocks", and otherwise 1.
    randomize, rng
        As for `factorial`.

    Returns
    -------
    DataFrame
        A row per run and a column per factor.

    Examples
    --------
    >>> design = pdqc.doe.central_composite({"time": (80, 90), "temp": (170, 180)})
    >>> len(design), sorted(set(design["time"].round(2)))
    (13, [77.93, 80.0, 85.0, 90.0, 92.07])
    """
    found = _ranges(factors)
    k = len(found)
    replicates = check_integer("replicates", replicates, maximum=MAX_RUNS)
    least = 2 if alpha == "orthogonal_blocks" else 1
    blocks = least if blocks is None else check_integer("blocks", blocks, least)
    cube_blocks = max(blocks - 1, 1)
    cube, cube_block = _cube(k, fraction, replicates, cube_blocks)
    in_cube, in_star = _centre_runs(center_points, k, len(cube) // replicates, replicates, blocks)
    check_runs(len(cube) + 2 * k * replicates + in_cube * cube_blocks + in_star)
    distance = _axial_distance(alpha, k, len(cube), replicates, in_cube * cube_blocks, in_star)
    star = np.tile(np.kron(np.eye(k), [[-distance], [distance]]), (replicates, 1))
    points = np.vstack([cube, star, np.zeros((in_cube * cube_blocks + in_star, k))])
    if in_cube + in_star == 0 and math.isclose(distance**2, k):
        raise ValueError(
            "All the runs would lie on one sphere, where the squared terms cannot be estimated. "
            "The fewest centre runs that work are center_points=1."
        )
    last = blocks - 1
    centre_block = np.repeat([*range(cube_blocks), last], [in_cube] * cube_blocks + [in_star])
    block = np.concatenate([cube_block, np.full(len(star), last), centre_block])
    if check_choice("inscribed", inscribed, (True, False)):
        points /= max(distance, 1)
    return run_sheet(decode(found, points), block, randomize, rng)


def _ranges(factors: Factors) -> list[Factor]:
    found = read_factors(factors)
    check_integer("The number of factors", len(found), 2, MAX_SURFACE_FACTORS)
    for factor in found:
        if factor.categorical or len(factor.levels) > 2:
            raise ValueError(
                f"Factor {quote(factor.name)} must be a (low, high) range in a central composite "
                "design. Use pdqc.doe.optimal for other kinds of factor."
            )
    return found


def _cube(k: int, fraction: bool, replicates: int, blocks: int) -> tuple[Array, Array]:
    """Return the corner runs and their blocks, which must spare the two-factor interactions."""
    resolution = 5 if check_choice("fraction", fraction, (True, False)) else k + 1
    if resolution > 13:
        raise ValueError(
            f"A full cube in {k} factors is beyond the limit of 12. Pass fraction=True."
        )
    parts = blocks // math.gcd(blocks, replicates)
    refusal = ValueError(
        f"The cube cannot be split into {blocks} blocks that leave its two-factor interactions "
        "clear. blocks=2 always works, and 3, 5, 9, ... as the cube grows."
    )
    if parts.bit_count() > 1 or parts >= 2 ** (k - 1):
        raise refusal
    sheet = fractional_factorial(
        k, resolution=resolution, replicates=replicates, blocks=blocks, randomize=False
    )
    block = sheet.pop(BLOCK).to_numpy() - 1 if blocks > 1 else np.zeros(len(sheet), dtype=int)
    cube = sheet.to_numpy(dtype=float)
    first = cube[block == 0]
    if np.triu(first.T @ first, 1).any():
        raise refusal
    return cube, block


def _centre_runs(
    rule: CentrePoints, k: int, corners: int, replicates: int, blocks: int
) -> tuple[int, int]:
    """Return the centre runs of each cube block, and those of the axial block."""
    if isinstance(rule, str):
        check_choice("center_points", rule, ("uniform", "orthogonal"))
        # The mixed fourth moment that the design is to have; at 1 it is orthogonal.
        uniform = (k + 3 + math.sqrt(9 * k**2 + 14 * k - 7)) / (4 * (k + 2))
        moment = uniform if rule == "uniform" else 1
        wanted = replicates * (moment * (math.sqrt(corners) + 2) ** 2 - corners - 2 * k)
        total = max(round(wanted), blocks)
        each = total // blocks
        return each, total - each * max(blocks - 1, 1)
    if isinstance(rule, tuple | list) and len(rule) == 2:
        return check_integer("center_points", rule[0], 0), check_integer(
            "center_points", rule[1], 0
        )
    each = check_integer("center_points", rule, 0)
    return each, each if blocks > 1 else 0


def _axial_distance(
    alpha: Alpha, k: int, cube: int, replicates: int, cube_centres: int, star_centres: int
) -> float:
    if not isinstance(alpha, str):
        return check_positive("alpha", alpha)
    star = 2 * k * replicates
    runs = cube + star + cube_centres + star_centres
    squares = {
        "rotatable": math.sqrt(cube / replicates),
        "orthogonal": (math.sqrt(runs * cube) - cube) / (2 * replicates),
        "orthogonal_blocks": k * (1 + star_centres / star) / (1 + cube_centres / cube),
        "face": 1.0,
    }
    return math.sqrt(squares[check_choice("alpha", alpha, squares)])


def box_behnken(
    factors: Factors,
    *,
    center_points: int | None = None,
    replicates: int = 1,
    blocks: int = 1,
    randomize: bool = True,
    rng: Seed = None,
) -> pd.DataFrame:
    """Return a three-level second-order design without corner runs (Box and Behnken, 1960).

    Each pair of factors goes through a two-level factorial while the rest stay at the centre. With
    6 or 7 factors, triples take the place of pairs.

    Parameters
    ----------
    factors : int, list or dict
        Three or more: a count, a list of names, or a dict of name to ``(low, high)``.
    center_points : int, optional
        Centre runs in each block. By default the blocks share 3 (6 from 5 factors on).
    replicates, blocks, randomize, rng
        As for `factorial`. Blocks are orthogonal to the model where that is possible, as with 3
        blocks for 4 factors, and 2 for 5, 6 or 7.

    Returns
    -------
    DataFrame
        A row per run and a column per factor.

    Examples
    --------
    >>> [len(pdqc.doe.box_behnken(k)) for k in range(3, 8)]
    [15, 27, 46, 54, 62]
    """
    found = read_factors(factors)
    k = check_integer("The number of factors", len(found), 3, MAX_SURFACE_FACTORS)
    require_three_settings(found, "a Box-Behnken design")
    if center_points is None:
        center_points = math.ceil((3 if k < 5 else 6) / check_integer("blocks", blocks))
    layout = Layout(
        replicates, check_integer("center_points", center_points), blocks, randomize, rng
    )
    if k in (6, 7):
        # The differences of 0, 1 and 3 cover every distance, so every pair of factors meets.
        groups = [sorted((first + step) % k for step in (0, 1, 3)) for first in range(k)]
    else:
        groups = [list(pair) for pair in itertools.combinations(range(k), 2)]
    corners = 2 * full_grid([2] * len(groups[0])) - 1
    points = np.vstack([corners @ np.eye(k)[group] for group in groups])

    def split(parts: int) -> Array:
        # Blocks are orthogonal if they halve each triple, or give each factor as many pairs.
        if len(groups[0]) == 3 and parts == 2:
            return np.tile(corners.prod(axis=1) > 0, len(groups)).astype(int)
        if len(groups[0]) == 2 and (k - 1) % parts == 0 and len(groups) % parts == 0:
            members = np.abs(points[::4])
            part = balanced_blocks(members, parts)
            if not np.ptp(np.eye(parts)[part].T @ members):
                return part.repeat(4)
        return balanced_blocks(points, parts)

    return layout.sheet(found, points, split)
