"""Vectors, and their encoding on the wire."""

from hashlib import sha256

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]
Matrix = NDArray[np.float64]

COORDINATE = np.dtype("<f8")

MAX_MAGNITUDE = 1e150
"""Larger numbers are rejected as invalid: their squares would be near overflow."""

TINY = 1e-290
"""Below this magnitude doubles lose precision, and relative tolerances lose their meaning."""

DIGEST_BYTES = 32

LONG = 10_000
"""From this many coordinates on, relaying a vector costs more than using its digest."""

HUGE = 4_000_000
"""From this many on, a vector takes so much memory that saving it matters more than time."""


def to_bytes(vector: Vector) -> bytes:
    return vector.astype(COORDINATE, copy=False).tobytes()


def from_bytes(data: bytes) -> Vector:
    """A read-only view of `data`."""
    return np.frombuffer(data, COORDINATE)


def view_of(vector: Vector) -> memoryview:
    """The same bytes as `to_bytes`, without a copy."""
    return np.ascontiguousarray(vector, COORDINATE).data


def digest(data: bytes | memoryview) -> bytes:
    return sha256(data).digest()


def largest_magnitude(vector: Vector) -> float:
    """Of any coordinate, or NaN if one is NaN. It makes no copy."""
    return float(max(vector.max(), -vector.min()))


def is_sane(vector: Vector) -> bool:
    """Whether every coordinate is finite and below `MAX_MAGNITUDE`. It makes no copy."""
    return bool(vector.min() > -MAX_MAGNITUDE and vector.max() < MAX_MAGNITUDE)
