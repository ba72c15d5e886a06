"""Unannounced faults for any real runtime: a script of every kind, and a few to inject live.

The step size is small, so that the answer shows whether each round was applied exactly once.
"""

import pytest

import byzopt
from byzopt_formats.runs.events import Fault, Healed, Resumed
from byzopt_formats.runs.layout import read_events, read_misses
from tests.deploy.containers import workloads
from tests.scenarios import cli_json, coded, wait_for

ROUNDS = 50
UNDISTURBED = pytest.approx([2 + 8 * 0.97**ROUNDS], rel=1e-11)

EVERY_FAULT = [
    {"kind": "partition", "groups": [[0, 1], [2, 3, 4, "coordinator"]], "round": 5, "for_s": 0.6},
    {"kind": "pause", "agent": 1, "round": 10, "for_s": 0.6},
    {"kind": "cut", "from": 0, "to": "coordinator", "round": 15, "for_s": 0.6},
    {"kind": "pause", "agent": "coordinator", "round": 20, "for_s": 0.6},
    {"kind": "isolate", "agent": 3, "round": 25, "for_s": 0.6},
    {"kind": "restart", "agent": "coordinator", "round": 30, "for_s": 0.6},
    {"kind": "restart", "agent": 2, "round": 40, "for_s": 10**6},
]
"""The last outlasts the run, so it must heal once the last round has committed."""


def with_every_fault(**keys):
    return coded(**{"rounds": ROUNDS, "step": {"size": 0.01}, "fault": EVERY_FAULT} | keys)


def assert_every_fault_healed(folder):
    result = workloads.result_in(folder)
    assert (result["rounds"], result["unmet"], result["lost"]) == (ROUNDS, [], [])
    assert list(result["estimates"].values()) == [UNDISTURBED] * 5
    assert "2" in result["recovered"]
    events = read_events(folder)
    for kind in (Fault, Healed):
        assert sorted(each.id for each in events if isinstance(each, kind)) == list(range(7))
    assert sum(isinstance(each, Resumed) for each in events) == 1
    # Each of the first six held up a round. A timer fires no sooner than it is due.
    assert result["seconds"] > 6 * 0.5
    assert_replays(folder)


def assert_replays(folder):
    """Except in a round in which a process was killed, before it could say what it had received."""
    replayed = byzopt.replay(folder)
    restarted = {agent for line in read_misses(folder) for agent in line.restarted}
    assert replayed.same or (replayed.unverifiable and restarted), replayed


def inject(folder, *arguments):
    status, event = cli_json("inject", folder, *arguments)
    assert status == 0, event
    return event


def inject_several(folder):
    """Into a run of `workloads.endless`. Returns once it has gone on with every agent."""
    workloads.members_in(folder)
    injected = [
        inject(folder, "pause", "--agent", 2, "--for", 1),
        inject(folder, "partition", "--groups", "0,1/2,3,coordinator", "--for", 1),
        inject(folder, "restart", "--agent", 4, "--for", 1),
        inject(folder, "restart", "--agent", "coordinator", "--for", 1),
    ]
    wait_for(lambda: sum(isinstance(each, Healed) for each in read_events(folder)) == 4)
    logged = [each for each in read_events(folder) if isinstance(each, Fault)]
    assert [(each.id, each.fault, each.time, each.injected) for each in logged] == [
        (each["id"], each["fault"], each["time"], True) for each in injected
    ]
    since = injected[-1]["round"]
    wait_for(lambda: workloads.rounds_in(folder) > since + 5 and not workloads.absent_in(folder))
