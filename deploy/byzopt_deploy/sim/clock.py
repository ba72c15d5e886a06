"""Virtual time: a queue of actions, each due at a moment. Ties run in the order of scheduling."""

import heapq
from collections.abc import Callable
from itertools import count
from typing import Any

Event = tuple[float, int, Callable[..., None], tuple[Any, ...]]
"""A moment, a serial number, an action and its arguments."""


class Clock:
    def __init__(self) -> None:
        self.now = 0.0
        self.events: list[Event] = []
        """A heap."""
        self._serial = count()

    def call_at(self, moment: float, action: Callable[..., None], *arguments: object) -> None:
        heapq.heappush(self.events, (moment, next(self._serial), action, arguments))

    def call_after(self, seconds: float, action: Callable[..., None], *arguments: object) -> None:
        self.call_at(self.now + seconds, action, *arguments)

    def step(self) -> None:
        """Skip ahead to the next action, and run it."""
        moment, _, action, arguments = heapq.heappop(self.events)
        if moment > self.now:
            self.now = moment
        action(*arguments)
