"""Run the ``pycon`` examples of the manual, and write their real output and pictures back.

Usage: ``python docs/refresh.py [PAGE.md ...]``; without pages, the README and every page. A block
that is directly followed by an image has its last figure saved as that image.
"""

import contextlib
import doctest
import io
import re
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
BLOCK = re.compile(r"```pycon\n(?P<code>.*?)```(?P<tail>\s*!\[[^]]*\]\((?P<image>[^)]+)\))?", re.S)


def pages() -> list[Path]:
    """Return the README and every page of the manual."""
    return [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def _run(example: doctest.Example, names: dict) -> str:
    first, *rest = example.source.rstrip("\n").split("\n")
    source = "".join([f">>> {first}\n", *(f"... {line}".rstrip() + "\n" for line in rest)])
    if example.exc_msg:
        return source + example.want
    with contextlib.redirect_stdout(io.StringIO()) as out:
        exec(compile(example.source, "<manual>", "single"), names)
    lines = (line.rstrip() or "<BLANKLINE>" for line in out.getvalue().splitlines())
    return source + "".join(line + "\n" for line in lines)


def refresh(page: Path) -> None:
    """Rewrite one page's outputs and pictures."""
    import matplotlib.pyplot as plt

    plt.switch_backend("Agg")
    names: dict = {"__name__": "__main__"}

    def rewrite(block: re.Match) -> str:
        examples = doctest.DocTestParser().get_examples(block["code"])
        code = "".join(_run(example, names) for example in examples)
        if block["image"] and plt.get_fignums():
            plt.savefig(page.parent / block["image"], dpi=90, metadata={"Software": None})
        plt.close("all")
        return f"```pycon\n{code}```{block['tail'] or ''}"

    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        text = BLOCK.sub(rewrite, page.read_text(encoding="utf-8"))
    page.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    for path in [Path(name).resolve() for name in sys.argv[1:]] or pages():
        refresh(path)
