"""Choose the group sizes of a sequential test."""

from __future__ import annotations

import bisect
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import pandas as pd

from pdqc.core import plotting
from pdqc.core.description import Description
from pdqc.core.errors import DataWarning, warn
from pdqc.core.options import check_integer
from pdqc.core.progress import progress
from pdqc.core.results import Results
from pdqc.core.text import count, join
from pdqc.sequential.design import Design, Shape, any_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_GROUPS, _MOST_SOURCES, _MOST_SIZE, _MOST_FIRST = 10_000, 1_000, 1_000, 100_000
_TRIED_IN_TURN = 32


def sequential_plan(
    *,
    max_groups: int,
    sources: int = 1,
    n: int | None = None,
    n_first: int | None = None,
    alpha: float = 0.05,
    statistic: str | Callable[..., Any] = "rank",
    alternative: str = "two-sided",
    separate: bool = False,
    test_first: bool = False,
    reps: int | None = None,
) -> SequentialPlan:
    """Find the least group sizes at which every subtest of `sequential_test` can be significant.

    A permutation test of few values has few possible p-values, and perhaps none as small as its
    share of `alpha`. The sizes found are for untied data. They make rejection possible, and
    promise no particular power.

    Parameters
    ----------
    max_groups : int
        The most groups that will be taken, counting the first.
    sources : int
        The number of sources.
    n, n_first : int, optional
        The values from each source in the later groups, and in the first. With neither, the
        least common size is found. With one, the least value of the other is found, though the
        first group is made no smaller than the rest. With both, that design is assessed.
    alpha, statistic, alternative, separate, test_first, reps
        As for `sequential_test`.

    Returns
    -------
    SequentialPlan
        With ``n``, ``n_first``, ``attained_alpha``, ``can_reject`` and each subtest's level.

    Examples
    --------
    >>> pdqc.sequential.sequential_plan(sources=2, max_groups=30).n
    4
    >>> pdqc.sequential.sequential_plan(sources=2, max_groups=30, n=2).n_first
    7
    """
    length = check_integer("max_groups", max_groups, 2, _MOST_GROUPS)
    design = Design(length, alpha, statistic, alternative, separate, test_first, reps)
    width = check_integer("sources", sources, 1, _MOST_SOURCES)
    size = 0 if n is None else check_integer("n", n, 1, _MOST_SIZE)
    first = 0 if n_first is None else check_integer("n_first", n_first, 1, _MOST_FIRST)

    def enough(first: int, size: int) -> bool:
        return all(_levels(design, width, first, size))

    if not size:
        size = _least(lambda size: enough(first or size, size), 1, _MOST_SIZE, "n")
        first = first or size
    elif not first:
        first = _least(lambda first: enough(first, size), size, _MOST_FIRST, "n_first")
    return SequentialPlan(design, width, first, size)


def _levels(design: Design, sources: int, first: int, size: int) -> Iterator[float]:
    opening = (Shape(first, first),) * sources if first > 1 else ()
    groups = progress(range(design.first_tested, design.max_groups), "groups")
    return design.levels(
        (Shape(first + group * size, size),) * sources if group else opening for group in groups
    )


def _least(enough: Callable[[int], bool], start: int, most: int, name: str) -> int:
    """Return the least size that is enough.

    Small sizes are tried in turn, since odd and even ones differ for the coarser statistics.
    """
    for size in range(start, start + _TRIED_IN_TURN):
        if enough(size):
            return size
    low = start + _TRIED_IN_TURN - 1
    while low < most:
        high = min(2 * low, most)
        if enough(high):
            return bisect.bisect_left(range(high), True, low + 1, key=enough)
        low = high
    raise ValueError(
        f"No {name} up to {most:,} lets every subtest be significant. Use more sources, fewer "
        "groups, a larger alpha or a finer statistic, or give both n and n_first to see which "
        "subtests fall short."
    )


class SequentialPlan(Results):
    """The group sizes of a sequential test, and the levels that untied data attain with them.

    Attributes
    ----------
    n, n_first : int
        The values from each source in the later groups, and in the first.
    attained_alpha : float
        The chance of any false alarm in all the groups.
    can_reject : bool
        Whether any subtest can be significant.
    """

    def __init__(self, design: Design, sources: int, first: int, size: int) -> None:
        self._design, self._sources = design, sources
        self.n, self.n_first = size, first
        self._levels = list(_levels(design, sources, first, size))
        self.attained_alpha = min(float(design.alpha), any_of(self._levels))
        self.can_reject = self.attained_alpha > 0
        if not self.can_reject:
            warn(self._conclusion(), DataWarning)

    def to_frame(self) -> pd.DataFrame:
        """Return each subtest's ``level`` and the ``attained_alpha`` so far, by group from 1."""
        design = self._design
        groups = pd.RangeIndex(design.first_tested + 1, design.max_groups + 1, name="group")
        level = pd.Series(self._levels, groups)
        return pd.DataFrame({"level": level, "attained_alpha": 1 - (1 - level).cumprod()})

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw how the chance of a false alarm builds up to `alpha`, and return the Axes."""
        ax, frame = plotting.axes(ax), self.to_frame()
        x = plotting.time_axis(ax, frame.index)
        ax.plot(x, frame["attained_alpha"], **plotting.SERIES, label="attained")
        ax.axhline(self._design.alpha, **plotting.LIMIT, label="alpha")
        ax.set_ylim(bottom=0)
        plotting.label(ax, title="Plan of a sequential test", y="Chance of a false alarm so far")
        plotting.legend(ax, loc="lower right")
        return ax

    def _conclusion(self) -> str:
        if not self.can_reject:
            return (
                f"This design can never reject at alpha={self._design.alpha:g}. Leave out n or "
                "n_first to find a size that can."
            )
        sizes = f"With {count(self.n, 'value')} from each source in a group"
        if self.n_first != self.n:
            sizes += f" ({self.n_first:,} in the first)"
        frame = self.to_frame()
        blind = frame.index[frame["level"] == 0]
        if not len(blind):
            return f"{sizes}, every subtest can be significant."
        return f"{sizes}, no change can be found at group{'s' * (len(blind) > 1)} {join(blind)}."

    def _describe(self) -> Description:
        facts = {
            **self._design.facts(),
            "Sources": self._sources,
            "Size of first group": self.n_first,
            "Size of later groups": self.n,
            "Alpha": self._design.alpha,
            "Attained": self.attained_alpha,
        }
        title = f"Plan of a sequential test of {self._design.max_groups:,} groups"
        return Description(title, facts, {"": self.to_frame()}, self._conclusion())
