"""Designs chosen by computer for a given model."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import linalg

from pdqc.core.errors import DataError
from pdqc.core.options import check_choice, check_integer, generator
from pdqc.core.table import Table
from pdqc.core.text import count
from pdqc.core.types import Array, Seed
from pdqc.doe.coding import right_side
from pdqc.doe.exchange import Outline, Plan, search
from pdqc.doe.factors import Factor, Factors, read_factors
from pdqc.doe.information import Goal
from pdqc.doe.region import CandidateRegion, Constraint, GridRegion, Region, meets
from pdqc.doe.sheet import BLOCK, Layout, centre_points, check_runs, decode, run_sheet
from pdqc.process import ARMA, Autocorrelation

MAX_OPTIMAL_RUNS = 5000
#: With blocks or correlated errors, every pair of runs is a possible swap.
MAX_ORDERED_RUNS = 500


def optimal(
    formula: str,
    factors: Factors | None = None,
    *,
    runs: int,
    criterion: Literal["D", "A", "I"] = "D",
    levels: int | None = None,
    constraints: Constraint | Sequence[Constraint] = (),
    candidates: pd.DataFrame | None = None,
    augment: pd.DataFrame | None = None,
    process: ARMA | Autocorrelation | None = None,
    starts: int | None = None,
    replicates: int = 1,
    center_points: int = 0,
    blocks: int = 1,
    randomize: bool = True,
    rng: Seed = None,
) -> pd.DataFrame:
    """Return the runs that estimate a model best, found by exchange and tabu search.

    Parameters
    ----------
    formula : str
        A patsy formula, such as ``"~ (a + b + c)**2 + I(a**2)"``. Powers and products are of the
        coded factors; a factor within any other function keeps its real units. Formulas and
        constraints are code: never pass one from an untrusted source.
    factors : int, list or dict
        As for `factorial`: ranges, lists of numbers and lists of labels may be mixed. Not needed
        with `candidates`.
    runs : int
        The runs in all, with any centre runs and those of `augment`.
    criterion : {"D", "A", "I"}
        Maximise the determinant of the information matrix, or minimise the mean variance of the
        coefficients, or that of a prediction over the region.
    levels : int, optional
        The equally spaced levels that a range may take. By default 2 if the model is linear in
        it, 3 if quadratic and otherwise 21; one that a constraint involves takes 21, or 11
        in a large problem.
    constraints : str, callable or list of them
        Conditions in real units, as for ``DataFrame.query`` (``"a + b <= 1"``), or functions from
        a DataFrame of settings to a mask.
    candidates : DataFrame, optional
        The only settings allowed. Each may be chosen more than once.
    augment : DataFrame, optional
        Runs already made. They come first, unchanged, and the rest complement them.
    process : ARMA or Autocorrelation, optional
        The serial correlation of the errors. The runs and their order are then chosen together,
        for generalised least squares, and the order is not shuffled.
    starts : int, optional
        Random starts of the search: by default 5, or fewer for more than 100 coefficients.
    replicates : int
        How many times the `runs` are made.
    center_points : int
        Centre runs that each block must hold.
    blocks : int
        Blocks of equal size for the new runs, each with a level of its own.
    randomize : bool
        Shuffle the new runs within blocks. Otherwise they are sorted.
    rng : int or Generator, optional
        The seed of the search and of the run order. Without one, the design is always the same.

    Returns
    -------
    DataFrame
        A row per run and a column per factor.

    Examples
    --------
    >>> pdqc.doe.optimal("~ dose + I(dose**2)", {"dose": (10, 50)}, runs=6, randomize=False).T
           0   1   2   3   4   5
    dose  10  10  30  30  50  50
    """
    check_choice("criterion", criterion, ("D", "A", "I"))
    layout = Layout(replicates, center_points, blocks, randomize, rng)
    if layout.replicates > 1 and (process is not None or augment is not None):
        raise ValueError("With process= or augment=, ask for more runs in place of replicates.")
    if factors is None and candidates is None:
        raise ValueError("Give the factors, or a table of candidates=.")
    found = [] if factors is None else read_factors(factors)
    limits: list[Any] = (
        list(constraints) if isinstance(constraints, list | tuple) else [constraints]
    )
    region = _region(right_side(formula), found, levels, limits, candidates)
    made = region.settings[:0] if augment is None else Table(augment).frame
    centres = _centres(found, layout, limits)
    runs = check_integer("runs", runs, maximum=MAX_OPTIMAL_RUNS)
    check_runs(runs * layout.replicates)
    check_integer("blocks", blocks, maximum=MAX_ORDERED_RUNS)
    block, labels = _blocks(made, max(runs - len(made), 0), layout.blocks)
    given = [region.model_rows(part) @ region.basis for part in (made, centres) if len(part)]
    rows = np.vstack([region.basis[:0], *given])
    _require_runs(runs, rows, len(made), block, len(labels), layout.blocks)
    goal = Goal(_weights(block, process), _spread(criterion, region))
    if starts is None:
        starts = int(np.clip(500 // len(region.basis), 1, 5))
    random = generator(rng)
    outline = _outline(rows, len(made), block, layout.blocks)
    plan = search(region.space(), goal, outline, check_integer("starts", starts), random)
    if plan is None:
        raise DataError(
            f"No design of {count(runs, 'run')} was found that estimates the model. Add runs."
        )
    new = _new_runs(plan, region, centres)
    sheet = _arrange(new, block[len(made) :], layout, process is not None, random)
    if len(made):
        sheet = pd.concat([made, sheet], ignore_index=True)
    if len(labels) > 1:
        later = np.sort(np.tile(block[len(made) :], layout.replicates))
        sheet[BLOCK] = labels[np.concatenate([block[: len(made)], later])]
    return sheet


def _region(
    formula: str,
    factors: list[Factor],
    levels: int | None,
    constraints: list[Constraint],
    candidates: pd.DataFrame | None,
) -> Region:
    if candidates is None:
        number = None if levels is None else check_integer("levels", levels, 2, 1000)
        return GridRegion(formula, factors, number, constraints)
    if levels is not None:
        raise ValueError("Give levels= or candidates=, not both.")
    return CandidateRegion(formula, candidates, factors, constraints)


def _centres(factors: list[Factor], layout: Layout, constraints: list[Constraint]) -> pd.DataFrame:
    """Return the centre runs of all the blocks, block by block."""
    if not layout.center_points:
        return pd.DataFrame()
    if not factors:
        raise ValueError("center_points needs the factors, whose ranges define the centre.")
    points = centre_points(factors)
    check_runs(len(points) * layout.center_points * layout.blocks)
    centres = pd.DataFrame(
        decode(factors, np.tile(points, (layout.center_points * layout.blocks, 1)))
    )
    if not meets(constraints, centres).all():
        raise ValueError("The centre does not meet the constraints. Leave center_points= out.")
    return centres


def _blocks(made: pd.DataFrame, new: int, blocks: int) -> tuple[Array, pd.Index]:
    """Return every run's block from 0, and the blocks' labels."""
    fresh = np.arange(new) * blocks // max(new, 1)
    if BLOCK in made and len(made):
        old, labels = Table(made, "raise").codes(BLOCK)
    elif blocks > 1 and len(made):
        old, labels = np.zeros(len(made), dtype=int), pd.Index([1])
    else:
        return np.concatenate([np.zeros(len(made), dtype=int), fresh]), pd.RangeIndex(1, blocks + 1)
    numbers = np.arange(1, blocks + 1)
    numbered = labels.dtype.kind in "iuf"
    later = labels.max() + numbers if numbered else [f"added {number}" for number in numbers]
    return np.concatenate([old, fresh + len(labels)]), pd.Index([*labels, *later])


def _require_runs(
    runs: int, given: Array, made: int, block: Array, all_blocks: int, new_blocks: int
) -> None:
    """Refuse too few runs: each one that is free can add one dimension to those given."""
    terms = given.shape[1]
    centres = len(given) - made
    fresh = all_blocks - new_blocks + np.arange(centres) * new_blocks // max(centres, 1)
    indicators = np.eye(all_blocks)[np.concatenate([block[:made], fresh])]
    known = np.hstack([given, indicators[:, 1:] - indicators[:, :1]])
    lacking = terms + all_blocks - 1 - (np.linalg.matrix_rank(known, 1e-8) if len(known) else 0)
    needed = len(given) + max(lacking, 0 if centres else new_blocks)
    if runs < needed:
        extras = f" and {count(all_blocks, 'block')}" if all_blocks > 1 else ""
        counted = f", counting the {len(given):,} given" if len(given) else ""
        raise ValueError(
            f"runs={runs} is too few for a model with {count(terms, 'coefficient')}{extras}. The "
            f"smallest that works is runs={needed}{counted}."
        )


def _outline(given: Array, made: int, block: Array, blocks: int) -> Outline:
    """Place the runs that are given: those made first, and the centre runs evenly in blocks."""
    centres = len(given) - made
    pinned = np.where(np.arange(len(block)) < made, np.arange(len(block)), -1)
    starts = made + np.unique(block[made:], return_index=True)[1]
    pinned[(starts[:, None] + np.arange(centres // blocks)).ravel()] = made + np.arange(centres)
    return Outline(given, pinned, made, block)


def _weights(block: Array, process: ARMA | Autocorrelation | None) -> Array | None:
    """Return W such that X'WX is the information left once the blocks are estimated."""
    if process is None and not block.any():
        return None
    runs = check_integer("With blocks or process=, runs", len(block), maximum=MAX_ORDERED_RUNS)
    weights = np.eye(runs)
    if process is not None:
        weights = linalg.inv(check_process(process).covariance(runs) / process.variance)
    if block.any():
        indicators = np.eye(block.max() + 1)[block]
        contrasts = indicators[:, 1:] - indicators[:, :1]
        pulled = weights @ contrasts
        weights = weights - pulled @ linalg.solve(contrasts.T @ pulled, pulled.T)
    return weights


