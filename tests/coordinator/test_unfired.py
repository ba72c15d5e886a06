"""A fault or an adversary that never fired gets a note, and one that did gets none."""

import pytest

from tests.scenarios import coded, quorum, simulate, trimmed

FAULTS = [
    *({"kind": kind, "agent": 1} for kind in ("kill", "pause", "restart", "isolate")),
    {"kind": "cut", "from": 1, "to": 2},
    {"kind": "late", "rounds": 1},
]


def notes(make, saying, **keys):
    result = simulate(make(stop_early=True, tolerance=1.0, start=4.0, rounds=50, **keys))
    assert 1 < result.rounds < 40
    return [note for note in result.notes if saying in note]


@pytest.mark.parametrize("fault", FAULTS, ids=lambda fault: fault["kind"])
@pytest.mark.parametrize("make", [coded, quorum, trimmed])
def test_a_fault_after_an_early_stop(make, fault):
    (note,) = notes(make, "never happen", fault=[fault | {"round": 40}])
    assert fault["kind"] in note and "round 40" in note
    assert notes(make, "never happen", fault=[fault | {"round": 2}]) == []


@pytest.mark.parametrize("blind", [True, False])
@pytest.mark.parametrize("make", [coded, quorum, trimmed])
def test_an_adversary_after_an_early_stop(make, blind):
    def idle_from(round):
        adversary = {"agent": 1, "kind": "constant", "value": 1.5, "from_round": round}
        return notes(make, "changed nothing", adversary=[adversary], blind=blind)

    (note,) = idle_from(40)
    assert "agent 1" in note and idle_from(1) == []


@pytest.mark.parametrize(("keys", "why"), [({"hop": 3}, "2 hops"), ({"among": [1]}, "no edge")])
def test_a_late_fault_that_can_reach_no_frame(keys, why):
    (note,) = notes(coded, "never happen", fault=[{"kind": "late", "round": 1, **keys}])
    assert why in note
