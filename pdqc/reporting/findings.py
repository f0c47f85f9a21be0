"""What the page says about each result, and about all of them together."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pdqc.core.text import count, join
from pdqc.reporting.pictures import Picture, draw

SIGNAL, QUIET = "Signal", "No signal"
SIGNIFICANT, INSIGNIFICANT = "Significant", "Not significant"
_TALLIES = [
    (SIGNAL, QUIET, "chart", "signals", "signal"),
    (SIGNIFICANT, INSIGNIFICANT, "test", "is significant", "are significant"),
]


@dataclass(frozen=True)
class Finding:
    """One result, read through the interface that all results share.

    `status` is empty for a result that gives no yes-or-no answer, such as an estimate.
    """

    heading: str
    conclusion: str
    notes: list[str]
    status: str
    summary_html: str
    signals: pd.DataFrame | None
    pictures: list[Picture]
    remarks: list[str]

    @property
    def flagged(self) -> bool:
        """Whether the reader should see this one first."""
        return self.status in (SIGNAL, SIGNIFICANT)


def examine(result: Any, heading: str | None) -> Finding:
    """Collect a result's summary, plot and signals."""
    summary = result.summary()
    signals = getattr(result, "signals", None)
    signals = signals if isinstance(signals, pd.DataFrame) else None
    pictures, remarks = draw(result.plot) if hasattr(result, "plot") else ([], [])
    return Finding(
        heading=summary.title if heading is None else heading,
        conclusion=_conclusion(result, summary.conclusion),
        notes=summary.notes,
        status=_status(result, signals),
        summary_html=summary.as_html(),
        signals=signals,
        pictures=pictures,
        remarks=remarks,
    )


def _status(result: Any, signals: pd.DataFrame | None) -> str:
    # With by=, these are Series; and in_control covers a chart of the spread, as signals does not.
    in_control, reject = getattr(result, "in_control", None), getattr(result, "reject", None)
    if in_control is not None:
        return QUIET if np.all(in_control) else SIGNAL
    if signals is not None:
        return SIGNAL if len(signals) else QUIET
    if np.asarray(reject).dtype == bool:  # a sampling plan's reject is a count
        return SIGNIFICANT if np.any(reject) else INSIGNIFICANT
    return ""


def _conclusion(result: Any, conclusion: str) -> str:
    """With by=, name the significant groups, which the summary may list far down."""
    reject = getattr(result, "reject", None)
    if isinstance(reject, pd.Series) and reject.dtype == bool:
        found = reject.index[reject]
        if not len(found):
            return f"The test is significant in none of {count(len(reject), 'group')}."
        share = f"{len(found):,} of {count(len(reject), 'group')}"
        return f"The test is significant in {share}: {join(found)}."
    return conclusion


def headline(findings: list[Finding]) -> str:
    """Count the charts that signal and the tests that are significant, and claim no more."""
    if len(findings) == 1:
        return ""
    statuses = [finding.status for finding in findings]
    sentences = []
    for alarm, calm, noun, singular, plural in _TALLIES:
        yes, no = statuses.count(alarm), statuses.count(calm)
        if yes == 1 and not no:
            sentences.append(f"The {noun} {singular}.")
        elif yes:
            verb = singular if yes == 1 else plural
            sentences.append(f"{yes:,} of {count(yes + no, noun)} {verb}.")
        elif no and all(statuses):  # an all-clear would mislead above, say, a poor capability
            sentences.append(f"No {noun} {singular}.")
    return " ".join(sentences)
