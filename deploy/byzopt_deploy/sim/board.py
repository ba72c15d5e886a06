"""The trusted party of the ideal broadcast, whose guarantee is in `broadcast/ideal.py`."""

from collections.abc import Callable, Iterable

from byzopt_algorithms.protocol import HopMessages, Message

Deliver = Callable[[int, HopMessages, int], None]
"""Is given a receiver, all messages, and the agent that was waited for last."""


class Board:
    """Collects a message from each released agent, and then hands all of them to each."""

    def __init__(self, deliver: Deliver) -> None:
        self._deliver = deliver
        self._released: set[int] = set()
        self._awaited: set[int] = set()
        self._messages: HopMessages = {}

    def begin(self, released: Iterable[int]) -> None:
        """A new attempt. Whatever was posted in the last one is dropped."""
        self._released = set(released)
        self._open()

    def post(self, agent: int, message: Message | None) -> None:
        if agent in self._awaited:
            if message is not None:
                self._messages[agent] = [message]
            self._stop_awaiting(agent)

    def withdraw(self, agent: int) -> None:
        """It has failed, and will never post. If it is only slow, the whole attempt times out."""
        self._released.discard(agent)
        if agent in self._awaited:
            self._stop_awaiting(agent)

    def _stop_awaiting(self, agent: int) -> None:
        self._awaited.remove(agent)
        if not self._awaited:
            for receiver in sorted(self._released):
                self._deliver(receiver, self._messages, agent)
            self._open()  # a user's algorithm may broadcast again in the same round

    def _open(self) -> None:
        self._awaited = set(self._released)
        self._messages = {}
