"""The sequential permutation test of Walsh (1970)."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from typing import Any, cast

from pdqc.core.grouped import GroupedResults, fit_groups
from pdqc.core.options import generator
from pdqc.core.table import Table
from pdqc.core.types import Columns, Data, Missing, Seed
from pdqc.sequential.design import MOST_GROUPS, Design
from pdqc.sequential.layout import Roles, check_directions
from pdqc.sequential.results import SequentialResults
from pdqc.sequential.settings import Settings


def sequential_test(
    data: Data,
    column: Hashable | None = None,
    *,
    group: Hashable,
    source: Hashable | None = None,
    max_groups: int | None = None,
    alpha: float = 0.05,
    statistic: str | Callable[..., Any] = "rank",
    alternative: str = "two-sided",
    direction: Mapping[Any, int | str] | None = None,
    separate: bool = False,
    test_first: bool = False,
    reps: int | None = None,
    rng: Seed = None,
    time: Hashable | None = None,
    by: Columns = None,
    missing: Missing = "drop",
) -> SequentialResults:
    """Test each new group against all earlier ones, and stop at the first that differs.

    The values are permuted within each source, so sources may have any distributions and
    different units. The statistic treats the earlier values alike, which makes the subtests
    independent: with levels a[i], the overall level is 1 - prod(1 - a[i]). Values must be
    independent of each other, within and between sources.

    Parameters
    ----------
    data : DataFrame or Series
        One value a row.
    column : hashable, optional
        The measurements.
    group : hashable
        The column that labels the successive groups, such as days or lots.
    source : hashable, optional
        The column that labels the sources, such as lines or gauges. Without it there is one.
    max_groups : int, optional
        The most groups that will ever be taken, counting the first; choose it beforehand.
        By default, those in the data, which leaves no room to ``append``.
    alpha : float
        The chance of any false alarm in all those groups.
    statistic : str or callable
        ``"rank"`` (van Elteren), ``"rank_sum"`` (unweighted ranks), ``"median"``, ``"mean"``
        (common units only), ``"sign"`` (one vote a source), ``"extremes"`` or ``"spread"``.
        A function ``f(new, earlier)`` of one source's sorted values is summed over the sources;
        if it has an ``axis`` keyword, it gets many permutations at once.
    alternative : {"two-sided", "increasing", "decreasing"}
        The change to look for. ``"greater"`` and ``"less"`` mean the last two.
    direction : mapping, optional
        -1 (or ``"decreasing"``) for each source that should move against the others.
    separate : bool
        Test each source alone, and stop when any is significant.
    test_first : bool
        Also test the order of the first group's values for a trend.
    reps : int, optional
        The most Monte Carlo draws where an exact p-value is not feasible. By default, enough
        for the subtests' levels.
    rng : int or Generator, optional
        The seed of those draws; by default, the same on every run.
    time : hashable, optional
        The column that orders the rows. Groups are taken in order of first appearance.
    by : hashable or list, optional
        Run one whole test, with its own `alpha`, for each level of these columns.
    missing : {"drop", "raise"}
        What to do with rows that lack a value, a group or a source.

    Returns
    -------
    SequentialResults
        With ``reject``, ``stopped_at``, ``moved``, ``attained_alpha`` and ``append``.

    See Also
    --------
    sequential_plan : The group sizes that a level needs.

    References
    ----------
    Walsh, J. E. (1970). Always Usable Limited-Length Sequential Permutation Tests for Two-Way
    ANOVA. Technical Report 84, Department of Statistics, Southern Methodist University.

    Examples
    --------
    >>> df = pd.DataFrame({"day": np.repeat([1, 2], 6), "line": list("AAABBB") * 2})
    >>> df["y"] = [3, 1, 2, 40, 60, 50, 5, 4, 6, 90, 70, 80]
    >>> res = df.qc.sequential_test("y", group="day", source="line", alternative="increasing")
    >>> print(res.stopped_at, round(res.pvalue, 6))
    2 0.0025
    """
    table = Table(data, missing)
    roles = Roles(
        table.resolve(column),
        table.resolve(group),
        None if source is None else table.resolve(source),
        None if time is None else table.resolve(time),
        check_directions(direction, table, source),
    )
    planned = max_groups is not None
    length = MOST_GROUPS if max_groups is None else max_groups
    design = Design(length, alpha, statistic, alternative, separate, test_first, reps)
    settings = Settings(roles, design, planned, seed=int(generator(rng).integers(2**63)))
    if by is None:
        return SequentialResults(table, settings)
    return cast(SequentialResults, GroupedSequentialResults(table, table.resolve_all(by), settings))


class GroupedSequentialResults(GroupedResults):
    """One sequential test for each group of ``by=``, to which new rows can be added."""

    def __init__(self, table: Table, by: list[Hashable], settings: Settings) -> None:
        fitted = fit_groups(table, by, lambda part: SequentialResults(part, settings))
        vars(self).update(vars(fitted))
        self._table, self._by, self._settings = table, by, settings

    def append(self, new_group: Data) -> GroupedSequentialResults:
        """Return the results with new rows added, each to the test that it belongs to."""
        extended = self._settings.extend(self._table, new_group, self._by)
        return GroupedSequentialResults(extended, self._by, self._settings)
