"""Outside data and answers, from the folder that PDQC_REFERENCE names."""

import functools
import json
import os
from pathlib import Path

import pandas as pd
import pytest

FOLDER = os.environ.get("PDQC_REFERENCE")
REASON = "PDQC_REFERENCE is not set, so the outside reference answers are not available"


@functools.cache
def _expected(collection):
    return json.loads(Path(FOLDER, collection, "expected.json").read_text(encoding="utf-8"))


def cases(collection, *kinds):
    """Parametrize a test's `case` over the reference cases of these kinds."""
    if not FOLDER:
        skipped = pytest.param(None, marks=pytest.mark.skip(reason=REASON))
        return pytest.mark.parametrize("case", [skipped])
    found = [{**c, "collection": collection} for c in _expected(collection) if c["kind"] in kinds]
    assert {case["kind"] for case in found} == set(kinds)
    return pytest.mark.parametrize("case", found, ids=[case["id"] for case in found])


def read(collection, name):
    if not FOLDER:
        pytest.skip(REASON)
    return pd.read_csv(Path(FOLDER, collection, name))


def data(case):
    return read(case["collection"], case["data"])
