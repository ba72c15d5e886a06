"""The traffic of a round by arithmetic alone, on a complete graph on which nobody lies.

Each exchange puts one frame on each of the `n(n−1)` edges. A frame holds its round, hop and epoch,
each distinct value once, and a byte for each entry of its message. That is exact for the first 127
rounds and for up to 128 distinct gradients.
"""

from collections.abc import Iterator
from math import perm
from typing import NamedTuple

_EPOCH_BYTES = 9


class Traffic(NamedTuple):
    frames: int
    bytes: int


class _Exchange(NamedTuple):
    entries: int
    value_bytes: int
    """Of one frame from each agent, together."""


def predicted(protocol: str, n: int, f: int, k: int, dimension: int) -> Traffic:
    """`protocol` is "trimmed", "eig" or "king". A repetition code shares out the `k` functions."""
    exchanges = list(_exchanges(protocol, n, f, k, _field(8 * dimension)))
    from_all = sum(
        n * (2 + 1 + _varint(hop) + _EPOCH_BYTES + _field(entries) + _field(1)) + value_bytes
        for hop, (entries, value_bytes) in enumerate(exchanges, start=1)
    )
    return Traffic(n * (n - 1) * len(exchanges), (n - 1) * from_all)


def _exchanges(protocol: str, n: int, f: int, k: int, vector: int) -> Iterator[_Exchange]:
    yield _Exchange(1, n * vector)
    if protocol == "eig":
        yield from (_Exchange(perm(n - 1, level), n * k * vector) for level in range(1, f + 1))
    elif protocol == "king":
        yield from [_Exchange(n, n * k * vector)] * 2
        votes, decree = _Exchange(n, n * _field(1)), _Exchange(n, _field(1) + (n - 1) * _field(0))
        yield from [votes, votes, decree] * (f + 1)


def _field(length: int) -> int:
    """A tag, a length, and so many bytes."""
    return 1 + _varint(length) + length


def _varint(number: int) -> int:
    return max(1, -(-number.bit_length() // 7))
