"""Encoding and parsing of frames. Any input parses to messages of the expected shape, or None.

Honest agents often send identical frames, and in the simulator all receivers share a process. So
the most recent short frames are cached, for both encoding and parsing. Long values bypass
protobuf, which would copy them twice. The bytes, and what they parse to, are the same.
"""

import re
from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import chain

from google.protobuf.message import DecodeError

from byzopt_algorithms.protocol import Message
from byzopt_proto import long_fields
from byzopt_proto.wire_pb2 import Frame

_FIRST = [0]
_SHORT_BYTES = 2**13
_CACHE_SIZE = 128

_HEADER = re.compile(rb"(?:[\x08\x10][\x80-\xff]{0,4}[\x00-\x7f]){0,2}")
"""The fields that `encode` writes before the values: the round and the hop, unless they are 0."""

_LONG_BYTES = 2**16
"""A value is worth handling outside protobuf from this length on."""


class Received:
    """A parsed frame. Several edges may share one, so callers must not mutate what it returns."""

    __slots__ = ("_cut_values", "_frame", "_messages", "_shape", "epoch", "hop", "round")

    def __init__(self, frame: Frame, cut_values: Sequence[bytes] = ()) -> None:
        """`cut_values` came before those that the `frame` still has."""
        self._frame = frame
        self._cut_values = cut_values
        self.round = frame.round
        self.hop = frame.hop
        self.epoch = frame.epoch
        self._shape: tuple[int, int, tuple[int, ...]] | None = None
        self._messages: list[Message] | None = None

    @property
    def legs(self) -> list[int]:
        return self._frame.legs[:]

    def messages(self, count: int, width: int, *sizes: int) -> list[Message] | None:
        """Exactly `count` messages of `width` values, each with one of the `sizes` or empty."""
        shape = (count, width, sizes)
        if shape != self._shape:
            self._messages = _messages(self._frame, self._cut_values, *shape)
            self._shape = shape
        return self._messages


def encode(
    round: int, hop: int, messages: tuple[Message, ...], epoch: int = 0, legs: Sequence[int] = ()
) -> bytes:
    values, entries, indices = _deduplicate(messages)
    if values and len(max(values, key=len)) >= _LONG_BYTES:
        before = Frame(round=round, hop=hop)
        after = Frame(entries=entries, messages=indices, epoch=epoch, legs=legs)
        spliced = long_fields.repeated(Frame.VALUES_FIELD_NUMBER, values)
        return b"".join([before.SerializeToString(), *spliced, after.SerializeToString()])
    frame = Frame(
        round=round,
        hop=hop,
        values=values,
        entries=entries,
        messages=indices,
        epoch=epoch,
        legs=legs,
    )
    return frame.SerializeToString()


def encoder(
    frame_bytes: int,
) -> Callable[[int, int, tuple[Message, ...], int, tuple[int, ...]], bytes]:
    """`encode`, for frames of at most that size."""
    return _encode_short if frame_bytes <= _SHORT_BYTES else encode


def parse(data: bytes) -> Received | None:
    return _parse_short(data) if len(data) <= _SHORT_BYTES else _parse_long(data)


def _deduplicate(messages: tuple[Message, ...]) -> tuple[Sequence[bytes], list[int], list[int]]:
    if len(messages) == 1 == len(messages[0]):  # fast path: avoids hashing a long value
        return messages[0], _FIRST, _FIRST
    distinct: dict[Message, int] = {}
    values: dict[bytes, int] = {}
    indices = [distinct.setdefault(message, len(distinct)) for message in messages]
    entries = [values.setdefault(value, len(values)) for value in chain.from_iterable(distinct)]
    return list(values), entries, indices


def _parse(data: bytes, cut_values: Sequence[bytes] = ()) -> Received | None:
    try:
        return Received(Frame.FromString(data), cut_values)
    except DecodeError:
        return None


def _parse_long(data: bytes) -> Received | None:
    """Cut out the long values that follow the header. protobuf judges all the rest."""
    header = _HEADER.match(data)
    assert header
    at = header.end()
    values = []
    while value := long_fields.find(Frame.VALUES_FIELD_NUMBER, data, at):
        if value.stop - value.start < _LONG_BYTES:
            break
        values.append(data[value])
        at = value.stop
    return _parse(header[0] + data[at:] if values else data, values)


_encode_short = lru_cache(_CACHE_SIZE)(encode)
_parse_short = lru_cache(_CACHE_SIZE)(_parse)


def _messages(
    frame: Frame, cut_values: Sequence[bytes], count: int, width: int, sizes: tuple[int, ...]
) -> list[Message] | None:
    indices = frame.messages[:]
    entries = frame.entries[:]
    values = [*cut_values, *frame.values[:]]
    if count == width == len(values) == 1 and indices == entries == _FIRST:  # fast path
        return [(values[0],)] if len(values[0]) in sizes or not values[0] else None
    if len(indices) != count or len(entries) % width:
        return None
    if not {0, *sizes}.issuperset(map(len, values)):
        return None
    try:
        flat = tuple([values[entry] for entry in entries])
        distinct = [flat[at : at + width] for at in range(0, len(flat), width)]
        return [distinct[index] for index in indices]
    except IndexError:
        return None
