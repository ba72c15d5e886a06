"""What a trial tries: lies, outages that may move between agents, and spells of late frames."""

import math
import random
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from byzopt_agent.adversaries import ADVERSARIES
from byzopt_planner.plan import Plan
from byzopt_planner.scenario.schema import keys_of

Keys = dict[str, Any]

_OFTEN = ["chaos", "chaos", "chaos", "split", "tamper", "shun", "perjure"]
"""These reach into agreement, relaying and reports, and so have the most ways to go."""

_WITH_LATE_FRAMES = ["impostor", "perjure", "chaos"]
"""These can do what they otherwise cannot, while honest agents do not hear each other."""


class Attack(NamedTuple):
    """As scenario keys."""

    adversary: list[Keys]
    fault: list[Keys]
    blind: bool = False
    network: Keys | None = None
    """In place of the scenario's."""

    @property
    def agents(self) -> set[str]:
        """The faulty ones."""
        aimed = (table.get("from") or table.get("agent") for table in self.adversary + self.fault)
        return {agent for agent in aimed if agent is not None}

    @property
    def is_late(self) -> bool:
        return any(table["kind"] == "late" for table in self.fault)


class Draw:
    """One seeded attack, with at most `f` agents faulty at once."""

    def __init__(self, plan: Plan, recovers: bool, seed: str) -> None:
        self._plan, self._recovers, self._rng = plan, recovers, random.Random(seed)
        self._blinds = recovers and not plan.scenario.blind and self._rng.random() < 0.25

    def attack(self) -> Attack:
        rng, graph, scenario = self._rng, self._plan.graph, self._plan.scenario
        late = self._recovers and rng.random() < 0.3
        kinds = (
            _WITH_LATE_FRAMES if late and rng.random() < 0.5 else [*ADVERSARIES.built_in, *_OFTEN]
        )
        if self._blinds or scenario.blind:
            kinds = [kind for kind in kinds if not ADVERSARIES.built_in[kind].omniscient]
        most = min(scenario.f, graph.n - 1)
        attack, plot = Attack([], [], self._blinds), self._adversary(kinds)
        count = most if rng.random() < 0.8 else rng.randint(min(1, most), most)
        faulty = rng.sample(range(graph.n), count)
        if faulty and self._recovers and rng.random() < 0.2:
            faulty.pop()
            attack.fault.extend(self._moving_outage(sorted(set(range(graph.n)) - set(faulty))))
        for agent in faulty:
            lies = rng.random() < 0.85
            if lies:
                colludes = rng.random() < 0.5
                keys = plot if colludes else self._adversary(kinds)
                attack.adversary.append({**keys, "agent": graph.agents[agent]})
            if not lies or rng.random() < 0.15:
                attack.fault.append(self._fault(agent))
        if late:
            attack.fault.append(self._late({table["agent"] for table in attack.adversary}))
        if not self._plan.algorithm.synchronous and rng.random() < 0.8:
            return attack._replace(network=self._schedule())
        return attack

    def _schedule(self) -> Keys:
        """Without deadlines, frames may arrive in any order, and some agents fall far behind."""
        rng, graph = self._rng, self._plan.graph
        behind = rng.randrange(graph.n)
        slow = [(a, b) for a, b in graph.edges.tolist() if b == behind or rng.random() < 0.2]
        links = [
            {
                "from": graph.agents[a],
                "to": graph.agents[b],
                "delay_ms": rng.choice([30, 300, 3000]),
            }
            for a, b in (slow if rng.random() < 0.5 else [])
        ]
        delays = {"jitter_ms": rng.randint(1, 100), "barrier_delay_ms": rng.choice([0, 5, 50])}
        return {"link": links, **delays}

    def _moving_outage(self, agents: list[int]) -> list[Keys]:
        rng, round, faults = self._rng, self._round(), []
        for agent in rng.choices(agents, k=rng.randint(2, 5)):
            kind, rounds = rng.choice(["pause", "restart", "isolate"]), rng.randint(1, 3)
            name = self._plan.graph.agents[agent]
            faults.append({"kind": kind, "agent": name, "round": round, "rounds": rounds})
            round += rounds + rng.choice([0, 0, 1])
        return faults

    def _late(self, liars: set[str]) -> Keys:
        rng, agents, hops = self._rng, self._plan.graph.agents, self._plan.timing.hops
        hop = rng.randint(1, hops if rng.random() < 0.4 else min(hops, 3))
        among = [agent for agent in agents if agent not in liars]
        if rng.random() < 0.4:
            among = rng.sample(agents, rng.randint(min(2, len(agents)), len(agents)))
        spell = {"round": self._round(), "rounds": rng.randint(1, 3), "hop": hop, "among": among}
        return {"kind": "late", **spell}

    def _adversary(self, kinds: list[str]) -> Keys:
        rng, problem, agents = self._rng, self._plan.problem, self._plan.graph.agents
        optimum = problem.optimum.low if problem.optimum else 0.0
        reach = float(np.abs(np.array(problem.starts) - optimum).max()) or 1.0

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
        own = keys_of(self._plan.scenario).get("adversary")
        if own and not self._blinds and rng.random() < 0.15:
            keys = rng.choice(own)
        if rng.random() < 0.3:
            keys = keys | {"from_round": self._round()}
        return keys

    def _fault(self, agent: int) -> Keys:
        rng = self._rng
        names, receivers = self._plan.graph.agents, self._plan.graph.receivers[agent]
        kind = rng.choice(["kill", "pause", "restart", "isolate"] + ["cut"] * bool(receivers))
        keys: Keys = {"kind": kind, "round": self._round()}
        if kind != "kill":
            keys["rounds"] = self._round()
        if kind == "cut":
            return keys | {"from": names[agent], "to": names[rng.choice(receivers)]}
        return keys | {"agent": names[agent]}

    def _round(self) -> int:
        """Early rounds are likelier, as there the estimates still move."""
        return round(math.pow(self._plan.scenario.rounds, self._rng.random()))
