"""The start of a member's process, on any runtime. Nothing heavy is imported before it."""

import logging
import os
import resource
import sys
from contextlib import suppress

from byzopt_model.plugins.modules import keep_in_use

THE_COORDINATOR = -1
"""Stands for the coordinator where an agent's index is expected."""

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
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s", force=True)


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
