"""A member's downlink, which the senders that have something waiting share equally.

Guarantee: whatever `s − 1` other senders do, a sender gets at least `1/s` of the capacity, and its
frames keep their order. A single queue would let one sender's flood make all others late.

It is cut-through. A frame comes here with its last byte, but the earlier ones have been flowing in
at the `pace` of the sender's uplink and edge. So it first takes whatever capacity went unused
meanwhile, and only the rest of it queues.
"""

import heapq
import math
from collections import deque
from collections.abc import Callable

from byzopt_model.network.capacity import Gaps, Meter

Deliver = Callable[[], None]


class Downlink:
    def __init__(self, meter: Meter, flowing_s: Callable[[int, int, float], float]) -> None:
        """`flowing_s(sender, size, now)` is how long ago a frame's first byte came."""
        self._meter = meter
        self._flowing_s = flowing_s
        self._position = -math.inf
        self._unused = Gaps()
        self._queues: dict[int, deque[tuple[float, Deliver]]] = {}
        self._share = 0.0
        """The bytes that a sender would have got by now, had it always had something waiting."""
        self._heads: list[tuple[float, int]] = []
        """A heap: the share at which each sender's first frame has passed, and the sender."""
        self._passed: list[Deliver] = []
        self._alarm = math.inf

    @property
    def is_empty(self) -> bool:
        return not (self._heads or self._passed)

    def add(self, sender: int, size: int, deliver: Deliver, now: float) -> None:
        """Call `poll` next."""
        self._advance(now)
        began = self._meter.position(now - self._flowing_s(sender, size, now))
        left = size - sum(end - start for start, end in self._unused.take(began, size))
        queue = self._queues.setdefault(sender, deque())
        queue.append((left, deliver))
        if len(queue) == 1:
            heapq.heappush(self._heads, (self._share + left, sender))

    def drop(self, sender: int, now: float) -> None:
        """Its stream has ended, so what it has waiting is never delivered."""
        self._advance(now)
        if self._queues.pop(sender, None):
            self._heads = sorted(head for head in self._heads if head[1] != sender)

    def poll(self, now: float) -> float | None:
        """Delivers what has passed. Returns when to poll again, unless a poll is due by then."""
        self._advance(now)
        passed = self._passed
        self._passed = []
        for deliver in passed:
            deliver()
        if now >= self._alarm:
            self._alarm = math.inf
        due = self._meter.moment(self._next_position()) if self._heads else math.inf
        if due >= self._alarm:
            return None
        self._alarm = due
        return due

    def _next_position(self) -> float:
        return self._position + max(0.0, self._heads[0][0] - self._share) * len(self._heads)

    def _advance(self, now: float) -> None:
        position = self._meter.position(now)
        while self._heads and self._meter.moment(next_position := self._next_position()) <= now:
            self._position = next_position
            self._share, sender = heapq.heappop(self._heads)
            queue = self._queues[sender]
            self._passed.append(queue.popleft()[1])
            if queue:
                heapq.heappush(self._heads, (self._share + queue[0][0], sender))
        if position > self._position:
            if self._heads:
                self._share += (position - self._position) / len(self._heads)
            else:
                self._unused.add(self._position, position)
            self._position = position
