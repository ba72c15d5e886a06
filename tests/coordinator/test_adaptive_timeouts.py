"""Adaptive deadlines. Five agents at `f = 1`, on links of 20 ms: the floor of `Δ` is 70 ms."""

import math

import pytest

import byzopt
from byzopt_coordinator.adaptive_timeouts import AdaptiveTimeouts
from byzopt_coordinator.timeouts import MARGIN_S
from byzopt_deploy.sim.simulation import Simulation
from byzopt_model.errors import ScenarioError
from byzopt_planner.bundles import build_cluster
from byzopt_planner.plan import make_plan
from byzopt_proto.wire_pb2 import Frame, Notice, Report
from tests.coordinator.by_hand import bundle_of
from tests.scenarios import coded, quorum, robust, simulate, trimmed

FLOOR_S = 0.07
SLOW = {"agent": 3, "kind": "slow"}


def adaptive(make=coded, network=None, **keys):
    return make(network={"delay_ms": 20, "deadline_ms": "adaptive"} | (network or {}), **keys)


def timeouts_after(*rounds):
    """Each round is the agents' reports of their first hop."""
    timeouts = AdaptiveTimeouts(bundle_of(adaptive(trimmed)), patience_s=120)
    for heard_s in rounds:
        timeouts.committed(reports_of(*heard_s))
    return timeouts


def reports_of(*heard_s):
    return {agent: Report(heard_s=seconds) for agent, seconds in enumerate(heard_s)}


class Unplanned(Simulation):
    """Some edges are slower than the scenario says, as real ones may be."""

    def __init__(self, scenario, is_slow=lambda sender, to: False, extra_s=0.0, after_s=0.0):
        super().__init__(build_cluster(make_plan(scenario), recorded=False))
        self.deadlines_s = []
        self._slowed = is_slow, extra_s, after_s

    def _dispatch(self, index, agent, sends):
        is_slow, extra_s, after_s = self._slowed
        extra_s *= self._clock.now >= after_s
        sends = [(to, data, due + extra_s * is_slow(index, to)) for to, data, due in sends]
        super()._dispatch(index, agent, sends)

    def _send(self, orders):
        releases = [each.release for each in orders.values() if each.HasField("release")]
        self.deadlines_s += [release.deadline_s for release in releases[:1]]
        super()._send(orders)


class ClaimsHeard(byzopt.Adversary):
    def __init__(self, seconds="0"):
        self.seconds = float(seconds)

    def report(self, honest, context):
        notice = Notice.FromString(honest)
        if notice.HasField("report"):
            notice.report.heard_s = self.seconds
        return notice.SerializeToString()


class LateAndStale(byzopt.Adversary):
    def delay(self, to, context):
        return 0.9 * context.spare_ms

    def frame(self, honest, to, context):
        return [Frame(round=0, hop=1).SerializeToString(), honest]


class NeverAttests(byzopt.Adversary):
    def report(self, honest, context):
        notice = Notice.FromString(honest)
        if notice.report.HasField("heard_s") and notice.report.edges_s:
            notice.report.attestation = b""
        return notice.SerializeToString()


@pytest.mark.parametrize("lie", [0.0, 1e11])
@pytest.mark.parametrize("position", range(3))
def test_one_report_can_neither_raise_nor_lower_the_deadline(lie, position):
    heard_s = [0.1, 0.1]
    heard_s.insert(position, lie)
    assert timeouts_after(heard_s).hop_s == pytest.approx(0.25, rel=0.01)


def test_it_is_lowered_only_on_2f_plus_1_reports():
    assert timeouts_after([0, 0]).hop_s > MARGIN_S
    assert timeouts_after([0, 0, 0]).hop_s == pytest.approx(FLOOR_S)


def test_a_slow_round_is_remembered_for_32_rounds():
    calm = [[0.02] * 5]
    assert timeouts_after([0.2] * 5, *calm * 31).hop_s == pytest.approx(0.5, rel=0.01)
    assert timeouts_after([0.2] * 5, *calm * 32).hop_s == pytest.approx(FLOOR_S)


def test_after_a_retry_the_deadline_takes_256_rounds_to_halve():
    timeouts = timeouts_after([0.02] * 5)
    for _ in range(2):
        timeouts.retrying(reports_of(0.02))
    assert timeouts.hop_s == pytest.approx(4 * FLOOR_S)
    for _ in range(256):
        timeouts.committed(reports_of(*[0.02] * 5))
    assert timeouts.hop_s == pytest.approx(2 * FLOOR_S)


