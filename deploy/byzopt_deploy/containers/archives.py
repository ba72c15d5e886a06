"""Sets of files by name, and the tar archives in which they go to the engine."""

import io
import tarfile
from collections.abc import Mapping
from pathlib import Path


def files_in(folder: Path) -> dict[str, bytes]:
    """By path from the folder."""
    files = (file for file in sorted(folder.rglob("*")) if file.is_file())
    return {file.relative_to(folder).as_posix(): file.read_bytes() for file in files}


def write_files(folder: Path, files: Mapping[str, bytes]) -> None:
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)


def archive(files: Mapping[str, bytes], owner: int = 0) -> bytes:
    """Root's files are for all to read, and another owner's for that owner alone."""
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w") as tar:
        for name, content in files.items():
            entry = tarfile.TarInfo(name)
            entry.size, entry.uid, entry.gid = len(content), owner, owner
            entry.mode = 0o600 if owner else 0o644
            tar.addfile(entry, io.BytesIO(content))
    return packed.getvalue()
