"""Every member's host: the keys of `[network]`, with each `[[network.host]]` on top."""

from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from msgspec import structs

from byzopt_model.errors import ScenarioError
from byzopt_model.faults import THE_COORDINATOR
from byzopt_model.network.capacity import Rate, Trace
from byzopt_model.network.graph import Graph
from byzopt_model.network.host import Host
from byzopt_planner.network.members import members_named
from byzopt_planner.scenario.network import HostKeys, NetworkTable


def build_hosts(table: NetworkTable, graph: Graph, seed: int) -> dict[int, Host]:
    read_trace = cache(_read_trace)
    common = Host(seed, **_fields(table, "network", read_trace))
    hosts = dict.fromkeys(range(graph.n), common)
    hosts[THE_COORDINATOR] = structs.replace(common, compute_s=0.0)
    for position, given in enumerate(table.host):
        place = f"network.host[{position}]"
        fields = _fields(given, place, read_trace)
        for member in members_named(given.agent, graph, f"{place}.agent"):
            if member == THE_COORDINATOR and given.compute_ms:
                remedy = "Remove it, or add the time to the delay of the coordinator's links."
                raise ScenarioError("only agents compute", remedy, f"{place}.compute_ms")
            hosts[member] = structs.replace(hosts[member], **fields)
    return hosts


def _fields(table: HostKeys, place: str, read_trace: Callable[[str], Trace]) -> dict[str, Any]:
    """Those of a `Host` that the table gives."""
    fields: dict[str, Any] = {}
    if table.compute_ms is not None:
        fields["compute_s"] = table.compute_ms / 1e3
    for field, mbps, file in (
        ("uplink", table.uplink_mbps, table.uplink_trace),
        ("downlink", table.downlink_mbps, table.downlink_trace),
    ):
        if mbps is not None and file is not None:
            cause = f"the {field} has both a trace and {field}_mbps"
            raise ScenarioError(cause, "Remove one of them.", f"{place}.{field}_trace")
        if mbps is not None:
            fields[field] = Rate(8e-6 / mbps)
        elif file is not None:
            fields[field] = read_trace(file)
    return fields


def _read_trace(file: str) -> Trace:
    from byzopt_formats.readers.network import read_trace

    return Trace(read_trace(Path(file)).astype(float))
