"""The base of all results, and the result of a plain hypothesis test."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pdqc.core import plotting
from pdqc.core.description import Description
from pdqc.core.text import pvalue_phrase

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from pdqc.core.summary import Summary


class Results(ABC):
    """What every analysis returns: a summary, one tidy table and a plot."""

    @abstractmethod
    def _describe(self) -> Description:
        """Return what the summary says."""

    @abstractmethod
    def to_frame(self) -> pd.DataFrame:
        """Return the tidy table behind the result."""

    @abstractmethod
    def plot(self, ax: Axes | None = None) -> Any:
        """Draw the result, and return the Axes (an array of them for several panels)."""

    def summary(self) -> Summary:
        """Summarise the result.

        Returns
        -------
        Summary
            A statsmodels summary, with ``as_text()``, ``as_html()`` and ``as_latex()``.
        """
        from pdqc.core.summary import Summary

        return Summary(self._describe())

    def __repr__(self) -> str:
        description = self._describe()
        return f"<{description.title}. {description.conclusion}>"

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def with_limits(params: pd.Series, limits: pd.DataFrame) -> pd.DataFrame:
    """Return each ``estimate`` beside the ``lower`` and ``upper`` limits from ``conf_int``."""
    return pd.DataFrame({"estimate": params, "lower": limits[0], "upper": limits[1]})


class HypothesisTest(Results):
    """The result of a hypothesis test.

    Parameters
    ----------
    title : str
        The test and what it was run on.
    statistic, pvalue : float
        The test statistic and its p-value.
    df : float or tuple of float, optional
        Degrees of freedom, where the test has them.
    finding : str
        What rejection means, worded to follow "There is evidence that".
    alpha : float
        The level at which the conclusion is drawn.
    facts : dict, optional
        Labelled values for the head of the summary.
    notes : list of str, optional
        Caveats for the end of the summary.
    """

    def __init__(
        self,
        title: str,
        *,
        statistic: float,
        pvalue: float,
        finding: str,
        df: float | tuple[float, float] | None = None,
        alpha: float = 0.05,
        facts: dict[str, Any] | None = None,
        notes: list[str] | None = None,
    ) -> None:
        self.statistic, self.pvalue = float(statistic), float(pvalue)
        self.df, self.alpha = df, alpha
        self._title, self._finding = title, finding
        self._facts, self._notes = facts or {}, notes or []

    @property
    def reject(self) -> bool:
        """Whether the null hypothesis is rejected at `alpha`."""
        return self.pvalue <= self.alpha

    def to_frame(self) -> pd.DataFrame:
        """Return one row with the statistic, any degrees of freedom and the p-value."""
        row = {"statistic": self.statistic}
        if isinstance(self.df, tuple):
            row["df_num"], row["df_den"] = self.df
        elif self.df is not None:
            row["df"] = self.df
        return pd.DataFrame([row | {"pvalue": self.pvalue}])

    def plot(self, ax: Axes | None = None) -> Any:
        """Draw the p-value against the level of the test, and return the Axes."""
        ax = plotting.axes(ax, height=1.8)
        shown = max(self.pvalue, 1e-16)
        ax.axvline(self.alpha, **plotting.LIMIT)
        ax.plot([shown], [0], **(plotting.SIGNAL if self.reject else plotting.POINTS))
        ax.set(xscale="log", xlim=(np.minimum(shown, self.alpha) / 10, 1.2), yticks=[])
        plotting.label(ax, title=self._title, x=f"p-value (the line marks {self.alpha:g})")
        return ax

    def _describe(self) -> Description:
        evidence = "evidence" if self.reject else "no clear evidence"
        conclusion = f"There is {evidence} that {self._finding} ({pvalue_phrase(self.pvalue)})."
        tables = {"": self.to_frame()}
        return Description(self._title, dict(self._facts), tables, conclusion, list(self._notes))
