"""The shapes that an intervention's effect can take."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pdqc.core.types import Array

KINDS = ("step", "pulse", "ramp", "gradual", "decay")
# At 0 and 1 a curve is exactly a pulse, a step or a ramp, which the model may hold too.
LOWEST_RATE, HIGHEST_RATE = 1e-3, 1 - 1e-5


class Effect(NamedTuple):
    """One term: its name, its shape, the intervention it belongs to and that one's first period."""

    name: str
    kind: str
    event: int
    start: int

    @property
    def has_rate(self) -> bool:
        """Whether the shape has a rate to estimate."""
        return self.kind in ("gradual", "decay")

    def response(self, periods: Array, rate: Array | float = 0.5, total: bool = False) -> Array:
        """Return the effect of a unit coefficient at each period, or its sum up to that period."""
        age = np.maximum(periods - self.start + 1.0, 0)
        # Summing a shape gives the next one of its family.
        if not self.has_rate:
            degree = ("pulse", "step", "ramp").index(self.kind) + total
            if degree < 2:
                return np.minimum(age, 1) if degree else (age == 1).astype(float)
            return age if degree == 2 else age * (age + 1) / 2
        exponent = np.maximum(age * np.log(rate), -200)
        if self.kind == "decay" and not total:
            return (age > 0) * np.exp(exponent) / rate
        gradual = -np.expm1(exponent) / (1 - rate)
        return (age - rate * gradual) / (1 - rate) if self.kind == "gradual" and total else gradual


class TransferCurves:
    """The first-order transfer functions of a model, as the likelihood needs them."""

    def __init__(self, effects: Sequence[Effect]) -> None:
        self.effects = list(effects)
        self.names = [effect.name for effect in effects]
        self.parameter_names = [f"{name}.rate" for name in self.names]

    def parameters(self, angles: Array) -> Array:
        """Return the rates for these free angles."""
        return LOWEST_RATE + (HIGHEST_RATE - LOWEST_RATE) * (1 + np.sin(angles)) / 2

    def columns(self, parameters: Array, periods: Array) -> Array:
        """Return the regressors as curves by candidates by periods."""
        pairs = zip(self.effects, parameters.T, strict=True)
        return np.array([effect.response(periods, rates[:, None]) for effect, rates in pairs])
