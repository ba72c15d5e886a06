"""Every link of a scenario: the keys of `[network]`, with each `[[network.link]]` on top."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

from msgspec import structs

from byzopt_model.errors import ScenarioError
from byzopt_model.faults import THE_COORDINATOR
from byzopt_model.network.graph import Graph
from byzopt_model.network.links import Link
from byzopt_model.network.packet_loss import PacketLoss
from byzopt_planner.network.jitter import build_jitter
from byzopt_planner.network.members import Edge, links_named
from byzopt_planner.scenario.network import LinkTable, NetworkTable

_KEYS = ("delay_ms", "jitter_ms", "jitter", "loss", "packet_loss", "loss_burst", "bandwidth_mbps")

_NO_LOSS = 1e-30
"""No run would see a loss, and smaller probabilities underflow."""


@dataclass(frozen=True, eq=False)
class Links:
    default: Link
    """Of every edge that is not in `edges`. A large graph needs no entry for each."""
    edges: dict[Edge, Link]
    barrier: dict[Edge, Link]
    """From each agent to the coordinator, and back."""

    def __getitem__(self, link: Edge) -> Link:
        return self.barrier[link] if THE_COORDINATOR in link else self.edges.get(link, self.default)

    def distinct_edges(self, graph: Graph) -> set[Link]:
        has_default = len(self.edges) < len(graph.edges)
        return {*self.edges.values(), *([self.default] if has_default else [])}


class _Layer(NamedTuple):
    """The keys that one table gives, and when they hold."""

    keys: dict[str, Any]
    place: str
    from_s: float = 0.0
    until_s: float = math.inf

    @property
    def is_change(self) -> bool:
        return self.from_s > 0 or self.until_s < math.inf


def build_links(
    table: NetworkTable, graph: Graph, delays_ms: dict[Edge, float], notes: list[str]
) -> Links:
    """`delays_ms` take the place of `delay_ms`, on the links that have one."""
    common = _Layer(_keys_of(table, "network", notes), "network")
    layers = []
    layers_on: dict[Edge, tuple[int, ...]] = defaultdict(tuple)
    for position, given in enumerate(table.link):
        place = f"network.link[{position}]"
        named = links_named(given.sender, given.receiver, graph, place)
        for link in named:
            layers_on[link] += (position,)
        if not named:
            notes.append(f"{place} is not used: the algorithm sends nothing there")
        from_s = given.at_s or 0.0
        until_s = from_s + (given.for_s or math.inf)
        layers.append(_Layer(_keys_of(given, place, notes), place, from_s, until_s))
    if not any(layer.keys.get("packet_loss") for layer in (common, *layers)):
        bursty = (layer for layer in (common, *layers) if "loss_burst" in layer.keys)
        notes += [f"{each.place}.loss_burst is not used: it needs packet_loss" for each in bursty]

    @cache
    def stacked(is_edge: bool, delay_ms: float, positions: tuple[int, ...]) -> Link:
        keys = common.keys if is_edge else {}
        base = common._replace(keys=keys | {"delay_ms": delay_ms})
        return _over_time([base, *(layers[position] for position in positions)])

    def built(link: Edge, delay_ms: float) -> Link:
        is_edge = THE_COORDINATOR not in link
        return stacked(is_edge, delays_ms.get(link, delay_ms), layers_on.get(link, ()))

    differing = (link for link in delays_ms.keys() | layers_on if THE_COORDINATOR not in link)
    barrier_ms = table.delay_ms if table.barrier_delay_ms is None else table.barrier_delay_ms
    return Links(
        stacked(True, table.delay_ms, ()),
        {edge: built(edge, table.delay_ms) for edge in differing},
        {
            link: built(link, barrier_ms)
            for agent in range(graph.n)
            for link in ((agent, THE_COORDINATOR), (THE_COORDINATOR, agent))
        },
    )


def _keys_of(table: NetworkTable | LinkTable, place: str, notes: list[str]) -> dict[str, Any]:
    keys = {key: value for key in _KEYS if (value := getattr(table, key)) is not None}
    if table.jitter:
        keys["jitter"] = build_jitter(table.jitter, f"{place}.jitter", notes)
    return keys


def _over_time(layers: Sequence[_Layer]) -> Link:
    """A change takes precedence over what holds always, wherever the scenario lists it."""
    layers = sorted(layers, key=lambda layer: layer.is_change)
    moments = {moment for layer in layers for moment in (layer.from_s, layer.until_s)}
    (_, first), *changes = [
        (moment, _link_of([each for each in layers if each.from_s <= moment < each.until_s]))
        for moment in sorted(moments - {math.inf})
    ]
    return structs.replace(first, changes=tuple(changes))


def _link_of(layers: Sequence[_Layer]) -> Link:
    keys = {key: value for layer in layers for key, value in layer.keys.items()}
    packet_loss = None
    if (probability := keys.get("packet_loss", 0.0)) > _NO_LOSS:
        packet_loss = PacketLoss(probability, keys.get("loss_burst"))
        if packet_loss.onset > 1 + 1e-9:
            place = next(each.place for each in reversed(layers) if "loss_burst" in each.keys)
            cause = f"bursts so short cannot make up a packet_loss of {probability:g}"
            remedy = f"Give at least {probability / (1 - probability):.3g}, or remove this key."
            raise ScenarioError(cause, remedy, f"{place}.loss_burst")
    return Link(
        delay_s=keys["delay_ms"] / 1e3,
        jitter_s=keys.get("jitter_ms", 0.0) / 1e3,
        loss=keys.get("loss", 0.0),
        byte_s=8e-6 / keys["bandwidth_mbps"] if "bandwidth_mbps" in keys else 0.0,
        jitter=keys.get("jitter"),
        packet_loss=packet_loss,
    )
