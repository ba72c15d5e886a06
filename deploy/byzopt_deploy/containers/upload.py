"""Runs beside the coordinator, and writes each change of its folder to standard output.

This keeps the user's copy current, so a run can be watched, and resumed if the launcher is killed.
"""

import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from msgspec import Struct, json

from byzopt_deploy.containers.inside import RESULTS
from byzopt_formats.runs import layout
from byzopt_formats.runs.following import FollowedFile

GROWING = (layout.EVENTS, layout.MISSES, layout.PATHS, layout.HISTORY)
"""These are appended to, in this order. Every other file is replaced atomically."""

_POLL_S = 0.25


class Change(Struct):
    name: str
    offset: int
    data: bytes


class Uploader:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._growing = [FollowedFile(folder / name) for name in GROWING]
        self._versions: dict[str, int] = {}

    def changes(self) -> list[Change]:
        """Reads the files in the reverse of the order in which the coordinator writes them.

        Otherwise the copy could get a checkpoint without the history that leads up to it.
        """
        return [*self._replaced(), *self._grown()][::-1]

    def _replaced(self) -> Iterator[Change]:
        for file in self._folder.glob("[!.]*"):
            with suppress(OSError):
                version = file.stat().st_mtime_ns
                if file.name not in GROWING and version != self._versions.get(file.name):
                    yield Change(file.name, 0, file.read_bytes())
                    self._versions[file.name] = version

    def _grown(self) -> Iterator[Change]:
        for followed in reversed(self._growing):
            with suppress(OSError):
                if news := followed.read():
                    yield Change(followed.file.name, *news)


if __name__ == "__main__":
    uploader = Uploader(RESULTS)
    while True:  # it ends with the container
        sys.stdout.buffer.write(json.Encoder().encode_lines(uploader.changes()))
        sys.stdout.buffer.flush()
        time.sleep(_POLL_S)
