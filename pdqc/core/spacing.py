"""Find the regular period behind a sequence of times, if there is one."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pdqc.core.text import format_number
from pdqc.core.types import Array

# Readings logged up to this share of a period early or late still count as regular.
_JITTER = 0.2
# A grid this many times longer than the data describes irregular times, not gaps.
_SPARSEST = 20
_SECONDS = {"week": 604800, "day": 86400, "hour": 3600, "minute": 60, "second": 1}


@dataclass(frozen=True)
class Spacing:
    """A regular grid through some times.

    Attributes
    ----------
    positions : ndarray
        Each time's place on the grid, from 0.
    step : number, Timedelta or DateOffset
        What to add to a time to reach the next period.
    unit : str
        One period in words, such as "month" or "15 minutes".
    wall_clock : bool
        Whether `step` follows local time across a clock change.
    """

    positions: Array
    step: Any
    unit: str
    wall_clock: bool = False


def find_spacing(times: pd.Index) -> Spacing | None:
    """Return the grid through strictly increasing times, or None if they are irregular."""
    if len(times) < 2:
        return _single(times)
    if isinstance(times, pd.PeriodIndex):
        found = find_grid(times.asi8)
        if found is None:
            return None
        name = _period_name(times)
        return Spacing(found[0], int(found[1]) // times.freq.n, _multiple(found[1], name))
    if isinstance(times, pd.DatetimeIndex):
        return _calendar(times.tz_localize(None)) or _clock(times)
    if isinstance(times, pd.TimedeltaIndex):
        return _duration(times)
    found = find_grid(times.to_numpy())
    return found and Spacing(found[0], found[1], _multiple(found[1], "unit"))


def natural_unit(duration: pd.Timedelta) -> tuple[str, pd.Timedelta]:
    """Return the largest of day, hour, minute and second that suits `duration`."""
    for name in ("day", "hour", "minute"):
        if duration.total_seconds() >= 0.9 * _SECONDS[name]:
            return name, pd.Timedelta(seconds=_SECONDS[name])
    return "second", pd.Timedelta(seconds=1)


def _single(times: pd.Index) -> Spacing:
    dated = isinstance(times, pd.DatetimeIndex | pd.TimedeltaIndex)
    step = (times.freq or pd.Timedelta(days=1)) if dated else 1
    return Spacing(np.arange(len(times)), step, "period")


def find_grid(ticks: Array, jitter: float = _JITTER) -> tuple[Array, Any] | None:
    """Return the grid positions and the step of increasing numbers, or None if irregular."""
    gaps = np.diff(ticks)
    shortest = gaps.min()
    if shortest <= 0:
        return None
    if shortest == gaps.max():
        return np.arange(len(ticks)), shortest
    single = np.sort(gaps[gaps < shortest * (1 + 2 * jitter + 1e-9)])
    step = single[len(single) // 2]
    periods = np.rint(gaps / step)
    regular = np.abs(gaps / step - periods).max() <= jitter + 1e-9
    # A period that is seldom seen is an accident of rounding, as with event times in seconds.
    if not regular or len(single) < len(gaps) / 4 or periods.sum() > _SPARSEST * len(ticks) + 1000:
        return None
    return np.concatenate([[0], np.cumsum(periods.astype(np.int64))]), step


def _calendar(local: pd.DatetimeIndex) -> Spacing | None:
    """Months and working days, whose length on the clock varies."""
    if local[1] - local[0] < pd.Timedelta(hours=12):
        return None
    days = local.to_numpy().astype("datetime64[D]")
    gaps = np.diff(days).astype(np.int64)
    if gaps.min() >= 26 and (gaps % 7).any():
        months = find_grid(days.astype("datetime64[M]").astype(np.int64), jitter=0)
        if months and (np.ptp(local.day) <= 4 or local.day.min() >= 25):
            size = int(months[1])
            step = pd.offsets.MonthEnd(size) if local.is_month_end.all() else None
            unit = {3: "quarter", 12: "year"}.get(size) or _multiple(size, "month")
            return Spacing(months[0], step or pd.DateOffset(months=size), unit, wall_clock=True)
    weekends = (days[-1] - days[0]).astype(np.int64) - np.busday_count(days[0], days[-1])
    if gaps.min() == 1 and weekends >= 2 and np.is_busday(days).all():
        positions = np.busday_count(days[0], days)
        if (np.diff(positions) == 1).mean() > 0.7:
            return Spacing(positions, pd.offsets.BDay(), "working day", wall_clock=True)
    return None


def _clock(times: pd.DatetimeIndex) -> Spacing | None:
    absolute = _duration(times - times[0])
    if times.tz is None or (absolute and absolute.step <= pd.Timedelta(hours=1)):
        return absolute
    local = times.tz_localize(None)
    wall = _duration(local - local[0], jitter=0)
    return Spacing(wall.positions, wall.step, wall.unit, wall_clock=True) if wall else absolute


def _duration(elapsed: pd.TimedeltaIndex, jitter: float = _JITTER) -> Spacing | None:
    found = find_grid(elapsed.asi8, jitter)
    if found is None:
        return None
    step = pd.Timedelta(int(found[1]), unit=elapsed.unit)
    seconds = step / pd.Timedelta(seconds=1)
    name = next((name for name, size in _SECONDS.items() if seconds % size == 0), "second")
    return Spacing(found[0], step, _multiple(seconds / _SECONDS[name], name))


def _period_name(times: pd.PeriodIndex) -> str:
    names = {"Y": "year", "Q": "quarter", "M": "month", "W": "week", "D": "day", "h": "hour"}
    return names.get(times.freqstr.lstrip("0123456789").split("-")[0], "period")


def _multiple(size: float, name: str) -> str:
    return name if size == 1 else f"{format_number(float(size))} {name}s"
