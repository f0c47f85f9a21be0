"""The one summary renderer: text, HTML, LaTeX and CSV. Importing it loads statsmodels."""

from __future__ import annotations

import csv
import io
import textwrap
import unicodedata
from html import escape

from statsmodels.iolib import summary as statsmodels_summary
from statsmodels.iolib.table import SimpleTable

from pdqc.core.cells import format_table, format_value
from pdqc.core.description import Description
from pdqc.core.text import spreadsheet_safe

_WIDTH = 78
_CAPTION = 'style="text-align:left;font-weight:bold"'
_LATEX = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {"[": "{[}", "]": "{]}", "*": "{*}", "\n": " ", "|": r"\textbar{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}"}
)


class Summary(statsmodels_summary.Summary):
    """A statsmodels ``Summary`` that ends with a conclusion and escapes users' text.

    Attributes
    ----------
    title : str
        The analysis and what it was run on.
    conclusion : str
        The verdict, as a plain sentence.
    notes : list of str
        Assumptions that the data contradict, and what to do instead.
    tables : list of SimpleTable
        The head and the tables, as in statsmodels.
    """

    def __init__(self, description: Description) -> None:
        super().__init__()
        self.title, self.conclusion = description.title, description.conclusion
        self.notes = list(description.notes)
        self._facts = [[f"{key}:", format_value(value)] for key, value in description.facts.items()]
        self._tables = [
            (caption, *format_table(frame))
            for caption, frame in description.tables.items()
            if len(frame)
        ]
        self.tables = [SimpleTable(self._facts or [[""]], title=self.title)] + [
            SimpleTable(rows[1:], headers=rows[0], title=caption)
            for caption, rows, _ in self._tables
        ]

    def __repr__(self) -> str:
        return self.as_text()

    def _closing(self) -> list[str]:
        notes = [f"Note: {note}" for note in self.notes]
        return [self.conclusion, *notes, *filter(None, [self.extra_txt])]

    def as_text(self) -> str:
        """Return the summary as plain text."""
        blocks = [(caption, _align(rows, left)) for caption, rows, left in self._tables]
        lines = [self.title.center(_WIDTH), "=" * _WIDTH, *_pair_up(self._facts, _WIDTH)]
        for caption, (header, *body) in blocks:
            rule = "-" * max(_WIDTH, _width(header))
            lines += ["=" * _WIDTH, *filter(None, [caption]), header, rule, *body]
        lines.append("=" * _WIDTH)
        for paragraph in self._closing():
            lines += textwrap.wrap(
                paragraph, _WIDTH, break_on_hyphens=False, break_long_words=False
            )
        return "\n".join(line.rstrip() for line in lines)

    def as_html(self) -> str:
        """Return the summary as an HTML fragment."""

        def row(cells: list[str], left: list[bool], tag: str = "td") -> str:
            sides = ("left" if flag else "right" for flag in left)
            parts = (
                f'<{tag} style="text-align:{side}">{escape(cell)}</{tag}>'
                for cell, side in zip(cells, sides, strict=True)
            )
            return f"<tr>{''.join(parts)}</tr>"

        def table(caption: str, rows: list[str]) -> str:
            head = f"<caption {_CAPTION}>{escape(caption)}</caption>" if caption else ""
            return "\n".join([f'<table class="simpletable">{head}', *rows, "</table>"])

        parts = [table(self.title, [row(fact, [True, True]) for fact in self._facts])]
        for caption, (header, *body), left in self._tables:
            head = f"<thead>{row(header, left, 'th')}</thead>"
            parts.append(table(caption, [head, *(row(cells, left) for cells in body)]))
        parts += [f"<p>{escape(paragraph)}</p>" for paragraph in self._closing()]
        return "\n".join(['<div class="pdqc-summary">', *parts, "</div>"])

    def as_latex(self) -> str:
        """Return the summary as LaTeX; it needs the booktabs package."""

        def table(caption: str, rows: list[list[str]], left: list[bool], header: bool) -> str:
            lines = [" & ".join(cell.translate(_LATEX) for cell in row) + r" \\" for row in rows]
            if header:
                lines.insert(1, r"\midrule")
            sides = "".join("l" if flag else "r" for flag in left)
            head = [rf"\textbf{{{caption.translate(_LATEX)}}}\\[2pt]"] if caption else []
            body = [rf"\begin{{tabular}}{{{sides}}}", r"\toprule", *lines, r"\bottomrule"]
            return "\n".join([r"\begin{center}", *head, *body, r"\end{tabular}", r"\end{center}"])

        parts = [table(self.title, self._facts, [True, True], header=False)]
        parts += [table(*content, header=True) for content in self._tables]
        return "\n\n".join(parts + [paragraph.translate(_LATEX) for paragraph in self._closing()])

    def as_csv(self) -> str:
        """Return the summary as CSV, in which no cell can become a spreadsheet formula."""
        rows = [[self.title], *self._facts]
        for caption, body, _ in self._tables:
            rows += [[caption], *body]
        rows += [[paragraph] for paragraph in self._closing()]
        out = io.StringIO()
        csv.writer(out, lineterminator="\n").writerows(map(spreadsheet_safe, row) for row in rows)
        return out.getvalue()

    def _repr_latex_(self) -> None:
        """Leave notebooks to the HTML form: they cannot typeset tables."""


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    return len(text) + sum(unicodedata.east_asian_width(letter) in "WF" for letter in text)


def _align(rows: list[list[str]], left: list[bool]) -> list[str]:
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]
    gap = " " * min(6, max(2, (_WIDTH - sum(widths)) // max(len(widths) - 1, 1)))

    def pad(cell: str, width: int, flag: bool) -> str:
        space = " " * (width - _width(cell))
        return cell + space if flag else space + cell

    return [gap.join(map(pad, row, widths, left)) for row in rows]


def _pair_up(facts: list[list[str]], width: int) -> list[str]:
    """Set short facts two to a line; a long one takes a line to itself."""

    def spread(label: str, value: str, size: int) -> str:
        return label + " " * max(1, size - _width(label) - _width(value)) + value

    half = (width - 4) // 2
    short = [spread(key, value, half) for key, value in facts if _width(f"{key} {value}") <= half]
    lines = ["    ".join(short[start : start + 2]) for start in range(0, len(short), 2)]
    for label, value in facts:
        if _width(f"{label} {value}") > half:
            lines += textwrap.wrap(f"{label} {value}", width, subsequent_indent="  ")
    return lines
