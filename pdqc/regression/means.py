"""Least-squares means, and simultaneous comparisons between them."""

from __future__ import annotations

import itertools
import string
from collections.abc import Hashable, Mapping, Sequence
from functools import reduce
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from pdqc.core.errors import DataError, DataWarning, warn
from pdqc.core.least_squares import LeastSquares
from pdqc.core.options import check_choice, check_number, check_probability, generator
from pdqc.core.text import format_label, join, quote, suggest
from pdqc.core.types import Array, Seed
from pdqc.regression import multiplicity
from pdqc.regression.inference import Combinations, StudentInference, t_tail
from pdqc.regression.terms import Terms

Method = Literal["lsd", "tukey", "dunnett", "scheffe", "bonferroni", "sidak", "mvt"]
Alternative = Literal["two-sided", "greater", "less"]
Contrasts: TypeAlias = Mapping[Any, Mapping[Any, float] | Sequence[float]] | pd.DataFrame
METHODS = ("lsd", "tukey", "dunnett", "scheffe", "bonferroni", "sidak", "mvt")
MOST_PAIRED_MEANS = 200


class Means:
    """The least-squares means of one or several crossed categories."""

    def __init__(
        self, terms: Terms, fit: LeastSquares, scale: float, inference: StudentInference, names: Any
    ) -> None:
        self._fit, self._scale, self._inference = fit, scale, inference
        factors = _resolve(terms, names)
        cells = sorted(terms.possible_cells(factors))
        self._rows = np.hstack([_average(terms, t, factors, cells) for t in terms.design.terms])
        labels = [
            [terms.design.levels[factor][cell[place]] for cell in cells]
            for place, factor in enumerate(factors)
        ]
        index = pd.MultiIndex.from_arrays(labels, names=factors)
        self.index = index if len(factors) > 1 else pd.Index(labels[0], name=factors[0])

    def table(self, alpha: float) -> pd.DataFrame:
        """Return the means with separate t intervals."""
        means = self._estimate(self._rows, self.index)
        return self._inference.frame(means, alpha, self.index, "estimate")

    def compare(
        self,
        method: Method | None,
        control: Hashable | None,
        contrasts: Contrasts | None,
        alpha: float,
        alternative: Alternative,
        rng: Seed,
    ) -> pd.DataFrame:
        """Return simultaneous intervals and adjusted p-values; see `RegressionResults.compare`."""
        check_probability("alpha", alpha)
        check_choice("alternative", alternative, ("two-sided", "greater", "less"))
        if alternative != "two-sided" and alpha >= 0.5:
            raise ValueError(f"alpha must be below 0.5 for one-sided intervals, not {alpha!r}.")
        method = _choose_method(method, control, contrasts, alternative)
        names, weights = self._own(contrasts) if contrasts is not None else self._pairs(control)
        index = pd.Index(names, name="contrast", tupleize_cols=False)
        differences = self._estimate(weights @ self._rows, index)
        sides = 2 if alternative == "two-sided" else 1
        statistic = self._inference.statistics(differences) * (-1 if alternative == "less" else 1)
        tested, pvalues = np.isfinite(statistic), np.full(len(index), np.nan)
        critical, each_alpha = None, alpha
        if tested.any():
            tail = self._tail(method, weights[tested], sides, rng)
            critical = multiplicity.critical_value(tail, alpha)
            each_alpha = 2 * t_tail(self._df, critical)
            pvalues[tested] = tail(np.abs(statistic[tested]) if sides == 2 else statistic[tested])
        frame = self._inference.frame(differences, each_alpha, index, "estimate")
        frame["pvalue"] = pvalues
        if sides == 1:
            side, limit = ("upper", np.inf) if alternative == "greater" else ("lower", -np.inf)
            frame[side] = np.where(tested, limit, np.nan)
        frame.attrs = {"method": method, "critical": critical}
        if control is None and contrasts is None and sides == 2:
            frame.attrs["letters"] = self._letters(pvalues <= alpha)
        return frame

    def letters(self, method: Method, alpha: float) -> list[str]:
        """Return each mean's grouping letters; they are empty if there is nothing to compare."""
        check_choice("method", method, [name for name in METHODS if name != "dunnett"])
        if not 1 < len(self.index) <= MOST_PAIRED_MEANS:
            return [""] * len(self.index)
        pairs = self.compare(method, None, None, alpha, "two-sided", None)
        return list(pairs.attrs["letters"].values())

    @property
    def _df(self) -> int:
        return self._fit.df_resid

    def _estimate(self, rows: Array, labels: pd.Index) -> Combinations:
        known = self._fit.estimable(rows)
        if not known.all():
            warn(
                f"{join([quote(label) for label in labels[~known]])} cannot be estimated, because "
                "of empty cells or aliased terms. Drop those terms, or compare the cells that have "
                "data by naming the interaction.",
                DataWarning,
            )
        se = np.sqrt(self._scale * self._fit.variance(rows))
        return Combinations(rows, *np.where(known, [rows @ self._fit.coef, se], np.nan))

    def _pairs(self, control: Hashable | None) -> tuple[list[Any], Array]:
        size = len(self.index)
        if size < 2:
            raise DataError(f"{join(self.index.names)} has one level, but a comparison needs 2.")
        if control is not None:
            base = self._locate(control, "control")
            pairs = [(level, base) for level in range(size) if level != base]
        elif size > MOST_PAIRED_MEANS:
            raise DataError(
                f"All pairs of {size:,} means are too many; the limit is {MOST_PAIRED_MEANS} "
                "means. Pass control= or contrasts=."
            )
        else:
            pairs = list(itertools.combinations(range(size), 2))
        labels, unit = [format_label(label) for label in self.index], np.eye(size)
        first, second = np.array(pairs).T
        return [f"{labels[i]} - {labels[j]}" for i, j in pairs], unit[first] - unit[second]

    def _own(self, contrasts: Contrasts) -> tuple[list[Any], Array]:
        if isinstance(contrasts, pd.DataFrame):
            contrasts = contrasts.fillna(0).to_dict("index")
        if not isinstance(contrasts, Mapping) or not contrasts:
            raise ValueError("contrasts must be a dict such as {'B - A': {'B': 1, 'A': -1}}.")
        weights = np.zeros((len(contrasts), len(self.index)))
        for row, (name, given) in zip(weights, contrasts.items(), strict=True):
            if not isinstance(given, Mapping | pd.Series):
                if np.shape(given) != row.shape:
                    levels = join(self.index, 12)
                    raise ValueError(f"Contrast {quote(name)} needs a weight for each of {levels}.")
                given = dict(zip(self.index, given, strict=True))
            for level, weight in given.items():
                row[self._locate(level, "contrasts")] = check_number("A contrast's weight", weight)
            if not row.any():
                raise ValueError(f"Contrast {quote(name)} has no weight other than zero.")
        return list(contrasts), weights

    def _locate(self, level: Hashable, keyword: str) -> int:
        levels = list(self.index)
        if level not in levels:
            hint = suggest(level, levels) or f" The levels are {join(list(map(quote, levels)))}."
            raise DataError(f"{keyword}= names {quote(level)}, which is not a level.{hint}")
        return levels.index(level)

    def _tail(self, method: str, weights: Array, sides: int, rng: Seed) -> multiplicity.Tail:
        involved = int(weights.any(axis=0).sum())
        if method == "lsd":
            return multiplicity.single_tail(self._df, sides)
        if method == "bonferroni":
            return multiplicity.bonferroni_tail(len(weights), self._df, sides)
        if method == "sidak":
            return multiplicity.sidak_tail(len(weights), self._df, sides)
        if method == "tukey":
            return multiplicity.tukey_tail(involved, self._df)
        if method == "scheffe":
            means = max(int(self._fit.estimable(self._rows).sum()), involved)
            balanced = np.allclose(weights.sum(axis=1) / np.abs(weights).sum(axis=1), 0, atol=1e-3)
            return multiplicity.scheffe_tail(means - balanced, self._df)
        root = weights @ self._rows @ self._fit.cov_root
        return multiplicity.multivariate_tail(root, self._df, sides, generator(rng))

    def _letters(self, significant: Array) -> dict[Any, str]:
        size = len(self.index)
        differ = np.zeros((size, size), dtype=bool)
        differ[np.triu_indices(size, 1)] = significant
        # Without an error to test against, no mean can be grouped.
        known = np.flatnonzero(self._fit.estimable(self._rows) & (self._scale > 0))
        order = known[np.argsort(-(self._rows @ self._fit.coef)[known], kind="stable")]
        found = dict(
            zip(order, grouping_letters((differ | differ.T)[np.ix_(order, order)]), strict=True)
        )
        return {label: found.get(place, "") for place, label in enumerate(self.index)}


