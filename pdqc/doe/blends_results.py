"""The results of a mixture experiment."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from pdqc.core import plotting
from pdqc.core.description import Description
from pdqc.core.errors import DataError
from pdqc.core.options import check_choice, check_number
from pdqc.core.table import Table
from pdqc.core.text import format_number, join, pvalue_phrase, quote, suggest
from pdqc.core.types import Array
from pdqc.doe import contours, plots
from pdqc.doe.experiment import (
    ExperimentResults,
)
from pdqc.doe.optimum import Bounds, highest
from pdqc.regression import Sample, format_share, shorten

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from pdqc.doe.blends import Proportions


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
        self._proportions = units
        blends = self._design.variables[self._components].to_numpy()
        self._blends = blends / blends.sum(axis=1, keepdims=True)

    @property
    def _has_constant(self) -> bool:
        return True

    def _evaluate(self, table: Table | None) -> tuple[Array, Array]:
        units = self._proportions
        if table is not None and units.block in table:
            remedy = f"Use one of {join([quote(level) for level in units.blocks])}."
            unseen = units.unseen_blocks(table)
            table.refuse(units.block, unseen, "a level that the model has not seen", remedy)
        return super()._evaluate(table)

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
            style: plotting.Style = {
                "color": plotting.PALETTE[j % 6],
                "linestyle": ("-", "--", "-.", ":")[j % 4],
            }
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
        title = f"Mixture: {shorten(self.model.formula)}"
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
