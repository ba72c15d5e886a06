"""Reads what has been appended to a file of a live run, without reading the rest again."""

from pathlib import Path

_TAIL_BYTES = 2**12


class FollowedFile:
    def __init__(self, file: Path) -> None:
        self.file = file
        self._length = 0
        self._tail = b""

    def read(self) -> tuple[int, bytes] | None:
        """The offset of the new bytes, and those bytes. None if the file has not changed.

        A coordinator that restarts truncates its files. The offset is then 0, also if the file has
        grown past its old length since.
        """
        with self.file.open("rb") as file:
            file.seek(self._length - len(self._tail))
            was_truncated = file.read(len(self._tail)) != self._tail
            offset = file.seek(0 if was_truncated else self._length)
            data = file.read()
        if not (data or was_truncated):
            return None
        self._length = offset + len(data)
        self._tail = (data if was_truncated else self._tail + data)[-_TAIL_BYTES:]
        return offset, data
