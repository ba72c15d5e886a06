"""Optimistic agreement. Every link takes 10 ms, so a round's time counts its network delays."""

import pytest

import byzopt
from byzopt_algorithms.broadcast.optimistic import digest_of
from byzopt_formats.runs.layout import read_misses
from byzopt_model.errors import ScenarioError
from byzopt_proto.wire_pb2 import Notice
from tests.scenarios import cli, coded, quorum, robust, simulate, trimmed

DELAY_S = 0.01
SPLIT = {"agent": 3, "kind": "split"}
SPARSE = {"kind": "circulant", "n": 5, "offsets": [1, 2, 3]}


def optimistic(make=coded, **keys):
    return make(**{"optimistic": True, "rounds": 12, "network": {"delay_ms": 10}} | keys)


def without_it(scenario):
    return byzopt.load(scenario, {"optimistic": False})


def run(scenario, tmp_path, runtime="sim"):
    return byzopt.run(scenario, runtime, out=tmp_path / "run")


def fallbacks(result):
    return [event["round"] for event in result.events if event["kind"] == "fallback"]


def digests(result):
    return [row["digest"] for row in result.history]


class EquivocatesIn(byzopt.Adversary):
    """Far below the decoder's tolerance."""

    def __init__(self, rounds=()):
        self.rounds = rounds

    def value(self, honest, to, context):
        return honest * (1 + 1e-13) if context.round in self.rounds and to == "0" else honest


class ClaimsReceived(byzopt.Adversary):
    def __init__(self, size=32):
        self.size = size

    def report(self, honest, context):
        notice = Notice.FromString(honest)
        if notice.report.received:
            notice.report.received = bytes(self.size)
        return notice.SerializeToString()


class Remembers(byzopt.Adversary):
    """Its lie depends on what it has drawn in echoes, and in reports with which it spoils an
    optimistic attempt. Those have a digest of that `size`."""

    def __init__(self, rounds=(), size=32):
        self.rounds = rounds
        self.size = size

    def value(self, honest, to, context):
        return honest + context.rng_for().random() + context.state.get("drawn", 0)

    def relay(self, honest, to, context):
        context.state["drawn"] = context.state.get("drawn", 0) + context.rng.random()
        return honest

    def report(self, honest, context):
        notice = Notice.FromString(honest)
        if notice.report.received and context.round in self.rounds:
            context.state["drawn"] = context.rng.random()
            notice.report.received = bytes(self.size)
        return notice.SerializeToString()


class SplitsAndStalls(byzopt.Adversary):
    """Its echoes come at the last moment, or never."""

    def __init__(self, sends=True):
        self.sends = sends

    def value(self, honest, to, context):
        return honest + int(to)

    def frame(self, honest, to, context):
        return [honest] if self.sends or context.hop == 1 else []

    def delay(self, to, context):
        return context.spare_ms - 1 if context.hop == 2 else 0


def remembering(**parameters):
    """Under the mean, every bit of a lie reaches the answer."""
    adversary = {"agent": 3, "kind": Remembers, **parameters}
    return optimistic(robust, adversary=[adversary], aggregator={"kind": "mean"})


@pytest.mark.parametrize(
    ("n", "f", "keys", "full_delays"),
    [
        (5, 1, {"agreement": "eig"}, 4),
        (7, 2, {"agreement": "eig"}, 5),
        (7, 2, {"agreement": "king"}, 14),
        (16, 5, {}, 23),
        (5, 1, {"digests": True}, 4),
    ],
)
def test_a_round_takes_three_delays_at_any_f(n, f, keys, full_delays):
    scenario = optimistic(rounds=2, f=f, graph={"kind": "complete", "n": n}, **keys)
    assert simulate(scenario).seconds == pytest.approx(2 * 3 * DELAY_S)
    assert simulate(without_it(scenario)).seconds == pytest.approx(2 * full_delays * DELAY_S)


