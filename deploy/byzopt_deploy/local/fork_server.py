"""The parent of a local cluster's members.

It imports once what they all need, and forks them, which is far quicker than starting each afresh.
It reads its settings and then acts from standard input. When that ends, as it does however the
launcher ends, it ends the members and their children, and removes their keys. If it is killed
itself, the kernel kills the members. One that something else has stopped is given up in the end, so
that nobody waits for it.

    python -m byzopt_deploy.local.fork_server CONTROL_FD
"""

import atexit
import ctypes
import gc
import io
import logging
import os
import select
import shutil
import signal
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO, NoReturn

from msgspec import json

from byzopt_agent.node.main import run_agent
from byzopt_coordinator.control import Act, ControlMessage, Done, Gone, from_line, to_line
from byzopt_coordinator.service.main import run_coordinator
from byzopt_deploy.local.children import descendants, own_descendants, signal_all, wait_for_no_child
from byzopt_deploy.local.fork_client import CONTINUE, SUSPEND, Settings
from byzopt_deploy.member import THE_COORDINATOR, batch_scheduling, become_member
from byzopt_formats.runs.layout import LOGS
from byzopt_model.errors import RunError, ScenarioError
from byzopt_proto.identity import COORDINATOR, member_name

_EXIT_LOOK_S = 0.01

_RUN_IS_OVER = signal.SIGUSR2
"""Asks a member to exit in good order, whatever it is waiting for."""

_PR_SET_PDEATHSIG, _PR_SET_NAME, _PR_SET_CHILD_SUBREAPER = 1, 15, 36


