"""Agents arrive, go out by script, come back, or are lost for good."""

import math
from collections.abc import Iterator, Mapping

from byzopt_coordinator.commands import Command, Dismiss
from byzopt_coordinator.membership import DIAL_S, Driver, Membership
from byzopt_coordinator.record.base import Record
from byzopt_coordinator.screening import Failure, Malformed
from byzopt_coordinator.standing import Away
from byzopt_coordinator.synchronous.monitor import SynchronousMonitor
from byzopt_model.bundle import CoordinatorBundle, Outage
from byzopt_model.errors import listed
from byzopt_proto.wire_pb2 import Greeting, Order, Roster, State, Wanted


class SynchronousMembership(Membership):
    def __init__(
        self, bundle: CoordinatorBundle, monitor: SynchronousMonitor, record: Record, driver: Driver
    ) -> None:
        super().__init__(bundle, monitor.findings, record, driver)
        self._monitor = monitor
        self.present: list[int] = []
        self._out = set(monitor.findings.lost)
        self._expected: set[int] = set()

    def closed(self, agent: int) -> None:
        if agent not in self._out:
            self.barrier.lose(agent, "its stream closed")

    def exited(self, agent: int, why: str, for_good: bool = True) -> None:
        if agent not in self._killed:
            self.barrier.lose(agent, why)

    def away(self) -> Away:
        lost = self._findings.lost
        return {
            agent: ("out", f"lost {lost[agent]}" if agent in lost else "as scripted")
            for agent in self._out
        }

    def open(self) -> Iterator[Command]:
        self._mark_scripted(before=max(1, self.round))
        everyone = set(range(len(self._bundle.agents)))
        yield from self._gather(everyone - self._out)
        yield from self._connect(everyone, self.states)
        self._record.connected(self._greetings)

    def follow_script(self, first: bool) -> Iterator[Command]:
        round, outages = self.round, self._bundle.script.outages
        self._mark_scripted(before=round + 1)
        away = self._out - self._findings.lost.keys()
        if due := [each for each in outages if each.back == round and each.agent in away]:
            yield from self._bring_back(due)
        for outage in outages:
            # A resumed run has started everyone, also those who are in the middle of an outage.
            under_way = first and outage.first < round < (outage.back or math.inf)
            if (outage.first == round or under_way) and outage.agent in self.present:
                yield from self._take_out(outage)

    def _refusal(self, agent: int) -> Dismiss | None:
        if why := self._findings.lost.get(agent):
            return Dismiss(agent, f"it was lost {why}, and only a run with recover takes it back")
        return None if agent in self._expected else Dismiss(agent, "it is not awaited", final=False)

    def _admit(self, agent: int, greeting: Greeting) -> None:
        self._expected.remove(agent)

    def _reject(self, agent: int, error: Malformed | Failure) -> None:
        self.barrier.lose(agent, str(error))

    def _gather(self, agents: set[int]) -> Iterator[Command]:
        self._out -= agents
        self.present = sorted({*self.present, *agents})
        self.awaited = self._expected = agents - self.barrier.lost.keys()
        limit_s = self._driver.startup_s
        yield from self.wait(lambda: self._expected <= self.barrier.lost.keys(), limit_s)
        for agent in sorted(self._expected):
            self.barrier.lose(agent, f"no greeting came within {limit_s:.3g} s")
        self._expected = set()
        yield from self._settle()

    def _connect(self, arrived: set[int], states: Mapping[int, list[bytes]]) -> Iterator[Command]:
        """Have every stream to and from those who have just arrived opened."""
        shown, present = set(self._monitor.shown(self.present)), set(self.present)
        orders = {}
        for agent in self.present:
            roster = Roster(
                round=self.round,
                addresses=self._addresses(
                    agent, present if agent in arrived else present & arrived
                ),
                limit_s=DIAL_S,
                state=State(pieces=states[agent]) if agent in states else None,
            )
            wanted = Wanted(estimate=agent in shown, value=bool(self._bundle.script.omniscient))
            orders[agent] = Order(roster=roster, wanted=wanted)
        yield from self._ask_within(orders, self._driver.startup_s)
        self._monitor.note_positions(self.barrier.reports)
        yield from self._await_streams(lambda: set(self.present))

    def _take_out(self, outage: Outage) -> Iterator[Command]:
        yield from self._announce(outage)
        if outage.agent in self.present:
            self._out.add(outage.agent)
            self.present.remove(outage.agent)
            yield from self._begin_outage(outage)

    def _bring_back(self, outages: list[Outage]) -> Iterator[Command]:
        for outage in outages:
            yield from self._end_outage(outage)
        agents = {outage.agent for outage in outages}
        yield from self._gather(set(agents))
        self._record.returned(self._greetings)
        restarted = (outage.agent for outage in outages if outage.kind == "restart")
        yield from self._connect(agents, {agent: [] for agent in restarted})

    def _settle(self) -> Iterator[Command]:
        findings, names = self._findings, self._bundle.agents
        lost, self.barrier.lost = self.barrier.lost, {}
        newly = sorted(lost.keys() - findings.lost.keys())
        for agent in newly:
            self._monitor.lose(agent, f"in round {self.round}: {lost[agent]}")
            self._record.lose(agent, self.round)
            self._out.add(agent)
            self.present = [other for other in self.present if other != agent]
            yield Dismiss(agent, lost[agent])
        if newly and (len(self._out) > self._bundle.f or findings.faulty.issuperset(self.present)):
            gone = listed(names[agent] for agent in sorted(self._out))
            raise self.fail(
                f"more than f = {self._bundle.f} agents are gone or faulty; gone are {gone}. "
                f"Agent {names[newly[0]]} was lost {findings.lost[newly[0]]}"
            )
