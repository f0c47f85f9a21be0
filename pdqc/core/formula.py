"""The one patsy wrapper: from a formula and a table to checked, picklable matrices."""

from __future__ import annotations

import itertools
import re
from collections.abc import Collection, Hashable, Iterator
from contextlib import contextmanager
from functools import cached_property, reduce
from typing import Any, Literal

import numpy as np
import pandas as pd
import patsy

from pdqc.core.errors import ColumnError, DataError
from pdqc.core.formula_text import PLACEHOLDER, FormulaText, most_columns
from pdqc.core.numbers import looks_like_number, parse_numbers
from pdqc.core.table import Table, require_rows
from pdqc.core.text import join, quote
from pdqc.core.types import Array

Coding = Literal["treatment", "sum", "sum_always", "orthogonal"]
#: The most columns and cells of a model matrix: 8 GB.
MAX_COLUMNS, MAX_CELLS = 5_000, 1_000_000_000
_KEEP_ROWS = patsy.NAAction(NA_types=[])
_BARE_POWER = re.compile(r"(_qc\d+_)\s*\*\*\s*(\d+)")


class _Factor(patsy.EvalFactor):
    """A factor that is named as the user wrote it, whatever code computes it."""

    def __init__(self, code: str, written: str, spelled: str) -> None:
        super().__init__(code)
        self._written, self.spelled = written, spelled

    def name(self) -> str:
        return self._written


class _Orthogonal(patsy.Helmert):
    """Helmert contrasts scaled to a mean square of 1, so that a balanced design has X'X = nI."""

    def code_without_intercept(self, levels: list[Any]) -> patsy.ContrastMatrix:
        coded = super().code_without_intercept(levels)
        sizes = np.sqrt(np.mean(coded.matrix**2, axis=0))
        return patsy.ContrastMatrix(coded.matrix / sizes, coded.column_suffixes)

    def code_with_intercept(self, levels: list[Any]) -> patsy.ContrastMatrix:
        names = [f"[{level}]" for level in levels]
        return patsy.ContrastMatrix(np.sqrt(len(levels)) * np.eye(len(levels)), names)


