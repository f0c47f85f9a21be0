"""From coded points to a run sheet: replicates, blocks, centre points and the run order."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pdqc.core.options import check_choice, check_integer, generator
from pdqc.core.types import Array, Seed
from pdqc.doe.blocking import balanced_blocks
from pdqc.doe.factors import Factor

BLOCK = "block"
MAX_RUNS = 2**20


def check_runs(runs: int) -> int:
    """Refuse a design too large to list."""
    if runs > MAX_RUNS:
        size = f"{runs:,}" if runs < 10**15 else f"about 10^{math.log10(runs):.0f}"
        raise ValueError(
            f"The design would have {size} runs, but the limit is {MAX_RUNS:,}. Use "
            "pdqc.doe.fractional_factorial or pdqc.doe.optimal."
        )
    return runs


def full_grid(sizes: Sequence[int]) -> Array:
    """Return every combination of level numbers in standard order: the first changes fastest."""
    rows = np.arange(check_runs(math.prod(sizes)))
    return rows[:, None] // np.cumprod([1, *sizes[:-1]]) % np.array(sizes)


def code_levels(numbers: Array, sizes: Sequence[int]) -> Array:
    """Put level numbers, counted from 0, at equal steps from -1 to 1."""
    return 2 * numbers / (np.array(sizes) - 1) - 1


@dataclass
class Layout:
    """The options that the generators share."""

    replicates: int = 1
    center_points: int = 0
    blocks: int = 1
    randomize: bool = True
    rng: Seed = None

    def __post_init__(self) -> None:
        self.replicates = check_integer("replicates", self.replicates, maximum=MAX_RUNS)
        self.center_points = check_integer("center_points", self.center_points, 0, MAX_RUNS)
        self.blocks = check_integer("blocks", self.blocks, maximum=MAX_RUNS)

    @property
    def parts(self) -> int:
        """The parts that a replicate is split into; replicates stay whole where they can."""
        return self.blocks // math.gcd(self.blocks, self.replicates)

    def arrange(
        self, points: Array, centres: Array, split: Callable[[int], Array] | None = None
    ) -> tuple[Array, Array]:
        """Return all the runs and their blocks; `split` numbers the parts of one replicate."""
        check_runs(len(points) * self.replicates + len(centres) * self.center_points * self.blocks)
        if self.parts == 1:
            part = np.zeros(len(points), dtype=int)
        else:
            part = split(self.parts) if split else balanced_blocks(points, self.parts)
        group = np.arange(self.replicates) * (self.blocks // self.parts) // self.replicates
        block = (group[:, None] * self.parts + part).ravel()
        extra = np.tile(centres, (self.center_points * self.blocks, 1))
        extra_block = np.repeat(np.arange(self.blocks), self.center_points * len(centres))
        runs = np.vstack([np.tile(points, (self.replicates, 1)), extra])
        return runs, np.concatenate([block, extra_block])

    def sheet(
        self, factors: list[Factor], points: Array, split: Callable[[int], Array] | None = None
    ) -> pd.DataFrame:
        """Return the run sheet of one replicate's coded points."""
        centres = centre_points(factors) if self.center_points else points[:0]
        runs, block = self.arrange(points, centres, split)
        return run_sheet(decode(factors, runs), block, self.randomize, self.rng)


def centre_points(factors: list[Factor]) -> Array:
    """Return the centre of the numeric factors, at each combination of the categorical ones."""
    if all(factor.categorical for factor in factors):
        raise ValueError("center_points needs a numeric factor: categories have no centre.")
    sizes = [len(factor.levels) if factor.categorical else 1 for factor in factors]
    check_runs(math.prod(sizes))
    settings = [np.linspace(-1, 1, size) if size > 1 else [0.0] for size in sizes]
    return np.array(list(itertools.product(*settings)))


def decode(factors: list[Factor], points: Array) -> dict[Hashable, Any]:
    """Return each factor's column in real units."""
    return {factor.name: factor.decode(points[:, j]) for j, factor in enumerate(factors)}


def run_sheet(columns: Any, block: Array | None, randomize: bool, rng: Seed) -> pd.DataFrame:
    """Return the runs block by block, shuffled within blocks; `block` counts from 0."""
    frame = pd.DataFrame(columns)
    shuffle = check_choice("randomize", randomize, (True, False))
    order = generator(rng).permutation(len(frame)) if shuffle else np.arange(len(frame))
    if block is not None and block.any():
        if BLOCK in frame:
            raise ValueError(f"{BLOCK!r} names the column of blocks. Give the factor another name.")
        frame[BLOCK] = block + 1
        order = order[np.argsort(block[order], kind="stable")]
    return frame.take(order).reset_index(drop=True)
