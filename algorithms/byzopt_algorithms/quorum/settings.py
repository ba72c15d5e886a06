"""Each agent's settings under `quorum`."""

from msgspec import Struct


class Path(Struct, frozen=True, array_like=True):
    """The path of one copy of a function's gradient, from a holder to one receiver."""

    function: int
    agents: tuple[int, ...]


class QuorumSettings(Struct, frozen=True):
    k: int
    held: list[int]
    paths: list[Path]
    """The paths that include this agent, in an order that all agents share."""
    magnitude: float
    long: bool
    """Whether vectors are too long to be retained only for checking late copies."""
