"""Tests of whether the order of the values is random."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from scipy import special

from pdqc.core import plotting
from pdqc.core.description import Description
from pdqc.core.grouped import fit_groups
from pdqc.core.options import check_choice, check_probability, generator
from pdqc.core.results import HypothesisTest
from pdqc.core.serial import autocorrelations
from pdqc.core.table import Table
from pdqc.core.text import pvalue_phrase
from pdqc.core.types import Columns, Data, Missing, Seed
from pdqc.timeseries import runs
from pdqc.timeseries.correlogram import check_lags, choose_lags, require_pairs
from pdqc.timeseries.readings import Readings

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_METHODS = ("median", "up_down", "box_pierce")
# What each test has found, when its statistic is below and above its expectation.
_PATTERNS = {
    "median": (
        "stay on one side of the median too long. Look for a shift or a drift",
        "cross the median too often. Look for two alternating sources",
    ),
    "up_down": (
        "rise or fall for too long at a stretch. Look for a drift or a slow cycle",
        "zigzag too often. Look for over-adjustment or two alternating sources",
    ),
    "box_pierce": ("depend on earlier ones. The correlogram shows how",) * 2,
}


def randomness_test(
    data: Data,
    column: Hashable | None = None,
    *,
    method: Literal["all", "median", "up_down", "box_pierce"] = "all",
    alternative: Literal["two-sided", "less", "greater"] = "two-sided",
    lags: int | None = None,
    alpha: float = 0.05,
    rng: Seed = None,
    time: Hashable | None = None,
    by: Columns = None,
    missing: Missing = "drop",
) -> RandomnessTestResults:
    """Test whether the values come in random order.

    Runs about the median (Swed and Eisenhart 1943) catch shifts. Runs up and down (Wallis and
    Moore 1941), with mean ``(2n - 1) / 3`` and variance ``(16n - 29) / 90``, catch drifts and
    zigzags. Box and Pierce's (1970) ``n * sum(r ** 2)`` catches autocorrelation at any of its lags.

    Parameters
    ----------
    data : DataFrame or Series
        The data.
    column : hashable, optional
        The measurement.
    method : {"all", "median", "up_down", "box_pierce"}
        One test, or all three. For all, `pvalue` is three times the smallest of theirs, and
        `statistic` is that test's.
    alternative : {"two-sided", "less", "greater"}
        Whether to look for too few runs, too many or either. Box and Pierce's test has no sides.
    lags : int, optional
        The autocorrelations in Box and Pierce's test; by default as in `Correlogram`.
    alpha : float
        The level of the conclusion.
    rng : int or Generator, optional
        The seed of the shuffles that stand in for the exact distribution with ties or gaps.
    time : hashable, optional
        The column that orders the rows; without it, the index.
    by : hashable or list, optional
        Test each group.
    missing : {"drop", "raise"}
        What to do about missing values. No run spans a dropped value.

    Returns
    -------
    RandomnessTestResults

    Examples
    --------
    >>> res = pdqc.datasets.nile().qc.randomness_test("flow", method="median")
    >>> res.statistic, res.reject
    (30.0, True)
    """
    check_choice("method", method, ("all", *_METHODS))
    check_choice("alternative", alternative, ("two-sided", "less", "greater"))
    lags, alpha = check_lags(lags), check_probability("alpha", alpha)
    if lags and method in ("median", "up_down"):
        raise ValueError(f"lags means nothing to method={method!r}. It is for 'box_pierce'.")
    if method == "box_pierce" and alternative != "two-sided":
        raise ValueError("alternative means nothing to method='box_pierce'. It is for runs.")
    table = Table(data, missing)
    name = table.resolve(column)

    def test(rows: Table) -> RandomnessTestResults:
        readings = Readings(rows, name, time)
        readings.require(4, "a test of randomness")
        found = {
            one: _box_pierce(readings, lags)
            if one == "box_pierce"
            else _runs(readings, one, alternative, rng)
            for one in (_METHODS if method == "all" else [method])
        }
        return RandomnessTestResults(readings, found, alpha)

    return fit_groups(table, None if by is None else table.resolve_all(by), test)


def _runs(readings: Readings, method: str, alternative: str, rng: Seed) -> dict[str, Any]:
    test = runs.about_median if method == "median" else runs.up_and_down
    found = test(readings.grid, generator(rng))
    tails = {"less": found.too_few, "greater": found.too_many}
    return {
        "statistic": float(found.runs),
        "expected": found.expected,
        "sd": found.sd,
        "pvalue": tails.get(alternative, min(1.0, 2 * min(tails.values()))),
        "basis": found.basis,
    }


def _box_pierce(readings: Readings, lags: int | None) -> dict[str, Any]:
    df = choose_lags(readings, lags, "Box and Pierce's test")
    require_pairs(readings, df)
    statistic = readings.nobs * float(np.sum(autocorrelations(readings.grid, df)[1:] ** 2))
    return {
        "statistic": statistic,
        "expected": float(df),
        "sd": np.sqrt(2 * df),
        "pvalue": float(special.chdtrc(df, statistic)),
        "basis": "chi-square",
    }


class RandomnessTestResults(HypothesisTest):
    """The result of `randomness_test`.

    Attributes
    ----------
    statistic, pvalue : float
        The number of runs or Box and Pierce's statistic, and the p-value.
    df : float or None
        The lags, if the statistic is Box and Pierce's.
    nobs : int
        The number of values.
    """

    def __init__(self, readings: Readings, found: dict[str, dict[str, Any]], alpha: float) -> None:
        self._readings, self._found, self.nobs = readings, found, readings.nobs
        self._strongest = min(found, key=lambda method: found[method]["pvalue"])
        best = found[self._strongest]
        super().__init__(
            f"Randomness of {readings.name}",
            statistic=best["statistic"],
            pvalue=min(1.0, len(found) * best["pvalue"]),
            df=best["expected"] if self._strongest == "box_pierce" else None,
            finding=f"the order of {readings.name} is other than random",
            alpha=alpha,
            facts=readings.facts() | ({"Overall p-value": "Bonferroni"} if len(found) > 1 else {}),
            notes=readings.gap_notes() if "box_pierce" in found else [],
        )

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each test, with the statistic's mean and spread in random order."""
        return pd.DataFrame.from_dict(self._found, orient="index").rename_axis("method")

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the values about their median: a run chart."""
        ax = plotting.axes(ax)
        self._readings.draw(ax)
        ax.axhline(np.nanmedian(self._readings.values), **plotting.CENTER, label="Median")
        plotting.label(ax, title=f"{self._title} ({pvalue_phrase(self.pvalue)})")
        plotting.legend(ax)
        return ax

    def _describe(self) -> Description:
        description = super()._describe()
        best = self._found[self._strongest]
        if self.reject:
            pattern = _PATTERNS[self._strongest][best["statistic"] > best["expected"]]
            description.conclusion = (
                f"The order of {self._readings.name} is not random "
                f"({pvalue_phrase(self.pvalue)}): the values {pattern}."
            )
        else:
            description.conclusion += " Treat its ups and downs as chance."
        return description
