"""For a replay: the rounds that counted, with the agents that took part in each.

Attempts that did not count are left out, since a repeat undoes them. It takes no decision of its
own, so a folder replays whatever the rules for catching up have become.
"""

from collections.abc import Iterable, Iterator

from byzopt_coordinator.attestation import attested
from byzopt_coordinator.commands import Command
from byzopt_coordinator.findings import Findings
from byzopt_coordinator.membership import Driver
from byzopt_coordinator.monitor import without
from byzopt_coordinator.record.base import Record
from byzopt_coordinator.record.layout import Misses
from byzopt_coordinator.recovering.run_loop import RecoveringLoop
from byzopt_model.bundle import CoordinatorBundle
from byzopt_proto.wire_pb2 import Order, Release, Roster, State, Wanted


class RecordedLoop(RecoveringLoop):
    def __init__(
        self, bundle: CoordinatorBundle, misses: Iterable[Misses], record: Record, driver: Driver
    ) -> None:
        super().__init__(bundle, Findings(), record, driver._replace(simulated=False))
        self._lines = {line.round: line for line in misses if line.absent is not None}
        self._line = Misses(0, absent=[], unheard=[])

    def _run(self) -> Iterator[Command]:
        membership = self.membership
        yield from membership.open()
        for round in range(membership.round, self._bundle.rounds + 1):
            membership.round = round
            if round in self._lines:
                self._line = self._lines[round]
                yield from self._prepare(round, self._line)
            yield from self._repeat(round, set(self._line.absent or ()))
            if self._over or self.findings.round < round:
                break

    def _prepare(self, round: int, line: Misses) -> Iterator[Command]:
        membership, orders = self.membership, {}
        membership.epoch = line.epoch or membership.epoch
        for agent in membership.everyone - self.findings.lost.keys():
            roster = Roster(round=round, epoch=membership.epoch, sync=agent in line.synced)
            if roster.sync:
                roster.shared.extend(self.monitor.states_for(agent))
                if agent in line.restarted or not roster.shared:
                    roster.state.CopyFrom(State())
            among = membership.everyone if roster.sync else line.synced
            receivers = [to for to in self._bundle.receivers[agent] if to in among]
            roster.addresses.update(dict.fromkeys(receivers, ""))
            wanted = Wanted(estimate=True, value=bool(self._bundle.script.omniscient))
            orders[agent] = Order(roster=roster, wanted=wanted)
        yield from self._ask(orders)
        synced = {
            agent: each for agent, each in self.barrier.reports.items() if agent in line.synced
        }
        self.monitor.note_positions(round, synced)

    def _repeat(self, round: int, absent: set[int]) -> Iterator[Command]:
        present = sorted(self.membership.everyone - absent)
        self.findings.faulty |= {
            agent for agent, first in self._bundle.script.faulty_from.items() if first <= round
        }
        # Scripted lateness hits only a first attempt, and the record has its misses.
        orders = self._orders(Release(round=round, attempt=1, absent=absent), present, False)
        for order in orders.values():
            order.wanted.step = self._bundle.algorithm.lockstep
        yield from self._ask(orders)
        in_step = without(self.barrier.reports, self._line.unheard or ())
        if self._bundle.algorithm.lockstep:
            in_step = attested(in_step, 1)
        if in_step:
            self.findings.in_step = set(in_step)
            row = self.monitor.observe(round, in_step, in_step, absent, 0.0)
            self._record.add(row, in_step, self.monitor)

    def _ask(self, orders: dict[int, Order]) -> Iterator[Command]:
        self.barrier.open(orders, self._clock())
        yield from self.membership.ask(orders)
