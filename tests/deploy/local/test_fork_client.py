"""A fork server that is started early serves one run, and outlives none."""

import psutil
import pytest

import byzopt
from byzopt_deploy.local.fork_client import started_early
from tests.scenarios import coded, wait_for


def fork_servers():
    """A new process has an empty command line for a moment, so wait for one to appear."""
    children = [each for each in psutil.Process().children() if each.status() != "zombie"]
    return [each for each in children if "byzopt_deploy.local.fork_server" in each.cmdline()]


@pytest.mark.slow
def test_the_first_run_uses_it_and_the_next_starts_its_own():
    with started_early():
        (waiting,) = wait_for(fork_servers)
        for _ in range(2):
            assert byzopt.run(coded()).verdict == "solved"
            assert not waiting.is_running()
    assert fork_servers() == []


def test_it_ends_when_the_scenario_is_refused():
    with pytest.raises(byzopt.ScenarioError), started_early():
        (waiting,) = wait_for(fork_servers)
        byzopt.run(coded(f=3))
    assert not waiting.is_running()
