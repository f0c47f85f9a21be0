"""Tests of linear combinations of a model's parameters."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pdqc.core import plotting
from pdqc.core.description import Description
from pdqc.core.options import check_probability
from pdqc.core.results import Results
from pdqc.core.text import format_number, pvalue_phrase
from pdqc.core.types import Array
from pdqc.process.mixture import Marginals

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def read_constraints(r_matrix: Any, names: list[str], terms: int) -> tuple[Array, Array]:
    """Return the rows of weights and their null values; short rows weight the terms alone."""
    import patsy

    weights, nulls = r_matrix if isinstance(r_matrix, tuple) else (r_matrix, None)
    try:
        if not isinstance(weights, str | dict) and np.asarray(weights).dtype.kind in "iuf":
            rows = np.atleast_2d(weights)
            rows = (
                np.pad(rows, ((0, 0), (0, len(names) - terms))) if rows.shape[1] == terms else rows
            )
            r_matrix = rows if nulls is None else (rows, np.broadcast_to(nulls, len(rows)))
        constraint = patsy.DesignInfo(names).linear_constraint(r_matrix)
    except (patsy.PatsyError, ValueError, TypeError) as error:
        raise ValueError(
            f"The hypothesis cannot be read: {getattr(error, 'message', error)}. Write it as text "
            f"such as '{names[terms - 1]} = 0', or as weights for {', '.join(names)}."
        ) from None
    if not constraint.coefs.any(axis=1).all():
        raise ValueError("Each hypothesis must give some parameter a weight other than zero.")
    return constraint.coefs, constraint.constants[:, 0]


def describe_combination(weights: Array, names: list[str]) -> str:
    """Return a row of weights as text, such as ``step + 10*ramp``."""
    parts = [
        f"{'-' if weight < 0 else '+'} {'' if abs(weight) == 1 else f'{abs(weight):g}*'}{name}"
        for weight, name in zip(weights, names, strict=True)
        if weight
    ]
    return " ".join(parts).removeprefix("+ ")


class ContrastResults(Results):
    """Tests of linear combinations of the parameters, each on its own.

    Attributes
    ----------
    effect, sd, tvalue, statistic, pvalue : float or ndarray
        The estimate, its standard error, its distance from the null value in those units (under two
        names), and the p-value. They are floats for one hypothesis and arrays for several.
    """

    def __init__(
        self,
        labels: list[str],
        estimates: Array,
        errors: Array,
        nulls: Array,
        marginals: list[Marginals],
        inference: str,
        alpha: float,
    ) -> None:
        self._marginals, self._inference, self._alpha = marginals, inference, alpha
        columns = {"estimate": estimates, "null": nulls, "se": errors}
        pvalues = [one.pvalues(null)[0] for one, null in zip(marginals, nulls, strict=True)]
        columns |= {"statistic": (estimates - nulls) / errors, "pvalue": np.array(pvalues)}
        self._table = pd.DataFrame(columns, index=labels)
        self.effect, self.sd, self.statistic, self.pvalue = (
            float(columns[name][0]) if len(labels) == 1 else columns[name]
            for name in ("estimate", "se", "statistic", "pvalue")
        )
        self.tvalue = self.statistic

    def conf_int(self, alpha: float = 0.05) -> Array:
        """Return a row with the lower and upper limit for each combination."""
        check_probability("alpha", alpha)
        return np.vstack([one.interval(alpha) for one in self._marginals])

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each combination, with its test and interval."""
        lower, upper = self.conf_int(self._alpha).T
        return self._table.assign(lower=lower, upper=upper)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw each interval against its null value, and return the Axes."""
        frame = self.to_frame()
        ax, rows = plotting.axes(ax, height=1.4 + 0.4 * len(frame)), np.arange(len(frame))
        ax.hlines(rows, frame["lower"], frame["upper"], color=plotting.BLUE)
        ax.plot(frame["estimate"], rows, **plotting.POINTS)
        ax.vlines(frame["null"], rows - 0.4, rows + 0.4, **plotting.LIMIT)
        ax.set_yticks(rows, [plotting.plain(label) for label in frame.index])
        ax.set_ylim(len(frame) - 0.5, -0.5)
        plotting.label(ax, x=f"Estimate and {100 * (1 - self._alpha):g}% interval (dashed: null)")
        return ax

    def _describe(self) -> Description:
        frame, sentences = self.to_frame(), []
        for label, null, pvalue in zip(frame.index, frame["null"], frame["pvalue"], strict=True):
            if np.isnan(pvalue):
                sentences.append(f"{label} has no standard error, so it cannot be tested.")
                continue
            evidence = "evidence" if pvalue <= self._alpha else "no clear evidence"
            claim = f"{label} differs from {format_number(null)}"
            sentences.append(f"There is {evidence} that {claim} ({pvalue_phrase(pvalue)}).")
        facts = {"Inference": self._inference}
        return Description("Test of linear hypotheses", facts, {"": frame}, " ".join(sentences))
