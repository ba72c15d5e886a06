"""Generates attacks: adversaries, outages that move between agents, late frames, and a nemesis."""

import math
import random
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

import numpy as np

from byzopt.studies.search.schedules import Schedules
from byzopt_agent.adversaries import ADVERSARIES
from byzopt_agent.adversaries.field_changes import Change
from byzopt_agent.adversaries.mutate import FIELDS, TIMING
from byzopt_planner.adversaries import without_group
from byzopt_planner.plan import Plan
from byzopt_planner.scenario.schema import keys_of

Keys = dict[str, Any]

_FAVOURED_KINDS = ["chaos", "chaos", "chaos", "split", "tamper", "shun", "perjure", "twins"]
"""Drawn more often: they attack agreement, relaying and reports, so they vary the most."""

_KINDS_FOR_LATE_FRAMES = ["impostor", "perjure", "chaos", "slow", "twins"]
"""Adversaries that gain extra power while frames between honest agents are late."""

_KINDS_FOR_AGGREGATORS = ["constant", "constant", "gaussian", "sign_flip"]
"""Where lies are not corrected, their size matters."""

_KINDS_FOR_PROTOCOLS = ["chaos", "chaos", "chaos", "twins", "twins", "split", "shun", "shun"]
_KINDS_FOR_LATE_PROTOCOLS = ["impostor", "impostor", "constant", "split", "chaos"]
"""A user's protocol sees no frame and no report, so most of its trials attack values and votes."""

_SIZES = {"value", "low", "high", "by", "scale", "mean", "z", "epsilon"}
"""The parameters of built-in adversaries that set how large a lie is."""

_MAX_SIZE = 1e300


class Seeds(NamedTuple):
    """An attack is drawn in parts, so that one can be redrawn while the others stay."""

    setting: str
    """Who is faulty, what the coordinator knows, and the network."""
    strategy: str
    """The kinds of adversary, and what they mutate."""
    parameters: str
    faults: str
    nemesis: str
    """Whether there are unannounced faults, and their schedule."""

    @classmethod
    def of(cls, seed: int, trial: int) -> "Seeds":
        return cls(*(f"{seed} {trial} {part}" for part in cls._fields))


class Attack(NamedTuple):
    """An attack, as scenario keys."""

    adversary: list[Keys]
    fault: list[Keys]
    blind: bool = False
    network: Keys | None = None
    """Replaces the scenario's network table."""

    @property
    def has_late_frames(self) -> bool:
        return any(table["kind"] == "late" for table in self.fault)

    def magnified(self, factor: float) -> "Attack":
        """The same attack with larger lies."""

        def scaled(table: Keys) -> Keys:
            sizes = _SIZES.intersection(table) if table["kind"] in ADVERSARIES.built_in else ()
            with np.errstate(over="ignore"):
                larger = {key: np.multiply(table[key], factor) for key in sizes}
            return table | {key: larger[key].clip(-_MAX_SIZE, _MAX_SIZE).tolist() for key in sizes}

        return self._replace(adversary=[scaled(table) for table in self.adversary])


def with_nemesis(attack: Attack, plan: Plan, fault_free_s: float, rng: random.Random) -> Attack:
    """The attack with unannounced faults on top. Only a kill needs room within `f`."""
    adversary = attack.adversary[:-1] if rng.random() < 0.3 else attack.adversary
    names = {table.get("from", table.get("agent")) for table in adversary + attack.fault}
    faulty = {plan.graph.index[name] for name in names if name is not None}
    schedules = Schedules(plan, fault_free_s, rng)
    network = schedules.slowed(attack.network)
    return Attack(adversary, attack.fault + schedules.draw(faulty), attack.blind, network)


