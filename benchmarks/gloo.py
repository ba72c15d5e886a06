"""The median round with long vectors on a complete graph at `f = 1`, with `optimistic = true`,
against as many processes that use `torch.distributed`'s gloo backend on loopback. In gloo's round
each process computes its gradient, all-gathers the gradients, and steps along their mean. It has
no TLS, no coordinator and no fault tolerance. On both sides weights are doubles, a process computes
on one thread under Linux's batch scheduling policy, and each round halves the error, so that no
vector repeats."""

import os
import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec

from benchmarks.harness.figures import Figure, InvalidRun, Skipped
from benchmarks.harness.pairs import Pairs, interleave
from benchmarks.harness.runs import round_ms
from benchmarks.harness.scenarios import HALVINGS, halving
from byzopt_deploy.member import ONE_THREAD, batch_scheduling

_ALGORITHMS = ("robust", "coded")
_MAX_RATIO = 2
_LOOPBACK = {"GLOO_SOCKET_IFNAME": "lo0" if sys.platform == "darwin" else "lo"}


def measure(quick: bool) -> Iterator[Figure]:
    if not find_spec("torch"):
        raise Skipped("PyTorch is not installed.")
    n = 4 if quick else 7
    weights = 20_000 if quick else 1_000_000
    trials = [partial(round_ms, halving(name, n, weights, optimistic=True)) for name in _ALGORITHMS]
    gloo_ms, *byzopt_ms = interleave(1 if quick else 3, partial(gloo_round_ms, n, weights), *trials)
    for algorithm, samples in zip(_ALGORITHMS, byzopt_ms, strict=True):
        name = f"`{algorithm}`, {n} agents, {weights:,} weights, against gloo"
        yield Pairs(samples, gloo_ms).figure(name, "ms", _MAX_RATIO)


def gloo_round_ms(n: int, weights: int) -> float:
    arguments = [str(n), str(HALVINGS), str(weights)]
    done = subprocess.run(
        [sys.executable, "-m", "benchmarks.baselines.all_gather", *arguments],
        capture_output=True,
        text=True,
        env=os.environ | ONE_THREAD | _LOOPBACK,
        preexec_fn=batch_scheduling,
    )
    if done.returncode:
        raise InvalidRun(f"gloo's processes failed: {done.stderr[-500:]}")
    milliseconds, weight = map(float, done.stdout.split())
    if abs(weight - (n - 1) / 2) > 1e-6:
        raise InvalidRun(f"gloo's processes ended at {weight}, which is not their optimum")
    return milliseconds
