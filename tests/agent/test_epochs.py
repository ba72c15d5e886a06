"""A frame from the first attempt at a round reaches an agent during the retry."""

from byzopt_agent.assembly import assemble
from byzopt_planner.bundles import build_cluster
from byzopt_planner.plan import make_plan
from byzopt_proto.wire_pb2 import Order, Release, Roster
from tests.scenarios import quorum, trimmed

RECEIVER = 0


def agents_of(scenario):
    bundles = build_cluster(make_plan(scenario), recorded=False).agents
    agents = [assemble(bundle) for bundle in bundles]
    for sender in bundles[RECEIVER].senders:
        agents[RECEIVER].set_open(sender, True, 0.0)
    return agents


def attempt(agents, epoch):
    """Start round 1 in that epoch. Returns the frames for the receiver, with their senders."""
    frames = []
    for sender, agent in enumerate(agents):
        agent.execute(Order(roster=Roster(round=1, epoch=epoch, sync=True)), 0.0)
        agent.compute()
        sends = agent.execute(Order(release=Release(round=1)), 0.0)
        frames += [(sender, data) for to, data, _ in sends if to == RECEIVER]
    return frames


def ends_the_round(agents, frames):
    receiver = agents[RECEIVER]
    assert not receiver.idle
    for sender, data in frames:
        receiver.receive(sender, data, 0.0)
    return receiver.idle


def test_an_agent_with_deadlines_uses_only_frames_of_the_current_epoch():
    agents = agents_of(trimmed(recover=True))
    stale = attempt(agents, epoch=1)
    current = attempt(agents, epoch=2)
    assert not ends_the_round(agents, stale)
    assert ends_the_round(agents, current)


def test_an_agent_driven_by_arrivals_uses_frames_of_any_epoch():
    """Under `quorum`, an honest gradient is the same in every attempt at its round."""
    agents = agents_of(quorum())
    stale = attempt(agents, epoch=1)
    attempt(agents, epoch=2)
    assert ends_the_round(agents, stale)
