"""Files held in memory by name, and the tar archives that carry them to the engine."""

import io
import tarfile
from collections.abc import Mapping
from pathlib import Path


def files_in(folder: Path) -> dict[str, bytes]:
    """Keyed by path relative to the folder."""
    files = (file for file in sorted(folder.rglob("*")) if file.is_file())
    return {file.relative_to(folder).as_posix(): file.read_bytes() for file in files}


def write_files(folder: Path, files: Mapping[str, bytes]) -> None:
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)


def archive(files: Mapping[str, bytes], owner: int = 0) -> bytes:
    """Files owned by root are world-readable. Those of any other owner are private."""
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w") as tar:
        for name, content in files.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(content)
            entry.uid = owner
            entry.gid = owner
            entry.mode = 0o600 if owner else 0o644
            tar.addfile(entry, io.BytesIO(content))
    return packed.getvalue()
