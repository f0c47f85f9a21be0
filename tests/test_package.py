"""The package as a whole: its public names, its accessor and what importing it loads."""

import inspect
import runpy
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import pdqc
from tests import public_api


def test_no_public_name_or_signature_has_changed():
    recorded = set(public_api.RECORD.read_text(encoding="utf-8").splitlines())
    current = set(public_api.listing())
    assert not recorded - current, "Released programs must keep working."
    assert not current - recorded, "Make it private, or run python -m tests.public_api."


def test_importing_loads_nothing_heavy():
    code = "import sys, pdqc; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"scipy", "statsmodels", "matplotlib", "patsy", "dask", "tqdm"} & set(loaded)
    assert "pdqc.accessor" in loaded


def test_the_accessor_shows_the_models_signature_and_help():
    method = pd.DataFrame().qc.xbar_chart
    assert ["data", *inspect.signature(method).parameters] == list(
        inspect.signature(pdqc.XbarChart).parameters
    )
    assert method.__doc__.startswith("Chart subgroup means")


def test_a_misspelt_analysis_is_corrected():
    with pytest.raises(AttributeError, match="Did you mean 'xbar_chart'"):
        pd.DataFrame().qc.xbar_chrat  # noqa: B018


def test_the_accessor_keeps_no_state():
    data = pd.DataFrame({"x": [1.0, 3.0, 2.0]})
    assert data.qc.individuals_chart("x").params["mean"] == 2
    data["x"] += 1
    assert data.qc.individuals_chart("x").params["mean"] == 3


def test_the_tour_prints_three_summaries_and_saves_three_plots(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(Path(__file__).parents[1] / "docs/examples/tour.py"))
    printed = capsys.readouterr().out
    for title in ("Intervention in flow", "Correlated-mean chart", "T2 chart"):
        assert title in printed
    assert len(list(tmp_path.glob("tour-*.png"))) == 3
