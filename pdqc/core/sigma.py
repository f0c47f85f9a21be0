"""Estimators of the within (short-term) sigma, for many groups at once."""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np
from scipy import special

from pdqc.core.blocks import Blocks, divide
from pdqc.core.constants import by_size, c4, d2, d3, range_cdf, range_quantile
from pdqc.core.options import check_choice
from pdqc.core.subgroups import Subgroups
from pdqc.core.types import Array

#: The estimators that need subgroups, with the words that a summary names them by.
SUBGROUP_METHODS = {
    "range": "average range / d2",
    "std": "average s / c4",
    "pooled": "pooled s / c4",
    "rms": "pooled s",
    "weighted_range": "weighted average range / d2",
    "weighted_std": "weighted average s / c4",
}
#: The estimators for individual values.
INDIVIDUAL_METHODS = {
    "moving_range": "average moving range / d2",
    "median_moving_range": "median moving range / d4",
    "overall": "overall s / c4",
}
METHODS = SUBGROUP_METHODS | INDIVIDUAL_METHODS


class Sigma(NamedTuple):
    """An estimate for each group, distributed about as ``bias * sigma * sqrt(chi2(df) / df)``.

    `value` is NaN where a group has too little data, and exactly 0 where it has no variation.
    """

    value: Array
    df: Array
    bias: Array


def choose_method(method: str | None, subgrouped: bool) -> str:
    """Return the default estimator, or check that the one asked for suits the data."""
    if method is None:
        return "range" if subgrouped else "moving_range"
    check_choice("sigma_method", method, METHODS)
    suitable = SUBGROUP_METHODS if subgrouped else INDIVIDUAL_METHODS
    if method not in suitable:
        kind = "subgroups" if subgrouped else "individual values"
        raise ValueError(f"sigma_method={method!r} does not suit {kind}; use one of {[*suitable]}.")
    return method


def estimate_sigma(
    sample: Subgroups, blocks: Blocks, use: Array, method: str, span: int = 2
) -> Sigma:
    """Estimate sigma for each owner of `blocks` from the subgroups marked in `use`."""
    n, size = sample.n, np.abs(blocks.mean(sample.mean, use & (sample.n > 0)))
    use = use & (n > (1 if method in SUBGROUP_METHODS else 0))
    if method in ("pooled", "rms", "overall"):
        if method == "overall":
            squares = (sample.mean - blocks.spread(blocks.mean(sample.mean, use))) ** 2
            df = np.maximum(blocks.total(use) - 1, 0)
        else:
            squares, df = (n - 1) * sample.std**2, blocks.total(n - 1, use)
        bias = np.ones(blocks.count) if method == "rms" else 1 / c4(df + 1)
        value = np.sqrt(divide(blocks.total(squares, use), df)) * bias
    else:
        if method in SUBGROUP_METHODS:
            value, relative_variance = _average_spread(sample, blocks, use, method)
        else:
            values = sample.mean if use.all() else np.where(use, sample.mean, np.nan)
            value, relative_variance = _moving(values, blocks, span, method != "moving_range")
        df = _matching_df(relative_variance)
        bias = 1 / c4(df + 1)
    # A spread at the level of rounding error is no spread.
    return Sigma(np.where(value <= 4 * np.spacing(size), 0.0, value), df, bias)


def sigma_interval(sigma: Sigma, alpha: float) -> tuple[Array, Array]:
    """Return the chi-square confidence limits for sigma."""
    lower, upper = (
        sigma.value / sigma.bias * np.sqrt(sigma.df / special.chdtri(sigma.df, tail))
        for tail in (alpha / 2, 1 - alpha / 2)
    )
    return lower, upper


def moving_ranges(values: Array, span: int, blocks: Blocks | None = None) -> Array:
    """Return the range of each value and the ``span - 1`` before it; NaN across a gap or block."""
    ranges = np.empty(len(values))
    ranges[: span - 1] = np.nan
    if span == 2:
        np.abs(np.subtract(values[1:], values[:-1], out=ranges[1:]), out=ranges[1:])
    elif len(values) >= span:
        high, low, covered = values, values, 1
        while covered < span:
            step = min(covered, span - covered)
            high, low = np.maximum(high[step:], high[:-step]), np.minimum(low[step:], low[:-step])
            covered += step
        ranges[span - 1 :] = high - low
    if blocks is not None and len(blocks.owner) > 1:
        ranges[blocks.positions() < span - 1] = np.nan
    return ranges


def _average_spread(
    sample: Subgroups, blocks: Blocks, use: Array, method: str
) -> tuple[Array, Array]:
    if method.endswith("range"):
        unbiased = sample.range / d2(sample.n)
        variance = by_size(lambda size: (d3(size) / d2(size)) ** 2, sample.n)
    else:
        factor = by_size(c4, sample.n)
        unbiased, variance = sample.std / factor, 1 / factor**2 - 1
    if method.startswith("weighted"):
        precision = blocks.total(1 / variance, use)
        return blocks.mean(unbiased, use, 1 / variance), divide(np.ones(1), precision)
    return blocks.mean(unbiased, use), divide(blocks.mean(variance, use), blocks.total(use))


def _moving(values: Array, blocks: Blocks, span: int, median: bool) -> tuple[Array, Array]:
    ranges = moving_ranges(values, span, blocks)
    usable = ~np.isnan(ranges)
    count = blocks.total(usable)
    if median:
        value = blocks.median(ranges, usable) / range_quantile(0.5, span)
    else:
        value = blocks.mean(ranges, usable) / d2(span)
    covariances = _overlap_covariances(span, median)
    # Neighbouring ranges share values, so they count for less than independent ones.
    overlaps = np.maximum(count[:, None] - np.arange(1, span), 0)
    return value, divide(count * covariances[0] + 2 * overlaps @ covariances[1:], count**2)


@functools.cache
def _overlap_covariances(span: int, median: bool) -> Array:
    """Autocovariances of one moving range's relative influence on the estimate."""
    if span == 2 and not median:
        return np.array([np.pi / 2 - 1, np.sqrt(3) / 2 + np.pi / 12 - 1])
    # There is no closed form; a seeded series gives the degrees of freedom to about 1%.
    influence = moving_ranges(np.random.default_rng(0).standard_normal(400_000), span)[span:]
    if median:
        middle = float(range_quantile(0.5, span))
        density = (range_cdf(middle + 1e-4, span) - range_cdf(middle - 1e-4, span)) / 2e-4
        influence = ((influence > middle) - 0.5) / (density * middle)
    else:
        influence = influence / d2(span) - 1
    size = len(influence)
    return np.array([influence[lag:] @ influence[: size - lag] / size for lag in range(span)])


def _matching_df(relative_variance: Array) -> Array:
    """The degrees of freedom at which s has this squared coefficient of variation (Patnaik)."""
    df = 1 / (2 * relative_variance) + 0.2
    for _ in range(8):
        df = df * (1 / c4(df + 1) ** 2 - 1) / relative_variance
    return df