def test_it_stays_within_a_quarter_of_the_overall_timeout():
    assert timeouts_after([1e6] * 5).hop_s == 120 / 4


def test_a_checkpoint_keeps_the_measurements_and_the_floor():
    for retries, expected_s in [(0, 0.5), (2, 2.0)]:
        timeouts = timeouts_after([0.2] * 5)
        for _ in range(retries):
            timeouts.retrying(reports_of(0.2))
        resumed = timeouts_after()
        resumed.restore(timeouts.save())
        resumed.committed(reports_of(*[0.02] * 5))
        assert resumed.hop_s == pytest.approx(expected_s, rel=0.05)


@pytest.mark.parametrize("kind", ["silent", LateAndStale])
def test_an_adversary_cannot_raise_what_honest_agents_measure(kind):
    simulation = Unplanned(adaptive(rounds=5, adversary=[{"agent": 3, "kind": kind}]))
    simulation.run()
    assert simulation.deadlines_s[1:] == pytest.approx([FLOOR_S] * 4)


def test_waiting_for_absent_agents_and_a_retry_of_the_first_round_leave_no_floor():
    timeouts = timeouts_after()
    timeouts.retrying(reports_of(0.02))
    timeouts.committed(reports_of(*[0.02] * 5))
    timeouts.retrying({})
    assert timeouts.hop_s == pytest.approx(FLOOR_S)


def test_only_the_last_f_reports_have_the_short_timeout():
    """`(H+1)·Δ` and the round trip, but no sooner than `Δ` after the others."""
    timeouts = timeouts_after([0.02] * 5)
    assert timeouts.round_timeout_s([0.06] * 3) > MARGIN_S
    assert timeouts.round_timeout_s([0.06] * 4) == pytest.approx(2 * FLOOR_S + 0.04)
    assert timeouts.round_timeout_s([0.06, 0.06, 0.06, 1.0]) == pytest.approx(1 + FLOOR_S)
    for agent, seconds in enumerate([0.5, 0.5, 0.5, 0.5, 1e9]):
        timeouts.note_computing(agent, seconds, whole_round=True)
    assert timeouts.round_timeout_s([0.06] * 4) == pytest.approx(2 * FLOOR_S + 0.04 + 3 * 0.5)


def test_the_deadline_grows_with_the_largest_hop():
    """With 9,000 coordinates, `eig` echoes four vectors where the first hop has one."""
    timeouts = AdaptiveTimeouts(bundle_of(adaptive(dimension=9000)), patience_s=120)
    timeouts.committed(reports_of(*[0.1] * 5))
    assert 2 * 0.25 < timeouts.hop_s < 4 * 0.25


@pytest.mark.parametrize("make", [coded, trimmed, robust])
@pytest.mark.parametrize("blind", [False, True])
def test_a_slow_adversary_cannot_raise_the_deadline_or_change_the_answer(make, blind):
    scenario = adaptive(make, rounds=40, adversary=[SLOW], blind=blind)
    simulation = Unplanned(scenario)
    result = simulation.run()
    assert simulation.deadlines_s[1:] == pytest.approx([FLOOR_S] * 39)
    assert (result.repeated, result.late_frames, result.recovered) == (0, 0, [])
    usual = simulate(byzopt.load(scenario, {"network.deadline_ms": None}))
    assert result.answer == usual.answer
    assert any('"adaptive"' in note for note in usual.notes)
    assert not any('"adaptive"' in note for note in result.notes)


@pytest.mark.parametrize(
    ("seconds", "is_valid"), [("1e11", True), ("0", True), ("nan", False), ("-1", False)]
)
def test_a_false_measurement_changes_nothing(seconds, is_valid):
    adversary = {"agent": 0, "kind": ClaimsHeard, "seconds": seconds}
    simulation = Unplanned(adaptive(rounds=6, adversary=[adversary], blind=True))
    result = simulation.run()
    assert simulation.deadlines_s[1:] == pytest.approx([FLOOR_S] * 5)
    assert any("in its times" in note for note in result.notes) != is_valid


def test_it_follows_a_network_that_is_slower_than_planned():
    simulation = Unplanned(adaptive(trimmed, rounds=9), lambda *edge: True, extra_s=0.18)
    assert simulation.run().repeated == 0
    assert simulation.deadlines_s[1:] == pytest.approx([2.5 * 0.2] * 8, rel=0.01)


def test_it_never_falls_below_the_slowest_planned_link():
    link = {"from": 4, "to": "*", "delay_ms": 900}
    result = simulate(adaptive(robust, {"link": [link]}, rounds=9))
    assert result.answer == simulate(robust(rounds=9)).answer
    assert result.late_frames == 0