class AttackGenerator:
    """Draws one seeded attack, with at most `f` agents faulty at once."""

    def __init__(self, plan: Plan, recovers: bool, reported: Collection[str], seeds: Seeds) -> None:
        """`reported` are the fields that honest reports set in this scenario."""
        self._plan = plan
        self._recovers = recovers
        self._reported = reported
        self._setting = random.Random(seeds.setting)
        self._strategy = random.Random(seeds.strategy)
        self._parameters = random.Random(seeds.parameters)
        self._faults = random.Random(seeds.faults)
        self._makes_blind = self._setting.random() < 0.5 and recovers and not plan.scenario.blind
        self._is_blind = self._makes_blind or plan.scenario.blind
        self._has_users_protocol = bool(plan.users_protocols)

    def attack(self) -> Attack:
        rng = self._setting
        graph = self._plan.graph
        late = self._recovers and rng.random() < 0.3 and not self._plan.ideal
        max_faulty = min(self._plan.scenario.f, graph.n - 1)
        attack = Attack([], [], self._makes_blind)
        shared_strategy = self._adversary(late)
        collusion = rng.choice([0.3, 1.0])
        count = max_faulty if rng.random() < 0.8 else rng.randint(min(1, max_faulty), max_faulty)
        faulty = rng.sample(range(graph.n), count)
        if self._has_users_protocol and rng.random() < 0.3:
            faulty = list(range(count))  # protocols tend to take their leaders in agent order
        # With one agent to spare, an outage takes the place of the only adversary.
        if faulty and self._recovers and rng.random() < (0.3 if count > 1 else 0.08):
            faulty.pop()
            attack.fault.extend(self._moving_outage(sorted(set(range(graph.n)) - set(faulty))))
        for agent in faulty:
            lies = rng.random() < 0.9
            if lies:
                keys = shared_strategy if rng.random() < collusion else self._adversary(late)
                attack.adversary.append({**keys, "agent": graph.agents[agent]})
            if not lies or rng.random() < 0.15:
                attack.fault.append(self._fault(agent))
        byzantine = {table["agent"] for table in attack.adversary}
        if late:
            attack.fault.append(self._late_frames(byzantine))
        return attack._replace(network=self._network(byzantine))

    def _network(self, byzantine: set[str]) -> Keys | None:
        rng = self._setting
        plan = self._plan
        network = keys_of(plan.scenario).get("network", {})
        if not plan.algorithm.synchronous:
            is_limited = bool(network.get("bandwidth_mbps"))
            draw = rng.random()
            if draw < (0.25 if is_limited else 0.55):
                return self._random_delays()
            if draw < 0.85 and not is_limited:
                # The largest frame then occupies a link for 10 ms.
                network = network | {"bandwidth_mbps": round(8e-4 * plan.timing.frame_bytes, 6)}
        if not (byzantine and network.get("bandwidth_mbps") and rng.random() < 0.9):
            return None
        # A Byzantine agent may have faster links than anyone else.
        names = plan.graph.agents
        edges = [(names[a], names[b]) for a, b in plan.graph.edges.tolist()]
        mbps = 1000 * network["bandwidth_mbps"]
        fast = [{"from": a, "to": b, "bandwidth_mbps": mbps} for a, b in edges if a in byzantine]
        others = [link for link in network.get("link", []) if link["from"] not in byzantine]
        return {**network, "link": others + fast}

    def _random_delays(self) -> Keys:
        """Without deadlines, frames may arrive in any order, and some agents fall far behind."""
        rng = self._setting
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
        rng = self._faults
        round = self._round(rng)
        faults = []
        for agent in rng.choices(agents, k=rng.randint(2, 5)):
            kind = rng.choice(["pause", "restart", "isolate"])
            rounds = rng.randint(1, 3)
            name = self._plan.graph.agents[agent]
            faults.append({"kind": kind, "agent": name, "round": round, "rounds": rounds})
            round += rounds + rng.choice([0, 0, 1])
        return faults

    def _late_frames(self, byzantine: set[str]) -> Keys:
        rng = self._faults
        agents = self._plan.graph.agents
        hops = self._plan.timing.hops
        hop = rng.randint(1, hops if rng.random() < 0.4 else min(hops, 3))
        among = [agent for agent in agents if agent not in byzantine]
        if rng.random() < 0.4:
            among = rng.sample(agents, rng.randint(min(2, len(agents)), len(agents)))
        if self._plan.algorithm.custom and rng.random() < 0.5:
            # So few that the round still commits, and the user's code meets the gaps.
            among = rng.sample(among, min(len(among), max(2, self._plan.scenario.f + 1)))
        period = {
            "round": self._round(rng),
            "rounds": rng.randint(1, 3),
            "hop": hop,
            "among": among,
        }
        return {"kind": "late", **period}

    def _kind(self, late: bool) -> str:
        rng = self._strategy
        if self._has_users_protocol and rng.random() < 0.7:
            return rng.choice(_KINDS_FOR_LATE_PROTOCOLS if late else _KINDS_FOR_PROTOCOLS)
        if rng.random() < (0.6 if self._is_blind else 0.35):
            return "mutate"
        kinds = [*ADVERSARIES.built_in, *_FAVOURED_KINDS]
        if late and rng.random() < 0.6:
            kinds = _KINDS_FOR_LATE_FRAMES
        elif not self._plan.algorithm.exact and rng.random() < 0.5:
            kinds = _KINDS_FOR_AGGREGATORS
        if self._is_blind:
            kinds = [kind for kind in kinds if not ADVERSARIES.built_in[kind].omniscient]
        return rng.choice(kinds)

    def _mutations(self) -> list[str]:
        rng = self._strategy
        count = rng.choice([0, 1, 1, 2, 2, 2, 3, 3, 3, 4])
        mutations = [self._mutation() for _ in range(count)] or ["", ""]
        pipelined = not self._plan.algorithm.synchronous
        if pipelined and rng.random() < 0.3:  # agents then accept frames for many rounds
            mutations[0] = "frame.round:repeat"
        if self._plan.adaptive and rng.random() < 0.4:  # agents then time whatever arrives
            mutations = ["timing:largest", self._mutation_of_a_frame(), *mutations[2:]]
        # An agent's own attestation can commit a round, and so hide what it did to another.
        if "attestation" in self._reported and rng.random() < (0.5 if pipelined else 0.15):
            mutations.append("report.attestation:clear")
        return mutations

    def _mutation(self) -> str:
        """One field, and one change or a new one in each round. Fields in use are likelier."""
        rng = self._strategy
        reports = [path for path in FIELDS if path.startswith("report.")]
        in_use = [path for path in reports if path.split(".")[1] in self._reported]
        payloads = [path for path in in_use if FIELDS[path].type == FIELDS[path].TYPE_BYTES]
        groups = [
            (list(FIELDS), 1.0),
            (reports, 1.0),
            # Only a blind coordinator believes what a Byzantine agent says of its estimate.
            (payloads or reports, 3.0 if self._is_blind else 0.5),
            ([path for path in FIELDS if path.startswith(("frame", TIMING))], 1.0),
            (["frame.round", "frame.values"], 1.0),  # where a frame belongs, and what it says
        ]
        (group,) = rng.choices(*zip(*groups, strict=True))
        field = rng.choice(group)
        change = rng.choice([*Change, Change.NEARBY, *[Change.EXTREME] * 3, None])
        return f"{field}:{change}" if change else field

    def _mutation_of_a_frame(self) -> str:
        rng = self._strategy
        return f"{rng.choice(['frame', 'frame.round', 'frame.hop'])}:{rng.choice(list(Change))}"

    def _adversary(self, late: bool) -> Keys:
        rng = self._parameters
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

        def mutate() -> Keys:
            keys: Keys = {"mutations": self._mutations()}
            for key, share, value in [
                ("p", 0.3, rng.choice([0.2, 0.5])),
                ("variant", 0.4, rng.randrange(1000)),
                ("equivocate", 0.25, True),
                ("victims", 0.2, some_agents()),
            ]:
                if rng.random() < share:
                    keys[key] = value
            return keys

        parameters: dict[str, Callable[[], Keys]] = {
            "mutate": mutate,
            "twins": lambda: {
                "by": signed(),
                **rng.choice([{}, {"redraw": True}, {"second_to": some_agents()}]),
            },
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
        kind = self._kind(late)
        keys = {"kind": kind, **parameters.get(kind, dict)()}
        if kind == "shun" and self._has_users_protocol and rng.random() < 0.7:
            # With f victims, colluders can complete a quorum for everyone else, and for them not.
            keys |= {"victims": list(agents[-self._plan.scenario.f :]), "votes": True}
        scripted = keys_of(self._plan.scenario).get("adversary")
        if scripted and not self._makes_blind and rng.random() < 0.15:
            keys = without_group(rng.choice(scripted))
        if rng.random() < 0.3:
            keys = keys | {"from_round": self._round(rng)}
        return keys

    def _fault(self, agent: int) -> Keys:
        rng = self._faults
        names = self._plan.graph.agents
        receivers = self._plan.graph.receivers[agent]
        kinds = ["kill", "pause", "restart", "isolate"]
        if receivers:
            kinds.append("cut")
        kind = rng.choice(kinds)
        keys: Keys = {"kind": kind, "round": self._round(rng)}
        if kind != "kill":
            keys["rounds"] = self._round(rng)
        if kind == "cut":
            return keys | {"from": names[agent], "to": names[rng.choice(receivers)]}
        return keys | {"agent": names[agent]}

    def _round(self, rng: random.Random) -> int:
        """Early rounds are likelier, because the estimates still change in them."""
        return round(math.pow(self._plan.scenario.rounds, rng.random()))
