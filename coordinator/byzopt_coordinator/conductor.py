"""The course of a run: gather the agents, then release the rounds, with scripted faults between.

It does no I/O. It yields cues, which a driver carries out.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping

from byzopt_coordinator.cues import Cue
from byzopt_coordinator.findings import Findings
from byzopt_coordinator.monitor import Monitor
from byzopt_coordinator.record.base import Checkpoint, Record
from byzopt_coordinator.record.storage import unwritable
from byzopt_coordinator.result import Outcome
from byzopt_coordinator.roll import Ended, Roll
from byzopt_coordinator.verdict import Ending, conclude
from byzopt_model.bundle import CoordinatorBundle
from byzopt_model.plugins.guard import PluginError
from byzopt_proto.wire_pb2 import Order, Release, Report, Wanted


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
        resumed = record.last_checkpoint()
        self._resumed_from = resumed.findings.round if resumed else None
        self.monitor = Monitor(bundle, resumed.findings if resumed else Findings())
        self.roll = Roll(bundle, self.monitor, record, clock, startup_s, hands)
        self.roll.states = resumed.unfolded() if resumed else {}
        self.barrier = self.roll.barrier
        self._drafted = False

    def conduct(self) -> Iterator[Cue]:
        findings, roll = self.monitor.findings, self.roll
        self._record.conclude(self.outcome(Ending("interrupted")))
        try:
            yield from roll.open()
            first = roll.round
            for round in range(first, self._bundle.rounds + 1):
                roll.round = round
                yield from roll.follow_script(round == first)
                yield from self._release(round)
                if findings.diverged or (self._bundle.stop_early and findings.solved_at):
                    break
            roll.ending = None
        except Ended:
            pass
        except PluginError as error:
            roll.ending = Ending("failed", str(error))
        except OSError as error:
            roll.ending = Ending("failed", unwritable(error))
        self._record.close(self.outcome(), self.monitor)

    def outcome(self, ending: Ending | None = None) -> Outcome:
        ending, startup_s = ending or self.roll.ending, self._record.startup_s
        return conclude(self._bundle, self.monitor, ending, self._resumed_from, startup_s)

    @property
    def stopped(self) -> bool:
        return self.roll.ending is not None

    def stop(self) -> None:
        self.roll.ending = self.roll.ending or Ending("interrupted")
        self.barrier.waiting.clear()

    def _release(self, round: int) -> Iterator[Cue]:
        monitor, roll, checkpoint = self.monitor, self.roll, self._record.checkpoint_due()
        states = checkpoint or any(each.first == round + 1 for each in self._bundle.script.outages)
        orders, began = self._orders(round, states), self._clock()
        self.barrier.open(orders, began)
        yield from roll.ask(orders)
        reports = roll.reports()
        row = monitor.observe(round, reports, self._clock() - began)
        self._record.add(row, reports, monitor)
        if self._drafted:
            self._settle_checkpoint(reports)
        if states:
            roll.states |= {agent: report.state.pieces[:] for agent, report in reports.items()}
        if checkpoint:
            self._drafted = True
            self._record.checkpoint(Checkpoint.fold(monitor.findings, roll.states))
            self._record.conclude(self.outcome(Ending("interrupted")))

    def _settle_checkpoint(self, reports: Mapping[int, Report]) -> None:
        """Frames that nobody waited for may have been on their way as the states were saved.

        A resumed run would never get them. So a checkpoint is kept only once the next round has
        shown that none of them mattered.
        """
        self._drafted = False
        if not any(report.state_outdated for report in reports.values()):
            self._record.keep_checkpoint()

    def _orders(self, round: int, states: bool) -> dict[int, Order]:
        omniscient, monitor = self._bundle.script.omniscient, self.monitor
        arrivals, present = self._record.wants_arrivals(round), self.roll.present

        def order(estimate: bool, seen: Iterable[int] = ()) -> Order:
            values = {agent: monitor.reports[agent].value for agent in seen}
            value = bool(omniscient)
            wanted = Wanted(estimate=estimate, value=value, state=states, arrivals=arrivals)
            return Order(release=Release(round=round, honest_values=values), wanted=wanted)

        witnesses = monitor.witnesses(present)
        orders = dict.fromkeys(present, order(False)) | dict.fromkeys(witnesses, order(True))
        if informed := orders.keys() & omniscient:
            honest = (agent for agent in present if agent not in monitor.findings.faulty)
            orders |= dict.fromkeys(informed, order(False, honest))
        return orders
