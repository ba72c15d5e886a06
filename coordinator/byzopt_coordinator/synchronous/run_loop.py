"""Gather the agents, then release each round once, with scripted faults between."""

from collections.abc import Iterator

from byzopt_coordinator.commands import Command
from byzopt_coordinator.findings import Findings
from byzopt_coordinator.membership import Driver
from byzopt_coordinator.record.base import Record
from byzopt_coordinator.run_loop import RunLoop
from byzopt_coordinator.synchronous.membership import SynchronousMembership
from byzopt_coordinator.synchronous.monitor import SynchronousMonitor
from byzopt_model.bundle import CoordinatorBundle
from byzopt_proto.wire_pb2 import Release


class SynchronousLoop(RunLoop):
    monitor: SynchronousMonitor
    membership: SynchronousMembership

    def __init__(
        self, bundle: CoordinatorBundle, findings: Findings, record: Record, driver: Driver
    ) -> None:
        monitor, self._clock = SynchronousMonitor(bundle, findings, driver.simulated), driver.clock
        super().__init__(
            bundle, record, monitor, SynchronousMembership(bundle, monitor, record, driver)
        )

    def _run(self) -> Iterator[Command]:
        membership, barrier = self.membership, self.barrier
        yield from membership.open()
        first = membership.round
        for round in range(first, self._bundle.rounds + 1):
            membership.round = round
            yield from membership.follow_script(round == first)
            checkpoint = self._checkpoint_due(round)
            orders = self._orders(Release(round=round), membership.present, checkpoint)
            barrier.open(orders, self._clock())
            yield from membership.ask(orders)
            seconds = self._clock() - barrier.opened
            row = self.monitor.observe(round, barrier.reports, seconds, barrier.took_s)
            self._keep(row, barrier.reports, checkpoint)
            if self._over:
                break
