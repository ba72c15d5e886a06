"""Delay, jitter, loss and bandwidth on edges, against times computed by formula."""

import math
from statistics import fmean

import pytest

import byzopt
from tests.planner.network.studies import by_edge, column, run, small
from tests.scenarios import coded, simulate, trimmed

# Round-trip times, from the row to the column. Columns and rows are in different orders.
MATRIX = """\
from,Tokyo ap-northeast-1,EU (Ireland) eu-west-1,Virginia us-east-1
EU (Ireland) eu-west-1,200,2,80
Virginia us-east-1,140,60,4
Tokyo ap-northeast-1,6,240,160
"""
PLACES = {0: "eu-west-1", 1: "us-east-1", 2: "ap-northeast-1", "coordinator": "virginia"}


@pytest.fixture
def matrix(tmp_path):
    (tmp_path / "trips.csv").write_text(MATRIX)
    return tmp_path / "trips.csv"


def test_a_trimmed_round_takes_one_edge_delay():
    result = simulate(trimmed(rounds=10, network={"delay_ms": 100, "barrier_delay_ms": 0}))
    assert result.round_ms == dict.fromkeys(["median", "mean", "p90", "p99", "max"], 100)
    assert result.seconds == pytest.approx(1.0)


@pytest.mark.parametrize(
    ("agreement", "f", "exchanges"), [("eig", 1, 2), ("eig", 2, 3), ("king", 1, 9), ("king", 2, 12)]
)
def test_a_coded_round_takes_its_exchanges_plus_the_barrier(agreement, f, exchanges):
    graph = {"kind": "complete", "n": 7}
    scenario = coded(rounds=2, f=f, agreement=agreement, graph=graph, network={"delay_ms": 50})
    assert simulate(scenario).round_ms["median"] == 50 * exchanges + 2 * 50


def test_each_round_records_a_breakdown_of_its_time():
    result = run(coded(rounds=4, network={"delay_ms": 30, "barrier_delay_ms": 7}))
    assert column(result, "compute_ms") == [0] * 4
    assert column(result, "edges_ms") == pytest.approx([60] * 4)
    assert column(result, "barrier_ms") == pytest.approx([14] * 4)
    assert column(result, "seconds") == pytest.approx([0.074, 0.148, 0.222, 0.296])
    assert result.spent_s == pytest.approx({"computing": 0, "edges": 0.24, "barrier": 0.056})


def test_the_time_to_reach_the_tolerance_is_recorded():
    # The error is 8 · 0.7^t, which is under 1e-6 from t = 45.
    result = simulate(coded(network={"delay_ms": 50}))
    assert (result.solved_at, result.solved_s) == (45, pytest.approx(45 * 0.2))


def test_one_slow_link_delays_only_its_receiver(tmp_path):
    link = [{"from": 0, "to": 2, "delay_ms": 150}]
    result = run(small(3, delay_ms=10, link=link), tmp_path)
    assert column(result, "round_ms") == pytest.approx([170] * 3)
    assert column(result, "last") == ["2"] * 3
    arrivals = by_edge(tmp_path / "timeline.csv", "arrived_ms")
    assert arrivals.pop(("0", "2")) == pytest.approx(150)
    assert list(arrivals.values()) == pytest.approx([10] * 5)


def test_a_round_waits_for_the_greatest_jitter():
    times = column(run(small(3, 300, delay_ms=20, jitter_ms=70, barrier_delay_ms=0)), "round_ms")
    assert 20 <= min(times) <= max(times) <= 90
    # The greatest of six uniform draws has the mean 6/7, and a standard deviation under 1/8.
    assert fmean(times) == pytest.approx(20 + 60, abs=4 * 70 / 8 / math.sqrt(300))


def test_packet_loss_delays_frames_but_drops_none():
    result = run(small(2, 300, delay_ms=50, loss=0.3, barrier_delay_ms=0))
    losses = [(time - 50) / 300 for time in column(result, "round_ms")]
    assert losses == pytest.approx([round(count) for count in losses])
    assert fmean(count < 0.5 for count in losses) == pytest.approx(0.7**2, abs=2 / math.sqrt(300))
    assert (result.late_frames, result.frames) == (0, 2 * 300)


