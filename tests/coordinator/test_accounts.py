"""What replay and resume impose on a scripted adversary is out of its `report` hook's reach."""

import pytest
from msgspec import structs

import byzopt
from byzopt_formats.runs import layout
from byzopt_model.packing import pack
from byzopt_proto.wire_pb2 import Notice, Report, State, Tampered
from tests.coordinator.by_hand import ByHand, bundle_of, point
from tests.scenarios import coded, simulate, trimmed

RING = {"kind": "circulant", "n": 7, "offsets": [1, 2], "undirected": True}


class Misreports(byzopt.Adversary):
    """It sends the number of the rounds that it has seen, which only its state knows."""

    def __init__(self, lie: str):
        self.lie = lie

    def value(self, honest, to, context):
        context.state["seen"] = sorted({*context.state.get("seen", ()), context.round})
        return honest * 0 + len(context.state["seen"]) / 4

    def report(self, honest, context):
        notice = Notice.FromString(honest)
        if not notice.HasField("report"):
            return honest
        report = notice.report
        senders = [int(sender) for sender, to in context.edges if to == context.agent]
        if self.lie == "misses":
            report.unused[senders[context.round % len(senders)]] = 1
        elif self.lie == "state" and report.HasField("state"):
            report.state.pieces[:] = [b"", b"junk", b""]
        elif self.lie == "outdated":
            report.state_outdated = True
        elif self.lie == "failure" and context.round >= 3:
            notice.failure = "it gives up"
        elif self.lie == "unreachable":
            report.unreachable[4] = "refused"
        elif self.lie == "envelope":
            account = Report(unused=dict.fromkeys(senders, 1))
            notice = Notice(tampered=Tampered(notice=honest, account=account))
        return notice.SerializeToString()


def attacked(make, lie, **keys):
    adversary = {"agent": 3, "kind": Misreports, "lie": lie}
    return make(**{"graph": RING, "rounds": 8, "adversary": [adversary]} | keys)


@pytest.mark.slow
@pytest.mark.parametrize("lie", ["misses", "envelope", "failure"])
@pytest.mark.parametrize("keys", [{"blind": True}, {}, {"recover": False}])
def test_its_false_misses_are_not_recorded(keys, lie, tmp_path):
    byzopt.run(attacked(coded, lie, **keys), "sim", out=tmp_path)
    assert not any(line.unused.get(3) for line in layout.read_misses(tmp_path))
    assert byzopt.replay(tmp_path).same


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("keys", [{"blind": True}, {}, {"recover": False}])
@pytest.mark.parametrize("make", [coded, trimmed])
def test_perjure_replays(make, keys, seed, tmp_path):
    adversary = {"agent": 0, "kind": "perjure"}
    scenario = make(graph=RING, rounds=10, seed=seed, adversary=[adversary], **keys)
    byzopt.run(scenario, "sim", out=tmp_path)
    assert byzopt.replay(tmp_path).same


@pytest.mark.slow
@pytest.mark.parametrize("lie", ["state", "outdated"])
@pytest.mark.parametrize("blind", [True, False])
def test_it_resumes_from_its_true_state(blind, lie, tmp_path):
    byzopt.run(attacked(trimmed, lie, blind=blind, rounds=4), "sim", out=tmp_path)
    longer = attacked(trimmed, lie, blind=blind)
    resumed = byzopt.run(longer, "sim", out=tmp_path, resume=True)
    assert (resumed.resumed_from, resumed.estimates) == (4, simulate(longer).estimates)


def test_a_false_claim_of_a_closed_stream_does_not_change_a_resumed_run(tmp_path):
    keys = {"recover": False, "blind": True, "algorithm": "robust"}
    keys["problem"] = {"functions": [{"kind": "quadratic", "center": c} for c in range(7)]}
    byzopt.run(attacked(coded, "unreachable", rounds=4, **keys), "sim", out=tmp_path)
    longer = attacked(coded, "unreachable", **keys)
    resumed = byzopt.run(longer, "sim", out=tmp_path, resume=True)
    assert (resumed.resumed_from, resumed.estimates) == (4, simulate(longer).estimates)
    assert byzopt.replay(tmp_path).same


@pytest.mark.parametrize("piece", range(3))
def test_a_damaged_snapshot_costs_only_its_own_agent(piece, tmp_path):
    keys = {"algorithm": "robust", "step": {"size": 0.1, "momentum": 0.5}}
    keys["problem"] = {"functions": [{"kind": "quadratic", "center": c} for c in range(5)]}
    byzopt.run(coded(rounds=3, **keys), "sim", out=tmp_path)
    checkpoint = layout.read_checkpoint(tmp_path, bundle_of(coded(**keys)))
    state = list(checkpoint.peers[2].state)
    state[piece] = len(checkpoint.pieces)
    checkpoint.pieces.append(b"junk")
    checkpoint.peers[2] = structs.replace(checkpoint.peers[2], state=state)
    (tmp_path / layout.CHECKPOINT).write_bytes(pack(checkpoint))
    resumed = byzopt.run(coded(rounds=6, **keys), "sim", out=tmp_path, resume=True)
    assert (resumed.rounds, resumed.resumed_from, resumed.lost) == (6, 3, ["2"])


HONEST = Notice(report=Report(estimate=point(10), frames=[0] * 4, bytes=[0] * 4))


@pytest.mark.parametrize(
    ("notice", "account", "accepted"),
    [
        (HONEST.SerializeToString(), Report(), True),
        (HONEST.SerializeToString(), Report(unused={99: 1}), False),
        (HONEST.SerializeToString(), Report(unused={1: 99}), False),
        (HONEST.SerializeToString(), Report(state=State(pieces=[b""] * 3)), False),
        (HONEST.SerializeToString(), Report(value=bytes(2**22)), False),
        (
            HONEST.SerializeToString()
            + Notice(report=Report(shared=bytes(3 * 2**19))).SerializeToString(),
            Report(),
            False,
        ),
        (b"", Report(), False),
    ],
    ids=["sound", "sender", "hop", "unasked state", "long account", "long notice", "empty"],
)
def test_an_envelope_is_validated_like_a_report(notice, account, accepted):
    run = ByHand(coded())
    run.greet_all()
    envelope = Notice(tampered=Tampered(notice=notice, account=account))
    assert run.send(0, envelope.SerializeToString()) == accepted
