"""Whose value each position of a message holds. Adversaries and traces ask; no protocol does."""

import math
from functools import lru_cache
from itertools import permutations

Chain = tuple[int, ...]
"""The agent whose value it is, and then those that have echoed it before the message's author."""


@lru_cache(maxsize=1024)
def chains_in(n: int, author: int, exchange: int, width: int) -> tuple[Chain, ...]:
    """A chain for each position. After the first exchange, the width tells the protocols apart."""
    if exchange == 1:
        return ((author,),) * width
    if width == n:  # phase king has an entry for each agent
        return tuple((agent,) for agent in range(n))
    if width == math.perm(n - 1, exchange - 1):  # eig has one for each chain without the author
        others = (agent for agent in range(n) if agent != author)
        return tuple(permutations(others, exchange - 1))
    return ((),) * width  # vectors that are supplied for digests are in no fixed order
