"""Shared work: in the simulator, agents that would compute the same result compute it once.

Guarantee: `shared` returns the bits that the caller would have computed itself.

A result is reused only for the same inputs, which are compared bit for bit and never by a hash.
So agents that hold different values still get different results, and no disagreement is hidden.
Only byzopt's own pure functions are shared. Each agent runs a user's plugin itself, so one that is
not deterministic splits simulated agents as it would real ones.
"""

import threading
from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")

_PROBE = 8
"""Arrays that differ mostly do so within this many entries, which saves comparing the rest."""


class _Scope(threading.local):
    """By thread: simulations may run side by side, and a user's plugin has a thread of its own."""

    results: defaultdict[str, deque[tuple[object, Any]]] | None = None


_scope = _Scope()


@contextmanager
def sharing() -> Iterator[None]:
    """Within this block `shared` reuses results. Elsewhere it keeps nothing."""
    outer = _scope.results
    _scope.results = defaultdict(deque)
    try:
        yield
    finally:
        _scope.results = outer


def shared(kind: str, inputs: tuple[object, ...], compute: Callable[[], T], keep: int = 1) -> T:
    """`compute()`, unless one of the last `keep` results of that kind had the same `inputs`.

    `inputs` must hold all that the result depends on. Neither they nor the result may be changed
    afterwards, so an array comes back read-only.
    """
    if _scope.results is None:
        return compute()
    recent = _scope.results[kind]
    result: T
    for known, result in recent:
        if _same(known, inputs):
            return result
    while len(recent) >= keep:
        recent.pop()
    result = compute()
    if isinstance(result, np.ndarray):
        result.flags.writeable = False
    recent.appendleft((inputs, result))
    return result


def _same(one: Any, other: Any) -> bool:
    """Tuples may hold float arrays. Anything else is compared by `==`."""
    if one is other:
        return True
    if type(one) is not type(other):
        return False
    if type(one) is tuple:
        return len(one) == len(other) and all(map(_same, one, other))
    if type(one) is np.ndarray:
        return _same_bits(one, other)
    return bool(one == other)


def _same_bits(one: Any, other: Any) -> bool:
    """The layout counts too, since it decides the order in which numpy sums."""
    if (one.shape, one.strides, one.dtype) != (other.shape, other.strides, other.dtype):
        return False
    if one.flat[:_PROBE].tobytes() != other.flat[:_PROBE].tobytes():
        return False
    return one.size <= _PROBE or bool((one.view(np.uint64) == other.view(np.uint64)).all())
