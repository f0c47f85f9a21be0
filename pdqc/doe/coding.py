"""Coded units: which columns of a formula are coded, and by what centre and half-range."""

from __future__ import annotations

import ast
import itertools
import math
import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import patsy

from pdqc.core.errors import DataError
from pdqc.core.formula import Design
from pdqc.core.formula_text import PLACEHOLDER, FormulaText
from pdqc.core.numbers import parse_numbers
from pdqc.core.table import Table
from pdqc.core.text import format_label, join, quote
from pdqc.core.types import Array
from pdqc.doe.factors import Factor, read_factors

#: Coded settings closer than this are the same level.
TOLERANCE = 1e-6
_QUOTED = re.compile(r"""`[^`]*`|"[^"]*"|'[^']*'""")
_LOW_TO_HIGH = ("-", "l", "lo", "low", "off", "no", "+", "h", "hi", "high", "on", "yes")


@dataclass
class Coding:
    """The coding of some factors.

    Attributes
    ----------
    ranges : dict
        For each numeric factor that is coded, the settings that become -1 and 1.
    pairs : dict
        For each two-level categorical factor that is coded, the labels that become -1 and 1.
    categories : list
        Columns that are read as categories, whatever they hold.
    """

    ranges: dict[Hashable, tuple[float, float]] = field(default_factory=dict)
    pairs: dict[Hashable, tuple[Any, Any]] = field(default_factory=dict)
    categories: list[Hashable] = field(default_factory=list)

    def encode(self, table: Table) -> Table:
        """Return a copy of the table in coded units."""
        coded = table.take(np.arange(len(table)))
        coded.frame = coded.frame.copy(deep=False)
        for name, (low, high) in self.ranges.items():
            values = table.numbers(name)
            scaled = ((values - low) - (high - values)) / (high - low)
            # Decimal settings such as 0.1, 0.2 and 0.3 must come out as exactly -1, 0 and 1.
            noise = 1e-14 * max(abs(low), abs(high)) / (high - low)
            nearest = np.rint(scaled) + 0.0
            coded.frame[name] = np.where(np.abs(scaled - nearest) <= noise, nearest, scaled)
        for name, (low, high) in self.pairs.items():
            codes, labels = table.codes(name)
            signs = np.array([*({low: -1, high: 1}.get(one, 0) for one in labels), np.nan])[codes]
            remedy = f"Use {quote(low)} or {quote(high)}."
            table.refuse(name, signs == 0, "which is not one of the factor's two levels", remedy)
            coded.frame[name] = signs
        for name in self.categories:
            coded.frame[name] = as_categories(table, name)
        return coded

    def decode(self, names: list[Hashable], coded: Array) -> Array:
        """Return real settings from coded ones, with a factor along the last axis."""
        low, high = np.array([self.ranges[name] for name in names]).T
        return (low + high) / 2 + coded * (high - low) / 2

    def to_frame(self) -> pd.DataFrame:
        """Return each factor's settings at -1 and 1."""
        ends = self.ranges | self.pairs
        index = pd.Index(list(ends), name="factor", tupleize_cols=False)
        kind = object if self.pairs else float
        return pd.DataFrame(list(ends.values()), index, ["low", "high"], dtype=kind)

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return the coding for a summary, unless the data were coded already."""
        if not self.pairs and all(ends == (-1, 1) for ends in self.ranges.values()):
            return {}
        return {"Settings coded as -1 and 1": self.to_frame().map(level_text)}


def level_text(level: Any) -> str:
    """Return a setting with all the digits that it was given."""
    return f"{level:.12g}" if isinstance(level, float) else format_label(level)


def as_categories(table: Table, name: Hashable) -> pd.Categorical:
    """Return a column as categories; numbers are the same levels whatever their type."""
    column = table.column(name)
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.array
    codes, labels = table.codes(name)
    numbers, words = parse_numbers(labels.to_series())
    padded = any(re.match(r"0\d", label) for label in labels if isinstance(label, str))
    if padded or words.any() or len(set(numbers)) < len(numbers) or not np.isfinite(numbers).all():
        levels = list(labels)
    else:
        levels = [int(number) if number.is_integer() else number for number in numbers.tolist()]
    ordered = sorted(levels, key=lambda level: (isinstance(level, str), level))
    values = pd.Categorical.from_codes(codes, pd.Index(levels, dtype=object))
    return values.reorder_categories(pd.Index(ordered, dtype=object))


def read_coding(factors: Mapping[Any, Any] | None, table: Table) -> dict[Hashable, Factor]:
    """Check an analysis's ``factors=``, which is the dict that a generator takes."""
    if factors is None:
        return {}
    if not isinstance(factors, Mapping):
        raise ValueError(f"factors must be a dict of name to (low, high), not {factors!r}.")
    return {table.resolve(factor.name): factor for factor in read_factors(factors)}


def find_coding(
    design: Design, names: list[Hashable], given: dict[Hashable, Factor], *, pairs: bool = False
) -> Coding:
    """Code the numeric columns among `names`, and with `pairs` those with two labels too."""
    coding = Coding()
    settings = design.variables
    numeric = [name for name in names if settings[name].dtype.kind == "f"]
    found = dict(zip(numeric, cube_ranges(settings[numeric].to_numpy()), strict=True))
    for name in names:
        factor = given.get(name)
        if name not in found:
            labels = list(settings[name].cat.categories)
            if pairs and len(labels) == 2:
                coding.pairs[name] = _low_and_high(name, labels, factor)
        elif factor is None:
            coding.ranges[name] = found[name]
        elif factor.categorical:
            raise DataError(f"Column {quote(name)} holds numbers, but factors= gives it labels.")
        else:
            coding.ranges[name] = (factor.levels[0], factor.levels[-1])
    return coding


