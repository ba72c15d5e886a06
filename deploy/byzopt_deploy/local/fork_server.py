"""The parent of a local cluster's members.

It imports once what they all need, and forks them, which is far faster than starting each afresh.
It reads its settings and then `Act` messages from standard input. When that closes, as it does
however the launcher exits, it kills the members and their children, and removes their keys. If it
is killed itself, the kernel kills the members. A member that an outside signal has stopped is
reported after a timeout, so that nobody waits for it.

    python -m byzopt_deploy.local.fork_server CONTROL_FD
"""

import atexit
import ctypes
import gc
import io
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
from byzopt_coordinator.service.launched import run_for_launcher
from byzopt_deploy.local.children import (
    daemonise_children,
    descendants,
    own_descendants,
    signal_all,
)
from byzopt_deploy.local.fork_client import CONTINUE, SUSPEND, Settings
from byzopt_deploy.member import batch_scheduling, become_member, prepare_crash
from byzopt_formats.runs.layout import LOGS
from byzopt_model.errors import RunError, ScenarioError
from byzopt_model.faults import THE_COORDINATOR
from byzopt_model.installation import this_build
from byzopt_model.logs import log_error, start_log
from byzopt_proto.identity import COORDINATOR, member_name

_EXIT_POLL_S = 0.01

_RUN_IS_OVER = signal.SIGUSR2
"""Asks a member to exit cleanly, whatever it is waiting for."""

_PR_SET_PDEATHSIG = 1
_PR_SET_NAME = 15
_PR_SET_CHILD_SUBREAPER = 36


class ForkServer:
    def __init__(self, settings: Settings, control: int) -> None:
        self._bundles = Path(os.fsdecode(settings.bundles))
        self._out = Path(os.fsdecode(settings.out))
        self._control = control
        self._settings = settings
        self._pids: dict[int, int] = {}
        self._paused: set[int] = set()
        self._suspended = False
        self._stop_deadlines: dict[int, float] = {}
        """When each member that was stopped by an outside signal times out."""

    def serve(self, acts: BinaryIO) -> None:
        self._wakeup = os.pipe()
        os.set_blocking(self._wakeup[1], False)
        signal.set_wakeup_fd(self._wakeup[1])
        signal.signal(signal.SIGCHLD, lambda *_: None)
        signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
        try:
            os.dup2(_open_log(self._out, COORDINATOR), 2)
            while True:
                ready = select.select([0, self._wakeup[0]], [], [], self._select_timeout_s())[0]
                if self._wakeup[0] in ready:
                    os.read(self._wakeup[0], 4096)
                    self._reap()
                elif not ready:
                    self._on_stop_timeout(
                        min(self._stop_deadlines, key=self._stop_deadlines.__getitem__)
                    )
                elif not self._handle_line(acts.readline()):
                    return
        finally:
            self._end_members()

    def _handle_line(self, line: bytes) -> bool:
        """Returns whether to keep serving."""
        if line in (SUSPEND, CONTINUE):
            self._suspend(line == SUSPEND)
            return True
        message = from_line(line) if line else None
        if not isinstance(message, Act):
            return False
        self._apply(message)
        return True

    def _apply(self, act: Act) -> None:
        pid = self._pids.get(act.agent)
        if act.verb == "start":
            self._pids[act.agent] = self._fork(act.agent)
        elif pid and act.verb == "kill":
            self._kill(act.agent)
        elif pid and act.verb == "pause":
            self._paused.add(act.agent)
            self._stop_deadlines.pop(act.agent, None)
            os.kill(pid, signal.SIGSTOP)
        elif pid and act.verb == "resume":
            self._paused.discard(act.agent)
            os.kill(pid, signal.SIGCONT)
        # "isolate" and "rejoin" need no action: an agent that is not released uses no frames and
        # sends none.
        _report(Done())

    def _kill(self, agent: int) -> None:
        # A plugin's forked child would hold the member's streams open.
        children = descendants(self._pids[agent]) if self._settings.exit_timeout_s else []
        signal_all([self._pids[agent], *children], signal.SIGKILL)
        os.waitpid(self._pids.pop(agent), 0)
        self._stop_deadlines.pop(agent, None)
        self._paused.discard(agent)

    def _select_timeout_s(self) -> float | None:
        if not self._stop_deadlines:
            return None
        return max(0.0, min(self._stop_deadlines.values()) - time.monotonic())

    def _on_stop_timeout(self, agent: int) -> None:
        if self._settings.recovers and agent != THE_COORDINATOR:
            del self._stop_deadlines[agent]
            _report(Gone(agent, "its process is stopped", exited=False))
        else:
            _report(Gone(agent, "its process was stopped, and not continued"))
            self._kill(agent)

    def _reap(self) -> None:
        for agent, pid in list(self._pids.items()):
            changed, status = os.waitpid(pid, os.WNOHANG | os.WUNTRACED | os.WCONTINUED)
            if not changed:
                continue
            self._stop_deadlines.pop(agent, None)
            if os.WIFSTOPPED(status):
                if self._suspended or agent in self._paused:
                    continue
                now = time.monotonic()
                if agent == THE_COORDINATOR:
                    self._stop_deadlines[agent] = now + self._settings.coordinator_stop_timeout_s
                else:
                    self._stop_deadlines[agent] = now + self._settings.agent_stop_timeout_s
            elif not os.WIFCONTINUED(status):
                del self._pids[agent]
                code = os.waitstatus_to_exitcode(status)
                how = f"exited with status {code}" if code >= 0 else f"was killed by signal {-code}"
                _report(Gone(agent, f"its process {how}" if code else ""))

    def _fork(self, agent: int) -> int:
        parent = os.getpid()
        name = COORDINATOR if agent == THE_COORDINATOR else member_name(agent)
        pid = os.fork()
        if pid == 0:
            _run_member(self._bundles / name, self._out, self._control, parent)
        return pid

    def _suspend(self, suspended: bool) -> None:
        """This process keeps running, so that it can kill the members if the launcher is killed."""
        self._suspended = suspended
        self._stop_deadlines = {}
        paused = [self._pids[agent] for agent in self._paused if agent in self._pids]
        members = (pid for pid in self._pids.values() if pid not in paused)
        everyone = {*members, *descendants(os.getpid(), paused)}
        signal_all(everyone, signal.SIGSTOP if suspended else signal.SIGCONT)

    def _end_members(self) -> None:
        # The coordinator first, or it would record its agents as lost.
        if THE_COORDINATOR in self._pids:
            self._kill(THE_COORDINATOR)
        shutil.rmtree(self._bundles, ignore_errors=True)
        if self._settings.exit_timeout_s:
            signal_all(self._pids.values(), _RUN_IS_OVER)
            signal_all(self._pids.values(), signal.SIGCONT)
            deadline = time.monotonic() + self._settings.exit_timeout_s
            while self._pids and time.monotonic() < deadline:
                time.sleep(_EXIT_POLL_S)
                self._reap()
        signal_all(self._pids.values(), signal.SIGKILL)
        for pid in self._pids.values():
            os.waitpid(pid, 0)
        if not self._settings.exit_timeout_s:
            return
        while remaining := own_descendants():
            signal_all(remaining, signal.SIGKILL)
            if time.monotonic() > deadline + self._settings.exit_timeout_s:
                break  # what is left belongs to another user, and cannot be killed
            time.sleep(_EXIT_POLL_S)


