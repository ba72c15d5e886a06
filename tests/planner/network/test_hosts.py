"""Shared uplinks and downlinks, traces and computing time, against times computed by formula."""

import shutil

import pytest

import byzopt
from byzopt_agent.outbox import Outbox
from byzopt_coordinator.store import base
from byzopt_formats.runs import layout
from byzopt_planner.bundles import build_cluster
from byzopt_planner.plan import make_plan
from byzopt_proto.wire_pb2 import Roster
from tests.planner.network.studies import FAST_COORDINATOR, VECTOR, by_edge, column, run, small
from tests.scenarios import coded, quorum, robust, simulate, trimmed

FLOOD = """
import byzopt

class Flood(byzopt.Adversary):
    def frame(self, honest, to, context):
        return [honest] * 100
"""


def flood_by(agent, folder):
    (folder / "flood.py").write_text(FLOOD)
    return [{"agent": agent, "kind": f"{folder}/flood.py:Flood"}]


def first_round_ms(scenario):
    """No snapshot is due in it."""
    return column(run(scenario), "round_ms")[0]


@pytest.mark.parametrize("n", [2, 4, 10])
@pytest.mark.parametrize(
    ("network", "vectors"),
    [
        ({"uplink_mbps": 8}, lambda n: n - 1 + 2),
        ({"downlink_mbps": 8}, lambda n: n - 1 + 2 * n),
        ({"downlink_mbps": 8, "host": [FAST_COORDINATOR]}, lambda n: n - 1),
        ({"uplink_mbps": 8, "downlink_mbps": 8, "host": [FAST_COORDINATOR]}, lambda n: n - 1 + 2),
        ({"uplink_mbps": 8, "downlink_mbps": 8}, lambda n: n - 1 + 2 * n),
        ({"bandwidth_mbps": 0.8, "downlink_mbps": 8, "host": [FAST_COORDINATOR]}, lambda n: 10),
    ],
)
def test_a_round_takes_the_vectors_that_pass_its_bottlenecks(n, network, vectors):
    assert first_round_ms(small(n, 2, VECTOR, **network)) == pytest.approx(8 * vectors(n), rel=0.02)


@pytest.mark.parametrize(
    "network",
    [
        {
            "bandwidth_mbps": 12,
            "link": [{"from": "*", "to": "*", "bandwidth_mbps": 1e3, "at_s": 9}],
        },
        {"link": [{"from": "*", "to": "*", "bandwidth_mbps": 12, "for_s": 9}]},
        {"host": [{"agent": 0, "uplink_trace": "later-fast"}]},
    ],
)
def test_a_rate_that_changes_later_is_cut_through_to_the_downlink(network, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "later-fast").write_text("\n".join(map(str, [*range(1, 200), *[200] * 9000])))
    hosts = [*network.get("host", []), FAST_COORDINATOR]
    scenario = small(2, 2, VECTOR * 15, **network | {"downlink_mbps": 12, "host": hosts})
    reported_ms = 120 if "host" in network else 0  # on the same trace, until it speeds up
    assert first_round_ms(scenario) == pytest.approx(80 + reported_ms, abs=2)


def test_one_slow_uplink_delays_only_what_that_agent_sends(tmp_path):
    run(small(4, 3, VECTOR, host=[{"agent": 2, "uplink_mbps": 8}]), tmp_path)
    arrivals = by_edge(tmp_path / "timeline.csv", "arrived_ms")
    slow = [arrivals.pop(("2", receiver)) for receiver in "301"]
    assert slow == pytest.approx([8, 16, 24], rel=0.01)
    assert not any(arrivals.values())


def test_a_trace_at_a_constant_rate_is_that_bandwidth_and_an_outage_stalls_a_round(tmp_path):
    steady, outage = tmp_path / "steady.up", tmp_path / "outage.up"
    steady.write_text("1\n")  # 12 Mbit/s
    outage.write_text("".join(f"{ms}\n" for ms in [*range(1, 31), *range(5001, 6001)]))
    assert first_round_ms(small(4, 2, VECTOR, uplink_trace=steady)) == pytest.approx(27, abs=1)
    result = run(small(4, 3, VECTOR, host=[{"agent": 1, "uplink_trace": outage}]))
    # Each round needs 27 packets, and the second gets its last 24 after the outage.
    assert column(result, "seconds")[:2] == pytest.approx([0.027, 5.024], abs=0.002)
    assert (result.late_frames, result.repeated) == (0, 0)


