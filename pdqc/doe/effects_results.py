"""The results of a factorial experiment."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from pdqc.core import plotting
from pdqc.core.description import Description
from pdqc.core.formula import Design
from pdqc.core.results import HypothesisTest
from pdqc.core.table import Table
from pdqc.core.text import count, format_number, join, pvalue_phrase, quote, suggest
from pdqc.core.types import Array, Columns
from pdqc.doe import plots
from pdqc.doe.aliasing import show_chain
from pdqc.doe.coding import Coding, right_side
from pdqc.doe.experiment import ExperimentResults
from pdqc.doe.lenth import Lenth, lenth
from pdqc.regression import RegressionResults, Sample, StudentInference, Terms, shorten, t_critical

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_INTERACTIONS = 6


@dataclass(frozen=True)
class Structure:
    """The terms estimated with their factors, each one's aliases, and the terms left out."""

    terms: dict[str, tuple[Hashable, ...]]
    aliases: dict[str, list[str]]
    repeated: list[str]
    curvature: str | None


class FactorialResults(ExperimentResults):
    """The results of `Factorial`: those of a regression on the coded factors, and more.

    Attributes
    ----------
    effects : Series
        The high mean minus the low mean, for each term whose factors have two levels.
    params, bse, tvalues, pvalues : Series
        The coded coefficients, half the effects. Without error degrees of freedom, their standard
        errors are Lenth's.
    lenth : named tuple or None
        Lenth's ``pse``, the margins ``me`` and ``sme`` for one effect and for all, and their
        ``df``. None with fewer than three effects.
    aliases : dict
        For each term, the effects that it cannot be told from.
    coding : DataFrame
        Each factor's low and high setting.
    """

    def __init__(self, model: Any, sample: Sample, units: Coding, structure: Structure) -> None:
        super().__init__(model, sample, units)
        self._structure = structure
        self.aliases, self.coding = structure.aliases, units.to_frame()
        two_level = [
            t for t, names in structure.terms.items() if not set(names) & set(units.categories)
        ]
        self.effects = 2 * self.params[two_level].rename("effect")
        self.lenth: Lenth | None = None
        if len(two_level) >= 3:
            self._apply_lenth()

    def _apply_lenth(self) -> None:
        unscaled = self._solution.cov_unscaled
        sizes = pd.Series(np.sqrt(unscaled.diagonal()), self.params.index)
        own = sizes[self.effects.index].to_numpy()
        # Effects of unequal precision are first put on the footing of a typical one.
        typical = np.median(own)
        self.lenth = lenth(self.effects.to_numpy() * typical / own, self.model.alpha)
        if not self.df_resid:
            sigma = self.lenth.pse / 2 / typical
            self._cov, self.bse = sigma**2 * unscaled, sigma * sizes
            self._inference = StudentInference(self.lenth.df)

    @property
    def curvature(self) -> HypothesisTest | None:
        """The F test that the centre runs lie on the surface of the others; None without any."""
        name = self._structure.curvature
        if name is None:
            return None
        return HypothesisTest(
            f"Test of curvature: {self._sample.response_name}",
            statistic=self.tvalues[name] ** 2,
            pvalue=self.pvalues[name],
            df=(1, self._inference.df),
            finding="the response is curved between the factors' levels",
            alpha=self.model.alpha,
            facts={
                "Centre minus corners": self.params[name],
                "Rows left out": self._sample.omitted,
            },
        )

    def anova(self, type: int = 3) -> pd.DataFrame:
        """Test any blocks, the terms from the lowest order up, and any curvature.

        Parameters
        ----------
        type : {1, 2, 3}
            The sums of squares, as for a regression. In a balanced design they are all the same.
        """
        table, terms = super().anova(type), list(self._structure.terms)
        if type == 1:
            return table
        places = np.flatnonzero(table.index[:-1].isin(terms))
        order = np.arange(len(table))
        order[places] = table.index[:-1].get_indexer(terms)
        return table.iloc[order]

    def to_frame(self) -> pd.DataFrame:
        """Return each term's ``effect, se, lower, upper, t, pvalue`` and lowest ``aliases``.

        A term of several degrees of freedom has no effect, and the ``t`` that matches its p-value.
        """
        terms, known = list(self._structure.terms), self.effects.index
        limits = 2 * self.conf_int(self.model.alpha).loc[known]
        frame = pd.DataFrame(
            {
                "effect": self.effects,
                "se": 2 * self.bse[known],
                "lower": limits[0],
                "upper": limits[1],
                "t": self.tvalues[known],
                "pvalue": self.pvalues[known],
            }
        ).reindex(terms)
        if several := [term for term in terms if term not in known]:
            pvalues = self.anova().loc[several, "pvalue"].to_numpy()
            frame.loc[several, "pvalue"] = pvalues
            frame.loc[several, "t"] = -special.stdtrit(
                self._inference.df, np.maximum(pvalues, 1e-100) / 2
            )
        return frame.assign(aliases=[show_chain(self.aliases[term]) for term in terms])

    def plot(self, ax: Axes | None = None) -> Any:
        """Draw the Pareto chart and the half-normal plot of the effects, and return their Axes."""
        if len(self.effects) < 2:
            return self.plot_pareto(ax)
        height = float(np.clip(1.5 + 0.22 * len(self._structure.terms), 4, 8))
        panels = plotting.panels(ax, 1, 2, width=10, height=height)
        for panel, draw in zip(panels, (self.plot_pareto, self.plot_half_normal), strict=False):
            draw(panel)
        return panels

    def plot_pareto(self, ax: Axes | None = None) -> Axes:
        """Draw the terms from the strongest down, with the line of significance."""
        frame, alpha = self.to_frame(), self.model.alpha
        lines: dict[str, float] = {}
        if frame["t"].isna().any():
            sizes, unit = frame["effect"].abs().dropna(), "Size of effect"
        else:
            sizes, unit = frame["t"].abs(), "Size of standardised effect, |t|"
            lines[f"Significant at {100 * alpha:g}%"] = t_critical(self._inference.df, alpha)
            if self.lenth and not self.df_resid:
                lines["Simultaneous margin"] = self.lenth.sme / self.lenth.pse
        ax = plots.pareto(ax, sizes, frame["pvalue"] <= alpha, lines)
        plotting.label(ax, title=f"Effects on {self._sample.response_name}", x=unit)
        return ax

    def plot_half_normal(self, ax: Axes | None = None) -> Axes:
        """Draw the effects' sizes against half-normal scores; real effects leave the line."""
        if not len(self.effects):
            raise ValueError("No term has only two-level factors. Use plot_pareto().")
        frame = self.to_frame().loc[self.effects.index]
        significant = frame["pvalue"] <= self.model.alpha
        ax = plots.half_normal(ax, frame["effect"], significant, float(frame["se"].mean()))
        plotting.label(ax, title="Half-normal plot", x="Size of effect", y="Half-normal score")
        return ax

    def plot_main_effects(self, ax: Any = None) -> Array:
        """Draw the fitted mean at each level of each factor, and return the array of Axes."""
        means = {name: self._fitted_means([name]) for name in self._factor_names()}
        centre = None
        if (name := self._structure.curvature) is not None:
            centre = self.params["Intercept"] + self.params[name]
        numeric = [name for name in means if name in self._units.ranges]
        overall, response = self.params["Intercept"], self._sample.response_name
        return plots.main_effects(ax, means, overall, response, dict.fromkeys(numeric, centre))

    def plot_interactions(
        self, pairs: Sequence[tuple[Hashable, Hashable]] | None = None, ax: Any = None
    ) -> Array:
        """Draw the fitted means of pairs of factors; lines that are not parallel interact.

        Parameters
        ----------
        pairs : list of (name, name), optional
            By default, the model's six strongest two-factor interactions.
        ax : Axes or array of Axes, optional
            Where to draw.
        """
        if pairs is None:
            frame, terms = self.to_frame(), self._structure.terms
            strength = frame["t"].fillna(frame["effect"]).abs().sort_values(ascending=False)
            chosen = [terms[t] for t in strength.index if len(terms[t]) == 2][:_MOST_INTERACTIONS]
        else:
            chosen = [self._read_pair(pair) for pair in pairs]
        if not chosen:
            raise ValueError(
                "The model has no two-factor interaction. Add some, as in 'y ~ A * B'."
            )
        means = [self._fitted_means(list(pair)) for pair in chosen]
        return plots.interactions(ax, means, self._sample.response_name)

    def _factor_names(self) -> list[Hashable]:
        return list(dict.fromkeys(n for names in self._structure.terms.values() for n in names))

    def _read_pair(self, pair: Any) -> tuple[Hashable, ...]:
        names = self._factor_names()
        if not isinstance(pair, tuple | list) or len(pair) != 2 or pair[0] == pair[1]:
            raise ValueError(f"pairs must be a list such as [('A', 'B')], not one with {pair!r}.")
        for name in pair:
            if name not in names:
                raise ValueError(f"The model has no factor {quote(name)}.{suggest(name, names)}")
        return tuple(pair)

    def _fitted_means(self, names: list[Hashable]) -> pd.Series:
        """Return the model's mean at each combination of these factors' levels."""
        variables, terms = self._design.variables, self._structure.terms
        ends = self._units.ranges | self._units.pairs
        # A two-level factor averages out at 0, and a category that stands alone sums to nothing.
        interacting = {name for term in terms.values() if len(term) > 1 for name in term}
        crossed = [*names, *(n for n in self._factor_names() if n in interacting - {*ends, *names})]
        levels = [[-1.0, 1.0] if n in ends else variables[n].cat.categories for n in crossed]
        grid = pd.MultiIndex.from_product(levels)
        coded = pd.DataFrame({name: grid.get_level_values(j) for j, name in enumerate(crossed)})
        rest = [name for name in variables if name not in crossed and name != self.model.block]
        for name in rest:
            coded[name] = 0.0 if variables[name].dtype.kind == "f" else variables[name].iloc[0]
        rows = self._coded_rows(Table(coded))
        for term, (first, *others) in terms.items():
            if first in rest and not others:
                rows[:, self._design.terms[term]] = 0
        labels = [ends.get(name, level) for name, level in zip(names, levels, strict=False)]
        index = pd.MultiIndex.from_product(
            [pd.Index(one, dtype=object) for one in labels], names=names
        )
        return pd.Series((rows @ self._solution.coef).reshape(len(index), -1).mean(axis=1), index)

    def _means(self, factor: Columns) -> Any:
        for name in factor if isinstance(factor, list) else str(factor).split(":"):
            if name in self.coding.index:
                raise ValueError(
                    f"{quote(name)} has two levels, which to_frame() compares. For its means, use "
                    "plot_main_effects(), or C() in .qc.regression()."
                )
        # A regression holds numbers at their means, but two levels are to count equally.
        settings = self._design.variables.copy()
        settings[list(settings.select_dtypes("float"))] = 0.0
        centred = copy.copy(self)
        design = Design(right_side(self._design.formula), Table(settings), coding="sum")
        centred._terms = Terms(design)
        return RegressionResults._means(centred, factor)

    def _describe(self) -> Description:
        facts, frame = self._facts() | {"Mean": self.params["Intercept"]}, self.to_frame()
        frame = frame.loc[self.effects.index]
        if not frame["aliases"].any():
            frame = frame.drop(columns="aliases")
        else:
            frame = frame.drop(columns="t")
        tables = {
            f"Effects, with {100 * (1 - self.model.alpha):g}% intervals": plots.denoise(
                frame, "effect"
            )
        }
        if self.df_resid:
            anova = plots.denoise(self.anova(), "sum_sq")
            tables["Analysis of variance"] = self._with_lack_of_fit(anova)
        elif self.lenth:
            facts |= {"Lenth's PSE": self.lenth.pse, "Margin of error": self.lenth.me}
            facts["Simultaneous margin"] = self.lenth.sme
        title = f"Factorial: {shorten(self.model.formula)}"
        return Description(
            title, facts, tables | self._units.tables(), self._verdict(), self._notes()
        )

    def _verdict(self) -> str:
        frame, alpha, response = self.to_frame(), self.model.alpha, self._sample.response_name
        if frame["pvalue"].isna().all():
            return f"The effects on {response} cannot be tested, since the runs show no error."
        ranked = frame.loc[frame["t"].abs().sort_values(ascending=False).index]
        found = ranked[ranked["pvalue"] <= alpha]
        level = f"at the {100 * alpha:g}% level"
        if not len(found):
            return f"No effect on {response} is significant {level}."
        named = [self._with_size(term) for term in found.index]
        return f"{join(named, 8)} {'affects' if len(named) == 1 else 'affect'} {response} {level}."

    def _with_size(self, term: str) -> str:
        if term not in self.effects:
            return term
        size, (first, *others) = self.effects[term], self._structure.terms[term]
        labels = None if others else self._units.pairs.get(first)
        way = f" from {labels[0]} to {labels[1]}" if labels else ""
        return f"{term} ({'+' if size > 0 else ''}{format_number(size, digits=3)}{way})"

    def _notes(self) -> list[str]:
        notes, frame = [], self.to_frame()
        if (test := self.curvature) is not None and test.reject:
            notes.append(
                f"The centre runs show curvature ({pvalue_phrase(test.pvalue)}), so do not "
                "interpolate between the levels. Add axial runs and use .qc.response_surface()."
            )
        for term in frame.index[frame["pvalue"] <= self.model.alpha]:
            if rivals := [name for name in self.aliases[term] if name.count(":") < 2]:
                notes.append(f"What is shown as {term} may equally be {' or '.join(rivals[:4])}.")
        if repeated := self._structure.repeated:
            notes.append(
                f"{count(len(repeated), 'term')} of the formula ({join(repeated)}) could not be "
                "told from terms already in the model; .aliases lists them there."
            )
        if self.df_resid:
            return [*notes, *self._residual_notes()]
        if self.lenth and not self.lenth.pse:
            return [*notes, "Most effects are exactly zero, so Lenth's method finds no error."]
        notes.append(
            "No degrees of freedom are left for error, so the tests use Lenth's method, which "
            "supposes that most effects are zero."
        )
        if self.lenth:
            within = frame["t"].abs() < self.lenth.sme / self.lenth.pse
            if len(doubtful := frame.index[within & (frame["pvalue"] <= self.model.alpha)]):
                notes.append(
                    f"Among {len(frame)} effects, {join(doubtful)} could be chance: only effects "
                    "beyond the simultaneous margin allow for looking at so many."
                )
        return notes
