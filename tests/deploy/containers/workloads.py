"""Scenarios and assertions for the tests of clusters on other hosts and in containers."""

import json
import shutil
import subprocess

import numpy as np
import pytest

from byzopt.api.load import EXAMPLES
from byzopt_formats.runs.events import Lost, Out, Recovered, Started
from byzopt_formats.runs.layout import read_events, read_rows
from tests.scenarios import cli_json, coded, trimmed, wait_for, write

ALGORITHMS = ("coded", "trimmed", "quorum", "robust")

PULL = """
from pathlib import Path
from byzopt import Function
from geometry import difference

class Pull(Function):
    curvature = 1.0
    def __init__(self):
        self.center = float(Path(__file__).with_name("center.txt").read_text())
    def value(self, x):
        return float(difference(x, self.center) @ difference(x, self.center)) / 2
    def gradient(self, x):
        return difference(x, self.center)
"""

OFFSET = """
from byzopt import Adversary
from .amounts import SHIFT

class Offset(Adversary):
    def value(self, honest, to, context):
        return honest + SHIFT
"""


def with_plugins(folder, **keys):
    """A function from a file and an adversary from a package. The optimum is (-1 + 2 + 8) / 3 = 3.

    Run byzopt in `folder`, so that it finds the package.
    """
    files = {
        "pull.py": PULL,
        "geometry.py": "def difference(a, b): return a - b",
        "center.txt": "8",
        "private.py": "raise SystemExit('nothing imports this')",
        "attacks/__init__.py": "",
        "attacks/loud.py": OFFSET,
        "attacks/amounts.py": "SHIFT = 100.0",
    }
    (folder / "attacks").mkdir(parents=True)
    for name, text in files.items():
        (folder / name).write_text(text)
    functions = [{"kind": "quadratic", "center": center} for center in (-1, 2)]
    functions.append({"kind": f"{folder / 'pull.py'}:Pull"})
    adversary = [{"agent": 4, "kind": "attacks.loud:Offset"}]
    scenario = coded(problem={"functions": functions}, adversary=adversary, **keys)
    return write(scenario, folder / "scenario.toml")


def need_a_library(folder):
    """For `with_plugins`. pytest depends on iniconfig, so it is installed, and byzopt does not."""
    (folder / "pull.py").write_text(f"import iniconfig\n{PULL}")
    (folder / "requirements.txt").write_text("iniconfig>=1  # for pull.py\n")


def make_the_adversary_slow_to_exit(folder):
    """For `with_plugins`."""
    (folder / "attacks/__init__.py").write_text(
        "import atexit, time\natexit.register(time.sleep, 3)"
    )


def with_adversary(algorithm, folder):
    """Agent 3 of four lies. For `assert_correct`."""
    keys = {
        "graph": {"kind": "complete", "n": 4},
        "adversary": [{"agent": 3, "kind": "split"}],
        "rounds": 40,
    }
    if algorithm == "trimmed":
        interval = {"kind": "interval", "low": 1, "high": 2}
        start = {0: -4.0, 1: 7.0, 2: 3.5, 3: -1.0}
        keys |= {"problem": {"functions": [interval]}, "start": start, "rounds": 120}
        return write(trimmed(**keys), folder / "trimmed.toml")
    functions = [{"kind": "quadratic", "center": 2}] * (4 if algorithm == "robust" else 1)
    step = {"size": 0.1 / len(functions), "momentum": 0.0}
    keys |= {"problem": {"functions": functions}, "step": step}
    return write(coded(algorithm=algorithm, **keys), folder / f"{algorithm}.toml")


def assert_correct(algorithm, result):
    """In lockstep each function's gradient is x − 2, and each round takes a tenth of the way."""
    assert (list(result["estimates"]), result["lost"]) == (list("012"), [])
    for (estimate,) in result["estimates"].values():
        if algorithm == "trimmed":
            assert result["verdict"] == "solved" and 1 - 1e-6 <= estimate <= 2 + 1e-6
        else:
            assert estimate == pytest.approx(2 + 8 * 0.9**40, rel=1e-11)


def with_large_bundles(folder, **keys):
    """For `assert_fitted`. The rows take 1.2 MB, and cannot be compressed."""
    x = np.random.default_rng(0).normal(size=(50_000, 2))
    rows = np.column_stack([x, x @ [2.0, -3.0] + 5.0])
    np.savetxt(folder / "rows.csv", rows, delimiter=",", header="a,b,y", comments="")
    problem = {"data": str(folder / "rows.csv"), "parts": 1}
    return write(coded(problem=problem, step={}, **keys), folder / "fit.toml")


