"""Run a command, and turn whatever happens into lines of text and an exit status."""

from __future__ import annotations

import contextlib
import io
import sys
import warnings
from collections.abc import Sequence

from pdqc.cli import commands
from pdqc.cli.keywords import reword
from pdqc.cli.parser import build_parser

BAD_INPUT, INTERRUPTED = 2, 130


def main(argv: Sequence[str] | None = None) -> int:
    """Run the ``pdqc`` command.

    Parameters
    ----------
    argv : list of str, optional
        The arguments; by default, those of this process.

    Returns
    -------
    int
        0 for success, 1 only when ``check`` finds a signal, and 2 for bad input or any failure.
    """
    words = list(sys.argv[1:] if argv is None else argv)
    offered: list[str] = []
    try:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="backslashreplace")
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("default", UserWarning)
            options = build_parser(words).parse_args(words)
            offered = list(options.offered)
            run = commands.check if options.command == "check" else commands.analyse
            status = run(options)
        for message in dict.fromkeys(str(warning.message) for warning in caught):
            _say("warning", reword(message, offered))
        return status
    except SystemExit as stop:  # argparse, after --help or --version
        return BAD_INPUT if stop.code else 0
    except KeyboardInterrupt:
        return INTERRUPTED
    except Exception as error:  # left to Python, this would exit with 1, which means a signal
        _say("error", reword(_explain(error), offered))
        return BAD_INPUT


def _explain(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}."
    if isinstance(error, ValueError | OSError | ImportError):
        return str(error)
    return f"Unexpected failure ({type(error).__name__}: {error})."


def _say(kind: str, message: str) -> None:
    line = "".join(letter if letter.isprintable() else " " for letter in message)
    with contextlib.suppress(OSError, ValueError):
        print(f"pdqc: {kind}: {line}", file=sys.stderr)
