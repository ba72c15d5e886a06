"""Small runs whose round times can be worked out by hand."""

import csv

import byzopt
from tests.scenarios import trimmed

VECTOR = [1.5] * 1000
"""At 8 Mbit/s it takes 8 ms, and a frame's or a report's other fields under 1% more."""

FAST_COORDINATOR = {"agent": "coordinator", "uplink_mbps": 1e9, "downlink_mbps": 1e9}


def small(n, rounds=3, start=0.0, **network):
    """A round is a release, one frame on each edge, and a report with two vectors."""
    graph = {"kind": "complete", "n": n}
    return trimmed(f=0, start=start, rounds=rounds, graph=graph, network=network)


def run(scenario, out=None):
    return byzopt.run(scenario, "sim", out=out)


def column(result, name):
    return [row[name] for row in result.history]


def by_edge(file, name):
    with file.open() as opened:
        return {
            (row["sender"], row["receiver"]): float(row[name]) for row in csv.DictReader(opened)
        }
