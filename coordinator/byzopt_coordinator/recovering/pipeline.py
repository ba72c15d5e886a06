"""For an algorithm without deadlines: the barrier gives credit, and waits for nobody.

When round `t` counts, rounds up to `t + 1 + lead` are released. An agent that falls a window behind
is put out, so that nothing piles up for it. Before it catches up, and before a scripted fault, the
credit runs out. If no round counts for long, all agents start over from the last one that did, and
so a straggler that is needed after all takes part again.
"""

from collections import defaultdict
from collections.abc import Generator, Iterator

from byzopt_algorithms.invariants import Breach
from byzopt_coordinator.barrier import ALLOWANCE_S
from byzopt_coordinator.commands import Command
from byzopt_coordinator.findings import Findings
from byzopt_coordinator.membership import Driver
from byzopt_coordinator.monitor import Reports
from byzopt_coordinator.record.base import Record, Turnout
from byzopt_coordinator.recovering.holders import discord
from byzopt_coordinator.recovering.membership import RecoveringMembership
from byzopt_coordinator.recovering.monitor import RecoveringMonitor
from byzopt_coordinator.recovering.run_loop import RecoveringLoop
from byzopt_model.bundle import CoordinatorBundle, Recovery
from byzopt_proto.wire_pb2 import Order, Release, Report


class PipelinedMembership(RecoveringMembership):
    """An agent may have many orders to answer, and its reports come whenever they come."""

    def __init__(
        self, bundle: CoordinatorBundle, monitor: RecoveringMonitor, record: Record, driver: Driver
    ) -> None:
        super().__init__(bundle, monitor, record, driver)
        self.tallies: dict[int, dict[int, Report]] = defaultdict(dict)
        """The reports of each round that has not counted yet."""
        self.digests: dict[int, bytes] = {}
        """Of the rounds that have counted, as far back as a straggler can be."""

    def behind(self, rounds: int) -> list[int]:
        """The agents that owe more reports than that."""
        return [agent for agent in self.in_step if len(self._asked[agent]) > rounds]

    def stray(self, agent: int) -> None:
        self.drop(agent, "it was out of step")

    def catch_up(self) -> Iterator[Command]:
        """Nobody waits for the answers: later orders just follow."""
        orders = self._sync_orders(self.returning())
        yield from self.send(orders)
        self._record.returned(self._greetings)

    def send(self, orders: dict[int, Order]) -> Iterator[Command]:
        self.barrier.open((), self._clock())
        yield from self.ask(orders)

    def recall(self) -> Iterator[Command]:
        """Have every agent abandon the rounds that it is in. That is no fault of its own."""
        busy = set(self.behind(0))
        self.in_step -= busy
        for agent in busy:
            self._why[agent] = "it did not answer"
            self.drop(agent, "the round is repeated")
        self.tallies.clear()
        yield from self._await(busy, self.barrier.deadlines_s)

    def close(self) -> Iterator[Command]:
        yield from self.wait(lambda: not self.behind(0), self.barrier.deadlines_s + ALLOWANCE_S)
        for agent in self.behind(0):
            self.drop(agent, "it fell behind")
        yield from super().close()

    def _take_report(self, agent: int, order: Order, report: Report) -> None:
        if not order.HasField("release"):
            if not self._asked[agent]:  # else the barrier waits for the answer to a later order
                super()._take_report(agent, order, report)
        elif (round := order.release.round) > self._findings.round:
            self.tallies[round][agent] = report
        elif report.attestation == self.digests.get(round):
            self._monitor.hear_straggler(agent, report)
        elif agent not in self._bundle.script.adversaries:
            if self._monitor.trusting and self._monitor.guaranteed:
                self._monitor.violate(
                    round, Breach([agent], "honest agents hold different estimates")
                )
            self.stray(agent)


