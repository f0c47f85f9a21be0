"""A formula's matrix as plain data, so that a saved chart holds no code."""

from __future__ import annotations

import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from pdqc.core.errors import DataError
from pdqc.core.formula import Design
from pdqc.core.table import Table
from pdqc.core.text import quote
from pdqc.core.types import Array

_FUNCTIONS = {name: getattr(np, name) for name in ("log", "log2", "log10", "log1p", "exp", "sqrt")}


class Recipe:
    """Terms that each multiply some factors, and then mix the products by a matrix.

    A factor is a dict with a ``column`` and one of ``levels``, ``power`` and ``function``.
    """

    def __init__(self, terms: list[dict[str, Any]]) -> None:
        self.terms = terms

    @classmethod
    def from_design(cls, design: Design, table: Table) -> Recipe:
        """Describe a design that was built on `table`, or say why it cannot be saved."""
        terms, rows = [], table.take(design.rows)
        for term, columns in design.terms.items():
            factors = [_describe(design, name) for name in design.factors[term]]
            mix = np.ones((1, 1))
            if any("levels" in factor for factor in factors):
                mix = np.linalg.lstsq(_products(factors, rows), design.x[:, columns], rcond=None)[0]
            terms.append({"factors": factors, "mix": mix})
        return cls(terms)

    def transform(self, table: Table) -> Array:
        """Return the model matrix; a row with a missing input has NaN."""
        return np.hstack([_products(term["factors"], table) @ term["mix"] for term in self.terms])


def _describe(design: Design, factor: str) -> dict[str, Any]:
    column: Hashable = next(iter(design.columns_of[factor]), None)
    name = rf"(?:{re.escape(str(column))}|Q\([^()]*\)|Q\(.{re.escape(str(column))}.\))"
    if factor in design.levels and re.fullmatch(rf"{name}|C\({name}(,.*)?\)", factor):
        return {"column": column, "levels": design.levels[factor]}
    if found := re.fullmatch(rf"{name}|I\({name} ?\*\* ?(-?\d+\.?\d*)\)", factor):
        return {"column": column, "power": float(found[1] or 1)}
    if found := re.fullmatch(rf"(?:np\.)?({'|'.join(_FUNCTIONS)})\({name}\)", factor):
        return {"column": column, "function": found[1]}
    raise DataError(
        f"A saved chart holds no code, so it cannot hold {factor}. Compute that as a column first; "
        f"columns, categories, powers and {', '.join(_FUNCTIONS)} can be saved."
    )


def _products(factors: list[dict[str, Any]], table: Table) -> Array:
    products = np.ones((len(table), 1))
    for factor in factors:
        values = _evaluate(factor, table)
        size = products.shape[1] * values.shape[1]
        products = (products[:, :, None] * values[:, None, :]).reshape(len(table), size)
    return products


def _evaluate(factor: dict[str, Any], table: Table) -> Array:
    column = factor["column"]
    if "levels" in factor:
        codes, found = table.codes(column)
        level = np.append(pd.Index(factor["levels"], dtype=object).get_indexer(found), -1)[codes]
        remedy = f"Use one of {', '.join(map(quote, factor['levels']))}."
        table.refuse(
            column, (level < 0) & (codes >= 0), "a level that the chart has not seen", remedy
        )
        return np.where(codes[:, None] < 0, np.nan, np.eye(len(factor["levels"]))[level])
    values = table.numbers(column)
    with np.errstate(all="ignore"):
        result = (
            values ** factor["power"]
            if "power" in factor
            else _FUNCTIONS[factor["function"]](values)
        )
    unfit = ~np.isfinite(result) & ~np.isnan(values)
    table.refuse(column, unfit, "at which the formula is not finite", "Correct it.")
    return result[:, None]
