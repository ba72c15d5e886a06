"""Relaying alone, hop by hop, on a one-way ring where most pairs have no edge."""

from itertools import chain, combinations

import pytest

from byzopt_algorithms.broadcast.relay import Relay
from byzopt_algorithms.broadcast.routes import find_routes
from byzopt_algorithms.protocol import NOTHING, Content, Leg
from byzopt_model.network.graph import Graph


def deliveries(n, f, forgers):
    """What each honest agent accepts from each honest source, while the forgers collude."""
    pairs = [(u, (u + offset) % n) for u in range(n) for offset in range(1, 2 * f + 2)]
    graph = Graph.of([str(agent) for agent in range(n)], pairs)
    routes = sorted(chain.from_iterable(find_routes(graph, f).values()))
    hops = max(map(len, routes)) - 1
    flows = [
        Relay(
            me, n, graph.senders[me], graph.receivers[me], [r for r in routes if me in r], hops
        ).exchange(Content.OWN, (b"%d" % me,))
        for me in range(n)
    ]
    steps = [next(flow) for flow in flows]
    accepted = {}
    while not accepted:
        sent = [step.messages for step in steps]
        for me, flow in enumerate(flows):
            received = {
                sender: [
                    (b"lie",) if sender in forgers else message for message in sent[sender][me]
                ]
                for sender in graph.senders[me]
            }
            try:
                steps[me] = flow.send(received)
            except StopIteration as end:
                accepted[me] = end.value
    honest = [agent for agent in range(n) if agent not in forgers]
    return [(source, accepted[me][source]) for me in honest for source in honest]


@pytest.mark.parametrize(("n", "f"), [(8, 1), (9, 2)])
def test_f_forgers_change_no_honest_message(n, f):
    for forgers in combinations(range(n), f):
        assert all(message == (b"%d" % source,) for source, message in deliveries(n, f, forgers))


def test_one_more_forger_changes_an_honest_message():
    assert any(message == (b"lie",) for _, message in deliveries(8, 1, (1, 2)))


def accepted_from_a_distant_source(copies):
    """Agent 4 receives from agent 0 through 1, 2 and 3. `copies` is what each of those delivers."""
    flow = Relay(4, 5, [1, 2, 3], [], [(0, 1, 4), (0, 2, 4), (0, 3, 4)], 2).exchange(
        Content.OWN, (b"own",)
    )
    next(flow)
    flow.send({})
    with pytest.raises(StopIteration) as end:
        flow.send({sender: [(copy,)] for sender, copy in copies.items()})
    return end.value.value[0][0]


def test_a_message_needs_a_majority_of_its_routes():
    assert accepted_from_a_distant_source({1: b"a", 2: b"b", 3: b"b"}) == b"b"
    assert accepted_from_a_distant_source({1: b"a", 2: b"b", 3: b"c"}) == NOTHING


def test_a_frame_that_was_missed_carries_nothing():
    assert accepted_from_a_distant_source({1: b"a"}) == NOTHING


def test_a_leg_names_the_ends_of_its_route_and_not_its_edge():
    hop = next(Relay(0, 3, [], [1], [(0, 1, 2)], 2).exchange(Content.OWN, (b"own",)))
    assert hop.legs == {1: [Leg(0, 1, route=(0, 1)), Leg(0, 2, route=(0, 1, 2))]}
