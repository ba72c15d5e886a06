"""Scenarios that clusters on other hosts and in containers are tried with."""

import json

from tests.scenarios import coded, wait_for, write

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

BOAST = """
from byzopt import Adversary
from .amounts import MUCH

class Boast(Adversary):
    def value(self, honest, to, context):
        return honest + MUCH
"""


def with_plugins(folder, **keys):
    """A function from a file and a liar from a package. The sum is least at (-1 + 2 + 8) / 3 = 3.

    Run byzopt in `folder`, so that it finds the package.
    """
    files = {
        "pull.py": PULL,
        "geometry.py": "def difference(a, b): return a - b",
        "center.txt": "8",
        "private.py": "raise SystemExit('nothing imports this')",
        "liars/__init__.py": "",
        "liars/loud.py": BOAST,
        "liars/amounts.py": "MUCH = 100.0",
    }
    (folder / "liars").mkdir(parents=True)
    for name, text in files.items():
        (folder / name).write_text(text)
    functions = [{"kind": "quadratic", "center": center} for center in (-1, 2)]
    functions.append({"kind": f"{folder / 'pull.py'}:Pull"})
    adversary = [{"agent": 4, "kind": "liars.loud:Boast"}]
    scenario = coded(problem={"functions": functions}, adversary=adversary, **keys)
    return write(scenario, folder / "scenario.toml")


def endless(folder):
    """Three unit quadratics and a tiny step: after `t` rounds, x = 2 + 8 · (1 − 3e-5)^t."""
    return write(coded(rounds=10**6, step={"size": 1e-5}), folder / "endless.toml")


def assert_on_course(result):
    """For a run of `endless`."""
    assert result["rounds"] > 0
    assert_at(result, 2 + 8 * (1 - 3e-5) ** result["rounds"], "01234")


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
    for member in ("coordinator", *(f"agent-{agent}" for agent in range(agents))):
        assert "listens at" in (folder / "logs" / f"{member}.log").read_text()
