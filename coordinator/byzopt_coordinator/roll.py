"""The roll: which agents take part, as they arrive, go out by script, come back, or are lost."""

import math
from collections.abc import Callable, Iterator, Mapping

from byzopt_coordinator.barrier import CEILING_S, Barrier
from byzopt_coordinator.control import Act, Verb
from byzopt_coordinator.cues import Ask, Cue, Dismiss
from byzopt_coordinator.monitor import Monitor
from byzopt_coordinator.record.base import Record
from byzopt_coordinator.verdict import Ending
from byzopt_model.bundle import CoordinatorBundle, Outage
from byzopt_model.errors import listed
from byzopt_proto.wire_pb2 import Greeting, Leave, Order, Report, Roster, State, Wanted

_BEGIN: dict[str, Verb] = {
    "pause": "pause",
    "isolate": "isolate",
    "restart": "kill",
    "kill": "kill",
}
_END: dict[str, Verb] = {"pause": "resume", "isolate": "rejoin", "restart": "start"}

_ECHO_S = 10.0
"""An agent that acts an outage out still hears the coordinator, so this much silence is its end."""

_DIAL_S = 1.0
"""How long an agent waits for its streams before it asks whether their receivers still exist."""


class Ended(Exception):
    """The run stops short, for the reason in `Roll.ending`."""


