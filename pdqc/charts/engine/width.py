"""How wide a chart's limits are asked to be."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from pdqc.charts.engine.keywords import Sides
from pdqc.core.options import check_positive, check_probability
from pdqc.core.text import format_number
from pdqc.runlength.inputs import check_arl0, only_one


class Width:
    """One of ``k=``, ``alpha=`` and ``arl0=``, in all the forms that charts need.

    Attributes
    ----------
    k, tails : ndarray
        The (lower, upper) multiples of a normal statistic's standard error, and the chances of
        falling beyond them. For `arl0` they hold for independent points and no runs rules.
    exact : bool
        Whether a false-alarm rate was asked for, rather than a multiple.
    """

    def __init__(
        self,
        k: Sides = None,
        alpha: Sides = None,
        arl0: float | None = None,
        guarantee: float | None = None,
    ) -> None:
        only_one(k=k, alpha=alpha, arl0=arl0)
        self.arl0 = None if arl0 is None else check_arl0(arl0)
        self.guarantee = None if guarantee is None else check_probability("guarantee", guarantee)
        alpha = alpha if self.arl0 is None else 1 / self.arl0
        self.exact = alpha is not None
        if self.exact:
            self.tails = _pair("alpha", alpha, check_probability, absent=0, share=0.5)
            if self.tails.sum() >= 1:
                raise ValueError(f"The two tails of alpha={alpha} must add up to less than 1.")
            self.k = -special.ndtri(self.tails)
        else:
            self.k = _pair("k", 3 if k is None else k, check_positive, absent=np.inf, share=1)
            self.tails = special.ndtr(-self.k)
        if self.guarantee and self.k[0] != self.k[1]:
            raise ValueError("guarantee= needs limits of the same width on both sides.")

    def __str__(self) -> str:
        if self.arl0:
            return f"for an in-control ARL of {self.arl0:g}"
        if self.exact:
            return f"probability, alpha {self.tails.sum():.3g}"
        sides = ("none" if np.isinf(k) else format_number(k, digits=4) for k in self.k)
        return f"{' and '.join(sides) if self.k[0] != self.k[1] else next(sides)} sigma"


def _pair(name: str, value: Any, check: Callable[..., float], absent: float, share: float) -> Any:
    if not isinstance(value, tuple | list):
        return np.full(2, share * check(name, value))
    if len(value) != 2 or all(side in (None, absent) for side in value):
        raise ValueError(f"{name} must be a number or a (lower, upper) pair, not {value!r}.")
    return np.array([absent if side in (None, absent) else check(name, side) for side in value])
