"""Taguchi's signal-to-noise analysis of a crossed array."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from pdqc.core.description import Description
from pdqc.core.errors import DataError
from pdqc.core.formula import Design
from pdqc.core.least_squares import LeastSquares
from pdqc.core.model import FormulaModel
from pdqc.core.options import check_choice
from pdqc.core.results import Results
from pdqc.core.table import Table
from pdqc.core.text import format_label, format_number, join, quote
from pdqc.core.types import Array, Columns, Data, Missing
from pdqc.doe import coding, plots
from pdqc.doe.experiment import require_estimable, term_columns
from pdqc.regression import RegressionResults, Sample, shorten

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Goal = Literal["nominal", "smaller", "larger", "variance"]
_RATIOS = {
    "nominal": "nominal is best, 10 log10(mean^2 / s^2)",
    "smaller": "smaller is better, -10 log10(mean of y^2)",
    "larger": "larger is better, -10 log10(mean of 1 / y^2)",
    "variance": "least variance, -10 log10(s^2)",
}
_STATISTICS = {"sn": "Signal-to-noise ratio (dB)", "mean": "Mean", "std": "Standard deviation"}


class SignalToNoise(FormulaModel):
    """Find the control settings at which the noise factors matter least (Taguchi, 1987).

    The measurements at each setting of the control factors give one ratio in decibels, and the
    best level of each factor is the one with the highest mean ratio.

    Parameters
    ----------
    data : DataFrame
        The crossed array, with a row per measurement or a column per noise condition.
    formula : str
        The response and every control factor, but no noise factor: ``"y ~ A + B + C"``, or
        ``"y1 + y2 + y3 ~ A + B + C"`` for a column per noise condition.
    goal : {"nominal", "smaller", "larger", "variance"}
        The ratio: ``10 log10(mean**2 / s**2)``, ``-10 log10(mean(y**2))``,
        ``-10 log10(mean(1 / y**2))`` or ``-10 log10(s**2)``. The last is the form of "nominal is
        best" for a response whose spread does not grow with its mean.
    run : hashable or list, optional
        Further columns that tell the inner runs apart, where the formula leaves out a control
        factor or the inner array is replicated.
    by : hashable or list, optional
        Analyse each group separately.
    missing : {"drop", "raise"}
        What to do with missing values.

    Examples
    --------
    >>> runs = pdqc.doe.crossed_array(["A", "B"], ["wear"])
    >>> runs["y"] = runs.eval("10 + B + (1.5 - A) * wear")
    >>> runs.qc.signal_to_noise("y ~ A + B").best.to_dict()
    {'A': 1, 'B': 1}
    """

    def __init__(
        self,
        data: Data,
        formula: str,
        *,
        goal: Goal = "nominal",
        run: Columns = None,
        by: Columns = None,
        missing: Missing = "drop",
    ) -> None:
        super().__init__(data, by=by, missing=missing)
        self.formula, self.goal = formula, check_choice("goal", goal, _RATIOS)
        self.run = [] if run is None else self._table.resolve_all(run)

    def fit(self) -> SignalToNoiseResults:
        """Work out the ratios and return the results."""
        return self._fit_each(self._fit)

    def _fit(self, table: Table) -> SignalToNoiseResults:
        plan = coding.read_runs(coding.right_side(self.formula), table, None)
        remedy = "List the control factors; for interactions, use res.to_frame().qc.factorial()."
        if any(len(term) > 1 for term in term_columns(plan, remedy)):
            raise ValueError(f"The formula {self.formula!r} has an interaction. {remedy}")
        factors = list(plan.variables)
        keys = list(dict.fromkeys([*factors, *self.run]))
        settings = pd.MultiIndex.from_arrays(
            [coding.as_categories(table, k) for k in keys], names=keys
        )
        placed = np.min(settings.codes, axis=0) >= 0
        rows, values, name, columns = self._measurements(table, placed)
        inner, runs = pd.factorize(settings[rows])
        frame = _summarise(inner, values, runs.set_names(keys), self.goal, name)
        omitted = len(table) * columns - len(values)
        return SignalToNoiseResults(self, frame.sort_index(), factors, omitted)

    def _measurements(self, table: Table, placed: Array) -> tuple[Array, Array, str, int]:
        """Return each measurement's row and value, the response's name and its columns."""
        rows, values, names = [], [], []
        for response in coding.responses(self.formula):
            design = Design(f"{response} ~ 1", table, keep=placed)
            y = design.response()
            if self.goal == "larger" and (y <= 0).any():
                first = int((y <= 0).argmax())
                raise DataError(
                    f"Column {quote(design.response_names[0])} has {format_label(y[first])} at row "
                    f"{quote(table.index[design.rows[first]])}, but goal='larger' needs values "
                    "above zero. Measure from a true zero."
                )
            rows.append(design.rows)
            values.append(y)
            names += design.response_names
        return np.concatenate(rows), np.concatenate(values), join(names), len(names)


def _summarise(inner: Array, y: Array, runs: pd.MultiIndex, goal: Goal, name: str) -> pd.DataFrame:
    """Return each inner run's count, mean, standard deviation and ratio."""
    groups = pd.Series(y).groupby(inner)
    n, mean = groups.size().to_numpy(), groups.mean().to_numpy()
    # Equal measurements must give exactly zero, whatever rounding does to their mean.
    std = (groups.std() * (groups.max() > groups.min())).to_numpy()
    with np.errstate(all="ignore"):
        noise = {
            "nominal": (std / mean) ** 2,
            "smaller": np.bincount(inner, y**2) / n,
            "larger": np.bincount(inner, y**-2.0) / n,
            "variance": std**2,
        }[goal]
        ratio = -10 * np.log10(noise)
    if not np.isfinite(ratio).all():
        run = int(np.isfinite(ratio).argmin())
        where = f"{name} at {_spell(dict(zip(runs.names, runs[run], strict=True)))}"
        if n[run] < 2 and goal != "smaller":
            fault = "1 value, but a spread needs at least 2. Name only control factors"
        elif std[run] > 0:
            fault = "a mean of zero, so its ratio is infinite. Use goal='variance'"
        else:
            fault = "no variation, so its ratio is infinite. Measure with a finer gauge"
        raise DataError(f"The response {where} has {fault}.")
    return pd.DataFrame({"n": n, "mean": mean, "std": std, "sn": ratio}, index=runs)


