"""The parent of a local cluster's members.

It imports once what they all need, and forks them, which is far quicker than starting each afresh.
It takes a brief and then acts on standard input. When that ends, as it does however the launcher
ends, it kills the members and removes their keys. If it is killed itself, the kernel kills them. A
member that something else has stopped is killed in the end: nobody is left waiting for it.

    python -m byzopt_deploy.local.nursery CONTROL_FD
"""

import ctypes
import gc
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
from byzopt_coordinator.control import Act, Done, Gone, Line, from_line, to_line
from byzopt_coordinator.main import run_coordinator
from byzopt_coordinator.record.layout import LOGS
from byzopt_deploy.local.standby import Brief
from byzopt_deploy.member import THE_COORDINATOR, batch_scheduling, become_member
from byzopt_model.errors import RunError, ScenarioError
from byzopt_proto.identity import COORDINATOR, member_name

_PR_SET_PDEATHSIG, _PR_SET_NAME = 1, 15

_COORDINATOR_PATIENCE_S = 5.0
"""How long the coordinator may stay stopped."""


class Nursery:
    def __init__(self, brief: Brief, control: int) -> None:
        self._bundles, self._out = Path(os.fsdecode(brief.bundles)), Path(os.fsdecode(brief.out))
        self._control, self._agent_patience_s = control, brief.agent_patience_s
        self._pids: dict[int, int] = {}
        self._paused: set[int] = set()
        self._stopped: dict[int, float] = {}
        """When to kill each member that was stopped unasked."""

    def serve(self, acts: BinaryIO) -> None:
        self._wakeup = os.pipe()
        os.set_blocking(self._wakeup[1], False)
        signal.set_wakeup_fd(self._wakeup[1])
        signal.signal(signal.SIGCHLD, lambda *_: None)
        signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
        try:
            os.dup2(self._log(COORDINATOR), 2)
            while True:
                ready = select.select([0, self._wakeup[0]], [], [], self._patience_s())[0]
                if self._wakeup[0] in ready:
                    os.read(self._wakeup[0], 4096)
                    self._reap()
                elif not ready:
                    self._give_up(min(self._stopped, key=self._stopped.__getitem__))
                elif (line := acts.readline()) and isinstance(act := from_line(line), Act):
                    self._carry_out(act)
                else:
                    return
        finally:
            # The coordinator first, lest it record its agents as lost.
            for _, pid in sorted(self._pids.items()):
                os.kill(pid, signal.SIGKILL)
            shutil.rmtree(self._bundles, ignore_errors=True)
            for pid in self._pids.values():
                os.waitpid(pid, 0)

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
        os.kill(self._pids[agent], signal.SIGKILL)
        os.waitpid(self._pids.pop(agent), 0)
        self._stopped.pop(agent, None)

    def _patience_s(self) -> float | None:
        return max(0.0, min(self._stopped.values()) - time.monotonic()) if self._stopped else None

    def _give_up(self, agent: int) -> None:
        _say(Gone(agent, "its process was stopped, and not continued"))
        self._kill(agent)

    def _reap(self) -> None:
        for agent, pid in list(self._pids.items()):
            changed, status = os.waitpid(pid, os.WNOHANG | os.WUNTRACED | os.WCONTINUED)
            if not changed:
                continue
            self._stopped.pop(agent, None)
            if os.WIFSTOPPED(status):
                if agent == THE_COORDINATOR:
                    self._stopped[agent] = time.monotonic() + _COORDINATOR_PATIENCE_S
                elif agent not in self._paused:
                    self._stopped[agent] = time.monotonic() + self._agent_patience_s
            elif not os.WIFCONTINUED(status):
                del self._pids[agent]
                code = os.waitstatus_to_exitcode(status)
                how = f"exited with status {code}" if code >= 0 else f"was killed by signal {-code}"
                _say(Gone(agent, f"its process {how}" if code else ""))

    def _log(self, member: str) -> int:
        appending = os.O_WRONLY | os.O_CREAT | os.O_APPEND
        return os.open(self._out / LOGS / f"{member}.log", appending, 0o644)

    def _fork(self, agent: int) -> int:
        parent = os.getpid()
        if not (pid := os.fork()):
            self._live(agent, parent)
        if agent == THE_COORDINATOR:
            os.close(self._control)
        return pid

    def _live(self, agent: int, parent: int) -> NoReturn:
        status, name = 3, COORDINATOR if agent == THE_COORDINATOR else member_name(agent)
        try:
            if sys.platform == "linux":
                prctl = ctypes.CDLL(None).prctl
                prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
                prctl(_PR_SET_NAME, f"byz-{name}".encode())
            signal.set_wakeup_fd(-1)
            signal.signal(signal.SIGCHLD, signal.SIG_DFL)
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
            log, nothing = self._log(name), os.open(os.devnull, os.O_RDONLY)
            streams = (self._control,) * 2 if agent == THE_COORDINATOR else (nothing, log)
            for number, source in enumerate((*streams, log)):
                os.dup2(source, number)
            if os.getppid() == parent:
                if agent == THE_COORDINATOR:
                    run_coordinator(self._bundles / name, self._out)
                else:
                    run_agent(self._bundles / name)
                status = 0
        except (RunError, ScenarioError, OSError) as error:
            logging.error("%s", error)
        except BaseException:
            logging.exception("crashed")
        finally:
            with suppress(OSError, ValueError):
                sys.stdout.flush()
            os._exit(status)


def _say(message: Line) -> None:
    with suppress(OSError):
        os.write(1, to_line(message))


if __name__ == "__main__":
    become_member()
    batch_scheduling()
    gc.freeze()  # so that the collector does not touch, and thereby copy, the shared pages
    with open(0, "rb", buffering=0, closefd=False) as lines:
        if brief := lines.readline():
            Nursery(json.decode(brief, type=Brief), int(sys.argv[1])).serve(lines)
