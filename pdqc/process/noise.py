"""The form of seasonal ARIMA noise, and the map from free angles to its coefficients.

Each polynomial is described by its partial autocorrelations (Barndorff-Nielsen and Schou 1973),
and each of those is the sine of an angle. Any angles then give a stationary autoregression and an
invertible moving average, and the boundary of invertibility can be reached but not crossed.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from pdqc.core.options import check_integer
from pdqc.core.types import Array
from pdqc.process.structures import MAX_ORDER

#: The most noise coefficients that are estimated at once.
MAX_COEFFICIENTS = 40
# Autoregressions and variance ratios stop just short of the edge, where they are infinite.
_REACH = {"ar": 1 - 1e-7, "ma": 1.0, "variance": 1 - 1e-12}


class Filters(NamedTuple):
    """Candidate noise models, ``ar(B) y = ma(B) (scale * a)``, as candidates by regimes by lags.

    Both polynomials start with 1, so `ar` holds statsmodels' coefficients negated.
    """

    ar: Array
    ma: Array
    scale: Array


class Factor(NamedTuple):
    """One polynomial: its kind, its lag spacing, and its angles' positions in each regime."""

    kind: str
    spacing: int
    positions: Array


def check_orders(order: Any, seasonal_order: Any) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """Return ``(p, d, q)`` and ``(P, D, Q, s)`` as whole numbers within the limits."""
    p, d, q = _whole_numbers("order", order, "p, d, q")
    if seasonal_order is None:
        seasonal_order = (0, 0, 0, 0)
    big_p, big_d, big_q, s = _whole_numbers("seasonal_order", seasonal_order, "P, D, Q, s")
    if (big_p or big_d or big_q) and s < 2:
        raise ValueError(f"seasonal_order needs a period s of at least 2, not {s}.")
    longest = max(p + big_p * s, d + big_d * s, q + big_q * s)
    if longest > MAX_ORDER:
        raise ValueError(f"The order reaches lag {longest:,}, but the limit is {MAX_ORDER}.")
    if d + big_d > 3:
        raise ValueError(f"The order asks for {d + big_d} differences, but the limit is 3.")
    return (p, d, q), (big_p, big_d, big_q, s if big_p or big_d or big_q else 0)


def _whole_numbers(name: str, values: Any, parts: str) -> list[int]:
    if not isinstance(values, tuple | list | np.ndarray) or len(values) != len(parts.split()):
        raise ValueError(f"{name} must be ({parts}), not {values!r}.")
    return [check_integer(f"Each part of {name}", value, minimum=0) for value in values]


