"""Writes and finds protobuf's length-delimited fields, with fewer copies than protobuf makes.

protobuf copies a field's bytes into a message and then out of it, in either direction. But an
encoded message is a sequence of fields, each of which stands alone. So a long one can be spliced in
or cut out, and protobuf is left with the short ones.
"""

from collections.abc import Sequence

_LENGTH_DELIMITED = 2
_CONTINUES = 0x80
_LENGTH_BYTES = 4
"""A field of 256 MiB or more is left to protobuf, whose versions differ on the longest lengths."""


def repeated(number: int, values: Sequence[bytes]) -> list[bytes]:
    """A field with that number for each value, as pieces to be joined."""
    return [piece for value in values for piece in (_tag(number) + _varint(len(value)), value)]


def find(number: int, data: bytes, at: int) -> slice | None:
    """Where the bytes of the field that begins `at` are, if it has that number and is whole."""
    tag = _tag(number)
    if not data.startswith(tag, at):
        return None
    start = at + len(tag)
    length = 0
    for place, byte in enumerate(data[start : start + _LENGTH_BYTES]):
        length |= (byte & ~_CONTINUES) << 7 * place
        if byte < _CONTINUES:
            start += place + 1
            return slice(start, start + length) if start + length <= len(data) else None
    return None


def _tag(number: int) -> bytes:
    return _varint(number << 3 | _LENGTH_DELIMITED)


def _varint(number: int) -> bytes:
    encoded = bytearray()
    while number >= _CONTINUES:
        encoded.append(number % _CONTINUES | _CONTINUES)
        number >>= 7
    encoded.append(number)
    return bytes(encoded)
