"""The statistics of round times, and what held the rounds up."""

import numpy as np
import pytest

import byzopt
from byzopt_formats.runs.events import Cause
from tests.planner.network.studies import VECTOR, column, run, small
from tests.scenarios import coded, quorum, simulate, trimmed

FALSE_REPORTS = """
import byzopt
from byzopt_proto.wire_pb2 import Notice

class FalseWaits(byzopt.Adversary):
    def __init__(self, fields):
        self.fields = fields

    def report(self, honest, context):
        notice = Notice.FromString(honest)
        if notice.report.edges_s:
            for name, value in self.fields.items():
                notice.report.ClearField(name)
                notice.report.MergeFrom(type(notice.report)(**{name: value}))
        return notice.SerializeToString()
"""


def held_up(scenario):
    by = simulate(scenario).held_up_by
    return by.agent or by.edge, pytest.approx(by.share, abs=0.01)


def test_the_statistics_are_those_of_the_history():
    result = run(small(3, 200, jitter={"kind": "pareto", "scale_ms": 5, "shape": 1.2}))
    times = column(result, "round_ms")
    quantiles = np.quantile(times, [0.5, 0.9, 0.99, 1], method="inverted_cdf")
    expected = dict(zip(["median", "p90", "p99", "max"], quantiles, strict=True))
    assert result.round_ms == pytest.approx(expected | {"mean": np.mean(times)}, rel=1e-3)


def test_nothing_holds_up_a_run_that_takes_no_time():
    assert simulate(coded(rounds=3)).held_up_by is None


def test_a_slow_edge_is_named_although_another_agent_reports_last():
    # It is slow only in the first hop. The others then wait for its receiver's echo.
    link = [{"from": 0, "to": 2, "delay_ms": 400, "for_s": 0.015}]
    scenario = coded(rounds=1, network={"delay_ms": 10, "link": link})
    assert held_up(scenario) == (("0", "2"), 400 / 430)


def test_a_straggler_is_named_with_its_computing_and_its_links():
    scenario = small(4, 5, delay_ms=10, compute_ms=5, host=[{"agent": 3, "compute_ms": 40}])
    by = simulate(scenario).held_up_by
    # The frame that it waited for may count against its sender.
    assert by.agent == "3" and 50 <= round(70 * by.share) <= 60


@pytest.mark.parametrize("ends", [{"from": 2, "to": "*"}, {"from": "*", "to": 2}])
def test_an_agent_is_named_if_all_its_edges_are_slow(ends):
    scenario = small(5, 40, link=[ends | {"delay_ms": 100}])
    assert held_up(scenario) == ("2", 1)


def test_a_slow_uplink_counts_against_its_agent_and_not_its_last_edge():
    assert held_up(small(6, 5, VECTOR, host=[{"agent": 3, "uplink_mbps": 1}])) == ("3", 1)


def test_a_straggler_that_a_pipeline_needs_is_waited_for_and_named():
    graph = {"kind": "complete", "n": 4}
    network = {"delay_ms": 10, "host": [{"agent": 2, "compute_ms": 9000}]}
    silent = [{"agent": 0, "kind": "silent", "from_round": 5}]
    result = simulate(quorum(rounds=10, graph=graph, adversary=silent, network=network))
    assert (result.repeated, result.held_up_by.agent) == (0, "2")


def test_a_slow_byzantine_agent_is_named():
    scenario = trimmed(rounds=20, adversary=[{"agent": 1, "kind": "slow"}], network={"delay_ms": 5})
    assert held_up(scenario) == ("1", 1)


def test_among_equals_no_agent_is_singled_out():
    assert held_up(small(5, 50, delay_ms=10)) == ("coordinator", 2 / 3)
    # Each of the 20 edges ends as many rounds, and an agent has 8 of them.
    by = simulate(small(5, 400, delay_ms=10, barrier_delay_ms=0)).held_up_by
    assert by.share == pytest.approx(0.4, abs=0.08)


