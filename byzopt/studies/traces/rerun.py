"""Runs a recorded run again, as far as one round, with an observer on every agent.

A simulated run is simulated again, which gives its true times and the attempts that did not commit.
Any other is replayed, and so is one whose simulation departs from its record, as after `--resume`.
"""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from byzopt.api.folders import STUDY_FILES
from byzopt_coordinator.checker.checker import Checker
from byzopt_coordinator.commit import Reports
from byzopt_coordinator.replay import Record
from byzopt_coordinator.store.base import Store
from byzopt_coordinator.store.record import Participation
from byzopt_deploy.sim.observer import Observer
from byzopt_deploy.sim.replay import ReplaySimulation
from byzopt_deploy.sim.runtime import simulation_of
from byzopt_deploy.sim.simulation import Simulation
from byzopt_formats.runs import layout
from byzopt_formats.runs.checkpoint import Checkpoint
from byzopt_formats.runs.events import Resumed
from byzopt_formats.runs.layout import HistoryRow
from byzopt_model.errors import ScenarioError
from byzopt_planner.bundles import Cluster

_ROUNDS_AFTER = 16
"""For how many further rounds a frame that has not arrived is waited for."""

_CLOCK_SLACK_S = 1e-3
"""The log rounds its times."""


class Recording:
    """What a run's folder says of its rounds."""

    def __init__(self, folder: Path) -> None:
        if not (folder / layout.RESULT).is_file():
            _refuse_study(folder)
        self.folder = folder
        self.result = layout.read_result(folder)
        self.misses = layout.read_misses(folder)
        self.simulated = layout.was_simulated(folder)
        rows = layout.read_rows(folder / layout.HISTORY)
        self.digests = {row.get("round"): row.get("digest") for row in rows}
        self.committed = len(self.digests)

    def last_restart_s(self, round: int) -> float:
        """When the run last went back to a checkpoint before that round, or 0."""
        with suppress(ScenarioError):
            resumed = (e for e in layout.read_events(self.folder) if isinstance(e, Resumed))
            return max((event.time for event in resumed if event.round < round), default=0.0)
        return 0.0

    def unheard_in(self, round: int) -> set[int]:
        """The agents that were released for that round, and whose reports its commit left out."""
        lines = [line for line in self.misses if line.round <= round]
        changes = [line.unheard for line in lines if line.unheard is not None]
        lost = (agent for line in lines if line.round == round for agent in line.lost)
        return {*(changes[-1] if changes else ()), *lost}

    def agrees_with(self, round: int, participation: Participation) -> bool:
        """Whether the same agents took part in that round, and used the same frames."""
        unused: dict[int, dict[int, int]] = {}
        absent = None
        for line in self.misses:
            if line.round <= round:
                unused |= line.unused
                absent = absent if line.absent is None else set(line.absent)
        used_same = all(unused.get(at, {}) == now for at, now in participation.unused.items())
        return used_same and absent in (None, participation.absent)


def _refuse_study(folder: Path) -> None:
    if any((folder / name).exists() for name in STUDY_FILES):
        cause = "this is the folder of a sweep or an attack search, and not of one run"
        remedy = "Run one of its scenarios with `byzopt run --out DIR`, and trace that folder."
        raise ScenarioError(cause, remedy, file=folder)


class Rerun(NamedTuple):
    observer: Observer
    committed: int
    """The last round that committed in it, or the one before the first."""
    replayed: bool
    """If so, its times are not the run's, and it has the last attempt only."""
    doubt: str = ""
    """Why the round may not be what the run did."""


def rerun(
    cluster: Cluster, recording: Recording, round: int, update: Callable[[int], None]
) -> Rerun:
    # Without deadlines no miss is recorded, so only scripted faults can make a round fail again.
    failed_untimed = round > recording.committed and not cluster.coordinator.algorithm.synchronous
    if recording.simulated or failed_untimed:
        follower = _Follower(cluster, recording, round, update)
        follower.follow(simulation_of(cluster, follower), recording.last_restart_s(round))
        if follower.differs_at is None and follower.took_same_frames:
            return Rerun(follower.observer, follower.committed, replayed=not recording.simulated)
    return _replay(cluster, recording, round, update)


