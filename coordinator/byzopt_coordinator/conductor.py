"""The course of a run: gather the agents, then release round after round, with scripted faults between.

It does no I/O. It yields *cues*, and a driver carries each out before it asks for the next.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import NamedTuple

from byzopt_coordinator.barrier import CEILING_S, Barrier
from byzopt_coordinator.control import Act, Verb
from byzopt_coordinator.findings import Findings
from byzopt_coordinator.monitor import Monitor
from byzopt_coordinator.record.base import Checkpoint, Record
from byzopt_coordinator.result import Outcome
from byzopt_coordinator.verdict import Ending, conclude
from byzopt_model.bundle import CoordinatorBundle, Outage
from byzopt_model.errors import listed
from byzopt_model.plugins.guard import PluginError
from byzopt_proto.wire_pb2 import Leave, Order, Release, Report, Roster, State, Wanted

_BEGIN: dict[str, Verb] = {
    "pause": "pause",
    "isolate": "isolate",
    "restart": "kill",
    "kill": "kill",
}
_END: dict[str, Verb] = {"pause": "resume", "isolate": "rejoin", "restart": "start"}

_ECHO_S = 10.0
"""An agent that is out in name only still hears the coordinator, so this much silence is its end."""


class Ask(NamedTuple):
    """Send these orders, and feed the barrier until it waits for nobody."""

    orders: Mapping[int, Order]


class Dismiss(NamedTuple):
    """End an agent's stream. If it was told to leave it will greet again; else it exits."""

    agent: int
    why: str | None = None


Cue = Ask | Act | Dismiss


class _Ended(Exception):
    pass


