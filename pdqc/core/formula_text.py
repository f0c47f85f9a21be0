"""Rewrite a formula so that any column name is safe for patsy, and restore the names after."""

from __future__ import annotations

import ast
import builtins
import importlib
import keyword
import math
import re
from collections.abc import Hashable
from numbers import Number
from types import ModuleType
from typing import Any

import numpy as np

from pdqc.core.errors import caller
from pdqc.core.table import Table

_STRING = r"""(?:"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')"""
_TOKEN = re.compile(
    rf"(?<![\w.])Q\(\s*(?P<quoted>{_STRING}|-?\d+)\s*\)|{_STRING}|`(?P<ticked>[^`]*)`"
    r"|(?<![\w.])(?P<name>[^\W\d]\w*)(?P<use>\s*(?:\(|=(?!=)|\.(?=[^\W\d])))?"
)
PLACEHOLDER = re.compile(r"_qc\d+_")
_MATH = "log log2 log10 log1p exp expm1 sqrt sin cos tan arctan sinh cosh tanh abs pi"
FUNCTIONS: dict[str, Any] = {"np": np} | {name: getattr(np, name) for name in _MATH.split()}
_CONTRASTS = ("Treatment", "Sum", "Poly", "Helmert", "Diff")
_PATSY = (*_CONTRASTS, "C", "I", "center", "standardize", "scale", "bs", "cr", "cc", "te")


class FormulaText:
    """A formula or expression in which each column is replaced by a placeholder.

    Parameters
    ----------
    text : str
        The formula as the user wrote it.
    table : Table
        The data whose columns it names.
    reserved : tuple of str
        Names that are neither columns nor functions, such as a nonlinear model's parameters.

    Attributes
    ----------
    code : str
        The text with placeholders.
    columns : dict
        The column that each placeholder stands for.
    """

    def __init__(self, text: str, table: Table, reserved: tuple[str, ...] = ()) -> None:
        self.columns: dict[str, Hashable] = {}
        self._written: dict[str, str] = {}
        self._spelled: dict[str, str] = {}
        self._borrowed: dict[str, Any] = {}
        self._modules: dict[str, str] = {}
        self.code = _TOKEN.sub(lambda match: self._replace(match, table, reserved), text)

    def restore(self, text: str) -> str:
        """Put the user's own names back in place of the placeholders."""
        return PLACEHOLDER.sub(lambda match: self._written.get(match[0], match[0]), text)

    def spell(self, text: str) -> str:
        """Like `restore`, but with the backticks that make the text a formula again."""
        return PLACEHOLDER.sub(lambda match: self._spelled.get(match[0], match[0]), text)

    def namespace(self) -> dict[str, Any]:
        """Return the functions and constants that the code may use."""
        modules = {name: importlib.import_module(path) for name, path in self._modules.items()}
        return FUNCTIONS | modules | self._borrowed

    def _replace(self, match: re.Match[str], table: Table, reserved: tuple[str, ...]) -> str:
        if match["quoted"]:
            return self._placeholder(ast.literal_eval(match["quoted"]), match[0], table)
        if match["ticked"] is not None:
            key = self._placeholder(match["ticked"], match["ticked"], table)
            self._spelled[key] = match[0]
            return key
        name, use = match["name"], match["use"] or ""
        if name is None or name in reserved or use.endswith("="):
            return match[0]
        # A name that is called is a function even if a column has it too, as in C(a) + C.
        if name in table and not use.endswith("(") and not (use and name == "np"):
            return self._placeholder(name, name, table) + use
        constant = name in (*_CONTRASTS, "pi") or keyword.iskeyword(name)
        known = name in FUNCTIONS or name in _PATSY or hasattr(builtins, name)
        option = match.string[: match.start()].rstrip().endswith("=")
        if not (constant or (use and known) or self._borrow(name, bool(use), option)):
            table.resolve(name)
        return match[0]

    def _placeholder(self, name: Hashable, written: str, table: Table) -> str:
        if name not in table:
            name = next((c for c in table.frame.columns if str(c) == str(name)), name)
        table.resolve(name)
        known = (key for key, column in self.columns.items() if column == name)
        key = next(known, f"_qc{len(self.columns)}_")
        self.columns[key] = name
        if written == "Intercept":  # that is the constant's name
            written = "Q('Intercept')"
        self._written.setdefault(key, written)
        self._spelled.setdefault(key, written)
        return key

    def _borrow(self, name: str, called: bool, option: bool) -> bool:
        """Take a function, module or constant from the user's code; data must be columns."""
        frame = caller()[0]
        value = frame.f_locals.get(name, frame.f_globals.get(name))
        constants = (Number, str, list, tuple) if option else (Number, str)
        if called and isinstance(value, ModuleType):
            self._modules[name] = value.__name__
        elif callable(value) if called else isinstance(value, constants):
            self._borrowed[name] = list(value) if isinstance(value, list) else value
        else:
            return False
        return True


def most_columns(node: Any, widths: dict[str, int]) -> int:
    """Return about how many columns a parsed formula makes, given each category's contrasts."""
    total = 0
    while node.type in ("+", "-") and len(node.args) == 2:  # a long sum would overflow the stack
        total += most_columns(node.args[1], widths) if node.type == "+" else 0
        node = node.args[0]
    if node.type == "PYTHON_EXPR":
        category = re.match(r"(?:C\(\s*)?(_qc\d+_)\s*(?:[,)]|$)", node.token.extra)
        return total + max(widths.get(category[1], 1) if category else 1, 1)
    sizes = [most_columns(argument, widths) for argument in node.args]
    if len(sizes) < 2:
        return total + sum(sizes)
    left, right = sizes
    if node.type == "**":
        terms, power = most_columns(node.args[0], {}), getattr(node.args[1].token, "extra", "")
        highest = min(int(power) if str(power).isdigit() else 1, terms, 30)
        orders = range(1, highest + 1)
        return total + sum(math.comb(terms, k) * left**k // terms**k for k in orders)
    return total + {"*": left + right, "/": left + right, ":": 0}.get(node.type, 0) + left * right
