"""The keywords that charts share: their types, and their documentation, written once."""

from __future__ import annotations

import inspect
import re
import textwrap
from collections.abc import Hashable
from typing import TypeAlias, TypedDict

from pdqc.charts.engine.phases import Selection
from pdqc.core.rules import Rules
from pdqc.core.types import Columns, Missing

Sides: TypeAlias = float | tuple[float | None, float | None] | None


class ChartOptions(TypedDict, total=False):
    """The keywords of every chart."""

    time: Hashable | None
    by: Columns
    stage: Hashable | None
    baseline: Selection
    exclude: Selection
    clean: bool
    rules: Rules
    missing: Missing


_SHARED = """
data : DataFrame or Series
    The data.
column : hashable, optional
    The column to chart; left out on a Series.
columns : list, optional
    The variables; every column by default.
subgroup : hashable, list, int or str, optional
    A column (or several) that labels the subgroups, a fixed size, or a time window such as "1h".
    Without it, each row is a point.
mean : float, optional
    The known process mean; estimated from the baseline by default.
sigma : float, optional
    The known standard deviation of one value; estimated from the baseline by default.
cov : matrix, optional
    The known covariance of one observation; estimated from the baseline by default.
k : float or (float, float), optional
    The width of the limits in standard errors: 3, or a (lower, upper) pair in which None drops
    that limit.
alpha : float or (float, float), optional
    In place of `k`, probability limits with this false-alarm rate: both tails together, or a
    (lower, upper) pair.
arl0 : float, optional
    In place of a width, the in-control average run length to design the limits for, runs rules
    included.
guarantee : float, optional
    Widen estimated limits so that this share of baselines, such as 0.9, gives an in-control
    average run length of at least `arl0` (or of what the chart has with known parameters).
standardize : bool
    Plot standard errors from the centre in place of the data's units.
time : hashable, optional
    The column that orders and labels the rows; without it, the row order and the index.
by : hashable or list, optional
    Chart each group by itself, all at once.
stage : hashable, optional
    A column; limits are estimated afresh in each stage.
baseline : slice, list or mask, optional
    The points that set the limits; all by default. A slice is of labels and inclusive, as in
    ``.loc``. A mask has a value for each row or each point.
exclude : slice, list or mask, optional
    Points that are drawn and judged, but left out of the estimates.
clean : bool
    Exclude the baseline's points that fall beyond the limits and estimate again, until none
    does. ``removed`` lists them.
rules : str or list
    "limits", "western_electric", "nelson", or a list of `pdqc.Rule` and rule names.
missing : {"drop", "raise"}
    Whether a missing value leaves a gap or is an error.
"""
_SECTION = re.compile(
    r"^Parameters\n-+\n(?P<entries>.*?)(?:\n\n(?=\w[^\n]*\n-+\n)|\Z)", re.M | re.S
)
_ENTRY = re.compile(r"^([\w, ]+) :.*(?:\n {4}.*)*", re.M)


def full_signature(chart: type, without: tuple[str, ...]) -> inspect.Signature:
    """Return a chart's signature with the keywords that ``**options`` hands to its bases."""
    found: dict[str, inspect.Parameter] = {}
    for base in chart.__mro__:
        if "__init__" not in vars(base):
            continue
        own = list(inspect.signature(vars(base)["__init__"]).parameters.values())[1:]
        inherited = bool(found)
        for parameter in own:
            if parameter.kind == parameter.KEYWORD_ONLY or not inherited:
                found.setdefault(parameter.name, parameter)
        if own[-1].kind != own[-1].VAR_KEYWORD:
            break
    offered = (one for name, one in found.items() if name not in (*without, "options"))
    return inspect.Signature(list(offered))


def full_docstring(chart: type, signature: inspect.Signature) -> str:
    """Return a chart's docstring with an entry for every parameter of its full signature."""
    entries: dict[str, str] = {}
    for base in chart.__mro__:
        if section := _SECTION.search(inspect.cleandoc(base.__doc__ or "")):
            entries = _entries(section["entries"]) | entries
    entries = _entries(textwrap.dedent(_SHARED)) | entries
    listed = "\n".join(dict.fromkeys(filter(None, map(entries.get, signature.parameters))))
    text = _SECTION.sub("", inspect.cleandoc(chart.__doc__ or ""), count=1)
    prose, heading, examples = text.partition("Examples\n--------")
    return f"{prose.rstrip()}\n\nParameters\n----------\n{listed}\n\n{heading}{examples}\n"


def _entries(text: str) -> dict[str, str]:
    """Map each name to its entry; several names may share one."""
    return {name: entry[0] for entry in _ENTRY.finditer(text) for name in entry[1].split(", ")}
