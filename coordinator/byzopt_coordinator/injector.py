"""Fires the unannounced faults of a run, and logs them. A driver imposes its `conditions`.

It tells the run loop nothing that would spare it a timeout. A coordinator that is paused or down
cannot fire anything, so the faults that are due meanwhile are fired ahead, each with its delay, and
logged when it is back.
"""

import math
from collections import deque
from collections.abc import Iterator

from msgspec import structs

from byzopt_coordinator.commands import RunStopped
from byzopt_coordinator.membership import Membership
from byzopt_coordinator.store.base import Store
from byzopt_formats.runs.events import Fault, Healed, describe_fault
from byzopt_formats.runs.faults import Episode, FaultLog
from byzopt_model.bundle import CoordinatorBundle
from byzopt_model.errors import ScenarioError, counted, listed
from byzopt_model.fault_requests import FaultRequest, Members
from byzopt_model.faults import THE_COORDINATOR, Conditions, UnannouncedFault

_STARTUP_S = 2.0
"""Faults are fired ahead for this long beyond the coordinator's downtime."""

_EARLY_S = 1e-9
"""A driver wakes at a sum of times, which may round to just before the moment."""


class Injector:
    def __init__(
        self, bundle: CoordinatorBundle, membership: Membership, store: Store, restarted: bool
    ) -> None:
        """Unless the coordinator has only `restarted`, earlier faults ended with their cluster."""
        self._bundle = bundle
        self._membership = membership
        self._events = membership.events
        self._store = store
        self._members = Members(bundle.agents, lambda sender, to: to in bundle.receivers[sender])
        self._patience_s = bundle.recovery.patience_s if bundle.recovery else 0.0
        self._fired = set(store.faults.fired)
        self._episodes = list(store.faults.episodes)
        self._restarted = restarted
        self._survived: set[int] = set()
        """The restarts of the coordinator that came before this one."""
        self._is_armed = False
        script = [
            each for each in enumerate(bundle.script.unannounced) if each[0] not in self._fired
        ]
        timed = [(fault.at_s, id) for id, fault in script if fault.at_s is not None]
        self._by_time = deque(sorted(timed))
        self._by_round = deque(sorted((fault.round, id) for id, fault in script if fault.round))

    # What a driver calls.

    @property
    def conditions(self) -> Conditions:
        """On the event log's clock."""
        return Conditions(each.span for each in self._episodes)

    @property
    def next_s(self) -> float:
        """When to `advance`, and to impose the conditions again."""
        if not self._is_armed:
            return math.inf
        moments = [at_s for at_s, _, _ in self._unlogged()]
        if self._by_time:
            moments.append(self._by_time[0][0])
        return min([*moments, self.conditions.next_change(self._now_s)])

    @property
    def must_restart(self) -> bool:
        return any(
            self._awaits_restart(each) and each.begins_s <= self._now_s for each in self._episodes
        )

    def advance(self) -> None:
        """Fire and log whatever is due."""
        if not self._is_armed:
            return
        now_s = self._events.elapsed_s
        while self._by_time and self._by_time[0][0] <= self._horizon_s():
            at_s, id = self._by_time.popleft()
            self._fire(id, self._bundle.script.unannounced[id], max(at_s, now_s))
        self._log_until(self._now_s)
        self._stop_if_fatal()
        self._save()

    def inject(self, request: FaultRequest) -> Fault:
        """Fire a fault now. Raises `ScenarioError` if it cannot work."""
        if not (self._bundle.recovery and self._bundle.recovery.repeats):
            remedy = "Run the scenario with recover = true."
            raise ScenarioError("an unannounced fault needs recovery, which is off", remedy)
        if not self._is_armed:
            raise ScenarioError("the run is not between its first round and its last")
        fault = self._members.resolve(request)
        if fault.kind == "kill":
            self._check_kill(fault)
        id = max([len(self._bundle.script.unannounced) - 1, *self._fired]) + 1
        episode = self._fire(id, fault, self._events.elapsed_s, injected=True)
        self.advance()
        return structs.replace(
            self._event(episode), round=self._events.round, time=round(episode.begins_s, 6)
        )

    # What the run loop calls.

    @property
    def has_fired(self) -> bool:
        return bool(self._fired)

    @property
    def killed(self) -> set[int]:
        kills = filter(_has_killed, self._episodes)
        return {member for each in kills for member in each.fault.members}

    def take_over(self) -> bool:
        """Log what happened while no coordinator ran. Returns whether faults are in effect."""
        if self._restarted:
            self._survived = self.conditions.crashes(THE_COORDINATOR, self._now_s)
            self._is_armed = True
            self.advance()
        elif self._episodes:
            self._end(self._episodes)
        return self._restarted

    def arm(self) -> bool:
        """The first round begins. Returns whether there are faults to impose."""
        self._is_armed = True
        if is_scheduled := bool(self._by_time):
            self.advance()
        return is_scheduled

    def release(self, round: int) -> bool:
        """The round is about to be released. Returns whether that fired a fault."""
        if not self._by_round or self._by_round[0][0] > round:
            return False
        while self._by_round and self._by_round[0][0] <= round:
            _, id = self._by_round.popleft()
            self._fire(id, self._bundle.script.unannounced[id], self._events.elapsed_s)
        self.advance()
        return True

    def committed(self) -> None:
        """A fault that is over by now is not to blame for any later stall."""
        if self._episodes:
            self._episodes = [each for each in self._episodes if not self._is_over(each)]

    def disarm(self) -> None:
        """After the last round, every fault but a kill heals."""
        self._is_armed = False
        if self._episodes:
            self._end([each for each in self._episodes if not _has_killed(each)])

    def stop(self) -> str:
        """The run has ended early. Names the faults since the last commit, the longest first."""
        self._is_armed = False
        begun = [each for each in self._episodes if each.logged != "nothing"]
        begun.sort(key=lambda each: each.begins_s - min(each.heals_s, self._now_s))
        return listed(map(self._describe, begun), most=4)

    def notes(self) -> Iterator[str]:
        """The planner has a note on those that lie beyond the scenario's rounds."""
        rounds = [round for round, _ in self._by_round if round <= self._bundle.rounds]
        if rounds:
            faults = counted(len(rounds), "unannounced fault")
            yield f"{faults} never happened: the run ended before round {rounds[0]:,}"
        if self._by_time:
            faults = counted(len(self._by_time), "unannounced fault")
            note = f"{faults} never happened: the run ended before {self._by_time[0][0]:g} s"
            if not self._events.elapsed_s:
                note += ". In the simulator, time passes only with delays such as network.delay_ms"
            yield note

    # Episodes.

    @property
    def _now_s(self) -> float:
        return self._events.elapsed_s + _EARLY_S

    def _fire(
        self, id: int, fault: UnannouncedFault, begins_s: float, injected: bool = False
    ) -> Episode:
        episode = Episode(id, fault, begins_s, injected)
        if _suspends_coordinator(fault):
            left_s = self._away_since(begins_s) + self._patience_s - begins_s
            if fault.effect_s >= left_s:
                episode.fault = structs.replace(fault, for_s=max(0.0, round(left_s, 6)))
                episode.is_fatal = True
        self._fired.add(id)
        self._episodes.append(episode)
        return episode

    def _away_since(self, moment_s: float) -> float:
        """When the coordinator's outage began, if faults that overlap keep it away until then."""
        for each in sorted(self._episodes, key=lambda each: -each.begins_s):
            if _suspends_coordinator(each.fault) and each.begins_s <= moment_s <= each.heals_s:
                moment_s = each.begins_s
        return moment_s

    def _stop_if_fatal(self) -> None:
        """By the episodes alone, so that a restart in between changes nothing."""
        if THE_COORDINATOR in self.killed:
            self._membership.stop(RunStopped("failed", "no round can commit"))
        elif any(each.is_fatal and each.logged == "healed" for each in self._episodes):
            reason = f"no round committed within {self._patience_s:g} s (network.patience_s)"
            self._membership.stop(RunStopped("failed", reason))

    def _awaits_restart(self, episode: Episode) -> bool:
        """However brief it is, only the next coordinator can say that it has healed."""
        return episode.restarts_coordinator and episode.id not in self._survived

    def _is_over(self, episode: Episode) -> bool:
        return episode.logged == "healed" and not episode.span.covers(self._now_s)

    def _horizon_s(self) -> float:
        """Up to when faults must have been fired."""
        away = (
            each.heals_s + _STARTUP_S
            for each in self._episodes
            if _suspends_coordinator(each.fault) and each.logged != "healed"
        )
        return max([self._now_s, *away])

    def _check_kill(self, fault: UnannouncedFault) -> None:
        script = self._bundle.script
        faulty = self.killed.union(fault.members, script.adversaries, self._membership.peers.lost)
        faulty.update(each.agent for each in script.outages if each.back is None)
        to_come = (each for id, each in enumerate(script.unannounced) if id not in self._fired)
        faulty.update(*(each.members for each in to_come if each.kind == "kill"))
        faulty.discard(THE_COORDINATOR)
        if len(faulty) > self._bundle.f and fault.member != THE_COORDINATOR:
            names = listed(self._bundle.names_of(faulty))
            cause = f"more than f = {self._bundle.f} agents would be faulty for good: {names}"
            raise ScenarioError(cause, "Use restart or pause, which do not count against f.")

    # Events.

    def _unlogged(self) -> Iterator[tuple[float, int, Episode]]:
        """The time of each episode's next event."""
        for each in self._episodes:
            if each.logged == "nothing":
                yield each.begins_s, each.id, each
            elif each.logged == "fault" and not self._awaits_restart(each):
                yield each.heals_s, each.id, each

    def _log_until(self, now_s: float) -> None:
        while due := [each for each in self._unlogged() if each[0] <= now_s]:
            at_s, _, episode = min(due)
            if episode.logged == "nothing":
                self._log_start(episode, at_s)
            else:
                self._log_heal(episode, at_s)

    def _log_start(self, episode: Episode, at_s: float) -> None:
        episode.logged = "fault"
        self._events.emit(self._event(episode), at_s)

    def _log_heal(self, episode: Episode, at_s: float | None) -> None:
        episode.logged = "healed"
        self._events.emit(Healed(**structs.asdict(self._event(episode))), at_s)

    def _end(self, episodes: list[Episode]) -> None:
        for episode in episodes:
            if episode.logged == "fault":
                self._log_heal(episode, None)
            elif episode.logged == "nothing":  # it was fired ahead, and is still to come
                self._fired.remove(episode.id)
                self._by_time = deque(sorted([*self._by_time, (episode.begins_s, episode.id)]))
        self._episodes = [each for each in self._episodes if each not in episodes]
        self._save()

    def _event(self, episode: Episode) -> Fault:
        fault = episode.fault
        name_of = self._members.name_of
        return Fault(
            fault.kind,
            agent=None if fault.member is None else name_of(fault.member),
            to=None if fault.to is None else name_of(fault.to),
            groups=[list(map(name_of, group)) for group in fault.groups] or None,
            id=episode.id,
            for_s=fault.for_s,
            injected=episode.injected,
        )

    def _describe(self, episode: Episode) -> str:
        return f"the {describe_fault(self._event(episode))} at {episode.begins_s:.3g} s"

    def _save(self) -> None:
        self._store.save_faults(FaultLog(self._fired, self._episodes, self._events.elapsed_s))


def _suspends_coordinator(fault: UnannouncedFault) -> bool:
    return fault.member == THE_COORDINATOR and fault.kind in ("pause", "restart")


def _has_killed(episode: Episode) -> bool:
    return episode.fault.kind == "kill" and episode.logged == "fault"
