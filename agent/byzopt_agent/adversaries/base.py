"""The class that every adversary derives from."""

from collections.abc import Iterable

from byzopt_agent.adversaries.context import Context
from byzopt_model.vectors import Vector


class Adversary:
    """Stands between an honest agent and all that it sends. Each method is honest by default.

    The constructor takes the scenario's other keys. `to` is an agent's name: the neighbour in
    `frame` and `delay`, else the final receiver. Keep what must outlive a round in `context.state`.
    """

    omniscient: bool = False
    """Whether it is shown `context.honest_values` before it sends."""

    def value(self, honest: Vector, to: str, context: Context) -> Vector | None:
        """Its own vector for agent `to`. None sends none."""
        return honest

    def relay(self, honest: Vector, to: str, context: Context) -> Vector | None:
        """Each vector that it relays or echoes for others. None drops it."""
        return honest

    def vote(self, honest: bool, to: str, context: Context) -> bool:
        """Each yes or no that it casts in phase king."""
        return honest

    def frame(self, honest: bytes, to: str, context: Context) -> Iterable[bytes]:
        """The byte strings to send in place of the encoded frame for one edge."""
        return [honest]

    def delay(self, to: str, context: Context) -> float:
        """The milliseconds for which to hold that frame back."""
        return 0.0

    def report(self, honest: bytes, context: Context) -> bytes:
        """Each encoded message to the coordinator: a `Notice` of `byzopt_proto/wire.proto`."""
        return honest
