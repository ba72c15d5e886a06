"""Processes that import grpc and numpy, and do nothing else."""

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from subprocess import PIPE, Popen

from benchmarks.harness.figures import InvalidRun
from byzopt_deploy.member import ONE_THREAD

_PROGRAM = "import grpc, numpy, sys; print(flush=True); sys.stdin.read()"


@contextmanager
def bare_processes(count: int) -> Iterator[list[int]]:
    """Yields their pids once all imports are done. Like agents, each has one BLAS thread."""
    command = [sys.executable, "-c", _PROGRAM]
    environment = os.environ | ONE_THREAD
    with ExitStack() as stack:
        started = [
            stack.enter_context(Popen(command, stdin=PIPE, stdout=PIPE, env=environment))
            for _ in range(count)
        ]
        if not all(process.stdout.readline() for process in started):
            raise InvalidRun("a process could not import grpc and numpy")
        yield [process.pid for process in started]
