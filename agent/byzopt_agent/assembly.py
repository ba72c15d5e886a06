"""Builds an agent from its bundle. This is the only place that checks whether it is Byzantine."""

from pathlib import Path

from byzopt_agent.agent import Agent
from byzopt_agent.arrivals import ArrivalAgent
from byzopt_agent.outbox import Outbox
from byzopt_agent.rounds import TimedAgent
from byzopt_algorithms import part_of
from byzopt_algorithms.protocol import Descent
from byzopt_model.bundle import AgentBundle
from byzopt_model.functions.terms import Mixture, function_of


def assemble(bundle: AgentBundle) -> Agent:
    folder = Path(bundle.folder)
    shares = [(share, function_of(term, folder)) for share, term in bundle.shares]
    separate = [Mixture([(1.0, function)]) for _, function in shares]
    own = Mixture(shares) if bundle.algorithm.mixes else separate
    protocol = part_of(bundle.algorithm, "protocol").Protocol(bundle, own)
    agent_class = TimedAgent if bundle.algorithm.synchronous else ArrivalAgent
    return agent_class(bundle, protocol, _outbox(bundle, protocol))


def _outbox(bundle: AgentBundle, protocol: Descent) -> Outbox:
    if bundle.corruption is None:
        return Outbox(bundle)
    from byzopt_agent.adversaries.outbox import CorruptOutbox  # no honest process loads it

    return CorruptOutbox(bundle, bundle.corruption, protocol)
