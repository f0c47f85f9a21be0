"""Turn the text of options into keyword arguments. No text is ever evaluated as code."""

from __future__ import annotations

import inspect
import json
import re
from collections.abc import Callable, Collection, Hashable
from typing import Any

import pandas as pd

import pdqc
from pdqc.core.table import Table

#: Options that may be given several times.
REPEATABLE = ("by", "at", "exclude", "text", "na_values")
_COLUMN_OR_VALUE = ("subgroup", "size", "spread", "lsl", "usl", "target")
_VERBATIM = ("encoding", "decimal", "thousands", "date_format", "text", "na_values")
_KEYWORD = re.compile(r"(?<![\w'\"-])(\w+)=(True\b|False\b|'[^']*'|\"[^\"]*\"|[\w.-]*\w)?")
_CHART = re.compile(r"(?:(?<=[Uu]se )|(?<=with ))([a-z][a-z2_]*)_chart\b")
_COERCE = "pd.to_numeric(..., errors='coerce')"


def keywords_of(target: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    """Return the keyword-only parameters of a class or function."""
    parameters = inspect.signature(target).parameters
    return {name: one for name, one in parameters.items() if one.kind is one.KEYWORD_ONLY}


def flag(keyword: str) -> str:
    """Return the option for a keyword: ``--head-start`` for ``head_start``."""
    return "--" + keyword.replace("_", "-")


def reword(message: str, offered: Collection[str]) -> str:
    """Spell the keywords and charts that a message names as the command does."""

    def option(match: re.Match[str]) -> str:
        keyword, value = match.groups()
        if keyword not in offered:
            return match[0]
        if value == "False":
            return flag(f"no_{keyword}")
        return flag(keyword) if value in (None, "True") else f"{flag(keyword)} {value}"

    message = _CHART.sub(lambda match: f"pdqc chart {match[1].replace('_', '-')}", message)
    return _KEYWORD.sub(option, message.replace(_COERCE, flag("na_values")))


def reading_keywords(given: dict[str, Any]) -> dict[str, Any]:
    """Return the keywords of `pdqc.read_table`."""
    keywords = {name: given[name] for name in keywords_of(pdqc.read_table) if name in given}
    for name, text in keywords.items():
        if name == "sep":
            keywords[name] = "\t" if text in (r"\t", "tab") else text
        elif name not in _VERBATIM and isinstance(text, str):
            # A sheet named 2025 is likelier than one in that position.
            is_name = name == "sheet" and len(text) > 3
            keywords[name] = text if is_name else _number(text)
    return keywords


class Arguments:
    """Reads the arguments of an analysis, in the light of the file's columns."""

    def __init__(self, frame: pd.DataFrame, given: dict[str, Any]) -> None:
        self._table, self._given = Table(frame), given
        names = (*frame.index.names, *frame.columns)
        self._names = {str(name): name for name in names if name is not None}

    def column(self, text: str) -> Hashable:
        """Return the column of this name, or raise an error that offers the nearest."""
        return self._table.resolve(self._names.get(text, text))

    def first(self, model: type, texts: list[str]) -> Any:
        """Return the model's first argument: a column, a list of them, or a formula of them."""
        columns = [self.column(text) for text in texts]
        takes = list(inspect.signature(model).parameters.values())[1]
        if takes.name == "formula" and (len(columns) > 1 or takes.default is takes.empty):
            categories = self._given.get("text", [])
            terms = [
                f"C({_quoted(name)})" if name in categories else _quoted(name)
                for name in columns[1:]
            ]
            return f"{_quoted(columns[0])} ~ {' + '.join(terms) or 1}"
        return columns if takes.name == "columns" or len(columns) > 1 else columns[0]

    def keywords(self, model: type) -> dict[str, Any]:
        """Return the keywords of the options that were given."""
        return {name: self._read(name) for name in keywords_of(model) if name in self._given}

    def _read(self, name: str) -> Any:
        given = self._given[name]
        if isinstance(given, bool):
            return given
        if name in ("time", "stage"):
            return self.column(given)
        if name == "by":
            return [self.column(part) for text in given for part in self._split(text)]
        if name == "at":
            labels = [self._label(text) for text in given]
            return labels if len(labels) > 1 else labels[0]
        if name in ("baseline", "exclude"):
            return self._selection(name, given if isinstance(given, list) else [given])
        if name in _COLUMN_OR_VALUE and given in self._names:
            return self._names[given]
        value = _value(name, given)
        if name == "process" and isinstance(value, dict):
            return _process(value)
        return tuple(value) if name in ("k", "alpha") and isinstance(value, list) else value

    def _split(self, text: str) -> list[str]:
        return [text] if text in self._names else [part.strip() for part in text.split(",")]

    def _selection(self, name: str, texts: list[str]) -> Any:
        if len(texts) == 1 and texts[0] in self._names:
            return self._table.column(self._names[texts[0]])
        if not any(".." in text for text in texts):
            return [self._label(part) for text in texts for part in self._split(text)]
        if len(texts) > 1 or "," in texts[0]:
            raise ValueError(f"{flag(name)} takes one range FIRST..LAST, or a list of labels.")
        first, _, last = texts[0].partition("..")
        return slice(*(self._label(end) if end else None for end in (first, last)))

    def _label(self, text: str) -> Any:
        """Return a point's label: a number if the labels are numbers, and else the text."""
        named = (self._given.get(keyword) for keyword in ("subgroup", "time"))
        name = next((self._names[one] for one in named if one in self._names), None)
        labels = self._table.index if name is None else self._table.column(name)
        return _number(text) if pd.api.types.is_numeric_dtype(labels.dtype) else text


def _number(text: str) -> Any:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text


def _value(name: str, text: str) -> Any:
    """Read JSON, a number, ``none``, a word, or several of those between commas."""
    if text.startswith(("[", "{")):
        try:
            return json.loads(text)
        except ValueError as error:
            raise ValueError(f"{flag(name)} is not valid JSON ({error}).") from None
    parts = (part.strip() for part in text.split(","))
    values = [None if part.lower() == "none" else _number(part) for part in parts]
    return values if len(values) > 1 else values[0]


def _process(arguments: dict[str, Any]) -> Any:
    kinds = {"correlations": pdqc.Autocorrelation, "cov": pdqc.VARMA}
    kind: Any = next((kinds[key] for key in kinds if key in arguments), pdqc.ARMA)
    try:
        return kind(**arguments)
    except TypeError:
        names = ", ".join(inspect.signature(kind).parameters)
        raise ValueError(f"--process takes the keys {names}.") from None


def _quoted(name: Hashable) -> str:
    """Spell a column for a formula so that it can only ever be a name."""
    text = str(name)
    if text.isprintable() and not set(text) & set("`~"):
        return f"`{text}`"
    return "Q('" + "".join(c if c.isalnum() else f"\\U{ord(c):08x}" for c in text) + "')"