@pytest.mark.parametrize("make", [coded, robust])
@pytest.mark.parametrize("kind", ["sign_flip", "constant", "silent", "alie", "nan"])
def test_an_adversary_that_does_not_equivocate_causes_no_fallback(make, kind, tmp_path):
    scenario = optimistic(make, adversary=[{"agent": 3, "kind": kind}])
    result = run(scenario, tmp_path)
    usual = simulate(without_it(scenario))
    assert fallbacks(result) == []
    assert (result.answer, result.detected) == (usual.answer, usual.detected)


@pytest.mark.parametrize("make", [coded, robust])
@pytest.mark.parametrize(
    "keys",
    [
        {"adversary": [SPLIT]},
        {"adversary": [SPLIT], "digests": True, "dimension": 3},
        {"adversary": [SPLIT], "graph": SPARSE, "agreement": "king"},
        {"adversary": [SPLIT], "blind": True, "start": {0: 1.0, 1: 5.0, 2: -3.0}},
        {"adversary": [{"agent": 3, "kind": "twins"}]},
    ],
    ids=["split", "digests", "relayed", "starts", "twins"],
)
def test_after_a_fallback_every_step_has_the_bits_of_full_agreement(make, keys, tmp_path):
    scenario = optimistic(make, **keys)
    result = run(scenario, tmp_path)
    usual = byzopt.run(without_it(scenario), "sim", out=tmp_path / "usual")
    assert len(fallbacks(result)) >= 3
    assert digests(result) == digests(usual)
    assert (result.repeated, result.recovered, result.late_frames) == (0, usual.recovered, 0)
    assert byzopt.replay(tmp_path / "run").same


def test_an_adversary_forgets_the_report_of_an_attempt_that_fell_back():
    scenario = remembering(rounds=list(range(13)))
    assert simulate(scenario).answer == simulate(without_it(scenario)).answer


@pytest.mark.parametrize("size", [32, 0], ids=["stays", "is dismissed"])
def test_a_replay_gives_each_round_its_mode(size, tmp_path):
    result = run(remembering(rounds=[4], size=size), tmp_path)
    assert fallbacks(result) == [4]
    assert not any(line.unrecorded for line in read_misses(tmp_path / "run"))
    assert byzopt.replay(tmp_path / "run").same


@pytest.mark.parametrize(("sends", "wait_s"), [(True, 0.499), (False, 0.5)])
def test_the_deadlines_of_a_fallback_count_from_its_release(sends, wait_s):
    adversary = {"agent": 3, "kind": SplitsAndStalls, "sends": sends}
    network = {"delay_ms": 10, "deadline_ms": 500}
    result = simulate(optimistic(rounds=1, adversary=[adversary], network=network))
    assert result.seconds == pytest.approx(5 * DELAY_S + wait_s)


def test_each_fallback_doubles_the_gap_and_costs_two_delays(tmp_path):
    result = run(optimistic(rounds=200, adversary=[SPLIT]), tmp_path)
    assert fallbacks(result) == [2**at + at for at in range(8)]
    assert result.seconds == pytest.approx((200 * 4 + 8 * 2) * DELAY_S)
    assert any(note.startswith("8 optimistic attempts fell back") for note in result.notes)


@pytest.mark.parametrize(("last", "gap"), [(107, 4), (108, 2)])
def test_only_a_hundred_commits_in_a_row_halve_the_gap(last, gap, tmp_path):
    """Rounds 1 and 5 fall back, so optimistic rounds resume with round 8."""
    adversary = {"agent": 3, "kind": EquivocatesIn, "rounds": [1, 5, last]}
    slowly = {"size": 0.001}  # so that no gradient vanishes
    result = run(optimistic(rounds=last, adversary=[adversary], step=slowly), tmp_path)
    gaps = [event["gap"] for event in result.events if event["kind"] == "fallback"]
    assert gaps == [1, 2, gap]


def test_a_lie_to_one_agent_puts_nobody_out_of_sync(tmp_path):
    adversary = {"agent": 3, "kind": EquivocatesIn, "rounds": [2]}
    result = run(optimistic(adversary=[adversary], blind=True), tmp_path)
    assert [event["kind"] for event in result.events] == ["started", "fallback", "ended"]


