"""Builds an agent from its bundle. This is the only place that checks whether it is Byzantine."""

from pathlib import Path

from byzopt_agent.agent import Agent
from byzopt_agent.arrivals import ArrivalAgent
from byzopt_agent.outbox import Outbox
from byzopt_agent.private_parts import PrivateLoss, function_on_host
from byzopt_agent.rounds import TimedAgent
from byzopt_algorithms import part_of
from byzopt_algorithms.protocol import Descent
from byzopt_model.bundle import AgentBundle, Corruption
from byzopt_model.functions.terms import Mixture


def assemble(bundle: AgentBundle) -> Agent:
    folder = Path(bundle.folder)
    shares = [(share, function_on_host(term, folder)) for share, term in bundle.shares]
    separate = [Mixture([(1.0, function)]) for _, function in shares]
    own = Mixture(shares) if bundle.algorithm.mixes else separate
    protocol = part_of(bundle.algorithm, "protocol").Protocol(bundle, own)
    if bundle.corruption is None:
        outbox = Outbox(bundle)
    else:
        protocol, outbox = _corrupt(bundle, bundle.corruption, protocol, own)
    agent_class = TimedAgent if bundle.algorithm.synchronous else ArrivalAgent
    agent = agent_class(bundle, protocol, outbox)
    agent.private_parts = [each for _, each in shares if isinstance(each, PrivateLoss)]
    return agent


def _corrupt(
    bundle: AgentBundle, corruption: Corruption, protocol: Descent, own: Mixture | list[Mixture]
) -> tuple[Descent, Outbox]:
    # No honest process loads these.
    from byzopt_agent.adversaries import ADVERSARIES
    from byzopt_agent.adversaries.outbox import CorruptOutbox
    from byzopt_agent.adversaries.twin_copies import pair_up, with_flipped_labels
    from byzopt_agent.adversaries.twins import Twins
    from byzopt_agent.adversaries.value_attacks import LabelFlip

    adversary = ADVERSARIES.find(corruption.plugin.under(Path(bundle.folder)).kind)
    if issubclass(adversary, Twins):
        return pair_up(bundle, corruption, protocol, own)
    if adversary is LabelFlip and bundle.algorithm.custom and isinstance(own, Mixture):
        return with_flipped_labels(bundle, corruption, protocol, own)
    return protocol, CorruptOutbox(bundle, corruption, protocol)