def grouping_letters(differ: Array) -> list[str]:
    """Letter the items so that two share a letter exactly when they do not differ."""
    size = len(differ)
    covered = differ.copy()
    groups = []
    for first, second in [*itertools.combinations(range(size), 2), *((i, i) for i in range(size))]:
        if covered[first, second]:
            continue
        members = sorted({first, second})
        for other in range(size):
            if other not in members and not differ[other, members].any():
                members.append(other)
        covered[np.ix_(members, members)] = True
        groups.append(sorted(members))
    letters = [""] * size
    for number, members in enumerate(sorted(groups)):
        rounds, place = divmod(number, 26)
        for member in members:
            letters[member] += string.ascii_uppercase[place] + (str(rounds) if rounds else "")
    return letters


def _choose_method(method: Method | None, control: Any, contrasts: Any, alternative: str) -> Method:
    if control is not None and contrasts is not None:
        raise ValueError("Pass control= or contrasts=, not both.")
    if method is None:
        if control is not None:
            return "dunnett"
        return "tukey" if contrasts is None and alternative == "two-sided" else "mvt"
    check_choice("method", method, METHODS)
    if method == "dunnett" and control is None:
        raise ValueError("method='dunnett' needs control=, the level that the others face.")
    if method == "tukey" and contrasts is not None:
        raise ValueError("method='tukey' is for pairs. For your own contrasts use method='mvt'.")
    if method in ("tukey", "scheffe") and alternative != "two-sided":
        raise ValueError(f"method={method!r} is two-sided. For one side use method='mvt'.")
    return method


