"""Make calls and write them down in one act, so that what is printed is what was run."""

from __future__ import annotations

import datetime as dt
from typing import Any, NamedTuple

import numpy as np
import pandas as pd


class Traced:
    """A value, with the Python expression that gave it.

    Attributes, items and calls act on the value and lengthen the expression. The expression is
    only ever printed, never evaluated.
    """

    def __init__(self, value: Any, code: str) -> None:
        self.value, self.code = value, code

    def __getattr__(self, name: str) -> Traced:
        return Traced(getattr(self.value, name), f"{self.code}.{name}")

    def __getitem__(self, key: Any) -> Traced:
        return Traced(self.value[key], f"{self.code}[{spell(key)}]")

    def __call__(self, *args: Any, **options: Any) -> Traced:
        """Call the value, leaving out the keywords that are None."""
        options = {name: value for name, value in options.items() if value is not None}
        words = [*map(spell, args), *(f"{name}={spell(value)}" for name, value in options.items())]
        values = [one.value if isinstance(one, Traced) else one for one in args]
        return Traced(self.value(*values, **options), f"{self.code}({', '.join(words)})")


class Step(NamedTuple):
    """One statement, and why it was run."""

    call: str
    reason: str


class Script:
    """The statements of a review, in the order in which they ran."""

    def __init__(self) -> None:
        self.steps: list[Step] = []

    def let(self, name: str, result: Traced, reason: str = "") -> Traced:
        """Record ``name = result``, and return the result under its new name."""
        self.steps.append(Step(f"{name} = {result.code}", reason))
        return Traced(result.value, name)

    def set_column(self, frame: Traced, column: Any, values: Traced) -> None:
        """Run and record ``frame[column] = values``."""
        frame.value[column] = values.value
        self.steps.append(Step(f"{frame.code}[{spell(column)}] = {values.code}", ""))


def spell(value: Any) -> str:
    """Return Python source for an argument; it needs no name but ``pd``."""
    if isinstance(value, Traced):
        return value.code
    if isinstance(value, list | tuple):
        items = ", ".join(map(spell, value))
        return f"[{items}]" if isinstance(value, list) else f"({items}{',' * (len(value) == 1)})"
    if isinstance(value, dt.datetime):
        return f"pd.Timestamp({str(value)!r})"
    if isinstance(value, dt.date):
        return f"pd.Timestamp({str(value)!r}).date()"
    if isinstance(value, dt.time):
        return f"pd.Timestamp({str(value)!r}).time()"
    if isinstance(value, dt.timedelta):
        return f"pd.Timedelta({str(pd.Timedelta(value))!r})"
    if isinstance(value, pd.DateOffset):
        return repr(value.freqstr)
    if isinstance(value, pd.Period | pd.Interval):
        return f"pd.{value!r}"
    return repr(value.item() if isinstance(value, np.generic) else value)
