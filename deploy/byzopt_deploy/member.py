"""The start of a member's process, on any runtime. Nothing heavy is imported before it."""

import logging
import os
import sys
from contextlib import suppress

THE_COORDINATOR = -1
"""In place of an agent's index."""

ONE_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
"""The number of threads changes how BLAS rounds, and agents share their cores anyway."""


def become_member() -> None:
    """Call this before numpy is imported."""
    os.environ.update(ONE_THREAD)
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s", force=True)


def batch_scheduling() -> None:
    """For members that share cores. Without it, each frame's receiver preempts its sender."""
    if sys.platform == "linux":
        with suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
