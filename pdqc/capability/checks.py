"""Tests of stability and normality, for many groups at once."""

from __future__ import annotations

import numpy as np
from scipy import special

from pdqc.core.blocks import Blocks, divide
from pdqc.core.sigma import Sigma
from pdqc.core.subgroups import Subgroups
from pdqc.core.types import Array

#: A stable, normal process draws each warning about this often.
LEVEL = 0.01
_FEWEST_FOR_NORMALITY = 8


def value_blocks(sample: Subgroups, groups: Blocks) -> Blocks:
    """Return each group's stretch of values, given its stretch of subgroups."""
    if sample.starts is None:
        return groups
    return Blocks(sample.starts[groups.bounds], groups.owner, groups.count)


def mean_and_std(values: Array, blocks: Blocks) -> tuple[Array, Array, Array]:
    """Return each group's number of values, mean and standard deviation."""
    present = ~np.isnan(values)
    n, mean = blocks.total(present), blocks.mean(values, present)
    squares = blocks.total((values - blocks.spread(mean)) ** 2, present)
    std = np.sqrt(divide(squares, np.maximum(n - 1, 0)))
    return n, mean, np.where(std <= 4 * np.spacing(np.abs(mean)), 0.0, std)


def extreme(combine: np.ufunc, values: Array, blocks: Blocks) -> Array:
    """Return each group's largest (`np.fmax`) or smallest (`np.fmin`) value; NaN for none."""
    found = np.full(blocks.count, np.nan)
    if len(blocks.owner):
        found[blocks.owner] = combine.reduceat(values, blocks.bounds[:-1])
    return found


def normality_pvalue(values: Array, blocks: Blocks) -> Array:
    """Return each group's Anderson-Darling p-value; NaN with fewer than eight values.

    The p-values are those of D'Agostino and Stephens (1986), *Goodness-of-Fit Techniques*.
    """
    n, mean, std = mean_and_std(values, blocks)
    z = _sort_within(divide(values - blocks.spread(mean), blocks.spread(std)), blocks)
    weight, size = 2 * blocks.positions() + 1, blocks.spread(n)
    smaller = np.maximum(special.ndtr(-np.abs(z)), 1e-300)
    near, far = np.log(smaller), np.log1p(-smaller)
    weight = np.where(z < 0, weight, 2 * size - weight)
    total = blocks.total(weight * near + (2 * size - weight) * far, ~np.isnan(z))
    n = np.where((n >= _FEWEST_FOR_NORMALITY) & (std > 0), n, np.nan)
    a = np.minimum((-n - total / n) * (1 + 0.75 / n + 2.25 / n**2), 10)
    pieces = [
        -np.expm1(-13.436 + 101.14 * a - 223.73 * a**2),
        -np.expm1(-8.318 + 42.796 * a - 59.938 * a**2),
        np.exp(0.9177 - 4.279 * a - 1.38 * a**2),
    ]
    return np.select(
        [a < 0.2, a < 0.34, a < 0.6], pieces, np.exp(1.2937 - 5.709 * a + 0.0186 * a**2)
    )


def _sort_within(values: Array, blocks: Blocks) -> Array:
    """Sort each block, with missing values last."""
    if len(values) and blocks.lengths.min() == blocks.lengths.max():
        return np.sort(values.reshape(len(blocks.lengths), -1), axis=1).ravel()
    order = np.argsort(values)
    codes = blocks.codes[order].astype(np.min_scalar_type(blocks.count))
    return values[order[np.argsort(codes, kind="stable")]]


def stability_pvalue(sample: Subgroups, groups: Blocks, within: Sigma) -> Array:
    """Return, for each group, a p-value for the hypothesis of one unchanging normal process.

    It is the Bonferroni combination of tests for a stray point, for a wandering mean and, with
    subgroups, for one of excessive spread. A count of 3-sigma signals would not do, since a long
    enough stable series always has some.
    """
    used = sample.n > 0
    size, points = sample.n.astype(float), groups.total(used)
    centred = sample.mean - groups.spread(groups.mean(sample.mean, used, size))
    furthest = extreme(np.fmax, np.abs(centred) * np.sqrt(size), groups)
    stray = 2 * points * special.stdtr(within.df, -divide(furthest * within.bias, within.value))
    if sample.starts is None:
        tests = [stray, _serial_pvalue(centred, groups)]
    else:
        between = groups.total(size * centred**2, used)
        tests = [stray, *_subgroup_pvalues(sample, groups, between, points)]
    return np.minimum(len(tests) * np.fmin.reduce(tests), 1)


def _serial_pvalue(centred: Array, groups: Blocks) -> Array:
    """Von Neumann's ratio, which a drift, a shift or autocorrelation moves away from 1."""
    steps = np.diff(centred, prepend=np.nan)
    steps[groups.bounds[:-1]] = np.nan
    present, stepped = ~np.isnan(centred), ~np.isnan(steps)
    n, pairs = groups.total(present), groups.total(stepped)
    variance = divide(groups.total(centred**2, present), n - 1)
    ratio = divide(groups.mean(steps**2, stepped), 2 * variance)
    # The exact variance without gaps; gaps leave fewer pairs, and fewer that overlap.
    overlaps = groups.total(stepped & np.roll(stepped, 1))
    spread = divide((2 * pairs + overlaps) * (n - 1), pairs**2 * (n + 1)) - 2 / (n + 1)
    return 2 * special.ndtr(-np.abs(ratio - 1) / np.sqrt(np.where(spread > 1e-9, spread, np.nan)))


def _subgroup_pvalues(
    sample: Subgroups, groups: Blocks, between: Array, points: Array
) -> tuple[Array, Array]:
    """The F test of the means, and Cochran's test of the largest variance."""
    spread = sample.n > 1
    own_df = sample.n - 1
    squares = own_df * sample.std**2
    df, within = groups.total(own_df, spread), groups.total(squares, spread)
    means = special.fdtrc(points - 1, df, divide(between * df, within * (points - 1)))
    rest = groups.spread(df) - own_df
    share = np.minimum(divide(squares, groups.spread(within)), 1)
    # Only a variance well above its due share can be the smallest p-value that matters.
    suspect = spread & (rest > 0) & (share * groups.spread(df) > own_df)
    tails = np.where(spread, 1.0, np.nan)
    tails[suspect] = special.betainc(rest[suspect] / 2, own_df[suspect] / 2, 1 - share[suspect])
    return means, groups.total(spread) * extreme(np.fmin, tails, groups)
