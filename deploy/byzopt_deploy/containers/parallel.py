"""Calls to an engine or a cluster mostly wait, so they are made concurrently."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")

CALLS_AT_ONCE = 8


def for_each(call: Callable[[T], object], items: Iterable[T]) -> None:
    with ThreadPoolExecutor(CALLS_AT_ONCE) as pool:
        list(pool.map(call, items))
