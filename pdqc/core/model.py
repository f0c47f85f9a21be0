"""The base of all models."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Self, TypeVar

from pdqc.core.grouped import fit_groups
from pdqc.core.results import Results
from pdqc.core.table import Table
from pdqc.core.types import Columns, Data, Missing

R = TypeVar("R", bound=Results)


class Model(ABC):
    """An analysis that has its data and options, and is ready to `fit`.

    A public subclass ``SomeName`` appears on the accessor as ``df.qc.some_name``.
    """

    def __init__(self, data: Data, *, by: Columns = None, missing: Missing = "drop") -> None:
        self._table = Table(data, missing)
        self.by = None if by is None else self._table.resolve_all(by)

    @abstractmethod
    def fit(self) -> Results:
        """Run the analysis and return its results."""

    def _fit_each(self, fit: Callable[[Table], R]) -> R:
        """Run `fit` on the whole table, or on each group of ``by=``."""
        return fit_groups(self._table, self.by, fit, model=self)


class FormulaModel(Model):
    """A model whose first argument may be a patsy formula."""

    @classmethod
    def from_formula(cls, formula: str, data: Data, **options: Any) -> Self:
        """Build the model with statsmodels' order of arguments.

        Parameters
        ----------
        formula : str
            A patsy formula. Formulas are code: never pass one from an untrusted source.
        data : DataFrame
            The data.
        **options
            As for the class itself.
        """
        build: Callable[..., Self] = cls
        return build(data, formula, **options)
