"""Every example, as `byzopt init` writes it, against what the mathematics says."""

import csv
import subprocess
import sys

import numpy as np
import pytest

import byzopt
from byzopt.api.load import EXAMPLES
from byzopt.cli.init import NEED_FORCE
from tests.scenarios import cli, cli_json


def rents():
    with (EXAMPLES / "regression.csv").open() as file:
        rows = list(csv.DictReader(file))
    design = [
        [
            row["area_m2"],
            row["age_years"],
            *(row["district"] == d for d in ("harbour", "suburb")),
            1,
        ]
        for row in rows
    ]
    design = [[float(cell) for cell in row] for row in design]
    return np.linalg.lstsq(design, [float(row["rent"]) for row in rows])[0]


def at(*point):
    return lambda estimate: estimate == pytest.approx(point, abs=1e-5)


def ropes_balance(x):
    offsets = np.array(x) - [[0, 0], [4, 0], [2, 3]]
    return np.abs((offsets / np.sqrt(1 + (offsets**2).sum(1))[:, None]).sum(0)).max() < 1e-5


SOLVED = {
    "demo": at((5 * 12 + 2 * 55 + 3 * 30) / 10, (5 * 40 + 2 * 31 + 3 * 8) / 10),
    "trimmed": lambda estimate: 20 - 1e-6 <= estimate[0] <= 21 + 1e-6,
    "regression": at(*rents()),
    "own_adversary": at(2),
    "own_function": ropes_balance,
    "crash": at(2),
    "redundant": lambda estimate: 0.5 - 1e-6 <= estimate[0] <= 1,
}
STUCK = {"impossible": {0.0}, "partition": {0.0, 1.0}}


@pytest.mark.slow
@pytest.mark.parametrize("name", SOLVED)
def test_it_is_solved_on_processes(tmp_path, name):
    assert cli("init", name, cwd=tmp_path).returncode == 0
    status, result = cli_json("run", f"{name}.toml", cwd=tmp_path)
    assert (status, result["unmet"]) == (0, [])
    assert all(map(SOLVED[name], result["estimates"].values()))


def test_init_suggests_force_for_the_examples_that_are_refused():
    assert set(STUCK) == NEED_FORCE


@pytest.mark.parametrize("name", STUCK)
def test_it_is_refused_and_fails_when_forced(name):
    with pytest.raises(byzopt.ScenarioError, match="Condition 1"):
        byzopt.run(EXAMPLES / f"{name}.toml", "sim")
    result = byzopt.run(EXAMPLES / f"{name}.toml", "sim", force=True)
    assert result.verdict == "unsolved"
    assert {x for (x,) in result.estimates.values()} == STUCK[name]


def test_the_study_across_regions_is_solved():
    assert byzopt.run(EXAMPLES / "regions.toml", "sim").verdict == "solved"


def test_the_classifier_beats_chance_on_its_test_rows():
    result = byzopt.run(EXAMPLES / "classify.toml", "sim")
    assert (result.verdict, result.accused) == ("solved", ["4"]) and result.score[
        "accuracy"
    ] > 2 / 3


def test_no_example_is_left_out():
    assert {file.stem for file in EXAMPLES.glob("*.toml")} == {
        *SOLVED,
        *STUCK,
        "classify",
        "regions",
    }


@pytest.mark.slow
def test_the_pytest_example_passes(tmp_path):
    (tmp_path / "test_own_filter.py").write_bytes((EXAMPLES / "test_own_filter.py").read_bytes())
    done = subprocess.run(
        [sys.executable, "-m", "pytest"], cwd=tmp_path, capture_output=True, text=True
    )
    assert "2 passed" in done.stdout, done.stdout


def test_init_overwrites_nothing(tmp_path):
    (tmp_path / "demo.toml").write_text("mine")
    assert cli("init", cwd=tmp_path).returncode == 2
    assert (tmp_path / "demo.toml").read_text() == "mine"