def test_equal_steps_from_different_values_do_not_commit(tmp_path):
    """The decoder discards both lies, but full agreement would deliver only one of them."""
    assert fallbacks(run(optimistic(rounds=1, adversary=[SPLIT]), tmp_path)) == [1]


@pytest.mark.parametrize(("size", "is_valid"), [(32, True), (0, False), (100_000, False)])
def test_a_false_digest_of_the_values_costs_only_fallbacks(size, is_valid, tmp_path):
    adversary = {"agent": 3, "kind": ClaimsReceived, "size": size}
    result = run(optimistic(adversary=[adversary], blind=True), tmp_path)
    out = {event["agent"] for event in result.events if event["kind"] == "out"}
    assert out == (set() if is_valid else {"3"})
    assert fallbacks(result)[0] == 1
    assert result.repeated == 0
    assert result.answer == pytest.approx([2 + 8 * 0.7**12], rel=1e-12)
    assert result.seconds < 1  # nobody waits for a deadline, also when it has just been dismissed
    assert byzopt.replay(tmp_path / "run").same


def test_an_agent_that_is_killed_causes_one_fallback(tmp_path):
    result = run(optimistic(fault=[{"kind": "kill", "agent": 2, "at_s": 0.1}]), tmp_path)
    assert (fallbacks(result), result.repeated, result.lost) == ([4], 0, ["2"])
    assert result.answer == pytest.approx([2 + 8 * 0.7**12], rel=1e-12)
    assert byzopt.replay(tmp_path / "run").same


def test_a_resumed_run_keeps_its_gap(tmp_path):
    run(optimistic(rounds=12, adversary=[SPLIT]), tmp_path)
    longer = optimistic(rounds=40, adversary=[SPLIT])
    result = byzopt.run(longer, "sim", out=tmp_path / "run", resume=True)
    assert result.resumed_from == 12
    assert fallbacks(result) == [1, 3, 6, 11, 20, 37]
    assert byzopt.replay(tmp_path / "run").same


def test_the_digest_of_values_tells_who_sent_what():
    lists = [[b"a", b"b", b"a"], [b"a", b"b", b"b"], [b"ab", b"", b"a"], [b"a", b"b", b""]]
    assert len(set(map(digest_of, lists))) == len(lists)


def test_it_needs_recovery_and_turns_it_on():
    with pytest.raises(ScenarioError, match=r"optimistic: .* only with recovery.* Remove recover"):
        simulate(optimistic(recover=False))
    result = simulate(optimistic(network={"delay_ms": 10, "deadline_ms": 500}))
    assert result.seconds == pytest.approx(12 * 3 * DELAY_S)


@pytest.mark.parametrize(
    "scenario", [optimistic(trimmed), optimistic(quorum), optimistic(f=0, agreement="eig")]
)
def test_where_it_does_not_apply_a_note_says_so(scenario):
    assert any(note.startswith("optimistic is not used") for note in simulate(scenario).notes)
    assert not any("optimistic" in each for each in byzopt.check(without_it(scenario)).advice)


def test_check_says_what_it_would_save():
    scenario = optimistic(agreement="king")
    (advice,) = byzopt.check(without_it(scenario)).advice
    assert "from 11 network delays to 3" in advice
    assert (byzopt.check(scenario).advice, byzopt.check(scenario).optimistic_hops) == ([], 1)
    assert byzopt.check(coded(recover=False)).advice == []


@pytest.mark.slow
@pytest.mark.parametrize("make", [coded, robust])
@pytest.mark.parametrize("keys", [{}, {"dimension": 20_000}], ids=["short", "long"])
def test_processes_fall_back_as_the_simulator_does(make, keys, tmp_path):
    scenario = optimistic(make, adversary=[SPLIT | {"from_round": 4}], network={}, **keys)
    result = run(scenario, tmp_path, "process")
    assert fallbacks(result) == [4, 6, 9]
    assert result.answer == simulate(without_it(scenario)).answer
    assert byzopt.replay(tmp_path / "run").same
    assert cli("report", tmp_path / "run").returncode == 0