class Design:
    """The response and model matrix of a formula, over the rows that are complete.

    Parameters
    ----------
    formula : str
        A patsy formula. The left side may be empty or list several responses.
    table : Table
        The data.
    coding : {"treatment", "sum", "sum_always", "orthogonal"}
        The contrasts for categories. The last two override those that the formula asks for.
    keep : ndarray of bool, optional
        Rows that may be used, for callers with further columns that can be missing.
    categorical : bool
        Treat every column on the right side as categories.
    categorical_response : bool
        Treat the response as categories: `y` then has an indicator column for each level.

    Attributes
    ----------
    y : ndarray
        Rows by responses; no columns if the formula has no left side.
    x : ndarray
        Rows by model columns.
    rows : ndarray
        The positions in the table of the rows used.
    response_names, names : list of str
        The names of the columns of `y` and `x`.
    terms : dict of str to slice
        The columns of `x` for each term, named as the user wrote it.
    factors : dict of str to tuple of str
        The factors that each term multiplies.
    columns_of : dict of str to list
        The data's columns that each factor reads.
    levels : dict of str to list
        The levels of each categorical factor.
    variables : DataFrame
        The right side's columns over the rows used, as floats or categories.
    """

    def __init__(
        self,
        formula: str,
        table: Table,
        *,
        coding: Coding = "treatment",
        keep: Array | None = None,
        categorical: bool = False,
        categorical_response: bool = False,
    ) -> None:
        if not isinstance(formula, str):
            raise TypeError(f"The formula must be text such as 'y ~ x', not {formula!r}.")
        self.formula, self._coding = formula, coding
        self._text = FormulaText(formula, table)
        self._refuse_bare_power()
        left, _, right = self._text.code.rpartition("~")
        self._inputs = _placeholders(right)
        # None leaves the choice between numbers and categories to the column's contents.
        kinds: dict[str, bool | None] = dict.fromkeys(self._inputs, categorical or None)
        for key in PLACEHOLDER.findall(left):
            kinds[key] = categorical_response if key == left.strip() or "(" not in left else None
        kinds |= dict.fromkeys(re.findall(r"\bC\(\s*(_qc\d+_)\s*[,)]", self._text.code), True)
        values = {key: _read(table, self._text.columns[key], kind) for key, kind in kinds.items()}
        self.rows = _complete(values, len(table), keep)
        require_rows(len(self.rows), 1, list(self._text.columns.values()), "a model", "row")
        self._values = {key: _subset(value, self.rows) for key, value in values.items()}
        self._refuse_explosive_size()
        responses, info = self._infos
        labels = table.index[self.rows]
        self.y = self._evaluate(responses, self._values, labels)
        self.x = self._evaluate(info, self._values, labels)
        self.response_names: list[str] = responses.column_names
        self.names: list[str] = info.column_names
        self.terms: dict[str, slice] = dict(info.term_name_slices)
        self.factors = {t.name(): tuple(f.name() for f in t.factors) for t in info.terms}
        self.columns_of: dict[str, list[Hashable]] = {
            factor.name(): [self._text.columns[key] for key in _placeholders(factor.code)]
            for factor in info.factor_infos
        }
        self.levels: dict[str, list[Any]] = {
            factor.name(): list(about.categories)
            for factor, about in info.factor_infos.items()
            if about.type == "categorical"
        }
        inputs = {self._text.columns[key]: self._values[key] for key in self._inputs}
        self.variables = pd.DataFrame(inputs, index=labels, copy=False)

    def __getstate__(self) -> dict[str, Any]:
        # patsy's objects cannot be pickled, so they are rebuilt from the data when next needed.
        return {k: value for k, value in vars(self).items() if k not in ("_infos", "_codings")}

    def response(self) -> Array:
        """Return the one response as a vector, or explain that the formula needs exactly one."""
        if self.y.shape[1] != 1:
            raise ValueError(f"The formula {self.formula!r} needs one response, as in 'y ~ x'.")
        return self.y[:, 0]

    def transform(self, table: Table) -> Array:
        """Return the model matrix for new rows; a row with a missing input is all NaN."""
        values = {}
        for key in self._inputs:
            name, known = self._text.columns[key], self._values[key]
            values[key] = _read(table, name, isinstance(known, pd.Categorical))
            if isinstance(known, pd.Categorical):
                coded = values[key].set_categories(known.categories)
                unseen = coded.isna() & ~values[key].isna()
                remedy = f"Use one of {join([quote(level) for level in known.categories])}."
                table.refuse(name, unseen, "a level that the model has not seen", remedy)
                values[key] = coded
        rows = _complete(values, len(table), None)
        x = np.full((len(table), len(self.names)), np.nan)
        if len(rows):
            complete = {key: value[rows] for key, value in values.items()}
            x[rows] = self._evaluate(self._infos[1], complete, table.index[rows])
        return x

    def formula_of(self, terms: Collection[str]) -> str:
        """Return the formula that has the same left side and only these terms."""
        kept = [term for term in self._infos[1].terms if term.name() in terms]
        right = [":".join(factor.spelled for factor in t.factors) for t in kept if t.factors]
        constant = ["0"] if len(right) == len(kept) else [] if right else ["1"]
        left = self._text.spell(self._text.code.rpartition("~")[0]).strip()
        return f"{left} ~ {' + '.join([*constant, *right])}".strip()

    def factor_values(self, name: str, *, typical: bool = False) -> Array:
        """Return a factor's level codes, or its columns of numbers, over the rows used.

        With `typical`, a numeric factor is evaluated with each numeric input at its mean.
        """
        factor, about = next(i for i in self._infos[1].factor_infos.items() if i[0].name() == name)
        values = self._values
        if typical:
            values = {key: _at_mean(values[key]) for key in self._inputs}
        return self._evaluate_factor(factor, about, _as_series(values), len(self.rows))

    def contrasts(self, term: str) -> list[dict[str, Array]]:
        """Return, for each block of a term's columns, the contrast matrix of each category in it.

        A block multiplies those contrasts and the term's numeric factors, the first varying
        fastest. A term has several blocks if it stands in for absent lower terms.
        """
        return [
            {factor.name(): coding.matrix for factor, coding in block.contrast_matrices.items()}
            for block in self._codings[term]
        ]

    @cached_property
    def _codings(self) -> dict[str, Any]:
        return {term.name(): blocks for term, blocks in self._infos[1].term_codings.items()}

    @cached_property
    def _infos(self) -> list[Any]:
        def coded(data: Any, contrast: Any = None, levels: Any = None) -> Any:
            if self._coding == "sum_always" or (contrast is None and self._coding == "sum"):
                contrast = patsy.Sum
            elif self._coding == "orthogonal":
                contrast = _Orthogonal()
            if levels is None and isinstance(getattr(data, "dtype", None), pd.CategoricalDtype):
                # patsy loops over the rows of its own C(), but takes a categorical's codes whole.
                marked = pd.Series(data, copy=False)
                object.__setattr__(marked, "contrast", contrast)
                return marked
            return patsy.builtins.C(data, contrast, levels)

        def rename(factor: Any, right: bool) -> _Factor:
            bare = right and isinstance(self._values.get(factor.code), pd.Categorical)
            code = f"C({factor.code})" if bare else factor.code
            return _Factor(code, self._text.restore(factor.code), self._text.spell(factor.code))

        with self._explained():
            parsed = patsy.ModelDesc.from_formula(self._text.code)
            sides = [
                [patsy.Term([rename(factor, right) for factor in term.factors]) for term in terms]
                for right, terms in ((False, parsed.lhs_termlist), (True, parsed.rhs_termlist))
            ]
            names = patsy.EvalEnvironment([{"C": coded}, self._text.namespace()])
            data = _as_series(self._values)
            return patsy.design_matrix_builders(sides, lambda: iter([data]), names, _KEEP_ROWS)

    def _evaluate(self, info: Any, values: dict[str, Any], labels: pd.Index) -> Array:
        if len(labels) * len(info.column_names) > MAX_CELLS:
            raise DataError(
                f"The formula {self.formula!r} makes {len(info.column_names):,} columns of "
                f"{len(labels):,} rows, but the limit is {MAX_CELLS:,} cells. Use fewer terms."
            )
        data, rows = _as_series(values), len(labels)
        factors = {
            factor: self._evaluate_factor(factor, about, data, rows)
            for factor, about in info.factor_infos.items()
        }
        # Column by column, this is several times faster than patsy's own row-major matrix.
        matrix = np.empty((rows, len(info.column_names)), order="F")
        with np.errstate(all="ignore"):
            for place, column in enumerate(_columns(info, factors)):
                matrix[:, place] = column
        if not np.isfinite(matrix).all():
            row, column = np.argwhere(~np.isfinite(matrix))[0]
            raise ColumnError(
                f"{info.column_names[column]} is not finite at row {quote(labels[row])}. "
                "Correct that row, or choose a transformation that suits its value."
            )
        return matrix

    def _evaluate_factor(self, factor: Any, about: Any, data: dict[str, Any], rows: int) -> Array:
        with self._explained():
            value = factor.eval(about.state, data)
            if about.type == "categorical":
                value = patsy.categorical.categorical_to_int(value, about.categories, _KEEP_ROWS)
        if np.shape(value)[:1] != (rows,):
            raise ColumnError(f"Each term of {self.formula!r} must be made of the data's columns.")
        if about.type == "categorical":
            return np.asarray(value, dtype=np.intp)
        return np.asarray(value, dtype=float).reshape(rows, -1)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            with np.errstate(all="ignore"):
                yield
        except (patsy.PatsyError, SyntaxError) as error:
            reason = self._text.restore(getattr(error, "message", str(error)))
            raise DataError(
                f"The formula {self.formula!r} cannot be evaluated: {reason}. Put names that are "
                "not Python identifiers in backticks."
            ) from None

    def _refuse_explosive_size(self) -> None:
        """Count the columns from the formula's syntax, before patsy spends hours listing them."""
        widths = {
            key: len(value.categories) - 1
            for key, value in self._values.items()
            if isinstance(value, pd.Categorical)
        }
        with self._explained():
            tree = patsy.parse_formula.parse_formula(self._text.code)
        if max(most_columns(side, widths) for side in tree.args) <= MAX_COLUMNS:
            return
        widest = max(widths, key=widths.__getitem__, default=None)
        remedy = "Use fewer terms or interactions."
        if widest is not None and widths[widest] > 50:
            name = quote(self._text.columns[widest])
            remedy += f" Column {name} is a category with {widths[widest] + 1:,} levels."
        raise DataError(
            f"The formula {self.formula!r} makes too many columns; the limit is {MAX_COLUMNS:,}. "
            f"{remedy}"
        )

    def _refuse_bare_power(self) -> None:
        """In a formula x**2 means x crossed with itself, which is silently just x."""
        outside_calls, previous = self._text.code, ""
        while outside_calls != previous:
            previous = outside_calls
            outside_calls = re.sub(r"[\w.]+\((?:[^()]|\([^()]*\))*\)", "call", previous)
        if found := _BARE_POWER.search(outside_calls):
            power = f"{self._text.restore(found[1])}**{found[2]}"
            raise DataError(f"In a formula, {power} is not a power. Write I({power}).")


