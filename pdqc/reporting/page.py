"""Write the page."""

from __future__ import annotations

import base64
import os
from collections.abc import Iterator, Mapping
from html import escape
from importlib import resources
from pathlib import Path
from typing import Any

import pandas as pd

from pdqc.core.cells import format_table
from pdqc.core.progress import progress
from pdqc.core.text import count, format_label
from pdqc.reporting.findings import Finding, examine, headline

# The browser itself then refuses scripts and requests, whatever the page might hold.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_NOTES_IN_VERDICT = 3
_PIXELS_PER_INCH = 96


def report(
    *results: Any, path: str | os.PathLike[str] = "study.html", title: str | None = None
) -> Path:
    """Write results to one HTML page that leads with the verdict in plain words.

    Each result's plot, signals and summary follow. The page holds everything that it shows, runs
    no script and makes no network request, so it can be mailed, archived and printed.

    Parameters
    ----------
    *results
        Any of pdqc's results, lists of them, or mappings from headings to results.
    path : path
        The file to write. An existing one is replaced.
    title : str, optional
        The page's heading. By default, that of a single result, or "Quality report".

    Returns
    -------
    Path
        The file written.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> chart = pdqc.datasets.nile().qc.individuals_chart("flow")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     page = pdqc.report(chart, path=pathlib.Path(folder, "nile.html"))
    ...     print("out of control" in page.read_text(encoding="utf-8"))
    True
    """
    named = list(_flatten(results))
    if not named:
        raise ValueError("Pass at least one result, as in pdqc.report(res, path='study.html').")
    findings = [examine(result, heading) for heading, result in progress(named, "results")]
    if title is None:
        title = findings[0].heading if len(findings) == 1 else "Quality report"
    target = Path(path).expanduser()
    target.write_bytes(_page(str(title), findings).encode("utf-8", "replace"))
    return target


def _flatten(given: Any, heading: str | None = None) -> Iterator[tuple[str | None, Any]]:
    if isinstance(given, Mapping):
        for key, value in given.items():
            yield from _flatten(value, format_label(key))
    elif isinstance(given, list | tuple):
        for value in given:
            yield from _flatten(value, heading)
    elif callable(getattr(given, "summary", None)) and hasattr(given.summary(), "conclusion"):
        yield heading, given
    else:
        hint = ""
        if isinstance(given, str | os.PathLike):
            hint = " Give the file's name as path=."
        elif callable(getattr(given, "fit", None)):
            hint = " Call its fit() first."
        raise TypeError(f"report takes pdqc's results, not a {type(given).__name__}.{hint}")


def _page(title: str, findings: list[Finding]) -> str:
    style = resources.files("pdqc.reporting").joinpath("page.css").read_text(encoding="utf-8")
    several = len(findings) > 1
    lines = [
        "<!DOCTYPE html>",
        '<html lang="en">',
        "<head>",
        '<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{escape(title)}</title>",
        '<link rel="icon" href="data:,">',
        f"<style>\n{style}</style>",
        "</head>",
        "<body>",
        f"<h1>{escape(title)}</h1>",
        *_verdict(findings),
    ]
    for number, finding in enumerate(findings, 1):
        heading = f"{number}. {finding.heading}" if several else finding.heading
        lines += _section(finding, number, "" if heading == title else heading, several)
    return "\n".join([*lines, "</body>", "</html>", ""])


def _verdict(findings: list[Finding]) -> Iterator[str]:
    yield '<section id="verdict" aria-label="Verdict">'
    if lead := headline(findings):
        yield f'<p class="headline">{lead}</p>'
    for number, finding in sorted(enumerate(findings, 1), key=lambda pair: not pair[1].flagged):
        yield f'<div class="finding{" flagged" * finding.flagged}">'
        status = f'<span class="status">{finding.status}</span>' if finding.status else ""
        if len(findings) > 1:
            link = f'<a href="#result-{number}">{number}. {escape(finding.heading)}</a>'
            yield f"<h2>{link} {status}</h2>"
        else:
            yield status
        yield f'<p class="conclusion">{escape(finding.conclusion)}</p>'
        notes = finding.notes[:_NOTES_IN_VERDICT]
        if more := len(finding.notes) - len(notes):
            notes.append(f"The summary below has {count(more, 'more note')}.")
        yield from (f'<p class="note">{escape(note)}</p>' for note in notes)
        yield "</div>"
    yield "</section>"


def _section(finding: Finding, number: int, heading: str, restate: bool) -> Iterator[str]:
    yield f'<section class="result" id="result-{number}">'
    yield '<div class="opening">'
    if heading:
        yield f"<h2>{escape(heading)}</h2>"
    if restate:
        yield f'<p class="conclusion">{escape(finding.conclusion)}</p>'
    for png, width, height in finding.pictures:
        size = f'width="{width * _PIXELS_PER_INCH:.0f}" height="{height * _PIXELS_PER_INCH:.0f}"'
        source = "data:image/png;base64," + base64.b64encode(png).decode()
        yield f'<img {size} alt="Plot: {escape(finding.heading)}" src="{source}">'
    yield from (f'<p class="note">{escape(remark)}</p>' for remark in finding.remarks)
    yield "</div>"
    if finding.signals is not None and len(finding.signals):
        yield f"<h3>{count(len(finding.signals), 'signal')}</h3>"
        yield from _signals(finding.signals)
    yield "<h3>Summary</h3>"
    yield finding.summary_html
    yield "</section>"


def _signals(frame: pd.DataFrame) -> Iterator[str]:
    shown = frame.drop(columns="signal", errors="ignore")
    shown.index = shown.index.set_names(
        ["point" if name is None else name for name in shown.index.names]
    )
    (header, *body), left = format_table(shown)

    def row(cells: list[str], tag: str) -> str:
        parts = (
            f'<{tag} class="{"text" if flag else "number"}">{escape(cell)}</{tag}>'
            for cell, flag in zip(cells, left, strict=True)
        )
        return f"<tr>{''.join(parts)}</tr>"

    yield f'<div class="signals"><table><thead>{row(header, "th")}</thead><tbody>'
    yield from (row(cells, "td") for cells in body)
    yield "</tbody></table></div>"
