"""Everything that a sequential test keeps fixed while its data grow."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pdqc.core.errors import DataError
from pdqc.core.groups import group_codes
from pdqc.core.table import Table, require_rows
from pdqc.core.text import count, quote
from pdqc.core.types import Data
from pdqc.sequential.design import Design
from pdqc.sequential.layout import Layout, Roles


@dataclass(frozen=True)
class Settings:
    """The columns, the options, whether `max_groups` was given, and the seed."""

    roles: Roles
    design: Design
    planned: bool
    seed: int

    def design_for(self, layout: Layout) -> Design:
        """Return the design, once these data are known to fit it."""
        groups, name = len(layout.groups), self.roles.group
        require_rows(int(layout.history.sizes.sum()), 2, self.roles.column, "a sequential test")
        if not self.planned:
            require_rows(groups, 2, name, "a sequential test without max_groups=", "group")
            return replace(self.design, max_groups=groups)
        if groups > self.design.max_groups:
            raise DataError(
                f"Column {quote(name)} has {count(groups, 'group')}, but max_groups is "
                f"{self.design.max_groups:,}, so no alpha is left for "
                f"{quote(layout.groups[int(self.design.max_groups)])}. Start a new test from there."
            )
        return self.design

    def extend(self, table: Table, new: Data, by: Sequence[Hashable] = ()) -> Table:
        """Return the table with the rows of new groups below it."""
        if not self.planned:
            raise ValueError(
                "All of alpha was spent on the groups first given. To add groups later, pass "
                "max_groups= at the start."
            )
        added, roles = Table(new, table.missing), self.roles
        added.numbers(roles.column)  # so that an error names the row by the caller's own label
        optional = [name for name in (roles.source, roles.time) if name is not None]
        names = dict.fromkeys([roles.column, roles.group, *optional, *by])
        columns = {name: _stack(table.column(name), added.column(name)) for name in names}
        extended = Table(pd.DataFrame(columns), table.missing)

        codes = group_codes(extended, list(dict.fromkeys([*by, roles.group])))[0]
        old, fresh = codes[: len(table)], codes[len(table) :]
        repeated = np.isin(fresh, old) & (fresh >= 0)
        remedy = "A group is tested once, so append only whole new groups."
        added.refuse(roles.group, repeated, "a group that is already in the test", remedy)
        return extended


def _stack(old: pd.Series, new: pd.Series) -> pd.Series:
    if not len(new):
        return old.reset_index(drop=True)
    if old.dtype != new.dtype and new.isna().all():
        old, new = old.astype(object), new.astype(object)
    return pd.concat([old, new], ignore_index=True)
