"""MkDocs hooks: list the public names for the API reference, and typeset formulas as MathML."""

import html
import inspect
import re
import textwrap
from collections import defaultdict
from typing import Any

from latex2mathml.converter import convert
from mkdocs.structure.files import File, Files

import pdqc.dask
from pdqc.accessor import analysis_names, find_analysis
from pdqc.core.results import Results

TITLES = {
    "intervention": "Interventions",
    "charts": "Control charts",
    "process": "Processes",
    "runlength": "Run lengths",
    "capability": "Capability",
    "sampling": "Sampling",
    "timeseries": "Time series",
    "sequential": "Sequential tests",
    "regression": "Regression",
    "multivariate": "Several variables",
    "doe": "Experiments",
    "variance": "Variance components",
    "power": "Power",
    "review": "Review",
    "io": "Reading files",
    "reporting": "Reports",
    "dask": "Dask",
    "datasets": "Example data",
    "core": "Errors, rules and shared results",
}
_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.S)


def on_config(config: Any) -> None:
    """Add the reference to the navigation."""
    pages = [{title: f"api/{subject}.md"} for subject, title in TITLES.items()]
    config.nav.append({"API reference": pages})


def on_files(files: Files, config: Any) -> None:
    """Write a page for each subject: its public names, and then its kinds of result."""
    names, sections = _public_names(), defaultdict(list)
    for thing, name in names.items():
        sections[_subject(thing)] += [_call(thing, name)]
    for kind in _subclasses(Results):
        if kind not in names and not kind.__name__.startswith("_"):
            sections[_subject(kind)] += [_result(kind)]
    for subject, parts in sections.items():
        text = "\n".join([f"# {TITLES[subject]}\n", *parts])
        files.append(File.generated(config, f"api/{subject}.md", content=text))


def on_page_content(page_html: str, **_: Any) -> str:
    """Typeset the formulas now, so that the manual needs no network."""

    def typeset(found: re.Match) -> str:
        display = "block" if found[1] == "div" else "inline"
        math = convert(html.unescape(found[2]), display=display)
        return f'<{found[1]} class="arithmatex">{math}</{found[1]}>'

    return _FORMULA.sub(typeset, page_html)


def _public_names() -> dict[Any, str]:
    names = {find_analysis(name): f"df.qc.{name}" for name in analysis_names()}
    modules = [one for name in pdqc.__all__ if inspect.ismodule(one := getattr(pdqc, name))]
    for module in [pdqc, *modules, pdqc.dask]:
        for name in module.__all__:
            if callable(thing := getattr(module, name)):
                names.setdefault(thing, f"{module.__name__}.{name}")
    return names


def _subclasses(kind: type) -> list[type]:
    found = (one for child in kind.__subclasses__() for one in [child, *_subclasses(child)])
    return list(dict.fromkeys(found))


def _call(thing: Any, name: str) -> str:
    parts, on_accessor = [f"## `{name}`\n"], name.startswith("df.")
    if ".dask." not in name and not (isinstance(thing, type) and issubclass(thing, Exception)):
        bare = (
            one.replace(annotation=one.empty)
            for one in inspect.signature(thing).parameters.values()
        )
        call = f"pdqc.{thing.__name__}" if on_accessor else name
        call += str(inspect.Signature(list(bare)))
        call += ".fit()" if on_accessor and isinstance(thing, type) else ""
        parts += ["```python", textwrap.fill(call, 88, subsequent_indent="    "), "```\n"]
    if on_accessor and isinstance(thing, type):
        returned = getattr(thing, "_results", None) or thing.fit.__annotations__["return"]
        kinds = {kind.__name__: kind for kind in _subclasses(Results)}
        # A model with several kinds of result is linked to its usual one.
        returned = f"{thing.__name__}Results" if returned == "Any" else returned
        parts.append(f"It returns {_link(kinds.get(returned, returned))}.\n")
    option = "members: false" if on_accessor else "inherited_members: true"
    return "\n".join([*parts, _directive(thing, option if isinstance(thing, type) else "")])


def _result(kind: type) -> str:
    parents = [one for one in kind.__bases__ if Results in one.__mro__[1:]]
    also = "".join(f"It also has all of {_link(parent)}.\n\n" for parent in parents)
    return f"## {kind.__name__}\n\n{also}{_directive(kind, '')}"


def _link(kind: type) -> str:
    return f"[`{kind.__name__}`]({_subject(kind)}.md#{kind.__name__.lower()})"


def _subject(thing: Any) -> str:
    return thing.__module__.split(".")[1]


def _directive(thing: Any, option: str) -> str:
    options = f"    options:\n      {option}\n" if option else ""
    return f"::: {thing.__module__}.{thing.__name__}\n{options}"
