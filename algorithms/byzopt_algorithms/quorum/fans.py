"""The paths along which the holders of one vector send it."""

from collections import Counter
from collections.abc import Container, Iterable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from byzopt_algorithms.broadcast.fans import Path, find_fan
from byzopt_model import limits
from byzopt_model.network.graph import Graph


class Cut(NamedTuple):
    """Every path from the holders to `agent` starts at or passes through one of `through`."""

    agent: int
    through: tuple[int, ...]


class Fans(NamedTuple):
    """The fans of one function, or of the total."""

    holders: tuple[int, ...]
    paths: list[Path]
    """From a holder to a receiver."""
    cut: Cut | None
    """For the first agent that lacks paths."""
    abandoned: bool = False
    """Whether the search stopped early, because these paths alone pass the limit on legs."""

    @property
    def hops(self) -> int:
        return max(map(len, self.paths), default=2) - 1


def fans_from(graph: Graph, holders: Sequence[int], f: int) -> Fans:
    """To every agent. Each edge from a holder is a path, even to another holder."""
    ends = set(holders)
    wanted = 2 * f + 1
    cut = None
    paths = [(holder, to) for holder in sorted(ends) for to in graph.receivers[holder]]
    longer: list[Path] = []
    legs_left = limits.LEGS.since(2).most
    for agent in sorted(set(range(graph.n)) - ends):
        direct = ends.intersection(graph.senders[agent])
        if len(direct) < wanted:
            # No path passes through a holder, so the direct ones meet none of the others.
            fan = find_fan(graph.senders, agent, ends, wanted)
            relayed = [path[::-1] for path in fan.paths if path[-1] not in direct]
            longer += relayed
            legs_left -= legs_of(relayed)
            if len(fan.paths) < wanted and cut is None:
                cut = Cut(agent, fan.cut)
            if legs_left < 0:
                break
    return Fans(tuple(sorted(ends)), [*paths, *longer], cut, abandoned=legs_left < 0)


def needed_paths(fans: Fans, f: int) -> Iterator[Path]:
    """Of `fans_from`. A path between holders only adds an accuser, and most holders have enough."""
    direct = Counter(
        path[0] for path in fans.paths if len(path) == 2 and path[1] not in fans.holders
    )
    # Of `2f` direct receivers, `f+1` are honest if the holder is not.
    return (path for path in fans.paths if path[-1] not in fans.holders or direct[path[0]] < 2 * f)


def fans_to(graph: Graph, holders: Sequence[int], receivers: Iterable[int], f: int) -> Fans:
    """Exactly `2f+1` paths, one after another, to each of the receivers that is not a holder."""
    holders = tuple(sorted(holders))
    ends = set(holders)
    wanted = 2 * f + 1
    cut = None
    paths: list[Path] = []
    legs_left = limits.LEGS.most
    for agent in receivers:
        if agent in ends:
            continue
        direct = ((holder, agent) for holder in holders if graph.has_edge(holder, agent))
        chosen: list[Path] = list(islice(direct, wanted))
        # On a complete graph no flow would add a path, and a large one must not be listed.
        if len(chosen) < wanted and not graph.complete:
            fan = find_fan(graph.senders, agent, ends, wanted)
            chosen = [path[::-1] for path in fan.paths]
            if len(chosen) < wanted and cut is None:
                cut = Cut(agent, fan.cut)
        paths += chosen
        legs_left -= legs_of(chosen)
        if legs_left < 0:
            break
    return Fans(holders, paths, cut, abandoned=legs_left < 0)


def checking_paths(
    graph: Graph, fans: Fans, senders: Iterable[int], accusers: Container[int], f: int
) -> Iterator[Path]:
    """Edges between holders, which give each sender `2f` direct receivers that may accuse it."""
    direct = Counter(path[0] for path in fans.paths if len(path) == 2 and path[1] in accusers)
    for sender in senders:
        others = (to for to in fans.holders if to in accusers and graph.has_edge(sender, to))
        yield from ((sender, each) for each in islice(others, max(0, 2 * f - direct[sender])))


def legs_of(paths: Iterable[Path]) -> int:
    return sum(len(path) - 1 for path in paths)
