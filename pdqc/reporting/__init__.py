"""One self-contained HTML page from any results."""

from pdqc.reporting.page import report

__all__ = ["report"]
