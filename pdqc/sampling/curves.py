"""Probabilities of acceptance, as functions from arrays to arrays."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from pdqc.core.types import Array

# In larger samples, SciPy's search for a noncentral t quantile can stray where its series fails.
_LARGEST_INVERTED = 200


@dataclass(frozen=True)
class Counts:
    """The distribution of the number of defectives in a sample."""

    name: str
    lot_size: int | None = None

    def attainable(self, p: Any) -> Any:
        """Return the quality that is evaluated for `p`: a finite lot holds whole defectives."""
        if self.name != "hypergeometric" or self.lot_size is None:
            return p
        return np.floor(np.multiply(p, self.lot_size) + 0.5) / self.lot_size

    def at_most(self, c: Any, n: Any, p: Any) -> Array:
        """Return the chance of at most `c` defectives among the first `n` items."""
        if self.name == "poisson":
            return special.pdtr(c, np.multiply(n, p))
        if self.name == "binomial":
            from scipy.stats import binom

            return binom.cdf(c, n, p)
        chances = self.exactly(np.arange(np.max(c) + 1), *_new_axis(n, p))
        return np.sum(chances * (np.arange(np.max(c) + 1) <= _new_axis(c)[0]), axis=-1)

    def exactly(self, x: Any, n: Any, p: Any, drawn: Any = 0, found: Any = 0) -> Array:
        """Return the chance of `x` defectives in `n` items, after `found` among `drawn`."""
        from scipy.stats import binom, poisson

        if self.name == "poisson":
            return poisson.pmf(x, np.multiply(n, p))
        if self.name == "binomial" or self.lot_size is None:
            return binom.pmf(x, n, p)
        left = self.lot_size - drawn
        bad = np.clip(np.rint(self.attainable(p) * self.lot_size) - found, 0, left)
        # A ratio of binomial terms keeps full precision in huge lots, and is far faster than
        # scipy.stats.hypergeom.
        share = np.divide(n, left)
        both = binom.pmf(x, bad, share) * binom.pmf(np.subtract(n, x), left - bad, share)
        return both / binom.pmf(n, left, share)


def _new_axis(*arrays: Any) -> list[Array]:
    return [np.asarray(array)[..., None] for array in arrays]


def attribute_stages(
    counts: Counts, n: Sequence[int], c: Sequence[int], r: Sequence[int], p: Array
) -> tuple[Array, Array]:
    """Return the chances of reaching each stage and of accepting at it, as stages by `p`."""
    if len(n) == 1:
        return np.ones((1, len(p))), counts.at_most(c[0], n[0], p)[None]
    undecided, drawn = {0: np.ones(len(p))}, 0
    reached, accepted = [], []
    for size, accept, reject in zip(n, c, r, strict=True):
        totals = np.arange(reject)[:, None]
        chances = np.zeros((reject, len(p)))
        for found, chance in undecided.items():
            chances += chance * counts.exactly(totals - found, size, p, drawn, found)
        reached.append(sum(undecided.values(), np.zeros(len(p))))
        accepted.append(chances[: accept + 1].sum(axis=0))
        undecided = {found: chances[found] for found in range(accept + 1, reject)}
        drawn += size
    return np.array(reached), np.array(accepted)


def variables_acceptance(n: Any, k: Any, p: Any, sigma_known: bool) -> Array:
    """Return the chance that the sample mean lies at least `k` sigmas inside the limit."""
    root = np.sqrt(n)
    inside = -special.ndtri(np.clip(p, 1e-300, 1 - 1e-16))
    if sigma_known:
        chance = special.ndtr(root * (inside - k))
    else:
        from scipy.stats import nct

        # Far in a tail the series for the noncentral t fails, and the answer is 0 or 1 anyway.
        distance = root * (inside - k) / np.sqrt(1 + np.square(k) / 2)
        far = (np.abs(distance) > 12) & (np.asarray(n) > 30)
        with np.errstate(all="ignore"):
            exact = nct.sf(k * root, np.subtract(n, 1), np.where(far, k, inside) * root)
        chance = np.where(far | np.isnan(exact), distance > 0, exact)
    return np.where(np.equal(p, 0), 1.0, np.where(np.equal(p, 1), 0.0, chance))


def variables_constant(n: Any, p: Any, chance: Any, sigma_known: bool) -> Array:
    """Return the k with which `n` items accept quality `p` with the given chance."""
    root, inside = np.sqrt(n), -special.ndtri(p)
    if sigma_known:
        return inside - special.ndtri(chance) / root
    from scipy.stats import nct

    n, p, chance, root, inside = np.broadcast_arrays(n, p, chance, root, inside)
    k, few = np.empty(n.shape), n <= _LARGEST_INVERTED
    with np.errstate(all="ignore"):  # older SciPy leaks flags from its root search
        k[few] = nct.isf(chance[few], n[few] - 1, (inside * root)[few]) / root[few]
    k[~few] = _large_sample_constant(n[~few], p[~few], chance[~few])
    return k


def _large_sample_constant(n: Array, p: Array, chance: Array) -> Array:
    """Solve for k by Newton's method, with the slope of the normal approximation."""
    k = inside = -special.ndtri(p)
    for _ in range(30):
        found = np.clip(variables_acceptance(n, k, p, sigma_known=False), 1e-30, 1 - 1e-16)
        slope = np.sqrt(n) * np.maximum(1 + k * inside / 2, 0.5) / (1 + k**2 / 2) ** 1.5
        step = (special.ndtri(found) - special.ndtri(chance)) / slope
        k = k + step
        if (np.abs(step) < 1e-10).all():
            break
    return k


def peak(curve: Callable[[Array], Array], low: Array, high: Array) -> tuple[Array, Array]:
    """Return where each of several single-peaked curves is highest, and its height.

    `curve` maps a grid with a row for each curve to heights. Flat steps are allowed.
    """
    points, rows = 25, np.arange(len(low))
    for _ in range(7):
        grid = np.linspace(low, high, points, axis=-1)
        heights = curve(grid)
        first, last = heights.argmax(axis=-1), points - 1 - heights[:, ::-1].argmax(axis=-1)
        low, high = (grid[rows, np.clip(end, 0, points - 1)] for end in (first - 1, last + 1))
    return grid[rows, first], heights[rows, first]


def worst_outgoing(outgoing: Callable[[Array], Array], curves: int = 1) -> tuple[Array, Array]:
    """Return the incoming quality at which outgoing quality is worst, and that limit."""
    low, high = np.full(curves, -8.0), np.full(curves, 4.0)
    where, limit = peak(lambda z: outgoing(special.ndtr(z)), low, high)
    return special.ndtr(where), limit


def smallest(holds: Callable[[Array], Array], low: Array, high: int) -> Array:
    """Return the least whole numbers from `low` at which `holds`; ``high + 1`` where none does."""
    lower, upper = np.minimum(low, high + 1).astype(np.int64), np.full(len(low), high + 1)
    while (searching := lower < upper).any():
        # Growing by doubling keeps the trials near the answer when `high` is vast.
        middle = np.minimum(np.minimum((lower + upper) // 2, 2 * lower + 64), high)
        good = holds(middle)
        upper = np.where(searching & good, middle, upper)
        lower = np.where(searching & ~good, middle + 1, lower)
    return upper
