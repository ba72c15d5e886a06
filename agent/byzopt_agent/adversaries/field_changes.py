"""Changes to one field of a protobuf message. They follow its descriptor, and know no field."""

import math
import sys
from collections.abc import Iterator, MutableMapping, MutableSequence
from dataclasses import dataclass
from enum import StrEnum
from random import Random
from typing import Any

import numpy as np
from google.protobuf.descriptor import FieldDescriptor

from byzopt_model.vectors import Vector, from_bytes, to_bytes


class Change(StrEnum):
    NEARBY = "nearby"
    EXTREME = "extreme"
    STALE = "stale"
    FUTURE = "future"
    LARGEST = "largest"
    CLEAR = "clear"
    REPEAT = "repeat"


_JUST_BELOW_LIMITS = [0.99 * 10.0**power for power in (3, 12, 100, 150)]
"""Limits tend to be round powers of ten, and a value that just passes one does the most harm."""
_EXTREME_FLOATS = [math.nan, math.nan, math.inf, sys.float_info.max, 5e-324, *_JUST_BELOW_LIMITS]
_EXTREME_TEXTS = ["\x1b[2J\r\n\0", "../" * 8, "\U0010ffff"]
_LENGTH_PREFIX = 4
"""The most that a length prefix grows by when a field is padded."""
_MAX_ELEMENTS = 1000