def test_when_the_network_slows_down_retries_double_it():
    """From 70 ms, four doublings pass the new delay of 1,020 ms."""
    simulation = Unplanned(adaptive(trimmed, rounds=40), lambda *edge: True, 1.0, after_s=0.5)
    result = simulation.run()
    assert (result.rounds, result.repeated) == (40, 4)


def test_one_slow_receiver_and_an_agent_that_never_attests_cannot_stop_the_run():
    """Only one agent times out, so no `f+1` say that the deadline is too short."""
    scenario = adaptive(rounds=20, adversary=[{"agent": 0, "kind": NeverAttests}])
    result = Unplanned(scenario, lambda sender, to: to == 4, 0.5, after_s=0.5).run()
    assert result.answer == pytest.approx([2 + 8 * 0.7**20], rel=1e-12)
    assert 1 <= result.repeated <= math.ceil(math.log2(0.52 / FLOOR_S))


@pytest.mark.parametrize(("make", "is_named"), [(robust, True), (trimmed, True), (coded, False)])
def test_a_straggler_is_named_where_it_can_change_the_answer(make, is_named):
    scenario = adaptive(make, rounds=20)
    result = Unplanned(scenario, lambda sender, to: sender == 4, extra_s=0.5).run()
    assert result.seconds < 20 * 0.25
    assert any("adaptive deadlines left out agent 4" in each for each in result.notes) == is_named


def test_a_straggler_is_named_although_it_was_out_for_another_reason_before():
    restart = {"agent": 0, "kind": "restart", "at_s": 0.3}
    pause = {"agent": 0, "kind": "pause", "at_s": 2.0, "for_s": 0.5}
    result = simulate(adaptive(robust, fault=[restart, pause]))
    assert any("adaptive deadlines left out agent 0" in each for each in result.notes)


@pytest.mark.parametrize(
    "keys",
    [
        {"adversary": [SLOW], "recover": False},
        {"network": {"host": [{"agent": 3, "compute_ms": 900}]}},
        {"network": {"host": [{"agent": 3, "compute_ms": 900}]}, "agreement": "ideal"},
    ],
)
def test_a_run_does_not_recommend_it_where_it_cannot_help(keys):
    notes = simulate(coded(rounds=5, **keys)).notes
    assert any("had to wait for agent 3" in each for each in notes)
    assert not any("adaptive" in each for each in notes)


def test_heavy_tails_cause_no_retry():
    jitter = {"kind": "pareto", "scale_ms": 2, "shape": 1.5}
    assert simulate(adaptive(network={"jitter": jitter}, rounds=300)).repeated < 3


def test_a_resumed_run_keeps_its_deadline_and_replays(tmp_path):
    out = tmp_path / "run"
    byzopt.run(adaptive(rounds=5, adversary=[SLOW]), "sim", out=out)
    assert 'deadline_ms = "adaptive"' in (out / "scenario.toml").read_text()
    longer = adaptive(rounds=10, adversary=[SLOW])
    result = byzopt.run(longer, "sim", out=out, resume=True)
    assert result.resumed_from == 5
    assert result.seconds == pytest.approx(simulate(longer).seconds)
    assert byzopt.replay(out).same


def test_it_needs_recovery_and_leaves_it_on():
    with pytest.raises(ScenarioError, match=r"network\.deadline_ms: .* only with recovery"):
        simulate(adaptive(recover=False))
    outage = [{"kind": "pause", "agent": 1, "round": 2, "rounds": 2}]
    assert simulate(adaptive(trimmed, rounds=9, fault=outage)).recovered == ["1"]


@pytest.mark.parametrize("value", ["adaptiv", 0, True, math.nan, [1]])
def test_any_other_deadline_is_refused(value):
    with pytest.raises(ScenarioError, match=r'network\.deadline_ms.* "adaptive", or a number'):
        coded(network={"deadline_ms": value})


def test_check_points_to_it_only_where_deadlines_will_be_waited_for():
    def is_advised(scenario):
        return any('"adaptive"' in each for each in byzopt.check(scenario).advice)

    assert is_advised(trimmed(adversary=[SLOW]))
    assert not is_advised(trimmed(adversary=[{"agent": 3, "kind": "sign_flip"}]))
    assert not is_advised(adaptive(trimmed, adversary=[SLOW]))
    assert not is_advised(quorum(adversary=[SLOW]))
    assert "network.deadline_ms is not used" in byzopt.check(adaptive(quorum)).notes[0]
