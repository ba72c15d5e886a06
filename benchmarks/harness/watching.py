"""A run through the real command line, watched from outside."""

import json
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

from benchmarks.harness.figures import Spoilt
from benchmarks.harness.runs import verified
from byzopt import Scenario
from byzopt_coordinator.record import layout
from byzopt_coordinator.result import Outcome
from byzopt_model.scenario.toml import to_toml

_GLANCE_S = 0.005


class Memory(NamedTuple):
    """In bytes."""

    resident: int
    private: int
    """The part that no other process shares."""


class Sample(NamedTuple):
    coordinator: Memory
    agents: list[Memory]


class Watched(NamedTuple):
    outcome: Outcome
    startup_s: float
    """From the start of the command to `cluster.json`."""
    samples: list[Sample]
    """From then on, for as long as every member lived."""
    history_bytes: int


def memory_of(pid: int) -> Memory:
    info = psutil.Process(pid).memory_full_info()
    return Memory(info.rss, info.uss)


def watch(scenario: Scenario, every_s: float = 0.1) -> Watched:
    with tempfile.TemporaryDirectory() as folder:
        file, out, log = (Path(folder, name) for name in ("scenario.toml", "run", "log"))
        file.write_text(to_toml(scenario))
        command = [sys.executable, "-m", "byzopt", "run", file, "--out", out]
        began = time.perf_counter()
        with log.open("w") as said, subprocess.Popen(command, stdout=said, stderr=said) as launcher:
            while not (out / layout.CLUSTER).exists():
                if launcher.poll() is not None:
                    raise Spoilt(f"the run did not start: {log.read_text()}")
                time.sleep(_GLANCE_S)
            startup_s = time.perf_counter() - began
            samples = _samples(out / layout.CLUSTER, every_s)
        outcome = verified(layout.read_outcome(out))
        return Watched(outcome, startup_s, samples, (out / layout.HISTORY).stat().st_size)


def _samples(cluster: Path, every_s: float) -> list[Sample]:
    members, samples = json.loads(cluster.read_text()), []
    pids = [member["pid"] for member in (members["coordinator"], *members["agents"].values())]
    with suppress(psutil.Error):
        while True:
            coordinator, *agents = memories = [memory_of(pid) for pid in pids]
            if not all(memory.resident for memory in memories):  # one is exiting
                break
            samples.append(Sample(coordinator, agents))
            time.sleep(every_s)
    return samples
