"""Frames to bytes and back. Any bytes read as messages of the right shape, or as None."""

from itertools import chain

from google.protobuf.message import DecodeError

from byzopt_agent.protocol.flow import Message
from byzopt_proto.wire_pb2 import Frame


def encode(round: int, hop: int, messages: tuple[Message, ...]) -> bytes:
    distinct: dict[Message, int] = {}
    values: dict[bytes, int] = {}
    picks = [distinct.setdefault(message, len(distinct)) for message in messages]
    entries = [values.setdefault(value, len(values)) for value in chain.from_iterable(distinct)]
    frame = Frame(round=round, hop=hop, values=values, entries=entries, messages=picks)
    return frame.SerializeToString()


def parse(data: bytes) -> Frame | None:
    try:
        return Frame.FromString(data)
    except DecodeError:
        return None


def messages_of(frame: Frame, count: int, width: int, size: int) -> list[Message] | None:
    """Exactly `count` messages of `width` values, each of `size` bytes or none."""
    picks, entries, values = frame.messages[:], frame.entries[:], frame.values[:]
    if len(picks) != count or len(entries) % width or not {0, size}.issuperset(map(len, values)):
        return None
    try:
        flat = tuple([values[entry] for entry in entries])
        distinct = [flat[at : at + width] for at in range(0, len(flat), width)]
        return [distinct[pick] for pick in picks]
    except IndexError:
        return None
