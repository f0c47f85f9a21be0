"""Each command gives what the library gives, and says so by its exit status."""

import io
import json
import os
import subprocess
import sys
import sysconfig
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pdqc
from pdqc.cli.parser import chart_kinds
from tests.charts import kinds

SPELLED = {
    "regression_chart": (
        "x y shift --estimation-error",
        "x ~ y + shift",
        {"estimation_error": True},
    ),
    "correlated_t2_chart": (
        """x y --subgroup lot --process '{"ar": [[[0.3, 0], [0, 0.3]]], "cov": [[1,0],[0,1]]}'""",
        ["x", "y"],
        {"subgroup": "lot", "process": pdqc.VARMA(ar=[0.3 * np.eye(2)], cov=np.eye(2))},
    ),
}


def spell(first, options):
    words = [first] if isinstance(first, str) else list(first)
    for name, value in options.items():
        words.append("--" + name.replace("_", "-"))
        if value is not True:
            words.append(",".join(map(str, np.atleast_1d(value))))
    return " ".join(words)


def assert_table(outcome, expected):
    found = pd.read_csv(io.StringIO(outcome.out))
    assert found["signal"].tolist() == expected["signal"].tolist()
    for name in ("statistic", "center", "lcl", "ucl"):
        finite = expected[name].mask(np.isinf(expected[name]))
        np.testing.assert_allclose(found[name], finite, rtol=1e-9)


def test_every_chart_is_offered():
    offered = {kind.replace("-", "_") + "_chart" for kind in chart_kinds()}
    assert offered == set(kinds.KINDS)


@pytest.mark.parametrize("name", kinds.KINDS)
def test_every_chart_is_drawn_saved_and_checked_as_in_python(run, plant, name):
    words, first, options = SPELLED.get(name) or (spell(*kinds.KINDS[name]), *kinds.KINDS[name])
    kind = name.removesuffix("_chart").replace("_", "-")
    chart = getattr(plant[plant["early"]].qc, name)(first, time="when", **options)
    drawn = run(f"chart {kind} old.csv {words} --time when --csv --save limits.json")
    assert (drawn.status, drawn.err) == (0, "")
    assert_table(drawn, chart.to_frame())

    expected, checked = chart.apply(plant[~plant["early"]]), run("check limits.json new.csv --json")
    assert checked.status == (0 if expected.in_control else 1)
    assert len(checked.json["signals"]) == len(expected.signals)
    assert checked.json["conclusion"] == expected.summary().conclusion
    assert "--baseline" in run(f"chart {kind} --help").out


@pytest.mark.parametrize(
    ("words", "options"),
    [
        ("--baseline 5..40", {"baseline": slice(5, 40)}),
        ("--baseline early --exclude 3,4 --exclude 9", {"baseline": "early", "exclude": [3, 4, 9]}),
        ("--time when --baseline ..2025-03-02", {"time": "when", "baseline": slice("2025-03-02")}),
        ("--subgroup lot --baseline 2..9", {"subgroup": "lot", "baseline": slice(2, 9)}),
        ("--time when --subgroup 6h --clean", {"time": "when", "subgroup": "6h", "clean": True}),
        ("--subgroup 4 --stage early", {"subgroup": 4, "stage": "early"}),
        ("--by shift,early", {"by": ["shift", "early"]}),
        ("--mean -1e-3 --sigma 4 --k none,3", {"mean": -0.001, "sigma": 4, "k": (None, 3)}),
        ("--rules limits,same_side_7", {"rules": ["limits", "same_side_7"]}),
    ],
)
def test_options_mirror_the_keywords(run, plant, words, options):
    outcome = run(f"chart individuals plant.csv x --csv {words}")
    assert_table(outcome, plant.qc.individuals_chart("x", **options).to_frame())
    assert "inf" not in outcome.out


def test_review_prints_the_summary_and_an_unstable_process_is_no_failure(run, plant):
    expected = plant.qc.review("x", subgroup="lot", usl=20)
    assert run("review plant.csv x --subgroup lot --usl 20") == (0, f"{expected.summary()}\n", "")
    document = run("review plant.csv x --subgroup lot --usl 20 --json").json
    assert (document["verdict"], document["calls"]) == ("shift", expected.calls)


def test_a_review_by_group_gives_each_verdict_and_any_capability(run, plant):
    document = run("review old.csv x --by shift --usl 20 --json").json
    expected = plant[plant["early"]].qc.review("x", by="shift", usl=20).capability.params["Cpk"]
    assert document["verdict"] == {"day": "stable", "night": "stable"}
    found = {row["shift"]: row["Cpk"] for row in document["capability"]}
    assert found == pytest.approx(expected.to_dict())


