"""One agent claims to be where it is not, to a coordinator that has not been told."""

import math

import numpy as np
import pytest

import byzopt
from byzopt_proto.attestation import short_digest
from byzopt_proto.wire_pb2 import Notice
from tests.scenarios import coded, simulate, trimmed

CLAIMS = [math.nan, math.inf, -1e300, 9e99, -9e99, 1e9]


class ClaimsToBeAt(byzopt.Adversary):
    """`when` is "always", "catching up", or "last word": out of sync until the closing catch-up."""

    def __init__(self, claim: float, when: str = "always", rounds: int = 0):
        self.claim = claim
        self.when = when
        self.rounds = rounds

    def report(self, honest, context):
        notice = Notice.FromString(honest)
        report = notice.report
        in_round = bool(report.base)
        if self.when == "last word" and in_round and context.round == self.rounds:
            return b"\xff"
        lies = {
            "always": True,
            "catching up": not in_round,
            "last word": context.round > self.rounds,
        }
        if report.estimate and lies[self.when]:
            report.estimate = np.full(context.estimate.size, self.claim).tobytes()
            report.digest = report.digest and short_digest(report.estimate)
            report.attestation = b""
        return notice.SerializeToString()


def attacked(make, claim, when="always", agent=0, **keys):
    adversary = {"agent": agent, "kind": ClaimsToBeAt, "claim": claim, "when": when}
    return simulate(make(blind=True, adversary=[adversary | {"rounds": keys["rounds"]}], **keys))


@pytest.mark.slow
@pytest.mark.parametrize("claim", CLAIMS)
@pytest.mark.parametrize(
    ("when", "keys"),
    [
        ("always", {}),
        ("always", {"recover": False}),
        ("always", {"filter": {"kind": "median"}}),
        ("always", {"audit": False}),
        ("catching up", {}),
        ("last word", {}),
    ],
)
def test_under_trimmed_it_neither_ends_the_run_nor_moves_the_answer(when, keys, claim):
    result = attacked(trimmed, claim, when, rounds=12, start=1.5, **keys)
    assert (result.rounds, result.violation, result.answer) == (12, None, [1.5])
    assert not any("diverge" in text for text in result.unmet)


@pytest.mark.parametrize("claim", CLAIMS)
def test_nor_in_lockstep_without_recovery(claim):
    result = attacked(coded, claim, rounds=5, recover=False)
    assert (result.rounds, result.answer) == (5, pytest.approx([2 + 8 * 0.7**5]))
    assert not any("diverge" in text for text in result.unmet)


@pytest.mark.parametrize("claim", [0.0, math.nan, 1e200])
def test_nor_can_it_hide_a_true_divergence(claim):
    problem = {"functions": [{"kind": "quadratic", "center": 1}]}
    step = {"size": 1e6, "decay": 0.6}
    result = attacked(trimmed, claim, rounds=60, problem=problem, step=step, start=5.0)
    assert result.rounds < 60 and any("diverge" in text for text in result.unmet)


class Trough(byzopt.Function):
    """Its optima are the line x + y = 1. It is defined only near them."""

    curvature = 2.0
    lipschitz = True

    def value(self, x):
        return float(self.gradient(x)[0] ** 2 / 2)

    def gradient(self, x):
        if not np.abs(x).max() < 500:
            raise ValueError("out of range")
        return np.full(2, x.sum() - 1)


@pytest.mark.slow
@pytest.mark.parametrize("claim", [1e3, -1e3, math.nan])
@pytest.mark.parametrize("recover", [True, False])
def test_a_users_function_never_sees_its_claim(claim, recover):
    keys = {"problem": {"functions": [{"kind": Trough}]}, "start": [2.0, 2.0], "recover": recover}
    result = attacked(trimmed, claim, rounds=10, **keys)
    assert (result.rounds, result.reason) == (10, None)


class FalseLastDigest(byzopt.Adversary):
    def report(self, honest, context):
        notice = Notice.FromString(honest)
        if context.round == 3 and notice.report.digest and not notice.report.estimate:
            notice.report.digest = bytes(8)
        return notice.SerializeToString()


def test_a_false_digest_of_a_long_estimate_does_not_leave_the_answer_stale():
    adversary = {"agent": 4, "kind": FalseLastDigest}
    result = simulate(
        coded(rounds=3, dimension=2000, recover=False, blind=True, adversary=[adversary])
    )
    assert result.answer == pytest.approx([2 + 8 * 0.7**3] * 2000)
