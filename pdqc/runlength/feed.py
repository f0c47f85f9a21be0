"""Lay simulated subgroups out as the rows that a fitted chart reads."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pdqc.core.options import check_integer
from pdqc.core.types import Array
from pdqc.runlength.inputs import numbers

_SPREADS: dict[str, Callable[[Array], Array]] = {
    "range": lambda values: np.ptp(values, axis=1),
    "std": lambda values: values.std(axis=1, ddof=1),
    "variance": lambda values: values.var(axis=1, ddof=1),
}


class Feed:
    """The layout of a chart's data.

    Attributes
    ----------
    chart : ChartResults
        The chart to apply to the rows.
    n : int
        The values of each variable that make one point.
    """

    def __init__(
        self,
        chart: Any,
        variables: int,
        mean: ArrayLike | None,
        n: int | None,
        transform: Callable[[pd.DataFrame], pd.DataFrame] | None,
    ) -> None:
        if not hasattr(chart, "signals") or not hasattr(chart, "apply"):
            raise ValueError(
                "chart must be a fitted chart, such as df.qc.ewma_chart(...) returns, not "
                f"{type(chart).__name__}."
            )
        if chart.groups is not None:
            raise ValueError("This chart has groups. Simulate one of them, as chart[key].")
        self.chart = chart._untimed()
        self._model = model = self.chart.model
        self._transform = transform
        self._columns = model.column if isinstance(model.column, list) else [model.column]
        charted = len(getattr(model, "columns", [model.column]))
        if charted != variables:
            raise ValueError(
                f"The chart has {charted} variables, but the process has {variables}. "
                "Use a pdqc.VARMA for several, and a pdqc.ARMA for one."
            )
        self._wide = len(self._columns) > variables
        self._summaries = hasattr(model, "spread") and model.size is not None
        self.n = self._size(chart, n)
        params = chart.params
        self._stage = None if model.stage is None else params.index[-1]
        self._mean = self._read_mean(params if model.stage is None else params.iloc[-1], mean)
        if self._mean.size not in (1, variables):
            raise ValueError(f"mean must be one number, or one for each of {variables} variables.")

    def _size(self, chart: Any, n: int | None) -> int:
        subgroup, fixed = self._model.subgroup, None
        if self._wide:
            fixed = len(self._columns)
        elif subgroup is None and not self._summaries:
            fixed = 1
        if n is not None and fixed not in (None, check_integer("n", n, maximum=10_000)):
            raise ValueError(f"This chart's points have {fixed} values each, so n cannot be {n}.")
        if given := fixed or n:
            return int(given)
        sizes = chart.to_frame()["n"]
        if not (sizes > 0).any():
            raise ValueError("This chart holds no points to take the subgroup size from: pass n=.")
        return int(sizes[sizes > 0].mode().iloc[-1])

    def _read_mean(self, params: pd.Series, mean: ArrayLike | None) -> Array:
        if mean is not None:
            return numbers("mean", mean).ravel()
        if "mean" in params.index.get_level_values(0):
            return np.array(params["mean"], dtype=float).ravel()
        if self._transform is None:
            raise ValueError(
                f"A {type(self._model).__name__} has no one mean for the process to vary about. "
                "Pass mean=, or transform= to turn values about zero into the rows that it reads."
            )
        return np.zeros(1)

    def rows(self, block: Array, done: int) -> pd.DataFrame:
        """Return the rows of points by `n` by variables, which follow `done` earlier points."""
        model, values = self._model, block + self._mean
        each = 1 if self._wide or self._summaries else self.n
        row = np.arange(done * each, (done + len(block)) * each)
        # Columns of labels go first, since a measurement may share the name of one.
        columns: dict[Hashable, Any] = {}
        if model.time is not None:
            columns[model.time] = row
        if model.stage is not None:
            columns[model.stage] = [self._stage] * len(row)
        if model.subgroup is not None:
            # A column comes before a size or a time window of the same name.
            names = model.subgroup if isinstance(model.subgroup, list) else [model.subgroup]
            columns |= dict.fromkeys(names, row // each)
        if self._summaries:
            columns[model.size] = self.n
            if model.spread is not None:
                columns[model.spread] = _SPREADS[model.dispersion](values[:, :, 0])
            values = values.mean(axis=1)
        columns |= dict(zip(self._columns, values.reshape(len(row), -1).T, strict=True))
        frame = pd.DataFrame(columns, index=pd.RangeIndex(row[0], row[-1] + 1))
        return frame if self._transform is None else self._transform(frame)
