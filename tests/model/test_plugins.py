"""Plugins are ordinary Python, and are isolated from each other."""

import random
import signal
import subprocess
import sys
from types import ModuleType

import numpy as np
import pytest

import byzopt
from byzopt_model.plugins.guard import Guard
from tests.projects import with_plugin
from tests.scenarios import coded, simulate, trimmed


@pytest.mark.slow
@pytest.mark.parametrize("head", ["import settings", ""])
def test_each_plugin_imports_the_module_in_its_own_folder(tmp_path, monkeypatch, head):
    own = ModuleType("settings")
    monkeypatch.setitem(sys.modules, "settings", own)
    center = "settings.CENTER" if head else "__import__('settings').CENTER"
    for name in "04":
        with_plugin(tmp_path / name, {"settings.py": f"CENTER = {name}"}, head, center)
    functions = [{"kind": f"{tmp_path / name}/bowl.py:Bowl"} for name in "04"]
    assert simulate(coded(rounds=1, problem={"functions": functions})).optimum == pytest.approx([2])
    assert sys.modules["settings"] is own
    assert "bowl" not in sys.modules


def test_an_edited_local_module_is_reloaded(tmp_path):
    for center in (3, 14):
        scenario = with_plugin(tmp_path, {"settings.py": f"CENTER = {center}"})
        assert byzopt.check(scenario).optimum == pytest.approx([center])


def test_classes_of_the_same_name_stay_distinct():
    def around(center):
        class Bowl(byzopt.Function):
            def value(self, x):
                return ((x - center) ** 2).sum() / 2

            def gradient(self, x):
                return x - center

        return {"kind": Bowl}

    scenario = coded(rounds=1, problem={"functions": [around(0), around(10)]})
    assert byzopt.run(scenario, "sim").optimum == pytest.approx([5])


class Hinted(byzopt.Adversary):
    def __init__(self, size: "float" = 1.0, other: "nowhere.Thing" = None):  # noqa: F821
        pass


def test_an_unresolvable_annotation_disables_only_its_own_validation():
    simulate(coded(rounds=1, adversary=[{"agent": 0, "kind": Hinted, "other": "any"}]))
    with pytest.raises(byzopt.ScenarioError, match="'big' is invalid") as raised:
        simulate(coded(adversary=[{"agent": 0, "kind": Hinted, "size": "big"}]))
    assert raised.value.place.endswith(".size")


class GlobalNoise(byzopt.Adversary):
    def value(self, honest, to, context):
        return honest + np.random.normal() + random.random()


def noisy_estimates(out=None, runtime="sim", **keys):
    keys |= {"filter": {"kind": "mean"}, "adversary": [{"agent": 0, "kind": GlobalNoise}]}
    return byzopt.run(trimmed(**{"rounds": 4} | keys), runtime, out=out, resume=bool(out)).estimates


def test_the_global_generators_follow_the_seed_and_are_left_as_they_were(tmp_path):
    before = random.getstate(), np.random.get_state()[1].tolist()
    noisy_estimates(tmp_path, rounds=2)
    assert noisy_estimates(tmp_path) == noisy_estimates() != noisy_estimates(seed=1)
    assert before == (random.getstate(), np.random.get_state()[1].tolist())


@pytest.mark.slow
def test_the_global_generators_draw_the_same_on_processes():
    assert noisy_estimates(runtime="process") == noisy_estimates()


def test_successive_calls_draw_different_numbers():
    guard = Guard("function", GlobalNoise, 30.0)
    assert guard.call(random.random) != guard.call(random.random)


_STOPPED = """
import os, signal, time
from byzopt_model.plugins.guard import Guard

class Slow: ...

def work():
    print(flush=True)
    os.kill(os.getpid(), signal.SIGSTOP)
    time.sleep(0.1)

Guard("function", Slow, 2.0).call(work)
"""


@pytest.mark.slow
def test_the_time_in_which_the_process_was_stopped_does_not_count():
    with subprocess.Popen([sys.executable, "-c", _STOPPED], stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        with pytest.raises(subprocess.TimeoutExpired):
            process.wait(3)
        process.send_signal(signal.SIGCONT)
    assert process.returncode == 0
