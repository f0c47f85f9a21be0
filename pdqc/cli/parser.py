"""The command's grammar. The options of an analysis come from its signature and docstring."""

from __future__ import annotations

import argparse
import inspect
import re
from collections.abc import Callable
from typing import Any, NoReturn

import pdqc
from pdqc.cli.keywords import REPEATABLE, flag, keywords_of, reword

_COLUMNS = {
    "column": "the column to analyse; for a chart of measurements, several hold a subgroup a row",
    "columns": "the variables",
    "formula": "the response, and then any columns that predict it",
}
# Where the command's spelling of a value is not Python's.
_SELECTION = "FIRST..LAST (either may be left out), labels, or a column of true and false"
_HELP = {
    "baseline": f"The points that set the limits: {_SELECTION}. All by default.",
    "exclude": f"Points that are judged but left out of the estimates: {_SELECTION}.",
    "rules": "limits, western_electric, nelson, or names of rules such as same_side_7.",
    "process": 'The known process as JSON, such as {"ar": [0.6], "sigma": 2}.',
    "at": "The label of the first row after the event. Repeat it for several events.",
}
_ENTRY = re.compile(r"^([\w, ]+) : (.*)\n((?: {4}.*\n?)+)", re.MULTILINE)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)
        # Before Python 3.14, argparse takes -1e-3 and -1,2 for options.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message[0].upper()}{message[1:]}. See {self.prog} --help.")


def build_parser(words: list[str]) -> argparse.ArgumentParser:
    """Return the parser, with the options of only the command that `words` name."""
    parser = _Parser(prog="pdqc", description="Statistical quality control on a file of data.")
    parser.add_argument("--version", action="version", version=f"pdqc {pdqc.__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary, fill in (
        ("review", "choose a chart, and say whether the process is stable", _review),
        ("chart", "draw a control chart of a given kind", _chart),
        ("intervention", "estimate what an event at a known time did", _intervention),
        ("check", "judge new data against saved limits", _check),
    ):
        command = commands.add_parser(name, help=summary, description=summary.capitalize() + ".")
        if words[:1] == [name]:
            fill(command, words[1:])
    return parser


def chart_kinds() -> dict[str, str]:
    """Return the class of each kind of chart: ``moving-average`` for ``MovingAverageChart``."""
    classes = (name for name in pdqc.__all__ if name.endswith("Chart"))  # type: ignore[attr-defined]
    return {re.sub(r"\B([A-Z])", r"-\1", name[:-5]).lower(): name for name in classes}


def _review(parser: argparse.ArgumentParser, words: list[str]) -> None:
    _analysis(parser, pdqc.Review)


def _intervention(parser: argparse.ArgumentParser, words: list[str]) -> None:
    _analysis(parser, pdqc.Intervention)


def _chart(parser: argparse.ArgumentParser, words: list[str]) -> None:
    kinds = parser.add_subparsers(dest="kind", required=True, metavar="KIND")
    for kind, name in chart_kinds().items():
        chart = getattr(pdqc, name)
        summary = chart.__doc__.splitlines()[0].replace("``", "")
        command = kinds.add_parser(kind, help=summary.replace("%", "%%"), description=summary)
        if words[:1] == [kind]:
            _analysis(command, chart)
            command.add_argument("--save", metavar="LIMITS", help="write the limits, for check")


def _check(parser: argparse.ArgumentParser, words: list[str]) -> None:
    parser.epilog = "Exit status: 0 in control, 1 a signal, 2 bad input or any other failure."
    parser.add_argument("limits", metavar="LIMITS", help="a file written by --save")
    parser.add_argument(
        "--save", metavar="LIMITS", help="write the limits with the memory after these rows"
    )
    parser.add_argument(
        "--restart", action="store_true", help="forget the sums, averages and runs so far"
    )
    _file_and_output(parser, [])


def _analysis(parser: argparse.ArgumentParser, model: type) -> None:
    _mirror(parser.add_argument_group("options of the analysis"), model)
    _file_and_output(parser, list(keywords_of(model)))
    first = list(inspect.signature(model).parameters)[1]
    parser.add_argument("names", metavar="COLUMN", nargs="+", help=_COLUMNS[first])
    parser.set_defaults(analysis=model)


def _file_and_output(parser: argparse.ArgumentParser, keywords: list[str]) -> None:
    parser.add_argument("file", metavar="FILE", help="CSV, TSV, xlsx or Parquet; - reads stdin")
    output = parser.add_argument_group("output")
    formats = output.add_mutually_exclusive_group()
    formats.add_argument("--json", action="store_true", help="print JSON in place of the summary")
    formats.add_argument("--csv", action="store_true", help="print the result's table as CSV")
    output.add_argument("--html", metavar="PAGE", help="also write a self-contained report")
    _mirror(parser.add_argument_group("reading the file"), pdqc.read_table)
    parser.set_defaults(offered=[*keywords, *keywords_of(pdqc.read_table)])


def _mirror(group: Any, target: Callable[..., Any]) -> None:
    """Add an option for each keyword. One that is not given is left to the keyword's default."""
    keywords, described = keywords_of(target), _descriptions(target)
    for name, parameter in keywords.items():
        text = _HELP.get(name) or reword(described.get(name, ""), keywords)
        required = parameter.default is parameter.empty
        if not (required or parameter.default in (None, False, ()) or name in _HELP):
            text += f" (default: {parameter.default})"
        settings = {"help": text.replace("%", "%%"), "default": argparse.SUPPRESS}
        if str(parameter.annotation).startswith("bool"):
            action: Any = argparse.BooleanOptionalAction
            action = "store_true" if parameter.default is False else action
        else:
            action = "append" if name in REPEATABLE else "store"
        group.add_argument(flag(name), action=action, required=required, **settings)


def _descriptions(target: Callable[..., Any]) -> dict[str, str]:
    """Return each parameter's paragraph of a numpydoc docstring, with any choices first."""
    described: dict[str, str] = {}
    for names, kind, text in _ENTRY.findall(inspect.getdoc(target) or ""):
        choices = re.match(r"\{(.*?)\}", kind)
        text = f"One of {choices[1]}. {text}" if choices else text
        described |= dict.fromkeys(names.split(", "), " ".join(text.replace("`", "").split()))
    return described
