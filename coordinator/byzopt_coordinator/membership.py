"""Which agents take part: all that they say comes in here, in both kinds of run.

A driver calls `greet`, `hear`, `closed` and `exited` as things happen.
"""

from abc import ABC, abstractmethod
from collections import defaultdict, deque
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import NamedTuple

from byzopt_coordinator.attestation import named_by
from byzopt_coordinator.barrier import CEILING_S, Barrier
from byzopt_coordinator.commands import Ask, Command, Dismiss
from byzopt_coordinator.control import Act, Verb
from byzopt_coordinator.findings import Findings
from byzopt_coordinator.record.base import Record
from byzopt_coordinator.screening import Failure, Malformed, Screen
from byzopt_coordinator.standing import Away
from byzopt_coordinator.verdict import Ending
from byzopt_model.bundle import CoordinatorBundle, Outage
from byzopt_proto.wire_pb2 import Greeting, Leave, Notice, Order, Report, Roster

_BEGIN: dict[str, Verb] = {
    "pause": "pause",
    "isolate": "isolate",
    "restart": "kill",
    "kill": "kill",
}
_END: dict[str, Verb] = {"pause": "resume", "isolate": "rejoin", "restart": "start"}

_SIMULATED_OUTAGE_S = 10.0
"""An agent that simulates an outage can reach the coordinator, and exits after this silence."""

DIAL_S = 1.0
"""How long an agent waits for its streams before it asks whether their receivers still exist."""

_FEW_SHUT_S = 5.0
"""How long streams are waited for that at most `f` agents say are shut."""


class Driver(NamedTuple):
    """What the simulator or the server offers a run loop."""

    clock: Callable[[], float]
    startup_s: float
    """How long agents may take to start."""
    epoch: int = 1
    controls_members: bool = True
    """On plain hosts nothing can kill or pause an agent, so it simulates its own outage."""
    simulated: bool = False


class RunStopped(Exception):
    """The run stops short, for the reason in `Membership.ending`."""


