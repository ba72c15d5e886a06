"""Exact convex optimisation on a network of agents, although up to `f` of them lie.

>>> result = byzopt.run("study.toml", runtime="sim")
>>> result.verdict, result.estimates, result.accused
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from byzopt.api.check import check
    from byzopt.api.load import load
    from byzopt.api.result import open_run
    from byzopt.api.run import run
    from byzopt.studies.replay import replay
    from byzopt.studies.search.attack import attack
    from byzopt.studies.sweeps.sweep import sweep
    from byzopt.studies.traces.trace import trace
    from byzopt_agent.adversaries.base import Adversary
    from byzopt_algorithms.broadcast.agreement import Agreement
    from byzopt_algorithms.custom.base import Algorithm
    from byzopt_algorithms.robust.aggregators.base import Aggregator, Preaggregator
    from byzopt_algorithms.steps.base import StepRule
    from byzopt_algorithms.trimmed.filters.base import Filter
    from byzopt_model.errors import ScenarioError
    from byzopt_model.functions.base import Function
    from byzopt_model.functions.losses.base import Loss
    from byzopt_planner.scenario.schema import Scenario

    __version__: str

__all__ = [
    "Adversary",
    "Aggregator",
    "Agreement",
    "Algorithm",
    "Filter",
    "Function",
    "Loss",
    "Preaggregator",
    "Scenario",
    "ScenarioError",
    "StepRule",
    "attack",
    "check",
    "load",
    "open_run",
    "replay",
    "run",
    "sweep",
    "trace",
]

# Imported lazily, so that an agent whose plugin imports `Adversary` does not load the planner.
_MODULE_OF = {
    "Adversary": "byzopt_agent.adversaries.base",
    "Aggregator": "byzopt_algorithms.robust.aggregators.base",
    "Agreement": "byzopt_algorithms.broadcast.agreement",
    "Algorithm": "byzopt_algorithms.custom.base",
    "Filter": "byzopt_algorithms.trimmed.filters.base",
    "Function": "byzopt_model.functions.base",
    "Loss": "byzopt_model.functions.losses.base",
    "Preaggregator": "byzopt_algorithms.robust.aggregators.base",
    "Scenario": "byzopt_planner.scenario.schema",
    "ScenarioError": "byzopt_model.errors",
    "StepRule": "byzopt_algorithms.steps.base",
    "attack": "byzopt.studies.search.attack",
    "check": "byzopt.api.check",
    "load": "byzopt.api.load",
    "open_run": "byzopt.api.result",
    "replay": "byzopt.studies.replay",
    "run": "byzopt.api.run",
    "sweep": "byzopt.studies.sweeps.sweep",
    "trace": "byzopt.studies.traces.trace",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name == "__version__":
            return importlib.import_module("importlib.metadata").version("byzopt")
        if name not in _MODULE_OF:
            raise AttributeError(f"module 'byzopt' has no attribute {name!r}")
        return getattr(importlib.import_module(_MODULE_OF[name]), name)


def __dir__() -> list[str]:
    return __all__
