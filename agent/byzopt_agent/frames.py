"""Frames to bytes and back. Any bytes read as messages of the right shape, or as None.

Honest agents often send the very same frame, and in the simulator all its receivers share a
process. So the last few short frames are remembered, in both directions.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from itertools import chain

from google.protobuf.message import DecodeError

from byzopt_algorithms.protocol import Message
from byzopt_proto.wire_pb2 import Frame

_FIRST = [0]
_SHORT_BYTES, _REMEMBERED = 2**13, 128


class Received:
    """A readable frame. Several edges may hold the same one, so nobody changes what it returns."""

    __slots__ = ("_frame", "_messages", "_shape", "epoch", "hop", "round")

    def __init__(self, frame: Frame) -> None:
        self._frame, self.round, self.hop, self.epoch = frame, frame.round, frame.hop, frame.epoch
        self._shape: tuple[int, int, int] | None = None
        self._messages: list[Message] | None = None

    @property
    def legs(self) -> list[int]:
        return self._frame.legs[:]

    def encoded(self) -> bytes:
        return self._frame.SerializeToString()

    def messages(self, count: int, width: int, size: int) -> list[Message] | None:
        """Exactly `count` messages of `width` values, each of `size` bytes or none."""
        if (shape := (count, width, size)) != self._shape:
            self._messages, self._shape = _messages(self._frame, *shape), shape
        return self._messages


def encode(
    round: int, hop: int, messages: tuple[Message, ...], epoch: int = 0, legs: Sequence[int] = ()
) -> bytes:
    values, entries, picks = _numbered(messages)
    frame = Frame(
        round=round, hop=hop, values=values, entries=entries, messages=picks, epoch=epoch, legs=legs
    )
    return frame.SerializeToString()


def encoder(
    frame_bytes: int,
) -> Callable[[int, int, tuple[Message, ...], int, tuple[int, ...]], bytes]:
    """`encode`, for frames of at most that size."""
    return _encode_short if frame_bytes <= _SHORT_BYTES else encode


def parse(data: bytes) -> Received | None:
    return _parse_short(data) if len(data) <= _SHORT_BYTES else _parse(data)


def _numbered(messages: tuple[Message, ...]) -> tuple[Iterable[bytes], list[int], list[int]]:
    if len(messages) == 1 == len(messages[0]):  # the commonest frame, whose value may be long
        return messages[0], _FIRST, _FIRST
    distinct: dict[Message, int] = {}
    values: dict[bytes, int] = {}
    picks = [distinct.setdefault(message, len(distinct)) for message in messages]
    entries = [values.setdefault(value, len(values)) for value in chain.from_iterable(distinct)]
    return values, entries, picks


def _parse(data: bytes) -> Received | None:
    try:
        return Received(Frame.FromString(data))
    except DecodeError:
        return None


_encode_short, _parse_short = lru_cache(_REMEMBERED)(encode), lru_cache(_REMEMBERED)(_parse)


def _messages(frame: Frame, count: int, width: int, size: int) -> list[Message] | None:
    picks, entries, values = frame.messages[:], frame.entries[:], frame.values[:]
    if count == width == len(values) == 1 and picks == entries == _FIRST:  # the commonest frame
        return [(values[0],)] if len(values[0]) in (0, size) else None
    if len(picks) != count or len(entries) % width or not {0, size}.issuperset(map(len, values)):
        return None
    try:
        flat = tuple([values[entry] for entry in entries])
        distinct = [flat[at : at + width] for at in range(0, len(flat), width)]
        return [distinct[pick] for pick in picks]
    except IndexError:
        return None
