"""Every example, as `byzopt init` writes it, against its analytic solution."""

import csv
import re
import shlex
import shutil
import subprocess
import sys

import numpy as np
import pytest

import byzopt
from byzopt.api.load import EXAMPLES
from byzopt.cli.init import NEED_FORCE
from tests.scenarios import cli, cli_json


def least_squares_weights():
    with (EXAMPLES / "regression.csv").open() as file:
        rows = list(csv.DictReader(file))
    design = []
    for row in rows:
        one_hot = [float(row["district"] == district) for district in ("harbour", "suburb")]
        design.append([float(row["area_m2"]), float(row["age_years"]), *one_hot, 1.0])
    return np.linalg.lstsq(design, [float(row["rent"]) for row in rows])[0]


def near(*point):
    return lambda estimate: estimate == pytest.approx(point, abs=1e-5)


def within(low, high):
    return lambda estimate: low - 1e-6 <= estimate[0] <= high + 1e-6


def is_stationary_for_ropes(x):
    offsets = np.array(x) - [[0, 0], [4, 0], [2, 3]]
    gradients = offsets / np.sqrt(1 + (offsets**2).sum(1))[:, None]
    return np.abs(gradients.sum(0)).max() < 1e-5


SOLVED = {
    "demo": near((5 * 12 + 2 * 55 + 3 * 30) / 10, (5 * 40 + 2 * 31 + 3 * 8) / 10),
    "trimmed": within(20, 21),
    "regression": near(*least_squares_weights()),
    "combiners": near(*least_squares_weights()),
    "own_adversary": near(2),
    "own_function": is_stationary_for_ropes,
    "crash": near(2),
    "fast_paths": near(2),
    "redundant": lambda estimate: 0.5 - 1e-6 <= estimate[0] <= 1,
}
WITHOUT_GUARANTEE = {
    "own_algorithm": within(20, 21),
    "gradient_tracking": near((-4 + 0 + 2 + 7 + 10) / 5),
    "rsa": within(19.9, 21.1),
    "sdfd": within(20, 21),
    "cs_plus": within(20, 21),
    "oral_messages": near(2),
    "phase_king": near(2),
}
LATENCY_STUDIES = ["regions", "heavy_tails", "uplinks", "straggler"]
UNSOLVED = {"impossible": {0.0}, "partition": {0.0, 1.0}}


@pytest.mark.slow
@pytest.mark.parametrize("name", SOLVED)
def test_an_example_is_solved_on_processes(tmp_path, name):
    assert cli("init", name, cwd=tmp_path).returncode == 0
    status, result = cli_json("run", f"{name}.toml", cwd=tmp_path)
    assert (status, result["unmet"]) == (0, [])
    assert all(map(SOLVED[name], result["estimates"].values()))


@pytest.mark.slow
@pytest.mark.parametrize("name", WITHOUT_GUARANTEE)
def test_a_users_protocol_is_solved_on_processes_without_a_guarantee(tmp_path, name):
    assert cli("init", name, cwd=tmp_path).returncode == 0
    status, result = cli_json("run", f"{name}.toml", cwd=tmp_path)
    assert (status, result["verdict"], result["guaranteed"]) == (0, "solved", False)
    assert all(map(WITHOUT_GUARANTEE[name], result["estimates"].values()))


def test_fedavg_fits_its_table_through_a_restart():
    result = byzopt.run(EXAMPLES / "fedavg.toml", "sim")
    assert (result.verdict, result.recovered) == ("finished", ["2"])
    assert result.score["r2"] > 0.8


@pytest.mark.parametrize("name", [*WITHOUT_GUARANTEE, "fedavg", "own_loss"])
def test_an_example_needs_only_the_public_interface(name):
    imported = re.findall(r"^(?:from|import) (\S+)", (EXAMPLES / f"{name}.py").read_text(), re.M)
    assert set(imported) <= {"byzopt", "numpy", *sys.stdlib_module_names}


