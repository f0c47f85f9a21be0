"""The likelihood-ratio test that the noise changed at the intervention.

On a short series the ratio's null distribution depends strongly on the coefficients, so that even
its bootstrap misses the level. The ratio of restricted likelihoods depends on them far less, and
that is what the bootstrap compares.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from pdqc.core.options import check_choice, check_integer, check_probability, generator
from pdqc.core.progress import progress
from pdqc.core.results import HypothesisTest
from pdqc.core.types import Array, Seed
from pdqc.intervention.schedule import check_names
from pdqc.process import banded, search
from pdqc.process.estimation import ArimaFit, find_optimum
from pdqc.process.likelihood import Likelihood
from pdqc.process.noise import NoiseModel
from pdqc.process.vector import VectorLikelihood
from pdqc.process.vector_estimation import VectorFit, descend, repeat_regime

CHANGES = ("ar", "ma", "variance")
# The bootstrap is the default while a regime is this short, unless the series is long.
_SHORT_REGIME, _LONG_SERIES = 200, 2000


#: Takes a number of replicates and a generator; returns how many reach the observed statistic.
Bootstrap = Callable[[int, np.random.Generator], int]


def check_changes(changes: Any, noise: NoiseModel | None) -> tuple[str, ...]:
    """Return the parts of the noise that change, which the noise must have."""
    names = check_names("changes", changes, CHANGES)
    for name in names:
        if noise and name != "variance" and name not in noise.kinds:
            raise ValueError(
                f"changes has {name!r}, but {noise} noise has no such coefficients. Change order=."
            )
    return names


def likelihood_ratio_test(
    subject: str,
    changed: str,
    statistic: float,
    df: int,
    counts: list[int],
    bootstrap: Bootstrap,
    *,
    method: str,
    reps: int,
    alpha: float,
    rng: Seed,
) -> HypothesisTest:
    """Refer a likelihood ratio to its bootstrap or chi-square distribution."""
    short = min(counts) < _SHORT_REGIME
    if method == "auto":
        method = "bootstrap" if short and sum(counts) <= _LONG_SERIES else "chi2"
    notes = []
    if method == "bootstrap":
        pvalue = (1 + bootstrap(reps, generator(rng))) / (1 + reps)
        source = f"parametric bootstrap of the restricted ratio, {reps:,} replicates"
    else:
        pvalue, source = special.chdtrc(df, statistic), "chi-square approximation"
        if short:
            notes.append(
                "On a short stretch the chi-square approximation finds changes that are not "
                "there. Use method='bootstrap'."
            )
    return HypothesisTest(
        f"Likelihood-ratio test of a change in the noise of {subject}",
        statistic=statistic,
        pvalue=pvalue,
        df=df,
        finding=f"the noise changed at the intervention, in its {changed}",
        alpha=alpha,
        facts={"P-value from": source},
        notes=notes,
    )


def check_test_options(method: str, reps: int, alpha: float, rng: Seed) -> dict[str, Any]:
    """Return the checked keywords of `likelihood_ratio_test`."""
    return {
        "method": check_choice("method", method, ("auto", "bootstrap", "chi2")),
        "reps": check_integer("reps", reps, minimum=19, maximum=1_000_000),
        "alpha": check_probability("alpha", alpha),
        "rng": rng,
    }


class NestedModels:
    """The same regression with noise that does not change, and with noise that does."""

    def __init__(self, changing: Likelihood) -> None:
        self._changing = changing
        self._steady = changing.with_noise(changing.noise.with_breaks([]))
        self.df = changing.size - self._steady.size
        # The steady model is the changing one with each angle repeated and variance ratios of 1.
        self._embedding = np.zeros((self._steady.size, changing.size))
        for old, new in zip(self._steady.noise.factors, changing.noise.factors, strict=True):
            self._embedding[old.positions, new.positions] = 1
        rates = changing.size - changing.noise.size
        self._embedding[self._steady.noise.size :, changing.noise.size :] = np.eye(rates)

    def statistic(self) -> float:
        """Return twice the gain in the maximised log-likelihood."""
        steady, changing = (
            one.loss(find_optimum(one, "ml")[0][None], "ml")[0]
            for one in (self._steady, self._changing)
        )
        return max(2 * float(steady - changing), 0.0)

    def bootstrap(self, reps: int, rng: np.random.Generator) -> int:
        """Count the series without a change whose restricted ratio reaches the observed one."""
        simulate = functools.partial(_simulate, ArimaFit(self._steady, "reml"))
        return _count_reaching(self._statistics, self._steady.response, simulate, reps, rng, 50)

    def _statistics(self, responses: Array) -> Array:
        angles, steady = _minimise_each(self._steady, responses)
        start = angles.clip(0.1 - search.EDGE, search.EDGE - 0.1) @ self._embedding
        return 2 * (steady - _minimise_each(self._changing, responses, start)[1])


def _simulate(truth: ArimaFit, count: int, rng: np.random.Generator) -> Array:
    """Draw differenced series; of their level, only the curves affect the statistic."""
    likelihood, noise = truth.likelihood, truth.noise
    series = truth.simulate_differenced(count, rng)
    if likelihood.curves:
        rates = likelihood.values(truth.angles[None])[:, noise.size :]
        curves = likelihood.curves.columns(rates, np.arange(likelihood.span))[:, 0]
        series += banded.difference(truth.beta[-len(curves) :] @ curves, noise.difference)
    return series


def _minimise_each(
    likelihood: Likelihood, responses: Array, extra_start: Array | None = None
) -> tuple[Array, Array]:
    """Return the best angles and the least loss for each response."""
    count, size = len(responses), likelihood.size
    if not size:
        return np.zeros((count, 0)), likelihood.loss(np.zeros((count, 0)), "reml", responses)
    points, neighbours = search.scan_design(size, {1: 11, 2: 49}.get(size, 60))
    scan = likelihood.loss(
        np.tile(points, (count, 1)), "reml", responses.repeat(len(points), axis=0)
    )
    chosen = [search.valleys(row, neighbours, 2, 2.0) for row in scan.reshape(count, -1)]
    starts = points[np.concatenate(chosen)]
    owners = np.arange(count).repeat([len(one) for one in chosen])
    if extra_start is not None and size > 2:
        starts, owners = np.vstack([starts, extra_start]), np.append(owners, np.arange(count))
    minima = search.descend(
        lambda at, start: likelihood.loss(at, "reml", responses[owners[start]]),
        starts,
        tolerance=1e-3,
    )
    ranked = np.lexsort((minima.values, owners))
    best = ranked[np.searchsorted(owners[ranked], np.arange(count))]
    return search.fold(minima.points[best]), minima.values[best]


class NestedVectorModels:
    """The same shifts with matrices that do not change, and with matrices that do."""

    def __init__(self, changing: VectorLikelihood) -> None:
        self._changing = changing
        self._steady = VectorLikelihood(changing.values, changing.start, changing.order, False)
        self.df = changing.size - self._steady.size

    def statistic(self) -> float:
        """Return twice the gain in the maximised log-likelihood."""
        return max(2 * (VectorFit(self._changing, "ml").llf - VectorFit(self._steady, "ml").llf), 0)

    def bootstrap(self, reps: int, rng: np.random.Generator) -> int:
        """Count the series without a change whose restricted ratio reaches the observed one."""
        truth = VectorFit(self._steady, "reml")
        start = self._steady.shrink(truth.point[None], 0.8)

        def statistics(responses: Array) -> Array:
            starts = start.repeat(len(responses), axis=0)
            steady = descend(self._steady, starts, "reml", responses)
            starts = repeat_regime(self._steady, self._steady.shrink(steady.points, 0.95))
            return 2 * (steady.values - descend(self._changing, starts, "reml", responses).values)

        return _count_reaching(statistics, self._steady.response, truth.simulate, reps, rng, 10)


def _count_reaching(
    statistics: Callable[[Array], Array],
    observed: Array,
    simulate: Callable[[int, np.random.Generator], Array],
    reps: int,
    rng: np.random.Generator,
    batch: int,
) -> int:
    """The observed series goes through the same quick search as the others, to keep it fair."""
    threshold, reached = max(statistics(observed[None])[0], 0) - 1e-6, 0
    for start in progress(range(0, reps, batch), "batches"):
        drawn = simulate(min(batch, reps - start), rng)
        reached += int(np.count_nonzero(np.maximum(statistics(drawn), 0) >= threshold))
    return reached
