"""The analysis of a factorial experiment: from a formula and data to a coded model."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pdqc.core.errors import DataError, DataWarning, warn
from pdqc.core.formula import Design
from pdqc.core.model import FormulaModel
from pdqc.core.options import check_probability
from pdqc.core.table import Table
from pdqc.core.text import count, join, quote
from pdqc.core.types import Array, Columns, Data, Missing
from pdqc.doe import aliasing, coding
from pdqc.doe.effects_results import FactorialResults, Structure
from pdqc.doe.experiment import coded_sample, product, require_estimable, term_columns
from pdqc.regression import Sample

_FEWEST_FOR_LENTH = 3


class Factorial(FormulaModel):
    """Effects and analysis of variance for a full or fractional factorial experiment.

    An effect is the mean at a term's high level minus that at its low level, which is twice its
    coefficient on factors coded -1 and 1. Centre runs add a test of curvature. With no degrees of
    freedom for error, the effects are judged by Lenth's (1989) pseudo standard error. Of terms
    that are aliased, the one of lowest order is estimated and the others are named beside it. See
    Box, Hunter and Hunter (2005), *Statistics for Experimenters*.

    Parameters
    ----------
    data : DataFrame
        The run sheet, in any units, with the response.
    formula : str
        Such as ``"y ~ A * B * C"`` or ``"y ~ (A + B + C + D)**2"``. A factor with more than two
        levels, apart from centre runs, is tested as a category and has no single effect.
    factors : dict, optional
        Each factor's ``(low, high)``, where the data do not show them: to order two labels, or to
        fit a slope through settings that are not just the two levels.
    block : hashable, optional
        The column of blocks.
    alpha : float
        The level of the tests, margins and conclusion.
    time : hashable, optional
        The column that gives the run order, for the checks of the residuals.
    by : hashable or list, optional
        Analyse each group separately.
    missing : {"drop", "raise"}
        What to do with incomplete rows.

    Examples
    --------
    >>> runs = pdqc.doe.factorial({"temp": (150, 200), "time": (5, 9)}, replicates=2)
    >>> runs["y"] = 0.2 * runs["temp"] - runs["time"] + [0.1, -0.1] * 4
    >>> runs.qc.factorial("y ~ temp * time").effects.round().tolist()[:2]
    [10.0, -4.0]
    """

    def __init__(
        self,
        data: Data,
        formula: str,
        *,
        factors: Mapping[Any, Any] | None = None,
        block: Hashable | None = None,
        alpha: float = 0.05,
        time: Hashable | None = None,
        by: Columns = None,
        missing: Missing = "drop",
    ) -> None:
        super().__init__(data, by=by, missing=missing)
        self.formula, self.block, self.time = formula, block, time
        self.alpha = check_probability("alpha", alpha)
        self._factors = coding.read_coding(factors, self._table)

    def fit(self) -> FactorialResults:
        """Estimate the effects and return the results."""
        return self._fit_each(self._fit)

    def _fit(self, table: Table) -> FactorialResults:
        runs = coding.read_runs(self.formula, table, self.block)
        if "Intercept" not in runs.terms:
            raise ValueError("Effects are measured about a mean. Keep the formula's intercept.")
        remedy = "Use .qc.response_surface() for squares, or .qc.regression() for any function."
        written = _in_order(term_columns(runs, remedy), list(runs.variables))
        units = self._coding(runs, table)
        blocks = [] if self.block is None else [(self.block,)]
        chains, repeated = self._aliases(runs, table, units, [*blocks, *written])
        kept = {_name(term): term for term in written if _name(term) not in repeated}
        curvature = [] if units.curvature is None else [(units.curvature,)]
        terms = [product(term) for term in [*blocks, *kept.values(), *curvature]]
        sample = coded_sample(runs, table, units, terms or ["1"], self.time)
        aliases = {term: chains.get(term, []) for term in sample.design.terms}
        structure = Structure(kept, aliases, repeated, units.curvature)
        self._check(sample, structure, units)
        if lost := [_name(term) for term in written if len(term) == 1 and _name(term) in repeated]:
            warn(
                f"The main effect of {join(lost)} is aliased with {chains[lost[0]][0]}, and is "
                "left out. Add runs that separate them.",
                DataWarning,
            )
        return FactorialResults(self, sample, units, structure)

    def _aliases(
        self, runs: Design, table: Table, units: CentredCoding, terms: list[tuple[Hashable, ...]]
    ) -> tuple[dict[str, list[str]], list[str]]:
        """Return the terms' aliases in the corner runs, and the terms that repeat earlier ones."""
        used = table.take(runs.rows)
        formula = f"~ {' + '.join(map(product, terms))}"
        corners = Design(formula, units.encode(used), coding="sum", keep=~units.at_centre(used))
        omitted = aliasing.omitted_effects(corners, list(runs.variables))
        chains = aliasing.alias_chains(corners, omitted)
        return chains, aliasing.repeated_terms(corners, chains)

    def _coding(self, runs: Design, table: Table) -> CentredCoding:
        settings = runs.variables
        found = coding.find_coding(runs, list(settings), self._factors, pairs=True)
        centred = _centred_factors(runs, list(found.ranges))
        sloped = {*centred, *(name for name, f in self._factors.items() if len(f.levels) == 2)}
        ranges = {
            n: ends for n, ends in found.ranges.items() if settings[n].nunique() == 2 or n in sloped
        }
        categories = [name for name in settings if name not in ranges and name not in found.pairs]
        categories += [] if self.block is None else [self.block]
        units = CentredCoding(ranges, found.pairs, categories, centred)
        used = table.take(runs.rows)
        blocks = np.zeros(len(used)) if self.block is None else used.codes(self.block)[0]
        # Centre runs in blocks of their own cannot be compared with the corners.
        if np.isin(blocks[units.at_centre(used)], blocks[~units.at_centre(used)]).any():
            units.curvature = "Curvature"
            while units.curvature in table:
                units.curvature += "'"
        return units

    def _check(self, sample: Sample, structure: Structure, units: coding.Coding) -> None:
        design = sample.design
        several = [name for name in units.categories if name != self.block]
        remedy = "Drop the highest interactions"
        if several:
            remedy += (
                f", or give {quote(several[0])} a (low, high) range in factors= to fit a slope"
            )
        lenth = not several and len(structure.terms) >= _FEWEST_FOR_LENTH
        needed = len(design.names) + (not lenth)
        if len(design.x) < needed:
            raise DataError(
                f"Column {quote(sample.response_name)} has {count(len(design.x), 'usable run')}, "
                f"but this model needs at least {needed:,}. {remedy}, or add runs."
            )
        if not structure.terms:
            raise DataError("Every term is aliased with the blocks. Add runs that separate them.")
        require_estimable(sample, "a factorial model", f"{remedy}.")


