"""Under `quorum` a round commits without a straggler, whose report is checked when it comes."""

import pytest

import byzopt
from byzopt_proto.wire_pb2 import Notice
from tests.scenarios import quorum, simulate

ROUNDS = 20
FORGED_ROUND = 3


class Straggler(byzopt.Adversary):
    """Chooses the digest that it reports for one round, and is otherwise honest."""

    def __init__(self, digest: str):
        self.digest = digest
        self.previous = b""

    def report(self, honest, context):
        notice = Notice.FromString(honest)
        if not notice.HasField("report"):
            return honest
        true = notice.report.attestation
        if context.round == FORGED_ROUND:
            digests = {
                "true": true,
                "invented": bytes(len(true)),
                "previous round": self.previous,
                "none": b"",
            }
            notice.report.attestation = digests[self.digest]
        self.previous = true
        return notice.SerializeToString()


@pytest.mark.parametrize(
    ("digest", "resynced"),
    [("true", []), ("invented", ["4"]), ("previous round", ["4"]), ("none", ["4"])],
)
def test_a_late_report_must_match_the_digest_of_its_committed_round(digest, resynced):
    # Agent 4 hears every gradient 25 ms after the other four, who are enough to commit.
    slow_links = [{"from": sender, "to": 4, "delay_ms": 35} for sender in range(4)]
    scenario = quorum(
        rounds=ROUNDS,
        blind=True,
        network={"delay_ms": 10, "link": slow_links},
        adversary=[{"agent": 4, "kind": Straggler, "digest": digest}],
    )
    result = simulate(scenario)
    assert result.recovered == resynced
    assert (result.violation, result.repeated, result.lost) == (None, 0, [])
    assert result.answer == pytest.approx([2 + 8 * 0.7**ROUNDS])
