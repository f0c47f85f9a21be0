"""The ``pdqc`` command."""

from pdqc.cli.program import main

__all__ = ["main"]
