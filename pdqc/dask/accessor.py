"""The ``.qc`` accessor of Dask DataFrames."""

from __future__ import annotations

import inspect
import os
import tempfile
from collections.abc import Callable, Hashable, Iterable
from pathlib import Path
from typing import Any

import dask.dataframe as dd
import numpy as np
import pandas as pd
from dask.dataframe.extensions import register_dataframe_accessor

from pdqc.accessor import analysis_names, find_analysis
from pdqc.charts import ChartResults, load
from pdqc.core.table import Table
from pdqc.core.text import suggest
from pdqc.dask.partitions import Job
from pdqc.dask.results import FleetResults


def _offered(name: str) -> bool:
    return name.endswith("_chart") or name in ("intervention", "capability")


@register_dataframe_accessor("qc")
class FleetAccessor:
    """Charts, intervention models and capability for each stream of a Dask DataFrame.

    The methods take the arguments of their pandas namesakes, need ``by=`` and ``time=``, and
    return a `FleetResults`.
    """

    def __init__(self, data: dd.DataFrame) -> None:
        self._data = data

    def __dir__(self) -> list[str]:
        return sorted(["apply", *filter(_offered, analysis_names())])

    def __getattr__(self, name: str) -> Callable[..., FleetResults]:
        model = find_analysis(name) if _offered(name) else None
        if model is None:
            hint = suggest(name, dir(self))
            raise AttributeError(
                f"On a Dask DataFrame, .qc has the charts, intervention, capability and apply, but "
                f"not {name!r}.{hint}"
            )

        def method(*args: Any, **options: Any) -> FleetResults:
            return self._fit(model, args, options)

        method.__name__, method.__doc__ = name, inspect.getdoc(model)
        return method

    def apply(
        self, limits: ChartResults | str | os.PathLike[str], *, restart: bool = False
    ) -> FleetResults:
        """Judge each stream against frozen limits, starting from the chart's memory.

        Parameters
        ----------
        limits : ChartResults or path
            A chart that was fitted with ``by=`` and ``time=``, or the file that it was saved in.
        restart : bool
            Forget the sums, averages and runs so far.

        Returns
        -------
        FleetResults
        """
        chart = _without_data(limits) if isinstance(limits, ChartResults) else load(limits)
        by, time = chart.model.by, chart.model.time
        _require_streams(by, time, "Fit the chart with")
        data = self._with_columns(chart.model._columns())
        by = Table(data._meta).resolve_all(by)
        return FleetResults(data, Job(_apply, (chart,), {"restart": restart}, by, time))

    def _fit(self, model: Any, args: tuple[Any, ...], options: dict[str, Any]) -> FleetResults:
        signature = inspect.signature(model)
        given = signature.bind(None, *args, **options).arguments
        _require_streams(options.get("by"), options.get("time"), "Pass")
        for keyword in ("baseline", "exclude"):
            _refuse_mask(keyword, options.get(keyword))
        first = given.get(list(signature.parameters)[1])
        names = [*self._data.columns, self._data.index.name]
        data = self._with_columns(names if first is None else _mentioned(names, given.values()))
        # With every column to offer in place of a misspelt one.
        whole = Table(self._data._meta)
        by = whole.resolve_all(options["by"])
        time = whole.resolve(options["time"])
        if not (isinstance(first, str) and "~" in first):
            model(self._data._meta, *args, **options)
        return FleetResults(data, Job(_fit, (model, *args), options, by, time))

    def _with_columns(self, names: list[Hashable]) -> dd.DataFrame:
        """Keep only the columns that are read, since all that is kept is sent between workers."""
        data = self._data
        if data.index.name is not None and data.index.name in names:
            data = data.reset_index(drop=data.index.name in data.columns)
        return data[[name for name in data.columns if name in names]]


def _fit(rows: pd.DataFrame, model: Any, /, *args: Any, **options: Any) -> Any:
    return model(rows, *args, **options).fit()


def _apply(rows: pd.DataFrame, chart: ChartResults, restart: bool) -> ChartResults:
    return chart.apply(rows, restart=restart)


def _require_streams(by: Any, time: Any, remedy: str) -> None:
    if by is None:
        raise ValueError(
            f"Dask shares out the work by stream. {remedy} by=, the column that names the streams; "
            "for a single stream, call compute() and use pandas."
        )
    if time is None:
        raise ValueError(
            f"A shuffle loses the order of the rows. {remedy} time=, the column that orders them."
        )


def _refuse_mask(keyword: str, selection: Any) -> None:
    listed = isinstance(selection, list | np.ndarray | pd.Series)
    if isinstance(selection, dd.Series) or (
        listed and pd.api.types.infer_dtype(selection) == "boolean"
    ):
        raise ValueError(
            f"A mask for {keyword}= cannot follow the rows through a shuffle. Assign it to a "
            "column, and pass that column's name."
        )


def _mentioned(names: list[Hashable], arguments: Iterable[Any]) -> list[Hashable]:
    """Return the columns that the arguments name, or that a formula among them may."""
    words = [
        word
        for argument in arguments
        for word in (argument if isinstance(argument, list | pd.Index) else [argument])
        if word is not None and pd.api.types.is_hashable(word)
    ]
    formulas = " ".join(word for word in words if isinstance(word, str) and "~" in word)
    return [name for name in names if name in set(words) or str(name) in formulas]


def _without_data(chart: ChartResults) -> ChartResults:
    """Return the limits and memory alone, so that the baseline is not sent to every worker."""
    with tempfile.TemporaryDirectory() as folder:
        chart.save(path := Path(folder, "limits.json"))
        return load(path)
