"""The effects to detect: given outright, or drawn to a size as in Eyrich (1975), chapter III."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pdqc.core.errors import DataError
from pdqc.core.options import check_choice, check_number
from pdqc.core.text import count, format_label, join, quote
from pdqc.core.types import Array
from pdqc.power.curves import check_departure
from pdqc.power.layout import Layout
from pdqc.process.matrices import finite_array

_DEFAULT_RATIO = {"supremum": 1.0, "component": 2.0}


@dataclass(frozen=True)
class GivenEffects:
    """Effects, levels by responses; `size` is the Euclidean departure of the term's own part."""

    values: Array
    size: float

    def describe(self) -> str:
        """Say what is to be detected."""
        return f"given effects (Euclidean departure {self.size:.4g})"

    def resized(self, size: float) -> GivenEffects:
        """Return the same pattern at another departure."""
        if not self.size:
            raise ValueError("The effects are all zero, so they cannot be scaled to a departure.")
        return GivenEffects(self.values * np.sqrt(size / self.size), size)

    def draw(self, reps: int, rng: np.random.Generator) -> Array:
        """Return the effects, once for the whole batch."""
        return self.values[None]


@dataclass(frozen=True)
class RandomEffects:
    """Effects drawn afresh for each replicate, whose sums of squares have a norm of `size`."""

    size: float
    norm: str
    ratio: float
    component: int
    responses: pd.Index
    space: Array

    def describe(self) -> str:
        """Say what is to be detected."""
        if self.norm == "euclidean":
            return f"Euclidean departure {self.size:g}"
        where = "one response" if self.norm == "supremum" else quote(self.responses[self.component])
        others = (
            f", up to {self.size / self.ratio:g} on the others" if len(self.responses) > 1 else ""
        )
        return f"departure {self.size:g} on {where}{others}"

    def resized(self, size: float) -> RandomEffects:
        """Return the same form at another departure."""
        return replace(self, size=size)

    def draw(self, reps: int, rng: np.random.Generator) -> Array:
        """Return replicates by levels by responses."""
        departures = self.size * self._shares(reps, rng)
        return self._patterns(reps, rng) * np.sqrt(departures)[:, None, :]

    def _shares(self, reps: int, rng: np.random.Generator) -> Array:
        """Return each response's departure, for a norm of 1."""
        uniform = rng.random((reps, len(self.responses)))
        if self.norm == "euclidean":
            # Each response in turn takes a uniform part of what remains of the squared norm.
            uniform[:, -1] = 1
            uniform[:, 1:] *= np.cumprod(1 - uniform[:, :-1], axis=1)
            return np.sqrt(rng.permuted(uniform, axis=1))
        shares = uniform / self.ratio
        shares[:, self.component] = 1
        return rng.permuted(shares, axis=1) if self.norm == "supremum" else shares

    def _patterns(self, reps: int, rng: np.random.Generator) -> Array:
        """Return effects whose squares sum to 1 over the levels, for each response apart."""
        (levels, free), p = self.space.shape, len(self.responses)
        if free < levels - 1:
            # An interaction or a nested term: any direction that belongs to it.
            patterns = self.space @ rng.standard_normal((reps, free, p))
            return patterns / np.linalg.norm(patterns, axis=1, keepdims=True)
        # A main effect: half the levels high and half low, and an odd one at zero.
        half = levels // 2
        signs = np.repeat([1.0, -1.0, 0.0], [half, half, levels % 2]) / np.sqrt(2 * half)
        return rng.permuted(np.broadcast_to(signs[:, None], (reps, levels, p)), axis=1)


Effects = GivenEffects | RandomEffects


def read_effects(effects: Any, layout: Layout, responses: pd.Index) -> GivenEffects:
    """Check effects that are given outright."""
    if isinstance(effects, pd.DataFrame):
        effects = _aligned(effects, layout.levels, responses)
    values, shape = finite_array("effects", effects), (len(layout.levels), len(responses))
    grid = (*(len(level) for level in layout.levels.levels), shape[1])
    accepted = [shape, grid, *([shape[:1]] if shape[1] == 1 else [])]
    if values.shape not in accepted or values.size != shape[0] * shape[1]:
        raise DataError(
            f"effects must be {count(shape[0], 'level')} of {quote(layout.term)} by "
            f"{count(shape[1], 'response')}, not of shape {values.shape}."
        )
    values = values.reshape(shape)
    own = np.sum((layout.space.T @ values) ** 2, axis=0)
    return GivenEffects(values, float(np.linalg.norm(own)))


def _aligned(effects: pd.DataFrame, levels: pd.MultiIndex, responses: pd.Index) -> pd.DataFrame:
    """Follow the labels wherever they mean something."""
    if not responses.equals(pd.RangeIndex(len(responses))) and not effects.columns.equals(
        pd.RangeIndex(effects.shape[1])
    ):
        if set(effects.columns) != set(responses):
            raise DataError(f"The columns of effects must be those of corr: {join(responses)}.")
        effects = effects[list(responses)]
    wanted = levels if levels.nlevels > 1 else levels.get_level_values(0)
    return effects.loc[wanted] if set(effects.index) == set(wanted) else effects


def read_departure(
    departure: Any,
    norm: str | None,
    component: Any,
    ratio: Any,
    layout: Layout,
    responses: pd.Index,
) -> RandomEffects:
    """Check a departure and its form."""
    if norm is None:
        norm = "euclidean" if component is None else "component"
    check_choice("norm", norm, ("euclidean", "supremum", "component"))
    if (norm == "component") != (component is not None):
        raise ValueError("norm='component' and component=, the response that departs, go together.")
    if norm == "euclidean" and ratio is not None:
        raise ValueError("ratio goes with component= or norm='supremum', not the Euclidean norm.")
    if ratio is None:
        ratio = _DEFAULT_RATIO.get(norm, 1.0)
    if ratio != np.inf and check_number("ratio", ratio) < 1:
        raise ValueError(f"ratio must be at least 1, not {ratio!r}.")
    if component is not None and component not in responses:
        raise ValueError(
            f"component is {format_label(component)}, but the responses are {join(responses, 12)}."
        )
    position = 0 if component is None else responses.get_loc(component)
    size = check_departure(departure)
    return RandomEffects(size, norm, float(ratio), position, responses, layout.space)