class Membership(ABC):
    def __init__(
        self, bundle: CoordinatorBundle, findings: Findings, record: Record, driver: Driver
    ) -> None:
        self._bundle, self._findings, self._record, self._driver = bundle, findings, record, driver
        self._clock, self._screen = driver.clock, Screen(bundle)
        self.barrier = Barrier(bundle.timing, bundle.round_trip_s, bundle.f, bundle.plugin_limit_s)
        self.round = max(bundle.first_round, findings.round + 1)
        """The round that is under way, or about to begin."""
        self.states: dict[int, list[bytes]] = {}
        """What each agent would go on from. No pieces stand for its start."""
        self.ending: Ending | None = None
        self.awaited: Collection[int] = ()
        """Those that it waits for outside a round."""
        self._greetings: dict[int, Greeting] = {}
        self._asked: dict[int, deque[Order]] = defaultdict(deque)
        self._killed: set[int] = set()

    def greet(
        self, agent: int, told: Notice | bytes, address: Callable[[int], str]
    ) -> Dismiss | None:
        """Returns the refusal, if there is one. `address` gives where to dial it, from a port."""
        if refusal := self._refusal(agent):
            return refusal
        try:
            greeting = self._screen.greeting(agent, told)
        except (Malformed, Failure) as error:
            self._reject(agent, Failure(error))  # it exits, so nobody waits for another greeting
            return Dismiss(agent, str(error))
        greeting.address = address(greeting.port)
        self._asked[agent].clear()
        self._greetings[agent] = greeting
        self._admit(agent, greeting)
        return None

    def hear(self, agent: int, told: Notice | bytes) -> bool:
        """Returns whether the notice passed."""
        try:
            if not self._asked[agent]:
                raise Malformed("it spoke unasked")
            order = self._asked[agent].popleft()
            self._take_report(agent, order, self._screen.report(agent, told, order))
        except (Malformed, Failure) as error:
            self._reject(agent, error)
            return False
        return True

    @abstractmethod
    def closed(self, agent: int) -> None: ...

    @abstractmethod
    def exited(self, agent: int, why: str, for_good: bool = True) -> None:
        """The launcher says that the agent's process has ended, or else is stopped."""

    @abstractmethod
    def away(self) -> Away: ...

    def ask(self, orders: Mapping[int, Order]) -> Iterator[Command]:
        """Wait at the barrier, which is open, and deal with whoever went meanwhile."""
        for agent, order in orders.items():
            self._asked[agent].append(order)
        if not self.ending:
            yield Ask(orders)
        if self.ending:
            raise RunStopped
        yield from self._settle()

    def wait(self, until: Callable[[], bool], limit_s: float) -> Iterator[Command]:
        self.barrier.wait(until, self._clock(), limit_s)
        yield from self.ask({})
        self.awaited = ()

    def fail(self, reason: str) -> RunStopped:
        self.ending = Ending("failed", reason)
        return RunStopped()

    @abstractmethod
    def _refusal(self, agent: int) -> Dismiss | None: ...

    @abstractmethod
    def _admit(self, agent: int, greeting: Greeting) -> None: ...

    @abstractmethod
    def _reject(self, agent: int, error: Malformed | Failure) -> None: ...

    @abstractmethod
    def _settle(self) -> Iterator[Command]: ...

    def _take_report(self, agent: int, order: Order, report: Report) -> None:
        self.barrier.hear(agent, report, self._clock())

    def _ask_within(self, orders: Mapping[int, Order], limit_s: float) -> Iterator[Command]:
        self.barrier.open(orders, self._clock(), limit_s)
        yield from self.ask(orders)

    def _addresses(self, agent: int, among: Collection[int]) -> dict[int, str]:
        receivers = self._bundle.receivers[agent]
        return {to: self._greetings[to].address for to in receivers if to in among}

    def _await_streams(self, present: Callable[[], Collection[int]]) -> Iterator[Command]:
        """After the first rosters: wait on for the streams that they left shut."""
        began, tries, f = self._clock(), 0, self._bundle.f
        while shut := self._shut_streams(present()):
            many = len(shut) > f
            limit_s = min(self._driver.startup_s, CEILING_S) / 2 if many else _FEW_SHUT_S
            tries += 1  # a liar may answer at once
            if max(self._clock() - began, tries * DIAL_S) >= limit_s:
                break
            rosters = {
                agent: Roster(
                    addresses=self._addresses(agent, receivers), limit_s=DIAL_S, again=True
                )
                for agent, receivers in shut.items()
            }
            orders = {agent: Order(roster=roster) for agent, roster in rosters.items()}
            yield from self._ask_within(orders, self.barrier.allowed_s + DIAL_S)
        names = self._bundle.agents
        for receiver in sorted(named_by(f + 1, shut.values())):
            whys = [each[receiver] for each in shut.values() if receiver in each]
            why = max(whys, key=whys.count)
            self._findings.notes.append(f"others could not reach agent {names[receiver]}: {why}")

    def _shut_streams(self, present: Collection[int]) -> dict[int, dict[int, str]]:
        shut = {
            agent: {to: why for to, why in report.unreachable.items() if to in present}
            for agent, report in self.barrier.reports.items()
            if agent in present and report.unreachable
        }
        return {agent: receivers for agent, receivers in shut.items() if receivers}

    def _mark_scripted(self, before: int) -> None:
        scripted = self._bundle.script.faulty_from.items()
        self._findings.faulty.update(agent for agent, round in scripted if round < before)

    def _ends_process(self, outage: Outage) -> bool:
        return outage.kind == "kill" or (outage.kind == "restart" and self._driver.controls_members)

    def _announce(self, outage: Outage) -> Iterator[Command]:
        """Tell an agent that outlives its outage how long a silence to expect."""
        if not self._ends_process(outage):
            rounds = (outage.back or self._bundle.rounds + 1) - self.round
            limit_s = rounds * (self.barrier.deadlines_s + CEILING_S)
            leave = Leave(limit_s=limit_s if self._driver.controls_members else _SIMULATED_OUTAGE_S)
            yield from self._ask_within({outage.agent: Order(leave=leave)}, self.barrier.allowed_s)

    def _begin_outage(self, outage: Outage) -> Iterator[Command]:
        agent, verb, ends = outage.agent, _BEGIN[outage.kind], self._ends_process(outage)
        if verb == "kill":
            self.states[agent] = []
        if ends:
            self._killed.add(agent)
        else:
            yield Dismiss(agent)
        if self._driver.controls_members:
            yield Act(verb, agent)
        if ends:
            yield Dismiss(agent)

    def _end_outage(self, outage: Outage) -> Iterator[Command]:
        if self._driver.controls_members:
            yield Act(_END[outage.kind], outage.agent)
        self._killed.discard(outage.agent)
