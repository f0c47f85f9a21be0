"""Start the smoothers, choose their constants, and compare the methods by one-step errors."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from pdqc.core.types import Array
from pdqc.timeseries import seasons
from pdqc.timeseries.polynomial import Polynomial, one_step_errors
from pdqc.timeseries.smoothers import (
    Exponential,
    MovingAverage,
    Smoother,
    Start,
    Winters,
    brown_gains,
)


@dataclass(frozen=True)
class Method:
    """A way to follow a trend: its name, its coefficients and the constants that it takes."""

    title: str
    size: int
    constants: tuple[str, ...] = ()


METHODS = {
    "linear": Method("least-squares line", 2),
    "quadratic": Method("least-squares parabola", 3),
    "moving_average": Method("moving average", 1, ("window",)),
    "double_moving_average": Method("double moving average", 2, ("window",)),
    "simple": Method("simple exponential smoothing", 1, ("smoothing",)),
    "double": Method("Brown's double exponential smoothing", 2, ("smoothing",)),
    "triple": Method("Brown's triple exponential smoothing", 3, ("smoothing",)),
    "holt": Method("Holt's exponential smoothing", 2, ("smoothing", "trend_smoothing")),
    "winters": Method(
        "Winters' exponential smoothing", 2, ("smoothing", "trend_smoothing", "seasonal_smoothing")
    ),
}
_LONGEST_WINDOW = 50
_SCAN = (0.02, 0.1, 0.3, 0.6, 0.9)
_BOUNDS = (1e-4, 1.0)
_RIVALS, _AMPLE = 30, 1000


@dataclass(frozen=True)
class Recipe:
    """All that a smoother needs besides the values; `tuned` names the constants chosen for it."""

    method: str
    constants: dict[str, float] = field(default_factory=dict)
    period: int = 0
    multiplicative: bool = False
    start: Start | None = None
    tuned: tuple[str, ...] = ()

    def run(self, values: Array) -> Smoother:
        """Smooth the values."""
        constants = np.array([self.constants[name] for name in METHODS[self.method].constants])
        if self.start is None:
            return MovingAverage(values, int(constants[0]), self.method != "moving_average")
        if self.method == "winters":
            return Winters(values, constants, self.start, self.multiplicative)
        if self.method == "holt":
            return Exponential(values, np.cumprod(constants), self.start)
        return Exponential(values, brown_gains(constants[0], len(self.start.state)), self.start)

    def values_needed(self) -> int:
        """Return the fewest values that leave an error to judge the forecasts by."""
        method = METHODS[self.method]
        if "window" in method.constants:
            window = int(self.constants.get("window", 3))
            return method.size * (window - 1) + 2
        free = sum(name not in self.constants for name in method.constants)
        return max(2 * self.period, method.size + 1) + free

    def values_absorbed(self) -> int:
        """Return the degrees of freedom that the constants and the start take from the errors."""
        fitted_start = len(self.start.state) if self.start and self.start.cov is not None else 0
        return len(self.tuned) + fitted_start + self.period // 2


def default_start(recipe: Recipe, values: Array) -> Start | None:
    """Return the usual start of an exponential smoother; a moving average has none."""
    periods = np.flatnonzero(~np.isnan(values))
    if recipe.method == "simple":
        return Start(1, values[:1])
    if recipe.method == "holt":
        second = periods[1]
        return Start(second + 1, np.array([values[second], (values[second] - values[0]) / second]))
    if recipe.method == "winters":
        return _seasonal_start(values, recipe.period, recipe.multiplicative)
    if recipe.method in ("double", "triple"):
        curve = Polynomial(periods, values[periods], METHODS[recipe.method].size - 1)
        state, cov = curve.coefficients(origin=-1)
        return Start(0, state, cov / (curve.noise or 1))
    return None


def _seasonal_start(values: Array, period: int, multiplicative: bool) -> Start:
    """Decompose the first two cycles, or as many more as it takes to see every season."""
    length = 2 * period
    while length < len(values) and len(seasons.unseen_seasons(values[:length], period)):
        length += period
    trend, indices = seasons.classical(values[:length], period, multiplicative)
    known = np.flatnonzero(~np.isnan(trend))
    state, _ = Polynomial(known, trend[known], 1).coefficients(origin=period - 1)
    return Start(period, state, seasonal=indices)


def tune(recipe: Recipe, values: Array, judged_from: int | None = None) -> Recipe:
    """Fill in the constants that minimise the squared one-step errors, from a period on."""
    method = METHODS[recipe.method]
    free = tuple(name for name in method.constants if name not in recipe.constants)
    if not free:
        return recipe
    periods = np.flatnonzero(~np.isnan(values))
    if free == ("window",):
        warm_up = int(np.searchsorted(periods, judged_from)) if judged_from else len(periods) // 3
        longest = max(2, min((warm_up - 1) // method.size + 1, _LONGEST_WINDOW))
        # Every window is judged on the same values.
        judged_from = judged_from or periods[method.size * (longest - 1) + 1]
    judged = periods[periods >= (judged_from or (recipe.start.first if recipe.start else 0))]
    scale = np.nanstd(values)

    def filled(constants: Array | list[int]) -> Recipe:
        chosen = dict(zip(free, np.asarray(constants).tolist(), strict=True))
        return replace(recipe, constants=recipe.constants | chosen, tuned=free)

    def loss(constants: Array | list[int]) -> float:
        return _log_mean_square(filled(constants).run(values).errors[judged] / scale)

    if free == ("window",):
        return filled(min(([window] for window in range(2, longest + 1)), key=loss))
    return filled(_minimise(loss, len(free)))


def _log_mean_square(errors: Array) -> float:
    with np.errstate(over="ignore", invalid="ignore"):
        mean_square = float(errors @ errors) / len(errors)
    # The floor makes all exact fits tie, and the ceiling keeps an unstable recursion comparable.
    return float(np.log(np.fmin(mean_square, 1e100) + 1e-20))


def _minimise(loss: Callable[[Array], float], size: int) -> Array:
    """Scan a grid, as the loss may have several valleys, and descend from its best points."""
    from scipy import optimize

    grid = sorted(map(np.array, itertools.product(_SCAN, repeat=size)), key=loss)
    precise = {"ftol": 1e-11, "gtol": 1e-6}
    found = [
        optimize.minimize(loss, point, method="L-BFGS-B", bounds=[_BOUNDS] * size, options=precise)
        for point in grid[: min(size, 2)]
    ]
    return min(found, key=lambda result: result.fun).x


def rivals(recipe: Recipe, values: Array, df: int) -> list[tuple[float, Smoother]]:
    """Return passes with other plausible values of Brown's chosen constant, by their likelihood.

    On a short series the best constant is often far too small, and would make distant forecasts
    look much surer than they are. There are none if it was given, or is pinned down by the data.
    """
    if recipe.method in ("holt", "winters") or recipe.tuned != ("smoothing",) or df > _AMPLE:
        return []
    roots = (np.arange(_RIVALS) + 0.5) / _RIVALS
    passes = [replace(recipe, constants={"smoothing": root**2}).run(values) for root in roots]
    scale = np.nanstd(values)
    losses = np.array(
        [_log_mean_square(one.errors[~np.isnan(one.errors)] / scale) for one in passes]
    )
    # The constants crowd near zero, so each stands for a stretch in proportion to its root.
    weights = roots * np.exp(-df / 2 * (losses - losses.min()))
    kept = np.flatnonzero(weights > 1e-3 * weights.max())
    return [(weights[i] / weights[kept].sum(), passes[i]) for i in kept]


def warm_up_length(nobs: int, period: int) -> int:
    """Return how many values the methods may learn from before they are compared."""
    return max(nobs // 3, 2 * period, 4)


def compare(
    values: Array, times: Array, period: int, multiplicative: bool
) -> dict[str, tuple[float, float]]:
    """Return each method's root mean square one-step error, as it is and with a penalty.

    No forecast uses a later value: lines and parabolas are refitted at every step, and smoothers
    start from the warm-up alone. Constants are tuned on the very errors that are compared, so each
    is charged for as in Schwarz's criterion. `times` belong to the values that are present.
    """
    periods = np.flatnonzero(~np.isnan(values))
    warm_up = warm_up_length(len(periods), period)
    first, scale = int(periods[warm_up]), np.nanstd(values)
    scores = {}
    for name, method in METHODS.items():
        if not method.constants:
            errors = one_step_errors(times, values[periods], method.size - 1, warm_up)
        elif name != "winters":
            errors = _honest_errors(Recipe(name), values, first)
        elif period and not len(seasons.unseen_seasons(values[:first], period)):
            errors = _honest_errors(Recipe(name, {}, period, multiplicative), values, first)
        else:
            continue
        loss = _log_mean_square(errors / scale)
        penalty = len(method.constants) * np.log(len(errors)) / len(errors)
        scores[name] = scale * np.exp(loss / 2), scale * np.exp((loss + penalty) / 2)
    return scores


def _honest_errors(recipe: Recipe, values: Array, first: int) -> Array:
    started = replace(recipe, start=default_start(recipe, values[:first]))
    errors = tune(started, values, first).run(values).errors[first:]
    return errors[~np.isnan(values[first:])]
