"""Collects an underlay from a graph's parser: its links' stated delays and its nodes' positions."""

import math
import re
from array import array
from collections.abc import Iterable
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

from byzopt_formats.readers.graphs.builder import Attributes, GraphBuilder
from byzopt_formats.readers.labels import terms
from byzopt_formats.readers.network.durations import (
    TITLE_UNITS,
    UNITS,
    USE_POINT,
    check_delay,
    milliseconds_in,
    split_unit,
)
from byzopt_formats.readers.numerals import EITHER, decimal_evidence, number, unit_sign
from byzopt_formats.readers.time_units import stated_unit
from byzopt_model.errors import ScenarioError, counted, listed

_ROLES = {
    **dict.fromkeys(("latitude", "lat"), "latitude"),
    **dict.fromkeys(("longitude", "lon", "lng", "long"), "longitude"),
    **dict.fromkeys(("unit", "units", "delay unit", "latency unit"), "unit"),
    "pos": "pos",
    "caption": "caption",
    "": "untitled",
}
_DELAY = frozenset({"delay", "latency"})
_QUALIFIERS = frozenset(
    {"link", "propagation", "prop", "one", "way", "oneway", "in", "avg", "mean", "median"}
)
_UNUSED = _DELAY | (
    {"rtt", "loss", "packetloss", "jitter", "dist", "distance", "length", "weight"}
    | {"bandwidth", "bandwidthup", "bandwidthdown", "bw", "capacity", "speed", "linkspeed"}
)
"""Words in the name of an attribute that a user may expect to have an effect."""


class _Meaning(NamedTuple):
    role: str
    """One of `_ROLES`, "delay", "rtt" or "unused". Empty if the attribute is irrelevant."""
    unit: str = ""