class PipelinedLoop(RecoveringLoop):
    membership: PipelinedMembership
    membership_type = PipelinedMembership

    def __init__(
        self, bundle: CoordinatorBundle, findings: Findings, record: Record, driver: Driver
    ) -> None:
        super().__init__(bundle, findings, record, driver)
        self._recovery = bundle.recovery or Recovery(0.0)
        self._released = max(0, findings.round)
        self._checkpoints: set[int] = set()
        self._counted_at: float | None = None

    def _complete(self, round: int) -> Iterator[Command]:
        membership, barrier, attempt = self.membership, self.barrier, 0
        scripted = membership.script_due(round)
        yield from membership.follow_script()
        now = self._begin_patience()
        began = now if scripted or self._counted_at is None else self._counted_at
        while True:
            tried = self._clock()
            yield from self._give_credit(round, attempt)
            if not self._settled(round):
                yield from membership.wait(lambda: self._settled(round), self._stall_s())
            reports = membership.tallies.pop(round, {})
            if in_step := self.monitor.weigh(reports):
                self._pass(round, reports, in_step, began)
                return
            if (yield from self._is_final(round, reports, tried)):
                return
            self.findings.repeated, attempt = self.findings.repeated + 1, attempt + 1
            barrier.deadline_s = self._doubled()

    def _give_credit(self, round: int, attempt: int) -> Iterator[Command]:
        membership = self.membership
        if self._released < round and membership.returning():
            yield from membership.catch_up()
        while self._released < min(round + self._recovery.lead, self._bundle.rounds):
            following = self._released + 1
            if following > round and (membership.returning() or membership.script_due(following)):
                break
            if following == self._bundle.rounds or (
                not self._checkpoints and self._record.checkpoint_due()
            ):
                self._checkpoints.add(following)
            release = Release(round=following, attempt=attempt, deadline_s=self.barrier.deadline_s)
            orders = self._orders(
                release, sorted(membership.in_step), following in self._checkpoints
            )
            self._released = following
            yield from membership.send(orders)

    def _settled(self, round: int) -> bool:
        membership = self.membership
        tally = membership.tallies[round]
        if len(tally) >= self.monitor.needed and self.monitor.weigh(tally):
            return True
        membership.awaited = owing = membership.in_step - tally.keys()
        return not owing or len(owing) + len(tally) < self.monitor.needed

    def _stall_s(self) -> float:
        return min(self.barrier.allowed_s, self.barrier.latest - self._clock())

    def _pass(self, round: int, reports: Reports, in_step: Reports, began: float) -> None:
        membership, window = self.membership, self._recovery.window
        self._counted_at = self._clock()
        membership.digests[round] = next(iter(in_step.values())).attestation
        membership.digests.pop(round - self._recovery.span - 1, None)
        for agent in membership.behind(window + self._released - round):
            membership.drop(agent, "it fell behind")
        self.barrier.note_computing(reports.values())
        membership.turnout = Turnout()  # a replay needs none of it: no timing changes any bit
        excused = (membership.everyone - reports.keys()) | self._cut_in(round)
        self._count(reports, in_step, excused, self._counted_at - began, round in self._checkpoints)
        self._checkpoints.discard(round)

    def _is_final(
        self, round: int, reports: Reports, tried: float
    ) -> Generator[Command, None, bool]:
        """After a stall: starts over, unless that could not help."""
        membership, bundle = self.membership, self._bundle
        if sum(report.overflow for report in reports.values()) >= self.monitor.needed:
            return self.monitor.is_final(round, reports, ())
        excused = (membership.everyone - membership.in_step) | self._cut_in(round)
        silent = membership.in_step - reports.keys()
        yield from membership.recall()
        self._released, self._checkpoints = round - 1, set()
        last = not self._recovery.repeats or self._clock() >= self.barrier.latest
        yield from (membership.start_over() if last else self._prepare_repeat({}, tried))
        if why := discord(bundle, self.barrier.reports, 1 if last else bundle.f + 1):
            raise membership.fail(why)
        if not silent and self.monitor.is_final(round, reports, excused):
            return True
        if last:
            when = (
                self._patience_words
                if self._recovery.repeats
                else "without a repeat, and recover is off"
            )
            raise membership.give_up(when)
        return False
