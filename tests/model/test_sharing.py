"""Shared work reuses a result only for the same bits, and never a user's."""

from itertools import count

import numpy as np
import pytest

import byzopt
from byzopt_algorithms.coded.decoder import Decoder
from byzopt_algorithms.robust.aggregators.builtin import TrimmedMean
from byzopt_algorithms.robust.aggregators.preaggregators import Nnm
from byzopt_deploy.sim import simulation
from byzopt_model.sharing import shared, sharing
from tests.scenarios import coded, robust, simulate

LONG = np.zeros(20)
CONSTANT_GRADIENTS = {
    "problem": {"functions": [{"kind": "huber", "center": 0, "weight": 2**at} for at in range(5)]},
    "start": 1e3,
    "step": {"size": 0.1},
    "rounds": 8,
}


def is_reused(one, other):
    calls = count()
    with sharing():
        return shared("kind", one, calls.__next__) == shared("kind", other, calls.__next__)


def test_equal_inputs_share_a_result():
    nan = np.full(20, np.nan)
    assert is_reused(([b"ab"], 1, (LONG, nan)), ([b"ab"], 1, (LONG.copy(), nan.copy())))


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ([b"ab", b""], [b"", b"ab"]),
        (np.zeros(1), -np.zeros(1)),
        (LONG, np.append(LONG[1:], -0.0)),
        (LONG, np.append(LONG[1:], 5e-324)),
        (LONG.reshape(4, 5), LONG.reshape(5, 4)),
        (LONG.reshape(4, 5), np.asfortranarray(LONG.reshape(4, 5))),
        ((LONG,), (LONG, LONG)),
        ((LONG,), LONG),
    ],
)
def test_inputs_that_differ_in_any_bit_do_not(one, other):
    assert not is_reused((one,), (other,))


def test_nothing_is_kept_outside_a_simulation():
    calls = count()
    with sharing():
        shared("kind", (), calls.__next__)
    assert [shared("kind", (), calls.__next__) for _ in range(2)] == [1, 2]


def test_no_agent_can_change_a_shared_array():
    with sharing(), pytest.raises(ValueError, match="read-only"):
        shared("kind", (), LONG.copy)[0] = 1


@pytest.mark.parametrize(
    ("owner", "method", "scenario"),
    [
        (TrimmedMean, "aggregate", robust(rounds=5)),
        (Nnm, "apply", robust(rounds=5, aggregator={"before": ["nnm", "arc"]})),
        (Decoder, "_find", coded(rounds=5)),
    ],
)
def test_five_agents_compute_each_round_once(monkeypatch, owner, method, scenario):
    calls = count()
    original = getattr(owner, method)
    monkeypatch.setattr(owner, method, lambda *given: (next(calls), original(*given))[1])
    assert simulate(scenario).rounds == next(calls) == 5


@pytest.mark.parametrize(
    "scenario",
    [
        coded(adversary=[{"agent": 4, "kind": "stealth"}], rounds=12, digests=True),
        robust(
            aggregator={"kind": "centered_clipping", "before": ["bucketing", "nnm"]},
            adversary=[{"agent": 4, "kind": "alie", "z": "optimal"}],
            rounds=6,
        ),
        # The vectors are the same in every round, and only the state or the seed differs.
        robust(aggregator={"kind": "centered_clipping", "radius": 0.1}, **CONSTANT_GRADIENTS),
        robust(aggregator={"kind": "median", "before": ["bucketing"]}, **CONSTANT_GRADIENTS),
        # Without recovery, late frames leave agents with different vectors and different states.
        robust(
            aggregator={"kind": "centered_clipping"},
            fault=[{"kind": "late", "round": 3, "rounds": 1, "among": [0, 1]}],
            adversary=[{"agent": 4, "kind": "split"}],
            recover=False,
            rounds=12,
        ),
    ],
)
def test_sharing_changes_no_bit(monkeypatch, scenario):
    with_sharing = simulate(scenario)
    monkeypatch.setattr(simulation, "sharing", np.errstate)
    alone = simulate(scenario)
    assert (with_sharing.estimates, with_sharing.verdict) == (alone.estimates, alone.verdict)


def test_decoders_with_other_suspects_do_not_share_a_fit():
    wary, trusting = (Decoder(np.ones((1, 3)), 1, "l1") for _ in range(2))
    wary.suspects = (2,)
    with sharing():
        for decoder in (wary, trusting):
            decoder.decode(np.ones((3, 1)), [])
    assert (wary.suspects, trusting.suspects) == ((2,), ())


class Drifting(byzopt.Aggregator):
    calls = count()

    def aggregate(self, vectors, f, previous):
        return vectors.mean(axis=0) + 1e-9 * next(self.calls)


class DriftsLater(byzopt.Preaggregator):
    """It passes the dry run."""

    calls = count()

    def apply(self, vectors, f):
        return vectors + 1e-9 * (next(self.calls) if np.abs(vectors).min() > 2 else 0)


@pytest.mark.parametrize(
    "aggregator", [{"kind": Drifting, "before": ["nnm"]}, {"before": [DriftsLater, "nnm"]}]
)
def test_a_users_plugin_that_is_not_deterministic_is_still_caught(aggregator):
    result = simulate(robust(aggregator=aggregator, rounds=3))
    assert result.verdict == "violated" and "different estimates" in result.reason


class SortsInPlace(byzopt.Aggregator):
    def aggregate(self, vectors, f, previous):
        vectors.sort(axis=0)
        vectors *= 2
        return vectors[len(vectors) // 2] / 2


class DoublesInPlace(byzopt.Preaggregator):
    def apply(self, vectors, f):
        vectors *= 2
        return vectors / 2


@pytest.mark.parametrize(
    "aggregator", [{"kind": SortsInPlace}, {"kind": "median", "before": [DoublesInPlace]}]
)
def test_a_users_plugin_may_change_its_input_in_place(aggregator):
    expected = simulate(robust(aggregator={"kind": "median"}, rounds=5)).estimates
    assert simulate(robust(aggregator=aggregator, rounds=5)).estimates == expected
