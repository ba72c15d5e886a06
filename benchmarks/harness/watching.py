"""Runs `byzopt run` as a subprocess, and samples its start-up time and memory."""

import json
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

import psutil

from benchmarks.harness.figures import InvalidRun
from benchmarks.harness.release import CHECKOUT, environment
from benchmarks.harness.runs import verified
from benchmarks.harness.scenarios import write
from byzopt import Scenario
from byzopt_formats.runs import layout
from byzopt_formats.runs.result import RunResult

_POLL_S = 0.005


class Memory(NamedTuple):
    """In bytes."""

    resident: int
    private: int
    """The part that no other process shares."""


class Sample(NamedTuple):
    coordinator: Memory
    agents: list[Memory]


class Watched(NamedTuple):
    result: RunResult
    startup_s: float
    """From the start of the command to `cluster.json`."""
    samples: list[Sample]
    """From then on, until the first member exits."""


def memory_of(pid: int) -> Memory:
    info = psutil.Process(pid).memory_full_info()
    return Memory(info.rss, info.uss)


def watch(
    scenario: Scenario, interval_s: float = 0.1, frozen: str | None = None, root: Path = CHECKOUT
) -> Watched:
    """Agent `frozen` gets SIGSTOP at the first round. `root` is the source tree to run."""
    with tempfile.TemporaryDirectory() as folder:
        file, out, log = (Path(folder, name) for name in ("scenario.toml", "run", "log"))
        command = [sys.executable, "-m", "byzopt", "run", write(scenario, file), "--out", out]
        start_time = time.perf_counter()
        start = partial(subprocess.Popen, command, cwd=folder, env=environment(root))
        with log.open("w") as output, start(stdout=output, stderr=output) as launcher:
            while not (out / layout.CLUSTER).exists():
                if launcher.poll() is not None:
                    raise InvalidRun(f"the run did not start: {log.read_text()}")
                time.sleep(_POLL_S)
            startup_s = time.perf_counter() - start_time
            if frozen:
                agents = json.loads((out / layout.CLUSTER).read_text())["agents"]
                psutil.Process(agents[frozen]["pid"]).suspend()
            samples = _samples(out / layout.CLUSTER, interval_s)
        result = verified(layout.read_result(out), [frozen] if frozen else [])
        return Watched(result, startup_s, samples)


def _samples(cluster: Path, interval_s: float) -> list[Sample]:
    members = json.loads(cluster.read_text())
    samples = []
    pids = [member["pid"] for member in (members["coordinator"], *members["agents"].values())]
    with suppress(psutil.Error):
        while True:
            memories = [memory_of(pid) for pid in pids]
            if not all(memory.resident for memory in memories):  # a member is exiting
                break
            coordinator, *agents = memories
            samples.append(Sample(coordinator, agents))
            time.sleep(interval_s)
    return samples
