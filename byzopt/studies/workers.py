"""Spreads simulated runs over all cores."""

import multiprocessing
import os
import signal
import threading
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager

from byzopt.api.streams import use_best_effort_streams
from byzopt_deploy.member import ONE_THREAD


@contextmanager
def workers(given: Executor | None) -> Iterator[Executor]:
    """The user's executor, or else a process for each core.

    Unlike the standard library's, loky's processes do not run the user's script again, and can be
    sent the classes that it defines. Cancel nothing on them: loky fails on cancelled futures when
    it kills them.
    """
    if given is not None:
        yield given
        return
    if multiprocessing.current_process().daemon:
        # A daemonic pool worker cannot start processes, and its pool uses the other cores anyway.
        thread = ThreadPoolExecutor(1)
        try:
            yield thread
        finally:
            thread.shutdown(cancel_futures=True)
        return
    import loky

    # loky takes a worker that has simulated a large model for one that leaks, and replaces it.
    warnings.filterwarnings("ignore", "A worker was restarted", UserWarning, "loky")
    executor = loky.ProcessPoolExecutor(
        initializer=_init_worker, initargs=[os.getpid()], env=ONE_THREAD
    )
    try:
        yield executor
    finally:
        executor.shutdown(kill_workers=True)


def _init_worker(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends its workers
    os.dup2(2, 1)  # what a plugin prints must not corrupt the result
    use_best_effort_streams(block_stdout=False)
    threading.Thread(target=_exit_with_parent, args=[parent], daemon=True).start()


def _exit_with_parent(parent: int) -> None:
    """A parent that is killed cannot end its workers."""
    while os.getppid() == parent:
        time.sleep(1)
    os._exit(1)
