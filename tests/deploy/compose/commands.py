"""Runs either version of Compose on a project, and removes what it has started."""

import os
import pty
import secrets
import subprocess
import threading
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[3]
FILE = "docker-compose.yml"
RUN = ("run", "--rm", "coordinator")
COMMANDS = {"1.29": ["docker-compose"], "current": ["docker", "compose"]}

with_both = pytest.mark.parametrize("compose", COMMANDS, indirect=True)
with_current = pytest.mark.parametrize("compose", ["current"], indirect=True)


class Compose:
    def __init__(self, command, client):
        self._name = f"byzopt-test-{secrets.token_hex(4)}"
        self._client = client
        self.program = command
        self.command = [*command, "--project-name", self._name]
        self._undo = ExitStack()

    def run(self, folder):
        """Run the coordinator of the project in a folder, without a terminal."""
        self._undo.callback(self.call, folder, "down", "--volumes", "--remove-orphans")
        return self.call(folder, *RUN)

    def start(self, folder):
        """The same, on a terminal. Returns the process, and a function that presses Ctrl-C."""
        self._undo.callback(self.call, folder, "down", "--volumes", "--remove-orphans")
        keyboard, terminal = pty.openpty()
        streams = dict.fromkeys(("stdin", "stdout", "stderr"), terminal)
        process = subprocess.Popen(["setsid", "--ctty", *self.command, *RUN], cwd=folder, **streams)
        os.close(terminal)

        def show():
            with suppress(OSError):
                while shown := os.read(keyboard, 4096):
                    print(shown.decode(errors="replace"), end="")

        threading.Thread(target=show, daemon=True).start()
        for undo in (partial(os.close, keyboard), process.wait, process.kill):
            self._undo.callback(undo)
        return process, partial(os.write, keyboard, b"\x03")

    def up(self, folder):
        """Start the project in the background."""
        self._undo.callback(self.call, folder, "down", "--volumes", "--remove-orphans")
        done = self.call(folder, "up", "--detach")
        assert done.returncode == 0, done.stderr

    def container(self, service):
        """Running or not."""
        labels = [
            f"com.docker.compose.{each}" for each in (f"project={self._name}", f"service={service}")
        ]
        (container,) = self._client.containers.list(all=True, filters={"label": labels})
        return container

    def call(self, folder, *arguments):
        streams = {"stdin": subprocess.DEVNULL, "capture_output": True, "text": True}
        return subprocess.run([*self.command, *arguments], cwd=folder, **streams)

    def running(self, service=None):
        labels = [f"com.docker.compose.project={self._name}"]
        if service:
            labels.append(f"com.docker.compose.service={service}")
        return self._client.containers.list(filters={"label": labels}, sparse=True)

    def close(self):
        self._undo.close()
