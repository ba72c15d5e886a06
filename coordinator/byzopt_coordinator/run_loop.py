"""The run loop: release each round until an attempt at it commits.

It does no I/O. A driver carries out its `commands`, and calls `greet`, `hear`, `closed` and
`exited` as things happen.
"""

from collections.abc import Callable, Collection, Generator, Sequence
from dataclasses import dataclass, field
from itertools import count

from byzopt_coordinator.bookkeeper import Bookkeeper
from byzopt_coordinator.checker.checker import Checker
from byzopt_coordinator.checker.verdict import conclude
from byzopt_coordinator.checkpointing import Checkpointer
from byzopt_coordinator.commands import Command, Commands, Dismiss, Impose, RunStopped
from byzopt_coordinator.commit import Attempt, CommitRule, Reports, named_by
from byzopt_coordinator.fast_path import FastPath
from byzopt_coordinator.injector import Injector
from byzopt_coordinator.membership import Membership
from byzopt_coordinator.pacing import Pacing
from byzopt_coordinator.peers import PeerState
from byzopt_coordinator.recovery import RecoveryPolicy
from byzopt_coordinator.scripted_faults import ScriptedFaults
from byzopt_coordinator.state_transfer import StateTransfer
from byzopt_coordinator.store.base import Store
from byzopt_formats.runs.checkpoint import Checkpoint
from byzopt_formats.runs.events import Ended, Resumed, Started
from byzopt_formats.runs.result import RunResult
from byzopt_formats.runs.status import AgentStatus
from byzopt_formats.runs.storage import unwritable
from byzopt_model.bundle import CoordinatorBundle
from byzopt_model.plugins.guard import PluginError
from byzopt_proto.wire_pb2 import Notice, Order, Release, Wanted

_QUIET_S = 1.0
"""A shorter wait is not worth telling the user about."""

_RETURN_S = 30.0
"""How long an agent may take to connect once its faults have healed, at the end of a run."""

_FINAL_CATCH_UPS = 2


