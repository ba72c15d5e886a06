"""What the plan of `quorum` tells each agent."""

from msgspec import Struct


class Path(Struct, frozen=True, array_like=True):
    """The way of one copy of a function's gradient, from a holder to one receiver."""

    function: int
    agents: tuple[int, ...]


class QuorumSettings(Struct, frozen=True):
    k: int
    held: list[int]
    paths: list[Path]
    """Those that this agent is on, in an order that all agents share."""
    magnitude: float
    long: bool
    """Whether vectors are so long that none is kept just to check a late copy against."""
