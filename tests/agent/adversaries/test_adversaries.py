import pytest

import byzopt
from byzopt_agent.adversaries import ADVERSARIES
from tests.scenarios import coded, simulate, trimmed

RING = {"kind": "circulant", "n": 6, "offsets": [1, 2, 3]}


@pytest.mark.parametrize("kind", ADVERSARIES.built_in)
@pytest.mark.parametrize("keys", [{"graph": RING}, {"agreement": "king"}], ids=["relayed", "king"])
def test_no_adversary_changes_the_iterates_of_algorithm_one(kind, keys):
    result = simulate(coded(rounds=12, adversary=[{"agent": 1, "kind": kind}], **keys))
    # Each round multiplies x − 2 by 0.7.
    assert [x for (x,) in result.estimates.values()] == pytest.approx(
        [2 + 8 * 0.7**12] * len(result.estimates), abs=1e-11
    )
    assert result.guaranteed and result.violation is None
    assert set(result.accused) <= {"1"}


@pytest.mark.parametrize("kind", ADVERSARIES.built_in)
def test_algorithm_two_converges_under_every_adversary(kind):
    result = simulate(trimmed(rounds=2000, stop_early=True, adversary=[{"agent": 1, "kind": kind}]))
    assert (result.verdict, result.unmet) == ("solved", [])
    assert all(1 - 1e-6 <= x <= 2 + 1e-6 for (x,) in result.estimates.values())


def test_an_adversary_is_honest_before_its_from_round():
    adversary = {"agent": 2, "kind": "constant", "from_round": 4}
    assert simulate(coded(rounds=3, adversary=[adversary])).accused == []
    assert simulate(coded(rounds=4, adversary=[adversary])).accused == ["2"]


def test_a_slow_adversary_is_waited_for_in_every_hop_and_never_missed():
    slow = {"agent": 0, "kind": "slow", "margin": 0.01}
    result = simulate(coded(rounds=3, adversary=[slow], network={"deadline_ms": 1000}))
    assert result.round_ms["median"] == pytest.approx(1990)
    assert (result.accused, result.late_frames) == ([], 0)
    assert any("wait for agent 0 in 3 of 3 rounds" in note for note in result.notes)


def test_a_silent_adversary_costs_one_deadline_once():
    keys = {"adversary": [{"agent": 0, "kind": "silent"}], "network": {"deadline_ms": 1000}}
    assert simulate(coded(**keys)).seconds == pytest.approx(1.0)


def test_hooks_receive_the_receiver_and_the_honest_values():
    calls = {"value": [], "frame": [], "relay": []}

    class Spy(byzopt.Adversary):
        omniscient = True

        def value(self, honest, to, context):
            calls["value"].append(to)
            calls["context"] = context
            return honest

        def relay(self, honest, to, context):
            calls["relay"].append(to)
            return honest

        def frame(self, honest, to, context):
            calls["frame"].append(to)
            return [honest]

    one = {"functions": [{"kind": "quadratic", "center": 4.0}]}
    simulate(coded(rounds=1, graph=RING, problem=one, adversary=[{"agent": 0, "kind": Spy}]))
    assert sorted(calls["value"]) == sorted(set(calls["relay"])) == ["1", "2", "3", "4", "5"]
    assert set(calls["frame"]) == {"1", "2", "3"}
    context = calls["context"]
    assert {name: value.tolist() for name, value in context.honest_values.items()} == {
        name: [10.0 - 4.0] for name in "12345"
    }
    assert (context.round, context.agent, context.faulty, context.f) == (1, "0", ("0",), 1)
    assert len(context.edges) == 18 and context.assignment.shape == (1, 6)
