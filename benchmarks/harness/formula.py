"""A closed formula for the traffic of a round, on a complete graph with no Byzantine agent.

Each exchange puts one frame on each of the `n(n−1)` edges. A frame holds its round, hop and epoch,
each distinct value once, and a byte for each entry of its message. That is exact for the first 127
rounds and for up to 128 distinct gradients.
"""

from collections.abc import Iterator
from math import perm
from typing import NamedTuple

_TAG_BYTES = 1
_ROUND_BYTES = _TAG_BYTES + 1
_EPOCH_BYTES = _TAG_BYTES + 8


class Traffic(NamedTuple):
    frames: int
    bytes: int


class _Exchange(NamedTuple):
    entries: int
    value_bytes: int
    """Summed over one frame from each agent."""


def predicted(protocol: str, n: int, f: int, k: int, dimension: int) -> Traffic:
    """`protocol` is "trimmed", "eig" or "king". A repetition code assigns the `k` functions."""
    exchanges = list(_exchanges(protocol, n, f, k, _field_bytes(8 * dimension)))
    one_frame_per_agent = 0
    for hop, (entries, value_bytes) in enumerate(exchanges, start=1):
        header_bytes = _ROUND_BYTES + _TAG_BYTES + _varint_bytes(hop) + _EPOCH_BYTES
        overhead_bytes = header_bytes + _field_bytes(entries) + _field_bytes(1)
        one_frame_per_agent += n * overhead_bytes + value_bytes
    return Traffic(n * (n - 1) * len(exchanges), (n - 1) * one_frame_per_agent)


def _exchanges(protocol: str, n: int, f: int, k: int, vector_bytes: int) -> Iterator[_Exchange]:
    yield _Exchange(1, n * vector_bytes)
    if protocol == "eig":
        yield from (
            _Exchange(perm(n - 1, level), n * k * vector_bytes) for level in range(1, f + 1)
        )
    elif protocol == "king":
        yield from [_Exchange(n, n * k * vector_bytes)] * 2
        votes = _Exchange(n, n * _field_bytes(1))
        kings_vote = _Exchange(n, _field_bytes(1) + (n - 1) * _field_bytes(0))
        yield from [votes, votes, kings_vote] * (f + 1)


def _field_bytes(length: int) -> int:
    """The size of a length-delimited protobuf field: its tag, its length and its payload."""
    return _TAG_BYTES + _varint_bytes(length) + length


def _varint_bytes(number: int) -> int:
    return max(1, -(-number.bit_length() // 7))