class Conductor:
    def __init__(
        self,
        bundle: CoordinatorBundle,
        record: Record,
        clock: Callable[[], float],
        startup_s: float,
        hands: bool = True,
    ) -> None:
        """Without `hands`, nobody can act on a member, so agents act their outages out."""
        self._bundle, self._record, self._clock = bundle, record, clock
        self._startup_s, self._hands = startup_s, hands
        resumed = record.last_checkpoint()
        self._states = resumed.unfolded() if resumed else {}
        self._resumed_from = resumed.findings.round if resumed else None
        self.monitor = Monitor(bundle, resumed.findings if resumed else Findings())
        self.barrier = Barrier(bundle.timing, bundle.round_trip_s, bundle.f)
        self._round = bundle.first_round if resumed is None else resumed.findings.round + 1
        self._present: list[int] = []
        self._out: set[int] = set()
        self._addresses: dict[int, str] = {}
        self._ending: Ending | None = None

    def conduct(self) -> Iterator[Cue]:
        findings = self.monitor.findings
        self._record.conclude(self.outcome(Ending("interrupted")))
        try:
            yield from self._open()
            first = self._round
            for round in range(first, self._bundle.rounds + 1):
                self._round = round
                yield from self._follow_script(round == first)
                yield from self._release()
                if findings.diverged or (self._bundle.stop_early and findings.solved_at):
                    break
            self._ending = None
        except _Ended:
            pass
        except PluginError as error:
            self._ending = Ending("failed", str(error))
        except OSError as error:
            self._ending = Ending("failed", f"the run's folder cannot be written: {error.strerror}")
        self._record.close(self.outcome(self._ending), self.monitor)

    def outcome(self, ending: Ending | None = None) -> Outcome:
        ending, startup_s = ending or self._ending, self._record.startup_s
        return conclude(self._bundle, self.monitor, ending, self._resumed_from, startup_s)

    @property
    def stopped(self) -> bool:
        return self._ending is not None

    def stop(self) -> None:
        self._ending = self._ending or Ending("interrupted")
        self.barrier.waiting.clear()

    def closed(self, agent: int) -> None:
        if agent not in self._out:
            self.barrier.lose(agent, "its stream closed")

    def _open(self) -> Iterator[Cue]:
        findings = self.monitor.findings
        self._mark_scripted(before=max(1, self._round))
        everyone = range(len(self._bundle.agents))
        self._out = set(findings.lost)
        yield from self._gather([agent for agent in everyone if agent not in findings.lost])
        greetings = {agent: notice.greeting for agent, notice in self.barrier.notices.items()}
        yield from self._muster(set(everyone), self._states)
        self._record.connected(greetings)

    def _gather(self, agents: list[int]) -> Iterator[Cue]:
        self.barrier.open(agents, self._clock(), "greeting", self._startup_s)
        self._out -= set(agents)
        self._present = sorted({*self._present, *agents})
        yield from self._ask({})
        for agent, notice in self.barrier.notices.items():
            self._addresses[agent] = notice.greeting.address

    def _muster(self, arrived: set[int], states: Mapping[int, list[bytes]]) -> Iterator[Cue]:
        """Have every stream to and from those who have just arrived opened."""
        witnesses, present = set(self.monitor.witnesses(self._present)), set(self._present)
        orders = {}
        for agent in self._present:
            receivers = present.intersection(self._bundle.receivers[agent])
            dialled = receivers if agent in arrived else receivers & arrived
            roster = Roster(
                round=self._round,
                addresses={receiver: self._addresses[receiver] for receiver in dialled},
                limit_s=min(self._startup_s, CEILING_S) / 2,
                state=State(pieces=states[agent]) if agent in states else None,
            )
            wanted = Wanted(estimate=agent in witnesses, value=bool(self._bundle.script.omniscient))
            orders[agent] = Order(roster=roster, wanted=wanted)
        self.barrier.open(orders, self._clock(), limit_s=self._startup_s)
        yield from self._ask(orders)
        self.monitor.muster(reports := self._reports())
        names = self._bundle.agents
        self.monitor.findings.notes += [
            f"agent {names[agent]} could not reach agent {names[receiver]}: {why}"
            for agent, report in reports.items()
            for receiver, why in report.unreachable.items()
            if receiver in self._present
        ]

    def _follow_script(self, first: bool) -> Iterator[Cue]:
        round, lost = self._round, self.monitor.findings.lost
        self._mark_scripted(before=round + 1)
        outages = self._bundle.script.outages
        if back := [each for each in outages if each.back == round and each.agent not in lost]:
            yield from self._bring_back([each for each in back if each.agent in self._out])
        for outage in outages:
            # A resumed run has started everyone, also those who are in the middle of an outage.
            under_way = first and outage.first < round < (outage.back or math.inf)
            if (outage.first == round or under_way) and outage.agent in self._present:
                yield from self._take_out(outage)

    def _mark_scripted(self, before: int) -> None:
        scripted = self._bundle.script.faulty_from.items()
        self.monitor.findings.faulty.update(agent for agent, round in scripted if round < before)

    def _take_out(self, outage: Outage) -> Iterator[Cue]:
        agent, verb = outage.agent, _BEGIN[outage.kind]
        if outage.kind != "kill" and (verb != "kill" or not self._hands):
            rounds = (outage.back or self._bundle.rounds + 1) - self._round
            limit_s = rounds * (self.barrier.deadlines_s + CEILING_S) if self._hands else _ECHO_S
            self.barrier.open([agent], self._clock(), limit_s=self._startup_s)
            yield from self._ask({agent: Order(leave=Leave(limit_s=limit_s))})
            if agent not in self._present:
                return
            self._out.add(agent)
            yield Dismiss(agent)
        self._out.add(agent)
        self._present.remove(agent)
        if verb == "kill":
            self._states[agent] = []
        if self._hands:
            yield Act(verb, agent)
        if verb == "kill":
            yield Dismiss(agent)

    def _bring_back(self, outages: list[Outage]) -> Iterator[Cue]:
        if not outages:
            return
        if self._hands:
            yield from (Act(_END[outage.kind], outage.agent) for outage in outages)
        agents = [outage.agent for outage in outages]
        yield from self._gather(agents)
        afresh: dict[int, list[bytes]] = {
            outage.agent: [] for outage in outages if outage.kind == "restart"
        }
        yield from self._muster(set(agents), afresh)

    def _release(self) -> Iterator[Cue]:
        round, outages, monitor = self._round, self._bundle.script.outages, self.monitor
        # Whether a returning agent has been heard is not settled until a round later.
        checkpoint = self._record.checkpoint_due() and all(each.back != round for each in outages)
        states = checkpoint or any(each.first == round + 1 for each in outages)
        orders, began = self._orders(states), self._clock()
        self.barrier.open(orders, began)
        yield from self._ask(orders)
        reports = self._reports()
        row = monitor.observe(round, reports, self._clock() - began)
        self._record.add(row, reports, monitor)
        if states:
            self._states |= {agent: report.state.pieces[:] for agent, report in reports.items()}
        if checkpoint and not monitor.findings.diverged:
            self._record.checkpoint(Checkpoint.fold(monitor.findings, self._states))
            self._record.conclude(self.outcome(Ending("interrupted")))

    def _orders(self, states: bool) -> dict[int, Order]:
        omniscient, monitor = self._bundle.script.omniscient, self.monitor
        arrivals = self._record.wants_arrivals(self._round)

        def order(estimate: bool, seen: Iterable[int] = ()) -> Order:
            values = {agent: monitor.reports[agent].value for agent in seen}
            value = bool(omniscient)
            wanted = Wanted(estimate=estimate, value=value, state=states, arrivals=arrivals)
            return Order(release=Release(round=self._round, honest_values=values), wanted=wanted)

        witnesses = monitor.witnesses(self._present)
        orders = dict.fromkeys(self._present, order(False)) | dict.fromkeys(witnesses, order(True))
        if informed := orders.keys() & omniscient:
            honest = (agent for agent in self._present if agent not in monitor.findings.faulty)
            orders |= dict.fromkeys(informed, order(False, honest))
        return orders

    def _reports(self) -> dict[int, Report]:
        return {agent: notice.report for agent, notice in self.barrier.notices.items()}

    def _ask(self, orders: Mapping[int, Order]) -> Iterator[Cue]:
        if not self._ending:
            yield Ask(orders)
        if self._ending:
            raise _Ended
        if self.barrier.lost:
            yield from self._give_up()

    def _give_up(self) -> Iterator[Cue]:
        findings, names = self.monitor.findings, self._bundle.agents
        lost, self.barrier.lost = self.barrier.lost, {}
        for agent in sorted(lost.keys() - findings.lost.keys()):
            self.monitor.lose(agent, f"in round {self._round}: {lost[agent]}")
            self._record.lose(agent, self._round)
            self._out.add(agent)
            self._present = [other for other in self._present if other != agent]
            yield Dismiss(agent, lost[agent])
        if len(self._out) > self._bundle.f or findings.faulty.issuperset(self._present):
            gone = listed(names[agent] for agent in sorted(self._out))
            agent, why = next(reversed(findings.lost.items()))
            self._ending = Ending(
                "failed",
                f"more than f = {self._bundle.f} agents are gone or faulty; gone are {gone}. "
                f"Agent {names[agent]} was lost {why}",
            )
            raise _Ended
