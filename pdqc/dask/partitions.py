"""What runs on one partition: pandas in, flat pandas tables out."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pdqc.charts import ArimaChart, ChartResults
from pdqc.core.errors import (
    ColumnError,
    DataError,
    DataWarning,
    GroupWarning,
    QCWarning,
    hold_warnings,
)
from pdqc.core.text import count, quote
from pdqc.process.arima import CANDIDATES

#: The column that carries each row's first position through the shuffle.
POSITION = "_pdqc_position"
Tables = dict[str, pd.DataFrame]


@dataclass(frozen=True)
class Job:
    """An analysis, as ``function(rows, *args, **options)``, of the streams that `by` names."""

    function: Callable[..., Any]
    args: tuple[Any, ...]
    options: dict[str, Any]
    by: list[Hashable]
    time: Hashable

    def run(self, rows: pd.DataFrame) -> Any:
        """Return the pandas result for these rows."""
        return self.function(rows, *self.args, **self.options)

    def attempt(self, rows: pd.DataFrame) -> tuple[Any, pd.DataFrame]:
        """Return the result, or None if no stream has one, and a table of those that failed."""
        try:
            result = self.run(rows)
        except ColumnError as error:
            raise self._located(error, rows) from None
        except DataError:
            # Other partitions may have streams that do well, so these are failures, not an error.
            streams = rows.groupby(self.by, observed=True, sort=False)
            reasons = [(*key, self._reason(key, stream)) for key, stream in streams]
            table = pd.DataFrame(reasons, columns=[*self.by, "reason"])
            return None, table.astype({**rows[self.by].dtypes, "reason": object})
        failures = result.failures
        return result, flat(failures.to_frame()) if len(failures) else pd.DataFrame()

    def _located(self, error: ColumnError, rows: pd.DataFrame) -> ColumnError:
        """Name the bad row by its stream and time, since its number here means nothing."""
        labels = pd.MultiIndex.from_arrays([rows[name].array for name in (*self.by, self.time)])
        try:
            self.run(rows.set_axis(labels))
        except ColumnError as located:
            return located
        return error

    def _reason(self, key: tuple[Any, ...], stream: pd.DataFrame) -> str:
        try:
            self.run(stream)
        except DataError as error:
            name = quote(key if len(key) > 1 else key[0])
            return str(error).removeprefix(f"No group could be analysed. Group {name}: ")
        raise DataError(f"Stream {quote(key)} can be analysed alone, but not with its partition.")


def number_rows(rows: pd.DataFrame, partition_info: dict[str, Any] | None = None) -> pd.DataFrame:
    """Note each row's position, so that rows with equal times keep their order."""
    first = (partition_info or {"number": 0})["number"] << 40
    return rows.assign(**{POSITION: first + np.arange(len(rows), dtype=np.int64)})


def summarise(rows: pd.DataFrame, job: Job, schemas: Tables) -> pd.Series:
    """Analyse whole streams, and return their small tables as the one element of a Series."""
    result, failures = _analyse(rows, job)
    tables = {"failures": failures} | ({} if result is None else small_tables(result))
    if "params" in tables:
        # Saved limits have parameters for the streams of every partition.
        tables["params"] = tables["params"].merge(rows[job.by].drop_duplicates(), on=job.by)
    conformed = {name: _conform(tables.get(name), schema) for name, schema in schemas.items()}
    return pd.Series([conformed], dtype=object)


def pick(summaries: pd.Series, name: str) -> pd.DataFrame:
    """Return one of the tables that `summarise` made."""
    return summaries.iloc[0][name]


def call(
    rows: pd.DataFrame, job: Job, method: Callable[[Any], pd.DataFrame], schema: pd.DataFrame
) -> pd.DataFrame:
    """Analyse whole streams, and return the table that `method` makes of the result."""
    result, _ = _analyse(rows, job)
    return _conform(None if result is None else flat(method(result)), schema)


def small_tables(result: Any) -> Tables:
    """Return the parameters, and a chart's signals."""
    tables = {"params": _with_every_order(result)}
    if isinstance(result, ChartResults):
        tables["signals"] = result.signals
        if len(result._panels) > 1:
            tables["dispersion_signals"] = result._panels[1].signals
    return {name: flat(table) for name, table in tables.items()}


def flat(table: pd.DataFrame) -> pd.DataFrame:
    """Make the index into columns, and the names single, since Dask has no MultiIndex."""
    if isinstance(table.columns, pd.MultiIndex):
        table = table.set_axis([_joined(name) for name in table.columns], axis=1)
    index = table.index
    levels = [(name, index.get_level_values(place)) for place, name in enumerate(index.names)]
    keys = pd.DataFrame({name: labels for name, labels in levels if name is not None})
    # The levels of a parameter's name, such as ("mean", "x"), have no names of their own.
    if parts := [labels for name, labels in levels if name is None]:
        keys["parameter"] = pd.Series(map(_joined, zip(*parts, strict=True)), dtype=object)
    taken = {name: f"{name}_chart" for name in keys.columns if name in table.columns}
    return pd.concat([keys, table.rename(columns=taken).reset_index(drop=True)], axis=1)


def _joined(parts: tuple[Any, ...]) -> str:
    return ".".join(str(part) for part in parts if part != "")


def _with_every_order(result: Any) -> pd.DataFrame:
    """Give `params` a column for each coefficient that ``order="auto"`` may choose anywhere."""
    params, model = result.params, result.model
    serial = isinstance(model, ArimaChart) or hasattr(model, "changes")
    if not serial or model.order != "auto" or getattr(model, "process", None) is not None:
        return params
    lags = range(1, np.max(CANDIDATES) + 1)
    names = [f"{part}.L{lag}" for part in ("ar", "ma") for lag in lags]
    absent = 0.0 if isinstance(model, ArimaChart) else np.nan
    return params.assign(**{name: absent for name in names if name not in params})


def _analyse(rows: pd.DataFrame, job: Job) -> tuple[Any, pd.DataFrame]:
    order = np.argsort(rows[POSITION].to_numpy(), kind="stable")
    rows = rows.drop(columns=POSITION).take(order).reset_index(drop=True)
    with hold_warnings() as held:
        result, failures = job.attempt(rows) if len(rows) else (None, pd.DataFrame())
    if result is None and len(failures):
        text = f"{count(len(failures), 'group')} could not be analysed; .failures lists them."
        held = [GroupWarning(f"{text} {failures['reason'].iloc[0]}")]
    # pandas counts these in the summary, which Dask's results do not have.
    if unplaced := int(rows[[*job.by, job.time]].isna().any(axis=1).sum()):
        held.append(DataWarning(f"Left out {count(unplaced, 'row')} without a stream or a time."))
    for doubt in held:
        _warn_caller(doubt)
    return result, failures


def _warn_caller(doubt: QCWarning) -> None:
    """Warn in the caller's process, where a worker's own warning would only reach its log."""
    try:
        from distributed import get_worker, warn

        get_worker()
    except (ImportError, ValueError):
        warnings.warn(doubt, stacklevel=1)
    else:
        warn(str(doubt), type(doubt))


def _conform(table: pd.DataFrame | None, schema: pd.DataFrame) -> pd.DataFrame:
    if table is None or not len(table):
        return schema
    if unexpected := [name for name in table.columns if name not in schema.columns]:
        raise DataError(
            f"Some streams have the term {quote(unexpected[0])} and the first has not, but Dask "
            "needs the same columns throughout. Give an explicit order=, and code categories in "
            "the formula as columns of 0 and 1."
        )
    return table.reindex(columns=schema.columns)