def _replay(
    cluster: Cluster, recording: Recording, round: int, update: Callable[[int], None]
) -> Rerun:
    follower = _Follower(cluster, recording, round, update)
    record = Record(recording.misses, recording.committed, in_sync=(), lost=())
    simulation = ReplaySimulation(cluster, record, follower, recording.simulated)
    follower.follow(simulation)
    differs_at = follower.differs_at
    doubt = "" if differs_at is None else _difference(differs_at, recording, simulation)
    if differs_at is not None and differs_at < round:
        raise ScenarioError(
            doubt, f"Trace round {differs_at} or an earlier one.", file=recording.folder
        )
    return Rerun(follower.observer, follower.committed, replayed=True, doubt=doubt)


def _difference(round: int, recording: Recording, simulation: ReplaySimulation) -> str:
    if round > recording.committed:
        return f"round {round} commits in the replay: what the run lacked in it was not recorded"
    why = "the run may have had another CPU or build of numpy, or its folder was edited"
    if simulation.is_unverifiable(round):
        why = "what one agent received in it was not recorded"
    return f"the replay differs from the record in round {round}: {why}"


class _SeenEnough(Exception):
    """Ends a simulation at once."""


class _Follower(Store):
    """Compares each commit with the record, and stops the simulation once the round is over."""

    _simulation: Simulation

    def __init__(
        self, cluster: Cluster, recording: Recording, round: int, update: Callable[[int], None]
    ) -> None:
        self.observer = Observer(round, len(cluster.agents))
        self.took_same_frames = True
        self._first = cluster.coordinator.first_round
        self._recording = recording
        self._update = update
        self._checked = max(round, 1)
        """The history has no row for round 0, so that of round 1 vouches for it."""
        recovery = cluster.coordinator.recovery
        self._last = round + _ROUNDS_AFTER + (recovery.span if recovery else 0)
        self._restart_s = 0.0
        self._digests: dict[int, str] = {}

    def follow(self, simulation: Simulation, restart_s: float = 0.0) -> None:
        """Until `restart_s`, no commit is final: the coordinator will go back to a checkpoint."""
        self._simulation = simulation
        self._restart_s = restart_s
        simulation.assemble = self.observer.assemble
        with suppress(_SeenEnough):
            simulation.run()

    @property
    def committed(self) -> int:
        return max(self._digests, default=self._first - 1)

    @property
    def differs_at(self) -> int | None:
        """The first round with another digest, or that only one of the two runs committed."""
        recorded = self._recording.digests
        rounds = range(1, self._checked + 1)
        return next((at for at in rounds if self._digests.get(at) != recorded.get(at)), None)

    def roll_back(self, checkpoint: Checkpoint | None) -> None:
        super().roll_back(checkpoint)
        kept = checkpoint.commit.round if checkpoint else -1
        self._digests = {at: digest for at, digest in self._digests.items() if at <= kept}

    def add_participation(self, round: int, participation: Participation) -> None:
        if round == self.observer.round:
            self.took_same_frames = self._recording.agrees_with(round, participation)

    def add_round(self, row: HistoryRow, reports: Reports, checker: Checker) -> None:
        self._digests[row.round] = row.digest
        self._update(min(row.round, self.observer.round))
        if self._simulation.coordinator.events.elapsed_s < self._restart_s - _CLOCK_SLACK_S:
            return
        if row.round and row.digest != self._recording.digests.get(row.round):
            raise _SeenEnough
        if row.round >= self._checked and (self.observer.is_complete or row.round >= self._last):
            raise _SeenEnough
