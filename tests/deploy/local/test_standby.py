"""A nursery that stands by serves one run, and outlives none."""

import psutil
import pytest

import byzopt
from byzopt_deploy.local.standby import standing_by
from tests.scenarios import coded


def nurseries():
    living = [each for each in psutil.Process().children() if each.status() != "zombie"]
    return [each for each in living if "byzopt_deploy.local.nursery" in each.cmdline()]


def test_the_first_run_takes_it_and_the_next_starts_its_own():
    with standing_by():
        (waiting,) = nurseries()
        for _ in range(2):
            assert byzopt.run(coded()).verdict == "solved"
            assert not waiting.is_running()
    assert nurseries() == []


def test_it_ends_when_the_scenario_is_refused():
    with pytest.raises(byzopt.ScenarioError), standing_by():
        (waiting,) = nurseries()
        byzopt.run(coded(f=3))
    assert not waiting.is_running()