def paths_in(descriptor: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Every field with its dotted path, nested ones included. A map counts as one field."""
    for field in descriptor.fields:
        yield prefix + field.name, field
        if field.message_type and not field.message_type.GetOptions().map_entry:
            yield from paths_in(field.message_type, f"{prefix}{field.name}.")


@dataclass
class FieldChanger:
    change: Change
    rng: Random
    estimate: Vector
    """Bytes that are a multiple of its size are taken to hold vectors."""
    agents: list[int]
    """Plausible elements for a list or map that is empty."""
    room: int
    """The bytes by which the message may grow."""

    def apply(self, message: Any, path: list[str], earlier: Any) -> None:
        """`earlier` is a message of the same type, to take stale values from."""
        name, *rest = path
        field = message.DESCRIPTOR.fields_by_name[name]
        value = getattr(message, name)
        if rest and isinstance(value, MutableSequence):
            for position, each in enumerate(value or [value.add()]):  # type: ignore[attr-defined]
                old = getattr(earlier, name)[position : position + 1]
                self.apply(each, rest, old[0] if old else type(each)())
        elif rest:
            if message.HasField(name):
                self.apply(value, rest, getattr(earlier, name))
        elif self.change in (Change.CLEAR, Change.STALE):
            message.ClearField(name)
            if self.change is Change.STALE:
                _copy_field(earlier, message, field)
        elif isinstance(value, MutableMapping):
            self._change_map(value, field.message_type.fields_by_name["value"])
        elif isinstance(value, MutableSequence):
            self._change_list(value, field)
        elif field.message_type:
            self.apply(message, [name, self.rng.choice(field.message_type.fields).name], earlier)
        else:
            setattr(message, name, self._changed(value, field))

    def _change_map(self, entries: Any, field: Any) -> None:
        keys = sorted(entries) if entries and self.change is not Change.REPEAT else self.agents
        if self.change is Change.EXTREME and self.rng.random() < 0.3:
            keys = [2**32 - 1]
        value = self._changed(field.default_value, field)
        for key in keys:
            entries[key] = self._changed(entries[key], field) if key in entries else value

    def _change_list(self, elements: Any, field: Any) -> None:
        if not elements:
            self._fill(elements, field)
        elif self.change is Change.REPEAT:
            elements.extend(elements[: self.rng.choice([1, _MAX_ELEMENTS])])
        elif field.message_type:
            inner = self.rng.choice(field.message_type.fields).name
            for each in elements:
                self.apply(each, [inner], each)
        else:
            everywhere = self.change is not Change.LARGEST and self.rng.random() < 0.6
            one = int(self.rng.random() * len(elements))
            for position in range(len(elements)) if everywhere else [one]:
                elements[position] = self._changed(elements[position], field)

    def _fill(self, elements: Any, field: Any) -> None:
        if field.message_type:
            elements.add()
        elif field.type == field.TYPE_BYTES:
            elements.append(self._changed_bytes(b""))
        elif self.change in (Change.NEARBY, Change.REPEAT):
            elements.extend(self.agents)
        else:
            elements.append(self._changed(0, field))

    def _changed(self, value: Any, field: Any) -> Any:
        if isinstance(value, bool):
            return not value
        if isinstance(value, int):
            is_wide = field.cpp_type == FieldDescriptor.CPPTYPE_UINT64
            return self._changed_integer(value, 2**64 - 1 if is_wide else 2**32 - 1)
        if isinstance(value, float):
            return float(self._changed_vector(np.array([value]))[0])
        if isinstance(value, str):
            return self._changed_text(value)
        return self._changed_bytes(value)

    def _changed_integer(self, value: int, most: int) -> int:
        if self.change is Change.LARGEST:
            return most
        if self.change is Change.EXTREME:
            return self.rng.choice([0, most // 2, most // 2 + 1, most])
        if self.change is Change.FUTURE:
            return min(most, value + self.rng.choice([1, 2, 3, 8, 1000, most // 2]))
        return min(most, abs(value + self.rng.choice([-2, -1, -1, 1, 1, 2])))

    def _changed_text(self, text: str) -> str:
        if self.change is Change.LARGEST:
            return text + "x" * self._padding()
        if self.change is Change.EXTREME:
            return self.rng.choice(_EXTREME_TEXTS)
        return text + "0"

    def _changed_bytes(self, data: bytes) -> bytes:
        if self.change is Change.LARGEST:
            return data + b"\xa5" * self._padding()
        data = data or to_bytes(self.estimate)
        if self.change is Change.REPEAT:
            return data * 2
        if len(data) % self.estimate.nbytes == 0:
            return to_bytes(self._changed_vector(from_bytes(data)))
        if self.change is Change.EXTREME:
            return self.rng.choice([b"\x00", b"\xff"]) * len(data)
        at = int(self.rng.random() * len(data))
        return data[:at] + bytes([data[at] ^ 1 << self.rng.randrange(8)]) + data[at + 1 :]

    def _changed_vector(self, vector: Vector) -> Vector:
        """In one coordinate or in all."""
        rng = self.rng
        sign = rng.choice([-1, 1])
        with np.errstate(all="ignore"):
            if self.change is Change.LARGEST:
                lie = np.full(vector.shape, sys.float_info.max)
            elif self.change is Change.EXTREME:
                lie = np.full(vector.shape, sign * rng.choice(_EXTREME_FLOATS))
            elif self.change is Change.FUTURE:
                lie = vector + sign * rng.choice([1.0, 60.0, 1e3, 1e6])
            else:
                # Most are within a few hundred units in the last place, where tolerances lie.
                error = math.ldexp(sign, -rng.choice([*range(43, 53), 30, 20, 7, 1]))
                nudged = vector + error * np.where(vector, np.abs(vector), 1.0)
                lie = rng.choice([nudged, nudged, nudged, -vector, np.zeros(vector.shape)])
        if rng.random() < 0.5:
            return lie
        return np.where(np.arange(vector.size) == int(rng.random() * vector.size), lie, vector)

    def _padding(self) -> int:
        padding = max(0, self.room - _LENGTH_PREFIX)
        self.room = 0
        return padding


def _copy_field(source: Any, target: Any, field: Any) -> None:
    only = type(source)()
    only.CopyFrom(source)
    for other, _ in source.ListFields():
        if other.name != field.name:
            only.ClearField(other.name)
    target.MergeFrom(only)
