"""Agreement by exponential information gathering, after Pease, Shostak and Lamport (1980).

Guarantee, for `n > 3f`: after `f+1` exchanges all honest agents hold the same value for each
source, and for an honest source it is the one that it sent.

The *chain* `(s, a, b)` stands for "b says that a says that s sent this"; no agent appears in a
chain twice. Each exchange makes the chains one longer. Then, from the longest back, each chain
takes the value of a strict majority of its extensions, or nothing.

A chain that ends in an honest agent resolves everywhere to what that agent said: of its `n − f` or
more extensions at most `f` are faulty, a minority since `n > 3f`. That gives validity. Every chain
of `f+1` agents holds an honest one, where all honest agents resolve alike, and majorities of equal
values are equal. That gives agreement.
"""

from functools import lru_cache
from itertools import chain, permutations
from typing import NamedTuple

from byzopt_algorithms.protocol import NOTHING, Content, Exchange, Flow, Value


def exchanges(n: int, f: int) -> int:
    return min(f + 1, n)


def agree(exchange: Exchange, me: int, n: int, f: int, value: Value) -> Flow[list[Value]]:
    longest = exchanges(n, f)
    said = [value]  # by chain, in lexicographic order; at first there is only the empty chain
    for length in range(longest):
        spoken, extended = _level(n, length)
        content = Content.ECHOES if length else Content.OWN
        heard = yield from exchange(content, tuple([said[at] for at in spoken[me]]))
        everything = list(chain.from_iterable(heard))
        said = [everything[at] for at in extended]
    for length in range(longest - 1, 0, -1):
        extensions = n - length
        said = [_majority(said[at : at + extensions]) for at in range(0, len(said), extensions)]
    return said


def _majority(values: list[Value]) -> Value:
    if 2 * values.count(values[0]) > len(values):
        return values[0]
    middle = sorted(values)[len(values) // 2]  # a majority, once sorted, covers the middle
    return middle if 2 * values.count(middle) > len(values) else NOTHING


class _Level(NamedTuple):
    spoken: list[list[int]]
    """By agent: the chains that it speaks for, which are those without it."""
    extended: list[int]
    """For each longer chain: where its value is among all messages laid end to end."""


@lru_cache(maxsize=16)
def _level(n: int, length: int) -> _Level:
    spoken: list[list[int]] = [[] for _ in range(n)]
    places = []
    for number, members in enumerate(permutations(range(n), length)):
        for speaker in range(n):
            if speaker not in members:
                places.append((speaker, len(spoken[speaker])))
                spoken[speaker].append(number)
    return _Level(spoken, [speaker * len(spoken[0]) + at for speaker, at in places])
