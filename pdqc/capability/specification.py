"""Specification limits, given as numbers or as columns."""

from __future__ import annotations

from collections.abc import Hashable
from numbers import Number
from typing import NamedTuple, TypeAlias

import numpy as np

from pdqc.capability.checks import extreme
from pdqc.core.blocks import Blocks
from pdqc.core.errors import DataError
from pdqc.core.numbers import to_numbers
from pdqc.core.options import check_number, check_positive
from pdqc.core.table import Table
from pdqc.core.text import format_number, quote
from pdqc.core.types import Array

Limit: TypeAlias = float | Hashable | None


class Specification(NamedTuple):
    """Each group's limits and target, with NaN for those it lacks."""

    lsl: Array
    usl: Array
    target: Array

    def centred(self) -> Specification:
        """Return the specification with the midpoint for any missing target."""
        midpoint = self.lsl + (self.usl - self.lsl) / 2
        return self._replace(target=np.where(np.isnan(self.target), midpoint, self.target))

    def faults(self) -> dict[int, str]:
        """Return what is wrong with each group whose specification makes no sense."""
        lsl, usl, target = self
        none = np.isnan(lsl) & np.isnan(usl)
        faults = {}
        for group in np.flatnonzero(none | (lsl >= usl) | (target < lsl) | (target > usl)):
            low, high, aim = (f"{limit[group]:.15g}" for limit in self)
            if none[group]:
                fault = "Give a specification limit: lsl=, usl= or both."
            elif lsl[group] >= usl[group]:
                fault = f"lsl ({low}) must be below usl ({high}). Are they swapped?"
            else:
                fault = f"The target ({aim}) lies outside the specification limits. Correct it."
            faults[int(group)] = fault
        return faults


def check_limits(table: Table, lsl: Limit, usl: Limit, target: Limit = None) -> list[Limit]:
    """Return each limit as None, a float or a column's name, and refuse senseless numbers."""
    given = {"lsl": lsl, "usl": usl, "target": target}
    limits = [check_setting(table, name, limit, positive=False) for name, limit in given.items()]
    numbers = [limit if isinstance(limit, float) else np.nan for limit in limits]
    if all(limit is None or isinstance(limit, float) for limit in limits[:2]):
        for fault in Specification(*np.array(numbers)[:, None]).faults().values():
            raise ValueError(fault)
    return limits


def read_specification(
    table: Table, limits: list[Limit], rows: Array | slice, blocks: Blocks
) -> tuple[Specification, dict[int, str]]:
    """Return each group's specification, and the faults of those that have no usable one.

    `blocks` holds each group's stretch of the table's `rows`. A blank limit is no limit.
    """
    values, varying = [], {}
    for limit in limits:
        if limit is None or isinstance(limit, float):
            values.append(np.full(blocks.count, np.nan if limit is None else limit))
            continue
        column = to_numbers(table.column(limit))[rows]
        least, most = extreme(np.fmin, column, blocks), extreme(np.fmax, column, blocks)
        values.append(least)
        for group in np.flatnonzero(least < most):
            low, high = (format_number(x[group], most[group] - least[group]) for x in (least, most))
            varying[int(group)] = (
                f"Column {quote(limit)} holds more than one limit ({low} and {high}). Separate "
                "the characteristics with by=."
            )
    specification = Specification(*values)
    return specification, specification.faults() | varying


def check_setting(table: Table, name: str, setting: Limit, positive: bool = True) -> Limit:
    """Return a study's tolerance or the like as None, a float or a column's name."""
    if isinstance(setting, Number):
        return (check_positive if positive else check_number)(name, setting)
    return None if setting is None else table.resolve(setting)


def read_setting(table: Table, setting: Limit, positive: bool = True) -> float:
    """Return a checked setting's value for these rows; NaN if there is none."""
    if setting is None or isinstance(setting, float):
        return np.nan if setting is None else setting
    values = to_numbers(table.column(setting))
    if positive:
        table.refuse(setting, values <= 0, "which is not above zero", "Correct it.")
    distinct = np.unique(values[~np.isnan(values)])
    if len(distinct) != 1:
        raise DataError(
            f"Column {quote(setting)} must hold one value for the whole study, but has "
            f"{len(distinct):,}. Separate the studies with by=."
        )
    return float(distinct[0])
