"""The Python API, in the places where users call it."""

import asyncio
import pickle
import subprocess
import sys
import threading

import networkx as nx
import numpy as np
import psutil
import pytest

import byzopt
from tests.scenarios import cli, coded

SCRIPT = """
import byzopt, networkx

class Nudge(byzopt.Adversary):
    def value(self, honest, to, context):
        return honest + 1

print("started")
keys = dict(graph=networkx.complete_graph(4), rounds=3, problem={"functions": [{"kind": "huber"}]})
own = byzopt.Scenario(adversary=[{"agent": 1, "kind": Nudge}], **keys)
print(byzopt.run(own, runtime="sim").accused)
print(byzopt.run(byzopt.Scenario(**keys)).verdict)
print(byzopt.attack(own, trials=4).found)
try:
    byzopt.run(own)
except byzopt.ScenarioError as refusal:
    print(refusal.remedy)
"""


def test_the_public_surface_is_what_was_promised():
    assert sorted(byzopt.__all__) == [
        *("Adversary", "Aggregator", "Agreement", "Algorithm", "Filter", "Function"),
        *("Loss", "Preaggregator", "Scenario", "ScenarioError", "StepRule"),
        *("attack", "check", "load", "open_run", "replay", "run", "sweep", "trace"),
    ]
    assert all(callable(each := getattr(byzopt, name)) and each.__doc__ for name in byzopt.__all__)


@pytest.mark.slow
def test_a_script_needs_no_main_guard_and_may_define_its_own_plugin(tmp_path):
    (tmp_path / "study.py").write_text(SCRIPT)
    done = subprocess.run(
        [sys.executable, "study.py"], cwd=tmp_path, capture_output=True, text=True
    )
    advice = 'Move it to a file of its own, or use runtime="sim".'
    assert done.stdout.splitlines() == ["started", "['1']", "solved", "False", advice], done.stderr
    assert [file.name for file in tmp_path.iterdir()] == ["study.py"]


@pytest.mark.slow
def test_it_runs_inside_an_event_loop_again_and_again_and_leaks_nothing():
    async def notebook():
        return [
            byzopt.run(coded(rounds=2), runtime).estimates["0"] for runtime in ("process", "sim")
        ]

    def open_resources():
        me = psutil.Process()
        return len(me.children(recursive=True)), me.num_fds()

    asyncio.run(notebook())
    before = open_resources()
    for _ in range(2):
        assert asyncio.run(notebook()) == [pytest.approx([2 + 8 * 0.7**2])] * 2
    assert all(now <= earlier for now, earlier in zip(open_resources(), before, strict=True))


@pytest.mark.slow
def test_it_runs_on_another_thread():
    results = []
    thread = threading.Thread(target=lambda: results.append(byzopt.run(coded())))
    thread.start()
    thread.join()
    assert results[0].verdict == "solved"


def test_it_takes_networkx_graphs_and_numpy_arrays():
    scenario = coded(
        graph=nx.complete_graph("abcde"),
        start=np.array([10, -6]),
        assignment=np.ones((1, 5)),
        problem={"functions": [{"kind": "quadratic", "center": np.array([1.0, 2.0])}]},
        step={"size": np.float64(0.5)},
        rounds=np.int64(3),
    )
    result = byzopt.run(scenario, runtime="sim")
    assert result.estimates["c"] == pytest.approx([1 + 9 / 8, 2 - 8 / 8])
    assert [row["error"] for row in result.history] == pytest.approx([9 / 2, 9 / 4, 9 / 8])


def test_a_result_keeps_its_history_when_it_is_pickled():
    result = byzopt.run(coded(rounds=3), runtime="sim")
    assert [row["round"] for row in pickle.loads(pickle.dumps(result)).history] == [1, 2, 3]


def test_a_parameter_that_is_annotated_as_an_array_gets_one():
    class Scaled(byzopt.Adversary):
        def __init__(self, by: np.ndarray):
            self.by = by.T

        def value(self, honest, to, context):
            return self.by @ honest

    adversary = {"agent": 1, "kind": Scaled, "by": 3 * np.eye(1)}
    result = byzopt.run(coded(rounds=2, adversary=[adversary]), runtime="sim")
    assert (result.accused, result.lost) == (["1"], [])


def test_an_adversary_without_a_hook_is_called_honest():
    class Misspelt(byzopt.Adversary):
        def values(self, honest, to, context):
            return honest + 1

    result = byzopt.run(coded(rounds=1, adversary=[{"agent": 1, "kind": Misspelt}]), runtime="sim")
    assert any("Misspelt is honest" in note for note in result.notes)


def test_bare_keys_are_refused_with_the_remedy():
    with pytest.raises(byzopt.ScenarioError, match=r"Scenario\(\*\*keys\)"):
        byzopt.run({"f": 1})


@pytest.mark.slow
@pytest.mark.parametrize("guard", ["True", "__name__ == '__main__'"])
def test_a_later_command_never_reruns_a_script(tmp_path, guard):
    work = "print('working'); byzopt.run(own, 'sim', out='first')"
    definitions = SCRIPT.partition("print(byzopt.run")[0]
    (tmp_path / "study.py").write_text(f"{definitions}if {guard}: {work}\n")
    subprocess.run([sys.executable, "study.py"], cwd=tmp_path, capture_output=True, check=True)
    done = cli("replay", "first", cwd=tmp_path)
    assert "working" not in done.stdout + done.stderr
    assert done.returncode == (2 if guard == "True" else 0)
    assert ("file.py:Nudge" in done.stderr) == (guard == "True")
