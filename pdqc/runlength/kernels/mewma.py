"""The multivariate EWMA as a chain on quadrature nodes, in the same units as the EWMA."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from pdqc.core.types import Array
from pdqc.runlength.kernels.chains import Chain, limit_nodes, nodes_for, normal_density, quadrature
from pdqc.runlength.kernels.ewma import REMEDY, ewma_chain, spread, warm_up
from pdqc.runlength.kernels.quadratic_form import chi2_sf

_MAX_RADIUS = 250


class _HalfDisc(NamedTuple):
    """Nodes in rows: each has a place `along` the shift, and its row a distance `across` it."""

    along: Array
    row: Array
    across: Array
    weights: Array


def _half_disc(radius: float, variables: int) -> _HalfDisc:
    # Rows are placed by angle, because a chord's length is not smooth in its height.
    rows = limit_nodes(nodes_for(radius) + math.isqrt(variables), REMEDY)
    angles, row_weights = quadrature(0, math.pi / 2, rows)
    halves = radius * np.cos(angles)
    counts = [math.ceil(2.8 * half) + 5 for half in halves]
    limit_nodes(sum(counts), REMEDY)
    chords = [quadrature(-half, half, count) for half, count in zip(halves, counts, strict=True)]
    along, weights = (np.concatenate(part) for part in zip(*chords, strict=True))
    row = np.repeat(np.arange(rows), counts)
    return _HalfDisc(along, row, radius * np.sin(angles), weights * (row_weights * halves)[row])


def mewma_chain(
    shift: float, variables: int, smoothing: float, limit: float, widths: list[float]
) -> Chain:
    """Return the chain of a multivariate EWMA, after Rigdon (1995).

    In control the state is the average's length. After a shift it is the part along the shift
    and the length of the rest.
    """
    if variables == 1:
        return ewma_chain(shift, smoothing, math.sqrt(limit), math.sqrt(limit), widths)
    radius, keep = math.sqrt(limit) * spread(smoothing), 1 - smoothing
    if radius > _MAX_RADIUS:
        raise ValueError(
            f"These limits are {radius:,.0f} steps of the average wide, but the limit is "
            f"{_MAX_RADIUS}. {REMEDY}"
        )
    if shift:
        return _shifted_chain(shift, variables, radius, keep, widths)
    lengths, weights = quadrature(0, radius, nodes_for(radius))

    def moves(before: float, after: float) -> Array:
        kept = before * keep * lengths if before else np.zeros(1)
        return length_density(after * lengths, kept, variables) * (after * weights)

    terms = _terms(radius)
    exits = _poisson(keep * lengths, terms) @ special.chdtrc(variables + 2 * terms, radius**2)
    return warm_up(widths, moves, exits)


def _shifted_chain(
    shift: float, variables: int, radius: float, keep: float, widths: list[float]
) -> Chain:
    along, row, across, weights = _half_disc(radius, variables)

    def moves(before: float, after: float) -> Array:
        sources = slice(None if before else 1)
        sideways = length_density(after * across, before * keep * across, variables - 1)
        result = normal_density(after * along - (before * keep * along[sources, None] + shift))
        result *= sideways[:, row][row[sources]]
        result *= after**2 * weights
        return result

    noncentrality = (keep * along + shift) ** 2 + (keep * across[row]) ** 2
    return warm_up(widths, moves, chi2_sf(radius**2, variables, noncentrality))


def _terms(reach: float) -> Array:
    """Return the terms of the Poisson mixture that matter for lengths up to `reach`."""
    return np.arange(math.ceil(reach**2 / 2 + 5 * reach + 15), dtype=float)


def _poisson(offsets: Array, terms: Array) -> Array:
    means = offsets[:, None] ** 2 / 2
    return np.exp(terms * np.log(means + 1e-300) - means - special.gammaln(terms + 1))


def length_density(lengths: Array, offsets: Array, dimensions: int) -> Array:
    """Return the noncentral chi density, with a row for each offset and a column a length.

    As a Poisson mixture of central ones it is a matrix product, and needs no Bessel function.
    """
    terms = _terms(math.sqrt(lengths.max() * offsets.max()))
    shapes, halves = dimensions / 2 + terms[:, None], lengths**2 / 2
    central = np.exp((shapes - 1) * np.log(halves) - halves - special.gammaln(shapes)) * lengths
    return _poisson(offsets, terms) @ central