def test_a_folder_keeps_every_file_of_its_network(tmp_path):
    files = tmp_path / "files"
    files.mkdir()
    for name in ("up", "down", "own-up", "own-down", "jitter", "own-jitter"):
        (files / name).write_text("1\n2\n")
    scenario = small(
        3,
        uplink_trace=files / "up",
        downlink_trace=files / "down",
        jitter={"kind": "samples", "file": files / "jitter"},
        host=[{"agent": 0, "uplink_trace": files / "own-up", "downlink_trace": files / "own-down"}],
        link=[{"from": 0, "to": 1, "jitter": {"kind": "samples", "file": files / "own-jitter"}}],
    )
    result = run(scenario, tmp_path / "run")
    shutil.rmtree(files)
    moved = shutil.move(tmp_path / "run", tmp_path / "moved")
    assert byzopt.replay(moved).same
    assert run(moved / "scenario.toml").seconds == result.seconds


def test_with_shared_links_no_time_depends_on_when_the_machine_takes_checkpoints(
    monkeypatch, tmp_path
):
    scenario = small(4, 60, VECTOR, uplink_mbps=8)
    monkeypatch.setattr(base.Store, "checkpoint_due", lambda self, round: True)
    assert simulate(scenario).seconds == run(scenario, tmp_path).seconds
    # A snapshot is one more vector: in the rounds after 1 s and 2 s, and in the last.
    vectors = [round(ms / 8.05) for ms in column(run(scenario), "round_ms")]
    assert (vectors.count(5), vectors.count(6)) == (57, 3)


def test_no_checkpoint_is_kept_while_a_frame_waits_in_a_downlink(tmp_path):
    # Agent 0 does not wait for the flood, which is still coming in when the run ends.
    flooded = {"adversary": flood_by(4, tmp_path), "start": [1.5] * 10}
    host = [{"agent": 0, "downlink_mbps": 0.001}]
    run(trimmed(rounds=3, network={"host": host}, **flooded), tmp_path / "flooded")
    run(trimmed(rounds=3, network={"host": host}, start=[1.5] * 10), tmp_path / "calm")
    assert (tmp_path / "calm" / layout.CHECKPOINT).exists()
    assert not (tmp_path / "flooded" / layout.CHECKPOINT).exists()


def test_a_replay_asks_for_no_snapshot_by_the_clock(tmp_path):
    # It is put out whenever it is asked for one, and a replay skips the timeouts of late frames.
    adversary = [{"kind": "mutate", "agent": 0, "mutations": ["report.state.pieces:clear"]}]
    network = {"uplink_mbps": 0.01, "downlink_mbps": 0.1, "compute_ms": 200, "delay_ms": 20}
    fault = [{"kind": "late", "round": 4, "rounds": 2}]
    run(trimmed(rounds=12, blind=True, adversary=adversary, fault=fault, network=network), tmp_path)
    assert byzopt.replay(tmp_path).same


@pytest.mark.parametrize("kind", ["alie", "sign_flip"])
def test_what_an_adversary_is_shown_takes_no_bandwidth(kind):
    keys = {"rounds": 3, "start": VECTOR, "network": {"uplink_mbps": 8, "downlink_mbps": 8}}
    attacked = simulate(trimmed(adversary=[{"agent": 4, "kind": kind}], **keys))
    assert attacked.seconds == pytest.approx(simulate(trimmed(**keys)).seconds, rel=0.001)


@pytest.mark.parametrize("algorithm", [coded, robust, trimmed])
def test_a_flood_into_shared_downlinks_makes_no_honest_frame_late(algorithm, tmp_path):
    adversary = flood_by(0, tmp_path)
    result = simulate(algorithm(rounds=4, adversary=adversary, network={"downlink_mbps": 0.002}))
    assert (result.rounds, result.late_frames, result.repeated, result.recovered) == (4, 0, 0, [])


