"""Writing files so that neither a kill nor a full disk leaves one that cannot be read."""

import csv
import errno
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import SimpleNamespace

from byzopt_formats.runs.spreadsheet import to_cell
from byzopt_model.errors import encodable

NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
VANISHED = "the run's folder has vanished. Put it back, and continue with --resume"

_SPARE_BYTES = 2**13


def replace_file(file: Path, data: bytes) -> None:
    """Atomically: the file holds either its old content or its new one."""
    draft = file.with_name(f".{file.name}.new")
    try:
        with naming(file):
            draft.write_bytes(data)
            draft.replace(file)
    finally:
        draft.unlink(missing_ok=True)


def reserve_room(file: Path, size: int) -> None:
    """Set disk space aside, if there is any, for a slightly longer version of the file."""
    reserve = _reserve_of(file)
    with suppress(OSError), reserve.open("ab", buffering=0) as opened:
        if (missing := size + _SPARE_BYTES - opened.tell()) > 0:
            opened.write(os.urandom(missing))  # zeros may take no space


def release_room(file: Path) -> None:
    with suppress(OSError):
        _reserve_of(file).unlink()


def _reserve_of(file: Path) -> Path:
    return file.with_name(f".{file.name}.reserve")


@contextmanager
def naming(file: Path) -> Iterator[None]:
    """An error of `write` has no file name, and that of a draft means nothing to a user."""
    try:
        yield
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, error.strerror, str(file)) from error


def unwritable(error: OSError) -> str:
    if isinstance(error, FileNotFoundError):
        return VANISHED
    what = Path(os.fsdecode(error.filename)).name if error.filename else "the run's folder"
    cause = f"{what} cannot be written: {error.strerror}"
    return encodable(f"{cause}. Fix that, and continue with --resume")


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
            with naming(self.file), self.file.open("ab") as opened:
                opened.write(lines)
        except OSError:
            os.truncate(self.file, self.length)
            raise
        self.length += len(lines)
