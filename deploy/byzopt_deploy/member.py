"""The start of a member's process, on any runtime. Nothing heavy is imported before it."""

import os
import resource
import signal
import sys
from collections.abc import Sequence
from contextlib import suppress
from typing import NoReturn

from byzopt_deploy.local.children import own_descendants, signal_all
from byzopt_model.faults import Crash
from byzopt_model.logs import flush_log, log_event
from byzopt_model.plugins.modules import keep_in_use

_OPEN_FILES = 10_240
"""The highest limit that macOS allows."""

ONE_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
"""The number of threads changes how BLAS rounds, and agents share their cores anyway."""

MEMBER_ENVIRONMENT = ONE_THREAD | {"GRPC_ENABLE_FORK_SUPPORT": "0"}
"""A plugin's forked child uses no gRPC, whose handlers would stall the agent at each fork."""


def become_member() -> None:
    """Call this before numpy is imported."""
    os.environ.update(MEMBER_ENVIRONMENT)
    raise_open_file_limit()
    keep_in_use()


def prepare_crash(arguments: Sequence[str] = ()) -> Crash:
    """How this member imposes a kill or a restart on itself, where no launcher can.

    A restart replaces the process's program, with `python ARGUMENTS` or else the command that
    started it. That loses its memory and closes its sockets, and a container keeps running.
    """
    command = [sys.executable, *(arguments or sys.orig_argv[1:])]
    output = os.dup(1)
    inherited = own_descendants()

    def crash(restarts: bool) -> NoReturn:
        fault = "restart" if restarts else "kill"
        log_event("crashing", f"imposing a {fault} on itself", fault=fault)
        flush_log()
        signal_all(own_descendants(inherited), signal.SIGKILL)
        if not restarts:
            os._exit(0)  # an orchestrator would replace a member that failed
        os.dup2(output, 1)
        os.execv(sys.executable, command)

    return crash


def raise_open_file_limit() -> None:
    """Raise the limit. Each stream takes a descriptor, and the usual soft limit may be 256."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = _OPEN_FILES if hard == resource.RLIM_INFINITY else min(hard, _OPEN_FILES)
    if 0 <= soft < wanted:
        with suppress(OSError, ValueError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))


def batch_scheduling() -> None:
    """For members that share cores. Without it, each frame's receiver preempts its sender."""
    if sys.platform == "linux":
        with suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
