"""Choose between ANOVA and MANOVA for each measure (Eyrich, 1975, chapter V)."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pdqc.core import plotting
from pdqc.core.description import Description
from pdqc.core.errors import AssumptionWarning, DataError, DataWarning, warn
from pdqc.core.options import check_integer, check_positive
from pdqc.core.results import Results
from pdqc.core.table import Table
from pdqc.core.text import format_pvalue, join, quote
from pdqc.core.types import Seed
from pdqc.multivariate import CRITERIA, independence_test, read_correlations
from pdqc.power.departures import RandomEffects, read_departure
from pdqc.power.grouping import complete_sets, find_sets
from pdqc.power.layout import read_layout
from pdqc.power.noise import read_noise
from pdqc.power.search import check_goal
from pdqc.power.simulated import plan_study, size_warning
from pdqc.power.study import Study, assured
from pdqc.power.tally import Rates
from pdqc.power.univariate import anova
from pdqc.process import ARMA, VARMA, Autocorrelation

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The most measures; each needs several searches by simulation.
MAX_MEASURES = 50
_LARGEST_N = 1_000


def choose_analysis(
    corr: ArrayLike | pd.DataFrame,
    *,
    nobs: int,
    levels: int | Sequence[int],
    departure: float | Sequence[float] | Mapping[Any, float],
    power: float = 0.75,
    max_n: int | Sequence[int] | Mapping[Any, int] | None = None,
    sets: Sequence[Sequence[Hashable]] | None = None,
    term: str = "A",
    ratio: float = 2,
    autocorrelation: float = 0,
    recursion: Literal["stationary", "smoothing"] = "stationary",
    process: ARMA | Autocorrelation | None = None,
    test: Literal["wilks", "pillai", "hotelling_lawley", "roy"] = "wilks",
    analysis: Literal["ols", "gls"] = "ols",
    alpha: float = 0.05,
    reps: int = 20_000,
    rng: Seed = None,
) -> AnalysisChoice:
    """Decide which measures to analyse by ANOVA and which together by MANOVA, with sample sizes.

    This is chapter V of Eyrich (1975). The measures are split into independent sets. A set keeps
    its MANOVA if that detects each member's departure with no more runs than the least that any
    member's ANOVA needs. If not, that member goes to ANOVA, and the rest are tried again. Both
    analyses face the same errors, and neither is credited with power that comes from false alarms.

    Parameters
    ----------
    corr : matrix
        The measures' sample correlations; a DataFrame also names them.
    nobs : int
        The sample size behind `corr`.
    levels : int or sequence of int
        The number of levels of each crossed factor.
    departure : float, sequence or mapping
        The departure to detect, as in `anova`: for all the measures, or for each.
    power : float
        The power to reach.
    max_n : int, sequence or mapping, optional
        The most runs in a cell that can be afforded. A measure that needs more is reported.
    sets : list of lists, optional
        The correlated sets, if they are known; other measures stand alone. They are still tested.
    term, ratio, autocorrelation, recursion, process, test, analysis, alpha, reps, rng
        As for `manova`. `alpha` is also the level of the tests of independence.

    Returns
    -------
    AnalysisChoice
        With ``sets``, ``independent``, ``tests``, ``n`` and a row for each measure in
        ``to_frame()``.

    Examples
    --------
    >>> corr = [[1, 0.8, 0], [0.8, 1, 0], [0, 0, 1]]
    >>> choice = pdqc.power.choose_analysis(corr, nobs=40, levels=(2, 3), departure=1.5, reps=2000)
    >>> choice.to_frame()["analysis"].tolist()
    ['manova', 'manova', 'anova']
    """
    if isinstance(process, VARMA):
        raise ValueError("process must be one pdqc.ARMA or Autocorrelation for all the measures.")
    matrix = read_correlations(corr)
    names = matrix.columns
    check_integer("The number of measures", len(names), maximum=MAX_MEASURES)
    nobs = check_integer("nobs", nobs, minimum=max(4, len(names) + 1))
    departures = _per_measure("departure", departure, names, check_positive)
    limits = None if max_n is None else _per_measure("max_n", max_n, names, check_integer)
    layout = read_layout(levels, None, None, term, None)
    noise = read_noise(matrix, autocorrelation, recursion, process, None)
    effects = read_departure(departures[0], None, names[0], ratio, layout, names)
    study = plan_study(layout, noise, effects, test, analysis, alpha, reps, rng)
    check_goal(None, power, study.alpha)

    if sets is None:
        groups = find_sets(matrix.to_numpy(), nobs, study.alpha)
    else:
        table = Table(matrix)
        given = [table.resolve_all(members) for members in sets]
        if given:
            table.resolve_all([name for members in given for name in members])
        groups = complete_sets([[names.get_loc(m) for m in one] for one in given], len(names))
    planner = _Planner(study, effects, levels, departures, power)
    rows = {i: row for members in groups for i, row in planner.decide(members).items()}
    frame = pd.DataFrame([rows[i] for i in range(len(names))], names.rename("measure"))
    if limits is not None:
        frame["max_n"] = limits
    labelled = [names[members].tolist() for members in groups]
    tests = _test_sets(matrix, nobs, labelled)
    result = AnalysisChoice(study, frame, labelled, tests, power, planner.doubt)
    if planner.doubt:
        warn(planner.doubt, AssumptionWarning)
    for message in result._conflicts():
        warn(message, DataWarning)
    return result


def _per_measure(
    name: str, values: Any, names: pd.Index, check: Callable[[str, Any], Any]
) -> list[Any]:
    if isinstance(values, Mapping | pd.Series):
        if set(values.keys()) != set(names):
            raise ValueError(
                f"{name} needs a value for each of {join(list(map(quote, names)), 12)}."
            )
        values = [values[measure] for measure in names]
    elif not pd.api.types.is_list_like(values):
        values = [values] * len(names)
    if len(values) != len(names):
        raise ValueError(f"{name} has {len(values)} values, but there are {len(names)} measures.")
    return [check(name, value) for value in values]


def _test_sets(corr: pd.DataFrame, nobs: int, groups: list[list[Any]]) -> pd.DataFrame:
    """Test what the grouping assumes; `expected` says whether it takes them to be independent."""
    test = partial(independence_test, corr, nobs=nobs)
    sets = [members for members in groups if len(members) > 1]
    found = []
    for (name,) in (members for members in groups if len(members) == 1 < len(corr)):
        rest = [other for other in corr.columns if other != name]
        found.append((f"{quote(name)} and the rest", "independent", test(sets=[[name], rest])))
    if len(sets) > 1:
        found.append(("between the sets", "independent", test(sets=sets)))
    found += [(f"within {join(members)}", "correlated", test(members)) for members in sets]
    rows = [(expected, one.method, one.statistic, one.pvalue) for _, expected, one in found]
    index = pd.Index([subject for subject, _, _ in found], name="measures")
    return pd.DataFrame(rows, index, ["expected", "method", "statistic", "pvalue"])


class _Planner:
    """Works out sample sizes for any of the measures, and applies the rule of chapter V."""

    def __init__(
        self,
        study: Study,
        effects: RandomEffects,
        levels: Any,
        departures: list[float],
        goal: float,
    ) -> None:
        self._study, self._effects, self._levels = study, effects, levels
        self._departures, self._goal = departures, goal
        self.doubt: str | None = None

    def decide(self, members: list[int]) -> dict[int, dict[str, Any]]:
        """Return a row for each measure of one set."""
        alone = {i: self._alone(i) for i in members}
        joint: dict[int, int] = {}
        kept = list(members)
        while len(kept) > 1:
            studies = {i: self._focus(kept, i) for i in kept}
            joint |= {i: self._search(study)[0] for i, study in studies.items()}
            least = min(alone[i][0] for i in kept)
            if max(joint[i] for i in kept) <= least:
                break
            tied = [i for i in kept if alone[i][0] == least]
            powers = [assured(studies[i].simulate(max(least, studies[i].fewest))) for i in tied]
            kept.remove(tied[int(np.argmin(powers))])
        rows = {}
        for i in members:
            together = i in kept and len(kept) > 1
            n, rates = alone[i]
            if together:
                n = max(joint[j] for j in kept)
                rates = self._focus(kept, i).simulate(n)
            self.doubt = self.doubt or size_warning(self._study, rates)
            rows[i] = {
                "analysis": "manova" if together else "anova",
                "departure": self._departures[i],
                "n_anova": alone[i][0],
                "n_manova": joint.get(i, np.nan),
                "n": n,
            } | {name: getattr(rates, name) for name in ("power", "size", "adjusted_power")}
        return rows

    def _alone(self, measure: int) -> tuple[int, Rates]:
        study = self._study
        if study.noise.covariance is not None:
            return self._search(self._focus([measure], measure))
        exact = anova(
            self._levels,
            departure=self._departures[measure],
            power=self._goal,
            term=study.layout.term,
            alpha=study.alpha,
        )
        critical = exact.critical_value
        return exact.n, Rates(exact.power, 0, study.alpha, 0, exact.power, 0, critical, critical)

    def _focus(self, members: list[int], measure: int) -> Study:
        """Return the study of some measures, of which one has its departure."""
        corr = self._study.noise.corr.iloc[members, members]
        effects = replace(
            self._effects,
            size=self._departures[measure],
            component=members.index(measure),
            responses=corr.columns,
        )
        return replace(self._study, noise=replace(self._study.noise, corr=corr), effects=effects)

    def _search(self, study: Study) -> tuple[int, Rates]:
        if found := study.sample_size(self._goal, _LARGEST_N):
            return found
        raise DataError(
            f"No n up to {min(_LARGEST_N, study.most):,} gives a power of {self._goal:g} for a "
            f"{study.effects.describe()}. Look for a larger departure."
        )


class AnalysisChoice(Results):
    """The analysis and the sample size for each measure.

    Attributes
    ----------
    sets : list of lists
        The sets of correlated measures.
    independent : list
        The measures that are in no set.
    tests : DataFrame
        The tests of independence behind that grouping.
    n : int
        The runs in each cell that give every measure its power.
    """

    def __init__(
        self,
        study: Study,
        frame: pd.DataFrame,
        groups: list[list[Any]],
        tests: pd.DataFrame,
        goal: float,
        doubt: str | None,
    ) -> None:
        self._study, self._goal, self._doubt, self.tests = study, goal, doubt, tests
        self.sets = [members for members in groups if len(members) > 1]
        self.independent = [members[0] for members in groups if len(members) == 1]
        numbers = {name: k for k, members in enumerate(self.sets, 1) for name in members}
        frame.insert(0, "set", pd.array([numbers.get(name) for name in frame.index], "Int64"))
        self._frame = frame.astype({"n_manova": "Int64"})
        self.n = int(frame["n"].max())

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each measure.

        `n_manova` is what the last MANOVA to hold the measure needs for it. `n`, `power`, `size`
        and `adjusted_power` are those of the chosen `analysis`.
        """
        return self._frame.copy()

    def plot(self, ax: Axes | None = None) -> Any:
        """Draw the runs that ANOVA and MANOVA need for each measure, and return the Axes."""
        from matplotlib.ticker import MaxNLocator

        frame, ax = self._frame, plotting.axes(ax, width=7)
        places = np.arange(len(frame))
        for name, offset, color in (
            ("anova", -0.2, plotting.BLUE),
            ("manova", 0.2, plotting.ORANGE),
        ):
            heights = frame[f"n_{name}"].to_numpy(dtype=float, na_value=np.nan)
            ax.bar(places + offset, heights, 0.36, color=color, label=name.upper())
        joint = (frame["analysis"] == "manova").to_numpy()
        chosen = np.where(joint, frame["n_manova"].fillna(0), frame["n_anova"]).astype(float)
        star: plotting.Style = plotting.POINTS | {"color": "black", "marker": "*", "markersize": 10}
        ax.plot(places + np.where(joint, 0.2, -0.2), chosen, label="chosen", **star)
        if "max_n" in frame:
            ax.hlines(frame["max_n"], places - 0.45, places + 0.45, label="max_n", **plotting.LIMIT)
        ax.set_xticks(places, [plotting.plain(name) for name in frame.index])
        ax.yaxis.set_major_locator(MaxNLocator(integer=True))
        title = f"Runs for a power of {self._goal:g}"
        plotting.label(ax, title=title, x="Measure", y="Runs in each cell, n")
        plotting.legend(ax, loc="center left", bbox_to_anchor=(1, 0.5))
        return ax

    def _conflicts(self) -> list[str]:
        """Say where the data contradict the grouping, or the budget the sample size."""
        tests, frame, messages = self.tests, self._frame, []
        rejected = tests["pvalue"] <= self._study.alpha
        for subject in tests.index[rejected & (tests["expected"] == "independent")]:
            pvalue = format_pvalue(tests.loc[subject, "pvalue"])
            messages.append(
                f"Independence is rejected ({subject}, p-value {pvalue}). Review sets=."
            )
        if "max_n" in frame and len(over := frame.index[frame["n"] > frame["max_n"]]):
            messages.append(
                f"The n is above max_n for {join(list(map(quote, over)))}. Allow more runs, or "
                "settle for a larger departure or less power."
            )
        return messages

    def _describe(self) -> Description:
        study, frame = self._study, self._frame
        facts = {
            "Terms": study.layout.formula,
            "Tested": study.layout.term,
            "Alpha": study.alpha,
            "Power wanted": self._goal,
            "Test": CRITERIA[study.test],
            "Analysis": study.analysis.upper(),
            "Errors": study.noise.description,
        }
        joint = frame[frame["analysis"] == "manova"]
        advice = [f"MANOVA for {join(one.index, 12)}" for _, one in joint.groupby("set")]
        if len(single := frame.index[frame["analysis"] == "anova"]):
            advice.append(f"ANOVA for {join(single, 12)}")
        conclusion = f"Use {'; '.join(advice)}. With n = {self.n:,}, every measure has its power."
        shown = frame.drop(columns=["power", "max_n"], errors="ignore")
        rates = ["size", "adjusted_power"]
        shown[rates] = frame[rates].map("{:.1%}".format)
        tables = {"Tests of independence": self.tests, "Runs in each cell": shown}
        notes = [*filter(None, [self._doubt]), *self._conflicts()]
        return Description("Choice of ANOVA or MANOVA", facts, tables, conclusion, notes)
