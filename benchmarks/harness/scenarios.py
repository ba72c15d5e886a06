"""The scenarios that are timed. Each starts far from its optimum, and must reach it."""

from pathlib import Path
from typing import Any

import tomli_w

from byzopt import Scenario
from byzopt_planner.scenario.schema import keys_of

ALGORITHMS = ("trimmed", "coded")

HALVINGS = 25
"""Enough to reach the tolerance."""

_START = 10.0
_OPTIMUM = 2.0


def scenario(algorithm: str, n: int, rounds: int, f: int = 1, **keys: Any) -> Scenario:
    """A scalar problem on a complete graph, unless `keys` say otherwise."""
    defaults = {
        "algorithm": algorithm,
        "f": f,
        "rounds": rounds,
        "graph": {"kind": "complete", "n": n},
    }
    if algorithm == "trimmed":
        problem = _trimmed(n)
    elif algorithm == "robust":
        problem = _robust(n)
    else:
        problem = _exact(max_functions(n, f))
    return Scenario(**defaults | problem | keys)


def halving(algorithm: str, n: int, weights: int, **keys: Any) -> Scenario:
    """A witness sends no vector twice, so a run that converged at once would seem too fast."""
    functions = n if algorithm == "robust" else max_functions(n, 1)
    step = {"method": "gradient", "size": 0.5 / functions}
    return scenario(algorithm, n, HALVINGS, dimension=weights, step=step, **keys)


def write(scenario: Scenario, file: Path) -> Path:
    """Writes only the keys that were set, so that earlier releases can read the file."""
    file.write_text(tomli_w.dumps(keys_of(scenario)))
    return file


def max_functions(n: int, f: int) -> int:
    """The most functions that a repetition code supports."""
    return n // (2 * f + 1)


def quadratics(k: int) -> dict[str, Any]:
    """Their gradients differ everywhere, so that frames do not shrink as the run converges."""
    centers = [_OPTIMUM + part - (k - 1) / 2 for part in range(k)]
    return {"functions": [{"kind": "quadratic", "center": center} for center in centers]}


def _exact(k: int) -> dict[str, Any]:
    return {"problem": quadratics(k), "start": _START}


def _robust(n: int) -> dict[str, Any]:
    """The centres are symmetric about the optimum, so the median gradient also vanishes there."""
    return _exact(n) | {"aggregator": {"kind": "median"}, "step": {"size": 1 / n}}


def _trimmed(n: int) -> dict[str, Any]:
    function = {"kind": "huber", "center": _OPTIMUM, "delta": _START}
    starts = {agent: _START + 0.2 * agent / n for agent in range(n)}
    # The step size decays, so convergence is slow: short runs need this loose tolerance.
    return {"problem": {"functions": [function]}, "start": starts, "tolerance": 0.05}
