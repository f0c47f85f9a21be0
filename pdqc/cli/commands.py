"""What each command does. Each returns the exit status."""

from __future__ import annotations

import io
import os
import sys
from argparse import Namespace
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

import pdqc
from pdqc.cli import output
from pdqc.cli.keywords import Arguments, reading_keywords
from pdqc.core.errors import DataError
from pdqc.core.text import count, join, quote

SUCCESS, SIGNAL = 0, 1


def analyse(options: Namespace) -> int:
    """Run the analysis that the command names, and show its result."""
    _refuse_overwriting(options)
    frame = _read(options)
    arguments, model = Arguments(frame, vars(options)), options.analysis
    result = model(frame, arguments.first(model, options.names), **arguments.keywords(model)).fit()
    output.show(result, options)
    if getattr(options, "save", None):
        result.save(options.save)
    return SUCCESS


def check(options: Namespace) -> int:
    """Judge new rows against saved limits, and carry the memory on only if all were judged."""
    _refuse_overwriting(options)
    limits = pdqc.load(options.limits)
    result = limits.apply(_read(options, _text_columns(limits)), restart=options.restart)
    if problem := _unjudged(result):
        if not result.in_control:
            output.show(result, options, problem)
            problem += " The other rows do signal."
        raise DataError(problem + " Nothing was saved." * bool(options.save))
    output.show(result, options)
    if options.save:
        result.save(options.save)
    return SUCCESS if result.in_control else SIGNAL


def _read(options: Namespace, text: Sequence[Any] = ()) -> pd.DataFrame:
    """Read the file, keeping as text those of the columns in `text` that it has."""
    keywords = reading_keywords(vars(options))
    piped = sys.stdin.buffer.read() if options.file == "-" else None

    def read() -> pd.DataFrame:
        return pdqc.read_table(options.file if piped is None else io.BytesIO(piped), **keywords)

    frame = read()
    retyped = [name for name in text if name in frame and frame[name].dtype.kind != "O"]
    if not retyped:
        return frame
    keywords["text"] = [*keywords.get("text", []), *retyped]
    return read()


def _text_columns(limits: Any) -> list[Any]:
    """Return the columns whose known values are text, which a file of "12" alone would not show."""
    keys, model = limits.groups, limits.model
    known = {} if keys is None else {name: keys.get_level_values(name) for name in keys.names}
    if model.stage is not None:
        known[model.stage] = limits._layout.segments.stage
    if isinstance(model, pdqc.RegressionChart):
        factors = (one for side in model._sides for term in side.terms for one in term["factors"])
        known |= {one["column"]: one["levels"] for one in factors if "levels" in one}
    return [name for name, values in known.items() if pd.api.types.infer_dtype(values) == "string"]


def _unjudged(result: Any) -> str:
    """Say which of the new data have not been judged, so that silence cannot pass for control."""
    layout = result._layout
    if len(failures := result.failures):
        return (
            f"Not judged: group {join([quote(key) for key in failures.index])}. {failures.iloc[0]}"
        )
    if unplaced := layout.points.unplaced:
        return f"Not judged: {count(unplaced, 'row')} without a group, time or subgroup."
    if not result.nobs:
        return f"The new data have no usable value of {result.model._subject()}."
    if result.groups is not None:
        groups = layout.groups_of(slice(None))
        silent = np.setdiff1d(groups, groups[~np.isnan(result._trace.statistic)])
        if len(silent):
            names = join([quote(key) for key in result.groups[silent]])
            return f"The new data have no usable value for group {names}."
    return ""


def _refuse_overwriting(options: Namespace) -> None:
    given = {name: getattr(options, name, None) for name in ("file", "limits", "save", "html")}
    paths = {name: os.path.realpath(os.path.expanduser(one)) for name, one in given.items() if one}
    for written, kept in (("save", "file"), ("html", "file"), ("html", "limits"), ("html", "save")):
        if written in paths and paths[written] == paths.get(kept):
            raise ValueError(f"--{written} would overwrite {given[kept]}. Name another file.")
