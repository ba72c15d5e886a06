"""What a trace says was sent, changed and used."""

import math
from collections import Counter
from itertools import pairwise, permutations

import networkx
import pytest

import byzopt
from byzopt_proto.wire_pb2 import Frame
from tests.byzopt.studies.traces.traced import START, gradient, own_functions, recorded, where
from tests.scenarios import quorum, trimmed

SPLIT = {"agent": 3, "kind": "split", "low": -5, "high": 40, "low_to": [0]}
RING = networkx.circulant_graph(7, [1, 2])


@pytest.fixture
def trace(tmp_path):
    return lambda scenario, round=1: byzopt.trace(recorded(scenario, tmp_path), round)


def test_eig_sends_gradients_and_then_echoes_the_others(trace):
    messages = trace(own_functions(network={"delay_ms": 20}))
    pairs = list(permutations("0123", 2))
    assert [(m.hop, m.sender, m.receiver) for m in messages] == [
        (hop, *pair) for hop in (1, 2) for pair in pairs
    ]
    for m in messages:
        about = [m.sender] if m.hop == 1 else [each for each in "0123" if each != m.sender]
        assert m.values == [gradient(each) for each in about]
        assert m.about == [[each] for each in about]
        assert (m.source, m.target, m.used, m.changed) == (m.sender, m.receiver, True, False)
        # The release takes one delay too.
        assert (m.sent_ms, m.arrived_ms) == (20 * m.hop, 20 * m.hop + 20)


def test_equivocation_is_a_change_and_an_honest_echo_of_it_is_not(trace):
    messages = trace(own_functions(adversary=[SPLIT]))
    changed = [(m.hop, m.receiver, m.values, m.honest) for m in where(messages, changed=True)]
    honest = [gradient(3)]
    assert changed == [(1, "0", [[-5]], honest), (1, "1", [[40]], honest), (1, "2", [[40]], honest)]
    assert [m.values[-1] for m in where(messages, hop=2, sender="0")] == [[-5]] * 3


def test_king_has_three_exchanges_of_vectors_and_three_of_votes_for_each_king(trace):
    messages = trace(own_functions(agreement="king"))
    assert Counter(m.kind for m in messages) == {"own": 12, "echoes": 2 * 12, "votes": 6 * 12}
    assert all(m.values == [True] * 4 for m in where(messages, hop=4))
    assert {m.sender for m in where(messages, hop=6, values=[True] * 4)} == {"0"}
    assert len(where(messages, hop=6, values=[None] * 4)) == 9


def test_round_0_carries_the_starting_points(trace):
    messages = trace(own_functions(start={0: 1.0, 1: 2.0, 2: 4.0, 3: 8.0}), round=0)
    assert [m.values for m in where(messages, hop=1, receiver="0")] == [[[2]], [[4]], [[8]]]


def test_distant_agents_are_reached_by_three_disjoint_routes(trace):
    tamper = {"agent": 1, "kind": "tamper", "by": 100}
    messages = trace(own_functions(7, graph=RING, adversary=[tamper]))
    legs = where(messages, exchange=1, source="0", target="3")
    routes = {tuple(m.route) for m in legs}
    inner = [agent for route in routes for agent in route[1:-1]]
    assert (len(routes), len(inner)) == (3, len(set(inner)))
    assert sorted((m.hop, m.sender, m.receiver) for m in legs) == sorted(
        (hop, *edge) for route in routes for hop, edge in enumerate(pairwise(route), 1)
    )
    assert all(RING.has_edge(int(m.sender), int(m.receiver)) for m in messages)
    assert [(m.sender, m.values) for m in where(legs, changed=True)] == [("1", [[START + 100]])]


def test_digests_are_given_as_their_vectors_and_the_odd_one_out_is_supplied(trace):
    messages = trace(own_functions(digests=True, adversary=[SPLIT]))
    (echo,) = where(messages, kind="digests", sender="1", receiver="0")
    assert echo.values == [gradient(0), gradient(2), [40]]
    supplied = where(messages, kind="supplies", values=[[40]])
    assert [(m.sender, m.receiver, m.used) for m in supplied] == [
        ("1", "0", True),
        ("2", "0", True),
    ]


def test_trimmed_sends_each_estimate_on_each_edge(trace):
    starts = {"0": -4.0, "1": 7.0, "2": 3.5, "3": -1.0, "4": 6.0}
    messages = trace(trimmed(rounds=2))
    assert len(messages) == 5 * 4
    assert all((m.hop, m.values) == (1, [[starts[m.sender]]]) for m in messages)


