"""Open saved limits."""

from __future__ import annotations

import os
import sys

import pandas as pd

from pdqc.charts.engine import fitting, storage
from pdqc.charts.engine.chart import CHARTS
from pdqc.charts.engine.layout import Segments
from pdqc.charts.engine.results import ChartResults


def load(path: str | os.PathLike[str]) -> ChartResults:
    """Open limits that a chart's ``save`` wrote. Nothing in the file is run as code.

    Parameters
    ----------
    path : path
        The JSON file.

    Returns
    -------
    ChartResults
        The chart with its limits and memory and no points, ready for ``apply(new)``.

    Raises
    ------
    DataError
        If the file is damaged, or was written by a newer pdqc.
    """
    saved = storage.read(path)
    try:
        # A chart of another subject registers itself when its public name is first used.
        if saved["chart"] in sys.modules["pdqc"].__all__:
            getattr(sys.modules["pdqc"], saved["chart"])
        empty = pd.DataFrame({name: pd.Series(dtype=float) for name in saved["columns"]})
        chart = CHARTS[saved["chart"]]._restore(empty, saved["settings"])
        segments = Segments(**saved["segments"])
        state = fitting.resume(chart, chart._table, segments, saved["params"], saved["memory"])
        return chart._results(chart, state)
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise storage.damaged(path, f"it does not describe a chart: {error!r}") from None