def _spell(settings: dict[Hashable, Any]) -> str:
    return join([f"{name} = {format_label(level)}" for name, level in settings.items()], 13)


class SignalToNoiseResults(Results):
    """The results of `SignalToNoise`.

    Attributes
    ----------
    level_means : DataFrame
        The response table: the mean ``sn``, ``mean`` and ``std`` at each level of each factor.
        They are least-squares means, which are the plain ones in an orthogonal array.
    effects : DataFrame
        Each factor's range of those means, and its ``rank`` by that of the ratio.
    best : Series
        The level of each factor with the highest ratio.
    predicted : Series
        The ``sn`` and ``mean`` that the main effects predict there.
    nobs : int
        The measurements used.
    """

    def __init__(
        self, model: SignalToNoise, frame: pd.DataFrame, factors: list[Hashable], omitted: int
    ) -> None:
        self.model, self._frame, self._omitted = model, frame, omitted
        self.nobs = int(frame["n"].sum())
        self._sample = _inner_sample(frame, factors)
        require_estimable(self._sample, "a model of main effects", "Leave a factor out.")
        design = self._sample.design
        statistics = frame[list(_STATISTICS)].to_numpy()
        known = np.isfinite(statistics).all(axis=0)
        coef = LeastSquares(design.x, np.where(known, statistics, 0)).coef * np.where(
            known, 1, np.nan
        )
        self._overall = pd.Series(coef[0], list(_STATISTICS))
        self._levels = {}
        for name, span in zip(factors, list(design.terms.values())[1:], strict=True):
            offsets = np.vstack([coef[span], -coef[span].sum(axis=0)])
            levels = design.variables[name].cat.categories
            self._levels[name] = pd.DataFrame(coef[0] + offsets, levels, list(_STATISTICS))
        tables, index = self._levels.values(), pd.Index(factors, name="factor", tupleize_cols=False)
        self.level_means = pd.concat(tables, keys=factors, names=["factor", "level"])
        self.effects = pd.DataFrame([table.max() - table.min() for table in tables], index)
        self.effects["rank"] = self.effects["sn"].rank(ascending=False, method="min").astype(int)
        self.best = pd.Series([table["sn"].idxmax() for table in tables], index, object, "best")
        gains = [table.iloc[table["sn"].argmax()] - self._overall for table in tables]
        self.predicted = (self._overall + sum(gains))[["sn", "mean"]].rename("predicted")

    def anova(self) -> pd.DataFrame:
        """Test each factor's effect on the ratio; a saturated array has sums of squares only."""
        return RegressionResults(self.model, self._sample).anova()

    def to_frame(self) -> pd.DataFrame:
        """Return the ``n``, ``mean``, ``std`` and ``sn`` of each inner run, by its settings."""
        return self._frame.copy()

    def plot(
        self, ax: Axes | None = None, *, statistic: Literal["sn", "mean", "std"] = "sn"
    ) -> Any:
        """Draw a statistic's mean at each level of each factor, and return the array of Axes."""
        label = _STATISTICS[check_choice("statistic", statistic, _STATISTICS)]
        means = {name: table[statistic] for name, table in self._levels.items()}
        return plots.main_effects(ax, means, self._overall[statistic], label, {})

    def _describe(self) -> Description:
        counts, anova = self._frame["n"], self.anova()
        facts = {
            "Inner runs": len(counts),
            "Measurements": self.nobs,
            "Rows left out": self._omitted,
            "Estimator": _RATIOS[self.model.goal],
        }
        tested = anova["pvalue"].notna().any()
        tables = {
            "Means at each level": self.level_means,
            "Range of those means": self.effects,
            "Analysis of variance of the ratio": anova if tested else anova[:0],
        }
        ratio, mean = self.predicted
        spread = float(np.ptp(self._frame["mean"]))
        conclusion = (
            f"The ratio is highest at {_spell(self.best.to_dict())}, where the main effects "
            f"predict {ratio:.2f} dB and a mean of {format_number(mean, spread, 4)}."
        )
        notes = ["That supposes that the factors do not interact. Confirm it with a run there."]
        if counts.nunique() > 1:
            notes.append(
                f"The inner runs have from {counts.min()} to {counts.max()} measurements, so they "
                "have not all met the same noise."
            )
        title = f"Signal to noise: {shorten(self.model.formula)}"
        return Description(title, facts, tables, conclusion, notes)


def _inner_sample(frame: pd.DataFrame, factors: list[Hashable]) -> Sample:
    """Return the regression of the ratios on the factors, with every level a category."""
    inner = pd.DataFrame({name: frame.index.get_level_values(name) for name in factors})
    response = "sn"
    while response in inner:
        response += "'"
    inner[response] = frame["sn"].to_numpy()
    terms = " + ".join(map(coding.in_formula, factors))
    coded = coding.Coding(categories=factors).encode(Table(inner))
    sample = Sample(f"{coding.in_formula(response)} ~ {terms}", coded)
    coding.require_settings(sample.design)
    return sample
