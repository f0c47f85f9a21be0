"""Run a fitted chart on a simulated process, where no formula gives the run length."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pdqc.core.errors import ConvergenceWarning, warn
from pdqc.core.options import check_integer, generator
from pdqc.core.progress import progress
from pdqc.core.types import Array, Seed
from pdqc.process.structures import Process
from pdqc.runlength.feed import Feed
from pdqc.runlength.inputs import numbers, read_shifts
from pdqc.runlength.simulation_results import SimulatedRuns

MAX_RUNS = 1_000_000
#: The most values that one run may draw: 400 MB.
MAX_VALUES = 50_000_000
# Judging this many points costs little more than judging one.
_FIRST_BLOCK = 512


def simulate(
    chart: Any,
    process: Process,
    *,
    shift: ArrayLike = 0,
    direction: ArrayLike | None = None,
    mean: ArrayLike | None = None,
    n: int | None = None,
    gap: float | None = None,
    transform: Callable[[pd.DataFrame], pd.DataFrame] | None = None,
    reps: int = 1_000,
    max_points: int = 100_000,
    rng: Seed = None,
) -> SimulatedRuns:
    """Simulate the run length of a fitted chart on a stationary Gaussian process.

    Each run feeds fresh values to the chart's own ``apply``, with its limits frozen and its
    memory cleared, until a point signals. A companion chart of the spread is not watched.

    Parameters
    ----------
    chart : ChartResults
        Any fitted or loaded chart. With stages, the last one's limits are used.
    process : ARMA, Autocorrelation or VARMA
        The variation about the mean, in the data's units, with as many variables as the chart.
    shift : float or array
        The shift of the mean, in standard errors of a subgroup's plain mean under `process`; for
        several variables, its Mahalanobis distance. All shifts share their random numbers.
    direction : sequence of float, optional
        For several variables, the proportions in which they shift; the first alone by default.
    mean : float or sequence of float, optional
        The mean before the shift; by default the chart's own, or 0 if it has none and there is a
        `transform`.
    n : int, optional
        The subgroup size; by default the chart's commonest.
    gap : int or inf, optional
        How many values pass unmeasured between points. By default single values follow one
        another (0), and subgroups are far enough apart to be independent (inf).
    transform : callable, optional
        Turns a frame of simulated rows, numbered from 0 within the run, into those that the chart
        reads. Use it for counts, covariates, a drift or skewed data.
    reps : int
        The number of runs at each shift.
    max_points : int
        A run is cut off after this many points, with a warning.
    rng : int or Generator, optional
        The seed. Without one, the result is the same on every call.

    Returns
    -------
    SimulatedRuns
        With `arl`, its standard error and interval, quantiles, a summary and a plot.

    Examples
    --------
    Limits that are right for independent values, on values that are not:

    >>> chart = pd.Series([0.0]).qc.individuals_chart(mean=0, sigma=1)
    >>> result = pdqc.runlength.simulate(chart, pdqc.ARMA(ar=[0.7]), reps=100)
    >>> result.arl < 60 < chart.arl(0)
    True
    """
    if not isinstance(process, Process):
        raise ValueError(f"process must be a pdqc.ARMA, Autocorrelation or VARMA, not {process!r}.")
    feed = Feed(chart, process.variables, mean, n, transform)
    reps = check_integer("reps", reps, minimum=2, maximum=MAX_RUNS)
    if gap is None:
        gap = 0 if feed.n == 1 else math.inf
    skipped = None if gap == math.inf else check_integer("gap", gap, minimum=0)
    longest = MAX_VALUES // ((feed.n + (skipped or 0)) * process.variables)
    source = _Source(process, feed.n, skipped, check_integer("max_points", max_points, 1, longest))
    shifts = read_shifts(shift)
    if shifts.ndim > 1 or not shifts.size:
        raise ValueError("shift must be a number or a list of numbers.")
    step = _unit_shift(process, feed.n, direction)
    seeds = generator(rng).integers(2**63, size=reps).tolist()
    lengths = np.array(
        [
            [_run(feed, source.blocks(seed), size * step) for size in shifts.flat]
            for seed in progress(seeds, "runs")
        ]
    )
    facts = {"Chart": type(chart.model).__name__, "Subgroup size": feed.n, "Process": repr(process)}
    facts["Points"] = {None: "independent", 0: "consecutive"}.get(
        skipped, f"{skipped} values apart"
    )
    result = SimulatedRuns(lengths, shifts, source.max_points, facts)
    if np.isinf(lengths).any():
        warn(result._cut_off_note(), ConvergenceWarning)
    return result


@dataclass
class _Source:
    """Subgroups of `n`, with `gap` values between them, or independent if it is None."""

    process: Process
    n: int
    gap: int | None
    max_points: int

    def blocks(self, seed: int) -> Iterator[Array]:
        """Yield one run in ever longer pieces, each as points by `n` by variables."""
        rng, done, variables = np.random.default_rng(seed), 0, self.process.variables
        while done < self.max_points:
            end = min(max(4 * done, _FIRST_BLOCK), self.max_points)
            if self.gap is None:
                values = self.process.simulate(self.n, size=end - done, rng=rng)
                yield values.reshape(-1, self.n, variables)
            else:
                # A longer series from the same seed begins with the shorter one.
                values = self.process.simulate(end * (self.n + self.gap), rng=seed)
                yield values.reshape(end, -1, variables)[done:, : self.n]
            done = end


def _unit_shift(process: Process, n: int, direction: ArrayLike | None) -> Array:
    """Return the change in the means that is one standard error of a subgroup's mean."""
    variables = process.variables
    along = np.eye(variables)[0] if direction is None else numbers("direction", direction)
    if along.shape != (variables,) or not along.any():
        raise ValueError(f"direction must hold a number for each of {variables}, not all zero.")
    lagged = process.autocovariance(n).reshape(n, variables, variables)
    one_way = np.tensordot(np.arange(n, 0, -1), lagged, 1)
    covariance = (one_way + one_way.T - n * lagged[0]) / n**2
    return along / math.sqrt(along @ np.linalg.solve(covariance, along))


def _run(feed: Feed, blocks: Iterator[Array], shift: Array) -> float:
    """Return the number of the first point that signals, or infinity if none does."""
    chart, done = feed.chart, 0
    for block in blocks:
        chart = chart.apply(feed.rows(block + shift, done), restart=not done)
        signal = chart.to_frame()["signal"].to_numpy()
        if len(signal) != len(block):
            raise ValueError(
                f"The chart made {len(signal):,} points of {len(block):,} simulated subgroups. "
                "Check n, and that transform keeps every subgroup."
            )
        if signal.any():
            return done + int(signal.argmax()) + 1
        done += len(block)
    return math.inf