@dataclass(eq=False)
class Coordinator:
    bundle: CoordinatorBundle
    membership: Membership
    rule: CommitRule
    policy: RecoveryPolicy
    fast_path: FastPath
    pacing: Pacing
    transfer: StateTransfer
    faults: ScriptedFaults
    injector: Injector
    checker: Checker
    checkpointer: Checkpointer
    bookkeeper: Bookkeeper
    store: Store
    stopped_by: RunStopped | None = field(default=None, init=False)
    """Why the run ended before its last round, if it did."""

    def __post_init__(self) -> None:
        self.barrier = self.membership.barrier
        self.events = self.membership.events
        self.peers = self.membership.peers
        self._released = self.membership.round - 1
        """The last round that has been released."""
        self._committed_at = self.membership.clock()
        self._failed_attempt: Attempt | None = None
        self._restarted_from_s: float | None = None

    # What a driver calls.

    def commands(self) -> Commands:
        has_faults = self._log_start()
        try:
            self._save_interim_result()
            if has_faults:
                yield Impose()
            yield from self._run()
        except RunStopped as stop:
            self.stopped_by = self._explained(stop)
        except PluginError as error:
            self.stopped_by = RunStopped("failed", str(error))
        except OSError as error:
            self.stopped_by = RunStopped("failed", unwritable(error))
        try:
            self.store.save_final_files(self.checker)
        except OSError as error:
            if not (self.stopped_by and self.stopped_by.verdict == "failed"):
                self.stopped_by = RunStopped("failed", unwritable(error))
        result = self.result()
        self.events.emit(Ended(result.verdict, result.reason or ""))
        self.store.close(result, self._statuses())

    def greet(
        self, agent: int, notice: Notice | bytes, address: Callable[[int], str]
    ) -> Dismiss | None:
        """Returns the refusal, if there is one. `address` says where to dial it, given a port."""
        refusal = self.membership.greet(agent, notice, address)
        self.barrier.update()
        return refusal

    def hear(self, agent: int, notice: Notice | bytes) -> bool:
        """Returns whether the notice was a valid report."""
        if answer := self.membership.hear(agent, notice):
            order, report = answer
            if order.HasField("release"):
                self.pacing.hear(agent, order.release.round, report)
        self.barrier.update()
        return answer is not None

    def closed(self, agent: int) -> None:
        self.membership.closed(agent)
        self.barrier.update()

    def exited(self, agent: int, detail: str, for_good: bool = True) -> None:
        """The launcher says that the agent's process has ended, or else that it is stopped."""
        self.membership.exited(agent, detail, for_good)
        self.barrier.update()

    def interrupt(self) -> None:
        self.membership.stop(RunStopped("interrupted"))

    def tick(self, now: float) -> None:
        """A driver with a real clock calls this periodically."""
        self.barrier.expire(now)
        waiting = ""
        if not self.barrier.settled and now - self._committed_at > _QUIET_S:
            agents = self._holding_up()
            waiting = f"waiting for {self.membership.named(agents)}"
            if not agents:
                waiting = "waiting to retry the round"
        self.store.show(self.checker.rounds, self._statuses, waiting)

    def result(self) -> RunResult:
        return self._result(self.stopped_by)

    # The loop.

    def _run(self) -> Commands:
        self.checker.begin_round(max(0, self.membership.round - 1))
        yield from self.policy.start(self.store.resumed or Checkpoint())
        if self.store.resumed:
            yield from self.faults.resume(self.membership.round)
        self.checker.note_in_sync()
        self.store.begin_rounds(self.peers.greetings)
        self.events.start_clock()
        self._committed_at = self.membership.clock()
        if self.injector.arm():
            yield Impose()
        for round in range(self.membership.round, self.bundle.rounds + 1):
            self.membership.round = round
            self.events.round = round
            yield from self._complete(round)
            violated = self.policy.stops_at_violation and self.checker.evidence.violation
            if violated or self.checker.is_over:
                break
        yield from self._finish()

    def _complete(self, round: int) -> Commands:
        """Until the round commits, or no retry could help."""
        clock = self.membership.clock
        self.checker.begin_round(round)
        after_fault = self.faults.are_due(round)
        yield from self.faults.apply(round)
        if self._released < round:
            yield from self.policy.readmit()
        self.policy.begin_round()
        began = self.pacing.round_began(after_fault) - self._take_lost_s()
        for retries in count():
            while len(self.peers.in_sync) < self.pacing.least_released:
                yield from self.policy.prepare_retry({}, clock())
            released_at = clock()
            self.fast_path.begin(round)
            yield from self._release(round, retries)
            attempt = yield from self.pacing.collect(round)
            if self.fast_path.falls_back(attempt):
                attempt = yield from self._fall_back(attempt)
            if in_sync := self.rule.decide(attempt.reports):
                self._commit(attempt, in_sync, clock() - began)
                return
            self._failed_attempt = attempt
            self._released = round - 1
            self.checkpointer.abort()
            if not (yield from self.pacing.retry(attempt, retries + 1, released_at)):
                if self.checker.evidence.violation:
                    self.bookkeeper.failed(attempt)
                return

    def _release(self, round: int, retries: int) -> Commands:
        """Fill the pipeline. It must run empty before a catch-up or a scripted outage."""
        while self._released < min(round + self.pacing.depth, self.bundle.rounds):
            following = self._released + 1
            if following > round and (self.policy.returning() or self.faults.are_due(following)):
                return
            self._released = following
            if snapshots := self.checkpointer.plan(following):
                yield from self.checkpointer.ask_absent()
            release = self.policy.release(following, retries)
            release.optimistic = self.fast_path.is_taken
            # Only now, so that the release cannot tell agents whom the fault has hit.
            if self.injector.release(following):
                yield Impose()
            yield from self.membership.send(self._orders(release, snapshots))

    def _fall_back(self, optimistic: Attempt) -> Generator[Command, None, Attempt]:
        """Those that have reported go on with the rest of the round's broadcast."""
        round = optimistic.round
        release = self.policy.release(round, 0)
        release.fallback = True
        yield from self.membership.send(self._orders(release, self.checkpointer.is_planned(round)))
        fallback = yield from self.pacing.collect(round)
        return self.bookkeeper.joined(optimistic, fallback)

    def _orders(self, release: Release, snapshots: bool) -> dict[int, Order]:
        """Agents that are asked the same share one order, which is then encoded once."""
        released = sorted(self.peers.in_sync)
        wanted = Wanted(
            value=bool(self.bundle.script.omniscient),
            state=snapshots,
            arrivals=self.store.wants_arrivals(release.round),
        )
        orders = dict.fromkeys(released, Order(release=release, wanted=wanted))
        if agents := [*self.rule.estimates_from(released), *self.checker.estimates_from(released)]:
            orders |= _asking(agents, release, wanted, Wanted(estimate=True))
        witnesses = self.fast_path.witnesses(self.rule.witnesses(released))
        if agents := [*witnesses, *self.checker.witnesses(released)]:
            orders |= _asking(agents, release, wanted, Wanted(step=True))
        return self.checker.adapt_to_adversaries(orders, wanted.state)

    def _commit(self, attempt: Attempt, in_sync: Reports, seconds: float) -> None:
        if self.membership.fail_stop and not self.checker.has_honest(in_sync):
            raise self.membership.too_many_gone()
        self.pacing.committed(attempt, in_sync, self._released)
        # A scripted adversary is left to continue its attack. Nothing that it says is believed.
        for agent in sorted(attempt.reports.keys() - in_sync.keys() - self.checker.adversaries):
            self.pacing.evict(agent)
        for agent in sorted(self.peers.absent):
            self.peers[agent].report_out()
        self.events.summary.extend_absences(attempt.round)
        self.rule.commit(attempt.round, in_sync)
        self.policy.committed(attempt.reports)
        row = self.checker.observe_commit(attempt, in_sync, self.rule.last, seconds)

        self.bookkeeper.committed(attempt, in_sync)
        self.injector.committed()
        self._committed_at = self.membership.clock()
        self.store.add_round(row, attempt.reports, self.checker)
        self.store.show(self.checker.rounds, self._statuses)
        if self.checkpointer.committed(self.rule.last, attempt.accounts):
            self._save_interim_result()

    def _finish(self) -> Commands:
        self.injector.disarm()
        if self.injector.has_fired:
            yield Impose()
        yield from self.pacing.drain()
        self.membership.round = self.rule.last.round + 1
        returned = yield from self.policy.finish()
        if self.injector.has_fired:
            returned |= yield from self._await_healed()
        self.bookkeeper.finished()
        absences = self.events.summary.absences
        missing = self.peers.absent - self.peers.in_outage
        for agent in sorted(missing - self.checker.model.byzantine):
            peer = self.peers[agent]
            since = absences[peer.name].spans[-1][0] if peer.name in absences else self.events.round
            peer.lose(peer.reason, max(1, min(since, self.checker.rounds)))
        self.checker.finish(returned)

    def _await_healed(self) -> Generator[Command, None, set[int]]:
        """Faults have just healed, so agents may be starting, or find their streams broken."""
        returned: set[int] = set()
        for _ in range(_FINAL_CATCH_UPS):
            away = self.peers.absent - self.injector.killed
            yield from self.membership.await_greetings(away, _RETURN_S)
            if away.isdisjoint(self.peers.connected):
                break
            returned |= yield from self.policy.finish()
        return returned

    def _take_lost_s(self) -> float:
        """The first round after a restart is charged with all the time since the checkpoint."""
        if self._restarted_from_s is None:
            return 0.0
        lost_s = self.events.elapsed_s - self._restarted_from_s
        self._restarted_from_s = None
        return lost_s

    # What the user sees.

    def _log_start(self) -> bool:
        """Returns whether faults are in effect."""
        resumed = self.store.resumed
        self.events.round = resumed.commit.round if resumed else 0
        restarted = self.injector.take_over()
        self._restarted_from_s = (resumed.elapsed_s if resumed else 0.0) if restarted else None
        self.events.emit(Resumed() if resumed or restarted else Started())
        self.events.round = min(self.membership.round, self.bundle.rounds)
        return restarted

    def _holding_up(self) -> Collection[int]:
        """The same agents throughout a stall, as far as possible, whatever a retry is doing."""
        agents = set(self.barrier.awaited)
        if attempt := self._last_attempt():
            agents |= self.peers.everyone.difference(attempt.reports)
            agents |= named_by(
                self.bundle.f + 1, [each.unused for each in attempt.reports.values()]
            )
        return agents

    def _last_attempt(self) -> Attempt | None:
        """At the round that has not committed yet."""
        attempt = self._failed_attempt
        return attempt if attempt and attempt.round == self.membership.round else None

    def _explained(self, stop: RunStopped) -> RunStopped:
        faults = self.injector.stop()
        if stop.verdict != "failed":
            return stop
        self.bookkeeper.failed(self._last_attempt())
        return RunStopped("failed", f"{stop.reason}, after {faults}") if faults else stop

    def _save_interim_result(self) -> None:
        self.store.save_result(self._result(RunStopped("interrupted"), is_final=False))

    def _result(self, stopped_by: RunStopped | None, is_final: bool = True) -> RunResult:
        resumed_from = self.store.resumed.commit.round if self.store.resumed else None
        startup_s = self.store.startup_s
        result = conclude(self.bundle, self.checker, stopped_by, resumed_from, startup_s, is_final)
        if result.verdict != "interrupted":
            result.notes += self.injector.notes()
        return result

    def _statuses(self) -> dict[str, AgentStatus]:
        statuses = {}
        for peer in self.peers:
            if peer.name in self.events.summary.detected:
                statuses[peer.name] = AgentStatus.DETECTED
            elif peer.state is PeerState.OUT_OF_SYNC and self.policy.retries:
                statuses[peer.name] = AgentStatus.CATCHING_UP
            elif peer.state is not PeerState.IN_SYNC:
                statuses[peer.name] = AgentStatus.OUT
        return statuses


def _asking(
    agents: Sequence[int], release: Release, usual: Wanted, more: Wanted
) -> dict[int, Order]:
    more.MergeFrom(usual)
    return dict.fromkeys(agents, Order(release=release, wanted=more))