def _resolve(terms: Terms, names: Any) -> list[str]:
    """Return the categories that a name, an interaction or a list of names stands for."""
    design = terms.design
    known: dict[Any, str] = {
        columns[0]: factor
        for factor, columns in design.columns_of.items()
        if factor in design.levels and len(columns) == 1
    }
    known |= {factor: factor for factor in design.levels}
    if not isinstance(names, list):
        names = [names] if names in known or not isinstance(names, str) else names.split(":")
    names = [
        name.strip(" `") if isinstance(name, str) and name not in known else name for name in names
    ]
    for name in names:
        if name in known:
            continue
        if name in design.variables:
            raise ValueError(
                f"{quote(name)} is a number in this model. Write C({name}) in the formula."
            )
        listed = f" Its categories are {join(list(design.levels))}." if design.levels else ""
        raise ValueError(
            f"The model has no category {quote(name)}.{suggest(name, known) or listed}"
        )
    if not names:
        raise ValueError("Name at least one category.")
    return list(dict.fromkeys(known[name] for name in names))


def _average(terms: Terms, term: str, factors: list[str], cells: list[tuple[int, ...]]) -> Array:
    """Return a term's columns for each cell of `factors`, averaged over the other categories.

    Levels count equally, and a nested category's count equally within their parent.
    """
    design = terms.design
    involved = [*factors, *(f for f in design.factors[term] if f in design.levels)]
    involved = list(dict.fromkeys([*involved, *(p for f in involved for p in terms.parents[f])]))
    grid = pd.DataFrame(list(terms.possible_cells(involved)), columns=involved)
    weights = np.ones(len(grid))
    for factor in involved:
        if parents := [parent for parent in involved if parent in terms.parents[factor]]:
            weights /= grid.groupby(parents)[factor].transform("nunique").to_numpy()
    places = {cell: place for place, cell in enumerate(cells)}
    target = np.array([places[cell] for cell in map(tuple, grid[factors].to_numpy().tolist())])
    weights /= np.bincount(target, weights)[target]
    columns = weights[:, None] * _term_columns(terms, term, grid)
    averaged = np.zeros((len(cells), columns.shape[1]))
    np.add.at(averaged, target, columns)
    # Contrasts that average to nothing must be exactly zero for the test of estimability.
    return np.where(np.abs(averaged) > 1e-12 * np.abs(columns).max(axis=0), averaged, 0.0)


def _term_columns(terms: Terms, term: str, grid: pd.DataFrame) -> Array:
    """Return a term's columns at these level codes, with the numeric inputs at their means."""
    design = terms.design

    def multiply(fast: Array, slow: Array) -> Array:
        return (slow[:, :, None] * fast[:, None, :]).reshape(len(grid), -1)

    blocks = [np.empty((len(grid), 0))]
    for contrasts in design.contrasts(term):
        parts = [
            contrasts[factor][grid[factor].to_numpy()]
            if factor in contrasts
            else design.factor_values(factor, typical=True).mean(axis=0, keepdims=True)
            for factor in design.factors[term]
            if factor in contrasts or factor not in design.levels
        ]
        blocks.append(reduce(multiply, parts, np.ones((len(grid), 1))))
    return np.hstack(blocks)