def test_quorum_uses_two_of_three_copies_and_keeps_pipelined_rounds_apart(trace):
    messages = trace(quorum(rounds=9, network={"delay_ms": 20, "jitter_ms": 10}), round=2)
    x = START - 0.1 * sum(START - center for center in (-1, 2, 5))
    for function, center in enumerate((-1, 2, 5)):
        copies = where(messages, function=function)
        assert len(copies) == 3 * (5 - 3)
        assert all(m.values == [[pytest.approx(x - center)]] for m in copies)
        for receiver in {m.receiver for m in copies}:
            in_order = sorted(where(copies, receiver=receiver), key=lambda m: m.arrived_ms)
            assert [m.outcome for m in in_order] == ["used", "used", "surplus"]


def test_the_second_twin_is_a_change(trace):
    twins = {"agent": 3, "kind": "twins", "by": 0.5, "second_to": [2]}
    (changed,) = where(trace(own_functions(adversary=[twins])), changed=True)
    # It adds `by` to its gradients, at the estimate that all agents share.
    assert (changed.receiver, changed.values) == ("2", [[START - 3 + 0.5]])


class Vandal(byzopt.Adversary):
    def frame(self, honest, to, context):
        if context.hop > 1:
            return [honest]
        stale = Frame.FromString(honest)
        stale.round = 0
        return {
            "0": [],
            "1": [b"\xff"],
            "2": [honest] * 2,
            "3": [stale.SerializeToString(), honest],
        }[to]


def test_frames_that_are_withheld_unreadable_duplicated_or_stale(trace):
    messages = trace(own_functions(5, adversary=[{"agent": 4, "kind": Vandal}]))
    own = [gradient(4)]
    assert [
        (m.receiver, m.outcome, m.changed, m.values) for m in where(messages, hop=1, sender="4")
    ] == [
        ("0", "withheld", True, [None]),
        ("1", "unreadable", True, [None]),
        ("2", "used", False, own),
        ("2", "displaced", True, own),
        ("3", "misdated", True, own),
        ("3", "used", True, own),
    ]
    later = where(messages, hop=2, sender="4")
    assert [m.outcome for m in later] == ["backoff", "backoff", "used", "used"]


class Early(byzopt.Adversary):
    """Sends its frame of round 1 again, as that of round 2."""

    def frame(self, honest, to, context):
        frame = Frame.FromString(honest)
        frame.round = 2
        return [honest, frame.SerializeToString()] if context.round == 1 else [honest]


def test_a_frame_that_was_sent_a_round_ahead_is_shown_where_it_was_used(trace):
    messages = trace(trimmed(rounds=3, adversary=[{"agent": 1, "kind": Early}]), round=2)
    used = where(messages, sender="1", used=True)
    assert [(m.values, m.changed) for m in used] == [([[7.0]], True)] * 4
    assert len(where(messages, sender="1", outcome="displaced")) == 4


class Sluggard(byzopt.Adversary):
    def delay(self, to, context):
        return 1.5 * context.deadline_ms if to == "0" else 0.0


def test_a_late_frame_has_its_arrival_although_the_run_ends_before_it(trace):
    network = {"deadline_ms": 100}
    scenario = trimmed(rounds=1, network=network, adversary=[{"agent": 1, "kind": Sluggard}])
    (late,) = where(trace(scenario), used=False)
    assert (late.sender, late.receiver, late.outcome) == ("1", "0", "late")
    assert (late.changed, late.delayed_ms, late.arrived_ms) == (False, 150, 150)


def test_a_cut_edge_loses_frames_and_a_killed_agent_gets_none(trace):
    faults = [
        {"kind": "cut", "from": 0, "to": 1, "round": 1},
        {"kind": "kill", "agent": 6, "round": 1},
    ]
    messages = where(trace(own_functions(7, f=2, fault=faults)), hop=1, used=False)
    assert {(m.sender, m.receiver, m.outcome, m.arrived_ms) for m in messages} == {
        ("0", "1", "lost", None),
        *((sender, "6", "absent", None) for sender in "012345"),
    }


def test_a_nan_stays_one(trace):
    messages = trace(own_functions(adversary=[{"agent": 3, "kind": "nan"}]))
    assert [math.isnan(m.values[0][0]) for m in where(messages, changed=True)] == [True] * 3