def _report(message: ControlMessage) -> None:
    with suppress(OSError):
        os.write(1, to_line(message))


def _become_subreaper() -> None:
    """A process whose parent has ended becomes a child of this one, and so can still be found."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)


def _open_log(out: Path, member: str) -> int:
    return os.open(out / LOGS / f"{member}.log", os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o644)


def _run_member(bundle: Path, out: Path, control: int, parent: int) -> NoReturn:
    """Run the member whose folder is `bundle`. `control` is the coordinator's launcher socket."""
    status = 3
    name = bundle.name
    try:
        if sys.platform == "linux":
            prctl = ctypes.CDLL(None).prctl
            prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
            prctl(_PR_SET_NAME, f"byz-{name}".encode())
        signal.set_wakeup_fd(-1)
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        signal.signal(_RUN_IS_OVER, lambda *_: _exit(0))
        log = _open_log(out, name)
        devnull = os.open(os.devnull, os.O_RDONLY)
        streams = (control, control) if name == COORDINATOR else (devnull, log)
        for number, source in enumerate((*streams, log)):
            os.dup2(source, number)
        os.close(control)
        start_log(name)
        if os.getppid() == parent:
            crash = prepare_crash(["-m", "byzopt", "agent", str(bundle)])
            if name == COORDINATOR:
                run_for_launcher(bundle, out, crash)
            else:
                run_agent(bundle, crash)
            status = 0
    except (RunError, ScenarioError, OSError) as error:
        log_error(error)
    except BaseException as error:
        log_error("crashed", error)
    finally:
        _exit(status)


def _exit(status: int) -> NoReturn:
    """Run the exit handlers and flush the plugins' files, but skip the slow module teardown."""
    try:
        signal.signal(_RUN_IS_OVER, signal.SIG_IGN)
        daemonise_children()
        atexit._run_exitfuncs()
        _close_files()
        sys.stdout.flush()
    finally:
        os._exit(status)


def _close_files() -> None:
    """Close the files opened since the fork, each wrapper before the file that it writes to."""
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
    _become_subreaper()
    this_build()  # once, and not in each member
    gc.freeze()  # so that the collector does not touch, and thereby copy, the shared pages
    with open(0, "rb", buffering=0, closefd=False) as lines:
        if settings := lines.readline():
            ForkServer(json.decode(settings, type=Settings), int(sys.argv[1])).serve(lines)