class NoiseModel:
    """Seasonal ARIMA noise whose coefficients may take new values at known periods.

    Parameters
    ----------
    order, seasonal_order : tuple of int
        ``(p, d, q)`` and ``(P, D, Q, s)``, as in statsmodels.
    changes : collection of {"ar", "ma", "variance"}
        What takes a new value at each break.
    breaks : sequence of int
        The first period of each new regime, rising.
    suffixes : sequence of str
        What is added to a coefficient's name in each new regime.
    """

    def __init__(
        self,
        order: Any,
        seasonal_order: Any = None,
        changes: Collection[str] = (),
        breaks: Sequence[int] = (),
        suffixes: Sequence[str] = (".post",),
    ) -> None:
        self.order, self.seasonal_order = check_orders(order, seasonal_order)
        self.changes = tuple(changes)
        self.breaks = tuple(breaks) if changes else ()
        self.suffixes = ("", *suffixes[: len(self.breaks)])
        (p, d, q), (big_p, big_d, big_q, s) = self.order, self.seasonal_order
        self.ar_lags, self.ma_lags = p + big_p * s, q + big_q * s
        self.difference = np.ones(1)
        for lag in [1] * d + [s] * big_d:
            self.difference = np.convolve(self.difference, [1, *[0] * (lag - 1), -1])
        #: How many periods the differencing uses up.
        self.lost = len(self.difference) - 1
        self.names: list[str] = []
        self.kinds: list[str] = []
        layout = (("ar", p, 1), ("ma", q, 1), ("ar", big_p, s), ("ma", big_q, s))
        self.factors = [self._add_factor(*part) for part in layout if part[1]]
        if "variance" in self.changes:
            self.names += [f"sigma2{suffix}" for suffix in self.suffixes[1:]]
            self.kinds += ["variance"] * len(self.breaks)
        self.size = len(self.names)
        if self.size > MAX_COEFFICIENTS:
            raise ValueError(
                f"The noise has {self.size} coefficients, but the limit is {MAX_COEFFICIENTS}."
            )
        self._reach = np.array([_REACH[kind] for kind in self.kinds])

    def _add_factor(self, kind: str, order: int, spacing: int) -> Factor:
        stem = f"{kind}.L" if spacing == 1 else f"{kind}.S.L"
        suffixes = self.suffixes if kind in self.changes else ("",)
        names = [f"{stem}{lag * spacing}{end}" for end in suffixes for lag in range(1, order + 1)]
        positions = len(self.names) + np.arange(len(names)).reshape(-1, order)
        self.names += names
        self.kinds += [kind] * len(names)
        return Factor(kind, spacing, positions.repeat(len(self.suffixes) // len(suffixes), axis=0))

    def __str__(self) -> str:
        (p, d, q), (big_p, big_d, big_q, s) = self.order, self.seasonal_order
        if s:
            return f"ARIMA({p},{d},{q})({big_p},{big_d},{big_q})[{s}]"
        if d:
            return f"ARIMA({p},{d},{q})"
        return f"ARMA({p},{q})" if p and q else f"AR({p})" if p else f"MA({q})" if q else "white"

    def with_breaks(self, breaks: Sequence[int]) -> NoiseModel:
        """Return the same model with its breaks moved, or with no changes if there are none."""
        changes = self.changes if len(breaks) else ()
        return NoiseModel(self.order, self.seasonal_order, changes, breaks, self.suffixes[1:])

    def coefficients(self, angles: Array) -> Array:
        """Return the values that `names` names, a row for each row of angles.

        A new variance is given as its ratio to the first.
        """
        values = np.sin(angles[:, : self.size]) * self._reach
        for kind, _, positions in self.factors:
            if positions.shape[1] > 1:
                values[:, positions] = _from_partials(values[:, positions], kind)
        if "variance" in self.changes:
            balance = values[:, -len(self.breaks) :]
            balance[:] = (1 + balance) / (1 - balance)
        return values

    def filters(self, coefficients: Array) -> Filters:
        """Multiply out the polynomials for each row of coefficients."""
        shape = (len(coefficients), len(self.suffixes))
        polynomials = {"ar": np.ones((*shape, 1)), "ma": np.ones((*shape, 1))}
        for kind, spacing, positions in self.factors:
            terms = coefficients[:, positions] if kind == "ma" else -coefficients[:, positions]
            polynomials[kind] = multiply(polynomials[kind], terms, spacing)
        scale = np.ones(shape)
        if "variance" in self.changes:
            scale[:, 1:] = np.sqrt(coefficients[:, -len(self.breaks) :])
        return Filters(polynomials["ar"], polynomials["ma"], scale)


def multiply(polynomials: Array, terms: Array, spacing: int = 1) -> Array:
    """Multiply polynomials by ``1 + terms[0] B^spacing + ...``, along the last axis."""
    length = polynomials.shape[-1]
    product = np.zeros((*polynomials.shape[:-1], length + terms.shape[-1] * spacing))
    product[..., :length] = polynomials
    for index in range(terms.shape[-1]):
        lag = (index + 1) * spacing
        product[..., lag : lag + length] += terms[..., index, None] * polynomials
    return product


def _from_partials(partials: Array, kind: str) -> Array:
    """Run the Durbin-Levinson recursion along the last axis."""
    sign = 1 if kind == "ma" else -1
    values = partials.copy()
    for lag in range(1, values.shape[-1]):
        values[..., :lag] += sign * values[..., lag, None] * values[..., lag - 1 :: -1]
    return values