def check_process(process: ARMA | Autocorrelation) -> ARMA | Autocorrelation:
    """Refuse anything but a process of one variable."""
    if not isinstance(process, ARMA | Autocorrelation):
        raise ValueError(f"process must be a pdqc.ARMA or pdqc.Autocorrelation, not {process!r}.")
    return process


def _spread(criterion: str, region: Region) -> Array | None:
    if criterion == "D":
        return None
    basis = region.basis
    return basis.T @ (basis if criterion == "A" else region.moments() @ basis)


def _new_runs(plan: Plan, region: Region, centres: pd.DataFrame) -> pd.DataFrame:
    """Return the settings of the runs still to be made, in the plan's order."""
    pinned, points = plan.pinned[plan.made :], plan.points[plan.made :]
    chosen = region.runs(points[pinned < 0]).set_axis(np.flatnonzero(pinned < 0))
    if len(centres):
        fixed = centres.take(pinned[pinned >= 0] - plan.made).set_axis(np.flatnonzero(pinned >= 0))
        chosen = pd.concat([chosen, fixed]) if len(chosen) else fixed
    return chosen.sort_index()


def _arrange(
    new: pd.DataFrame, block: Array, layout: Layout, ordered: bool, rng: np.random.Generator
) -> pd.DataFrame:
    """Replicate the runs and put them in random or standard order, unless the order was chosen."""
    if ordered:
        return run_sheet(new, block, False, None)
    keys = [pd.factorize(column, sort=True)[0] for _, column in new.items()]
    order = np.tile(np.lexsort(keys), layout.replicates)
    return run_sheet(new.take(order), block[order], layout.randomize, rng)