class ForkServer:
    def __init__(self, settings: Settings, control: int) -> None:
        self._bundles, self._out = (
            Path(os.fsdecode(settings.bundles)),
            Path(os.fsdecode(settings.out)),
        )
        self._control, self._settings = control, settings
        self._pids: dict[int, int] = {}
        self._paused: set[int] = set()
        self._suspended = False
        self._stopped: dict[int, float] = {}
        """When to give up each member that was stopped unasked."""

    def serve(self, acts: BinaryIO) -> None:
        self._wakeup = os.pipe()
        os.set_blocking(self._wakeup[1], False)
        signal.set_wakeup_fd(self._wakeup[1])
        signal.signal(signal.SIGCHLD, lambda *_: None)
        signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
        try:
            os.dup2(_open_log(self._out, COORDINATOR), 2)
            while True:
                ready = select.select([0, self._wakeup[0]], [], [], self._patience_s())[0]
                if self._wakeup[0] in ready:
                    os.read(self._wakeup[0], 4096)
                    self._reap()
                elif not ready:
                    self._give_up(min(self._stopped, key=self._stopped.__getitem__))
                elif (line := acts.readline()) in (SUSPEND, CONTINUE):
                    self._suspend(line == SUSPEND)
                elif line and isinstance(act := from_line(line), Act):
                    self._carry_out(act)
                else:
                    return
        finally:
            self._end_members()

    def _carry_out(self, act: Act) -> None:
        pid = self._pids.get(act.agent)
        if act.verb == "start":
            self._pids[act.agent] = self._fork(act.agent)
        elif pid and act.verb == "kill":
            self._kill(act.agent)
        elif pid and act.verb == "pause":
            self._paused.add(act.agent)
            self._stopped.pop(act.agent, None)
            os.kill(pid, signal.SIGSTOP)
        elif pid and act.verb == "resume":
            self._paused.discard(act.agent)
            os.kill(pid, signal.SIGCONT)
        # A process has no network to lose. Out of the barrier, it sends and uses nothing.
        _say(Done())

    def _kill(self, agent: int) -> None:
        # A plugin's forked child would hold the member's streams open.
        children = descendants(self._pids[agent]) if self._settings.exit_s else []
        signal_all([self._pids[agent], *children], signal.SIGKILL)
        os.waitpid(self._pids.pop(agent), 0)
        self._stopped.pop(agent, None)

    def _patience_s(self) -> float | None:
        return max(0.0, min(self._stopped.values()) - time.monotonic()) if self._stopped else None

    def _give_up(self, agent: int) -> None:
        if self._settings.recovers and agent != THE_COORDINATOR:
            del self._stopped[agent]
            _say(Gone(agent, "its process is stopped", exited=False))
        else:
            _say(Gone(agent, "its process was stopped, and not continued"))
            self._kill(agent)

    def _reap(self) -> None:
        for agent, pid in list(self._pids.items()):
            changed, status = os.waitpid(pid, os.WNOHANG | os.WUNTRACED | os.WCONTINUED)
            if not changed:
                continue
            self._stopped.pop(agent, None)
            if os.WIFSTOPPED(status):
                if self._suspended:
                    continue
                if agent == THE_COORDINATOR:
                    self._stopped[agent] = time.monotonic() + self._settings.coordinator_patience_s
                elif agent not in self._paused:
                    self._stopped[agent] = time.monotonic() + self._settings.agent_patience_s
            elif not os.WIFCONTINUED(status):
                del self._pids[agent]
                code = os.waitstatus_to_exitcode(status)
                how = f"exited with status {code}" if code >= 0 else f"was killed by signal {-code}"
                _say(Gone(agent, f"its process {how}" if code else ""))

    def _fork(self, agent: int) -> int:
        parent, name = os.getpid(), COORDINATOR if agent == THE_COORDINATOR else member_name(agent)
        if not (pid := os.fork()):
            _run_member(self._bundles / name, self._out, self._control, parent)
        if agent == THE_COORDINATOR:
            os.close(self._control)
        return pid

    def _suspend(self, suspended: bool) -> None:
        """This process runs on, so that it can end the members if the launcher is killed."""
        self._suspended, self._stopped = suspended, {}
        paused = [self._pids[agent] for agent in self._paused if agent in self._pids]
        members = (pid for pid in self._pids.values() if pid not in paused)
        everyone = {*members, *descendants(os.getpid(), paused)}
        signal_all(everyone, signal.SIGSTOP if suspended else signal.SIGCONT)

    def _end_members(self) -> None:
        # The coordinator first, lest it record its agents as lost.
        if THE_COORDINATOR in self._pids:
            self._kill(THE_COORDINATOR)
        shutil.rmtree(self._bundles, ignore_errors=True)
        if self._settings.exit_s:
            signal_all(self._pids.values(), _RUN_IS_OVER)
            signal_all(self._pids.values(), signal.SIGCONT)
            end = time.monotonic() + self._settings.exit_s
            while self._pids and time.monotonic() < end:
                time.sleep(_EXIT_LOOK_S)
                self._reap()
        signal_all(self._pids.values(), signal.SIGKILL)
        for pid in self._pids.values():
            os.waitpid(pid, 0)
        while self._settings.exit_s and (left := own_descendants()):
            signal_all(left, signal.SIGKILL)
            if time.monotonic() > end + self._settings.exit_s:
                break  # one that belongs to another user
            time.sleep(_EXIT_LOOK_S)


def _say(message: ControlMessage) -> None:
    with suppress(OSError):
        os.write(1, to_line(message))


def _adopt_orphans() -> None:
    """A process whose parent has ended becomes a child of this one, and so can still be found."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)


def _open_log(out: Path, member: str) -> int:
    return os.open(out / LOGS / f"{member}.log", os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o644)


def _run_member(bundle: Path, out: Path, control: int, parent: int) -> NoReturn:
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
        signal.signal(_RUN_IS_OVER, lambda *_: _exit(0))
        log, nothing = _open_log(out, name), os.open(os.devnull, os.O_RDONLY)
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
        signal.signal(_RUN_IS_OVER, signal.SIG_IGN)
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


if __name__ == "__main__":
    become_member()
    batch_scheduling()
    _adopt_orphans()
    gc.freeze()  # so that the collector does not touch, and thereby copy, the shared pages
    with open(0, "rb", buffering=0, closefd=False) as lines:
        if settings := lines.readline():
            ForkServer(json.decode(settings, type=Settings), int(sys.argv[1])).serve(lines)
