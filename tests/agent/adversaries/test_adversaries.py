from types import SimpleNamespace

import numpy as np
import pytest

import byzopt
from byzopt_agent.adversaries import ADVERSARIES
from byzopt_model.plugins.family import Plugin
from tests.scenarios import coded, simulate, trimmed

RING = {"kind": "circulant", "n": 6, "offsets": [1, 2, 3]}


@pytest.mark.parametrize("kind", ADVERSARIES.built_in)
@pytest.mark.parametrize("keys", [{"graph": RING}, {"agreement": "king"}], ids=["relayed", "king"])
def test_none_moves_algorithm_one_off_its_path(kind, keys):
    outcome = simulate(coded(rounds=12, adversary=[{"agent": 1, "kind": kind}], **keys))
    # Each round takes x − 2 to 0.7 of itself.
    assert [x for (x,) in outcome.estimates.values()] == pytest.approx(
        [2 + 8 * 0.7**12] * len(outcome.estimates), abs=1e-11
    )
    assert outcome.guaranteed and outcome.violation is None
    assert set(outcome.accused) <= {"1"}


@pytest.mark.parametrize("kind", ADVERSARIES.built_in)
def test_none_keeps_algorithm_two_from_an_optimum(kind):
    outcome = simulate(
        trimmed(rounds=2000, stop_early=True, adversary=[{"agent": 1, "kind": kind}])
    )
    assert (outcome.verdict, outcome.unmet) == ("solved", [])
    assert all(1 - 1e-6 <= x <= 2 + 1e-6 for (x,) in outcome.estimates.values())


def told(kind, to="a", **parameters):
    """Honest agents hold 1, 3 and 8, so μ = 4 and σ² = 26/3. This agent would have sent 5."""
    context = SimpleNamespace(
        honest_values={name: np.array([x]) for name, x in zip("abc", (1.0, 3.0, 8.0), strict=True)},
        edges=(("b", "a"), ("c", "a"), ("z", "a"), ("a", "b")),
        receivers=("a", "b", "c"),
    )
    return ADVERSARIES.make(Plugin(kind, parameters)).value(np.array([5.0]), to, context)[0]


@pytest.mark.parametrize(
    ("kind", "parameters", "expected"),
    [
        ("constant", {"value": -2}, -2),
        ("split", {"low": 0, "high": 9}, 0),
        ("split", {"low": 0, "high": 9, "to": "b"}, 9),  # half of three, rounded down, is one
        ("split", {"low": 0, "high": 9, "low_to": ["c"]}, 9),
        ("tamper", {"by": 3}, 5),
        ("sign_flip", {"scale": 2}, -10),
        ("alie", {"z": 2}, 4 - 2 * (26 / 3) ** 0.5),
        ("ipm", {"epsilon": 0.25}, -1),
        ("mimic", {"target": "c"}, 8),
        ("min_max", {}, 1),  # any lower, and it would be more than the diameter, 7, from 8
        ("dissensus", {}, 1 - (2 + 7)),
    ],
)
def test_each_sends_what_its_definition_says(kind, parameters, expected):
    assert told(kind, **parameters) == pytest.approx(expected)


def test_label_flip_sends_the_gradient_of_the_negated_target(tmp_path):
    sent = []

    class Spy(ADVERSARIES.built_in["label_flip"]):
        def value(self, honest, to, context):
            sent.append(super().value(honest, to, context))
            return sent[-1]

    (tmp_path / "t.csv").write_text("x,y\n-1,3\n1,5\n")  # already standardised
    keys = {"problem": {"data": tmp_path / "t.csv"}, "start": [2.0, 1.0], "rounds": 1}
    simulate(coded(adversary=[{"agent": 0, "kind": Spy}], **keys))
    errors = np.array([-2 + 1 + 3, 2 + 1 + 5])
    assert sent[0] == pytest.approx([(errors * [-1, 1]).mean(), errors.mean()])


def test_an_adversary_behaves_until_its_round():
    liar = {"agent": 2, "kind": "constant", "from_round": 4}
    assert simulate(coded(rounds=3, adversary=[liar])).accused == []
    assert simulate(coded(rounds=4, adversary=[liar])).accused == ["2"]


def test_a_slow_adversary_is_waited_for_in_every_hop_and_never_missed():
    slow = {"agent": 0, "kind": "slow", "margin": 0.01}
    outcome = simulate(coded(rounds=3, adversary=[slow], network={"deadline_ms": 1000}))
    assert outcome.round_ms["median"] == pytest.approx(1990)
    assert (outcome.accused, outcome.notes, outcome.late_frames) == ([], [], 0)


def test_a_silent_adversary_costs_one_deadline_once():
    keys = {"adversary": [{"agent": 0, "kind": "silent"}], "network": {"deadline_ms": 1000}}
    assert simulate(coded(**keys)).seconds == pytest.approx(1.0)


def test_hooks_are_told_whom_they_speak_to_and_what_the_honest_send():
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
