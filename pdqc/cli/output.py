"""Show a result as a summary, JSON, CSV or a page."""

from __future__ import annotations

import json
import math
import os
import sys
from argparse import Namespace
from typing import Any

import numpy as np
import pandas as pd

import pdqc
from pdqc.core.text import format_label, spreadsheet_safe


def show(result: Any, options: Namespace, problem: str = "") -> None:
    """Write any page, and print the result in the chosen form."""
    if options.json:
        document = as_document(result) | ({"error": problem} if problem else {})
        text = json.dumps(document, indent=2, allow_nan=False) + "\n"
    else:
        text = as_csv(result.to_frame()) if options.csv else f"{result.summary()}\n"
    if options.html:
        import matplotlib

        matplotlib.use("Agg")  # a scheduled job has no display
        pdqc.report(result, path=options.html)
    try:
        sys.stdout.write(text)
        sys.stdout.flush()
    except OSError as error:
        # Python would fail again on its own last flush, and change the exit status.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError):  # a reader such as `head` has seen enough
            raise


def as_document(result: Any) -> dict[str, Any]:
    """Return what the result says, in JSON's own types."""
    description = result._describe()
    document = {"title": description.title, "conclusion": description.conclusion}
    document |= {"notes": description.notes, "facts": description.facts}
    for name in (
        "in_control",
        "verdict",
        "calls",
        "reasons",
        "params",
        "pvalues",
        "signals",
        "failures",
    ):
        if hasattr(result, name):
            document[name] = getattr(result, name)
    if "verdict" in document and result.capability is not None:
        document["capability"] = result.capability.params
    if hasattr(result, "conf_int"):
        alpha = result.model.alpha if isinstance(result.model, pdqc.Intervention) else 0.05
        limits = result.conf_int(alpha).set_axis(["lower", "upper"], axis=1)
        document["conf_int"] = limits.rename_axis([*limits.index.names[:-1], "parameter"])
    for panel in getattr(getattr(result, "chart", result), "_panels", [])[1:]:
        document["dispersion_signals"] = panel.signals
    return _plain(document)


def as_csv(frame: pd.DataFrame) -> str:
    """Return a table as CSV, in which no cell can become a spreadsheet formula."""
    table = _flat(frame)
    for name in table.columns:
        if table[name].dtype.kind == "f":
            # An absent limit is left empty: a spreadsheet would take -inf for a formula.
            table[name] = table[name].mask(np.isinf(table[name]))
        elif table[name].dtype.kind not in "biuM":
            table[name] = table[name].astype(object).map(_safe, na_action="ignore")
    # With both characters as the terminator, a cell that holds either is quoted.
    text = table.rename(columns=_safe).to_csv(index=False, lineterminator="\r\n")
    return text.replace("\r\n", "\n")


def _safe(value: Any) -> str:
    return spreadsheet_safe(format_label(value))


def _flat(frame: pd.DataFrame) -> pd.DataFrame:
    """Make the index into columns, under names that the table does not use."""
    if isinstance(frame.columns, pd.MultiIndex):
        frame = frame.set_axis([_key(name) for name in frame.columns], axis=1)
    names: list[Any] = []
    for name in frame.index.names:
        name = "label" if name is None else name
        while name in frame.columns or name in names:
            name = f"{name}_label"
        names.append(name)
    return frame.rename_axis(names).reset_index()


def _key(name: Any) -> str:
    parts = name if isinstance(name, tuple) else (name,)
    return ", ".join(format_label(part) for part in parts if part != "")


def _plain(value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        return _plain(_flat(value).to_dict("records"))
    if isinstance(value, dict | pd.Series):
        return {_key(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, str | int):
        return value
    if pd.isna(value):
        return None
    return value.isoformat() if isinstance(value, pd.Timestamp) else str(value)
