"""The normal capability of many characteristics, computed together."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from pdqc.capability import checks, indices
from pdqc.capability.estimates import NormalEstimate
from pdqc.capability.results import (
    SIDES,
    Freedom,
    confidence_limits,
    parts_per_million,
    statistics,
)
from pdqc.core.description import Description
from pdqc.core.errors import AssumptionWarning, hold_warnings, warn
from pdqc.core.grouped import GroupedResults
from pdqc.core.groups import group_codes, report_failures
from pdqc.core.text import count, format_label, join, quote
from pdqc.core.types import Array

if TYPE_CHECKING:
    from pdqc.capability.study import Capability


class _Members(Sequence[Any]):
    """Each group's own results, fitted when first asked for."""

    def __init__(self, model: Capability, groups: Array) -> None:
        self._model, self._groups = model, groups
        self._fitted: dict[int, Any] = {}

    def __len__(self) -> int:
        return len(self._groups)

    @cached_property
    def _rows(self) -> tuple[Array, Array]:
        codes = group_codes(self._model._table, self._model.by or [])[0]
        order = np.argsort(codes, kind="stable")
        return order, codes[order]

    def __getitem__(self, position: Any) -> Any:
        group = int(self._groups[position])
        if group not in self._fitted:
            order, codes = self._rows
            rows = order[slice(*np.searchsorted(codes, [group, group + 1]))]
            with hold_warnings():
                self._fitted[group] = self._model._fit(self._model._table.take(rows))
        return self._fitted[group]


class GroupedCapability(GroupedResults):
    """The results of a normal capability study for each group of ``by=``.

    It has the attributes of one group's results, stacked, and ``res[key]`` is one group's results.
    """

    def __init__(self, model: Capability, estimate: NormalEstimate) -> None:
        data, keys = estimate.data, estimate.data.points.keys
        assert keys is not None
        failures = report_failures(keys, data.faults)
        self._kept = np.setdiff1d(np.arange(len(keys)), list(data.faults))
        members: Any = _Members(model, self._kept)
        super().__init__(keys[self._kept], members, failures, data.points.unplaced)
        self.model, self._estimate = model, estimate
        self.params = pd.DataFrame(estimate.indices[self._kept], self.groups, indices.NAMES)
        for name, values in statistics(estimate).items():
            setattr(self, name, pd.Series(values[self._kept], self.groups, name=name))
        for doubt in self._doubts():
            warn(doubt, AssumptionWarning)

    def _stacked(self, columns: dict[Any, Array], inner: list[str]) -> pd.DataFrame:
        """Return groups-by-`inner` arrays as columns, with the group as the outer index level."""
        outer = self.groups
        if not isinstance(outer, pd.MultiIndex):
            outer = pd.MultiIndex.from_arrays([outer])
        codes = [np.repeat(code, len(inner)) for code in outer.codes]
        index = pd.MultiIndex(
            [*outer.levels, inner],
            [*codes, np.tile(np.arange(len(inner)), len(self))],
            names=[*outer.names, None],
        )
        return pd.DataFrame({name: x[self._kept].ravel() for name, x in columns.items()}, index)

    @property
    def ppm(self) -> pd.DataFrame:
        """Each group's observed and expected parts per million."""
        return self._stacked(parts_per_million(self._estimate), SIDES)

    def conf_int(self, alpha: float = 0.05, *, df: Freedom = "effective") -> pd.DataFrame:
        """Return each group's confidence limits; the options are those of one group's."""
        lower, upper = confidence_limits(self._estimate, alpha, df)
        return self._stacked({0: lower, 1: upper}, indices.NAMES)

    def to_frame(self) -> pd.DataFrame:
        """Return each group's indices, with the ``lower`` and ``upper`` 95% limits."""
        lower, upper = self._estimate.intervals(0.05)
        columns = {"estimate": self._estimate.indices, "lower": lower, "upper": upper}
        return self._stacked(columns, indices.NAMES)

    def _doubts(self) -> list[str]:
        """Report failed checks only where they exceed what so many tests give by chance."""
        doubts = []
        for name, fault in {"stability": "not stable", "normality": "not normal"}.items():
            pvalues = getattr(self, f"{name}_pvalue").dropna()
            failed, tests = int((pvalues < checks.LEVEL).sum()), len(pvalues)
            if not failed:
                continue
            # The checks hold their level only roughly, which many groups would reveal.
            too_many = special.bdtrc(failed - 1, tests, 1.5 * checks.LEVEL) < checks.LEVEL
            if too_many or pvalues.min() * tests < checks.LEVEL:
                doubts.append(
                    f"The process is {fault} in {failed:,} of {count(tests, 'group')}, most "
                    f"clearly in {quote(pvalues.idxmin())}. The result's .{name}_pvalue has each "
                    "group's check, and res[key].summary() the remedy."
                )
        return doubts

    def _describe(self) -> Description:
        estimate, required = self._estimate, self.model.required
        lower, upper = estimate.intervals(0.05)[:, self._kept, indices.NAMES.index("Cpk")]
        table = self.params[["Cp", "Cpk", "Pp", "Ppk"]].copy()
        table.insert(2, "Cpk lower", lower)
        table.insert(3, "Cpk upper", upper)
        table.insert(0, "nobs", self.nobs)
        facts = {
            "Groups": len(self),
            "Not analysed": len(self.failures),
            "Rows left out": estimate.data.sample.missing + self._ungrouped,
            "Within estimator": estimate.estimator(),
        }
        tables = {
            "Indices with 95% limits, lowest Cpk first": table.sort_values("Cpk"),
            "Not analysed": self.failures.to_frame(),
        }
        met, short = int((lower >= required).sum()), int((upper < required).sum())
        conclusion = (
            f"Of {count(len(self), 'group')}, a Cpk of {required:g} is met by {met:,}, missed by "
            f"{short:,} and in doubt for {len(self) - met - short:,}."
        )
        title = (
            f"Capability of {format_label(estimate.data.name)}, by {join(list(self.groups.names))}"
        )
        return Description(title, facts, tables, conclusion, self._doubts())
