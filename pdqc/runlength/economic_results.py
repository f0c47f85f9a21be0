"""The result of an economic design."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd

from pdqc.core import plotting
from pdqc.core.description import Description
from pdqc.core.results import Results
from pdqc.core.text import format_number, join
from pdqc.core.types import Array
from pdqc.process.structures import Process
from pdqc.runlength.scheme import log_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Designs within this share of the best are as good in practice.
_NEARLY = 0.01


class EconomicDesign(Results):
    """The best subgroup size and limit, from `economic_design`.

    Attributes
    ----------
    n : int
        The subgroup size.
    limit : float
        The limit of the chi-square form of the chart.
    k : float
        Its square root: for one variable, the limits in standard errors of the charted mean.
    alpha, power : float
        The chance that a subgroup signals in control, and after the shift.
    in_control_items, items_to_detect : float
        The average number of items inspected until a signal in control, and after the shift.
    variables : int
        The number of variables.
    """

    def __init__(
        self,
        table: pd.DataFrame,
        quickest: bool,
        shift: Array,
        process: Process | None,
        statistic: str,
    ) -> None:
        self._table, self._quickest = table, quickest
        self._shift, self._process, self._statistic = shift, process, statistic
        self._criterion = "items_to_detect" if quickest else "in_control_items"
        scores = table[self._criterion].to_numpy()
        position = int(scores.argmin() if quickest else scores.argmax())
        self.n, self.variables = position + 1, len(shift)
        self.limit, self.k, self.alpha, self.power, self.in_control_items, self.items_to_detect = (
            table.to_numpy()[position].tolist()
        )

    def to_frame(self) -> pd.DataFrame:
        """Return the design for each subgroup size that was tried."""
        return self._table.copy()

    def _nearly_best(self) -> pd.Index:
        scores = self._table[self._criterion]
        return scores.index[(scores / scores[self.n] - 1).abs() <= _NEARLY]

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the items to a signal against the subgroup size, and return the Axes."""
        from matplotlib import ticker

        ax = plotting.axes(ax)
        scores = self.to_frame()[self._criterion]
        style: plotting.Style = plotting.SERIES | {"marker": "o" if len(scores) < 60 else ""}
        ax.plot(scores.index, scores, **style)
        best = f"best: n = {self.n:,}, k = {self.k:.3f}, {_items(scores[self.n])}"
        ax.plot([self.n], [scores[self.n]], label=best, **plotting.SIGNAL)
        if scores.max() > 10 * scores.min():
            log_axis(ax)
        ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
        plotting.label(
            ax,
            title=self._title(),
            x="Subgroup size",
            y="Items to detect the shift" if self._quickest else "Items between false alarms",
        )
        plotting.legend(ax)
        return ax

    def _title(self) -> str:
        if self._quickest:
            return f"Economic design for {_items(self.in_control_items)} between false alarms"
        return f"Economic design for detection in {_items(self.items_to_detect)}"

    def _describe(self) -> Description:
        facts: dict[str, Any] = {
            "Variables": self.variables,
            "Shift (sigmas)": join([format_number(shift) for shift in self._shift]),
        }
        if self._process is not None:
            facts["Statistic"] = "efficient mean" if self._statistic == "gls" else "plain mean"
            facts["Process"] = repr(self._process)
        if self.variables == 1:
            limits = f"limits at {self.k:.3f} standard errors"
        else:
            limits = f"a chi-square limit of {self.limit:.3f}"
        conclusion = (
            f"Take subgroups of {self.n:,} with {limits}. On average the shift is then signalled "
            f"after {_items(self.items_to_detect)}, and a false alarm after "
            f"{_items(self.in_control_items)}."
        )
        near, notes = self._nearly_best(), []
        if len(near) > 1 and len(near) == near[-1] - near[0] + 1:
            notes.append(
                f"Subgroups of {near[0]:,} to {near[-1]:,} come within {_NEARLY:.0%} of the best, "
                "each with its own limit from to_frame()."
            )
        return Description(self._title(), facts, {"": self._table.loc[[self.n]]}, conclusion, notes)


def _items(value: float) -> str:
    return f"{value:,.0f} items" if 1000 <= value < 1e12 else f"{value:.4g} items"
