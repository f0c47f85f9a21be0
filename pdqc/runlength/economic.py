"""The subgroup size and limit that detect a shift with the fewest items inspected."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from pdqc.core.errors import DataError
from pdqc.core.options import check_choice, check_number
from pdqc.core.progress import progress
from pdqc.core.text import format_number
from pdqc.core.types import Array
from pdqc.process.matrices import check_covariance
from pdqc.process.structures import Process
from pdqc.runlength.economic_results import EconomicDesign
from pdqc.runlength.inputs import MAX_ARL, numbers, only_one, read_shifts
from pdqc.runlength.kernels.precision import efficient_noncentrality, plain_noncentrality
from pdqc.runlength.kernels.quadratic_form import chi2_sf

Statistic = Literal["gls", "mean"]

#: The largest subgroup size that is searched.
MAX_SIZE = 1_000_000
#: The most rows of a table.
MAX_DESIGNS = 100_000
_USUAL_ITEMS = 10_000
_Noncentrality = Callable[[int], Array]


def economic_design(
    in_control_items: float | None = None,
    shift: ArrayLike = 0.2,
    *,
    corr: ArrayLike | None = None,
    process: Process | None = None,
    statistic: Statistic = "gls",
    items_to_detect: float | None = None,
) -> EconomicDesign:
    """Choose the subgroup size and the limit of a chart of the mean (Page, 1954; Alt, 1977).

    With subgroups of n, the items inspected until a signal average ``n / P(signal)``. This
    minimises them after the shift, for a given number in control. Every whole n that could be
    best is tried, with the exact noncentral chi-square distribution.

    Parameters
    ----------
    in_control_items : float, optional
        The average number of items inspected between false alarms; 10,000 by default.
    shift : float or sequence of float
        The shift to detect, in standard deviations of one item: one number for every variable,
        or one for each.
    corr : float or matrix, optional
        The correlations between the variables: a matrix, or one number for every pair.
    process : ARMA, Autocorrelation or VARMA, optional
        The serial correlation within a subgroup. A process of one variable applies to each
        variable alike; a VARMA sets the correlations between them too. Its scale does not matter.
    statistic : {"gls", "mean"}
        With `process`, whether the chart is of the efficient mean or of the plain one.
    items_to_detect : float, optional
        Page's other scheme, in place of `in_control_items`: the longest run in control among the
        designs that detect the shift after this many items on average.

    Returns
    -------
    EconomicDesign
        With `n`, `limit`, `k`, `items_to_detect`, a summary and a plot against n.

    Examples
    --------
    >>> design = pdqc.runlength.economic_design(in_control_items=10_000, shift=0.2)
    >>> design.n, round(design.k, 3), round(design.items_to_detect, 2)
    (186, 2.353, 287.99)
    """
    only_one(in_control_items=in_control_items, items_to_detect=items_to_detect)
    check_choice("statistic", statistic, ("gls", "mean"))
    shifts, noncentrality = _read_process(shift, corr, process, statistic)
    if items_to_detect is None:
        given = _USUAL_ITEMS if in_control_items is None else in_control_items
        table = _quickest(_check_items("in_control_items", given), len(shifts), noncentrality)
    else:
        items = _check_items("items_to_detect", items_to_detect)
        table = _quietest(items, len(shifts), noncentrality)
    return EconomicDesign(table, items_to_detect is None, shifts, process, statistic)


def _check_items(name: str, value: Any) -> float:
    items = check_number(name, value)
    if not 1 < items <= MAX_ARL:
        raise ValueError(f"{name} must be above 1 and at most {MAX_ARL:g}, not {value!r}.")
    return items


def _read_shift(shift: ArrayLike, variables: int | None) -> Array:
    shifts = read_shifts(shift)
    if shifts.ndim > 1 or not shifts.size:
        raise ValueError("shift must be one number, or one for each variable.")
    if shifts.ndim and variables not in (None, len(shifts)):
        raise ValueError(f"shift has {len(shifts)} values, but there are {variables} variables.")
    if not shifts.any():
        raise ValueError("shift must not be zero: give the smallest shift that matters.")
    return np.broadcast_to(shifts, variables or shifts.size).copy()


def _read_correlation(corr: ArrayLike | None, shift: ArrayLike) -> tuple[Array, Array]:
    """Return a shift for each variable, and their correlation matrix."""
    if corr is None or not numbers("corr", corr).ndim:
        shifts = _read_shift(shift, None)
        if corr is not None and len(shifts) == 1:
            raise ValueError(
                "corr is the correlation between variables, so give a shift for each, such as "
                "shift=[0.2, 0.2]. For serial correlation, pass process=pdqc.Autocorrelation([r])."
            )
        corr = np.where(np.eye(len(shifts)), 1, 0 if corr is None else numbers("corr", corr))
    elif isinstance(corr, pd.DataFrame) and isinstance(shift, pd.Series):
        if set(shift.index) != set(corr.columns):
            raise ValueError("shift and corr must be labelled with the same variables.")
        shift = shift[corr.columns]
    matrix = check_covariance("corr", corr)
    if not np.allclose(np.diag(matrix), 1):
        raise DataError("corr must have ones on its diagonal: pass correlations, not covariances.")
    return _read_shift(shift, len(matrix)), matrix


def _read_process(
    shift: ArrayLike, corr: ArrayLike | None, process: Process | None, statistic: Statistic
) -> tuple[Array, _Noncentrality]:
    """Return the shifts, and a function for the noncentrality of subgroups of 1 up to a size."""
    if process is not None and not isinstance(process, Process):
        raise ValueError(
            "process must be a pdqc.ARMA, Autocorrelation or VARMA, which can describe a subgroup "
            f"of any size, not {type(process).__name__}."
        )
    if process is not None and process.variables > 1:
        if corr is not None:
            raise ValueError("A VARMA already sets the correlations between variables: drop corr.")
        shifts = direction = _read_shift(shift, process.variables)
    else:
        shifts, matrix = _read_correlation(corr, shift)
        # Variables that share their serial correlation act as one, shifted by the distance.
        direction = np.array([math.sqrt(shifts @ np.linalg.solve(matrix, shifts))])

    def noncentrality(sizes: int) -> Array:
        if sizes * len(direction) ** 2 > MAX_SIZE:
            raise ValueError(
                f"This design needs a search of subgroups beyond "
                f"{MAX_SIZE // len(direction) ** 2:,} items, which is the limit. Ask for a larger "
                "shift or fewer items."
            )
        if process is None:
            return np.arange(1, sizes + 1) * direction[0] ** 2
        lagged = process.autocovariance(sizes).reshape(sizes, len(direction), -1)
        scale = np.sqrt(np.diag(lagged[0]))
        lagged = lagged / np.outer(scale, scale)
        if statistic == "mean":
            return plain_noncentrality(lagged, direction)
        order = sum(len(getattr(process, name, ())) for name in ("ar", "ma", "correlations"))
        return efficient_noncentrality(lagged, direction, order)

    return shifts, noncentrality


def _candidates(limit: Array, alpha: Array, power: Array) -> pd.DataFrame:
    n = np.arange(1, len(limit) + 1)
    columns = {
        "limit": limit,
        "k": np.sqrt(limit),
        "alpha": alpha,
        "power": power,
        "in_control_items": n / alpha,
        "items_to_detect": n / power,
    }
    return pd.DataFrame(columns, index=pd.Index(n, name="n"))


def _quickest(items: float, variables: int, noncentrality: _Noncentrality) -> pd.DataFrame:
    """Return the design for each n that runs for `items` in control."""

    def design(n: Array) -> tuple[Array, Array, Array]:
        limit = special.chdtri(variables, n / items)
        return limit, n / items, chi2_sf(limit, variables, noncentrality(int(n[-1]))[n - 1])

    # A subgroup is inspected whole, so no n above the best result so far can improve on it.
    largest, size, best = math.ceil(items) - 1, 1, items
    while size < min(best, largest):
        best = min(best, size / design(np.array([size]))[2][0])
        size *= 2
    # A few more sizes show that the curve has turned.
    return _candidates(*design(np.arange(1, min(math.ceil(best) + 3, largest) + 1)))


def _quietest(items: float, variables: int, noncentrality: _Noncentrality) -> pd.DataFrame:
    """Return the design for each n that detects the shift after `items`."""
    from scipy import stats

    offsets = noncentrality(math.ceil(items) - 1)
    power = np.arange(1, len(offsets) + 1) / items
    if offsets[-1] > 1_000:
        raise ValueError(
            f"This shift is so plain after {items:g} items that the best design would all but "
            "never give a false alarm. Ask for fewer items_to_detect."
        )
    limit = stats.ncx2.isf(power, variables, np.maximum(offsets, 1e-30))
    return _candidates(limit, special.chdtrc(variables, limit), power)


def economic_table(
    in_control_items: Any = None,
    shift: Any = 0.2,
    *,
    corr: Any = None,
    process: Any = None,
    statistic: Any = "gls",
    items_to_detect: Any = None,
) -> pd.DataFrame:
    """Return the economic design for every combination of settings.

    Parameters
    ----------
    in_control_items, shift, corr, process, statistic, items_to_detect
        As for `economic_design`, or a list of such values. The shifts of several variables go in
        a tuple: ``[0.2, 0.6]`` is two designs, and ``(0.2, 0.6)`` is one design for two variables.

    Returns
    -------
    DataFrame
        `n`, `limit`, `k` and whichever of `items_to_detect` and `in_control_items` was not given,
        indexed by the settings that are lists.

    Examples
    --------
    >>> table = pdqc.runlength.economic_table([5000, 10_000], shift=[0.2, 1.0])
    >>> print(table["n"].unstack())
    shift             0.2  1.0
    in_control_items
    5000              153   13
    10000             186   14
    """
    settings = {
        "in_control_items": in_control_items,
        "items_to_detect": items_to_detect,
        "process": process,
        "statistic": statistic,
        "corr": corr,
        "shift": shift,
    }
    grids = {name: list(value) for name, value in settings.items() if _is_grid(name, value)}
    rows = math.prod(map(len, grids.values()))
    if not 1 <= rows <= MAX_DESIGNS:
        raise ValueError(f"The table would have {rows:,} rows; it needs 1 to {MAX_DESIGNS:,}.")
    combinations = list(itertools.product(*grids.values()))
    outcome = "items_to_detect" if items_to_detect is None else "in_control_items"
    columns, body = ["n", "limit", "k", outcome], []
    for values in progress(combinations, "designs"):
        design = economic_design(**settings | dict(zip(grids, values, strict=True)))
        body.append([getattr(design, column) for column in columns])
    table = pd.DataFrame(body, columns=columns)
    for position, name in enumerate(grids):
        table[name] = [_label(values[position]) for values in combinations]
    return table.set_index(list(grids)) if grids else table


def _is_grid(name: str, value: Any) -> bool:
    """Tell a list of alternatives from one setting that is itself several numbers."""
    if isinstance(value, tuple) and name == "shift":
        return False
    if not isinstance(value, list | tuple | range | np.ndarray | pd.Index):
        return False
    return not (name == "corr" and len(value) and all(np.ndim(row) == 1 for row in value))


def _label(value: Any) -> Any:
    """Return a setting as a row label; a correlation matrix shows its upper triangle."""
    if value is None or isinstance(value, Process):
        return "none" if value is None else repr(value)
    if not np.ndim(value):
        return value
    array = np.asarray(value, dtype=float)
    shown = array[np.triu_indices(len(array), 1)] if array.ndim == 2 else array
    return f"({', '.join(map(format_number, shown))})"
