"""The user's copy of the folder that the coordinator writes inside its container.

A bind mount would not do: it fails on a remote engine, and leaves files that are not the user's.
"""

import tarfile
import tempfile
import threading
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from docker.models.containers import Container
from msgspec import MsgspecError, json

from byzopt_coordinator.record import layout
from byzopt_coordinator.record.storage import replace_file
from byzopt_deploy.containers import inside
from byzopt_deploy.containers.archives import archive
from byzopt_deploy.containers.attachment import lines
from byzopt_deploy.containers.courier import GROWING, Change
from byzopt_deploy.containers.engine import FAILURES

_LAST_CHANGES_S = 10.0


class Mirror:
    def __init__(self, coordinator: Container, folder: Path) -> None:
        """Hands the coordinator what it needs to resume, so it must not have begun yet."""
        self._coordinator, self._folder = coordinator, folder
        self._follower: threading.Thread | None = None
        (folder / layout.CLUSTER).unlink(missing_ok=True)
        kept = (folder / name for name in (layout.CHECKPOINT, *GROWING))
        if files := {file.name: file.read_bytes() for file in kept if file.exists()}:
            coordinator.put_archive(str(inside.RESULTS), archive(files, inside.USER))

    def follow(self) -> None:
        """Keep the copy fresh, from a thread."""
        chunks = self._coordinator.exec_run(inside.command("courier"), stderr=False, stream=True)
        self._follower = threading.Thread(target=self._apply, args=[chunks.output], daemon=True)
        self._follower.start()

    def finish(self) -> None:
        """Copy the folder whole, once the coordinator has stopped."""
        if not self._follower:
            return  # it never got as far as a run
        self._follower.join(_LAST_CHANGES_S)
        with tempfile.TemporaryFile() as packed:
            packed.writelines(self._coordinator.get_archive(str(inside.RESULTS))[0])
            packed.seek(0)
            with tarfile.open(fileobj=packed) as tar:
                files = {Path(entry.name).name: entry for entry in tar if entry.isfile()}
                # The result last: one that says "solved" must have its history beside it.
                for name in sorted(files, key=lambda name: name == layout.RESULT):
                    if not name.startswith(".") and (file := tar.extractfile(files[name])):
                        replace_file(self._folder / name, file.read())
        if layout.CHECKPOINT not in files:
            (self._folder / layout.CHECKPOINT).unlink(missing_ok=True)

    def _apply(self, chunks: Iterable[bytes]) -> None:
        with suppress(*FAILURES, MsgspecError):  # `finish` makes up for it
            for line in lines(chunks):
                change = json.decode(line, type=Change)
                file = self._folder / Path(change.name).name
                if change.offset:
                    with file.open("ab") as opened:
                        opened.write(change.data)
                else:
                    replace_file(file, change.data)