def test_intervention_takes_a_date_and_predictors(run, plant):
    at = plant.loc[~plant["early"], "when"].iloc[0]
    outcome = run("intervention plant.csv x y --time when --order 1,0,0 --json --at", str(at))
    expected = plant.qc.intervention("x ~ y", time="when", order=(1, 0, 0), at=at)
    assert outcome.json["params"] == pytest.approx(expected.params.to_dict())
    step = next(row for row in outcome.json["conf_int"] if row["parameter"] == "step")
    assert [step["lower"], step["upper"]] == pytest.approx(expected.conf_int().loc["step"].tolist())


def test_json_names_the_parameters_of_several_variables(run, plant):
    day = run("chart t2 plant.csv x y --by shift --json").json["params"][0]
    assert day["shift"] == "day"
    assert day["mean, x"] == pytest.approx(plant["x"][::2].mean())


def test_html_is_written_beside_the_summary(run):
    outcome = run("chart c plant.csv bad --html page.html")
    page = Path("page.html").read_text(encoding="utf-8")
    assert "c chart of bad" in outcome.out and "c chart of bad" in page and "data:image" in page


def test_check_carries_the_memory_only_when_asked_to(run):
    Path("base.csv").write_text("x\n10\n12\n11\n13\n11\n12\n")
    Path("today.csv").write_text("x\n14\n15\n")
    run("chart ewma base.csv x --limits fixed --save limits.json")
    assert run("check limits.json today.csv").status == 0
    assert run("check limits.json today.csv --save limits.json").status == 0
    assert run("check limits.json today.csv").status == 1
    assert run("check limits.json today.csv --restart").status == 0


def test_a_signal_on_the_chart_of_spread_alone_counts(run):
    run("chart xbar old.csv x --subgroup lot --save limits.json")
    Path("wide.csv").write_text("lot,x\n99,4\n99,16\n99,10\n99,10\n")
    outcome = run("check limits.json wide.csv --json")
    assert outcome.status == 1 and outcome.json["signals"] == []
    assert [row["lot"] for row in outcome.json["dispersion_signals"]] == [99]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("day,10\nevening,10", "Not judged: group 'evening'"),
        ("day,99\nevening,10", "The other rows do signal"),
        ("day,10\n,10", "Not judged: 1 row without a group"),
        ("day,10\nnight,", "no usable value for group 'night'"),
        ("day,", "no usable value"),
        ("", "at least 1"),
    ],
)
def test_what_was_not_judged_is_never_in_control(run, rows, message):
    run("chart individuals old.csv x --by shift --save limits.json")
    before = Path("limits.json").read_bytes()
    Path("today.csv").write_text(f"shift,x\n{rows}\n")
    outcome = run("check limits.json today.csv --save limits.json")
    assert outcome.status == 2 and message in outcome.err
    assert Path("limits.json").read_bytes() == before


@pytest.mark.parametrize("form", ["csv", "parquet"])
@pytest.mark.parametrize(
    "words", ["individuals {} x --by", "individuals {} x --stage", "regression {} x"]
)
def test_a_name_that_looks_like_a_number_in_a_small_file_is_still_known(run, plant, words, form):
    plant.assign(tool=np.where(plant["early"], "A7", "12")).to_csv("tools.csv", index=False)
    assert run(f"chart {words.format('tools.csv')} tool --text tool --save limits.json").status == 0
    getattr(pd.DataFrame({"tool": ["12"], "x": [11.5]}), f"to_{form}")("today", index=False)
    assert run("check limits.json today --csv")[::2] == (0, "")


