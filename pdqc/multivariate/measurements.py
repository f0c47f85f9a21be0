"""Read several numeric columns, or their correlation matrix, and check them."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from pdqc.core.errors import ColumnError, DataError
from pdqc.core.table import Table, require_rows, require_variation
from pdqc.core.text import count, join, quote
from pdqc.core.types import Array
from pdqc.process.matrices import SINGULAR, check_covariance

#: The most variables in one analysis, whose square matrices then take 200 MB each.
MAX_VARIABLES = 5_000


def name_index(names: Sequence[Hashable], title: Hashable = None) -> pd.Index:
    """Return column names as an index, in which a tuple stays one name."""
    return pd.Index(list(names), name=title, tupleize_cols=False)


def choose_columns(
    table: Table, columns: Any, purpose: str, *, reserved: Sequence[Any] = (), least: int = 2
) -> list[Hashable]:
    """Check the names of the variables; None stands for every column that is not `reserved`."""
    if columns is None:
        columns = [name for name in table.frame.columns if name not in reserved]
    if (
        pd.api.types.is_list_like(columns)
        and len(columns := _listed(table, columns)) > MAX_VARIABLES
    ):
        raise ColumnError(
            f"There are {len(columns):,} columns, but the limit is {MAX_VARIABLES:,}."
        )
    names = table.resolve_all(columns)
    if len(names) < least:
        raise ColumnError(
            f"Only column {quote(names[0])} is given, but {purpose} needs at least "
            f"{count(least, 'column')}. Pass a list of them."
        )
    return names


def _listed(table: Table, columns: Any) -> list[Hashable]:
    return [columns] if columns in table else list(columns)


def center(values: Array) -> tuple[Array, Array]:
    """Return the deviations from the column means, and the means."""
    mean = values.mean(axis=0)
    deviations = values - mean
    # A second pass removes what rounding left when the mean dwarfs the spread.
    remainder = deviations.mean(axis=0)
    deviations -= remainder
    return deviations, mean + remainder


class Measurements:
    """The complete rows of some columns, each of which varies.

    Attributes
    ----------
    names, labels : Index
        The columns, and the caller's labels of the rows used.
    rows : ndarray
        The positions of those rows in the table.
    standardized : ndarray
        The values less `mean`, over `sd` (whose divisor is n - 1).
    left_out : int
        How many rows are incomplete.
    """

    def __init__(
        self,
        table: Table,
        names: list[Hashable],
        needed: int,
        purpose: str,
        order: Array | None = None,
    ) -> None:
        values = table.matrix(names)
        complete: Any = ~np.isnan(values).any(axis=1)
        self.rows = np.flatnonzero(complete) if order is None else order[complete[order]]
        require_rows(len(self.rows), needed, names, purpose, "row")
        if order is not None or not complete.all():
            values = np.asfortranarray(values[self.rows])
        for name, column in zip(names, values.T, strict=True):
            require_variation(column, name, purpose)
        self.names, self.labels = name_index(names), table.index[self.rows]
        self.nobs, self.left_out = len(self.rows), len(table) - len(self.rows)
        deviations, self.mean = center(values)
        self.sd = np.sqrt(np.einsum("ij,ij->j", deviations, deviations) / (self.nobs - 1))
        deviations /= self.sd
        self.standardized = deviations

    def correlation(self) -> Array:
        """Return the correlation matrix."""
        corr = self.standardized.T @ self.standardized / (self.nobs - 1)
        np.fill_diagonal(corr, 1)
        return corr.clip(-1, 1)

    def standardize(self, data: Any) -> pd.DataFrame:
        """Put new rows on the scale of `standardized`; a missing value stays NaN."""
        table = Table(data)
        values = table.matrix(table.resolve_all(list(self.names)))
        return pd.DataFrame((values - self.mean) / self.sd, table.index, self.names)

    def facts(self) -> dict[str, Any]:
        """Return the counts that head a summary."""
        return {"Rows": self.nobs, "Rows left out": self.left_out, "Variables": len(self.names)}


def collinearity(products: Array, names: Sequence[Any] | pd.Index) -> str | None:
    """Say which variable is the first to be a linear combination of earlier ones, if any is."""
    scale = np.sqrt(np.diag(products))
    corr = products / np.outer(scale, scale)
    factor, failed_at = linalg.lapack.dpotrf(corr, lower=True)
    redundant = np.diag(factor) ** 2 < SINGULAR
    if failed_at:
        redundant[failed_at - 1] = True
    if not redundant.any():
        return None
    first = int(redundant.argmax())
    weights = np.abs(np.linalg.solve(corr[:first, :first], corr[:first, first]))
    sources = [quote(names[i]) for i in np.flatnonzero(weights > 1e-5 * weights.max()).tolist()]
    return f"{quote(names[first])} is a linear combination of {join(sources)}"


def refuse_collinear(products: Array, names: Sequence[Any] | pd.Index, where: str = "") -> None:
    """Refuse variables whose matrix of cross-products has no inverse."""
    if fault := collinearity(products, names):
        raise DataError(f"Column {fault}{where}, so they are collinear. Leave one of them out.")


def read_correlations(matrix: Any, name: str = "corr") -> pd.DataFrame:
    """Return a correlation or covariance matrix as checked correlations, with its labels."""
    labels = None
    if isinstance(matrix, pd.DataFrame):
        table = Table(matrix, "raise")
        labels = name_index(table.resolve_all(None))
        values = table.matrix(list(labels))
        # Rows that carry the columns' names may come in another order.
        rows = name_index(list(matrix.index))
        if len(rows) == len(labels) and set(rows) == set(labels):
            values = values[rows.get_indexer(labels)]
        matrix = values
    cov = check_covariance(name, matrix)
    sd = np.sqrt(np.diag(cov))
    corr = cov / np.outer(sd, sd)
    np.fill_diagonal(corr, 1)
    return pd.DataFrame(corr, labels, labels)
