"""The trials of an attack search: what each one tries, and when it counts as broken."""

import math
import random
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from byzopt_agent.adversaries import ADVERSARIES
from byzopt_coordinator.result import Outcome
from byzopt_deploy.cluster import deal
from byzopt_deploy.simulator import Simulation
from byzopt_model.planning.plan import Plan
from byzopt_model.scenario.schema import changed, keys_of

Keys = dict[str, Any]

PATIENCE = 10
"""Without a guarantee, a trial gets this many times the scenario's rounds to be solved."""


class Attack(NamedTuple):
    adversary: list[Keys]
    fault: list[Keys]

    @property
    def agents(self) -> set[str]:
        return {table.get("from") or table["agent"] for table in self.adversary + self.fault}


class Finding(NamedTuple):
    status: Literal["survived", "broken", "void"]
    """`void` if an adversary crashed, or an assumption failed, such as a short deadline."""
    why: str = ""
    rounds: int = 0
    """How many it takes to show."""


def loss_of(outcome: Outcome, agents: Iterable[str]) -> str | None:
    """The note that says how one of these agents was lost."""
    openings = tuple(f"agent {agent} was lost" for agent in agents)
    return next((note for note in outcome.notes if note.startswith(openings)), None)


@dataclass(frozen=True)
class Target:
    plan: Plan
    guaranteed: bool

    def simulate(self, attack: Attack, rounds: int) -> Outcome:
        changes = attack._asdict() | {"rounds": rounds}
        plan = replace(self.plan, scenario=changed(self.plan.scenario, changes))
        return Simulation(deal(plan, force=True, recorded=False)).run()

    def judge(self, attack: Attack) -> Finding:
        rounds = self.plan.scenario.rounds
        outcome = self.simulate(attack, rounds)
        if not self.guaranteed and outcome.verdict != "solved":
            rounds *= PATIENCE
            outcome = self.simulate(attack, rounds)
        if outcome.violation:
            return Finding("broken", outcome.reason or "", max(1, outcome.violation.round))
        if crash := loss_of(outcome, set(outcome.lost) - attack.agents):
            return Finding("broken", crash, rounds)
        if outcome.late_frames and self.plan.scenario.network.deadline_ms is None:
            return Finding("broken", "honest frames missed the default deadline", rounds)
        if not self.guaranteed and outcome.verdict != "solved":
            why = outcome.reason or f"still unsolved after {outcome.rounds:,} rounds"
            return Finding("broken", why, rounds)
        void = outcome.lost or (self.guaranteed and not outcome.guaranteed)
        return Finding("void" if void else "survived")

    def draw(self, seed: int, trial: int) -> Attack:
        """At most `f` faulty agents, and what they do. The seed and the trial alone decide."""
        rng, scenario = random.Random(f"{seed} {trial}"), self.plan.scenario
        most = min(scenario.f, self.plan.graph.n - 1)
        attack, plot = Attack([], []), self._adversary(rng)
        count = most if rng.random() < 0.8 else rng.randint(min(1, most), most)
        for agent in rng.sample(range(self.plan.graph.n), count):
            lies = rng.random() < 0.85
            if lies:
                colludes = rng.random() < 0.5
                keys = plot if colludes else self._adversary(rng)
                attack.adversary.append({**keys, "agent": self.plan.graph.agents[agent]})
            if not lies or rng.random() < 0.15:
                attack.fault.append(self._fault(rng, agent))
        return attack

    def _adversary(self, rng: random.Random) -> Keys:
        problem, agents = self.plan.problem, self.plan.graph.agents
        reach = float(np.abs(np.array(problem.starts) - problem.optimum.low).max()) or 1.0

        def size() -> float:
            power = rng.choice([-12, -6, -2, -1, 0, 0, 0, 1, 2, 6, 30, 160])
            return float(f"{reach * rng.uniform(1, 10) * 10.0**power:.2g}")

        def signed() -> float:
            return rng.choice([-1, 1]) * size()

        def some() -> list[str]:
            return rng.sample(agents, rng.randint(0, len(agents)))

        def between(low: float, high: float) -> float:
            return round(rng.uniform(low, high), 2)

        parameters: dict[str, Callable[[], Keys]] = {
            "constant": lambda: {"value": signed()},
            "split": lambda: {"low": -size(), "high": size(), "low_to": some()},
            "tamper": lambda: {"by": signed()},
            "sign_flip": lambda: {"scale": between(0.1, 10)},
            "noise": lambda: {"scale": size()},
            "alie": lambda: {"z": between(-3, 3)},
            "ipm": lambda: {"epsilon": between(0.1, 10)},
            "mimic": lambda: {"target": rng.choice(agents)},
            "dissensus": lambda: {"epsilon": between(0.1, 5)},
            "replay": lambda: {"age": rng.randint(1, 6), "instead": rng.random() < 0.3},
            "drop": lambda: {"p": between(0.01, 0.6)},
            "chaos": lambda: {"scale": size()},
            "slow": lambda: {"margin": between(0.01, 0.3)},
            "stealth": lambda: {"size": rng.choice([-1, 1]) * round(2 ** rng.uniform(-2, 10), 2)},
        }
        # Those that reach into agreement and relaying have the most ways to go.
        kind = rng.choice([*ADVERSARIES.built_in, "chaos", "chaos", "chaos", "split", "tamper"])
        keys = {"kind": kind, **parameters.get(kind, dict)()}
        own = keys_of(self.plan.scenario).get("adversary")
        if own and rng.random() < 0.15:
            keys = rng.choice(own)
        if rng.random() < 0.3:
            keys = keys | {"from_round": self._round(rng)}
        return keys

    def _fault(self, rng: random.Random, agent: int) -> Keys:
        names, receivers = self.plan.graph.agents, self.plan.graph.receivers[agent]
        kind = rng.choice(["kill", "pause", "restart", "isolate"] + ["cut"] * bool(receivers))
        keys: Keys = {"kind": kind, "round": self._round(rng)}
        if kind != "kill":
            keys["rounds"] = self._round(rng)
        if kind == "cut":
            return keys | {"from": names[agent], "to": names[rng.choice(receivers)]}
        return keys | {"agent": names[agent]}

    def _round(self, rng: random.Random) -> int:
        """Early rounds are likelier, as there the estimates still move."""
        return round(math.pow(self.plan.scenario.rounds, rng.random()))
