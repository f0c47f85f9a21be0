"""What a summary says, apart from how it is laid out."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import pandas as pd


@dataclass
class Description:
    """The content of a summary.

    Attributes
    ----------
    title : str
        The analysis and what it was run on.
    facts : dict
        Short labelled values for the head: the estimator, the rows used and left out.
    tables : dict of str to DataFrame
        Tables by caption (which may be empty). Columns named ``pvalue`` print as p-values.
    conclusion : str
        The verdict, as a plain sentence.
    notes : list of str
        Assumptions that the data contradict, each with the call that would be right instead.
    """

    title: str
    facts: dict[str, Any]
    tables: dict[str, pd.DataFrame]
    conclusion: str
    notes: list[str] = field(default_factory=list)
