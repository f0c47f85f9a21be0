"""The examples in the README and the manual print what they show."""

import doctest

import pytest

from docs.refresh import BLOCK, ROOT, pages

WITH_EXAMPLES = [page for page in pages() if BLOCK.search(page.read_text(encoding="utf-8"))]


@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code = "\n".join(block["code"] for block in BLOCK.finditer(page.read_text(encoding="utf-8")))
    test = doctest.DocTestParser().get_doctest(code, {"__name__": "__main__"}, page.name, None, 0)
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    outcome = runner.run(test)
    assert outcome.attempted and not outcome.failed
