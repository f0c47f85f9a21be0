"""Line known means, covariances and shifts up with a chart's columns."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import pandas as pd

from pdqc.core.errors import ColumnError
from pdqc.core.text import join, quote
from pdqc.core.types import Array
from pdqc.process.matrices import check_covariance, finite_array


def read_vector(name: str, values: Any, columns: list[Hashable], several: bool = False) -> Array:
    """Return a value for each column, by name from a Series or dict and otherwise by position.

    With `several`, a list of such vectors is accepted too.
    """
    if isinstance(values, Mapping | pd.Series):
        values = pd.Series(values)
        values = values.iloc[_positions(name, values.index, columns)]
    vector = finite_array(name, values)
    if not vector.ndim and (len(columns) == 1 or not vector):
        vector = vector.repeat(len(columns))
    if vector.shape[-1:] != (len(columns),) or vector.ndim > 1 + several:
        raise ColumnError(f"{name} needs a value for each of {join(list(map(quote, columns)))}.")
    return vector


def read_covariance(name: str, values: Any, columns: list[Hashable]) -> Array:
    """Return a covariance matrix, by name from a DataFrame and otherwise by position."""
    if isinstance(values, pd.DataFrame):
        rows, across = (_positions(name, labels, columns) for labels in values.axes)
        values = values.iloc[rows, across]
    matrix = check_covariance(name, values)
    if len(matrix) != len(columns):
        size = len(columns)
        raise ColumnError(
            f"{name} must be {size} by {size}, for {join(list(map(quote, columns)))}."
        )
    return matrix


def _positions(name: str, labels: pd.Index, columns: list[Hashable]) -> Any:
    positions = labels.get_indexer(columns)
    if (positions >= 0).all():
        return positions
    if isinstance(labels, pd.RangeIndex):
        return slice(None)
    raise ColumnError(f"{name} has no entry for column {quote(columns[positions.argmin()])}.")
