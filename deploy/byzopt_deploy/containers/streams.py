"""The output of a process in a container, as Docker and Kubernetes both deliver it."""

from collections.abc import Iterable, Iterator
from pathlib import Path

STDOUT = 1


def split_output(
    parts: Iterable[tuple[int, bytes]], log: Path, yield_stdout: bool
) -> Iterator[bytes]:
    """Yields standard output if `yield_stdout` is set. Everything else goes to the log."""
    with log.open("ab", buffering=0) as file:
        for stream, data in parts:
            if yield_stdout and stream == STDOUT:
                yield data
            else:
                file.write(data)


def lines(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """The complete lines of a stream, whose chunks may end anywhere."""
    line = bytearray()
    for chunk in chunks:
        *ends, rest = chunk.split(b"\n")
        for end in ends:
            yield bytes(line + end)
            line.clear()
        line += rest
