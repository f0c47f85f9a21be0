"""What every sampling plan can tell about itself."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from pdqc.core import plotting
from pdqc.core.description import Description
from pdqc.core.options import check_integer, check_probability
from pdqc.core.results import Results
from pdqc.core.types import Array
from pdqc.sampling import curves

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_ITEMS = 10**12


@dataclass(frozen=True)
class Decision:
    """What a plan says to do with a lot. It is true only if the lot is accepted.

    Attributes
    ----------
    action : {"accept", "reject", "continue"}
        "continue" asks for the plan's next sample.
    statistic : float
        The defectives found so far, or the sigmas from the mean to the nearer limit.
    reason : str
        The verdict as a sentence.
    """

    action: Literal["accept", "reject", "continue"]
    statistic: float
    reason: str

    def __bool__(self) -> bool:
        return self.action == "accept"

    def __repr__(self) -> str:
        return f"<{self.reason}>"


class Plan(Results):
    """A rule for accepting lots. Rejected lots are taken to be screened and made good."""

    def __init__(self, sizes: tuple[int, ...], lot_size: int | None) -> None:
        self._sizes = np.array(sizes)
        self.lot_size = check_lot_size(lot_size)
        if self.lot_size is not None and sum(sizes) > self.lot_size:
            raise ValueError(f"The plan samples {sum(sizes):,} items from a lot of {lot_size:,}.")
        # The quality levels that the plan was designed for, by name, and the aim in words.
        self._levels: dict[str, float] = {}
        self._aim: str | None = None

    @abstractmethod
    def _stages(self, p: Array) -> tuple[Array, Array]:
        """Return the chances of reaching each stage and of accepting at it, as stages by `p`."""

    @abstractmethod
    def _rule(self) -> Description:
        """Return the title, the facts, any table of stages and the rule as a sentence."""

    def _attainable(self, p: Array) -> Array:
        return p

    def _measures(self, p: Array) -> dict[str, Array]:
        reached, accepted = self._stages(p)
        chance = np.clip(accepted.sum(axis=0), 0, 1)
        sampled = np.cumsum(self._sizes) @ accepted
        passed = chance if self.lot_size is None else chance - sampled / self.lot_size
        measures = {
            "accept_probability": chance,
            "aoq": self._attainable(p) * passed,
            "asn": self._sizes @ reached,
        }
        if self.lot_size is not None:
            measures["ati"] = sampled + self.lot_size * (1 - chance)
        return measures

    def _measure(self, name: str, p: ArrayLike) -> Any:
        levels = _check_levels(p)
        values = self._measures(levels.ravel())[name].reshape(levels.shape)
        if isinstance(p, pd.Series):
            return pd.Series(values, index=p.index, name=name)
        return values if values.ndim else float(values)

    def accept_probability(self, p: ArrayLike) -> Any:
        """Return the chance of accepting a lot whose fraction defective is `p` (one or many)."""
        return self._measure("accept_probability", p)

    def aoq(self, p: ArrayLike) -> Any:
        """Return the average outgoing quality, ``p Pa (N - n) / N``, for incoming quality `p`."""
        return self._measure("aoq", p)

    def ati(self, p: ArrayLike) -> Any:
        """Return the average total inspection, ``n + (1 - Pa) (N - n)``, for quality `p`."""
        if self.lot_size is None:
            raise ValueError("The average total inspection depends on the lot: pass lot_size=.")
        return self._measure("ati", p)

    def asn(self, p: ArrayLike) -> Any:
        """Return the average sample number for quality `p`, with every sample inspected in full."""
        return self._measure("asn", p)

    @cached_property
    def _worst(self) -> tuple[float, float]:
        where, limit = curves.worst_outgoing(self.aoq)
        return float(self._attainable(where)[0]), float(limit[0])

    @property
    def aoql(self) -> float:
        """The average outgoing quality limit: the worst `aoq` over all incoming qualities."""
        return self._worst[1]

    def quality(self, probability: float) -> float:
        """Return the lowest fraction defective that is accepted with at most this probability."""
        probability = check_probability("probability", probability)
        low, high = -37.0, 9.0
        for _ in range(9):
            grid = np.linspace(low, high, 33)
            first = int((self.accept_probability(special.ndtr(grid)) > probability).sum())
            low, high = grid[np.clip([first - 1, first], 0, 32)]
        return float(self._attainable(special.ndtr(high)))

    def to_frame(self, p: ArrayLike | None = None) -> pd.DataFrame:
        """Return the plan's curves, a row for each fraction defective.

        Parameters
        ----------
        p : float or sequence of float, optional
            The fractions defective; by default from 0 to where hardly any lot is accepted.

        Returns
        -------
        DataFrame
            ``accept_probability``, ``aoq``, ``asn`` and, given a lot size, ``ati``.
        """
        if p is None:
            end = min(1, 1.1 * max([self.quality(0.01), *self._levels.values()]))
            p = np.unique(self._attainable(np.linspace(0, end, 201)))
        levels = _check_levels(p).ravel()
        return pd.DataFrame(self._measures(levels), index=pd.Index(levels, name="p"))

    def plot(self, ax: Axes | None = None) -> Any:
        """Draw the operating characteristic, then the AOQ, ATI and ASN curves that apply.

        Returns the array of Axes. Given one Axes, it draws the operating characteristic alone.
        """
        from matplotlib.ticker import PercentFormatter

        frame = self.to_frame()
        titles = {
            "accept_probability": "Probability of acceptance",
            "aoq": "Average outgoing quality",
            "ati": "Average total inspection",
            "asn": "Average sample number",
        }
        shown = [name for name in titles if name in frame][: None if len(self._sizes) > 1 else -1]
        rows = 2 if len(shown) == 4 else 1
        grid = plotting.panels(ax, rows, len(shown) // rows, width=10, height=0.4 + 3 * rows)
        for name, panel in zip(shown, grid, strict=False):
            panel.plot(frame.index, frame[name], color=plotting.BLUE)
            panel.xaxis.set_major_formatter(PercentFormatter(1))
            panel.locator_params(axis="x", nbins=5)
            panel.set_ylim(0, 1.08 * frame[name].max() or 1)
            plotting.label(panel, title=titles[name], x="Lot defective")
            if name == "aoq":
                panel.yaxis.set_major_formatter(PercentFormatter(1))
                panel.axhline(self.aoql, label=f"AOQL {percent(self.aoql)}", **plotting.LIMIT)
                panel.set_ylim(top=1.25 * self.aoql or 1)
                plotting.legend(panel, loc="upper right")
        for name, level in self._levels.items():
            point = level, self.accept_probability(level)
            grid[0].plot(*point, **plotting.POINTS)
            grid[0].annotate(name, point, xytext=(6, 2), textcoords="offset points", fontsize=9)
        return grid

    def _describe(self) -> Description:
        described = self._rule()
        described.facts["Lot size"] = "unlimited" if self.lot_size is None else self.lot_size
        described.facts["AOQL"] = f"{percent(self.aoql)} (at {percent(self._worst[0])})"
        if self._aim:
            described.facts["Designed for"] = self._aim
        levels = self._levels or {f"Pa {pa:.0%}": self.quality(pa) for pa in (0.95, 0.5, 0.1)}
        table = self.to_frame(list(levels.values())).reset_index()
        described.tables["Performance"] = table.set_axis(list(levels))
        for name, level in self._levels.items():
            used = float(self._attainable(np.array(level)))
            if not np.isclose(used, level, rtol=1e-9, atol=0):
                described.notes.append(
                    f"A lot holds a whole number of defectives, so the {name} of {percent(level)} "
                    f"is evaluated at {percent(used)}. For a stream of lots, pass "
                    "distribution='binomial'."
                )
        return described

    def __repr__(self) -> str:
        rule = self._rule()
        return f"<{rule.title}. {rule.conclusion}>"


def percent(fraction: float) -> str:
    """Format a quality level for a sentence."""
    return f"{100 * fraction:.3g}%"


def check_lot_size(lot_size: int | None) -> int | None:
    """Return the lot size as a whole number, if there is one."""
    return None if lot_size is None else check_integer("lot_size", lot_size, 2, MOST_ITEMS)


def _check_levels(p: ArrayLike) -> Array:
    try:
        levels = np.asarray(p, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"p must be fractions between 0 and 1, not {p!r}.") from None
    outside = levels[~((levels >= 0) & (levels <= 1))]
    if outside.size:
        check_probability("p", float(outside[0]))
    return levels
