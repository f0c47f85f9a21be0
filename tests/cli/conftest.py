import json
import shlex
from typing import NamedTuple

import pytest

from pdqc.cli import main
from tests.charts.kinds import simulated


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def run(capsys):
    """Run the command in this process; any further arguments are passed as they are."""

    def run(line, *words):
        return Outcome(main([*shlex.split(line), *words]), *capsys.readouterr())

    return run


@pytest.fixture(autouse=True)
def plant(tmp_path, monkeypatch):
    """Simulated lots in plant.csv, split into old.csv and the shifted new.csv."""
    monkeypatch.chdir(tmp_path)
    data = simulated(lots=24, gaps=False)
    data["x"] += 2 * ~data["early"]
    data[["x", "y", "wait"]] = data[["x", "y", "wait"]].round(4)
    data.to_csv("plant.csv", index=False)
    data[data["early"]].to_csv("old.csv", index=False)
    data[~data["early"]].to_csv("new.csv", index=False)
    return data