class Roll:
    def __init__(
        self,
        bundle: CoordinatorBundle,
        monitor: Monitor,
        record: Record,
        clock: Callable[[], float],
        startup_s: float,
        hands: bool,
    ) -> None:
        self._bundle, self._monitor, self._record, self._clock = bundle, monitor, record, clock
        self._startup_s, self._hands = startup_s, hands
        self.barrier = Barrier(bundle.timing, bundle.round_trip_s, bundle.f)
        self.round = max(bundle.first_round, monitor.findings.round + 1)
        """The round that is under way, or about to begin."""
        self.present: list[int] = []
        self.states: dict[int, list[bytes]] = {}
        """What each agent would go on from. No pieces stand for its start."""
        self.ending: Ending | None = None
        self._out = set(monitor.findings.lost)
        self._killed: set[int] = set()
        self._greetings: dict[int, Greeting] = {}

    def closed(self, agent: int) -> None:
        if agent not in self._out:
            self.barrier.lose(agent, "its stream closed")

    def exited(self, agent: int, why: str) -> None:
        if agent not in self._killed:
            self.barrier.lose(agent, why)

    def open(self) -> Iterator[Cue]:
        self._mark_scripted(before=max(1, self.round))
        everyone = range(len(self._bundle.agents))
        yield from self._gather([agent for agent in everyone if agent not in self._out])
        yield from self._muster(set(everyone), self.states)
        self._record.connected(self._greetings)

    def follow_script(self, first: bool) -> Iterator[Cue]:
        round, outages = self.round, self._bundle.script.outages
        self._mark_scripted(before=round + 1)
        if due := [each for each in outages if each.back == round and each.agent in self._out]:
            yield from self._bring_back(due)
        for outage in outages:
            # A resumed run has started everyone, also those who are in the middle of an outage.
            under_way = first and outage.first < round < (outage.back or math.inf)
            if (outage.first == round or under_way) and outage.agent in self.present:
                yield from self._take_out(outage)

    def ask(self, orders: Mapping[int, Order]) -> Iterator[Cue]:
        """Wait at the barrier, which is open, and give up on whoever went meanwhile."""
        if not self.ending:
            yield Ask(orders)
        if self.ending:
            raise Ended
        if self.barrier.lost:
            yield from self._give_up()

    def reports(self) -> dict[int, Report]:
        return {agent: notice.report for agent, notice in self.barrier.notices.items()}

    def _ask_between_rounds(self, orders: Mapping[int, Order]) -> Iterator[Cue]:
        self.barrier.open(orders, self._clock(), limit_s=self._startup_s)
        yield from self.ask(orders)

    def _gather(self, agents: list[int]) -> Iterator[Cue]:
        self.barrier.open(agents, self._clock(), "greeting", self._startup_s)
        self._out -= set(agents)
        self._killed -= set(agents)
        self.present = sorted({*self.present, *agents})
        yield from self.ask({})
        self._greetings |= {agent: each.greeting for agent, each in self.barrier.notices.items()}

    def _muster(self, arrived: set[int], states: Mapping[int, list[bytes]]) -> Iterator[Cue]:
        """Have every stream to and from those who have just arrived opened."""
        witnesses, present = set(self._monitor.witnesses(self.present)), set(self.present)
        orders = {}
        for agent in self.present:
            receivers = present.intersection(self._bundle.receivers[agent])
            dialled = receivers if agent in arrived else receivers & arrived
            roster = Roster(
                round=self.round,
                addresses={receiver: self._greetings[receiver].address for receiver in dialled},
                limit_s=_DIAL_S,
                state=State(pieces=states[agent]) if agent in states else None,
            )
            wanted = Wanted(estimate=agent in witnesses, value=bool(self._bundle.script.omniscient))
            orders[agent] = Order(roster=roster, wanted=wanted)
        yield from self._ask_between_rounds(orders)
        self._monitor.muster(reports := self.reports())
        self.barrier.allow_for_plugins(report.plugin_limit_s for report in reports.values())
        yield from self._await_streams()

    def _await_streams(self) -> Iterator[Cue]:
        end = self._clock() + min(self._startup_s, CEILING_S) / 2
        while (shut := self._shut_streams()) and self._clock() < end:
            rosters = {agent: Roster(limit_s=_DIAL_S, again=True) for agent, _ in shut}
            for agent, receiver in shut:
                rosters[agent].addresses[receiver] = self._greetings[receiver].address
            orders = {agent: Order(roster=roster) for agent, roster in rosters.items()}
            yield from self._ask_between_rounds(orders)
        names = self._bundle.agents
        self._monitor.findings.notes += [
            f"agent {names[agent]} could not reach agent {names[receiver]}: {why}"
            for (agent, receiver), why in shut.items()
        ]

    def _shut_streams(self) -> dict[tuple[int, int], str]:
        present = set(self.present)
        return {
            (agent, receiver): why
            for agent, report in self.reports().items()
            for receiver, why in report.unreachable.items()
            if agent in present and receiver in present
        }

    def _mark_scripted(self, before: int) -> None:
        scripted = self._bundle.script.faulty_from.items()
        self._monitor.findings.faulty.update(agent for agent, round in scripted if round < before)

    def _take_out(self, outage: Outage) -> Iterator[Cue]:
        agent, verb = outage.agent, _BEGIN[outage.kind]
        ends = outage.kind == "kill" or (verb == "kill" and self._hands)
        if not ends:
            rounds = (outage.back or self._bundle.rounds + 1) - self.round
            limit_s = rounds * (self.barrier.deadlines_s + CEILING_S) if self._hands else _ECHO_S
            yield from self._ask_between_rounds({agent: Order(leave=Leave(limit_s=limit_s))})
            if agent not in self.present:
                return
        self._out.add(agent)
        self.present.remove(agent)
        if verb == "kill":
            self.states[agent] = []
        if ends:
            self._killed.add(agent)
        else:
            yield Dismiss(agent)
        if self._hands:
            yield Act(verb, agent)
        if ends:
            yield Dismiss(agent)

    def _bring_back(self, due: list[Outage]) -> Iterator[Cue]:
        outages = [each for each in due if each.agent not in self._monitor.findings.lost]
        if not outages:
            return
        if self._hands:
            yield from (Act(_END[outage.kind], outage.agent) for outage in outages)
        agents = [outage.agent for outage in outages]
        yield from self._gather(agents)
        self._record.returned(self._greetings)
        afresh: dict[int, list[bytes]] = {
            outage.agent: [] for outage in outages if outage.kind == "restart"
        }
        yield from self._muster(set(agents), afresh)

    def _give_up(self) -> Iterator[Cue]:
        findings, names = self._monitor.findings, self._bundle.agents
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
            self.ending = Ending(
                "failed",
                f"more than f = {self._bundle.f} agents are gone or faulty; gone are {gone}. "
                f"Agent {names[newly[0]]} was lost {findings.lost[newly[0]]}",
            )
            raise Ended
