"""MessagePack for bundles and checkpoints. Only declared types come out: nothing is executed."""

from typing import Any, TypeVar

import msgspec
import numpy as np

from byzopt_model.vectors import from_bytes, to_bytes

T = TypeVar("T")
_ARRAY = 1


def pack(data: object) -> bytes:
    return msgspec.msgpack.encode(data, enc_hook=_pack_array)


def unpack(data: bytes, kind: type[T]) -> T:
    decoder = msgspec.msgpack.Decoder(kind, ext_hook=_unpack_array, dec_hook=lambda _, held: held)
    return decoder.decode(data)


def _pack_array(data: object) -> Any:
    if isinstance(data, np.generic):
        return data.item()
    if isinstance(data, np.ndarray):
        return msgspec.msgpack.Ext(_ARRAY, pack((data.shape, to_bytes(data))))
    raise TypeError(f"a {type(data).__name__} is not plain data")


def _unpack_array(_: int, data: memoryview) -> Any:
    shape, numbers = msgspec.msgpack.decode(data, type=tuple[list[int], bytes])
    return from_bytes(numbers).reshape(shape).copy()
