"""The analysis of a mixture experiment."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from pdqc.core import plotting
from pdqc.core.description import Description
from pdqc.core.errors import ColumnError, DataError
from pdqc.core.formula import Design
from pdqc.core.model import FormulaModel
from pdqc.core.options import check_choice, check_number
from pdqc.core.table import Table
from pdqc.core.text import format_number, join, pvalue_phrase, quote, suggest
from pdqc.core.types import Array, Columns, Data, Missing
from pdqc.doe import coding, contours, plots
from pdqc.doe.experiment import (
    ExperimentResults,
    coded_sample,
    product,
    require_estimable,
    term_columns,
)
from pdqc.doe.optimum import Bounds, highest
from pdqc.regression import Sample
from pdqc.regression.results import format_share

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Degree = Literal["linear", "quadratic", "special_cubic", "cubic"]
_DEGREES = ("linear", "quadratic", "special_cubic", "cubic")
#: How far a blend may miss the total, as a share of it: enough for thirds written as 0.333.
_ROUNDING = 0.0025


class Mixture(FormulaModel):
    """Scheffe's (1958) polynomial for blends whose components sum to a constant.

    The linear model is ``sum(b[i] x[i])`` in the proportions, without an intercept. The quadratic
    adds each ``x[i] x[j]``, the special cubic each ``x[i] x[j] x[k]``, and the cubic each
    ``x[i] x[j] (x[i] - x[j])``. R-squared and the F test are about the mean.

    Parameters
    ----------
    data : DataFrame
        The blends, as proportions, percentages or amounts with one total, and the response.
    formula : str
        The response and all the components, as in ``"y ~ x1 + x2 + x3"``.
    degree : {"quadratic", "linear", "special_cubic", "cubic"}
        The polynomial.
    block : hashable, optional
        The column of blocks. Predictions without it average the blocks.
    time : hashable, optional
        The column that gives the run order, for the checks of the residuals.
    by : hashable or list, optional
        Analyse each group separately.
    missing : {"drop", "raise"}
        What to do with incomplete rows.

    Examples
    --------
    >>> blends = pdqc.doe.mixture(["a", "b", "c"], axial=True)
    >>> blends["y"] = blends.eval("3 * a + 5 * b + 4 * c + 8 * a * b")
    >>> blends.qc.mixture("y ~ a + b + c").optimum().round(3).tolist()[:4]
    [0.375, 0.625, 0.0, 6.125]
    """

    def __init__(
        self,
        data: Data,
        formula: str,
        *,
        degree: Degree = "quadratic",
        block: Hashable | None = None,
        time: Hashable | None = None,
        by: Columns = None,
        missing: Missing = "drop",
    ) -> None:
        super().__init__(data, by=by, missing=missing)
        self.formula, self.block, self.time = formula, block, time
        self.degree = check_choice("degree", degree, _DEGREES)

    def fit(self) -> MixtureResults:
        """Fit the polynomial and return the results."""
        return self._fit_each(self._fit)

    def _fit(self, table: Table) -> MixtureResults:
        runs = coding.read_runs(self.formula, table, self.block)
        remedy = "List the components, as in 'y ~ a + b + c', and choose the terms with degree=."
        names = list(runs.variables)
        if len(names) < 2 or any(len(term) > 1 for term in term_columns(runs, remedy)):
            raise ValueError(f"The formula {self.formula!r} is not a list of components. {remedy}")
        units = Proportions(components=names, total=_total(table.matrix(names)[runs.rows]))
        units.add_blocks(table, runs, self.block)
        orders = _scheffe_terms(len(names), self.degree)
        terms = [
            _term_text([names[j] for j in term], order == "Cubic")
            for order, group in orders.items()
            for term in group
        ]
        blocks = map(coding.in_formula, units.contrasts)
        sample = coded_sample(runs, table, units, ["0", *terms, *blocks], self.time)
        model = f"the {self.degree.replace('_', ' ')} model"
        require_estimable(sample, model, "Lower degree=, or add blends with pdqc.doe.mixture.")
        return MixtureResults(self, sample, units, orders)


def _total(amounts: Array) -> float:
    """Return what most blends sum to, as a round number if that fits them."""
    usual = float(np.median(amounts.sum(axis=1)))
    rounded = float(f"{usual:.1g}")
    return rounded if abs(rounded - usual) <= _ROUNDING * usual / 2 else usual


def _scheffe_terms(size: int, degree: Degree) -> dict[str, list[tuple[int, ...]]]:
    orders = {"Linear": 1, "Quadratic": 2, "Special cubic": 3, "Cubic": 2}
    wanted = list(orders)[: _DEGREES.index(degree) + 1]
    return {name: list(itertools.combinations(range(size), orders[name])) for name in wanted}


def _term_text(names: list[Hashable], difference: bool) -> str:
    suffix = f":I({' - '.join(map(coding.in_formula, names))})" if difference else ""
    return product(tuple(names)) + suffix


@dataclass
class Proportions(coding.Coding):
    """Components as shares of their total, and blocks as contrasts that sum to zero."""

    components: list[Hashable] = field(default_factory=list)
    total: float = 1.0
    block: Hashable | None = None
    contrasts: dict[str, dict[Any, float]] = field(default_factory=dict)

    def add_blocks(self, table: Table, runs: Design, block: Hashable | None) -> None:
        """Code the blocks here, since without an intercept patsy would give each its own mean."""
        if block is not None:
            self.block = block
            *levels, last = (
                coding.as_categories(table, block)[runs.rows].remove_unused_categories().categories
            )
            zeros = dict.fromkeys(levels, 0.0)
            self.contrasts = {f"{block}[S.{one}]": zeros | {one: 1.0, last: -1.0} for one in levels}

    def encode(self, table: Table) -> Table:
        """Return a copy of the table in proportions, refusing rows that are not blends."""
        coded, amounts = super().encode(table), table.matrix(self.components)
        for name, values in zip(self.components, amounts.T, strict=True):
            negative = values < -1e-9 * abs(self.total)
            table.refuse(name, negative, "a negative amount", "Give amounts of zero or more.")
            coded.frame[name] = values / (self.total or 1)
        sums = amounts.sum(axis=1)
        if (wrong := np.abs(sums - self.total) > _ROUNDING * self.total).any():
            row = int(wrong.argmax())
            raise ColumnError(
                f"Columns {join([quote(name) for name in self.components])} sum to "
                f"{format_number(sums[row])} at row {quote(table.index[row])}, but a mixture's "
                f"components must sum to a constant, here {format_number(self.total)}. Correct the "
                "row, name every component, or divide each row by its sum."
            )
        for name, weights in self.contrasts.items():
            coded.frame[name] = 0.0
            if self.block in table:
                blocks = pd.Series(coding.as_categories(table, self.block)).astype(object)
                coded.frame[name] = blocks.map(weights).to_numpy(dtype=float)
        return coded


class MixtureResults(ExperimentResults):
    """The results of `Mixture`: those of a regression on the proportions, and more.

    Attributes
    ----------
    params, bse : Series
        Scheffe's coefficients. A component's own is the response of that component alone.
    total : float
        What the components sum to.
    """

    def __init__(
        self,
        model: Any,
        sample: Sample,
        units: Proportions,
        orders: dict[str, list[tuple[int, ...]]],
    ) -> None:
        super().__init__(model, sample, units)
        self.total, self._components, self._orders = units.total, units.components, orders
        blends = self._design.variables[self._components].to_numpy()
        self._blends = blends / blends.sum(axis=1, keepdims=True)

    @property
    def _has_constant(self) -> bool:
        return True

    def anova(self, type: int = 3) -> pd.DataFrame:
        """Test each blending term, as for a regression.

        The components' own terms are left out, since zero is no null hypothesis for them.
        `sequential_anova` tests whether they are equal.
        """
        return super().anova(type).iloc[len(self._components) :]

    def sequential_anova(self) -> pd.DataFrame:
        """Test any blocks, then the linear terms, the quadratic ones and so on, in turn.

        Returns
        -------
        DataFrame
            An analysis of variance about the mean, which ends with the residual and, where blends
            are replicated, its lack of fit and pure error.
        """
        ends = np.cumsum([len(terms) for terms in self._orders.values()])
        *columns, blocks = (part.tolist() for part in np.split(np.arange(len(self.params)), ends))
        groups = {"Blocks": blocks} | dict(zip(self._orders, columns, strict=True))
        # The mean stands in for one of the components.
        groups["Linear"] = groups["Linear"][1:]
        return self._sequential_anova(groups)

    def optimum(
        self, goal: Literal["maximize", "minimize"] = "maximize", *, alpha: float = 0.05
    ) -> pd.Series:
        """Return the best blend that keeps each component within the amounts tried.

        Parameters
        ----------
        goal : {"maximize", "minimize"}
            Which way is better.
        alpha : float
            One minus the confidence level of the interval for the mean response there.

        Returns
        -------
        Series
            The amounts, then ``predicted, se, lower, upper``.
        """
        sign = 1 if check_choice("goal", goal, ("maximize", "minimize")) == "maximize" else -1
        blends = self._blends
        region = Bounds(blends.min(axis=0), blends.max(axis=0), blends, sums_to_one=True)
        best = highest(lambda points: sign * self._surface(points), region)
        amounts = pd.Series(self.total * best.round(12), self._components)
        response = self.predict(amounts.to_frame().T, interval="mean", alpha=alpha).iloc[0]
        return pd.concat([amounts, response]).rename("optimum")

    def plot(self, ax: Axes | None = None) -> Any:
        """Draw the ternary plot of the first three components, or the traces of only two."""
        return self.plot_trace(ax) if len(self._components) == 2 else self.plot_ternary(ax=ax)

    def plot_ternary(
        self,
        components: Sequence[Hashable] | None = None,
        *,
        at: Mapping[Any, float] | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw contours over the triangle of three components, from their lowest amounts up.

        Parameters
        ----------
        components : list, optional
            The three to draw; the first three by default.
        at : dict, optional
            The amounts of any others; their means by default.
        ax : Axes, optional
            Where to draw.
        """
        names = self._components[:3] if components is None else list(components)
        shown = [self._position(name) for name in names]
        if len(shown) != 3 or len(set(shown)) != 3:
            raise ValueError("A ternary plot needs three different components; see plot_trace().")
        base = self._blends.mean(axis=0)
        for name, amount in (at or {}).items():
            base[self._position(name)] = (
                check_number(f"The amount of {quote(name)}", amount) / self.total
            )
        base[shown] = self._blends[:, shown].min(axis=0)
        if (room := 1 - base.sum()) <= 1e-9:
            raise DataError(
                "The amounts in at= leave no room for the three components. Lower them."
            )
        in_plane = np.isclose(np.delete(self._blends - base, shown, axis=1), 0).all(axis=1)
        runs = (self._blends[in_plane] - base)[:, shown] / room
        vertices = base + room * np.eye(len(base))[shown]
        amounts = self.total * np.column_stack([base[shown], base[shown] + room])
        ax = plotting.axes(ax, width=6.5, height=5.2)
        contours.draw_ternary(ax, self._surface, vertices, runs, names, amounts)
        held = [
            f"{name} = {format_number(self.total * share, digits=3)}"
            for name, share in zip(self._components, base, strict=True)
            if name not in names
        ]
        plotting.label(
            ax, title=f"Fitted {self._sample.response_name}{' at ' * bool(held)}{join(held, 3)}"
        )
        return ax

    def plot_trace(self, ax: Axes | None = None) -> Axes:
        """Draw the response as each component leaves the mean blend, the rest in fixed ratios."""
        ax, middle = plotting.axes(ax, width=6.5), self._blends.mean(axis=0)
        for j, name in enumerate(self._components):
            shares = np.linspace(self._blends[:, j].min(), self._blends[:, j].max(), 101)
            points = np.outer(1 - shares, middle) / (1 - middle[j])
            points[:, j] = shares
            style = {"color": plotting.PALETTE[j % 6], "linestyle": ("-", "--", "-.", ":")[j % 4]}
            ax.plot(self.total * shares, self._surface(points), label=plotting.plain(name), **style)
        plotting.legend(ax)
        response = self._sample.response_name
        plotting.label(ax, title="Response traces", x="Amount of the component", y=response)
        return ax

    def _position(self, name: Hashable) -> int:
        if name not in self._components:
            hint = suggest(name, self._components)
            raise ValueError(f"There is no component {quote(name)}.{hint}")
        return self._components.index(name)

    def _surface(self, blends: Array) -> Array:
        """Return the fitted response at these proportions, for the mean of any blocks."""
        columns = []
        for order, terms in self._orders.items():
            if terms:
                shares = blends[..., np.array(terms)]
                difference = shares[..., 0] - shares[..., 1] if order == "Cubic" else 1
                columns.append(shares.prod(axis=-1) * difference)
        rows = np.concatenate(columns, axis=-1)
        return rows @ self._solution.coef[: rows.shape[-1]]

    def _estimator(self) -> str:
        return f"least squares, {self.model.degree.replace('_', ' ')} Scheffe model in proportions"

    def _describe(self) -> Description:
        coefficients = plots.denoise(self._coefficient_table(), "estimate")
        coefficients.loc[coefficients.index[: len(self._components)], ["t", "pvalue"]] = np.nan
        tables = {
            "Coefficients": coefficients,
            "Sequential analysis of variance": plots.denoise(self.sequential_anova(), "sum_sq"),
        }
        title = f"Mixture: {plots.shorten(self.model.formula)}"
        return Description(title, self._facts(), tables, self._verdict(), self._residual_notes())

    def _verdict(self) -> str:
        name = self._sample.response_name
        share = f"The model explains {format_share(self.rsquared)} of the variation in {name}"
        if not self.ssr:
            return f"{share}."
        terms = sum(map(len, self._orders.values()))
        pvalues = self.pvalues.iloc[len(self._components) : terms]
        found = pvalues.index[pvalues <= 0.05]
        blending = f" The blending is not linear in {join(found)}." if len(found) else ""
        return f"{share} ({pvalue_phrase(self.f_pvalue)}).{blending}"

    def _form_note(self) -> str | None:
        note = super()._form_note()
        return note and f"{note.partition('). ')[0]}). Raise degree=, or transform the response."
