"""The lazy results of an analysis of a Dask DataFrame."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from operator import methodcaller
from typing import Any, Self

import dask.dataframe as dd
import pandas as pd

from pdqc.core.errors import DataError, hold_warnings
from pdqc.core.text import join
from pdqc.dask import partitions
from pdqc.dask.partitions import Job, Tables

# How many streams are tried for the result's columns: first from one partition, then whole.
_FIRST_STREAMS, _MOST_STREAMS = 3, 200


class FleetResults:
    """The results for every stream, as lazy Dask DataFrames.

    They hold what the pandas results do, with the index as columns, and with the streams in no
    particular order. The first use of one fits a few streams, to learn its columns.
    """

    def __init__(self, data: dd.DataFrame, job: Job) -> None:
        self._data, self._job = data, job

    @property
    def params(self) -> dd.DataFrame:
        """The estimates, with a row for each stream (and stage)."""
        return self._table("params")

    @property
    def signals(self) -> dd.DataFrame:
        """A chart's signalling points."""
        return self._table("signals")

    @property
    def dispersion_signals(self) -> dd.DataFrame:
        """The signalling points of the companion R, S or moving-range chart."""
        return self._table("dispersion_signals")

    @property
    def failures(self) -> dd.DataFrame:
        """The streams that could not be analysed, each with its ``reason``."""
        return self._table("failures")

    def to_frame(self) -> dd.DataFrame:
        """Return every stream's table: for a chart, a row for each point."""
        return self._call(methodcaller("to_frame"))

    def conf_int(self, alpha: float = 0.05) -> dd.DataFrame:
        """Return confidence limits, in columns 0 and 1, for each stream and ``parameter``."""
        return self._call(methodcaller("conf_int", alpha))

    def persist(self) -> Self:
        """Run the analysis once, and keep the parameters, signals and failures in memory."""
        kept = copy.copy(self)
        kept._summaries = self._summaries.persist()
        kept._schemas = self._schemas
        return kept

    def __repr__(self) -> str:
        return (
            f"<Lazy results for each {join(self._job.by)}, in {self._data.npartitions} partitions>"
        )

    @cached_property
    def _streams(self) -> dd.DataFrame:
        """The rows, shuffled so that each stream lies within one partition."""
        meta = partitions.number_rows(self._data._meta)
        numbered = self._data.map_partitions(partitions.number_rows, meta=meta)
        return numbered.shuffle(self._job.by, ignore_index=True)

    @cached_property
    def _summaries(self) -> dd.Series:
        work = partial(partitions.summarise, job=self._job, schemas=self._schemas)
        return _map(self._streams, work, pd.Series(dtype=object))

    def _table(self, name: str) -> dd.DataFrame:
        if name not in self._schemas:
            raise AttributeError(f"This analysis has no {name}, only {join(list(self._schemas))}.")
        return _map(self._summaries, partial(partitions.pick, name=name), self._schemas[name])

    def _call(self, method: Callable[[Any], pd.DataFrame]) -> dd.DataFrame:
        schema = partitions.flat(method(self._pilot)).iloc[:0]
        work = partial(partitions.call, job=self._job, method=method, schema=schema)
        return _map(self._streams, work, schema)

    @cached_property
    def _schemas(self) -> Tables:
        tables = partitions.small_tables(self._pilot)
        tables["failures"] = (
            tables["params"][self._job.by].assign(reason="").astype({"reason": object})
        )
        return {name: table.iloc[:0] for name, table in tables.items()}

    @cached_property
    def _pilot(self) -> Any:
        """The result for a few streams, from as little of the data as gives one."""
        for rows in self._samples():
            try:
                with hold_warnings():
                    return self._job.run(rows)
            except DataError as error:
                failure = error
        raise failure

    def _samples(self) -> Iterator[pd.DataFrame]:
        data, by = self._data, self._job.by
        first = data.partitions[0].compute()
        yield _of_streams(first, first[by].dropna().drop_duplicates().head(_FIRST_STREAMS))
        keys = data[by].dropna().drop_duplicates().compute()
        for streams in (_FIRST_STREAMS, _MOST_STREAMS):
            chosen = keys.iloc[:: max(1, len(keys) // streams)]
            yield (
                _map(data, partial(_of_streams, keys=chosen), data._meta)
                .compute()
                .reset_index(drop=True)
            )


def _of_streams(rows: pd.DataFrame, keys: pd.DataFrame) -> pd.DataFrame:
    return rows.merge(keys, on=list(keys.columns))


def _map(data: Any, function: Callable[[Any], Any], meta: Any) -> Any:
    return data.map_partitions(
        function, meta=meta, enforce_metadata=False, transform_divisions=False, clear_divisions=True
    )
