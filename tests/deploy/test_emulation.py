"""The network model on real processes. A busy machine only adds time, so all bounds are lower."""

import asyncio
import time

import pytest

import byzopt
from byzopt_model.network.capacity import Rate
from byzopt_model.network.host import EmulatedHost, Host
from byzopt_model.network.real_time import DelayLine, DownlinkGate
from tests.planner.network.studies import FAST_COORDINATOR, VECTOR, column, small
from tests.scenarios import coded, quorum

NETWORKS = {
    "uplinks": ({"uplink_mbps": 1}, (2 + 2) * 64),
    "downlinks": ({"downlink_mbps": 1, "host": [FAST_COORDINATOR]}, 2 * 64),
    "its downlink": ({"host": [{"agent": "coordinator", "downlink_mbps": 2}]}, 3 * 2 * 32),
    "its uplink": ({"host": [{"agent": "coordinator", "uplink_mbps": 0.001}]}, 3 * 8 * 10),
    "its link": ({"link": [{"from": "coordinator", "to": 1, "delay_ms": 150}]}, 150),
    "a report's link": ({"link": [{"from": 1, "to": "coordinator", "bandwidth_mbps": 1}]}, 128),
    "a straggler": ({"host": [{"agent": 2, "compute_ms": 150}]}, 150),
}
"""With the least time of a round of three agents, in ms. A vector takes 64 ms at 1 Mbit/s."""


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=() if name == "uplinks" else pytest.mark.slow) for name in NETWORKS],
)
def test_a_round_takes_at_least_what_the_model_says(name):
    network, least_ms = NETWORKS[name]
    result = byzopt.run(small(3, 3, VECTOR, **network), "process")
    assert min(column(result, "round_ms")) >= 0.99 * least_ms


@pytest.mark.slow
def test_processes_draw_the_delays_that_the_simulator_does():
    jitter = {"kind": "lognormal", "median_ms": 20, "sigma": 1}
    link = [{"from": "*", "to": "coordinator", "jitter": jitter, "packet_loss": 0.1}]
    scenario = small(3, 15, jitter=jitter, packet_loss=0.05, link=link)
    simulated, real = (column(byzopt.run(scenario, on), "round_ms") for on in ("sim", "process"))
    assert max(simulated) > 3 * min(simulated)
    assert all(ms >= least - 0.1 for ms, least in zip(real, simulated, strict=True))


@pytest.mark.slow
def test_a_restarted_agent_knows_the_runs_time():
    link = [{"from": 0, "to": "*", "delay_ms": 500, "at_s": 1.5}]
    fault = [{"kind": "restart", "agent": 0, "round": 12, "rounds": 1}]
    scenario = coded(rounds=13, fault=fault, network={"delay_ms": 40, "link": link})
    assert column(byzopt.run(scenario, "process"), "round_ms")[-1] >= 500


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", [coded, quorum])
def test_a_run_recovers_from_faults_behind_shared_links_and_replays(algorithm, tmp_path):
    (tmp_path / "trace").write_text("1\n2\n20\n")
    network = {"uplink_trace": tmp_path / "trace", "downlink_mbps": 1, "compute_ms": 10}
    fault = [
        {"kind": "restart", "agent": 1, "round": 5, "for_s": 0.5},
        {"kind": "restart", "agent": "coordinator", "round": 25, "for_s": 0.5},
    ]
    scenario = algorithm(network=network, fault=fault, adversary=[{"agent": 4, "kind": "split"}])
    result = byzopt.run(scenario, "process", out=tmp_path / "run")
    assert (result.verdict, result.answer) == ("solved", pytest.approx([2]))
    assert byzopt.replay(tmp_path / "run").same


def test_a_dismissal_does_not_wait_for_the_orders_that_it_replaces():
    async def next_message():
        line = DelayLine()
        line.put("order", time.monotonic() + 3600)
        reader = asyncio.create_task(line.get())
        await asyncio.sleep(0)
        line.clear()
        line.put("dismissal")
        return await asyncio.wait_for(reader, 60)

    assert asyncio.run(next_message()) == "dismissal"


def test_a_sender_that_keeps_replacing_its_stream_leaves_nothing_in_a_downlink():
    async def admit_after_abandoned_streams():
        gate = DownlinkGate(EmulatedHost(Host(0, downlink=Rate(1e-3)), 0).downlink)
        for _ in range(10):
            reader = asyncio.create_task(gate.admit(1, 10**6))
            await asyncio.sleep(0)
            reader.cancel()
        began = time.monotonic()
        await asyncio.wait_for(gate.admit(1, 20), 60)
        return time.monotonic() - began

    assert asyncio.run(admit_after_abandoned_streams()) >= 0.02