def _columns(info: Any, factors: dict[Any, Array]) -> Iterator[Array | float]:
    """Yield the model's columns in patsy's order, in which a term's first factor varies fastest."""
    for block in itertools.chain.from_iterable(info.term_codings.values()):
        parts = [
            block.contrast_matrices[factor].matrix.T[:, factors[factor]]
            if factor in block.contrast_matrices
            else factors[factor].T
            for factor in reversed(block.factors)
        ]
        for columns in itertools.product(*parts):
            yield reduce(np.multiply, reversed(columns)) if columns else 1.0


def _placeholders(code: str) -> list[str]:
    return list(dict.fromkeys(PLACEHOLDER.findall(code)))


def _read(table: Table, name: Hashable, categorical: bool | None) -> Any:
    column = table.column(name)
    if categorical is None:
        categorical = _holds_categories(column)
    if not categorical:
        return table.numbers(name)
    codes, levels = table.codes(name)
    plain = pd.Index(list(levels), dtype=object, tupleize_cols=False)
    values = pd.Categorical.from_codes(codes, categories=plain)
    if isinstance(column.dtype, pd.CategoricalDtype):
        return values.reorder_categories([c for c in column.cat.categories if c in plain])
    ordered = sorted(plain, key=lambda level: (isinstance(level, str), level))
    return values.reorder_categories(pd.Index(ordered, dtype=object, tupleize_cols=False))


