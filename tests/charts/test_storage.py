import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import pdqc
from pdqc.charts.engine import storage
from tests.charts.kinds import KINDS, run, simulated

# Files written by format version 1, with simulated rows and what they gave. Never rewrite them.
V1 = Path(__file__).parent / "saved" / "v1"


@pytest.fixture
def saved(tmp_path):
    path = tmp_path / "limits.json"
    run("individuals_chart", simulated()).save(path)
    return path


@pytest.mark.parametrize("name", [*KINDS, "grouped"])
def test_version_1_files_still_judge_as_they_did(name):
    new = pd.read_csv(V1 / "simulated_rows.csv", parse_dates=["when"])
    expected = pd.read_csv(V1 / "expected.csv", index_col="file").loc[[name]]
    frame = pdqc.load(V1 / f"{name}.json").apply(new).to_frame()
    lines = ["statistic", "center", "lcl", "ucl"]
    assert_allclose(frame[lines], expected[lines], rtol=1e-9, atol=1e-12)
    assert list(frame["rules"]) == list(expected["rules"].fillna(""))


def test_every_chart_has_a_saved_file():
    assert {name for name in dir(pd.DataFrame().qc) if name.endswith("_chart")} == set(KINDS)


def test_a_fresh_process_loads_a_chart_of_another_subject():
    code = f"import pdqc; print(pdqc.load({str(V1 / 'standard_chart.json')!r}).params['mean'])"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "10.0\n"


def test_the_file_does_not_grow_with_the_data(saved, tmp_path):
    run("individuals_chart", simulated(lots=3000)).save(tmp_path / "long.json")
    assert (tmp_path / "long.json").stat().st_size < 1.1 * saved.stat().st_size


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:200], "damaged.*not valid JSON"),
        (lambda text: "", "damaged"),
        (lambda text: text.replace('"span": 3', '"span": 4'), "damaged.*checksum"),
        (lambda text: text.replace('"version": 1', '"version": 2'), "version 2.*Upgrade"),
        (lambda text: "[1, 2]", "not a file of chart limits"),
    ],
)
def test_a_damaged_or_newer_file_is_refused(saved, damage, message):
    saved.write_text(damage(saved.read_text()))
    with pytest.raises(pdqc.DataError, match=message):
        pdqc.load(saved)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_that_an_editor_reformatted_still_loads(saved, encoding):
    before = pdqc.load(saved).params
    text = json.dumps(json.loads(saved.read_text()), indent=4).replace("\n", "\r\n")
    saved.write_bytes(text.encode(encoding))
    assert pdqc.load(saved).params.equals(before)


def test_a_failed_write_leaves_the_old_file_and_no_litter(saved, monkeypatch):
    def fail(descriptor):
        raise OSError(28, "No space left on device")

    before = saved.read_bytes()
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(OSError, match="limits.json"):
        run("c_chart", simulated()).save(saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


def test_a_formula_is_saved_as_data_and_never_read_as_code(tmp_path):
    data, path = simulated().rename(columns={"y": "feed (kg)"}), tmp_path / "chart.json"
    formula = "np.log(x) ~ `feed (kg)` * C(shift, Sum) + sqrt(n) + I(n**2)"
    chart = data.qc.regression_chart(formula)
    chart.save(path)
    assert_frame_equal(pdqc.load(path).apply(data).to_frame(), chart.apply(data).to_frame())
    with pytest.raises(pdqc.DataError, match=r"cannot hold np.sin\(n\)"):
        data.qc.regression_chart("x ~ np.sin(n)").save(path)
    document = json.loads(path.read_text())
    document["settings"]["formula"] = "x ~ I(print(1))"
    body = {
        name: value
        for name, value in document.items()
        if name not in ("format", "version", "sha256")
    }
    path.write_text(json.dumps(document | {"sha256": storage._digest(body)}))
    with pytest.raises(pdqc.DataError, match="must be data, not code"):
        pdqc.load(path)


@pytest.mark.parametrize(
    "keys",
    [
        ["007", "直径"],
        [1.5, 2.5],
        [True, False],
        pd.Categorical(["b", "a"]),
        pd.date_range("2024-10-26", periods=2, freq="2D", tz="Europe/Paris"),
        pd.period_range("2024-01", periods=2, freq="M"),
        pd.date_range("2024", periods=2).date,
        pd.interval_range(0, 2),
    ],
    ids=lambda keys: type(keys[0]).__name__,
)
def test_group_keys_of_any_type_survive(keys, tmp_path):
    data = pd.DataFrame({"key": pd.Series(keys).repeat(5).array, 0: np.arange(10.0) ** 2})
    chart = data.qc.ewma_chart(0, by="key")
    chart.save(tmp_path / "chart.json")
    loaded = pdqc.load(tmp_path / "chart.json")
    assert list(loaded.groups) == list(keys)
    assert_allclose(
        loaded.apply(data).to_frame()["statistic"], chart.apply(data).to_frame()["statistic"]
    )


@pytest.mark.parametrize(
    "kind", ["toolwear_chart", "arima_chart", "correlated_mean_chart", "t_chart"]
)
def test_day_numbers_are_not_taken_for_dates(kind, tmp_path):
    data = simulated()
    chart = data.qc.t_chart("when") if kind == "t_chart" else run(kind, data, time="when")
    chart.save(tmp_path / "limits.json")
    days = data.assign(when=45732 + data.index / 24)
    with pytest.raises(pdqc.DataError, match="'when' has numbers, but .* set on dates"):
        pdqc.load(tmp_path / "limits.json").apply(days)
