"""The trials of an attack search, and when one counts as broken."""

import random
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

from byzopt.studies.search import oracles
from byzopt.studies.search.generate import Attack, AttackGenerator, Keys, Seeds, with_nemesis
from byzopt.studies.search.observe import Crash, Trial, observe
from byzopt.studies.search.oracles import Case, Oracle
from byzopt_formats.runs.events import Cause
from byzopt_model.faults import UnannouncedFault
from byzopt_planner.assessment import assess
from byzopt_planner.bundles import build_cluster
from byzopt_planner.network import build_network
from byzopt_planner.network.timing import plan_timing
from byzopt_planner.plan import Plan
from byzopt_planner.scenario.schema import changed
from byzopt_planner.steps import schedule_choices

EXTENDED_ROUNDS_FACTOR = 10
"""Without a guarantee, a trial gets this many times the scenario's rounds to be solved."""

NEMESIS_SHARE = 0.3
"""Of the trials with recovery, this share has unannounced faults."""

_SUCCESSFUL = ("solved", "finished")

RerunPolicy = Callable[[frozenset[str]], bool]
"""Given what a trial reached, whether it is also replayed and resumed."""


class TrialOutcome(NamedTuple):
    """What one trial showed."""

    status: Literal["survived", "broken", "void"]
    """`void` if an adversary crashed, or an assumption failed, such as a short deadline."""
    reason: str = ""
    rounds: int = 0
    """The number of rounds needed to reproduce the failure."""
    oracle: Oracle | None = None
    """The one that found it, unless the run's own result did."""
    reached: frozenset[str] = frozenset()
    reruns: tuple[str, ...] = ()
    """Which of a replay and a resumed run it was compared with."""
    shown_in: int | None = None
    """The round whose messages show the failure. None if the simulation itself crashed."""
    begun: tuple[UnannouncedFault, ...] = ()
    """The unannounced faults that happened."""


@dataclass(frozen=True)
class Target:
    """The scenario under attack."""

    plan: Plan
    guaranteed: bool
    recovers: bool = True
    checkpoints: bool = True
    """Whether trials take a checkpoint midway, which a short `byzopt run` does not."""
    nemesis_share: float = NEMESIS_SHARE

    @cached_property
    def fault_free(self) -> Trial:
        return self.simulate(Attack([], []))

    @property
    def checkpoint_rounds(self) -> tuple[int, ...]:
        """The second is in case the first checkpoint is not safe to resume from."""
        middle = max(1, self.plan.scenario.rounds // 2)
        return (middle, middle + 2) if self.checkpoints and self.guaranteed else ()

    def changes(self, attack: Attack, rounds: int) -> Keys:
        """The keys that turn the scenario into this trial. Faults must not change `recover`."""
        blind = attack.blind or self.plan.scenario.blind
        keys: Keys = {"adversary": attack.adversary, "fault": attack.fault, "nemesis": None}
        network = {"network": attack.network} if attack.network else {}
        keys |= schedule_choices(self.plan.steps)
        return keys | network | {"blind": blind, "rounds": rounds, "recover": self.recovers}

    def simulate(self, attack: Attack, further: Keys | None = None) -> Trial:
        changes = self.changes(attack, self.plan.scenario.rounds) | (further or {})
        plan = replace(self.plan, scenario=changed(self.plan.scenario, changes))
        if attack.network:
            network = build_network(plan.scenario.network, plan.graph, plan.scenario.seed)
            timing = plan_timing(plan.scenario.network, network, plan.graph, plan.design.traffic)
            plan = replace(plan, network=network, timing=timing)
        return observe(build_cluster(plan, force=True, recorded=False), self.checkpoint_rounds)

    def judge(self, attack: Attack, reruns: RerunPolicy = lambda reached: True) -> TrialOutcome:
        rounds = self.plan.scenario.rounds
        try:
            trial = self.simulate(attack)
            if not self.guaranteed and trial.result.verdict not in _SUCCESSFUL:
                rounds *= EXTENDED_ROUNDS_FACTOR
                trial = self.simulate(attack, {"rounds": rounds})
            outcome = self._by_result(trial, rounds) or self._by_oracles(attack, trial, reruns)
        except Crash as crash:
            return TrialOutcome("broken", f"the run crashed: {crash}", rounds)
        begun = tuple(span.fault for span in trial.seen.timeline.spans)
        return outcome._replace(reached=trial.reached, begun=begun)

    def is_within_f(self, attack: Attack) -> bool:
        """Shrinking may make outages overlap, and then the attack proves nothing."""
        changes = self.changes(attack, self.plan.scenario.rounds)
        plan = replace(self.plan, scenario=changed(self.plan.scenario, changes))
        return len(assess(plan).failed_conditions) == len(plan.design.failed_conditions)

    def draw(self, seeds: Seeds) -> Attack:
        recovers = self.recovers and self.guaranteed
        attack = AttackGenerator(self.plan, recovers, self.fault_free.seen.fields, seeds).attack()
        rng = random.Random(seeds.nemesis)
        can_stall = self.recovers and not self.plan.ideal
        if can_stall and (rng.random() < self.nemesis_share or self.plan.scenario.nemesis):
            return with_nemesis(attack, self.plan, self.fault_free.result.seconds, rng)
        return attack

    def _by_result(self, trial: Trial, rounds: int) -> TrialOutcome | None:
        result = trial.result
        if violation := result.violation:
            reason = result.reason or ""
            return TrialOutcome("broken", reason, max(1, violation.round), shown_in=violation.round)
        if trial.ran_out_of_patience:
            return TrialOutcome("void")
        if lost := sorted(set(result.lost) - trial.faulty - trial.killed):
            since = trial.losses[lost[0]].since
            return TrialOutcome("broken", trial.loss_of(lost[:1]) or "", rounds, shown_in=since)
        if not self.guaranteed and result.verdict not in _SUCCESSFUL:
            reason = result.reason or f"still unsolved after {result.rounds:,} rounds"
            return TrialOutcome("broken", reason, rounds, shown_in=result.rounds + 1)
        return None

    def _by_oracles(self, attack: Attack, trial: Trial, reruns: RerunPolicy) -> TrialOutcome:
        crashed = any(loss.cause is Cause.EXITED for loss in trial.losses.values())
        if not self.guaranteed:
            return TrialOutcome("void" if crashed else "survived")
        void = crashed or not trial.assumptions_held
        applicable = oracles.SHOWN_BY_A_RUN if void else oracles.ALWAYS
        if self.plan.algorithm.custom:
            applicable = oracles.OF_ANY_ALGORITHM
        done: tuple[str, ...] = ()
        if not void and reruns(trial.reached):
            applicable = [*applicable, *oracles.RERUNS]
            done = ("replay", "resume") if oracles.resumable(trial) else ("replay",)
        case = Case(attack, trial, self.fault_free, self.checkpoint_rounds, self.simulate)
        for oracle in applicable:
            if finding := oracle(case):
                shown_in = trial.troubled_round if finding.round is None else finding.round
                rounds = self.plan.scenario.rounds
                return TrialOutcome("broken", finding.reason, rounds, oracle, shown_in=shown_in)
        return TrialOutcome("void" if void else "survived", reruns=done)
