"""The rows that a regression uses: in time order, complete, and with their weights."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pdqc.core.formula import Coding, Design
from pdqc.core.table import Table
from pdqc.core.timeline import Timeline
from pdqc.core.types import Array, Data

NewData = Data | Mapping[Any, Any]


class Sample:
    """A formula's design over the usable rows of a table.

    Parameters
    ----------
    formula : str
        A patsy formula.
    table : Table
        The data.
    weights : hashable, optional
        A column of weights. A row of weight zero is left out.
    time : hashable, optional
        The column that orders and labels the rows.
    keep : ndarray of bool, optional
        The rows of the table that may be used.
    coding : str
        The contrasts for categories, as for `Design`.

    Attributes
    ----------
    design : Design
        The matrices, with their rows in time order.
    rows : ndarray
        The positions in the table of the rows used.
    labels : Index
        Their labels.
    weights : ndarray or None
        Their weights.
    omitted : int
        How many rows were left out.
    """

    def __init__(
        self,
        formula: str,
        table: Table,
        *,
        weights: Hashable | None = None,
        time: Hashable | None = None,
        keep: Array | None = None,
        coding: Coding = "sum",
    ) -> None:
        self.timeline = Timeline(table, time)
        self.weights_name = weights
        usable = np.ones(len(table), dtype=bool) if keep is None else keep
        given = None if weights is None else read_weights(table, weights)
        if given is not None:
            usable = usable & (given > 0)
        order = self.timeline.rows
        ordered = table if time is None else table.take(order)
        self.design = Design(formula, ordered, coding=coding, keep=usable[order])
        self.rows = order[self.design.rows]
        self.labels = self.timeline.labels[self.design.rows]
        self.weights = None if given is None else given[self.rows]
        self.omitted = len(table) - len(self.rows)

    @property
    def response_name(self) -> str:
        """The response, as it was written."""
        return self.design.response_names[-1]


def read_weights(table: Table, name: Hashable) -> Array:
    """Return a column of weights, with NaN where missing."""
    weights = table.numbers(name)
    table.refuse(name, weights < 0, "a negative weight", "Give weights of zero or more.")
    return weights


def new_table(new: NewData) -> Table:
    """Return the rows to predict for, from a DataFrame, a Series or a dict of columns."""
    if isinstance(new, Mapping):
        single = not any(pd.api.types.is_list_like(value) for value in new.values())
        new = pd.DataFrame(dict(new), index=[0] if single else None)
    return Table(new)
