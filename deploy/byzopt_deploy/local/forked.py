"""The life of a member that the fork server has forked."""

import atexit
import ctypes
import gc
import io
import logging
import os
import signal
import sys
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

from byzopt_agent.node.main import run_agent
from byzopt_coordinator.service.main import run_coordinator
from byzopt_deploy.local.children import wait_for_no_child
from byzopt_formats.runs.layout import LOGS
from byzopt_model.errors import RunError, ScenarioError
from byzopt_proto.identity import COORDINATOR

RUN_IS_OVER = signal.SIGUSR2
"""Asks a member to exit in good order, whatever it is waiting for."""

_PR_SET_PDEATHSIG, _PR_SET_NAME, _PR_SET_CHILD_SUBREAPER = 1, 15, 36


def adopt_orphans() -> None:
    """A process whose parent has ended becomes a child of this one, and so can still be found."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)


def open_log(out: Path, member: str) -> int:
    return os.open(out / LOGS / f"{member}.log", os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o644)


def live(bundle: Path, out: Path, control: int, parent: int) -> NoReturn:
    """Be the member whose folder is `bundle`. On `control`, the coordinator has the launcher."""
    status, name = 3, bundle.name
    try:
        if sys.platform == "linux":
            prctl = ctypes.CDLL(None).prctl
            prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
            prctl(_PR_SET_NAME, f"byz-{name}".encode())
        signal.set_wakeup_fd(-1)
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        signal.signal(RUN_IS_OVER, lambda *_: _exit(0))
        log, nothing = open_log(out, name), os.open(os.devnull, os.O_RDONLY)
        streams = (control, control) if name == COORDINATOR else (nothing, log)
        for number, source in enumerate((*streams, log)):
            os.dup2(source, number)
        if os.getppid() == parent:
            if name == COORDINATOR:
                run_coordinator(bundle, out)
            else:
                run_agent(bundle)
            status = 0
    except (RunError, ScenarioError, OSError) as error:
        logging.error("%s", error)
    except BaseException:
        logging.exception("crashed")
    finally:
        _exit(status)


def _exit(status: int) -> NoReturn:
    """As the interpreter would for a plugin, without the slow teardown of every module."""
    try:
        signal.signal(RUN_IS_OVER, signal.SIG_IGN)
        wait_for_no_child()
        atexit._run_exitfuncs()
        _close_files()
        sys.stdout.flush()
    finally:
        os._exit(status)


def _close_files() -> None:
    """Those that were opened since the fork, each before the file that it writes through."""
    files = [each for each in gc.get_objects() if issubclass(type(each), io.IOBase)]
    for kind in (io.TextIOBase, io.BufferedIOBase):
        for file in sorted(files, key=lambda file: type(file).__module__ == "_io"):
            with suppress(Exception):
                if isinstance(file, kind) and file.writable() and not _is_standard(file):
                    file.close()


def _is_standard(file: io.IOBase) -> bool:
    with suppress(OSError):
        return file.fileno() <= 2
    return False
