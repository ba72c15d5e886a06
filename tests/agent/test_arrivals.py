"""A relay under `quorum`, which is given copies for future rounds."""

import pytest

import byzopt
from byzopt_agent.assembly import assemble
from byzopt_planner.bundles import build_cluster
from byzopt_planner.plan import make_plan
from byzopt_proto.wire_pb2 import Frame, Order, Release, Roster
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
