"""Capability indices and their normal-theory intervals. Rows are groups, or simulated draws."""

from __future__ import annotations

import numpy as np
from scipy import special

from pdqc.capability.specification import Specification
from pdqc.core.blocks import divide
from pdqc.core.sigma import Sigma
from pdqc.core.types import Array

WITHIN = ["Cp", "Cpk", "Cpl", "Cpu", "Cr", "Cpm", "K"]
#: Each index of the overall spread, and the index that it corresponds to.
OVERALL = {"Pp": "Cp", "Ppk": "Cpk", "Ppl": "Cpl", "Ppu": "Cpu", "Cpm_overall": "Cpm"}
NAMES = [*WITHIN, *OVERALL]
#: The probabilities of the points 3 sigmas below, at and 3 sigmas above a normal mean.
NATURAL = special.ndtr(np.array([-3.0, 0.0, 3.0]))
#: Degrees of freedom that stand for a known sigma.
KNOWN = 1e30


def spread_indices(spec: Specification, center: Array, below: Array, above: Array) -> Array:
    """Return the `WITHIN` indices of a process that reaches this far below and above its centre."""
    lsl, usl, target = spec.centred()
    width, spread = usl - lsl, below + above
    lower, upper = divide(center - lsl, below), divide(usl - center, above)
    taguchi = divide(width, np.hypot(spread, 6 * (center - target)))
    offset = (center - target) / (width / 2)
    columns = [divide(width, spread), np.fmin(lower, upper), lower, upper, spread / width]
    return np.stack([*columns, taguchi, offset], axis=-1)


def normal_indices(spec: Specification, mean: Array, sigma: Array) -> Array:
    """Return the `WITHIN` indices of a normal process."""
    return spread_indices(spec, mean, 3 * sigma, 3 * sigma)


def with_overall(within: Array, overall: Array) -> Array:
    """Join the indices from two spreads, along the last axis, in the order of `NAMES`."""
    places = [WITHIN.index(name) for name in OVERALL.values()]
    return np.concatenate([within, overall[..., places]], axis=-1)


def normal_intervals(
    spec: Specification, mean: Array, n: Array, sigma: Sigma, alpha: float, boyles: bool = False
) -> Array:
    """Return the lower and upper confidence limits of the `WITHIN` indices, stacked.

    The mean has the variance of an average of `n` values. Cp has the chi-square interval, and the
    one-sided indices that of Bissell (1990). Cpm matches a chi-square to its squared denominator,
    for which Boyles (1991) gives the variance n degrees of freedom.
    """
    scale, df = sigma.value / sigma.bias, sigma.df
    cp, cpk, cpl, cpu, _, cpm, k = normal_indices(spec, mean, scale).T
    signs, z = np.array([[-1], [1]]), -special.ndtri(alpha / 2)

    def chi(freedom: Array) -> Array:
        tails = np.array([[1 - alpha / 2], [alpha / 2]])
        # Groups mostly share their degrees of freedom, and the quantile is costly.
        distinct, places = np.unique(freedom, return_inverse=True)
        return np.sqrt(special.chdtri(distinct, tails) / distinct)[:, places]

    def bissell(index: Array) -> Array:
        return index + signs * z * np.sqrt(1 / (9 * n) + index**2 / (2 * df))

    off_target = (3 * cp * k) ** 2
    taguchi_df = (1 + off_target) ** 2 / (1 / (n if boyles else df) + 2 * off_target / n)
    k_margin = -special.stdtrit(np.minimum(df, 1e10), alpha / 2) / (3 * cp * np.sqrt(n))
    potential = cp * chi(df)
    columns = [potential, bissell(cpk), bissell(cpl), bissell(cpu), 1 / potential[::-1]]
    return np.stack([*columns, cpm * chi(taguchi_df), k + signs * k_margin], axis=-1)


def drawn_intervals(draws: Array, alpha: float) -> Array:
    """Return equal-tailed limits of the `WITHIN` indices of one group, from draws of them."""
    limits = np.quantile(draws, [alpha / 2, 1 - alpha / 2], axis=0)[:, None]
    # The lesser of two drawn indices is biased low for a centred process, so take each side's.
    limits[..., 1] = np.fmin(limits[..., 2], limits[..., 3])
    return limits


def normal_tails(spec: Specification, mean: Array, sigma: Array) -> Array:
    """Return the fractions below and above the limits, along the last axis."""
    return special.ndtr(np.stack([spec.lsl - mean, mean - spec.usl], axis=-1) / sigma[:, None])
