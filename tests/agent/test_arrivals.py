"""A relay under `quorum`, which is given copies for future rounds."""

import pytest

import byzopt
from byzopt_agent.assembly import assemble
from byzopt_planner.bundles import build_cluster
from byzopt_planner.plan import make_plan
from byzopt_proto.wire_pb2 import Frame, Notice, Order, Release, Roster
from tests.scenarios import quorum, simulate

RING = {"kind": "circulant", "n": 9, "offsets": [1, 2], "undirected": True}
ONE_FUNCTION = {"functions": [{"kind": "quadratic", "center": 2}]}
HOLDERS = {"matrix": [[1, 1, 1, 0, 0, 0, 0, 0, 0]]}
HOLDER = 2
RELAY = 4


def on_a_ring(**keys):
    return quorum(graph=RING, problem=ONE_FUNCTION, assignment=HOLDERS, **keys)


def begin(agent, round):
    agent.compute()
    return agent.execute(Order(release=Release(round=round, last_round=100)), 0.0)


def rounds_of(sends):
    return list(dict.fromkeys(Frame.FromString(data).round for _, data, _ in sends))


@pytest.mark.parametrize("lead", [0, 4])
def test_frames_too_far_ahead_are_held_and_then_forwarded_oldest_first(lead):
    bundles = build_cluster(make_plan(on_a_ring(lead=lead)), recorded=False).agents
    holder = assemble(bundles[HOLDER])
    relay = assemble(bundles[RELAY])
    for agent in (holder, relay):
        agent.execute(Order(roster=Roster(round=1, sync=True)), 0.0)
    (copy,) = (Frame.FromString(data) for to, data, _ in begin(holder, 1) if to == RELAY)
    begin(relay, 1)

    forwarded = []
    for copy.round in range(30, 0, -1):
        forwarded += relay.receive(HOLDER, copy.SerializeToString(), 0.0)
    assert sorted(rounds_of(forwarded)) == list(range(1, lead + 3))

    assert rounds_of(begin(relay, 11)) == list(range(lead + 3, lead + 13))

    relay.execute(Order(roster=Roster(round=11, sync=True)), 0.0)
    forwarded = []
    for copy.round in range(1, 13):
        forwarded += relay.receive(HOLDER, copy.SerializeToString(), 0.0)
    assert rounds_of(forwarded) == [11, 12], "after a retry, nobody needs a committed round"


class Floods(byzopt.Adversary):
    """Sends false copies for many rounds at once."""

    def __init__(self, rounds: int):
        self.rounds = rounds

    def value(self, honest, to, context):
        return honest + 1e-9

    def frame(self, honest, to, context):
        frame = Frame.FromString(honest)
        first = frame.round
        for frame.round in range(first, first + self.rounds):
            yield frame.SerializeToString()


def test_a_flood_over_a_fast_link_adds_nothing_to_a_relays_traffic():
    def frames(rounds):
        network = {
            "bandwidth_mbps": 1,
            "link": [{"from": HOLDER, "to": RELAY, "bandwidth_mbps": 1e3}],
        }
        adversary = {"agent": HOLDER, "kind": Floods, "rounds": rounds}
        return simulate(
            on_a_ring(rounds=20, lead=64, network=network, adversary=[adversary])
        ).frames

    assert frames(200) == frames(1)


class StopsAttesting(Floods):
    def __init__(self, rounds: int, since: int):
        super().__init__(rounds)
        self.since = since

    def report(self, honest, context):
        notice = Notice.FromString(honest)
        if notice.report.attestation and not notice.report.value and context.round >= self.since:
            notice.report.attestation = b""
        return notice.SerializeToString()


def test_a_flood_within_a_long_lead_does_not_stall_the_pipeline():
    fast = [{"from": HOLDER, "to": to, "bandwidth_mbps": 1e3} for to in (0, 1, 3, RELAY)]
    adversary = {"agent": HOLDER, "kind": StopsAttesting, "rounds": 64, "since": 0}
    keys = {"network": {"bandwidth_mbps": 0.002, "link": fast}, "adversary": [adversary]}
    result = simulate(
        on_a_ring(rounds=64, lead=64, dimension=10, recover=False, blind=True, **keys)
    )
    assert (result.rounds, result.repeated, result.reason) == (64, 0, None)


@pytest.mark.parametrize("since", [100, 300])
def test_without_recovery_outrunning_a_slow_agent_and_then_stopping_fails_no_run(since):
    """By round 300 the slow agent is a window behind, and has been dismissed."""
    slow = [{"from": holder, "to": 3, "bandwidth_mbps": 0.001} for holder in range(3)]
    scenario = quorum(
        rounds=since + 2,
        recover=False,
        blind=True,
        graph={"kind": "complete", "n": 4},
        problem=ONE_FUNCTION,
        assignment={"matrix": [[1, 1, 1, 0]]},
        network={"delay_ms": 1, "link": slow},
        adversary=[{"agent": 0, "kind": StopsAttesting, "rounds": 1, "since": since}],
    )
    result = simulate(scenario)
    assert (result.rounds, result.repeated, result.reason) == (since + 2, 1, None)