def require_settings(design: Design) -> None:
    """Refuse a formula without factors, or a factor that never changes."""
    if not design.variables.shape[1]:
        raise ValueError(
            f"The formula {design.formula!r} names no factor. Write it as 'y ~ A + B'."
        )
    for name, column in design.variables.items():
        if column.nunique() == 1:
            raise DataError(
                f"Factor {quote(name)} has no variation (every run is at {quote(column.iloc[0])}), "
                "so it needs at least 2 runs with different settings. Leave it out of the formula."
            )


def cube_ranges(settings: Array) -> list[tuple[float, float]]:
    """Return each column's extremes, or in a central composite design those of its cube."""
    middle = np.median(settings, axis=0)
    margin = TOLERANCE * np.ptp(settings, axis=0)
    corners = settings[(np.abs(settings - middle) > margin).all(axis=1)]
    others = (np.abs(settings - middle) > margin).sum(axis=1) <= 1
    if settings.shape[1] > 1 and len(corners) and len(corners) + others.sum() == len(settings):
        reach = np.abs(corners - middle)
        both_sides = (corners.min(axis=0) < middle) & (corners.max(axis=0) > middle)
        if both_sides.all() and (np.ptp(reach, axis=0) <= margin).all():
            settings = corners
    return list(zip(settings.min(axis=0).tolist(), settings.max(axis=0).tolist(), strict=True))


def _low_and_high(name: Hashable, labels: list[Any], given: Factor | None) -> tuple[Any, Any]:
    if given is not None:
        if set(given.levels) != set(labels):
            found = join([quote(label) for label in labels])
            raise DataError(f"Column {quote(name)} has the levels {found}. List them in factors=.")
        return given.levels[0], given.levels[1]
    words = [str(label).strip().casefold() for label in labels]
    # The alphabet puts "high" before "low", which would reverse the effect's sign.
    if set(words) <= set(_LOW_TO_HIGH):
        labels = [labels[words.index(word)] for word in sorted(words, key=_LOW_TO_HIGH.index)]
    return labels[0], labels[1]


def polynomial_degrees(formula: str, table: Table) -> dict[Hashable, float]:
    """Return the highest power of each column on the right side; infinite if it is no power.

    Coding changes what log(x) means, but only reparametrises a polynomial.
    """
    text = FormulaText(formula, table)
    degrees: dict[Hashable, float] = {}
    for term in patsy.ModelDesc.from_formula(text.code).rhs_termlist:
        trees = [ast.parse(factor.code, mode="eval").body for factor in term.factors]
        for key in PLACEHOLDER.findall(term.name()):
            name = text.columns[key]
            degrees[name] = max(degrees.get(name, 0), sum(_degree(tree, key) for tree in trees))
    return degrees


def _degree(node: ast.expr, key: str) -> float:
    if key not in ast.unparse(node):
        return 0
    match node:
        case ast.Name():
            return 1
        case ast.Call(func=ast.Name(id="I" | "C"), args=[inner, *_]) | ast.UnaryOp(operand=inner):
            return _degree(inner, key)
        case ast.BinOp(op=ast.Mult()):
            return _degree(node.left, key) + _degree(node.right, key)
        case ast.BinOp(op=ast.Pow(), right=ast.Constant(value=int(power))) if power > 0:
            return power * _degree(node.left, key)
    return math.inf


def codable(design: Design, table: Table) -> list[Hashable]:
    """Return the columns that can be coded without changing what the formula means."""
    if "Intercept" not in design.terms:
        return []
    degrees = polynomial_degrees(design.formula, table)
    return [name for name in design.variables if math.isfinite(degrees.get(name, math.inf))]


def in_formula(name: Hashable) -> str:
    """Return a column's name as a formula can hold it."""
    return f"`{name}`" if "`" not in str(name) else f"Q({name!r})"


def right_side(formula: str) -> str:
    """Return a formula without its response, which a design does not have yet."""
    if not isinstance(formula, str):
        raise TypeError(f"The formula must be text such as '~ A * B', not {formula!r}.")
    return "~" + formula[len(left_side(formula)) :].removeprefix("~")


def left_side(formula: str) -> str:
    """Return the text before a formula's tilde; a tilde within a quoted name does not count."""
    found = re.match(r"""((?:`[^`]*`|"[^"]*"|'[^']*'|[^~`"'])*)~""", formula)
    return found[1] if found else ""


def responses(formula: str) -> list[str]:
    """Split a formula's left side at the plus signs outside quotes and brackets."""
    left = left_side(formula)
    masked = _QUOTED.sub(lambda match: "_" * len(match[0]), left)
    depths = itertools.accumulate((c in "([") - (c in ")]") for c in masked)
    cuts = [
        i for i, (c, depth) in enumerate(zip(masked, depths, strict=True)) if c == "+" and not depth
    ]
    return [left[start + 1 : stop] for start, stop in itertools.pairwise([-1, *cuts, len(left)])]


def with_block(formula: str, block: Hashable | None) -> str:
    """Return the formula with the blocks as its first term."""
    if block is None:
        return formula
    return f"{left_side(formula)}~ {in_formula(block)} +{right_side(formula)[1:]}"


def read_runs(formula: str, table: Table, block: Hashable | None) -> Design:
    """Return a formula's design in real units, over the runs that are complete."""
    design = Design(formula, table, keep=None if block is None else table.codes(block)[0] >= 0)
    if block is not None and block in design.variables:
        raise ValueError(f"{quote(block)} is the block. Leave it out of the formula.")
    require_settings(design)
    return design
