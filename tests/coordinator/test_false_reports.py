"""An agent lies to a coordinator that has not been told. The answer is 2 + 8 · 0.7²⁰."""

import json
import math

import numpy as np
import pytest

import byzopt
from byzopt_proto.attestation import attestation, short_digest
from byzopt_proto.wire_pb2 import Arrival, Notice
from tests.scenarios import coded, simulate, trimmed

ANSWER = pytest.approx([2 + 8 * 0.7**20], rel=1e-12)
OPTIMUM = np.array([2.0]).tobytes()
HONEST = {"1", "2", "3", "4"}


def forge_under_the_honest_digest(report, round):
    report.estimate = OPTIMUM


def forge_with_a_digest_to_match(report, round):
    report.estimate = report.base = report.gradient = report.shared = OPTIMUM
    report.attestation = attestation(round, *[OPTIMUM] * 4)
    report.digest = short_digest(OPTIMUM)


def accuse(report, round):
    report.accused[:] = [1]
    report.missing[:] = [2]
    report.slow[:] = [3]


def invent_late_frames(report, round):
    report.unused.update({1: 1})
    report.tardy[:] = [2]
    report.waited_out = True


LIES = {
    "forged estimate": forge_under_the_honest_digest,
    "forged step": forge_with_a_digest_to_match,
    "accusations": accuse,
    "late frames": invent_late_frames,
    "no base": lambda report, _: report.ClearField("base"),
    "no estimate": lambda report, _: report.ClearField("estimate"),
    "short estimate": lambda report, _: setattr(report, "estimate", b"abc"),
    "overflow": lambda report, _: setattr(report, "overflow", True),
    "nan": lambda report, _: setattr(report, "compute_s", math.nan),
    "long time": lambda report, _: setattr(report, "edges_s", 1e11),
    "index": lambda report, _: report.accused.append(99),
    "hop": lambda report, _: report.unused.update({1: 2**31}),
    "no traffic": lambda report, _: report.ClearField("bytes"),
    "much traffic": lambda report, _: report.bytes.__setitem__(slice(None), [2**63] * 4),
    "arrivals": lambda report, _: report.arrivals.extend([Arrival()] * 999),
    "state": lambda report, _: report.state.pieces.append(b"x"),
    "text": lambda report, _: report.unreachable.update({1: "\x1b[2J" + "x" * 10**5}),
    "huge": lambda report, _: setattr(report, "value", bytes(2**21)),
}


class Forger(byzopt.Adversary):
    def __init__(self, lie: str):
        self.lie = lie

    def report(self, honest, context):
        notice = Notice.FromString(honest)
        if self.lie == "unreadable":
            return honest if context.round < 2 else b"\xff" * 9
        if self.lie == "failure":
            return Notice(failure="\x1b[2J\n" + "x" * 10**5).SerializeToString()
        if notice.HasField("report"):
            LIES[self.lie](notice.report, context.round)
        return notice.SerializeToString()


def forged(make, lie, folder, **keys):
    scenario = make(blind=True, adversary=[{"agent": 0, "kind": Forger, "lie": lie}], **keys)
    result = byzopt.run(scenario, "sim", out=folder)
    text = (folder / "result.json").read_text()
    assert len(text) < 4000 and "\\u001b" not in text and json.loads(text)["bytes"] < 10**7
    assert sum(result.spent_s.values()) == pytest.approx(result.seconds)
    assert HONEST.isdisjoint([*result.accused, *result.lost, *result.faulty, *result.recovered])
    return result


EVERY_LIE = [*LIES, "unreadable", "failure"]


@pytest.mark.slow
@pytest.mark.parametrize("lie", EVERY_LIE)
def test_in_lockstep_it_can_neither_forge_nor_invalidate(lie, tmp_path):
    # In a round that takes no time, claims that an agent is slow are not even considered.
    result = forged(coded, lie, tmp_path, rounds=20, network={"delay_ms": 50})
    assert (result.verdict, result.answer, result.unmet) == ("unsolved", ANSWER, [])
    assert (result.late_frames, result.repeated, result.guaranteed) == (0, 0, True)
    assert all(estimate == ANSWER for estimate in result.estimates.values())
    assert not any(f"agent {agent}" in note for note in result.notes for agent in HONEST)


@pytest.mark.slow
@pytest.mark.parametrize("lie", EVERY_LIE)
@pytest.mark.parametrize(("make", "recover"), [(trimmed, True), (trimmed, False), (coded, False)])
def test_otherwise_it_can_forge_neither_solved_nor_violated(make, recover, lie, tmp_path):
    assert forged(make, lie, tmp_path, rounds=2, recover=recover).verdict == "unsolved"


def test_under_trimmed_an_invalidated_verdict_names_who_stands_apart():
    result = simulate(trimmed(blind=True, adversary=[{"agent": 2, "kind": "perjure", "wild": 0}]))
    assert result.verdict == "unsolved" and 1 <= result.answer[0] <= 2
    assert any(note.startswith("agent 2 stood apart") for note in result.notes)


@pytest.mark.parametrize("recover", [True, False])
@pytest.mark.parametrize(("kind", "detected"), [("constant", ["0"]), ("silent", [])])
def test_lies_on_edges_alone_are_detected_and_silence_accuses_nobody(kind, detected, recover):
    scenario = coded(blind=True, recover=recover, adversary=[{"agent": 0, "kind": kind}])
    result = simulate(scenario)
    assert (result.verdict, result.accused, result.faulty) == ("solved", detected, detected)


def test_a_byzantine_agent_costs_only_a_logarithmic_number_of_catch_ups(tmp_path):
    forged(coded, "forged step", tmp_path, rounds=130)
    lines = map(json.loads, (tmp_path / "misses.jsonl").read_text().splitlines())
    assert 3 <= sum("synced" in line for line in lines) <= math.log2(130) + 1


def test_blind_is_refused_with_an_omniscient_adversary():
    with pytest.raises(byzopt.ScenarioError, match="omniscient"):
        simulate(coded(blind=True, adversary=[{"agent": 0, "kind": "alie"}]))
