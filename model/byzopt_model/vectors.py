"""Vectors, and the bytes that they travel as."""

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]
Matrix = NDArray[np.float64]

COORDINATE = np.dtype("<f8")

ABSURD = 1e150
"""No larger number is believed: its square would be near overflow."""


def to_bytes(vector: Vector) -> bytes:
    return vector.astype(COORDINATE, copy=False).tobytes()


def from_bytes(data: bytes) -> Vector:
    """A read-only view of `data`."""
    return np.frombuffer(data, COORDINATE)
