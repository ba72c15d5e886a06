"""Small scenarios with analytic solutions, and helpers that run them."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest

import byzopt
from byzopt_deploy.sim.runtime import simulation_of
from byzopt_planner.bundles import build_cluster
from byzopt_planner.plan import make_plan
from byzopt_planner.scenario.toml import to_toml

BYZOPT = [sys.executable, "-m", "byzopt"]

OTHER_CPU = {
    "NPY_DISABLE_CPU_FEATURES": "X86_V3",
    "OPENBLAS_CORETYPE": "Nehalem",
    "GLIBC_TUNABLES": "glibc.cpu.hwcaps=-AVX2,-FMA",
}
"""With this environment, numpy, BLAS and libm round as on an x86-64 without AVX2."""


def coded(**keys):
    """Five agents and three quadratics, whose sum is minimised at (-1 + 2 + 5) / 3 = 2."""
    functions = [{"kind": "quadratic", "center": center} for center in (-1, 2, 5)]
    defaults = {
        "algorithm": "coded",
        "rounds": 60,
        "start": 10.0,
        "graph": {"kind": "complete", "n": 5},
        "problem": {"functions": functions},
        "step": {"size": 0.1},
    }
    return byzopt.Scenario(**defaults | keys)


def quorum(**keys):
    """The problem of `coded`, under the asynchronous algorithm."""
    return coded(**{"algorithm": "quorum"} | keys)


def robust(**keys):
    """Five agents, each with its own quadratic, centred on its index."""
    functions = [{"kind": "quadratic", "center": center} for center in range(5)]
    step = {"size": 0.05, "momentum": 0.5}
    defaults = {"algorithm": "robust", "problem": {"functions": functions}, "step": step}
    return coded(**defaults | keys)


def trimmed(**keys):
    """Five agents and two intervals, whose common optima are [1, 2]."""
    functions = [
        {"kind": "interval", "low": -5, "high": 2},
        {"kind": "interval", "low": 1, "high": 9},
    ]
    defaults = {
        "algorithm": "trimmed",
        "rounds": 120,
        "start": {0: -4.0, 1: 7.0, 2: 3.5, 3: -1.0, 4: 6.0},
        "graph": {"kind": "complete", "n": 5},
        "problem": {"functions": functions},
    }
    return byzopt.Scenario(**defaults | keys)


def simulate(scenario, force=False):
    """Returns the result of a simulated run, without writing a run folder."""
    return simulation_of(build_cluster(make_plan(scenario), force, recorded=False)).run()


def write(scenario, file):
    Path(file).write_text(to_toml(scenario))
    return Path(file)


def cli(*arguments, **options):
    command = [*BYZOPT, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=240, **options)


def cli_json(*arguments, **options):
    done = cli(*arguments, "--json", **options)
    assert done.stdout, done.stderr
    return done.returncode, json.loads(done.stdout, parse_constant=_reject_non_finite)


def wait_for(condition, limit_s=90):
    """Polls `condition` and returns its first true value. The timeout only prevents a hang."""
    deadline = time.monotonic() + limit_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"the condition was not met within {limit_s} s"
        time.sleep(0.05)
    return value


def skip_or_fail_without(what):
    """Skips the test, or fails it in CI, where a missing prerequisite means a broken set-up."""
    if os.environ.get("CI"):
        pytest.fail(f"needs {what}")
    pytest.skip(f"needs {what}")


def _reject_non_finite(constant):
    raise AssertionError(f"{constant} is not JSON")
