"""Judge a run sheet before it is run."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import linalg

from pdqc.core import plotting
from pdqc.core.description import Description
from pdqc.core.least_squares import LeastSquares
from pdqc.core.model import FormulaModel
from pdqc.core.options import check_positive, check_probability
from pdqc.core.results import Results
from pdqc.core.table import Table, require_rows
from pdqc.core.text import count, format_number, join
from pdqc.core.types import Array, Columns, Data, Missing
from pdqc.doe import aliasing, coding, plots
from pdqc.doe.optimal_design import check_process
from pdqc.doe.sheet import BLOCK
from pdqc.process import ARMA, Autocorrelation, whiten
from pdqc.regression import Sample, shorten

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ENOUGH_POWER = 0.8
_MOST_CORRELATIONS = 60


class DesignSummary(FormulaModel):
    """How well a run sheet can estimate a model: efficiency, aliasing and power.

    With X the N by p model matrix of the coded factors and V = inv(X'X), the efficiencies are
    ``100 det(V)**(-1/p) / N`` (D), ``100 p / (N trace(V))`` (A) and ``100 sqrt(p / N / max x'Vx)``
    over the runs (G). The word lengths are those of Xu and Wu (2001).

    Parameters
    ----------
    data : DataFrame
        The run sheet, from any source.
    formula : str, optional
        The model, such as ``"~ (A + B + C)**2"``; any response is ignored. By default, the main
        effects of all the columns, with a column named ``block`` as the blocks.
    factors : dict, optional
        The ``(low, high)`` settings to code as -1 and 1. By default they are each column's
        extremes, or the cube's in a central composite design.
    block : hashable, optional
        The column of blocks. The figures are for what is left once they are estimated.
    effect_size, sigma : float
        The power is that to detect a term which moves the response by `effect_size` between its
        lowest and highest value, when the errors have the standard deviation `sigma`.
    alpha : float
        The level of each test.
    process : ARMA or Autocorrelation, optional
        The serial correlation of the errors, for an analysis by generalised least squares.
    time : hashable, optional
        The column that gives the run order.
    by : hashable or list, optional
        Judge each group separately.
    missing : {"drop", "raise"}
        What to do with incomplete rows.

    Examples
    --------
    >>> res = pdqc.doe.fractional_factorial(4, runs=8).qc.design_summary("~ A + B + C + D + A:B")
    >>> round(res.d_efficiency), res.resolution, res.aliases["A:B"]
    (100, 4, ['C:D'])
    """

    def __init__(
        self,
        data: Data,
        formula: str | None = None,
        *,
        factors: Mapping[Any, Any] | None = None,
        block: Hashable | None = None,
        effect_size: float = 2.0,
        sigma: float = 1.0,
        alpha: float = 0.05,
        process: ARMA | Autocorrelation | None = None,
        time: Hashable | None = None,
        by: Columns = None,
        missing: Missing = "drop",
    ) -> None:
        super().__init__(data, by=by, missing=missing)
        if formula is None:
            if block is None and BLOCK in self._table and BLOCK not in (self.by or []):
                block = BLOCK
            others = [block, time, *(self.by or [])]
            names = [name for name in self._table.resolve_all(None) if name not in others]
            formula = f"~ {' + '.join(map(coding.in_formula, names)) or 1}"
        self.formula, self.block, self.time = formula, block, time
        self.effect_size = check_positive("effect_size", effect_size)
        self.sigma = check_positive("sigma", sigma)
        self.alpha = check_probability("alpha", alpha)
        self.process = None if process is None else check_process(process)
        self._factors = coding.read_coding(factors, self._table)

    def fit(self) -> DesignSummaryResults:
        """Judge the design and return the results."""
        return self._fit_each(self._fit)

    def _fit(self, table: Table) -> DesignSummaryResults:
        formula = coding.right_side(self.formula)
        runs = coding.read_runs(formula, table, self.block)
        units = coding.find_coding(runs, coding.codable(runs, table), self._factors)
        units.categories = [] if self.block is None else [self.block]
        formula = coding.with_block(formula, self.block)
        sample = Sample(formula, units.encode(table), time=self.time, coding="orthogonal")
        return DesignSummaryResults(self, sample, units)


class DesignSummaryResults(Results):
    """The results of `DesignSummary`.

    Attributes
    ----------
    d_efficiency, a_efficiency, g_efficiency : float
        Percentages; 100 for an orthogonal two-level design, 0 if the model cannot be estimated.
    word_lengths : Series
        The number of defining words of each length from 1. It is fractional where aliasing is
        partial, and NaN where the factors are neither at two levels nor balanced.
    resolution : int or float
        The length of the shortest word; infinite for a full factorial.
    aliases : dict
        For each term, the effects in or out of the model that it cannot be told from.
    vif : Series
        How many times the other columns inflate each coefficient's variance.
    power : Series
        The chance of detecting each term.
    nobs, df_resid : int
        The runs, and the degrees of freedom left for error.
    coding : DataFrame
        The settings that were coded as -1 and 1.
    """

    def __init__(self, model: DesignSummary, sample: Sample, units: coding.Coding) -> None:
        self.model, self._sample, self._units = model, sample, units
        design = self._design = sample.design
        self._factors = [name for name in design.variables if name != model.block]
        blocking = {f for f, columns in design.columns_of.items() if columns == [model.block]}
        self._terms = [t for t, parts in design.factors.items() if not blocking & set(parts)]
        self._columns = np.r_[tuple(design.terms[term] for term in self._terms)]
        self.aliases = aliasing.alias_chains(
            design, aliasing.omitted_effects(design, self._factors)
        )
        self.nobs, self.coding = len(design.x), units.to_frame()
        needed = len(design.names) - len(aliasing.repeated_terms(design, self.aliases))
        purpose = f"a model with {count(needed, 'distinct coefficient')}"
        require_rows(self.nobs, needed, self._factors, purpose, "run")
        self._plain = self._solution = LeastSquares(design.x, np.zeros(self.nobs))
        if model.process is not None:
            periods = sample.timeline.periods()[design.rows]
            white = whiten(model.process, design.x, periods)[0] * math.sqrt(model.process.variance)
            self._solution = LeastSquares(white, np.zeros(self.nobs))
        self.df_resid = self._plain.df_resid
        self._estimable = self._plain.estimable(np.eye(len(design.names)))
        self.d_efficiency, self.a_efficiency, self.g_efficiency = self._efficiencies()
        self.word_lengths = aliasing.word_lengths(design.variables[self._factors])
        self.resolution = _resolution(self.word_lengths)
        self.vif, self.power = self._inflation(), self._power()

    @property
    def alias_matrix(self) -> pd.DataFrame:
        """How much of each omitted two-factor interaction goes into each coefficient."""
        omitted = aliasing.omitted_effects(self._design, self._factors, 2)
        shares = self._plain.cov_unscaled @ self._design.x.T @ omitted.to_numpy()
        shares[~self._estimable] = np.nan
        return pd.DataFrame(shares.round(12) + 0.0, self._design.names, omitted.columns)

    def to_frame(self) -> pd.DataFrame:
        """Return each term's ``df``, largest ``vif``, ``power`` and lowest ``aliases``."""
        terms, names = self.power.index, self._design.names
        spans = [self._design.terms[term] for term in terms]
        columns = {
            "df": [span.stop - span.start for span in spans],
            "vif": [self.vif[names[span]].max() for span in spans],
            "power": self.power.to_numpy(),
            "aliases": [aliasing.show_chain(self.aliases[term]) for term in terms],
        }
        return pd.DataFrame(columns, index=terms, copy=True)

    def plot(self, ax: Axes | None = None) -> Any:
        """Draw the correlations among the model's columns and the omitted interactions."""
        design = self._design
        columns = [j for j in self._columns if design.names[j] != "Intercept"]
        inside = pd.DataFrame(design.x[:, columns], columns=np.array(design.names)[columns])
        omitted = aliasing.omitted_effects(design, self._factors, 2)
        ax = plots.correlation_map(ax, inside, omitted, _MOST_CORRELATIONS)
        plotting.label(ax, title="Correlations between effects")
        return ax

    def _efficiencies(self) -> tuple[float, float, float]:
        if not self._estimable[self._columns].all():
            return 0.0, 0.0, 0.0
        root = self._solution.cov_root[self._columns] * math.sqrt(self.nobs)
        terms = len(root)
        log_determinant = 2 * np.log(linalg.svdvals(root)).sum()
        worst = np.sum((self._design.x[:, self._columns] @ root) ** 2, axis=1).max()
        shares = (
            math.exp(-log_determinant / terms),
            terms / np.sum(root**2),
            math.sqrt(terms / worst),
        )
        d, a, g = (float(f"{100 * share:.13g}") for share in shares)
        return d, a, g

    def _inflation(self) -> pd.Series:
        design = self._design
        x = design.x - design.x.mean(axis=0) if "Intercept" in design.terms else design.x
        inflation = np.sum(x**2, axis=0) * self._plain.cov_unscaled.diagonal()
        series = pd.Series(np.where(self._estimable, inflation, np.inf), design.names, name="vif")
        return series.iloc[self._columns].drop("Intercept", errors="ignore")

    def _power(self) -> pd.Series:
        from scipy import stats

        terms = [term for term in self._terms if term != "Intercept"]
        spans = [self._design.terms[term] for term in terms]
        df = np.array([span.stop - span.start for span in spans])
        known = np.array([self._estimable[span].all() for span in spans]) & (self.df_resid > 0)
        power = np.full(len(terms), np.nan)
        if known.any():
            variance = np.array([self._range_variance(span) for span in spans])[known]
            noncentrality = (self.model.effect_size / self.model.sigma) ** 2 / variance
            critical = stats.f.isf(self.model.alpha, df[known], self.df_resid)
            with np.errstate(all="ignore"):  # older SciPy leaks flags from its series
                power[known] = stats.ncf.sf(
                    critical, df[known], self.df_resid, noncentrality.clip(1e-12, 1e8)
                )
        return pd.Series(power, index=terms, name="power")

    def _range_variance(self, span: slice) -> float:
        """Return the largest variance of the difference that a term makes between two runs."""
        rows = np.unique(self._cube_rows[:, span], axis=0)
        # The ends, and for a term of many columns a spread of the rows between them.
        rows = rows[np.unique(np.linspace(0, len(rows) - 1, 500).astype(int))]
        scores = rows @ self._solution.cov_root[span]
        products = scores @ scores.T
        spread = np.add.outer(products.diagonal(), products.diagonal()) - 2 * products
        return float(spread.max()) or np.inf

    @cached_property
    def _cube_rows(self) -> Array:
        """The model rows with axial runs drawn in to the cube, across which effects are meant."""
        settings = self._design.variables.copy()
        for name in self._units.ranges:
            settings[name] = settings[name].clip(-1, 1)
        return self._design.transform(Table(settings))

    def _describe(self) -> Description:
        model = self.model
        facts: dict[str, Any] = {
            "Runs": self.nobs,
            "Rows left out": self._sample.omitted,
            "Coefficients": len(self._columns),
            "Residual df": self.df_resid,
            "D-efficiency (%)": self.d_efficiency,
            "A-efficiency (%)": self.a_efficiency,
            "G-efficiency (%)": self.g_efficiency,
        }
        if model.block is not None:
            facts["Blocks"] = self._design.variables[model.block].nunique()
        if math.isinf(self.resolution):
            facts["Resolution"] = "full"
        elif not math.isnan(self.resolution):
            words = self.word_lengths.loc[self.resolution :].iloc[:4]
            facts["Resolution"] = self.resolution
            facts[f"Words from length {self.resolution}"] = ", ".join(map(format_number, words))
        generalised = f"generalised least squares, {model.process!r}"
        facts["Estimator"] = "least squares" if model.process is None else generalised
        frame = self.to_frame()
        caption = (
            f"Terms, with the power for an effect of {self._size()} at alpha = {model.alpha:g}"
        )
        tables = {caption: frame if frame["aliases"].any() else frame.drop(columns="aliases")}
        title = f"Design summary: {shorten(' + '.join(self.power.index))}"
        return Description(
            title, facts, tables | self._units.tables(), self._conclusion(), self._notes()
        )

    def _size(self) -> str:
        return f"{format_number(self.model.effect_size / self.model.sigma, digits=3)} sigma"

    def _conclusion(self) -> str:
        runs = count(self.nobs, "run")
        if not self.d_efficiency:
            lost = [t for t in self._terms if not self._estimable[self._design.terms[t]].all()]
            return f"These {runs} cannot estimate the model: they confound {join(lost)}."
        able = f"These {runs} estimate the model with a D-efficiency of {self.d_efficiency:.1f}%"
        if not self.df_resid:
            return f"{able}, and leave no degrees of freedom for error."
        least = min(math.floor(100 * self.power.min()), 99)
        return f"{able}, and detect an effect of {self._size()} with a power of {least}% or more."

    def _notes(self) -> list[str]:
        notes = []
        if not self.d_efficiency:
            notes.append("Drop terms, or add runs with pdqc.doe.fold_over or optimal(augment=).")
        if self.resolution == 3:
            notes.append(
                "At resolution 3, two-factor interactions bias the main effects. "
                "pdqc.doe.fold_over separates them in a two-level design."
            )
        if len(weak := self.power.index[self.power < _ENOUGH_POWER]):
            notes.append(f"The power is below 80% for {join(weak)}. Add replicates to raise it.")
        return notes


def _resolution(words: pd.Series) -> float:
    if words.isna().any():
        return np.nan
    return int(words.index[words > 0][0]) if words.any() else np.inf
