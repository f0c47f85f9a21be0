"""The results of a capability study of measurements."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from pdqc.capability import checks, indices, plots
from pdqc.capability.estimates import Estimate
from pdqc.core import plotting
from pdqc.core.description import Description
from pdqc.core.options import check_choice, check_probability
from pdqc.core.results import Results, with_limits
from pdqc.core.text import format_label, format_number, format_pvalue, pvalue_phrase
from pdqc.core.types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from pdqc.capability.study import Capability

Freedom = Literal["effective", "n-1"]
SIDES = ["below", "above", "total"]


def confidence_limits(estimate: Estimate, alpha: float, df: Freedom) -> Array:
    """Return the lower and upper limits of every group's indices, after checking the options."""
    alpha = check_probability("alpha", alpha)
    if check_choice("df", df, ("effective", "n-1")) == "n-1":
        return estimate.textbook_intervals(alpha)
    return estimate.intervals(alpha)


def parts_per_million(estimate: Estimate) -> dict[str, Array]:
    """Return the observed and expected rates, each as groups by `SIDES`."""
    fractions = {"observed": estimate.data.observed} | estimate.expected
    return {
        name: 1e6 * np.column_stack([tails, np.nansum(tails, axis=1)])
        for name, tails in fractions.items()
    }


def statistics(estimate: Estimate) -> dict[str, Array]:
    """Return the numbers that are attributes of the results, with a value for each group."""
    data, diagnosis = estimate.data, estimate.diagnosis
    lsl, usl, target = data.spec.centred()
    n = np.maximum(data.n, 2)
    about_target = np.hypot(data.std, (data.mean - target) * np.sqrt(n / (n - 1)))
    return {
        "nobs": data.n.astype(int),
        "mean": data.mean,
        "sigma_within": estimate.sigma_within,
        "sigma_overall": data.std,
        "lsl": lsl,
        "usl": usl,
        "target": target,
        "cpm_individuals": (usl - lsl) / (6 * np.where(about_target > 0, about_target, np.nan)),
        "stability_pvalue": diagnosis.stability,
        "normality_pvalue": diagnosis.normality,
    }


