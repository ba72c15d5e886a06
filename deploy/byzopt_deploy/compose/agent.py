"""An agent's container: it runs the agent, and copies its output to the run's folder.

    python -m byzopt_deploy.compose.agent MEMBER LOG_FILE

The agent is a child process, so that even the last words of a crash reach both the engine and the
file. This process imports little, since it lives as long as the agent does.
"""

import logging
import os
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path

from byzopt_model.logs import log_event, start_log

_DRAIN_TIMEOUT_S = 2.0
"""A plugin's child process may hold the pipe open for longer than the agent lives."""

_GAVE_UP = 3
"""An agent that exits with this status has logged why, and would fail the same way again."""


def run(member: str, file: Path) -> int:
    """Returns the container's exit status. The engine restarts it unless that is 0."""
    start_log(member).copy_to(file)
    output, writable = os.pipe()
    command = [sys.executable, "-m", "byzopt_deploy.containers.entry", member]
    agent = subprocess.Popen(command, stdout=writable, stderr=writable)
    os.close(writable)
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: agent.terminate())
    copier = threading.Thread(target=_copy, args=(output, file), daemon=True)
    copier.start()
    status = agent.wait()
    copier.join(_DRAIN_TIMEOUT_S)
    if status < 0:
        level = logging.INFO if -status == signal.SIGTERM else logging.WARNING  # as from `stop`
        log_event("killed", f"ended by signal {-status}", level, signal=-status)
        return 128 - status
    if status == _GAVE_UP:
        message = f"exited with status {status}, and is not restarted"
        log_event("exited", message, logging.ERROR, status=status)
        return 0
    return status


def _copy(output: int, file: Path) -> None:
    with file.open("ab", buffering=0) as log:
        while data := os.read(output, 2**16):
            with suppress(OSError):  # a full disk must not stop the agent
                log.write(data)
            while data:
                data = data[os.write(2, data) :]


if __name__ == "__main__":
    sys.exit(run(sys.argv[1], Path(sys.argv[2])))
