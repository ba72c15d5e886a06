"""Shortest paths by delay, in a network where the delay of some links is unknown.

A link with no stated delay takes its great-circle length, so it is unknown if an end has no
position. Such ends are *unlocated*, and those that unknown links join form a *gap*. Wherever a
gap's nodes really are, crossing it takes at least the great circle from entry to exit, by the
triangle inequality. A second graph has these crossings as links. Its distances are lower bounds,
so a pair's delay is certain if both graphs give the same.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import connected_components, dijkstra

from byzopt_model.errors import counted
from byzopt_model.limits import enforce_memory

_EARTH_RADIUS_KM = 6371.0
_KM_PER_MS = 200.0
_ROUNDING = 1e-9
_CROSSING_BYTES = 150
_NO_GAP = -1

_Indices = NDArray[np.int64]
_Floats = NDArray[np.float64]


class Links(NamedTuple):
    """One entry for each direction of each link."""

    sources: _Indices
    targets: _Indices
    ms: _Floats

    def only(self, selection: NDArray[np.bool_] | _Indices) -> "Links":
        return Links(self.sources[selection], self.targets[selection], self.ms[selection])


def great_circle_ms(one: _Floats, other: _Floats) -> _Floats:
    """The delay between rows of latitude and longitude, by the haversine formula."""
    latitude, longitude = np.radians(one).T
    to_latitude, to_longitude = np.radians(other).T
    across = np.cos(latitude) * np.cos(to_latitude) * np.sin((to_longitude - longitude) / 2) ** 2
    haversine = np.sin((to_latitude - latitude) / 2) ** 2 + across
    angle: _Floats = 2 * np.arcsin(np.sqrt(np.minimum(haversine, 1)))
    return angle * _EARTH_RADIUS_KM / _KM_PER_MS


class _Paths:
    """Distances from each source, computed when first needed."""

    def __init__(self, links: Links, size: int) -> None:
        # A sparse matrix would add parallel links up, so keep only the fastest.
        keys = links.sources * size + links.targets
        order = np.lexsort((links.ms, keys))
        self._keys, first = np.unique(keys[order], return_index=True)
        self._fastest = order[first]
        sources, targets, ms = links.only(self._fastest)
        # csgraph takes a stored zero for a link without delay.
        self._matrix = csr_matrix((ms, (sources, targets)), shape=(size, size))
        self._size = size
        self._rows: dict[int, _Floats] = {}

    def distance(self, source: int, target: int) -> float:
        if source not in self._rows:
            count = len(self._rows) + 1
            work = f"finding paths from {counted(count, 'place')}"
            # The lower bounds may need a second table, of up to twice the size.
            enforce_memory(3 * 8 * count * self._size, work, "Use fewer places.")
            self._rows[source] = dijkstra(self._matrix, indices=source)
        return float(self._rows[source][target])

    def links_along(self, source: int, target: int) -> _Indices:
        """The shortest path, as indices into the links."""
        _, before = dijkstra(self._matrix, indices=source, return_predecessors=True)
        keys = []
        while target != source:
            keys.append(int(before[target]) * self._size + target)
            target = int(before[target])
        return self._fastest[np.searchsorted(self._keys, keys)]


class Routes:
    def __init__(self, links: Links, degrees: _Floats) -> None:
        """`links` has no self-loops, and NaN for an unknown delay."""
        size = len(degrees)
        is_unknown = np.isnan(links.ms)
        known = links.only(~is_unknown)
        unknown = links.only(is_unknown)
        self._known = _Paths(known, size)
        self._gap_of = _gaps(unknown, degrees)
        self.unlocated: list[int] = np.flatnonzero(self._gap_of != _NO_GAP).tolist()
        self._bounds = self._known
        if self.unlocated:
            optimistic, self._gap_crossed = _with_crossings(known, unknown, self._gap_of, degrees)
            self._bounds = _Paths(optimistic, 2 * size)

    def delay_ms(self, source: int, target: int) -> float:
        """Over links of known delay. Infinite if they form no path."""
        return self._known.distance(source, target)

    def depends_on(self, source: int, target: int) -> list[int]:
        """Unlocated nodes whose positions could change the delay. Empty if it is certain."""
        if not self.unlocated:
            return []
        if ends := [end for end in (source, target) if self._gap_of[end] != _NO_GAP]:
            return ends
        bound = self._bounds.distance(source, target)
        if bound * (1 + _ROUNDING) >= self.delay_ms(source, target):
            return []
        crossed = self._gap_crossed[self._bounds.links_along(source, target)]
        in_gaps = np.isin(self._gap_of, crossed[crossed != _NO_GAP])
        return [node for node in self.unlocated if in_gaps[node]]


def _gaps(unknown: Links, degrees: _Floats) -> _Indices:
    """The number of each unlocated node's gap, and `_NO_GAP` for the other nodes."""
    size = len(degrees)
    is_unlocated = np.zeros(size, dtype=np.bool_)
    is_unlocated[unknown.sources] = True
    is_unlocated[unknown.targets] = True
    is_unlocated &= np.isnan(degrees[:, 0])
    inner = is_unlocated[unknown.sources] & is_unlocated[unknown.targets]
    ends = unknown.sources[inner], unknown.targets[inner]
    joined = csr_matrix((np.ones(len(ends[0])), ends), shape=(size, size))
    _, component = connected_components(joined, directed=False)
    return np.where(is_unlocated, component, _NO_GAP).astype(np.int64)


def _with_crossings(
    known: Links, unknown: Links, gap_of: _Indices, degrees: _Floats
) -> tuple[Links, _Indices]:
    """The known links and the fastest conceivable crossings, with the gap that each crosses.

    A stated link may also enter or leave a gap at an unlocated node, which could be anywhere, so
    that crossing takes no time. It leads to a copy of the node, from which only stated links
    continue: two such crossings in a row would bypass the great circle.
    """
    size = len(degrees)
    entries: dict[int, set[int]] = defaultdict(set)
    exits: dict[int, set[int]] = defaultdict(set)
    gaps = gap_of.tolist()
    for source, target in zip(unknown.sources.tolist(), unknown.targets.tolist(), strict=True):
        if gaps[source] == _NO_GAP:
            entries[gaps[target]].add(source)
        elif gaps[target] == _NO_GAP:
            exits[gaps[source]].add(target)
    leaves_gap = gap_of[known.sources] != _NO_GAP
    for node in np.unique(known.targets[gap_of[known.targets] != _NO_GAP]).tolist():
        entries[gaps[node]].add(node)
    for node in np.unique(known.sources[leaves_gap]).tolist():
        exits[gaps[node]].add(size + node)
    count = sum(len(entries[gap]) * len(exits[gap]) for gap in entries)
    work = f"bounding {counted(count, 'path')} through nodes without coordinates"
    enforce_memory(count * _CROSSING_BYTES, work, "Give their coordinates, or state the delays.")
    sources, targets, ms = known.only(leaves_gap)
    parts = [known, Links(size + sources, targets, ms)]
    crossed = [np.full(len(part.ms), _NO_GAP) for part in parts]
    for gap, starts in entries.items():
        sources = np.repeat(sorted(starts), len(exits[gap]))
        targets = np.tile(np.array(sorted(exits[gap]), dtype=np.int64), len(starts))
        ms = np.nan_to_num(great_circle_ms(degrees[sources], degrees[targets % size]))
        parts.append(Links(sources, targets, ms))
        crossed.append(np.full(len(ms), gap))
    return Links(*map(np.concatenate, zip(*parts, strict=True))), np.concatenate(crossed)
