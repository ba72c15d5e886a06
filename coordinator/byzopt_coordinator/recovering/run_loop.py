"""Release each round until an attempt at it counts.

Guarantee: after any trouble that ends, the run goes on from the last round that counted.

A repeat starts from nothing but the attested state: a new epoch, fresh streams, no probations. So
it can fail only for trouble that is still there, or because `Δ` is too short, which then doubles.
The barrier waits for every agent that it released, or a liar could push an honest one out at will.
"""

from collections.abc import Iterator

from byzopt_coordinator.attestation import named_by
from byzopt_coordinator.commands import Command
from byzopt_coordinator.findings import Findings
from byzopt_coordinator.membership import Driver
from byzopt_coordinator.monitor import Reports
from byzopt_coordinator.record.base import Record, Turnout
from byzopt_coordinator.recovering.membership import RecoveringMembership
from byzopt_coordinator.recovering.monitor import RecoveringMonitor
from byzopt_coordinator.run_loop import RunLoop
from byzopt_model.bundle import CoordinatorBundle
from byzopt_proto.wire_pb2 import Release

CALM_ROUNDS = 16
"""After this many in a row have counted, `Δ` halves. A slow liar must not be able to keep it up."""


class RecoveringLoop(RunLoop):
    monitor: RecoveringMonitor
    membership: RecoveringMembership
    membership_type = RecoveringMembership

    def __init__(
        self, bundle: CoordinatorBundle, findings: Findings, record: Record, driver: Driver
    ) -> None:
        monitor, self._clock = RecoveringMonitor(bundle, findings, driver.simulated), driver.clock
        super().__init__(
            bundle, record, monitor, self.membership_type(bundle, monitor, record, driver)
        )
        self._patience_s = bundle.recovery.patience_s if bundle.recovery else 0.0
        self._patience_words = f"for {self._patience_s:g} s (network.patience_s)"
        self._planned_s = self.barrier.deadlines_s
        self._calm = 0

    def _run(self) -> Iterator[Command]:
        membership = self.membership
        yield from membership.open()
        for round in range(membership.round, self._bundle.rounds + 1):
            membership.round = round
            yield from self._complete(round)
            if self._over or self.findings.violation:
                break
        yield from membership.close()

    def _complete(self, round: int) -> Iterator[Command]:
        membership, monitor, barrier = self.membership, self.monitor, self.barrier
        yield from membership.follow_script()
        yield from membership.catch_up()
        began, attempt = self._begin_patience(), 0
        while True:
            reports: Reports = {}
            tried = self._clock()
            if len(membership.in_step) >= monitor.needed:
                absent, checkpoint = (
                    membership.everyone - membership.in_step,
                    self._checkpoint_due(round),
                )
                release = Release(
                    round=round,
                    attempt=attempt,
                    deadline_s=barrier.deadline_s,
                    absent=absent,
                    returned=membership.turnout.synced,
                )
                orders = self._orders(release, sorted(membership.in_step), checkpoint)
                barrier.open(orders, tried)
                yield from membership.ask(orders)
                reports, excused = barrier.reports, absent | self._cut_in(round)
                if in_step := monitor.weigh(reports):
                    membership.turnout.absent = absent
                    membership.turnout.unheard = orders.keys() - in_step.keys()
                    self._count(reports, in_step, excused, self._clock() - began, checkpoint)
                    return
                if monitor.is_final(round, reports, excused):
                    return
                monitor.count_late(reports, excused)
                self.findings.repeated, attempt = self.findings.repeated + 1, attempt + 1
            yield from self._prepare_repeat(reports, tried)

    def _begin_patience(self) -> float:
        now = self._clock()
        self.barrier.latest = now + self._planned_s + self.barrier.plugins_s + self._patience_s
        return now

    def _count(
        self,
        reports: Reports,
        in_step: Reports,
        excused: set[int],
        seconds: float,
        checkpoint: bool,
    ) -> None:
        membership, barrier = self.membership, self.barrier
        # A known adversary that strays goes on with its attack. Nothing that it says is believed.
        for agent in reports.keys() - in_step.keys() - set(self._bundle.script.adversaries):
            membership.stray(agent)
        membership.mark_absent()
        row = self.monitor.observe(
            membership.round, reports, in_step, excused, seconds, barrier.took_s
        )
        self._record.took_part(membership.round, membership.turnout)
        membership.turnout = Turnout()
        self._keep(row, reports, checkpoint)
        self._calm += 1
        if self._calm % CALM_ROUNDS == 0:
            barrier.deadline_s = max(self._bundle.timing.deadline_s, barrier.deadline_s / 2)

    def _prepare_repeat(self, reports: Reports, tried: float) -> Iterator[Command]:
        membership, barrier, f = self.membership, self.barrier, self._bundle.f

        def enough() -> bool:
            membership.awaited = membership.everyone - membership.connected
            return len(membership.awaited) <= f or membership.hopeless

        self._calm = 0
        pause_s = min(tried + barrier.deadline_s, barrier.latest) - self._clock()
        yield from membership.wait(lambda: enough() and membership.hopeless, max(0.0, pause_s))
        yield from membership.wait(enough, max(0.0, barrier.latest - self._clock()))
        if self._clock() >= barrier.latest:
            unheard = named_by(f + 1, [report.unused for report in reports.values()])
            raise membership.give_up(self._patience_words, unheard)
        if sum(report.waited_out for report in reports.values()) > f:
            barrier.deadline_s = self._doubled()
        yield from membership.start_over()

    def _doubled(self) -> float:
        now_s, longest_s = self.barrier.deadline_s, self._patience_s / 4 / self._bundle.timing.hops
        return max(now_s, min(2 * now_s, longest_s))

    def _cut_in(self, round: int) -> set[int]:
        """The senders of edges that are scripted to be cut."""
        return {agent for agent, first, last in self._bundle.script.cuts if first <= round <= last}
