"""Names from a file, an argument or saved limits are never run, here or in a spreadsheet."""

import csv
import io
import json
from pathlib import Path

import numpy as np
import pytest

from pdqc.charts.engine.storage import _digest

# If it were evaluated, each would leave a file named "ran" in the test's own folder.
CODE = "open('ran', 'w').close()"
NAMES = [
    CODE,
    f"x ~ I({CODE})",
    f"a` + I({CODE}) + `b",
    f"a') + I({CODE}) + Q('b",
    f'a\\") + I({CODE}) #',
    "_qc0_",
]


@pytest.fixture(autouse=True)
def _nothing_ran(plant):
    yield
    assert not Path("ran").exists()


def estimates(outcome):
    assert (outcome.status, outcome.err) == (0, "")
    return sorted(outcome.json["params"].values())


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("columns", [["x"], ["y", "x"]], ids="~".join)
@pytest.mark.parametrize(
    "line", ["intervention {} --at 60 --order 0,0,0", "chart regression {} --save limits.json"]
)
def test_a_column_is_only_a_name_in_an_analysis_that_takes_a_formula(
    run, plant, line, columns, name
):
    expected = estimates(run(line.format("--json"), "plant.csv", *columns))
    checked = run("check limits.json plant.csv --csv") if "--save" in line else None
    plant.rename(columns={"x": name}).to_csv("odd.csv", index=False)
    named = [name if column == "x" else column for column in columns]
    assert estimates(run(line.format("--json"), "odd.csv", *named)) == pytest.approx(expected)
    if checked:
        assert run("check limits.json odd.csv --csv") == checked


@pytest.mark.parametrize(
    "line",
    [
        "review plant.csv",
        "intervention --at 60 plant.csv",
        "intervention --at 60 plant.csv x",
        "intervention plant.csv x --at",
        "chart regression plant.csv",
        "chart standard plant.csv x --mean 10 --subgroup lot --trend",
        *(
            f"chart individuals plant.csv x --{option}"
            for option in ("time", "by", "subgroup", "baseline", "mean", "rules")
        ),
    ],
)
def test_code_in_place_of_an_argument_is_refused(run, line):
    outcome = run(line, f"x ~ I({CODE})")
    assert outcome.status == 2 and "Unexpected" not in outcome.err


@pytest.mark.parametrize(
    "edit",
    [
        lambda saved: saved["settings"].update(formula=f"x ~ I({CODE})"),
        lambda saved: saved["settings"].update(time=CODE),
        lambda saved: saved["settings"].update(k={"type": "eval", "value": CODE}),
        lambda saved: saved.update(chart="Regression", settings={"formula": f"x ~ I({CODE})"}),
        lambda saved: saved.update(json.loads(json.dumps(saved).replace('"y"', json.dumps(CODE)))),
    ],
)
def test_saved_limits_with_code_and_a_right_checksum_are_refused(run, edit):
    run("chart regression old.csv x y --save limits.json --csv")
    saved = json.loads(Path("limits.json").read_text("utf-8"))
    head = {key: saved.pop(key) for key in ("format", "version", "sha256")}
    edit(saved)
    Path("limits.json").write_text(json.dumps(head | saved | {"sha256": _digest(saved)}))
    outcome = run("check limits.json new.csv")
    assert outcome.status == 2 and "checksum" not in outcome.err and "Unexp" not in outcome.err


def test_no_cell_of_the_csv_is_a_formula(run, plant):
    labels = ["=1+1", "+A1", "-A1", "@SUM(A1)", "a,=1+1", 'a"\n=1+1', "a\r=1+1", "\t=1+1"]
    data = plant.iloc[:96].assign(x=-plant["x"], **{"=by": np.repeat(labels, 12)})
    data.assign(**{"@lot": np.tile(np.repeat(labels[:4], 3), 8)}).to_parquet("odd.parquet")
    outcome = run("chart xbar odd.parquet x --by =by --subgroup @lot --k none,3 --csv")
    header, *rows = csv.reader(io.StringIO(outcome.out, newline=""))
    assert header[:3] == ["'=by", "'@lot", "statistic"] and len(rows) == 32
    assert {row[0].removeprefix("'") for row in rows} == set(labels)
    for row in rows:
        assert float(row[2]) < 0 and float(row[3]) < 0 and row[4] == ""
        assert not any(cell.lstrip().startswith(tuple("=+-@")) for cell in [*row[:2], *row[6:]])
