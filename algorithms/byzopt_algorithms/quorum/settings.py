"""Each agent's settings under `quorum`."""

from msgspec import Struct


class Path(Struct, frozen=True, array_like=True):
    """The path of one copy of a function's gradient, or of the total, to one receiver."""

    function: int
    agents: tuple[int, ...]
    turn: int | None = None
    """With combiners and digests: its place in the rota of its fan. None if it is never spared."""


class Combining(Struct, frozen=True):
    """An agent's part in a run with combiners."""

    is_combiner: bool
    gathering_hops: int
    """Of the longest path to a combiner. The hops of a total are numbered on from there."""
    digests: bool
    """Whether some paths carry a digest in place of the vector."""


class QuorumSettings(Struct, frozen=True):
    k: int
    held: list[int]
    paths: list[Path]
    """The paths that include this agent, in an order that all agents share."""
    magnitude: float
    """A lower bound on the scale of rounding errors. Infinite if this agent cannot know it."""
    long: bool
    """Whether vectors are too long to be retained only for checking late copies."""
    combining: Combining | None = None
