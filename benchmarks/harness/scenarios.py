"""The scenarios that are timed. Each starts far from its optimum, and must reach it."""

from pathlib import Path
from typing import Any

import tomli_w

from byzopt import Scenario
from byzopt_planner.scenario.schema import keys_of

ALGORITHMS = ("trimmed", "coded")

_START, _OPTIMUM = 10.0, 2.0


def scenario(algorithm: str, n: int, rounds: int, f: int = 1, **keys: Any) -> Scenario:
    """A scalar problem on a complete graph, unless `keys` say otherwise."""
    usual = {
        "algorithm": algorithm,
        "f": f,
        "rounds": rounds,
        "graph": {"kind": "complete", "n": n},
    }
    problem = {"trimmed": _trimmed(n), "robust": _robust(n)}.get(algorithm)
    return Scenario(**usual | (problem or _exact(functions(n, f))) | keys)


def write(scenario: Scenario, file: Path) -> Path:
    """Only the keys that were given, so that every release reads it."""
    file.write_text(tomli_w.dumps(keys_of(scenario)))
    return file


def functions(n: int, f: int) -> int:
    """As many as a repetition code carries."""
    return n // (2 * f + 1)


def quadratics(k: int) -> dict[str, Any]:
    """Their gradients differ everywhere, so that frames do not shrink as the run converges."""
    centers = [_OPTIMUM + part - (k - 1) / 2 for part in range(k)]
    return {"functions": [{"kind": "quadratic", "center": center} for center in centers]}


def _exact(k: int) -> dict[str, Any]:
    return {"problem": quadratics(k), "start": _START}


def _robust(n: int) -> dict[str, Any]:
    """The centres lie evenly about the optimum, so the median gradient leads there too."""
    return _exact(n) | {"aggregator": {"kind": "median"}, "step": {"size": 1 / n}}


def _trimmed(n: int) -> dict[str, Any]:
    function = {"kind": "huber", "center": _OPTIMUM, "delta": _START}
    starts = {agent: _START + 0.2 * agent / n for agent in range(n)}
    # The step shrinks, so the error falls slowly: this tolerance is for runs of a few rounds.
    return {"problem": {"functions": [function]}, "start": starts, "tolerance": 0.05}
