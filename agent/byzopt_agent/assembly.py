"""From a bundle to an agent. This is the one place that asks whether it is faulty."""

from pathlib import Path

from byzopt_agent.protocol.agent import Agent
from byzopt_agent.protocol.coded import CodedDescent
from byzopt_agent.protocol.flow import Algorithm
from byzopt_agent.protocol.inbox import Inbox
from byzopt_agent.protocol.outlet import Outlet
from byzopt_agent.protocol.trimmed import TrimmedDescent
from byzopt_model.bundle import AgentBundle, Coded
from byzopt_model.functions.terms import Mixture, function_of


def assemble(bundle: AgentBundle) -> Agent:
    folder = Path(bundle.folder)
    function = Mixture((share, function_of(term, folder)) for share, term in bundle.shares)
    algorithm: Algorithm
    if isinstance(bundle.algorithm, Coded):
        algorithm = CodedDescent(bundle, bundle.algorithm, function)
    else:
        algorithm = TrimmedDescent(bundle, bundle.algorithm.filter.under(folder), function)
    inbox = Inbox(bundle.senders, bundle.timing, bundle.start.nbytes)
    return Agent(bundle.index, algorithm, inbox, _outlet(bundle), bundle.timing.deadline_s)


def _outlet(bundle: AgentBundle) -> Outlet:
    if bundle.corruption is None:
        return Outlet(bundle)
    from byzopt_agent.adversaries.outlet import CorruptOutlet  # no honest process loads it

    return CorruptOutlet(bundle, bundle.corruption)
