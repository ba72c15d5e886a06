"""The user's copy of the folder that the coordinator writes inside its container.

A bind mount would not do: it fails on a remote engine, and leaves files that are not the user's.
"""

import tarfile
import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Protocol

from msgspec import MsgspecError, json

from byzopt_deploy.containers import inside
from byzopt_deploy.containers.archives import archive
from byzopt_deploy.containers.streams import lines
from byzopt_deploy.containers.upload import GROWING, Change
from byzopt_formats.runs import layout
from byzopt_formats.runs.storage import replace_file

_DRAIN_TIMEOUT_S = 10.0


class CoordinatorContainer(Protocol):
    """The launcher's access to the container in which the coordinator runs."""

    def put(self, folder: Path, archive: bytes) -> None: ...

    def get(self, folder: Path) -> Iterator[bytes]:
        """The folder as an archive. Raises `OSError` if the container no longer exists."""

    def output_of(self, command: list[str]) -> Iterator[bytes]:
        """The output of a command that runs beside the coordinator, until `stop`."""

    def start(self, on_exit: Callable[[str], None], on_line: Callable[[bytes], None]) -> None:
        """`on_line` gets each output line. `on_exit` gets the failure, or "" after a clean exit."""

    def write(self, data: bytes) -> None:
        """Write to the coordinator's standard input."""

    def stop(self) -> None:
        """Returns once its output has been read."""


class ResultsSync:
    def __init__(self, coordinator: CoordinatorContainer, folder: Path) -> None:
        """Uploads the files needed to resume, so the coordinator must not have started yet."""
        self._coordinator = coordinator
        self._folder = folder
        self._follower: threading.Thread | None = None
        (folder / layout.CLUSTER).unlink(missing_ok=True)
        needed = (folder / name for name in (layout.CHECKPOINT, layout.FAULTS, *GROWING))
        files = {file.name: file.read_bytes() for file in needed if file.exists()}
        if files:
            coordinator.put(inside.RESULTS, archive(files, inside.USER))

    def follow(self) -> None:
        """Keep the copy up to date, from a thread."""
        chunks = self._coordinator.output_of(inside.command("upload"))
        self._follower = threading.Thread(target=self._apply, args=[chunks], daemon=True)
        self._follower.start()

    def finish(self) -> None:
        """Copy the entire folder, once the coordinator has stopped."""
        if not self._follower:
            return  # the coordinator never started listening
        self._follower.join(_DRAIN_TIMEOUT_S)
        with tempfile.TemporaryFile() as packed:
            try:
                packed.writelines(self._coordinator.get(inside.RESULTS))
            except OSError:
                return  # the container was removed, so the copy stays as last updated
            packed.seek(0)
            with tarfile.open(fileobj=packed) as tar:
                files = {Path(entry.name).name: entry for entry in tar if entry.isfile()}
                # The result last: one that says "solved" must have its history beside it.
                for name in sorted(files, key=lambda name: name == layout.RESULT):
                    if name.startswith("."):
                        continue
                    if file := tar.extractfile(files[name]):
                        replace_file(self._folder / name, file.read())
        if layout.CHECKPOINT not in files:
            (self._folder / layout.CHECKPOINT).unlink(missing_ok=True)

    def _apply(self, chunks: Iterable[bytes]) -> None:
        with suppress(OSError, MsgspecError):  # `finish` copies whatever is missed
            for line in lines(chunks):
                change = json.decode(line, type=Change)
                file = self._folder / Path(change.name).name
                if change.offset:
                    with file.open("ab") as opened:
                        opened.write(change.data)
                else:
                    replace_file(file, change.data)
