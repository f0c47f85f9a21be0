"""One compromise among several responses, by Derringer and Suich's (1980) desirability."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pdqc.core import plotting
from pdqc.core.description import Description
from pdqc.core.errors import ConvergenceWarning, warn
from pdqc.core.options import check_choice, check_number, check_positive
from pdqc.core.results import Results
from pdqc.core.text import format_number, join, quote, suggest
from pdqc.core.types import Array
from pdqc.doe import plots
from pdqc.doe.optimum import Bounds, most_desirable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from pdqc.doe.surface_results import ResponseSurfaceResults

Goals = Mapping[str, str | tuple[Any, ...]]


@dataclass(frozen=True)
class Wish:
    """What is wanted of one response: desirability is 1 at `target` and 0 at each of `limits`."""

    goal: str
    target: float
    limits: tuple[float, ...]
    importance: float
    shape: float

    def ramps(self, response: Any) -> list[Any]:
        """Return the straight lines from 0 at each limit to 1 at the target."""
        return [(response - limit) / (self.target - limit) for limit in self.limits]

    def desirability(self, response: Any) -> Any:
        """Return how good a value of the response is, from 0 to 1."""
        return np.clip(np.min(self.ramps(response), axis=0), 0, 1) ** self.shape


def read_wishes(
    goals: Goals,
    observed: Mapping[str, Array],
    importance: Mapping[str, float] | None,
    shape: Mapping[str, float] | None,
) -> dict[str, Wish]:
    """Check the goals; one without limits takes them from the values observed."""
    if not isinstance(goals, Mapping) or not goals:
        raise ValueError(
            f"goals must be a dict such as {{'y': ('maximize', 70, 80)}}, not {goals!r}."
        )
    importance, shape = importance or {}, shape or {}
    for named, known in ((goals, observed), (importance, goals), (shape, goals)):
        for name in named:
            if name not in known:
                raise ValueError(
                    f"There is no goal or response {quote(name)}.{suggest(name, known)}"
                )
    wishes = {}
    for name, given in goals.items():
        goal, *numbers = list(given) if isinstance(given, tuple | list) and given else [given]
        check_choice(f"The goal of {quote(name)}", goal, ("maximize", "minimize", "target"))
        values = [check_number(f"A limit of {quote(name)}", number) for number in numbers]
        wanted = 3 if goal == "target" else 2
        if len(values) == wanted - 2:
            values = [observed[name].min(), *values, observed[name].max()]
        if len(values) != wanted or (np.diff(values) <= 0).any():
            form = "low, target, high" if goal == "target" else "low, high"
            raise ValueError(
                f"The goal of {quote(name)} must be ({goal!r}, {form}), in rising order."
            )
        target = values.pop(0 if goal == "minimize" else 1)
        weight = check_positive("An importance", importance.get(name, 1))
        wishes[name] = Wish(
            str(goal), target, tuple(values), weight, check_positive("A shape", shape.get(name, 1))
        )
    return wishes


def best_compromise(
    surfaces: Mapping[str, Callable[[Array], Any]], wishes: dict[str, Wish], region: Bounds
) -> Array:
    """Return the coded point of the highest overall desirability."""

    def ramps(points: Array) -> Array:
        lines = [wish.ramps(surfaces[name](points)) for name, wish in wishes.items()]
        return np.stack([line for each in lines for line in each], axis=-1)

    owners = np.repeat(np.arange(len(wishes)), [len(wish.limits) for wish in wishes.values()])
    weights = np.array([wish.importance * wish.shape for wish in wishes.values()])
    return most_desirable(ramps, owners, weights, region)


class DesirabilityResults(Results):
    """The settings that serve several responses best together.

    Attributes
    ----------
    settings : Series
        The best point, in real units.
    desirability : float
        Its overall desirability, from 0 to 1.
    """

    def __init__(
        self, fits: Mapping[str, ResponseSurfaceResults], wishes: dict[str, Wish], region: Bounds
    ) -> None:
        self._fits, self._wishes, self._region = dict(fits), wishes, region
        self._first = next(iter(fits.values()))
        self.model = self._first.model
        self._point = best_compromise({n: fit._surface for n, fit in fits.items()}, wishes, region)
        self.settings = self._first._real(self._point, "setting")
        self.desirability = float(self._overall(self._point))
        if not self.desirability:
            warn(self._conclusion(), ConvergenceWarning)

    def to_frame(self) -> pd.DataFrame:
        """Return each response's goal, prediction, 95% interval for the mean and desirability."""
        new = self.settings.to_frame().T
        rows = [self._fits[name].predict(new, interval="mean") for name in self._wishes]
        frame = pd.concat(rows).set_axis(pd.Index(list(self._wishes), name="response"))
        wishes = self._wishes.values()
        frame.insert(0, "goal", [wish.goal for wish in wishes])
        pairs = zip(wishes, frame["predicted"], strict=True)
        return frame.assign(desirability=[float(wish.desirability(y)) for wish, y in pairs])

    def plot(self, ax: Axes | None = None) -> Any:
        """Draw the desirabilities as each factor moves away from the best point."""
        panels = plots.grid_of_panels(ax, len(self._point), across=3, size=(3, 3), sharey=True)
        for j, (panel, name) in enumerate(zip(panels, self.settings.index, strict=False)):
            points = np.tile(self._point, (201, 1))
            points[:, j] = np.linspace(self._region.lower[j], self._region.upper[j], len(points))
            x = self._first._units.decode(list(self.settings.index), points)[:, j]
            for k, (response, wish) in enumerate(self._wishes.items()):
                own = wish.desirability(self._fits[response]._surface(points))
                style = {"color": plotting.PALETTE[k % 6], "linestyle": ("--", "-.", ":")[k % 3]}
                panel.plot(x, own, linewidth=1.2, label=plotting.plain(response), **style)
            panel.plot(x, self._overall(points), color="black", linewidth=2, label="Overall")
            panel.plot(self.settings.iloc[j], self.desirability, **plotting.SIGNAL)
            plotting.label(panel, x=name, y=None if j % 3 else "Desirability")
        plotting.legend(panels[0])
        return panels

    def _overall(self, points: Array) -> Any:
        total = sum(wish.importance for wish in self._wishes.values())
        parts = [
            wish.desirability(self._fits[name]._surface(points)) ** (wish.importance / total)
            for name, wish in self._wishes.items()
        ]
        return np.prod(parts, axis=0)

    def _conclusion(self) -> str:
        if not self.desirability:
            frame = self.to_frame()
            missed = join(frame.index[frame["desirability"] == 0])
            return (
                f"No setting in the region meets all the limits; the nearest misses that of "
                f"{missed}. Widen the limits or the region."
            )
        return (
            f"The best compromise is {self._first._spell(self.settings)}, with a desirability of "
            f"{format_number(self.desirability, digits=3)}."
        )

    def _describe(self) -> Description:
        facts = {
            "Desirability": self.desirability,
            "Rows left out": max(self._fits[name]._sample.omitted for name in self._wishes),
            "Estimator": "weighted geometric mean of the fitted surfaces' desirabilities",
        }
        tables = {
            "Settings": self.settings.to_frame(),
            "Responses, with 95% intervals for the mean": self.to_frame(),
        }
        title = f"Desirability: {join(list(self._wishes))}"
        return Description(title, facts, tables, self._conclusion())
