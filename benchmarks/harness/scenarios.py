"""The scenarios that are timed. Each starts far from its optimum, and must reach it."""

from typing import Any

from byzopt import Scenario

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
    problem = _coded(functions(n, f)) if algorithm == "coded" else _trimmed(n)
    return Scenario(**usual | problem | keys)


def functions(n: int, f: int) -> int:
    """As many as a repetition code carries."""
    return n // (2 * f + 1)


def quadratics(k: int) -> dict[str, Any]:
    """Their gradients differ everywhere, so that frames do not shrink as the run converges."""
    centers = [_OPTIMUM + part - (k - 1) / 2 for part in range(k)]
    return {"functions": [{"kind": "quadratic", "center": center} for center in centers]}


def _coded(k: int) -> dict[str, Any]:
    return {"problem": quadratics(k), "start": _START}


def _trimmed(n: int) -> dict[str, Any]:
    function = {"kind": "huber", "center": _OPTIMUM, "delta": _START}
    starts = {agent: _START + 0.2 * agent / n for agent in range(n)}
    # The step shrinks, so the error falls slowly: this tolerance is for runs of a few rounds.
    return {"problem": {"functions": [function]}, "start": starts, "tolerance": 0.05}
