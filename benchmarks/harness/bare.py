"""Processes that import grpc and numpy, and do nothing else."""

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from subprocess import PIPE, Popen

from benchmarks.harness.figures import Spoilt
from byzopt_deploy.member import ONE_THREAD

_PROGRAM = "import grpc, numpy, sys; print(flush=True); sys.stdin.read()"


@contextmanager
def bare_processes(count: int) -> Iterator[list[int]]:
    """Their pids, once all have done their imports. Like agents, each has one BLAS thread."""
    command, environment = [sys.executable, "-c", _PROGRAM], os.environ | ONE_THREAD
    with ExitStack() as stack:
        started = [
            stack.enter_context(Popen(command, stdin=PIPE, stdout=PIPE, env=environment))
            for _ in range(count)
        ]
        if not all(process.stdout.readline() for process in started):
            raise Spoilt("a process could not import grpc and numpy")
        yield [process.pid for process in started]
