"""Links under unannounced faults.

Guarantee: a link neither loses nor reorders anything, unless it is reset. As with TCP, whatever
meets a blocked link or a paused receiver is held, and arrives once it can. That includes the
opening and the closing of a stream, which is why a fault goes unnoticed until something times out.
"""

from collections import defaultdict, deque
from collections.abc import Callable

from byzopt_deploy.process_faults import ProcessFaults
from byzopt_deploy.sim.clock import Clock

Link = tuple[int, int]
"""A sender and a receiver. A member's link to itself carries its timers."""

Arrival = Callable[[], None]


class Links:
    def __init__(self, clock: Clock, processes: ProcessFaults) -> None:
        self._clock = clock
        self._processes = processes
        self._held: dict[Link, deque[Arrival]] = defaultdict(deque)

    def is_clear(self, link: Link) -> bool:
        sender, receiver = link
        if self._processes.state_of(receiver) == "paused":
            return False
        conditions = self._processes.conditions
        return sender == receiver or not conditions.blocks(sender, receiver, self._clock.now)

    def is_holding(self, link: Link) -> bool:
        return bool(self._held.get(link))

    def carry(self, link: Link, arrive: Arrival) -> None:
        """Its latency has passed, so it arrives now unless it is held."""
        if self.is_holding(link) or not self.is_clear(link):
            self._held[link].append(arrive)
        else:
            arrive()

    def release(self) -> None:
        """Conditions have changed: deliver whatever can pass now."""
        for link in list(self._held):
            while self.is_holding(link) and self.is_clear(link):
                self._held[link].popleft()()

    def reset(self, link: Link) -> None:
        self._held.pop(link, None)

    def reset_all(self, member: int) -> None:
        for link in [link for link in self._held if member in link]:
            self.reset(link)