def test_bandwidth_sets_the_round_time_and_each_edge_records_its_traffic(tmp_path):
    network = {"bandwidth_mbps": 8}  # a byte takes a microsecond
    result = run(trimmed(rounds=3, start=[1.5] * 1000, network=network), tmp_path)
    frames = by_edge(tmp_path / "edges.csv", "frames")
    sizes = by_edge(tmp_path / "edges.csv", "bytes")
    assert list(frames.values()) == [3] * 20
    assert all(3 * 8000 <= size <= 3 * 8064 for size in sizes.values())
    assert all(8 <= time <= 8.064 for time in column(result, "round_ms"))
    assert (result.frames, result.bytes) == (60, sum(sizes.values()))


@pytest.mark.parametrize(
    "network",
    [
        {"delay_ms": 60_000},
        {"jitter_ms": 60_000},
        {"loss": 0.9, "delay_ms": 1000},
        {"bandwidth_mbps": 1e-5},
        {"link": [{"from": 0, "to": 1, "delay_ms": 60_000}]},
        {"barrier_delay_ms": 60_000},
    ],
)
def test_the_default_deadline_covers_the_slowest_link(network):
    result = simulate(coded(rounds=4, network=network))
    assert (result.late_frames, result.faulty, result.unmet) == (0, [], [])
    assert result.error == pytest.approx(8 * 0.7**4)


def test_a_short_deadline_gives_late_frames_that_are_counted_and_named(tmp_path):
    link = [{"from": 0, "to": 2, "delay_ms": 150}]
    result = run(trimmed(rounds=6, network={"deadline_ms": 100, "link": link}), tmp_path)
    late = by_edge(tmp_path / "edges.csv", "late_frames")
    assert {edge: count for edge, count in late.items() if count} == {("0", "2"): 6}
    assert (result.late_frames, column(result, "late_frames")) == (6, [1] * 6)
    assert "6 late honest frames, on 0 → 2" in result.unmet[0]
    assert not (result.guaranteed or result.faulty)


def test_an_edge_takes_half_of_the_round_trip_in_its_own_direction(matrix, tmp_path):
    run(small(3, latency=matrix, places=PLACES, barrier_delay_ms=0), tmp_path / "run")
    halves = {"01": 40, "10": 30, "02": 100, "20": 120, "12": 70, "21": 80}
    arrivals = by_edge(tmp_path / "run" / "timeline.csv", "arrived_ms")
    assert arrivals == pytest.approx({tuple(edge): half for edge, half in halves.items()})


def test_the_barrier_delay_depends_on_the_coordinators_place(matrix):
    # The release reaches Ireland in 30 ms, its frame Tokyo in 100, and the report Virginia in 80.
    # The other way round takes 70 + 120 + 40 = 230, and is the longest.
    result = run(small(3, latency=matrix, places=PLACES))
    assert column(result, "round_ms") == pytest.approx([230] * 3)
    assert column(result, "last") == ["0"] * 3


def test_an_agent_named_for_its_place_needs_no_entry(matrix):
    graph = {"edges": [["eu-west-1", "us-east-1"]], "undirected": True}
    network = {"latency": matrix, "barrier_delay_ms": 0}
    result = simulate(trimmed(f=0, start=0.0, rounds=2, graph=graph, network=network))
    assert result.round_ms["median"] == 40


def test_a_delay_given_with_a_latency_matrix_is_noted_as_unused(matrix):
    result = simulate(small(3, latency=matrix, places=PLACES, delay_ms=999))
    assert result.round_ms["median"] == 230
    assert any("delay_ms is not used" in note for note in result.notes)


def test_a_missing_pair_is_named(matrix):
    matrix.write_text(MATRIX.replace("140", ""))
    with pytest.raises(byzopt.ScenarioError, match=r"from 'Virginia us-east-1' to 'Tokyo"):
        simulate(small(3, latency=matrix, places=PLACES))


@pytest.mark.parametrize(
    ("places", "phrase"),
    [({0: "eu-west-1"}, "agent 1 has no place"), (PLACES | {2: "mars"}, "no place 'mars'")],
)
def test_every_agent_needs_a_known_place(matrix, places, phrase):
    with pytest.raises(byzopt.ScenarioError, match=phrase):
        simulate(small(3, latency=matrix, places=places))


@pytest.mark.parametrize(
    ("network", "phrase"),
    [
        ({"places": {0: "tokyo"}}, "places need measured latencies"),
        ({"link": [{"from": 0, "to": 0, "delay_ms": 1}]}, "no edge from 0 to 0"),
    ],
)
def test_inapplicable_network_keys_are_rejected(network, phrase):
    with pytest.raises(byzopt.ScenarioError, match=phrase):
        simulate(small(3, **network))