def _holds_categories(column: pd.Series) -> bool:
    """Text is a category unless it is mostly numbers, in which case a stray word is an error."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return True
    if column.dtype.kind in "fiubmM" or isinstance(column.dtype, pd.PeriodDtype):
        return False
    distinct = column.dropna().drop_duplicates()
    if any(re.fullmatch(r"0\d+", str(value)) for value in distinct.iloc[:1000]):
        return True  # identifiers such as "007"
    words = distinct[parse_numbers(distinct)[1]]
    return sum(not looks_like_number(word) for word in words) * 2 > len(distinct)


def _complete(values: dict[str, Any], size: int, keep: Array | None) -> Array:
    usable = np.ones(size, dtype=bool) if keep is None else keep.copy()
    for value in values.values():
        usable &= ~pd.isna(value)
    return np.flatnonzero(usable)


def _subset(value: Any, rows: Array) -> Any:
    kept = value if len(rows) == len(value) else value[rows]
    return kept.remove_unused_categories() if isinstance(kept, pd.Categorical) else kept


def _as_series(values: dict[str, Any]) -> dict[str, pd.Series]:
    return {key: pd.Series(value, copy=False) for key, value in values.items()}


def _at_mean(value: Any) -> Any:
    return value if isinstance(value, pd.Categorical) else np.full(len(value), value.mean())
