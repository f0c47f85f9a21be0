"""Times as plain numbers on a scale that can be frozen with a chart's limits."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pdqc.core.spacing import find_spacing
from pdqc.core.types import Array

_EPOCH, _DAY = "2000-01-03", pd.Timedelta(days=1)


def ticks(times: pd.Index, scale: str = "days") -> Array:
    """Return numbers as they are, and dates in "days", "local days", "working days" or "months"."""
    if isinstance(times, pd.PeriodIndex):
        times = times.to_timestamp()
    if isinstance(times, pd.DatetimeIndex):
        if scale == "months":
            return (12 * times.year + times.month).to_numpy(dtype=float)
        if scale == "working days":
            days = times.tz_localize(None).to_numpy().astype("datetime64[D]")
            return np.busday_count(_EPOCH, days).astype(float)
        times = times.tz_localize(None) if scale == "local days" else times
        times = times - pd.Timestamp(_EPOCH, tz=times.tz)
    return (times / _DAY if isinstance(times, pd.TimedeltaIndex) else times).to_numpy(dtype=float)


def find_period(times: pd.Index) -> tuple[str, float]:
    """Return the scale on which rising times are regular, and their period; NaN if they are not."""
    times = times.to_timestamp() if isinstance(times, pd.PeriodIndex) else times
    spacing = find_spacing(times) if len(times) > 1 else None
    if spacing is None:
        return "days", np.nan
    scale = "local days" if spacing.wall_clock else "days"
    if spacing.wall_clock and not isinstance(spacing.step, pd.Timedelta):
        scale = "working days" if isinstance(spacing.step, pd.offsets.BDay) else "months"
    return scale, float(np.median(np.diff(ticks(times, scale)) / np.diff(spacing.positions)))