def test_reading_options_settle_an_ambiguous_file(run):
    Path("days.csv").write_text(
        "day;x\n01/02/2025;1,5\n02/02/2025;-999\n03/02/2025;2,5\n04/02/2025;2"
    )
    line = "chart individuals days.csv x --time day --na-values -999 --csv"
    assert "Pass --dayfirst or --no-dayfirst" in run(line).err
    assert "\n2025-02-03,2.5,2.0," in run(f"{line} --dayfirst").out
    assert "\n2025-03-02,2.5,2.0," in run(f"{line} --no-dayfirst").out


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "required: COMMAND"),
        ("chart xbarr plant.csv x", "invalid choice"),
        ("chart ewma plant.csv x --smooth 0.2", "Unrecognized"),
        ("chart ewma plant.csv x --smoothing 7", "smoothing must be"),
        ("chart xbar plant.csv x", "pass --subgroup"),
        ("chart xbar plant.csv x", "use pdqc chart individuals."),
        ("chart t2 plant.csv x y --cov [1", "--cov is not valid JSON"),
        ("chart arima plant.csv x --process '{\"arr\": 1}'", "--process takes"),
        ("chart c plant.csv bad --baseline 1..4,6", "one range"),
        ("chart c plant.csv bad --save plant.csv", "would overwrite plant.csv"),
        ("chart c plant.csv bad --html ./plant.csv", "would overwrite plant.csv"),
        ("chart c plant.csv bad --save absent/limits.json", "absent/limits.json: No such"),
        ("chart c plant.csv bad --json --csv", "not allowed with"),
        ("review absent.csv x", "absent.csv: No such file"),
        ("review plant.csv wiat", "Did you mean 'wait'"),
        ("review plant.csv shift", "make it missing with --na-values"),
        ("review 'two\nlines' x", "two lines"),
        ("intervention plant.csv x", "required: --at"),
        ("intervention plant.csv x --at 900", "--at 900 lies outside"),
        ("check plant.csv new.csv", "not valid JSON"),
    ],
)
def test_bad_input_is_one_line_and_status_2(run, line, message):
    outcome = run(line)
    assert outcome.status == 2 and outcome.err.startswith("pdqc: error: ")
    assert message in outcome.err and outcome.err.count("\n") == 1


def test_a_fault_of_our_own_is_not_mistaken_for_a_signal(run, monkeypatch):
    monkeypatch.setattr(pdqc, "load", lambda path: 1 / 0)
    outcome = run("check limits.json new.csv")
    assert outcome.status == 2 and "ZeroDivisionError" in outcome.err


def test_a_warning_is_one_line_and_leaves_the_json_whole(run, plant):
    plant.assign(x=plant["x"].where(plant["shift"] == "day")).to_csv("half.csv", index=False)
    outcome = run("chart individuals half.csv x --by shift --json")
    assert outcome.status == 0 and list(outcome.json["failures"]) == ["night"]
    assert outcome.err.startswith("pdqc: warning: ") and outcome.err.count("\n") == 1


@pytest.mark.parametrize(("form", "module"), [("excel", "openpyxl"), ("parquet", "pyarrow")])
def test_a_missing_extra_gives_a_command_that_installs_it(run, plant, monkeypatch, form, module):
    name = {"excel": "plant.xlsx", "parquet": "plant.parquet"}[form]
    getattr(plant, f"to_{form}")(name, index=False)
    assert run(f"chart c {name} bad --csv") == run("chart c plant.csv bad --csv")
    for loaded in [one for one in sys.modules if one.partition(".")[0] == module]:
        monkeypatch.setitem(sys.modules, loaded, None)
    outcome = run(f"chart c {name} bad")
    assert outcome.status == 2 and outcome.err.endswith(f'pip install ".[{form}]"\n')
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text("utf-8"))
    assert project["project"]["optional-dependencies"][form][0].startswith(module)


@pytest.mark.parametrize("terminal", [False, True])
def test_progress_shows_on_a_terminal_only(run, monkeypatch, terminal):
    monkeypatch.setattr("pdqc.core.progress._DELAY_SECONDS", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    outcome = run("review old.csv x --by shift --json")
    assert "groups" in outcome.err if terminal else outcome.err == ""
    assert outcome.json["facts"]["Groups"] == 2


def test_real_processes_read_a_pipe_and_exit_with_the_status(run):
    run("chart individuals old.csv x --save limits.json")
    installed = [os.path.join(sysconfig.get_path("scripts"), "pdqc")]
    module = [sys.executable, "-m", "pdqc"]

    def check(program, rows):
        words = [*program, "check", "limits.json", "-", "--json"]
        return subprocess.run(words, input=rows, capture_output=True, timeout=120, check=False)

    quiet, signal = check(installed, b"x\n10\n"), check(module, "x\n99\n".encode("utf-16"))
    assert (quiet.returncode, quiet.stderr, json.loads(quiet.stdout)["in_control"]) == (
        0,
        b"",
        True,
    )
    assert (signal.returncode, json.loads(signal.stdout)["in_control"]) == (1, False)
    bad = check(installed, b"y\n10\n")
    assert (bad.returncode, bad.stdout, bad.stderr.count(b"\n")) == (2, b"", 1)
