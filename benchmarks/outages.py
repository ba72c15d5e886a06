"""The time that a run of five agents on 10 ms links loses to an unannounced fault, against the
simulator's. On `process` byzopt imposes the fault. Between network namespaces the kernel drops the
packets, and byzopt is told nothing; that needs root, iproute2 and nftables."""

import os
import shutil
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import Any

import byzopt
from benchmarks.harness.figures import Figure, Skipped
from benchmarks.harness.pairs import Pairs
from benchmarks.harness.scenarios import scenario
from byzopt_formats.runs import layout

Table = dict[str, Any]

_AGENTS = 5
_ROUNDS = 60
_TOLERANCE = 0.3

_SIDES = [[0, 1], [2, 3, 4, "coordinator"]]
_AT_S = (1.505, 1.515, 1.525)
"""A real fault lands anywhere in a round, so the simulator's figure is a median over these."""


def _partition(for_s: float) -> tuple[str, list[Table]]:
    return f"A partition of {for_s:g} s", [{"kind": "partition", "groups": _SIDES, "for_s": for_s}]


_NETWORK_FAULTS = dict(
    [
        *map(_partition, (1, 2.5, 5, 8, 15)),
        ("One agent isolated for 15 s", [{"kind": "isolate", "agent": 1, "for_s": 15}]),
        (
            "Its reports cut for 5 s",
            [{"kind": "cut", "from": 1, "to": "coordinator", "for_s": 5}],
        ),
    ]
)
_PROCESS_FAULTS: dict[str, list[Table]] = {
    "An agent paused for 3 s": [{"kind": "pause", "agent": 1, "for_s": 3}],
    "An agent paused for 15 s": [{"kind": "pause", "agent": 1, "for_s": 15}],
    "The coordinator paused for 3 s": [{"kind": "pause", "agent": "coordinator", "for_s": 3}],
    "An agent restarted at once": [{"kind": "restart", "agent": 1, "for_s": 0, "round": 30}],
    "Two restarted after 3 s": [{"kind": "restart", "agent": each, "for_s": 3} for each in (1, 2)],
    "The coordinator restarted after 3 s": [
        {"kind": "restart", "agent": "coordinator", "for_s": 3}
    ],
}


def measure(quick: bool) -> Iterator[Figure]:
    faults = dict([_partition(0.6)]) if quick else _NETWORK_FAULTS | _PROCESS_FAULTS
    moments = _AT_S[:1] if quick else _AT_S
    simulated = {
        name: median(_lost_to(tables, at_s, "sim") for at_s in moments)
        for name, tables in faults.items()
    }
    for name, tables in faults.items():
        real = [_lost_to(tables, at_s, "process") for at_s in moments]
        yield _figure(f"{name}, on `process`", real, simulated[name])
    if quick:
        return
    if os.geteuid() or not all(map(shutil.which, ("ip", "nft"))):
        raise Skipped("dropping packets needs root, iproute2 and nftables")
    for name, (table,) in _NETWORK_FAULTS.items():
        real = [_lost_to_dropped_packets(table) for _ in moments]
        yield _figure(f"{name}, with packets dropped", real, simulated[name])


def _figure(measure: str, real: list[float], simulated: float) -> Figure:
    times = Pairs(real, [simulated] * len(real))
    spread = f"{min(real):.2f} to {max(real):.2f} s"
    met = abs(times.ratio - 1) <= _TOLERANCE
    return Figure(measure, f"{times.summary('s')}; {spread}", f"within {_TOLERANCE:.0%}", met)


def _scenario(faults: list[Table]) -> byzopt.Scenario:
    return scenario("coded", _AGENTS, _ROUNDS, network={"delay_ms": 10}, fault=faults)


def _lost_s(folder: Path) -> float:
    """The time in rounds, beyond what as many median rounds take."""
    rounds_ms = [row["round_ms"] for row in layout.read_rows(folder / layout.HISTORY)]
    return float(sum(rounds_ms) - len(rounds_ms) * median(rounds_ms)) / 1e3


def _lost_to(tables: list[Table], at_s: float, runtime: str) -> float:
    faults = [table if "round" in table else table | {"at_s": at_s} for table in tables]
    with TemporaryDirectory() as folder:
        byzopt.run(_scenario(faults), runtime, out=folder)
        return _lost_s(Path(folder))


def _lost_to_dropped_packets(table: Table) -> float:
    from tests.deploy.namespaces import running

    with TemporaryDirectory() as folder, running(_scenario([]), _AGENTS, Path(folder)) as hosts:

        def addresses(members: list[Any]) -> str:
            names = (each if each == "coordinator" else f"agent-{each}" for each in members)
            return "{" + ", ".join(hosts.addresses[name] for name in names) + "}"

        matches = [
            f"ip saddr {addresses(senders)} ip daddr {addresses(receivers)}"
            for senders, receivers in _directions(table)
        ]
        with hosts.dropping(*matches):
            time.sleep(table["for_s"])
        hosts.processes["coordinator"].communicate()  # an isolated agent may miss the end
        return _lost_s(hosts.out)


def _directions(table: Table) -> list[list[list[Any]]]:
    """The senders and the receivers of the packets that the fault holds."""
    if table["kind"] == "cut":
        return [[[table["from"]], [table["to"]]]]
    others = [each for side in _SIDES for each in side if each != table.get("agent")]
    sides = table.get("groups") or [[table["agent"]], others]
    return [sides, sides[::-1]]
