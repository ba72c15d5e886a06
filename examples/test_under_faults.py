"""Tests a scenario against a nemesis and an adversary of your own: `pytest test_under_faults.py`.

It needs turncoat.py beside it. RUNTIME=process runs the seeded tests on real processes.
"""

import os
import shlex
from pathlib import Path

import pytest

import byzopt

# Put your own here, or the path of its file.
SCENARIO = byzopt.Scenario(
    rounds=60,
    start=10.0,
    graph={"kind": "complete", "n": 5},
    problem={"functions": [{"kind": "quadratic", "center": center} for center in (-1, 2, 5)]},
    step={"size": 0.1},
    network={"delay_ms": 20},  # in the simulator, only delays make time pass
)

# Not in a test file: a run's folder keeps a copy of it, which pytest would collect.
ADVERSARY = Path(__file__).with_name("turncoat.py")

FAULTS = {
    "adversary": [{"kind": f"{ADVERSARY}:Turncoat", "count": "f"}],
    "nemesis": {"every_s": 2, "for_s": [0.5, 8], "until_s": 20},
}

RUNTIME = os.environ.get("RUNTIME", "sim")


@pytest.mark.parametrize("seed", range(5))
def test_the_scenario_is_solved_under_faults(seed, tmp_path):
    scenario = byzopt.load(SCENARIO, FAULTS | {"seed": seed})

    result = byzopt.run(scenario, RUNTIME, out=tmp_path)

    # The folder's scenario.toml holds the faults that were drawn.
    again = ["byzopt", "run", str(tmp_path / "scenario.toml"), "--runtime", RUNTIME]
    assert result.verdict == "solved", f"{result}\nReproduce it: {shlex.join(again)}"
    assert any(event["kind"] == "fault" for event in result.events), "the run ended too soon"


def test_no_schedule_of_faults_breaks_the_scenario(tmp_path):
    search = byzopt.attack(byzopt.load(SCENARIO, FAULTS), trials=20, out=tmp_path)

    assert not search.found, (
        f"{search.reason}\nReproduce it: {search.command}\nSee its messages: {search.trace}"
    )
