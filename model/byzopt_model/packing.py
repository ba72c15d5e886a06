"""MessagePack for bundles and checkpoints. Only declared types are decoded: nothing is executed.

An *outline* is packed data in which each long vector is replaced by a name.
"""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, TypeVar

import numpy as np
from msgspec import msgpack

from byzopt_model.vectors import Vector, from_bytes, view_of

T = TypeVar("T")
_ARRAY = 1
_NAME = 2


def pack(data: object) -> bytes:
    return msgpack.encode(data, enc_hook=_pack_array)


def unpack(data: bytes, kind: type[T]) -> T:
    unpacked: T = _decoder(kind).decode(data)  # type: ignore[arg-type]
    return unpacked


def pack_outline(data: object, size: int, name: Callable[[Vector], bytes]) -> bytes:
    def pack_or_name(part: object) -> Any:
        if isinstance(part, np.ndarray) and part.shape == (size,):
            return msgpack.Ext(_NAME, name(part))
        return _pack_array(part)

    return msgpack.encode(data, enc_hook=pack_or_name)


def names_in(outline: bytes) -> list[bytes]:
    extensions: list[tuple[int, bytes]] = []
    msgpack.decode(outline, ext_hook=lambda code, data: extensions.append((code, bytes(data))))
    return [name for code, name in extensions if code == _NAME]


def fill_outline(outline: bytes, vectors: Mapping[bytes, bytes]) -> bytes:
    """The outline with its vectors restored: what `pack` returns for the original data."""

    def array(code: int, data: memoryview) -> Any:
        return from_bytes(vectors[bytes(data)]) if code == _NAME else _unpack_array(code, data)

    return pack(msgpack.decode(outline, ext_hook=array))


@cache
def _decoder(kind: Any) -> Any:
    return msgpack.Decoder(kind, ext_hook=_unpack_array, dec_hook=lambda _, value: value)


def _pack_array(data: object) -> Any:
    if isinstance(data, np.ndarray):
        return msgpack.Ext(_ARRAY, msgpack.encode((data.shape, view_of(data))))
    if isinstance(data, np.generic):
        return data.item()
    raise TypeError(f"a {type(data).__name__} is not plain data")


def _unpack_array(_: int, data: memoryview) -> Any:
    shape, numbers = msgpack.decode(data, type=tuple[list[int], bytes])
    return from_bytes(numbers).reshape(shape).copy()
