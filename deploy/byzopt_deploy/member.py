"""The start of a member's process, on any runtime. Nothing heavy is imported before it."""

import logging
import os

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
