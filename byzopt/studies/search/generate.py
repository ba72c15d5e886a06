"""Generates attacks: adversaries, outages that may move between agents, and late frames."""

import math
import random
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from byzopt_agent.adversaries import ADVERSARIES
from byzopt_planner.plan import Plan
from byzopt_planner.scenario.schema import keys_of

Keys = dict[str, Any]

_FAVOURED_KINDS = ["chaos", "chaos", "chaos", "split", "tamper", "shun", "perjure"]
"""Drawn more often: they attack agreement, relaying and reports, so they vary the most."""

_KINDS_FOR_LATE_FRAMES = ["impostor", "perjure", "chaos"]
"""Adversaries that gain extra power while frames between honest agents are late."""


class Attack(NamedTuple):
    """An attack, as scenario keys."""

    adversary: list[Keys]
    fault: list[Keys]
    blind: bool = False
    network: Keys | None = None
    """Replaces the scenario's network table."""

    @property
    def agents(self) -> set[str]:
        """The faulty agents."""
        targets = (table.get("from") or table.get("agent") for table in self.adversary + self.fault)
        return {agent for agent in targets if agent is not None}

    @property
    def has_late_frames(self) -> bool:
        return any(table["kind"] == "late" for table in self.fault)


class AttackGenerator:
    """Draws one seeded attack, with at most `f` agents faulty at once."""

    def __init__(self, plan: Plan, recovers: bool, seed: str) -> None:
        self._plan = plan
        self._recovers = recovers
        self._rng = random.Random(seed)
        self._makes_blind = recovers and not plan.scenario.blind and self._rng.random() < 0.25

    def attack(self) -> Attack:
        rng = self._rng
        graph = self._plan.graph
        scenario = self._plan.scenario
        late = self._recovers and rng.random() < 0.3
        if late and rng.random() < 0.5:
            kinds = _KINDS_FOR_LATE_FRAMES
        else:
            kinds = [*ADVERSARIES.built_in, *_FAVOURED_KINDS]
        if self._makes_blind or scenario.blind:
            kinds = [kind for kind in kinds if not ADVERSARIES.built_in[kind].omniscient]
        max_faulty = min(scenario.f, graph.n - 1)
        attack = Attack([], [], self._makes_blind)
        shared_strategy = self._adversary(kinds)
        count = max_faulty if rng.random() < 0.8 else rng.randint(min(1, max_faulty), max_faulty)
        faulty = rng.sample(range(graph.n), count)
        if faulty and self._recovers and rng.random() < 0.2:
            faulty.pop()
            attack.fault.extend(self._moving_outage(sorted(set(range(graph.n)) - set(faulty))))
        for agent in faulty:
            lies = rng.random() < 0.85
            if lies:
                colludes = rng.random() < 0.5
                keys = shared_strategy if colludes else self._adversary(kinds)
                attack.adversary.append({**keys, "agent": graph.agents[agent]})
            if not lies or rng.random() < 0.15:
                attack.fault.append(self._fault(agent))
        if late:
            attack.fault.append(self._late_frames({table["agent"] for table in attack.adversary}))
        if not self._plan.algorithm.synchronous and rng.random() < 0.8:
            return attack._replace(network=self._random_delays())
        return attack

    def _random_delays(self) -> Keys:
        """Without deadlines, frames may arrive in any order, and some agents fall far behind."""
        rng = self._rng
        graph = self._plan.graph
        straggler = rng.randrange(graph.n)
        slow = [(a, b) for a, b in graph.edges.tolist() if b == straggler or rng.random() < 0.2]
        if rng.random() >= 0.5:
            slow = []
        links = [
            {
                "from": graph.agents[a],
                "to": graph.agents[b],
                "delay_ms": rng.choice([30, 300, 3000]),
            }
            for a, b in slow
        ]
        delays = {"jitter_ms": rng.randint(1, 100), "barrier_delay_ms": rng.choice([0, 5, 50])}
        return {"link": links, **delays}

    def _moving_outage(self, agents: list[int]) -> list[Keys]:
        rng = self._rng
        round = self._round()
        faults = []
        for agent in rng.choices(agents, k=rng.randint(2, 5)):
            kind = rng.choice(["pause", "restart", "isolate"])
            rounds = rng.randint(1, 3)
            name = self._plan.graph.agents[agent]
            faults.append({"kind": kind, "agent": name, "round": round, "rounds": rounds})
            round += rounds + rng.choice([0, 0, 1])
        return faults

    def _late_frames(self, byzantine: set[str]) -> Keys:
        rng = self._rng
        agents = self._plan.graph.agents
        hops = self._plan.timing.hops
        hop = rng.randint(1, hops if rng.random() < 0.4 else min(hops, 3))
        among = [agent for agent in agents if agent not in byzantine]
        if rng.random() < 0.4:
            among = rng.sample(agents, rng.randint(min(2, len(agents)), len(agents)))
        period = {"round": self._round(), "rounds": rng.randint(1, 3), "hop": hop, "among": among}
        return {"kind": "late", **period}

    def _adversary(self, kinds: list[str]) -> Keys:
        rng = self._rng
        problem = self._plan.problem
        agents = self._plan.graph.agents
        optimum = problem.optimum.low if problem.optimum else 0.0
        start_distance = float(np.abs(np.array(problem.starts) - optimum).max()) or 1.0

        def size() -> float:
            power = rng.choice([-12, -6, -2, -1, 0, 0, 0, 1, 2, 6, 30, 160])
            return float(f"{start_distance * rng.uniform(1, 10) * 10.0**power:.2g}")

        def signed() -> float:
            return rng.choice([-1, 1]) * size()

        def some_agents() -> list[str]:
            return rng.sample(agents, rng.randint(0, len(agents)))

        def between(low: float, high: float) -> float:
            return round(rng.uniform(low, high), 2)

        parameters: dict[str, Callable[[], Keys]] = {
            "constant": lambda: {"value": signed()},
            "split": lambda: {"low": -size(), "high": size(), "low_to": some_agents()},
            "tamper": lambda: {"by": signed()},
            "shun": lambda: {
                "victims": rng.sample(agents, min(len(agents), rng.randint(1, 2))),
                **rng.choice([{}, {"value": signed()}]),
            },
            "sign_flip": lambda: {"scale": between(0.1, 10)},
            "noise": lambda: {"scale": size()},
            "alie": lambda: {"z": between(-3, 3)},
            "ipm": lambda: {"epsilon": between(0.1, 10)},
            "mimic": lambda: {"target": rng.choice(agents)},
            "dissensus": lambda: {"epsilon": between(0.1, 5)},
            "replay": lambda: {"age": rng.randint(1, 6), "instead": rng.random() < 0.3},
            "drop": lambda: {"p": between(0.01, 0.6)},
            "chaos": lambda: {"scale": size()},
            "gaussian": lambda: {"mean": signed(), "scale": size()},
            "impostor": lambda: {"value": signed()},
            "perjure": lambda: {"p": rng.choice([0.3, 1.0]), "wild": rng.choice([0.0, 0.0, 0.3])},
            "slow": lambda: {"margin": between(0.01, 0.3)},
            "stealth": lambda: {"size": rng.choice([-1, 1]) * round(2 ** rng.uniform(-2, 10), 2)},
        }
        kind = rng.choice(kinds)
        keys = {"kind": kind, **parameters.get(kind, dict)()}
        scripted = keys_of(self._plan.scenario).get("adversary")
        if scripted and not self._makes_blind and rng.random() < 0.15:
            keys = rng.choice(scripted)
        if rng.random() < 0.3:
            keys = keys | {"from_round": self._round()}
        return keys

    def _fault(self, agent: int) -> Keys:
        rng = self._rng
        names = self._plan.graph.agents
        receivers = self._plan.graph.receivers[agent]
        kinds = ["kill", "pause", "restart", "isolate"]
        if receivers:
            kinds.append("cut")
        kind = rng.choice(kinds)
        keys: Keys = {"kind": kind, "round": self._round()}
        if kind != "kill":
            keys["rounds"] = self._round()
        if kind == "cut":
            return keys | {"from": names[agent], "to": names[rng.choice(receivers)]}
        return keys | {"agent": names[agent]}

    def _round(self) -> int:
        """Early rounds are likelier, because the estimates still change in them."""
        return round(math.pow(self._plan.scenario.rounds, self._rng.random()))