@dataclass
class CentredCoding(coding.Coding):
    """A coding that also marks the centre runs, in a column named `curvature`."""

    centred: dict[Hashable, float] = field(default_factory=dict)
    curvature: str | None = None

    def encode(self, table: Table) -> Table:
        """Return a copy of the table in coded units."""
        coded = super().encode(table)
        if self.curvature is not None:
            coded.frame[self.curvature] = self.at_centre(table).astype(float)
        return coded

    def at_centre(self, table: Table) -> Array:
        """Mark the centre runs."""
        offsets = table.matrix(list(self.centred)) - list(self.centred.values())
        spans = [np.ptp(self.ranges[name]) for name in self.centred]
        return (np.abs(offsets / spans) < coding.TOLERANCE).all(axis=1) & bool(self.centred)


def _centred_factors(runs: Design, numeric: list[Hashable]) -> dict[Hashable, float]:
    """Return the middle setting of the three-level factors, if they take it only all together."""
    settings = runs.variables
    middles = {n: np.unique(settings[n])[1] for n in numeric if settings[n].nunique() == 3}
    at_middle = np.array([settings[name].to_numpy() == value for name, value in middles.items()])
    if not middles or (at_middle != at_middle[0]).any():
        return {}
    if len(middles) == 1:
        # Alone, it is an ordinary three-level factor if it is crossed with the other numbers.
        others = settings[[name for name in numeric if name not in middles]][at_middle[0]]
        balanced = settings[next(iter(middles))].value_counts().nunique() == 1
        if balanced or (others.nunique() > 1).any():
            return {}
    return middles


def _in_order(
    terms: list[tuple[Hashable, ...]], factors: list[Hashable]
) -> list[tuple[Hashable, ...]]:
    """Put the main effects first, then the two-factor interactions, and so on."""
    return sorted(terms, key=lambda term: (len(term), sorted(map(factors.index, term))))


def _name(term: tuple[Hashable, ...]) -> str:
    return ":".join(str(name) if "`" not in str(name) else coding.in_formula(name) for name in term)
