"""Draws a trial's unannounced faults, at moments and for durations that suit its run."""

import random
from typing import Any, get_args

from byzopt_coordinator.timeouts import CEILING_S, MARGIN_S
from byzopt_model.faults import COORDINATOR_NAME, KEEPALIVE_S, FaultKind
from byzopt_planner.nemesis import Nemesis, Table
from byzopt_planner.plan import Plan
from byzopt_planner.scenario.schema import keys_of

_KINDS = [*get_args(FaultKind), "restart"]
"""A restart is likelier, since it alone makes a member return without its memory."""

_SHORTEST_RUN_S = 0.01
"""Times are in whole milliseconds, so a shorter run has too few moments to choose from."""

_SHARE_OF_PATIENCE = 0.7
"""The most that a schedule's durations add up to, so that it heals in time."""


class Schedules:
    def __init__(self, plan: Plan, fault_free_s: float, rng: random.Random) -> None:
        self._plan = plan
        self._run_s = fault_free_s
        self._rng = rng

    def slowed(self, network: dict[str, Any] | None) -> dict[str, Any] | None:
        """The trial's network. Without a delay, a fault could begin only between rounds."""
        plan = self._plan
        rng = self._rng
        keys = network or keys_of(plan.scenario).get("network", {})
        delay_s = (keys.get("delay_ms", 0) + keys.get("jitter_ms", 0) / 2) / 1e3
        if network:
            self._run_s = plan.scenario.rounds * delay_s
        is_fixed = plan.scenario.network.fixed_deadline_ms and "deadline_ms" in keys
        if self._run_s >= _SHORTEST_RUN_S or is_fixed or rng.random() < 0.2:
            return network
        delay_ms = rng.choice([5, 50, 300, 500])
        hops = plan.timing.hops + 2 if plan.algorithm.synchronous else 1
        self._run_s = plan.scenario.rounds * hops * delay_ms / 1e3
        return keys | {"delay_ms": delay_ms, "jitter_ms": rng.choice([0, delay_ms])}

    def draw(self, faulty: set[int]) -> list[Table]:
        """The scenario's own `[nemesis]`, if it has one, gives the kinds and the durations."""
        plan = self._plan
        rng = self._rng
        own = plan.scenario.nemesis
        nemesis = Nemesis(plan.graph, plan.scenario.f, faulty, rng)
        left_s = _SHARE_OF_PATIENCE * plan.scenario.network.patience_s
        faults: list[Table] = []
        for _ in range(rng.choice([1, 2, 2, 3, 3, 4, 5, 6])):
            for_s = own.for_s if own else [min(bound, left_s) for bound in self._durations()]
            fault = nemesis.fault(own.kinds if own else _KINDS, for_s)
            if fault is None:
                break
            left_s = max(0.0, left_s - fault.get("for_s", 0.0))
            if self._hits_coordinator(fault):
                fault["agent"] = COORDINATOR_NAME
            faults.append(fault | self._start(faults))
        return faults

    def _hits_coordinator(self, fault: Table) -> bool:
        """It is one member of many, and half of the protocol."""
        return fault["kind"] in ("pause", "restart") and self._rng.random() < 0.2

    def _durations(self) -> tuple[float, float]:
        """A range between two of the timeouts, since each has its own response."""
        timing = self._plan.timing
        report_s = (timing.hops + 1) * timing.deadline_s + MARGIN_S
        ranges = {
            (0.0, 0.0): 1,
            (0.0, 1.0): 5,
            (1.0, timing.deadline_s + 1): 2,
            (timing.deadline_s, report_s): 4,
            (report_s, 1.5 * report_s): 4,
            (KEEPALIVE_S, 1.5 * KEEPALIVE_S): 4,
            (CEILING_S, CEILING_S + report_s): 0.5,
        }
        (chosen,) = self._rng.choices(list(ranges), list(ranges.values()))
        return chosen

    def _start(self, earlier: list[Table]) -> Table:
        """Anywhere in the run, or where it meets an earlier fault or the recovery from it."""
        rng = self._rng
        rounds = self._plan.scenario.rounds
        if not earlier or rng.random() < 0.35:
            if self._run_s < _SHORTEST_RUN_S or rng.random() < 0.15:
                return {"round": rng.randint(1, rounds)}
            return {"at_s": round(rng.uniform(0, 0.9 * self._run_s), 3)}
        other = rng.choice(earlier)
        round_s = self._run_s / rounds
        if "round" in other and rng.random() < 0.5:
            return {"round": min(rounds, other["round"] + rng.randint(0, 1))}
        begins_s = other["at_s"] if "at_s" in other else (other["round"] - 1) * round_s
        for_s = other.get("for_s", 0.0)
        after_s = rng.choice(
            [
                rng.uniform(0, round_s),
                rng.uniform(0, for_s),
                for_s + rng.uniform(0, 2 * round_s),
                for_s + rng.uniform(0, 2 * self._plan.timing.deadline_s),
            ]
        )
        return {"at_s": round(begins_s + after_s, 3)}
