"""Injects the scenario's faults between rounds. They are announced, so they cost no timeout."""

from collections.abc import Sequence

from byzopt_coordinator.commands import Commands, Dismiss
from byzopt_coordinator.control import Act, Verb
from byzopt_coordinator.membership import Membership
from byzopt_coordinator.peers import Peer, PeerState
from byzopt_coordinator.recovery import RecoveryPolicy
from byzopt_coordinator.timeouts import CEILING_S
from byzopt_formats.runs.events import Cause, Fault, Healed, Reason
from byzopt_model.bundle import CoordinatorBundle, Outage
from byzopt_proto.wire_pb2 import Leave, Order

_BEGIN: dict[str, Verb] = {
    "pause": "pause",
    "isolate": "isolate",
    "restart": "kill",
    "kill": "kill",
}
_END: dict[str, Verb] = {"pause": "resume", "isolate": "rejoin", "restart": "start"}

_SIMULATED_OUTAGE_S = 10.0
"""An agent that simulates an outage can reach the coordinator, and exits after this silence."""


class ScriptedFaults:
    def __init__(
        self,
        bundle: CoordinatorBundle,
        outages: Sequence[Outage],
        membership: Membership,
        policy: RecoveryPolicy,
        controls_members: bool,
    ) -> None:
        self._bundle = bundle
        self._outages = outages
        self._membership = membership
        self._peers = membership.peers
        self._policy = policy
        self._controls_members = controls_members

    def are_due(self, round: int) -> bool:
        """Whether an outage must begin or end before that round."""
        if not self._outages:
            return False
        current = {peer.index: peer.outage for peer in self._peers if peer.outage}
        return self._outages_in(round) != current

    def resume(self, round: int) -> Commands:
        """End the outages that lasted up to the checkpoint. `apply` imposes the others again."""
        returning = set()
        for agent, outage in self._outages_in(round - 1).items():
            peer = self._peers[agent]
            if round > self._bundle.rounds:  # no round is left to impose it
                yield from self._begin(peer, outage)
            elif outage.back == round and self._is_affected(peer):
                self._membership.events.emit(Healed(outage.kind, peer.name))
                peer.reason = Reason(Cause.SCRIPTED)
                peer.clear_backoff()
                returning.add(agent)
        yield from self._policy.await_return(returning)

    def apply(self, round: int) -> Commands:
        self._log_link_faults(round)
        if not self.are_due(round):
            return
        due = self._outages_in(round)
        returning = set()
        for peer in self._peers:
            if peer.outage and peer.outage != due.get(peer.index) and self._is_affected(peer):
                returning.add(peer.index)
                yield from self._end(peer, peer.outage)
        yield from self._policy.await_return(returning)
        for agent, outage in due.items():
            if not self._peers[agent].outage:
                yield from self._begin(self._peers[agent], outage)

    def _outages_in(self, round: int) -> dict[int, Outage]:
        return {outage.agent: outage for outage in self._outages if outage.covers(round)}

    def _is_affected(self, peer: Peer) -> bool:
        return not (self._membership.fail_stop and peer.state is PeerState.LOST)

    def _begin(self, peer: Peer, outage: Outage) -> Commands:
        verb = _BEGIN[outage.kind]
        kills = outage.kind == "kill" or (outage.kind == "restart" and self._controls_members)
        yield from self._membership.settle()  # or its outage would excuse an earlier failure
        if peer.connected and not kills:
            yield from self._membership.request_snapshots([peer.index])
            yield from self._announce(outage)
        if not self._is_affected(peer):
            return
        if outage.first == self._membership.round:  # otherwise the run has resumed during it
            self._membership.events.emit(Fault(outage.kind, peer.name))
        peer.begin_outage(outage)
        peer.killed = kills
        if verb == "kill":
            peer.set_snapshot([])
        if not kills:
            yield Dismiss(peer.index)
        if self._controls_members:
            yield Act(verb, peer.index)
        if kills:
            yield Dismiss(peer.index)

    def _announce(self, outage: Outage) -> Commands:
        """Tell an agent that outlives its outage how long a silence to expect."""
        membership = self._membership
        limit_s = _SIMULATED_OUTAGE_S
        if self._controls_members:
            rounds = (outage.back or self._bundle.rounds + 1) - membership.round
            limit_s = rounds * (membership.timeouts.deadlines_s + CEILING_S)
        order = Order(leave=Leave(limit_s=limit_s))
        yield from membership.ask({outage.agent: order}, membership.timeouts.report_s)

    def _end(self, peer: Peer, outage: Outage) -> Commands:
        self._membership.events.emit(Healed(outage.kind, peer.name))
        peer.end_outage(restarts=outage.kind == "restart")
        if self._controls_members:
            yield Act(_END[outage.kind], peer.index)
        peer.killed = False  # only now, since news of the old process may still be on its way

    def _log_link_faults(self, round: int) -> None:
        """The emulated links impose these themselves."""
        for fault in self._bundle.script.link_faults:
            if round in (fault.first, fault.last + 1):
                ends = (self._bundle.agents[agent] for agent in fault.edge or ())
                kind = Fault if round == fault.first else Healed
                self._membership.events.emit(kind(fault.kind, next(ends, None), next(ends, None)))
