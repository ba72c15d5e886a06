"""Who is connected and who is in step, and how an agent that is not catches up.

Guarantee: only agents that hold the state of the last round that counted are released, so no honest
agent ever sends a value from a stale point. A liar can put nobody out but itself, and since the
wait before it may return doubles, it costs a run a logarithmic number of catch-ups.
"""

import math
from collections.abc import Collection, Iterator

from byzopt_coordinator.barrier import ALLOWANCE_S
from byzopt_coordinator.commands import Command, Dismiss
from byzopt_coordinator.membership import DIAL_S, Driver, Membership
from byzopt_coordinator.record.base import Record, Turnout
from byzopt_coordinator.recovering.monitor import RecoveringMonitor
from byzopt_coordinator.screening import Failure, Malformed
from byzopt_coordinator.standing import Away
from byzopt_coordinator.words import names_of
from byzopt_model.bundle import CoordinatorBundle, Outage
from byzopt_proto.wire_pb2 import Greeting, Order, Roster, State, Wanted

_RESUME_S = 10.0
"""Agents redial a coordinator that has gone, so one that is resumed need not wait long for all."""

_SCRIPTED = "as scripted"


class RecoveringMembership(Membership):
    def __init__(
        self, bundle: CoordinatorBundle, monitor: RecoveringMonitor, record: Record, driver: Driver
    ) -> None:
        super().__init__(bundle, monitor.findings, record, driver)
        self._monitor, self.epoch = monitor, driver.epoch
        self._repeats = bool(bundle.recovery and bundle.recovery.repeats)
        self.everyone = set(range(len(bundle.agents)))
        self.connected: set[int] = set()
        self.in_step: set[int] = set()
        self.turnout = Turnout(epoch=self.epoch)
        """What has been done to agents since the last round that counted."""
        self._why = dict.fromkeys(self.everyone, "it had not connected")
        self._stopped: set[int] = set()
        self._scripted: dict[int, Outage] = {}
        self._restarted: set[int] = set()
        self._had_orders: set[int] = set()
        self._dismissals: dict[int, Dismiss] = {}
        self._findings.lost.clear()  # a resumed run starts every agent anew

    @property
    def hopeless(self) -> bool:
        """Whether too many agents are known to be dead for a round to count."""
        lost = self._findings.lost
        too_many = bool(lost) and len(lost.keys() | self._scripted.keys()) > self._bundle.f
        return too_many and self.round <= self._bundle.rounds

    def closed(self, agent: int) -> None:
        if agent in self.connected:
            self.connected.remove(agent)
            self.put_out(agent, "its stream closed")

    def exited(self, agent: int, why: str, for_good: bool = True) -> None:
        if agent not in self._killed:
            self.drop(agent, why)
            if for_good:
                self.lose(agent, why)
            else:
                self._stopped.add(agent)

    def away(self) -> Away:
        returning = self.connected if self._repeats else ()
        return {
            agent: ("catching up" if agent in returning else "out", self._why[agent])
            for agent in self.everyone - self.in_step
        }

    def put_out(self, agent: int, why: str) -> None:
        """It is not released again before it has caught up."""
        self.barrier.waiting.discard(agent)
        if agent in self.in_step:
            self.in_step.remove(agent)
            self._why[agent] = why
            self._monitor.mark_out(agent, self.round, why)
            self._findings.acted.add(agent)
            rounds, _ = self._findings.probations.get(agent, (0, 0))
            self._findings.probations[agent] = 2 * rounds or 2, self.round + 1 + rounds

    def stray(self, agent: int) -> None:
        self.put_out(agent, "it was out of step")

    def lose(self, agent: int, why: str) -> None:
        self._findings.lost.setdefault(
            agent, f"in round {min(self.round, self._bundle.rounds)}: {why}"
        )

    def mark_absent(self) -> None:
        """A round has counted."""
        for agent in self.everyone - self.in_step:
            self._monitor.mark_out(agent, self.round, self._why[agent])
        self._findings.in_step = set(self.in_step)

    def open(self) -> Iterator[Command]:
        findings, limit_s = self._findings, self._driver.startup_s
        self._mark_scripted(before=max(1, self.round))
        if findings.shared:
            yield from self._await(self.everyone, limit_s, spared=self._bundle.f)
        yield from self._await(self.everyone, _RESUME_S if findings.shared else limit_s)
        if len(self.connected) < self._monitor.needed:
            raise self.give_up(f"within {limit_s:.3g} s of the start")
        # After a checkpoint, those that were in step go on from exactly what they held.
        ready = self.connected & (findings.in_step if findings.shared else self.everyone)
        self._restarted = self.everyone - ready
        yield from self._sync(ready, limit_s, as_saved=True)
        self.turnout.synced.clear()
        yield from self._await_streams(lambda: self.in_step)
        findings.in_step = set(self.in_step)
        self._record.connected(self._greetings)

    def script_due(self, round: int) -> bool:
        return self._outages_in(round) != self._scripted

    def follow_script(self) -> Iterator[Command]:
        self._mark_scripted(before=self.round + 1)
        if not self.script_due(self.round):
            return
        due = self._outages_in(self.round)
        ended = [each for agent, each in self._scripted.items() if due.get(agent) != each]
        for outage in ended:
            del self._scripted[outage.agent]
            self._findings.probations.pop(outage.agent, None)
            if outage.kind == "restart":
                self._restarted.add(outage.agent)
                self._findings.lost.pop(outage.agent, None)
            yield from self._end_outage(outage)
        yield from self._await({outage.agent for outage in ended}, self._driver.startup_s)
        for agent, outage in due.items():
            if agent not in self._scripted:
                if agent in self.connected:
                    yield from self._announce(outage)
                self._scripted[agent], self._why[agent] = outage, _SCRIPTED
                self.connected.discard(agent)
                self.in_step.discard(agent)
                yield from self._begin_outage(outage)

    def returning(self) -> set[int]:
        """Those that are connected and out, and whose probation is over."""
        probations, out = self._findings.probations, self.connected - self.in_step
        if not self._repeats:
            return {agent for agent in out if self._why[agent] == _SCRIPTED}
        return {agent for agent in out if probations.get(agent, (0, 0))[1] <= self.round}

    def catch_up(self) -> Iterator[Command]:
        if returning := self.returning():
            yield from self._sync(returning)

    def start_over(self) -> Iterator[Command]:
        """For a repeat: a new epoch, fresh streams, and nobody on probation."""
        self.epoch = self.turnout.epoch = self.epoch + 1
        self._findings.probations.clear()
        yield from self._sync(set(self.connected))

    def close(self) -> Iterator[Command]:
        """Give the last state to everyone who answers."""
        self.round, findings = self._findings.round + 1, self._findings
        yield from self._await(self.everyone - self._scripted.keys(), ALLOWANCE_S)
        if returning := self.connected - self.in_step if self._repeats else set():
            yield from self._sync(returning, dial=False)
        for agent in self.everyone - self.in_step - self._scripted.keys() - self._monitor.liars:
            since = (
                findings.absences[agent].spans[-1][0] if agent in findings.absences else self.round
            )
            findings.lost.setdefault(
                agent, f"in round {max(1, min(since, findings.round))}: {self._why[agent]}"
            )
        findings.in_step = set(self.in_step)
        self._monitor.conclude(returning & self.in_step)

    def give_up(self, when: str, suspects: Collection[int] = ()) -> Exception:
        missing = self.everyone - self.connected - self._scripted.keys()
        for agent in sorted(missing):
            self.lose(agent, self._why[agent])
        if missing:
            return self.fail(
                f"no round counted {when}, for want of {names_of(self._bundle, missing)}"
            )
        whose = f"; frames of {names_of(self._bundle, suspects)} do not arrive" if suspects else ""
        return self.fail(f"no round counted {when}, although every agent is connected{whose}")

    def _outages_in(self, round: int) -> dict[int, Outage]:
        outages = self._bundle.script.outages
        return {
            each.agent: each for each in outages if each.first <= round < (each.back or math.inf)
        }

    def _await(self, agents: set[int], limit_s: float, spared: int = 0) -> Iterator[Command]:
        """Until they have greeted, but for some, or are known to be dead or stopped."""

        def arrived() -> bool:
            self.awaited = agents - self.connected - self._findings.lost.keys() - self._stopped
            return len(self.awaited) <= spared

        yield from self._settle()  # an agent greets again only once it has been dismissed
        if not arrived():
            yield from self.wait(arrived, limit_s)

    def _sync(
        self, agents: set[int], limit_s: float = 0.0, as_saved: bool = False, dial: bool = True
    ) -> Iterator[Command]:
        orders = self._sync_orders(agents, as_saved, dial)
        yield from self._ask_within(orders, limit_s or self.barrier.allowed_s + 2 * DIAL_S)
        reports = {agent: each for agent, each in self.barrier.reports.items() if agent in agents}
        for agent in self._monitor.note_positions(self.round, reports):
            self.put_out(agent, "it did not take the state that it was given")
        if not as_saved:
            self._record.returned(self._greetings)

    def _sync_orders(
        self, agents: set[int], as_saved: bool = False, dial: bool = True
    ) -> dict[int, Order]:
        self.in_step |= agents
        self._had_orders |= agents
        orders, begun = {}, bool(self._findings.shared)
        for agent in sorted(self.in_step):
            syncs = agent in agents
            addresses = self._addresses(agent, self.in_step if syncs else agents) if dial else {}
            roster = Roster(round=self.round, addresses=addresses, epoch=self.epoch, sync=syncs)
            roster.limit_s = DIAL_S if as_saved else 2 * DIAL_S
            wanted = Wanted()
            if syncs:
                wanted.estimate = not (begun and self._bundle.algorithm.lockstep)
                wanted.value = bool(self._bundle.script.omniscient or self._bundle.held)
                if as_saved or agent in self._restarted or not begun:
                    roster.state.CopyFrom(State(pieces=self.states.get(agent, ())))
                # Agents that run ahead have saved their states in different rounds.
                whole = any(roster.state.pieces[:1]) and self._bundle.algorithm.synchronous
                if not (as_saved and whole):
                    roster.shared.extend(self._monitor.states_for(agent))
            if syncs or addresses:
                orders[agent] = Order(roster=roster, wanted=wanted)
        self.turnout.synced |= agents
        self.turnout.restarted |= {
            agent for agent in agents & self._restarted if not self.states.get(agent)
        }
        self._restarted -= agents
        return orders

    def _refusal(self, agent: int) -> Dismiss | None:
        return (
            Dismiss(agent, "it is scripted to be out", False) if agent in self._scripted else None
        )

    def _admit(self, agent: int, greeting: Greeting) -> None:
        self.put_out(agent, "it was restarted" if greeting.fresh else "its stream broke")
        if greeting.fresh and agent in self._had_orders:
            self._restarted.add(agent)
            self.states[agent] = []
        self.connected.add(agent)
        self._stopped.discard(agent)
        self._dismissals.pop(agent, None)
        self._findings.lost.pop(agent, None)

    def _reject(self, agent: int, error: Malformed | Failure) -> None:
        if agent in self.connected or agent not in self._scripted:
            self.drop(agent, str(error), final=isinstance(error, Failure))
            if isinstance(error, Failure):
                self.lose(agent, str(error))

    def drop(self, agent: int, why: str, final: bool = False) -> None:
        """End its stream, so that it abandons its order and greets again."""
        self.put_out(agent, why)
        if agent in self.connected:
            self.connected.remove(agent)
            self._dismissals[agent] = Dismiss(agent, why, final)

    def _settle(self) -> Iterator[Command]:
        timed_out, self.barrier.lost = self.barrier.lost, {}
        for agent, why in timed_out.items():
            self.drop(agent, why)
        while self._dismissals:
            yield self._dismissals.popitem()[1]
        lost, f = self._findings.lost, self._bundle.f
        if self.hopeless:
            gone, last = lost.keys() | self._scripted.keys(), next(reversed(lost))
            raise self.fail(
                f"more than f = {f} agents are gone: {names_of(self._bundle, gone)}. "
                f"Agent {self._bundle.agents[last]} was lost {lost[last]}"
            )
