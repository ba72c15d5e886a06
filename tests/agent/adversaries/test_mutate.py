"""`mutate` reaches every field of the schema, and its lies are consistent and repeatable."""

import numpy as np
import pytest

import byzopt
from byzopt_agent.adversaries.base import Context
from byzopt_agent.adversaries.field_changes import Change
from byzopt_agent.adversaries.mutate import FIELDS, Mutate
from byzopt_proto.attestation import attestation
from byzopt_proto.wire_pb2 import Arrival, Frame, Greeting, Notice, Report, State, Tampered
from tests.scenarios import coded, simulate

VECTOR = np.array([1.5, -2.0]).tobytes()
FRAME_BYTES = 500


def context_in(round, state=None):
    unused = ("faulty", "_assignment", "problem", "honest_values", "aggregate", "step", "f")
    return Context(
        algorithm="coded",
        lockstep=True,
        agent="a",
        agents=("a", "b", "c"),
        edges=(("b", "a"), ("c", "a"), ("a", "b")),
        receivers=("b", "c"),
        deadline_ms=1000.0,
        spare_ms=900.0,
        frame_bytes=FRAME_BYTES,
        round=round,
        estimate=np.array([3.0, 4.0]),
        state={} if state is None else state,
        _seed=(0, 0),
        **dict.fromkeys(unused),
    )


def frame_in(round, epoch=1):
    return Frame(round=round, hop=1, values=[VECTOR], entries=[0], messages=[0], epoch=epoch)


def report_in(round):
    step = {"shared": b"shared", "estimate": VECTOR, "base": VECTOR, "gradient": VECTOR}
    return Notice(
        report=Report(
            attestation=attestation(round, **step),
            state=State(pieces=[b"", b"edges", b""]),
            arrivals=[Arrival(sender=1, hop=1, seconds=0.5)],
            **step,
        )
    )


def sent(adversary, frame, context):
    return list(map(Frame.FromString, adversary.frame(frame.SerializeToString(), "b", context)))


def reported(adversary, notice, context):
    return Notice.FromString(adversary.report(notice.SerializeToString(), context))


def differing(one, other):
    return {
        field.full_name
        for field in one.DESCRIPTOR.fields
        if getattr(one, field.name) != getattr(other, field.name)
    }


def test_every_field_of_the_schema_is_changed():
    changed = set()
    for field in FIELDS:
        for round, change in enumerate(Change, 1):
            adversary = Mutate([f"{field}:{change}"])
            context = context_in(round)
            for frame in sent(adversary, frame_in(round), context):
                changed |= differing(frame, frame_in(round))
            for honest in (report_in(round), Notice(greeting=Greeting(pid=7))):
                lie = reported(adversary, honest, context)
                pairs = [(lie, honest), (lie.greeting, honest.greeting), (lie.tampered, Tampered())]
                if lie.HasField("report"):
                    pairs += [(lie.report, honest.report), (lie.report.state, honest.report.state)]
                    pairs += zip(lie.report.arrivals, honest.report.arrivals, strict=False)
                changed.update(*(differing(*pair) for pair in pairs))
    messages = (Frame, Notice, Greeting, Report, State, Arrival, Tampered)
    assert changed == {field.full_name for each in messages for field in each.DESCRIPTOR.fields}


def test_a_greeting_is_changed_only_on_request():
    honest = Notice(greeting=Greeting(pid=7, port=1000))
    assert all(reported(Mutate(), honest, context_in(round)) == honest for round in range(300))


@pytest.mark.parametrize("change", ["nearby", "extreme", "future"])
def test_a_false_vector_keeps_its_length_and_matches_its_attestation(change):
    lie = reported(Mutate([f"report.estimate:{change}"]), report_in(3), context_in(3)).report
    assert lie.estimate != VECTOR and len(lie.estimate) == len(VECTOR)
    assert lie.attestation == attestation(3, b"shared", lie.estimate, VECTOR, VECTOR)


def test_the_largest_frame_is_just_legal():
    frame = sent(Mutate(["frame.values:largest"]), frame_in(1), context_in(1))[0]
    assert FRAME_BYTES - 4 <= frame.ByteSize() <= FRAME_BYTES


def test_a_stale_frame_is_the_last_rounds_in_the_current_epoch():
    adversary = Mutate(["frame:stale"])
    state = {}
    sent(adversary, frame_in(1, epoch=1), context_in(1, state))
    assert sent(adversary, frame_in(2, epoch=5), context_in(2, state)) == [frame_in(1, epoch=5)]


def test_a_stale_report_holds_the_estimate_from_when_it_began_to_lie():
    adversary = Mutate(["report.estimate:stale"])
    state = {}
    sent(adversary, frame_in(1), context_in(1, state))
    later = context_in(5, state)
    later.estimate = np.zeros(2)
    assert (
        reported(adversary, report_in(5), later).report.estimate == np.array([3.0, 4.0]).tobytes()
    )


def test_a_repeated_round_counts_upwards():
    frames = sent(Mutate(["frame.round:repeat"]), frame_in(4), context_in(4))
    assert len(frames) > 1 and frames == [frame_in(4 + ahead) for ahead in range(len(frames))]


def test_the_largest_delay_meets_the_deadline_and_a_future_one_does_not():
    assert 890 < Mutate(["timing:largest"]).delay("b", context_in(1)) < 900
    assert Mutate(["timing:future"]).delay("b", context_in(1)) > 1000


def test_frames_depend_neither_on_reports_nor_on_the_epoch():
    def frames(epoch, reports):
        adversary = Mutate(["", "", ""])
        state = {}
        for round in range(1, 200):
            context = context_in(round, state)
            for _ in range(reports):
                reported(adversary, report_in(round), context)
            for frame in sent(adversary, frame_in(round, epoch), context):
                frame.epoch = int(frame.epoch in (0, epoch))  # all that a receiver makes of it
                yield frame

    assert list(frames(epoch=1, reports=0)) == list(frames(epoch=2, reports=2))


def test_a_variant_tells_the_same_lie_in_every_round_and_p_skips_rounds():
    adversary = Mutate(["frame.values:future"], variant=3, p=0.5)
    values = {sent(adversary, frame_in(1), context_in(round))[0].values[0] for round in range(40)}
    assert len(values) == 2 and VECTOR in values


@pytest.mark.parametrize(
    ("mutations", "phrase"),
    [(["frame.rund"], "frame.round"), (["frame:later"], "nearby"), (3, "must be a list")],
)
def test_an_unknown_mutation_is_refused(mutations, phrase):
    with pytest.raises(byzopt.ScenarioError, match=phrase):
        simulate(coded(adversary=[{"agent": 0, "kind": "mutate", "mutations": mutations}]))
