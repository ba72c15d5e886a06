"""The trials of an attack search, and when one counts as broken."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from byzopt.studies.search.generate import Attack, AttackGenerator, Keys
from byzopt_deploy.simulator import Simulation
from byzopt_formats.runs.events import Lost, describe
from byzopt_formats.runs.result import RunResult
from byzopt_model.errors import listed
from byzopt_planner.assessment import assess
from byzopt_planner.bundles import build_cluster
from byzopt_planner.network import build_network
from byzopt_planner.plan import Plan
from byzopt_planner.scenario.schema import changed
from byzopt_planner.timing import plan_timing

EXTENDED_ROUNDS_FACTOR = 10
"""Without a guarantee, a trial gets this many times the scenario's rounds to be solved."""


class TrialOutcome(NamedTuple):
    """What one trial showed."""

    status: Literal["survived", "broken", "void"]
    """`void` if an adversary crashed, or an assumption failed, such as a short deadline."""
    reason: str = ""
    rounds: int = 0
    """The number of rounds needed to reproduce the failure."""


class Trial(NamedTuple):
    result: RunResult
    losses: Mapping[str, Lost]
    """Each agent's latest."""

    def loss_of(self, agents: Collection[str]) -> str | None:
        """How one of these agents was lost, if any was."""
        return next((describe(loss) for name, loss in self.losses.items() if name in agents), None)


@dataclass(frozen=True)
class Target:
    """The scenario under attack."""

    plan: Plan
    guaranteed: bool
    recovers: bool = True

    def changes(self, attack: Attack, rounds: int) -> Keys:
        """The keys that turn the scenario into this trial. Faults must not change `recover`."""
        blind = attack.blind or self.plan.scenario.blind
        keys = {"adversary": attack.adversary, "fault": attack.fault, "blind": blind}
        network = {"network": attack.network} if attack.network else {}
        return keys | network | {"rounds": rounds, "recover": self.recovers}

    def simulate(self, attack: Attack, rounds: int) -> Trial:
        plan = replace(
            self.plan, scenario=changed(self.plan.scenario, self.changes(attack, rounds))
        )
        if attack.network:
            network = build_network(plan.scenario.network, plan.graph)
            timing = plan_timing(plan.scenario.network, network, plan.graph, plan.design.traffic)
            plan = replace(plan, network=network, timing=timing)
        simulation = Simulation(build_cluster(plan, force=True, recorded=False))
        return Trial(simulation.run(), simulation.coordinator.events.summary.losses)

    def judge(self, attack: Attack) -> TrialOutcome:
        rounds = self.plan.scenario.rounds
        successful = ("solved", "finished")
        trial = self.simulate(attack, rounds)
        if not self.guaranteed and trial.result.verdict not in successful:
            rounds *= EXTENDED_ROUNDS_FACTOR
            trial = self.simulate(attack, rounds)
        result = trial.result
        if result.violation:
            return TrialOutcome("broken", result.reason or "", max(1, result.violation.round))
        if reason := self._other_failure(attack, trial):
            return TrialOutcome("broken", reason, rounds)
        if not self.guaranteed and result.verdict not in successful:
            reason = result.reason or f"still unsolved after {result.rounds:,} rounds"
            return TrialOutcome("broken", reason, rounds)
        crashed = result.lost and not (attack.blind or self.plan.scenario.blind)
        void = crashed or (self.guaranteed and not result.guaranteed)
        return TrialOutcome("void" if void else "survived")

    def is_within_f(self, attack: Attack) -> bool:
        """Shrinking may make outages overlap, and then the attack proves nothing."""
        changes = self.changes(attack, self.plan.scenario.rounds)
        plan = replace(self.plan, scenario=changed(self.plan.scenario, changes))
        return len(assess(plan).failed_conditions) == len(plan.design.failed_conditions)

    def _other_failure(self, attack: Attack, trial: Trial) -> str | None:
        """A failure that `f` agents must not be able to cause, but that no invariant covers."""
        scenario = self.plan.scenario
        faulty = attack.agents
        result = trial.result
        if crash := trial.loss_of(set(result.lost) - faulty):
            return crash
        if not self.guaranteed:
            return None
        if self.recovers and result.verdict == "failed":
            return result.reason
        falsely_accused = set(result.accused) - faulty
        if self.recovers and falsely_accused:
            return f"honest agents were accused: {listed(sorted(falsely_accused))}"
        if (
            attack.has_late_frames
            or len(faulty) > scenario.f
            or scenario.network.deadline_ms is not None
        ):
            return None
        if not self.plan.algorithm.synchronous:
            return None  # nobody waits for an honest agent that is slow
        # A blind coordinator counts the frames that a Byzantine agent withholds as late.
        if result.late_frames and not (attack.blind or scenario.blind):
            return "honest frames missed the default deadline"
        if result.repeated or set(result.recovered) - faulty:
            return "honest agents had to recover, although their links had no faults"
        return None

    def draw(self, seed: int, trial: int) -> Attack:
        """The attack depends only on the seed and the trial number."""
        recovers = self.recovers and self.guaranteed
        return AttackGenerator(self.plan, recovers, f"{seed} {trial}").attack()
