"""How a member's process treats the memory of long vectors, once they have been freed."""

import ctypes
import platform
import threading
import time

from byzopt_model.vectors import COORDINATE, HUGE, LONG

# The options of `mallopt`.
_TRIM_THRESHOLD = -1
_MMAP_MAX = -4
_ARENA_MAX = -8

_RETAINED_VECTORS = 32
_TRIM_INTERVAL_S = 0.1


def reuse_memory(dimension: int) -> None:
    """Have the C library keep long vectors' memory. Call it before the process starts a thread.

    By default glibc returns it to the kernel, which must then clear every page again in each round.
    Huge vectors are left to that, or each process would keep the most that it has ever needed.
    """
    if dimension < LONG or platform.libc_ver()[0] != "glibc":
        return
    options = {_ARENA_MAX: 1}
    if dimension < HUGE:
        options[_TRIM_THRESHOLD] = _RETAINED_VECTORS * dimension * COORDINATE.itemsize
        options[_MMAP_MAX] = 0
    libc = ctypes.CDLL(None)
    for option, value in options.items():
        libc.mallopt(option, value)
    if dimension >= HUGE:
        threading.Thread(target=_keep_trimming, args=(libc,), daemon=True).start()


def _keep_trimming(libc: ctypes.CDLL) -> None:
    """gRPC receives a message in small pieces, whose memory glibc returns only when asked."""
    while True:
        time.sleep(_TRIM_INTERVAL_S)
        libc.malloc_trim(0)
