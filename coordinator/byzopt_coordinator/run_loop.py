"""The course of a run, as both kinds have it: orders, checkpoints, and the result.

It does no I/O. It yields commands, which a driver carries out.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

from byzopt_coordinator.commands import Command
from byzopt_coordinator.membership import Membership, RunStopped
from byzopt_coordinator.monitor import HistoryRow, Monitor, Reports
from byzopt_coordinator.record.base import Checkpoint, Record
from byzopt_coordinator.record.storage import unwritable
from byzopt_coordinator.result import RunResult
from byzopt_coordinator.standing import standing_of
from byzopt_coordinator.verdict import Ending, conclude
from byzopt_coordinator.words import names_of
from byzopt_model.bundle import CoordinatorBundle
from byzopt_model.plugins.guard import PluginError
from byzopt_proto.wire_pb2 import Order, Release, Wanted

_QUIET_S = 1.0
"""A shorter wait is not worth telling the user of."""


class RunLoop(ABC):
    def __init__(
        self, bundle: CoordinatorBundle, record: Record, monitor: Monitor, membership: Membership
    ) -> None:
        self._bundle, self._record, self.findings = bundle, record, monitor.findings
        self.monitor, self.membership, self.barrier = monitor, membership, membership.barrier
        resumed = record.last_checkpoint()
        self._resumed_from = resumed.findings.round if resumed else None
        membership.states = resumed.unfolded() if resumed else {}
        self._drafted = False
        record.begin(monitor.accuracy.columns)

    def commands(self) -> Iterator[Command]:
        self._record.conclude(self.result(Ending("interrupted")))
        try:
            yield from self._run()
            self.membership.ending = None
        except RunStopped:
            pass
        except PluginError as error:
            self.membership.ending = Ending("failed", str(error))
        except OSError as error:
            self.membership.ending = Ending("failed", unwritable(error))
        self._tell_standing(self.findings.round)
        self._record.close(self.result(), self.monitor)

    def result(self, ending: Ending | None = None) -> RunResult:
        ending, startup_s = ending or self.membership.ending, self._record.startup_s
        return conclude(self._bundle, self.monitor, ending, self._resumed_from, startup_s)

    @property
    def stopped(self) -> bool:
        return self.membership.ending is not None

    def stop(self) -> None:
        self.membership.ending = self.membership.ending or Ending("interrupted")
        self.barrier.abandon()

    def tell_waiting(self, now: float) -> None:
        """A driver with a real clock calls this now and then."""
        waiting = ""
        if not self.barrier.settled and now - self.barrier.opened > _QUIET_S:
            agents = self.barrier.waiting or self.membership.awaited
            words = f"for {names_of(self._bundle, agents)}" if agents else "to repeat the round"
            waiting = f"waiting {words}"
        self._tell_standing(self.findings.round + 1, waiting)

    def _tell_standing(self, round: int, waiting: str = "") -> None:
        standing = standing_of(self._bundle.script, self.findings, self.membership.away())
        self._record.stand(min(round, self._bundle.rounds), standing, waiting)

    @abstractmethod
    def _run(self) -> Iterator[Command]: ...

    @property
    def _over(self) -> bool:
        return self.findings.diverged or bool(self._bundle.stop_early and self.findings.solved_at)

    def _checkpoint_due(self, round: int) -> bool:
        return self._record.checkpoint_due() or round == self._bundle.rounds

    def _orders(
        self, release: Release, present: Sequence[int], checkpoint: bool
    ) -> dict[int, Order]:
        script, monitor = self._bundle.script, self.monitor
        states = checkpoint or any(each.first == release.round + 1 for each in script.outages)
        arrivals = self._record.wants_arrivals(release.round)

        shown, witnesses = monitor.shown(present), monitor.witnesses(present)
        usual = {"value": bool(script.omniscient), "state": states, "arrivals": arrivals}
        orders: dict[int, Order] = {}
        for agents, more in ((witnesses, "step"), (shown, "estimate"), (present, None)):
            if others := [agent for agent in agents if agent not in orders]:
                wanted = Wanted(**usual, **({more: True} if more else {}))
                orders |= dict.fromkeys(others, Order(release=release, wanted=wanted))
        orders = {agent: orders[agent] for agent in present}
        if states and self._bundle.recovery and self._bundle.algorithm.lockstep:
            # A known adversary may have strayed, and then goes on from a state of its own.
            for agent in orders.keys() - set(script.adversaries):
                orders[agent] = Order(release=release, wanted=orders[agent].wanted)
                orders[agent].wanted.own_state = True
        for agent in orders.keys() & script.omniscient:
            honest = (each for each in present if each not in monitor.findings.faulty)
            informed = orders[agent] = Order(release=release, wanted=orders[agent].wanted)
            informed.release.honest_values.update(
                {each: monitor.reports[each].value for each in honest}
            )
        return orders

    def _keep(self, row: HistoryRow, reports: Reports, checkpoint: bool) -> None:
        """Record a round, and any states that came with it."""
        self._record.add(row, reports, self.monitor)
        self._tell_standing(row.round)
        if self._drafted:
            self._settle_checkpoint(not any(each.state_outdated for each in reports.values()))
        states = {
            agent: each.state.pieces[:] for agent, each in reports.items() if each.HasField("state")
        }
        self.membership.states |= states
        if checkpoint:
            self._drafted = True
            self._record.checkpoint(Checkpoint.fold(self.findings, self.membership.states))
            self._record.conclude(self.result(Ending("interrupted")))
            if row.round == self._bundle.rounds:
                # There is no next round to ask, so every frame of this one must have been awaited.
                awaited = all(reports.keys().isdisjoint(each.unused) for each in reports.values())
                self._settle_checkpoint(
                    awaited and not any(each.state_outdated for each in reports.values())
                )

    def _settle_checkpoint(self, current: bool) -> None:
        """Frames that nobody waited for may have been on their way as the states were saved.

        A resumed run would never get them. So a checkpoint is kept only once the next round has
        shown that none of them mattered. With recovery, they can matter only to an adversary's
        attack, and an unscripted liar must not be able to prevent checkpoints.
        """
        self._drafted = False
        if current or (self._bundle.recovery and not self._bundle.script.adversaries):
            self._record.keep_checkpoint()