class UnderlayBuilder(GraphBuilder):
    def __init__(self, latency_unit: str | None) -> None:
        super().__init__()
        self.lines = {}
        self.node_places: dict[str, str] = {}
        """Where each node is declared, or else where it first appears."""
        self.node_attributes: dict[str, dict[str, Any]] = {}
        """By role: "latitude", "longitude" and "pos"."""
        self.link_ends = array("q")
        self.link_is_two_way = array("b")
        self.link_ms = array("d")
        """NaN where the file states no delay."""
        self.unused: dict[str, None] = {}
        self.has_untitled_column = False
        """Whether there is one that was not taken for delays."""
        self._latency_unit = latency_unit
        self._assumed_ms = 0
        self._halved = 0
        self._decimals: dict[str, str] = {}

    def select(self, attributes: Iterable[tuple[str, Any]]) -> Attributes:
        selected = []
        for name, value in attributes:
            role = _meaning(name).role
            value = value.strip() if isinstance(value, str) else value
            if not role or value in (None, "", []):
                continue
            if role == "unused":
                self.unused[name] = None
            else:
                selected.append((name, value))
        return tuple(selected)

    def describe_node(self, id: str, attributes: Attributes, place: str) -> None:
        self.node_places[id] = place
        for name, value in attributes:
            role = _meaning(name).role
            # Only a list is a position: Graphviz's `pos` is text, and is always a drawing's.
            if role in ("latitude", "longitude") or (role == "pos" and isinstance(value, list)):
                self.node_attributes.setdefault(id, {})[role] = value

    def add_edge(
        self,
        source: str | None,
        target: str | None,
        two_way: bool,
        place: str = "",
        attributes: Attributes = (),
    ) -> None:
        super().add_edge(source, target, two_way, place)
        for end in (source or "", target or ""):
            self.link_ends.append(self.ids[end])
            self.node_places.setdefault(end, place)
        self.link_is_two_way.append(two_way)
        place = place or f"the link from {source!r} to {target!r}"
        self.link_ms.append(self._delay_ms(attributes, place))

    def attribute_notes(self) -> list[str]:
        notes = []
        if self._assumed_ms:
            delays = counted(self._assumed_ms, "delay")
            notes.append(f"read {delays} without a unit as ms; otherwise set `latency_unit`")
        if self._halved:
            notes.append(f"halved the round trip of {counted(self._halved, 'link')}")
        if self.has_untitled_column:
            notes.append("ignored an untitled column; if it holds delays, set `latency_unit`")
        if self.unused:
            names = listed(repr(name[:40]) for name in self.unused)
            notes.append(f"the file also states {names}, which an underlay does not use")
        return notes

    def _delay_ms(self, attributes: Attributes, place: str) -> float:
        by_role: dict[str, list[tuple[str, str]]] = {}
        for name, value in attributes:
            by_role.setdefault(_meaning(name).role, []).append((name, str(value)))
        stated = by_role.get("delay") or by_role.get("rtt") or self._untitled(by_role)
        if not stated:
            return math.nan
        unit = by_role["unit"][0][1] if "unit" in by_role else ""
        first, *others = (
            self._parse(text, _meaning(name).unit or unit, place) for name, text in stated
        )
        if not all(math.isclose(first, other) for other in others):
            cause = f"the link has different delays in {listed(repr(name) for name, _ in stated)}"
            raise ScenarioError(cause, "Keep one of them.", place)
        if stated is by_role.get("rtt"):
            self._halved += 1
            return first / 2
        return first

    def _untitled(self, by_role: dict[str, list[tuple[str, str]]]) -> list[tuple[str, str]]:
        """An untitled column may hold any weight, so only a unit of time makes it a delay."""
        stated = by_role.get("untitled", [])
        if not stated or self._latency_unit or self._file_unit or split_unit(stated[0][1])[1]:
            return stated
        self.has_untitled_column = True
        return []

    @cached_property
    def _file_unit(self) -> str:
        """Parsers set the graph's attributes before they add an edge."""
        values = [(_meaning(name).role, str(value)) for name, value in self.graph_attributes]
        units = [value for role, value in values if role == "unit" and value.casefold() in UNITS]
        captions = [value for role, value in values if role == "caption"]
        return units[0] if units else stated_unit("", captions)

    def _parse(self, text: str, unit: str, place: str) -> float:
        numeral, own_unit = split_unit(text)
        unit = own_unit or unit or self._file_unit or self._latency_unit or ""
        if not unit:
            self._assumed_ms += 1
        ms = self._number(numeral, place)
        if not math.isnan(ms):
            ms *= milliseconds_in(unit or "ms", place)
        check_delay(ms, text, place)
        return ms

    def _number(self, numeral: str, place: str) -> float:
        # A plain space is more likely to separate two columns than thousands.
        if " " in numeral or unit_sign(numeral):
            return math.nan
        mark = "."
        if "," in numeral:
            mark = next(iter(decimal_evidence([numeral])), ".")
        if mark == EITHER:
            if "," not in self._decimals:
                cause = f"the comma in {numeral[:40]!r} may stand for decimals or thousands"
                raise ScenarioError(cause, USE_POINT, place)
            mark = ","
        if mark in numeral:
            self._decimals.setdefault(mark, numeral[:40])
        if len(self._decimals) > 1:
            cause = f"{self._decimals['.']!r} has a point but {self._decimals[',']!r} a comma"
            raise ScenarioError(cause, USE_POINT, place)
        return number(numeral, mark)


@lru_cache(maxsize=1024)
def _meaning(name: str) -> _Meaning:
    words = terms(re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name[:100]))
    if role := _ROLES.get(" ".join(words) or name):
        return _Meaning(role)
    # GML's keys arrive in lower case, so delayMs is one word.
    words = [part for word in words for part in re.split("(delay|latency|rtt)", word) if part]
    units = [word for word in words if word in TITLE_UNITS]
    measure = set(words) - _QUALIFIERS - set(units[:1])
    if measure and measure <= _DELAY:
        return _Meaning("delay", *units[:1])
    if measure == {"rtt"}:
        return _Meaning("rtt", *units[:1])
    return _Meaning("" if _UNUSED.isdisjoint(words) else "unused")
