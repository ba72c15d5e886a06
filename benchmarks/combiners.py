"""`byzopt run --runtime sim` under `quorum` with combiners, on a complete graph with a function for
every three agents, 10 ms links and a Byzantine combiner. Time and memory are those of the whole
command: its CPU time, and its peak resident memory."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

from benchmarks.harness.figures import Figure, InvalidRun, format_bytes
from benchmarks.harness.pairs import Pairs, interleave
from benchmarks.harness.runs import verified
from benchmarks.harness.scenarios import scenario, write
from byzopt_formats.runs import layout

_ROUNDS = 10
_SCALE = 4
_MAX_RATIO = 1.25 * _SCALE
_MAX_BYTES = 2e9
_RESIDENT_UNIT = 1 if sys.platform == "darwin" else 1024


class _Usage(NamedTuple):
    cpu_s: float
    peak_bytes: int


def measure(quick: bool) -> Iterator[Figure]:
    n = 120 if quick else 10_000
    runs = interleave(1 if quick else 3, partial(usage_of, n), partial(usage_of, n // _SCALE))
    times = Pairs(*([usage.cpu_s for usage in each] for each in runs))
    yield times.figure(
        f"{_ROUNDS} rounds of {n:,} agents, against {n // _SCALE:,}", "s", _MAX_RATIO
    )
    peak = max(usage.peak_bytes for usage in runs[0])
    target = f"under {format_bytes(_MAX_BYTES)}"
    yield Figure(f"Memory of {n:,} agents", format_bytes(peak), target, peak < _MAX_BYTES)


def usage_of(n: int, rounds: int = _ROUNDS) -> _Usage:
    keys = {"network": {"delay_ms": 10}, "adversary": [{"agent": 0, "kind": "sign_flip"}]}
    with tempfile.TemporaryDirectory() as folder:
        file = write(scenario("quorum", n, rounds, combiners=True, **keys), Path(folder, "s.toml"))
        out = Path(folder, "run")
        command = [sys.executable, "-m", "byzopt", "run", file, "--runtime", "sim", "--out", out]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as run:
            _, status, usage = os.wait4(run.pid, 0)
        if not (out / layout.RESULT).exists():
            raise InvalidRun(f"the run of {n:,} agents left no result, with wait status {status}")
        verified(layout.read_result(out))
    return _Usage(usage.ru_utime + usage.ru_stime, usage.ru_maxrss * _RESIDENT_UNIT)
