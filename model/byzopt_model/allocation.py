"""Has the C library keep the memory of long vectors from one round to the next.

By default glibc returns it to the kernel, which must then clear every page again in each round.
"""

import ctypes
import platform

from byzopt_model.vectors import COORDINATE, LONG

_TRIM_THRESHOLD, _MMAP_MAX, _ARENA_MAX = -1, -4, -8
"""The options of `mallopt`."""

_KEPT_VECTORS = 32


def reuse_memory(dimension: int) -> None:
    """For a member's own process, before it starts any thread."""
    if dimension >= LONG and platform.libc_ver()[0] == "glibc":
        kept = min(_KEPT_VECTORS * dimension * COORDINATE.itemsize, 2**31 - 1)
        for option, value in ((_TRIM_THRESHOLD, kept), (_MMAP_MAX, 0), (_ARENA_MAX, 1)):
            ctypes.CDLL(None).mallopt(option, value)