def test_a_barrier_waits_for_a_straggler():
    host = [{"agent": 3, "compute_ms": 40}]
    result = run(small(4, delay_ms=10, compute_ms=5, host=host))
    assert column(result, "round_ms") == pytest.approx([70] * 3)
    assert column(result, "compute_ms") == pytest.approx([40] * 3)
    assert column(result, "last") == ["3"] * 3


def test_a_pipeline_is_paced_by_computing_but_not_by_one_straggler():
    host = [{"agent": 0, "compute_ms": 400}]
    result = simulate(quorum(rounds=20, network={"delay_ms": 10, "compute_ms": 5, "host": host}))
    assert result.round_ms["median"] == 15


def test_an_agent_takes_no_order_while_it_computes():
    # It has every round's frames long before it is ready, and the last round waits for it.
    host = [{"agent": agent, "compute_ms": 100} for agent in (3, 4)]
    problem = {"functions": [{"kind": "quadratic", "center": 2}]}
    result = simulate(quorum(rounds=10, problem=problem, network={"host": host}))
    assert result.seconds == pytest.approx(1.0)


def test_a_paused_agent_does_not_finish_computing():
    fault = [{"kind": "pause", "agent": 1, "at_s": 0.05, "for_s": 1}]
    result = simulate(trimmed(rounds=1, fault=fault, network={"compute_ms": 100}))
    assert result.seconds == pytest.approx(1.05)


def test_an_agent_that_catches_up_starts_with_an_empty_uplink():
    agent = build_cluster(make_plan(coded(network={"uplink_mbps": 8}))).agents[0]
    outbox = Outbox(agent)
    outbox.host.uplink.send(0.0, 10**6)
    outbox.connect(Roster())
    assert outbox.host.uplink.backlog_s(0.0) == pytest.approx(1)
    outbox.connect(Roster(sync=True))
    assert outbox.host.uplink.backlog_s(0.0) == 0


@pytest.mark.parametrize("key", ["uplink_mbps", "downlink_mbps"])
def test_the_default_deadline_covers_long_frames_on_shared_links(key):
    result = simulate(small(4, 3, VECTOR * 10, **{key: 0.08}))
    assert (result.rounds, result.late_frames, result.repeated, result.recovered) == (3, 0, 0, [])


@pytest.mark.parametrize("algorithm", [coded, quorum, trimmed])
@pytest.mark.parametrize(
    "network",
    [
        {"uplink_mbps": 1e-4},
        {"downlink_mbps": 1e-4},
        {"host": [{"agent": "coordinator", "uplink_mbps": 1e-5}]},
        {"host": [{"agent": "coordinator", "downlink_mbps": 1e-5}]},
        {"compute_ms": 600_000},
        {"host": [{"agent": "*", "compute_ms": 600_000}, {"agent": 0, "compute_ms": 0}]},
    ],
)
def test_the_default_timeouts_cover_the_slowest_host(algorithm, network):
    result = simulate(algorithm(rounds=4, network=network))
    assert (result.rounds, result.late_frames, result.repeated, result.recovered) == (4, 0, 0, [])


@pytest.mark.parametrize(
    ("network", "place", "phrase"),
    [
        ({"uplink_mbps": 0}, "uplink_mbps", "is invalid"),
        ({"uplink_mbps": 1, "uplink_trace": "x"}, "uplink_trace", "both a trace and uplink_mbps"),
        ({"host": [{"agent": 9}]}, "host[0].agent", "unknown agent '9'"),
        (
            {"host": [{"agent": "coordinator", "compute_ms": 1}]},
            "host[0].compute_ms",
            "only agents",
        ),
    ],
)
def test_a_bad_host_is_refused(network, place, phrase):
    with pytest.raises(byzopt.ScenarioError, match=phrase) as error:
        simulate(small(3, **network))
    assert error.value.place == f"network.{place}"


def test_a_bad_trace_is_refused_with_its_own_name_and_line(tmp_path):
    (tmp_path / "lte.up").write_text("5\n3\n")
    with pytest.raises(byzopt.ScenarioError, match=r"lte\.up.*line 2"):
        run(small(3, uplink_trace=tmp_path / "lte.up"))
