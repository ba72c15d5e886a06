"""Draws the schedule of a `[nemesis]`, as the `[[fault]]` tables that a user could have written."""

import random
from collections.abc import Collection, Sequence
from typing import Any

from byzopt_model import limits
from byzopt_model.faults import COORDINATOR_NAME
from byzopt_model.network.graph import Graph
from byzopt_planner.scenario.faults import NemesisTable

Table = dict[str, Any]

_DIGITS = 3
"""Times are rounded to milliseconds, so that they read well."""

_BRIDGED = 0.3
"""The share of partitions in which one member is in no group, and so reaches both sides."""


class Nemesis:
    def __init__(self, graph: Graph, f: int, faulty: Collection[int], rng: random.Random) -> None:
        """It kills no more agents than `f` allows beside those that are `faulty` anyway."""
        self._graph = graph
        self._rng = rng
        self._members = list(dict.fromkeys([*graph.agents, COORDINATOR_NAME]))
        self._alive = [name for agent, name in enumerate(graph.agents) if agent not in faulty]
        self._kills_left = min(f - len(faulty), len(self._alive) - 1)

    def schedule(self, table: NemesisTable) -> list[Table]:
        remedy = "Raise every_s, or lower until_s."
        limits.FAULTS.enforce(table.until_s / table.every_s, remedy, "nemesis")
        rng = self._rng
        faults = []
        at_s = 0.0
        while (at_s := at_s + rng.expovariate(1 / table.every_s)) <= table.until_s:
            fault = self.fault(table.kinds, table.for_s)
            if fault is None:
                break
            faults.append(fault | {"at_s": round(at_s, _DIGITS)})
        return faults

    def fault(self, kinds: Sequence[str], for_s: Sequence[float]) -> Table | None:
        """One fault, without its start. None if no fault of these kinds is possible."""
        possible = [kind for kind in kinds if self._is_possible(kind)]
        if not possible:
            return None
        kind = self._rng.choice(possible)
        fault = {"kind": kind, **self._targets(kind)}
        if kind != "kill":
            fault["for_s"] = round(self._rng.uniform(for_s[0], for_s[-1]), _DIGITS)
        return fault

    def _targets(self, kind: str) -> Table:
        if kind == "partition":
            return {"groups": self._groups()}
        if kind == "cut":
            return dict(zip(("from", "to"), self._link(), strict=True))
        if kind == "kill":
            self._kills_left -= 1
            return {"agent": self._alive.pop(self._rng.randrange(len(self._alive)))}
        return {"agent": self._rng.choice(self._members)}

    def _is_possible(self, kind: str) -> bool:
        if kind == "kill":
            return self._kills_left > 0
        if kind == "cut":
            return len(self._graph.edges) > 0 or len(self._members) > self._graph.n
        return kind != "partition" or len(self._members) > 1

    def _groups(self) -> list[list[str]]:
        rng = self._rng
        members = rng.sample(self._members, len(self._members))
        if len(members) > 2 and rng.random() < _BRIDGED:
            members.pop()
        first = set(members[: rng.randrange(1, len(members))])
        sides = (first, set(members) - first)
        return [[name for name in self._members if name in side] for side in sides]

    def _link(self) -> list[str]:
        """An edge, or one direction of an agent's stream to the coordinator."""
        graph = self._graph
        streams = 2 * graph.n if len(self._members) > graph.n else 0
        number = self._rng.randrange(len(graph.edges) + streams)
        if number < len(graph.edges):
            return [graph.agents[end] for end in graph.edges[number]]
        return self._rng.sample([self._rng.choice(graph.agents), COORDINATOR_NAME], 2)
