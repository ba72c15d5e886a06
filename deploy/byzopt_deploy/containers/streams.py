"""The output of a process in a container, as Docker and Kubernetes both deliver it."""

from collections.abc import Iterable, Iterator
from pathlib import Path

STDOUT = 1


def logged(parts: Iterable[tuple[int, bytes]], log: Path, heard: bool) -> Iterator[bytes]:
    """Standard output, if it is `heard`. All else goes to the log."""
    with log.open("ab", buffering=0) as file:
        for stream, data in parts:
            if heard and stream == STDOUT:
                yield data
            else:
                file.write(data)


def lines(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """A stream is cut anywhere on its way."""
    line = bytearray()
    for chunk in chunks:
        *ends, rest = chunk.split(b"\n")
        for end in ends:
            yield bytes(line + end)
            line.clear()
        line += rest