def assert_fitted(result):
    assert result["verdict"] == "solved"
    assert result["estimates"]["0"] == pytest.approx([2, -3, 5], abs=1e-5)


def endless(folder, **keys):
    """Three unit quadratics and a tiny step: after `t` rounds, x = 2 + 8 · (1 − 3e-5)^t."""
    return write(coded(rounds=10**6, step={"size": 1e-5}, **keys), folder / "endless.toml")


def assert_on_trajectory(result):
    """For a run of `endless`."""
    assert result["rounds"] > 0
    assert_at(result, 2 + 8 * (1 - 3e-5) ** result["rounds"], "01234")


def rounds_in(folder):
    history = folder / "history.csv"
    return history.read_text().count("\n") - 1 if history.exists() else 0


def misses_in(folder):
    return list(map(json.loads, (folder / "misses.jsonl").read_text().split("\n")[:-1]))


def absent_in(folder):
    """The agents that had no part in the last commit: not released, or without a report."""
    changes = [each["absent"] + each["unheard"] for each in misses_in(folder) if "absent" in each]
    return changes[-1] if changes else []


def has_committed_since_return(folder, agent):
    """Whether a round has committed with every agent since `agent` last recovered."""

    def transitions():
        events = (each for each in read_events(folder) if isinstance(each, Out | Lost | Recovered))
        return [each for each in events if each.agent == agent]

    seen = transitions()
    if not seen or not isinstance(seen[-1], Recovered):
        return False
    # A commit's line in misses.jsonl is written before its row, so the history is read first.
    committed = rounds_in(folder) > seen[-1].round + 1 and not absent_in(folder)
    return committed and transitions() == seen


def await_catch_up(folder, agent, since):
    """Wait until the restarted agent has caught up after round `since`, and the result shows it."""

    def caught_up():
        misses = [each for each in misses_in(folder) if agent in each.get("restarted", [])]
        return next((each["round"] for each in misses if each["round"] > since), None)

    round = wait_for(caught_up, 240)
    wait_for(lambda: result_in(folder)["rounds"] > round, 240)


def assert_at(result, optimum, honest):
    assert set(result["estimates"]) == set(honest)
    for (estimate,) in result["estimates"].values():
        assert abs(estimate - optimum) < 1e-6


def result_in(folder):
    return json.loads((folder / "result.json").read_text())


def members_in(folder):
    """From `cluster.json`, once the run has a checkpoint."""
    wait_for(
        lambda: (folder / "checkpoint.msgpack").exists() and (folder / "cluster.json").exists(), 240
    )
    cluster = json.loads((folder / "cluster.json").read_text())
    return cluster["agents"] | {"coordinator": cluster["coordinator"]}


def assert_logs(folder, agents=5):
    """Every member's log, and the event log, have reached the run folder."""
    assert any(isinstance(event, Started) for event in read_events(folder))
    for member in ("coordinator", *(f"agent-{agent}" for agent in range(agents))):
        assert "listens at" in (folder / "logs" / f"{member}.log").read_text()


def assert_replays_in_its_image(folder):
    """A changed digest stands in for another numpy. It is put back for the printed command."""
    history = folder / "history.csv"
    original = history.read_text()
    digest = next(read_rows(history))["digest"]
    history.write_text(original.replace(digest, "0" * 16))
    status, comparison = cli_json("replay", folder)
    history.write_text(original)
    assert (status, comparison["differs_at"]) == (1, 1)

    done = subprocess.run(["sh", "-c", comparison["command"]], capture_output=True, text=True)

    assert (done.returncode, done.stdout[:8]) == (0, "the same"), done.stderr


def with_own_protocols(folder):
    """FedAvg over phase king, both from files. Each round takes x − 2 to 0.5² of itself."""
    folder.mkdir()
    for name in ("fedavg.py", "phase_king.py"):
        shutil.copy(EXAMPLES / name, folder)
    scenario = coded(
        algorithm={"kind": f"{folder}/fedavg.py:FedAvg", "local_steps": 2},
        agreement=f"{folder}/phase_king.py:PhaseKing",
        rounds=20,
        problem={"functions": [{"kind": "quadratic", "center": center} for center in range(5)]},
        step={"size": 0.1},
    )
    return write(scenario, folder / "scenario.toml")
