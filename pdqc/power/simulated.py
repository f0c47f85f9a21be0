"""The power of a MANOVA, by simulation."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pdqc.core.description import Description
from pdqc.core.errors import AssumptionWarning, DataError, warn
from pdqc.core.options import check_choice, check_integer, check_probability, generator
from pdqc.core.types import Columns, Seed
from pdqc.multivariate import CRITERIA
from pdqc.power.curves import PowerResults
from pdqc.power.departures import Effects, read_departure, read_effects
from pdqc.power.layout import Layout, read_layout
from pdqc.power.noise import Noise, read_noise
from pdqc.power.search import check_goal
from pdqc.power.study import Study
from pdqc.power.tally import Rates
from pdqc.process import ARMA, VARMA, Autocorrelation

MAX_REPS = 10**9
# A size is far from alpha if it misses by this share of alpha, beyond three standard errors.
_TOLERATED = 0.2
# The corrected critical value needs at least this many replicates beyond it.
_LEAST_IN_TAIL = 5


def manova(
    levels: int | Sequence[int] | None = None,
    *,
    n: int | None = None,
    power: float | None = None,
    corr: ArrayLike | pd.DataFrame | None = None,
    term: str | None = None,
    effects: ArrayLike | pd.DataFrame | None = None,
    departure: float | None = None,
    norm: Literal["euclidean", "supremum", "component"] | None = None,
    component: Hashable | None = None,
    ratio: float | None = None,
    autocorrelation: float = 0,
    recursion: Literal["stationary", "smoothing"] = "stationary",
    process: ARMA | Autocorrelation | VARMA | None = None,
    lagged: ArrayLike | None = None,
    design: pd.DataFrame | None = None,
    formula: str | None = None,
    series: Columns = None,
    test: Literal["wilks", "pillai", "hotelling_lawley", "roy"] = "wilks",
    analysis: Literal["ols", "gls"] = "ols",
    alpha: float = 0.05,
    max_n: int = 1_000,
    reps: int = 20_000,
    rng: Seed = None,
) -> ManovaPower:
    """Simulate the power and the true size of a MANOVA, or find the sample size for a power.

    The method is Eyrich's (1975), with one addition: every replicate is also tested without the
    effects. Serial correlation makes the ordinary test reject more often whether or not there is
    an effect, so its power means little until the critical value is corrected.

    Parameters
    ----------
    levels : int or sequence of int, optional
        The number of levels of each of the crossed factors A, B, C and so on.
    n : int, optional
        The runs in each cell; with `design`, the successive runs of each row (1 by default).
    power : float, optional
        In place of `n`, what both the power and the adjusted power must reach.
    corr : matrix
        The correlations of the responses; a DataFrame also names them. A VARMA has its own.
    term : str, optional
        The term to test, such as "A" or "A:B"; the first by default.
    effects : array_like, optional
        The term's levels by responses, in standard deviations. An interaction has a row for each
        combination of levels, the last factor changing fastest.
    departure : float, optional
        In place of `effects`, a norm of the responses' sums of squared effects. Effects of that
        size are drawn for each replicate.
    norm : {"euclidean", "supremum", "component"}, optional
        That norm; "component" if `component` is given, and otherwise "euclidean".
    component : hashable, optional
        The response that has the departure: a label of `corr`, or a position if it has none.
    ratio : float, optional
        R: the other responses' departures are uniform up to ``departure / R``. By default 2 for
        "component" and 1 for "supremum"; infinity leaves them without effects.
    autocorrelation : float
        The lag-one coefficient of the errors within a series.
    recursion : {"stationary", "smoothing"}
        A stationary AR(1), or the thesis's exponential smoothing, which also shrinks the variance.
    process : ARMA, Autocorrelation or VARMA, optional
        In place of `autocorrelation`, any stationary process. Its scale does not matter.
    lagged : sequence of matrices, optional
        In place of `autocorrelation`, ``Corr(y[t + h], y[t])`` for h from 1; zero beyond.
    design : DataFrame, optional
        In place of `levels`, a run sheet in time order. Its factors are taken as categories.
    formula : str, optional
        The terms of the analysis, such as ``"supplier / batch + shift"``; with `levels`, all of
        them by default. Every term is fixed, and is tested against the residuals.
    series : hashable, list or False, optional
        The factors or columns that mark independent series, or False for one throughout. By
        default each cell is a series, unless a run sheet mixes the cells: then it is one series.
    test : {"wilks", "pillai", "hotelling_lawley", "roy"}
        The criterion.
    analysis : {"ols", "gls"}
        The ordinary test, or the exact one for known errors: ``qc.manova(..., process=)``.
    alpha : float
        The nominal level.
    max_n : int
        The largest n that the search for `power` tries.
    reps : int
        The number of simulated experiments.
    rng : int or Generator, optional
        The seed. Without one, the result is the same on every run.

    Returns
    -------
    ManovaPower
        With ``power``, ``size``, ``adjusted_power``, their standard errors, ``n`` and ``curve()``.

    Warns
    -----
    AssumptionWarning
        If the true size is far from `alpha`.

    Examples
    --------
    >>> plan = pdqc.power.manova(
    ...     levels=(2, 3), n=4, corr=[[1, 0.5], [0.5, 1]], effects=[[0.5, 0], [-0.5, 0]],
    ...     autocorrelation=0.3, analysis="gls",
    ... )
    >>> round(plan.power, 1), round(plan.size, 2)
    (0.5, 0.05)
    """
    layout = read_layout(levels, design, formula, term, series)
    noise = read_noise(corr, autocorrelation, recursion, process, lagged)
    chosen: Effects
    if (effects is None) == (departure is None):
        raise ValueError("Give either effects, as levels by responses, or a departure.")
    if effects is None:
        chosen = read_departure(departure, norm, component, ratio, layout, noise.corr.columns)
    elif norm is None and component is None and ratio is None:
        chosen = read_effects(effects, layout, noise.corr.columns)
    else:
        raise ValueError("norm, component and ratio shape a departure, not given effects.")
    study = plan_study(layout, noise, chosen, test, analysis, alpha, reps, rng)

    if design is not None and n is None and power is None:
        n = 1
    goal = check_goal(n, power, study.alpha)
    if goal is None:
        n = check_integer("n", n)
        rates = study.simulate(n)
    elif found := study.sample_size(goal, check_integer("max_n", max_n)):
        n, rates = found
    else:
        remedy = "Raise max_n, or" if max_n < study.most else "That is the limit for this design;"
        raise DataError(
            f"No n up to {min(max_n, study.most):,} reaches a power of {goal:g}. {remedy} look for "
            "larger effects."
        )
    if doubt := size_warning(study, rates):
        warn(doubt, AssumptionWarning)
    return ManovaPower(study, n, rates, goal)


def plan_study(
    layout: Layout,
    noise: Noise,
    effects: Effects,
    test: str,
    analysis: str,
    alpha: float,
    reps: int,
    rng: Seed,
) -> Study:
    """Check the options of the test and of the simulation."""
    alpha = check_probability("alpha", alpha)
    least = math.ceil(round(_LEAST_IN_TAIL / min(alpha, 1 - alpha), 6))
    return Study(
        layout,
        noise,
        effects,
        check_choice("test", test, CRITERIA),
        check_choice("analysis", analysis, ("ols", "gls")),
        alpha,
        check_integer("reps", reps, least, MAX_REPS),
        int(generator(rng).integers(2**63)),
    )


def size_warning(study: Study, rates: Rates) -> str | None:
    """Say so if the test does not have the level that it claims."""
    alpha = study.alpha
    chance = 3 * np.sqrt(alpha * (1 - alpha) / study.reps)
    if abs(rates.size - alpha) <= _TOLERATED * alpha + chance:
        return None
    remedy = (
        "Its F is only an approximation here; test='wilks' has a closer one."
        if study.exact
        else "analysis='gls' gives a test that keeps its level."
    )
    if study.exact and study.test == "wilks":
        remedy = "Its F is a poor approximation with so few runs."
    return (
        f"The test's true size is {rates.size:.1%}, not {100 * alpha:g}%: that is how often it "
        f"rejects with no effect at all. Judge it by adjusted_power. {remedy}"
    )


class ManovaPower(PowerResults):
    """The simulated power of a MANOVA.

    Attributes
    ----------
    power, size : float
        How often the test rejects at its nominal critical value, with the effects and without.
    adjusted_power : float
        How often it rejects with the effects at the critical value that makes the size `alpha`.
    power_se, size_se, adjusted_power_se : float
        Their Monte Carlo standard errors. The last includes the error of that critical value,
        and is a little too large.
    critical_value, adjusted_critical_value : float
        The two critical values, on the scale of the criterion's F.
    exact_power : float
        The power from the noncentral F. That needs given effects, a test that suits the errors,
        and one response or one degree of freedom; otherwise it is NaN.
    n, nobs, reps : int
        The runs in each cell, the runs in all, and the simulated experiments.
    """

    def __init__(self, study: Study, n: int, rates: Rates, goal: float | None) -> None:
        self._study, self._rates, self._goal = study, rates, goal
        self._n_range = (study.fewest, study.most)
        self.n, self.nobs, self.reps = n, n * len(study.layout.x), study.reps
        self.term, self.alpha = study.layout.term, study.alpha
        self.power, self.power_se = rates.power, rates.power_se
        self.size, self.size_se = rates.size, rates.size_se
        self.adjusted_power, self.adjusted_power_se = rates.adjusted_power, rates.adjusted_power_se
        self.critical_value = rates.critical_value
        self.adjusted_critical_value = rates.adjusted_critical_value
        self.exact_power = study.closed_form(n)

    def _row(self, n: int, departure: float | None) -> dict[str, float]:
        study = self._study
        if departure is not None:
            study = replace(study, effects=study.effects.resized(departure))
        return (self._rates if n == self.n and departure is None else study.simulate(n))._asdict()

    def to_frame(self) -> pd.DataFrame:
        """Return one row, for the term, with `n`, the three rates and the critical values."""
        return pd.DataFrame(
            [{"n": self.n} | self._rates._asdict()], pd.Index([self.term], name="term")
        )

    def _describe(self) -> Description:
        study = self._study
        facts: dict[str, Any] = {
            "Runs": f"{self.nobs:,} (n = {self.n:,})",
            "Responses": len(study.noise.corr),
            "Test": CRITERIA[study.test],
            "Analysis": study.analysis.upper(),
            "Alpha": self.alpha,
            "Simulated experiments": self.reps,
            "Terms": study.layout.formula,
            "Errors": study.noise.description,
            "To detect": study.effects.describe(),
        }
        if study.noise.covariance is not None:
            facts["Series"] = len(np.unique(study.layout.series))
        if not np.isnan(self.exact_power):
            facts["Exact power"] = self.exact_power
        table = pd.DataFrame(
            {
                "rate": [self.power, self.size, self.adjusted_power],
                "se": [self.power_se, self.size_se, self.adjusted_power_se],
                "critical F": [*[self.critical_value] * 2, self.adjusted_critical_value],
            },
            ["power", "size", "adjusted_power"],
        )
        conclusion = (
            f"With n = {self.n:,}, the test rejects {self.power:.1%} of the time with these "
            f"effects and {self.size:.1%} with none. Held to a size of {100 * self.alpha:g}%, its "
            f"power is {self.adjusted_power:.1%}."
        )
        if self._goal:
            conclusion += f" That is the least n for a power of {self._goal:g}."
        notes = list(filter(None, [size_warning(study, self._rates)]))
        return Description(
            f"Power of MANOVA for {self.term}", facts, {"": table}, conclusion, notes
        )
