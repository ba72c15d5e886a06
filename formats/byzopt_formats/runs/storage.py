"""Writing files so that neither a kill nor a full disk leaves one that cannot be read."""

import csv
import errno
import os
from collections.abc import Iterable
from pathlib import Path
from types import SimpleNamespace

from byzopt_formats.runs.spreadsheet import to_cell

NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
VANISHED = "the run's folder has vanished. Put it back, and continue with --resume"


def replace_file(file: Path, data: bytes) -> None:
    """Atomically: the file holds either its old content or its new one."""
    draft = file.with_name(f".{file.name}.new")
    try:
        draft.write_bytes(data)
        draft.replace(file)
    finally:
        draft.unlink(missing_ok=True)


def unwritable(error: OSError) -> str:
    if isinstance(error, FileNotFoundError):
        return VANISHED
    cause = f"the run's folder cannot be written: {error.strerror}"
    return f"{cause}. Fix that, and continue with --resume"


def csv_lines(rows: Iterable[Iterable[object]]) -> bytes:
    lines: list[str] = []
    # The writer quotes a carriage return only if its own lines end with one.
    csv.writer(SimpleNamespace(write=lines.append), lineterminator="\r\n").writerows(
        [to_cell(cell) if isinstance(cell, str) else cell for cell in row] for row in rows
    )
    return "".join(f"{line[:-2]}\n" for line in lines).encode(errors="replace")


class GrowingFile:
    """An append-only file of whole lines, which is first truncated to `length`."""

    def __init__(self, file: Path, length: int, header: bytes = b"") -> None:
        self.file = file
        self.length = length
        file.touch()
        os.truncate(file, length)
        if not length:
            self.append(header)

    def append(self, lines: bytes) -> None:
        if not lines:
            return
        try:
            with self.file.open("ab") as opened:
                opened.write(lines)
        except OSError:
            os.truncate(self.file, self.length)
            raise
        self.length += len(lines)
