"""Relaying alone, hop by hop, on a one-way ring where most pairs have no edge."""

from itertools import chain, combinations

import pytest

from byzopt_agent.protocol.flow import Content
from byzopt_agent.protocol.relay import Relay
from byzopt_model.conditions.routes import find_routes
from byzopt_model.graph import Graph


def deliveries(n, f, forgers):
    """What each honest agent takes from each honest source, while the forgers agree on one lie."""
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
    steps, taken = [next(flow) for flow in flows], {}
    while not taken:
        sent = [step.messages for step in steps]
        for me, flow in enumerate(flows):
            heard = {
                by: [(b"lie",) if by in forgers else message for message in sent[by][me]]
                for by in graph.senders[me]
            }
            try:
                steps[me] = flow.send(heard)
            except StopIteration as end:
                taken[me] = end.value
    honest = [agent for agent in range(n) if agent not in forgers]
    return [(source, taken[me][source]) for me in honest for source in honest]


@pytest.mark.parametrize(("n", "f"), [(8, 1), (9, 2)])
def test_f_forgers_change_no_honest_message(n, f):
    for forgers in combinations(range(n), f):
        assert all(message == (b"%d" % source,) for source, message in deliveries(n, f, forgers))


def test_one_more_forger_does():
    assert any(message == (b"lie",) for _, message in deliveries(8, 1, (1, 2)))