def test_reports_that_queue_behind_an_agents_own_frames_count_against_it():
    problem = {"functions": [{"kind": "quadratic", "center": 2}]}
    graph = {"kind": "complete", "n": 10}
    network = {"uplink_mbps": 8}
    result = simulate(quorum(rounds=9, start=VECTOR, problem=problem, graph=graph, network=network))
    assert result.held_up_by.agent in ("0", "1", "2")  # the holders


def test_an_agent_whose_report_times_out_is_named():
    fault = [{"kind": "cut", "from": 3, "to": "coordinator", "at_s": 0.05, "for_s": 9}]
    by = simulate(trimmed(rounds=5, fault=fault, network={"delay_ms": 10})).held_up_by
    assert by.agent == "3" and by.share > 0.9


def test_a_resumed_run_counts_the_rounds_before(tmp_path):
    link = [{"from": 0, "to": 1, "delay_ms": 100, "for_s": 0.25}]
    run(small(2, 3, delay_ms=1, link=link), tmp_path)
    result = byzopt.run(small(2, 6, delay_ms=1, link=link), "sim", out=tmp_path, resume=True)
    assert (result.resumed_from, result.held_up_by.edge) == (3, ("0", "1"))
    assert result.held_up_by.share == pytest.approx(300 / 315, abs=0.01)


def lying(tmp_path, fields):
    """Agent 4 is a straggler, and says what it likes of its waits."""
    (tmp_path / "lies.py").write_text(FALSE_REPORTS)
    adversary = [{"agent": 4, "kind": f"{tmp_path}/lies.py:FalseWaits", "fields": fields}]
    network = {"delay_ms": 10, "host": [{"agent": 4, "compute_ms": 960}]}
    return coded(rounds=8, blind=True, adversary=adversary, network=network)


@pytest.mark.parametrize(
    "fields",
    [
        {"compute_s": 0.0, "edges_s": 0.98, "hop_ends_s": [0.97, 0.98], "last_senders": [1, 1]},
        {"compute_s": 0.0, "edges_s": 1e9, "hop_ends_s": [1e9, 0.0], "last_senders": [1, 4]},
        {"compute_s": 0.0, "edges_s": 0.0, "hop_ends_s": [], "last_senders": []},
        {"compute_s": 1e9, "backlog_s": 1e9},
    ],
)
def test_a_byzantine_agent_can_blame_only_its_own_links(fields, tmp_path):
    by = simulate(lying(tmp_path, fields)).held_up_by
    assert "4" in (by.edge or [by.agent]) and 0.49 < by.share <= 1


def test_a_byzantine_agent_cannot_frame_the_victim_of_its_delays(tmp_path):
    (tmp_path / "lies.py").write_text(
        f"{FALSE_REPORTS}\n    def delay(self, to, context):\n        return 500 * (to == '1')\n"
    )
    fields = {"last_senders": [1, 1], "hop_ends_s": [100.0, 100.0]}
    adversary = [{"agent": 3, "kind": f"{tmp_path}/lies.py:FalseWaits", "fields": fields}]
    graph = {"kind": "complete", "n": 7}
    network = {"delay_ms": 10, "jitter_ms": 5}
    by = simulate(coded(rounds=40, graph=graph, adversary=adversary, network=network)).held_up_by
    assert set(by.edge) == {"1", "3"}


@pytest.mark.parametrize(
    "fields",
    [
        {"last_senders": [1, 2**32 - 1]},
        {"last_senders": [1]},
        {"last_senders": [1] * 3, "hop_ends_s": [0.1] * 3},
        {"hop_ends_s": [0.1, float("nan")]},
        {"hop_ends_s": [-1.0, 0.1]},
        {"backlog_s": float("inf")},
    ],
)
def test_malformed_waits_put_their_sender_out(fields, tmp_path):
    result = run(lying(tmp_path, fields))
    outs = {(each["agent"], each["cause"]) for each in result.events if each["kind"] == "out"}
    assert outs == {("4", Cause.INVALID_MESSAGE.value)} and result.rounds == 8