def test_init_suggests_force_for_the_examples_that_are_refused():
    assert set(UNSOLVED) == NEED_FORCE


@pytest.mark.parametrize("name", UNSOLVED)
def test_an_unsolvable_example_is_refused_and_fails_when_forced(name):
    with pytest.raises(byzopt.ScenarioError, match="Condition 1"):
        byzopt.run(EXAMPLES / f"{name}.toml", "sim")
    result = byzopt.run(EXAMPLES / f"{name}.toml", "sim", force=True)
    assert result.verdict == "unsolved"
    assert {x for (x,) in result.estimates.values()} == UNSOLVED[name]


@pytest.mark.parametrize("name", LATENCY_STUDIES)
def test_a_latency_study_is_solved(name):
    result = byzopt.run(EXAMPLES / f"{name}.toml", "sim")
    assert (result.verdict, result.unmet) == ("solved", [])


def test_the_nemesis_imposes_every_kind_of_fault_and_changes_no_answer():
    result = byzopt.run(EXAMPLES / "nemesis.toml", "sim")
    assert result.answer == pytest.approx([2]) and result.detected == ["4"]
    kinds = {event["fault"] for event in result.events if event["kind"] == "fault"}
    assert kinds == {"partition", "pause", "restart", "cut"}


def test_the_classifier_beats_chance_on_its_test_rows():
    result = byzopt.run(EXAMPLES / "classify.toml", "sim")
    assert (result.verdict, result.accused) == ("solved", ["4"])
    assert result.score["accuracy"] > 2 / 3


def test_the_federated_study_runs_in_the_simulator_by_default():
    result = byzopt.run(EXAMPLES / "federated.toml", "sim")
    assert (result.verdict, result.frames) == ("finished", 0)
    assert result.score["r2"] > 0.8


def test_every_example_is_tested():
    assert {file.stem for file in EXAMPLES.glob("*.toml")} == {
        *SOLVED,
        *WITHOUT_GUARANTEE,
        *UNSOLVED,
        "classify",
        "fedavg",
        "federated",
        "own_loss",
        *LATENCY_STUDIES,
        "nemesis",
    }


@pytest.mark.slow
def test_the_pytest_example_passes(tmp_path):
    (tmp_path / "test_own_filter.py").write_bytes((EXAMPLES / "test_own_filter.py").read_bytes())
    done = subprocess.run(
        [sys.executable, "-m", "pytest"], cwd=tmp_path, capture_output=True, text=True
    )
    assert "2 passed" in done.stdout, done.stdout


@pytest.mark.slow
def test_the_pytest_example_with_a_nemesis_passes_or_prints_what_reproduces_its_failure(tmp_path):
    def run_pytest(source):
        (tmp_path / "test_under_faults.py").write_text(source)
        command = [
            sys.executable,
            "-m",
            "pytest",
            "--basetemp=kept",
            "--tb=short",
            "-k",
            "0 or schedule",
        ]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout

    shutil.copy(EXAMPLES / "turncoat.py", tmp_path)
    source = (EXAMPLES / "test_under_faults.py").read_text()
    assert "2 passed" in run_pytest(source)

    # One Byzantine agent moves a plain mean anywhere.
    averaging = source.replace(
        "rounds=60,", 'rounds=60, algorithm="trimmed", filter={"kind": "mean"},'
    )
    averaging = averaging.replace('"quadratic", "center": center', '"huber", "center": 2')
    printed = run_pytest(averaging.replace('step={"size": 0.1},', ""))
    commands = re.findall(r"^E +Reproduce it: byzopt (.*)", printed, re.M)
    assert "2 failed" in printed and len(commands) == 2, printed
    for command in commands:
        assert cli(*shlex.split(command), cwd=tmp_path).returncode == 1


def test_init_overwrites_nothing(tmp_path):
    (tmp_path / "demo.toml").write_text("mine")
    assert cli("init", cwd=tmp_path).returncode == 2
    assert (tmp_path / "demo.toml").read_text() == "mine"
