"""An adversary's context says where in the round each call stands."""

from itertools import permutations

import networkx
import pytest

import byzopt
from tests.scenarios import coded, quorum, simulate, trimmed


def calls_in(scenario, agent=0):
    """Of round 1: the hook, `to`, and the context's hop, exchange, position and source."""
    calls = []

    def spy(name):
        def hook(self, honest, to, context):
            if context.round == 1:
                place = context.hop, context.exchange, context.position, context.source
                calls.append((name, to, *place))
            return honest

        return hook

    def report(self, honest, context):
        return spy("report")(self, honest, None, context)

    hooks = {name: spy(name) for name in ("value", "relay", "vote", "frame")}
    kind = type("Spy", (byzopt.Adversary,), hooks | {"report": report})
    simulate(byzopt.load(scenario, {"rounds": 1, "adversary": [{"agent": agent, "kind": kind}]}))
    return calls


def test_an_echo_of_eig_names_the_agent_at_the_start_of_its_chain():
    calls = calls_in(coded(f=2, graph={"kind": "complete", "n": 7}, agreement="eig"))
    others = "123456"
    assert [(name, *place) for name, to, *place in calls if to == "1"] == [
        ("value", 1, 1, 0, "0"),
        ("frame", 1, 1, None, None),
        *(("relay", 2, 2, at, source) for at, source in enumerate(others)),
        ("frame", 2, 2, None, None),
        *(("relay", 3, 3, at, chain[0]) for at, chain in enumerate(permutations(others, 2))),
        ("frame", 3, 3, None, None),
    ]
    assert {call[2:] for call in calls if call[0] == "report"} == {(None,) * 4}


def test_king_has_a_position_for_every_agent():
    calls = calls_in(coded(agreement="king"))
    votes = [call[4:] for call in calls if call[:4] == ("vote", "1", 4, 4)]
    assert votes == [(at, str(at)) for at in range(5)]


def test_with_digests_a_vector_has_its_first_position():
    calls = calls_in(coded(digests=True))
    echoes = [call[4:] for call in calls if call[:3] == ("relay", "1", 2)]
    assert echoes == list(enumerate("1234"))


def test_an_exchange_of_a_sparse_graph_takes_several_hops():
    calls = calls_in(coded(graph=networkx.circulant_graph(7, [1, 2])))
    assert {call[2:4] for call in calls if call[0] == "frame"} == {(1, 1), (2, 1), (3, 2), (4, 2)}
    relayed = {call[5] for call in calls if call[0] == "relay" and call[2] == 2}
    assert relayed and relayed <= {"1", "2", "5", "6"}


@pytest.mark.parametrize("scenario", [trimmed(), quorum()], ids=["trimmed", "quorum"])
def test_a_round_without_agreement_is_one_exchange(scenario):
    assert {call[2:] for call in calls_in(scenario) if call[0] == "value"} == {(1, 1, 0, "0")}