class CapabilityResults(Results):
    """How a process compares with its specification.

    Attributes
    ----------
    params : Series
        ``Cp, Cpk, Cpl, Cpu, Cr, Cpm, K`` from the within sigma, and ``Pp, Ppk, Ppl, Ppu,
        Cpm_overall`` from the overall one. An index that needs an absent limit is NaN.
    ppm : DataFrame
        Observed and expected parts per million ``below`` and ``above`` the limits, and ``total``.
    nobs, mean, sigma_within, sigma_overall : float
        The number of values, their mean and the two sigmas.
    lsl, usl, target : float
        The specification; the target is the midpoint unless one was given.
    cpm_individuals : float
        Cpm from the values' own squared distances from the target, divided by n - 1.
    distribution : str
        The distribution used.
    distribution_params : Series
        Its parameters, if it is not the normal.
    stability_pvalue, normality_pvalue : float
        The checks that the process is unchanging, and has the distribution used.
    """

    nobs: int
    mean: float
    sigma_within: float
    sigma_overall: float
    lsl: float
    usl: float
    target: float
    cpm_individuals: float
    stability_pvalue: float
    normality_pvalue: float

    def __init__(self, model: Capability, estimate: Estimate) -> None:
        self.model, self._estimate = model, estimate
        self.params = pd.Series(estimate.indices[0], index=indices.NAMES)
        rates = parts_per_million(estimate)
        self.ppm = pd.DataFrame({name: rate[0] for name, rate in rates.items()}, index=SIDES)
        self.distribution = estimate.name
        self.distribution_params = pd.Series(estimate.parameters, dtype=float)
        for name, values in statistics(estimate).items():
            setattr(self, name, values[0].item())

    def conf_int(self, alpha: float = 0.05, *, df: Freedom = "effective") -> pd.DataFrame:
        """Return confidence limits for the indices.

        Parameters
        ----------
        alpha : float
            One minus the confidence. For a 95% lower bound, take column 0 at ``alpha=0.1``.
        df : {"effective", "n-1"}
            The degrees of freedom that the sigma really has, or the textbook n - 1, which gives
            intervals too narrow for every sigma but the overall one of independent values.

        Returns
        -------
        DataFrame
            The lower and upper limits, in columns 0 and 1.
        """
        return pd.DataFrame(confidence_limits(self._estimate, alpha, df)[:, 0].T, indices.NAMES)

    def to_frame(self) -> pd.DataFrame:
        """Return each index's ``estimate``, with the ``lower`` and ``upper`` 95% limits."""
        return with_limits(self.params, self.conf_int())

    def plot(self, ax: Axes | None = None) -> Any:
        """Draw the histogram with the fitted curves and the limits, and return the Axes."""
        ax, data = plotting.axes(ax), self._estimate.data
        values, std = data.values[~np.isnan(data.values)], self.sigma_overall
        area = plots.histogram(ax, values)
        tallest = ax.get_ylim()[1]
        ends = [values.min() - std, values.max() + std]
        x = np.linspace(ends[0], ends[1], 301)
        curves = self._estimate.densities(x)
        styles = [plotting.FIT, plotting.Style(plotting.FIT, color=plotting.BLUE, linestyle="--")]
        for (name, density), style in zip(curves.items(), styles, strict=False):
            ax.plot(x, area * density, label=name, **plotting.Style(style, linewidth=1.5))
        ax.set_ylim(0, min(ax.get_ylim()[1], 2 * tallest))
        limits = {"LSL": self.lsl, "Target": data.spec.target[0], "USL": self.usl}
        plots.mark_limits(ax, limits, std)
        if curves:
            plotting.legend(ax, loc="best", bbox_to_anchor=(0, 0, 1, 0.9))
        shown = ", ".join(f"{name} {self.params[name]:.2f}" for name in self._headline())
        plotting.label(ax, title=f"{self._title()}: {shown}", x=data.name, y="Count")
        return ax

    def plot_study(self, ax: Any = None) -> Any:
        """Draw the one-page study, and return its six Axes.

        They are the histogram, the charts of location and of spread, the values in time order,
        the probability plot and the indices with their intervals.
        """
        grid = plotting.panels(ax, 3, 2, width=11, height=8.5)
        if ax is None:
            grid = grid[[1, 0, 2, 4, 3, 5]]
        self.plot(grid[0])
        if len(grid) == 1:
            return grid
        if len(grid) != 6:
            raise ValueError(f"The study has 6 panels, but ax holds {len(grid)} Axes.")
        data, diagnosis = self._estimate.data, self._estimate.diagnosis
        labels, name = data.points.labels, diagnosis.label or data.name
        plots.control_charts(grid[1:3], labels, diagnosis.sample, diagnosis.within.value[0])
        plotting.label(grid[1], y=name)
        self._plot_values(grid[3])
        scored = diagnosis.scores is not None and not self._estimate.has_within
        plots.probability_plot(
            grid[4], data.values if diagnosis.scores is None else diagnosis.scores
        )
        title = f"Probability plot ({self.distribution if scored else 'normal'})"
        raw = diagnosis.scores is None or diagnosis.label == "subgroup mean"
        plotting.label(grid[4], title=title, y=data.name if raw else name)
        wanted = ["Cp", "Cpk", "Cpm", "Pp", "Ppk"][0 if self._estimate.has_within else 3 :]
        plots.interval_plot(grid[5], self.to_frame().loc[wanted].dropna(), self.model.required)
        plotting.label(grid[5], title="Indices with 95% intervals")
        return grid

    def _plot_values(self, ax: Axes) -> None:
        data = self._estimate.data
        x = plotting.time_axis(ax, data.points.labels)
        x = x if data.sample.starts is None else np.repeat(x, data.sample.lengths)
        outside = (data.values < self.lsl) | (data.values > self.usl)
        ax.plot(
            x[~outside], data.values[~outside], **plotting.Style(plotting.POINTS, markersize=2.5)
        )
        ax.plot(x[outside], data.values[outside], **plotting.Style(plotting.SIGNAL, markersize=4))
        for limit in (self.lsl, self.usl):
            if np.isfinite(limit):
                ax.axhline(limit, **plotting.LIMIT)
        plotting.label(ax, title="Values and specification", y=data.name)

    def _title(self) -> str:
        return f"Capability of {format_label(self._estimate.data.name)}"

    def _headline(self) -> list[str]:
        return ["Cpk", "Ppk"] if self._estimate.has_within else ["Ppk"]

    def _doubts(self) -> list[str]:
        """Return the assumptions that the data contradict."""
        doubts, model = list(self._estimate.doubts), self.model
        if self.stability_pvalue < checks.LEVEL:
            independent = model.process is None and model.order is None
            doubts.append(
                f"The process is not stable ({pvalue_phrase(self.stability_pvalue)}), so the "
                "indices do not predict its output. Look for causes in plot_study()"
                + (
                    "; if it is steady but autocorrelated, pass order=(1, 0, 0)."
                    if independent
                    else "."
                )
            )
        if self.normality_pvalue < checks.LEVEL:
            other = "pearson" if model.distribution == "auto" else "auto"
            doubts.append(
                f"The data do not fit the {self.distribution} distribution (Anderson-Darling "
                f"{pvalue_phrase(self.normality_pvalue)}), so the indices and expected ppm may be "
                f"far off. Try distribution={other!r}, or one that theory suggests."
            )
            distinct = np.unique(self._estimate.data.values)
            if np.nanmin(np.diff(distinct)) > self.sigma_overall / 4:
                doubts[-1] += " The readings are coarsely rounded, which alone can fail this test."
        return doubts

    def _conclusion(self, frame: pd.DataFrame) -> str:
        name, required = self._headline()[0], self.model.required
        value, lower, upper = frame.loc[name]
        if lower >= required:
            verdict = f"the process meets the required {required:g}"
        elif upper < required:
            verdict = f"the process falls short of the required {required:g}"
        else:
            verdict = f"the data cannot tell whether the process meets the required {required:g}"
        if self._doubts():
            verdict = f"if the assumptions held, {verdict}"
        return f"{name} is {value:.2f} (95% interval {lower:.2f} to {upper:.2f}): {verdict}."

    def _describe(self) -> Description:
        data, frame = self._estimate.data, self.to_frame()

        def show(value: float) -> str:
            return format_number(value, self.sigma_overall) or "none"

        assumed = np.isnan(data.spec.target[0]) and np.isfinite(self.target)
        facts: dict[str, Any] = {
            "Lower limit": show(self.lsl),
            "Upper limit": show(self.usl),
            "Target": show(self.target) + " (midpoint)" * bool(assumed),
            "Mean": show(self.mean),
            "Values": self.nobs,
            "Rows left out": data.sample.missing + data.points.unplaced,
            "Distribution": self.distribution,
            "Subgroups": "none" if data.sample.starts is None else int((data.sample.n > 0).sum()),
            "Stability p-value": format_pvalue(self.stability_pvalue) or "not tested",
            "Fit p-value": format_pvalue(self.normality_pvalue) or "not tested",
        }
        shown = frame.dropna(subset="estimate")
        caption = "Indices with 95% intervals"
        if not self._estimate.has_within:
            shown = shown.drop(["Cp", "Cpk", "Cpl", "Cpu", "Cpm_overall"], errors="ignore")
            caption = "Percentile indices with 95% intervals (Cp to Cpu equal Pp to Ppu)"
        tables = {caption: shown, "Parts per million": self.ppm.dropna().round(2).astype(object)}
        facts |= self._estimate.facts()
        return Description(self._title(), facts, tables, self._conclusion(frame), self._doubts())
