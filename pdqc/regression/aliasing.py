"""Name what a design cannot estimate: aliased columns and empty cells."""

from __future__ import annotations

import numpy as np

from pdqc.core.errors import DataWarning, warn
from pdqc.core.least_squares import LeastSquares
from pdqc.core.text import count, format_label, join
from pdqc.regression.hypotheses import active_terms
from pdqc.regression.terms import Terms


class Aliasing:
    """The gaps in a design.

    Attributes
    ----------
    aliases : dict
        For each aliased column, the columns of which it is a combination.
    empty_cells : dict
        For each interaction that has them, the combinations of levels without rows.
    """

    def __init__(self, terms: Terms, fit: LeastSquares) -> None:
        self._terms, design = terms, terms.design
        names = np.array(design.names, dtype=object)
        self.aliases: dict[str, list[str]] = {
            name: names[shares != 0].tolist()
            for name, shares in zip(names[~fit.kept], fit.aliases.T, strict=True)
        }
        short = [term for term, span in design.terms.items() if not fit.kept[span].all()]
        self.empty_cells = {term: cells for term in short if (cells := terms.empty_cells(term))}
        self._single = [factor for factor, levels in design.levels.items() if len(levels) == 1]
        # Nesting leaves spare columns by its nature, and empty cells have their own message.
        active = active_terms(terms, fit) if short else []
        self._nested = [t for t in short if t in active and terms.involves_nesting(t)]
        self._unexplained = [
            name
            for term in short
            if term not in self._nested and term not in self.empty_cells
            for name in names[design.terms[term]]
            if name in self.aliases
        ]

    def warn(self) -> None:
        """Warn of whatever nesting does not explain."""
        if faults := self._faults():
            warn(" ".join(faults), DataWarning)

    def notes(self) -> list[str]:
        """Return sentences for the summary."""
        if not self._nested:
            return self._faults()
        pairs = [
            f"{child} is nested in {join(sorted(parents))}"
            for child, parents in self._terms.parents.items()
            if parents
        ]
        nesting = (
            f"{join(pairs)}, so some coefficients are redundant and the others have no plain "
            "meaning. The factors are tested as fixed; for random ones use "
            ".qc.variance_components()."
        )
        return [*self._faults(), nesting]

    def _faults(self) -> list[str]:
        faults = [f"{factor} has only one level, so it has no effect." for factor in self._single]
        for term, cells in self.empty_cells.items():
            listed = join([f"({format_label(cell)})" for cell in cells[:7]], 7)
            faults.append(
                f"{term} has {count(len(cells), 'empty cell')}"
                f"{', such as' if len(cells) > 7 else ':'} {listed}. Its test, and those of the "
                "terms within it, compare only the cells that have data, and their coefficients "
                "depend on the order of the levels."
            )
        if self._unexplained:
            listed = join([self._explain(name) for name in self._unexplained], 5)
            faults.append(
                f"Aliased columns were left out: {listed}. The remaining coefficients absorb "
                "their effects; drop them from the formula, or add rows that separate them."
            )
        return faults

    def _explain(self, name: str) -> str:
        partners = self.aliases[name]
        if partners in ([], ["Intercept"]):
            return f"{name} (no variation)"
        return f"{name} (with {join(partners, 4)})"
