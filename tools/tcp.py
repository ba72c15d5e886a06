"""The simulator against real TCP, as a Markdown table: `python -m tools.tcp [ROW...]`.

It needs root. The method is described in docs/network.md.
"""

import statistics
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import byzopt
from benchmarks.harness.hardware import hardware
from byzopt.api.progress import progress_display
from byzopt_formats.runs import layout
from tests.deploy.shaped import ShapedHosts

WARM_UP = 3
"""Rounds that are left out, in which TCP and HTTP/2 open their windows."""

SEEDS = range(10)

_MAX_WIRE_LOSS = 2e-4


class Case(NamedTuple):
    algorithm: str
    agents: int
    weights: int
    rounds: int
    network: dict[str, float]
    congestion_control: str = "cubic"

    def scenario(self, **network: Any) -> byzopt.Scenario:
        return byzopt.Scenario(
            algorithm=self.algorithm,
            rounds=WARM_UP + self.rounds,
            start=[1.5] * self.weights,
            recover=True,
            graph={"kind": "complete", "n": self.agents},
            problem={"functions": [{"kind": "quadratic", "center": 2}]},
            step={"size": 0.01},  # so that every round has new vectors
            # The real run is told nothing of its links, so its default deadline would not do.
            network={"deadline_ms": 30_000, **network},
        )

    def __str__(self) -> str:
        network = ", ".join(f"`{key} = {value:g}`" for key, value in self.network.items())
        if self.congestion_control != "cubic":
            network += f", under {self.congestion_control.upper()}"
        return f"`{self.algorithm}` | {self.agents} | {self.weights:,} | {network}"


SLOW = {"uplink_mbps": 10, "downlink_mbps": 10}
FAST = {"uplink_mbps": 100}
"""Without any limit, a burst of packets would overflow the test bed's wires."""

CASES = [
    Case("coded", 4, 1, 60, {"delay_ms": 40}),
    Case("trimmed", 4, 100_000, 20, {"uplink_mbps": 10}),
    Case("trimmed", 10, 100_000, 4, {"uplink_mbps": 10}),
    Case("trimmed", 4, 25_000, 10, FAST | {"downlink_mbps": 10}),
    Case("coded", 4, 100_000, 6, {"uplink_mbps": 10, "delay_ms": 20}),
    Case("coded", 7, 25_000, 12, SLOW | {"delay_ms": 20}),
    Case("quorum", 4, 100_000, 15, {"uplink_mbps": 10, "delay_ms": 20}),
    Case("quorum", 4, 25_000, 60, SLOW | {"delay_ms": 20}),
    Case("coded", 4, 1, 300, {"delay_ms": 10, "packet_loss": 0.01}),
    Case("quorum", 4, 1, 1000, {"delay_ms": 10, "packet_loss": 0.05}),
    Case("coded", 4, 25_000, 60, FAST | {"delay_ms": 20, "packet_loss": 0.001}),
    Case("coded", 4, 25_000, 30, FAST | {"delay_ms": 20, "packet_loss": 0.01}),
    Case("coded", 4, 25_000, 15, FAST | {"delay_ms": 20, "packet_loss": 0.05}),
    Case("coded", 4, 25_000, 15, {"uplink_mbps": 10, "delay_ms": 20, "packet_loss": 0.01}),
    Case("coded", 4, 25_000, 30, FAST | {"delay_ms": 20, "packet_loss": 0.01}, "bbr"),
    Case("coded", 4, 25_000, 20, FAST | {"delay_ms": 100}),
]


def real_ms(case: Case, folder: Path) -> list[float]:
    bed = ShapedHosts(case.scenario(), folder, case.network, case.congestion_control)
    with bed.started() as hosts:
        hosts.processes["coordinator"].communicate()  # an agent that lags may miss the end
        if (lost := hosts.lost_by_wires()) > _MAX_WIRE_LOSS:
            print(f"the test bed itself lost {lost:.2%} of the packets of {case}", file=sys.stderr)
    result = layout.read_result(hosts.out)
    if result.rounds < WARM_UP + case.rounds:
        raise RuntimeError(f"{case} ended as {result.verdict}: {result.reason}")
    return [row["round_ms"] for row in layout.read_rows(hosts.out / layout.HISTORY)][WARM_UP:]


def simulated_ms(case: Case) -> list[float]:
    seeds = SEEDS if "packet_loss" in case.network else SEEDS[:1]
    runs = (byzopt.run(case.scenario(seed=seed, **case.network), "sim") for seed in seeds)
    return [row["round_ms"] for run in runs for row in run.history[WARM_UP:]]


def main() -> None:
    cases = [CASES[int(row) - 1] for row in sys.argv[1:]] or CASES
    print(hardware(), end="\n\n")
    print(
        "| Algorithm | Agents | Weights | Network | Simulated, ms | Real, ms | Real ÷ simulated |"
    )
    print("|---|--:|--:|---|--:|--:|--:|")
    with progress_display("case", len(cases), True) as show:
        for done, case in enumerate(cases, start=1):
            with TemporaryDirectory() as folder:
                real = statistics.fmean(real_ms(case, Path(folder)))
            simulated = statistics.fmean(simulated_ms(case))
            ratio = real / simulated
            print(f"| {case} | {simulated:,.0f} | {real:,.0f} | {ratio:.2f} |", flush=True)
            show(done)


if __name__ == "__main__":
    main()
