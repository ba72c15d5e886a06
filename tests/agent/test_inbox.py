"""The inbox alone, with one neighbour and rounds of two hops."""

import pytest

from byzopt_agent import frames
from byzopt_agent.inbox import FIRST_BACKOFF, Inbox, InboxState
from byzopt_algorithms.protocol import Content, Hop
from byzopt_model.bundle import Timing
from byzopt_model.packing import pack, unpack
from byzopt_proto.wire_pb2 import Frame

SENDER = 7
HOP = Hop(Content.OWN, 1, {}, {}, {SENDER: [None]})
UNREADABLE = b"\xff"


def frame(round, hop, value=b"a", epoch=0):
    return frames.encode(round, hop, ((value * 8,),), epoch)


def opened(round=1):
    """An inbox that waits for the first hop of `round`."""
    inbox = Inbox([SENDER], Timing(2, 1.0, 0.0, frame_bytes=64), vector_bytes=8)
    inbox.set_open(SENDER, True)
    inbox.skip_to(round)
    inbox.begin(round)
    inbox.expect(1)
    return inbox


def used(inbox, hop, *arrivals):
    """The letter of the value that the hop ends with, if any."""
    inbox.expect(hop)
    for data in arrivals:
        inbox.receive(SENDER, data)
    received = inbox.take(HOP)
    return received[SENDER][0][0][:1] if received else None


def rounds_used(silent, last):
    """The rounds in which the neighbour is used, if it sends in all but the `silent` ones."""
    inbox = opened()
    rounds = []
    for round in range(1, last + 1):
        inbox.begin(round)
        sent = [[] if round in silent else [frame(round, hop)] for hop in (1, 2)]
        if any([used(inbox, 1, *sent[0]), used(inbox, 2, *sent[1])]):
            rounds.append(round)
    return rounds


def test_the_first_frame_for_a_hop_decides():
    assert used(opened(), 1, frame(1, 1, b"a"), frame(1, 1, b"b")) == b"a"


@pytest.mark.parametrize("other", [4, 6], ids=["earlier", "later"])
def test_a_frame_of_another_epoch_is_dropped_and_takes_no_slot(other):
    inbox = opened()
    inbox.epoch = 5
    inbox.receive(SENDER, frame(1, 1, b"x", epoch=other))
    assert inbox.awaited == {SENDER}
    assert used(inbox, 1, frame(1, 1, b"a", epoch=5)) == b"a"


def test_a_frame_past_the_planned_size_is_not_read():
    padded = Frame.FromString(frame(1, 1))
    padded.values.extend([b"b" * 8] * 6)
    assert used(opened(), 1, padded.SerializeToString()) is None


def test_a_frame_cannot_reach_another_round_by_its_hop():
    assert used(opened(), 1, frame(0, 3)) is None


def test_an_unreadable_frame_takes_the_place_of_the_one_that_is_due():
    inbox = opened(round=5)
    assert inbox.awaited == {SENDER}
    inbox.receive(SENDER, UNREADABLE)
    assert not inbox.awaited
    assert used(inbox, 1, frame(5, 1)) is None


def test_a_flood_of_unreadable_frames_takes_only_one_slot():
    inbox = opened()
    for _ in range(50):
        inbox.receive(SENDER, UNREADABLE)
    inbox.begin(2)
    assert used(inbox, 1, frame(2, 1)) == b"a"


def test_a_flood_of_early_frames_is_not_held():
    inbox = opened()
    for round in range(1, 200):
        for hop in (1, 2):
            inbox.receive(SENDER, frame(round, hop))
    assert len(pack(inbox.save())) < 200
    assert used(inbox, 1) == b"a"


def test_a_closed_edge_is_not_waited_for():
    inbox = opened()
    inbox.set_open(SENDER, False)
    assert not inbox.awaited
    inbox.expect(2)
    assert not inbox.awaited


def test_after_a_miss_the_neighbour_is_neither_waited_for_nor_used():
    inbox = opened()
    assert used(inbox, 1) is None
    inbox.expect(2)
    assert not inbox.awaited
    assert used(inbox, 2, frame(1, 2)) is None
    assert inbox.unused == {SENDER: 1}


def test_a_frame_that_comes_after_its_miss_is_noted_as_late():
    inbox = opened()
    used(inbox, 1)
    assert not inbox.tardy
    inbox.receive(SENDER, frame(1, 1))
    assert inbox.tardy == {SENDER}


def test_the_backoff_expires_and_doubles_with_each_miss():
    assert FIRST_BACKOFF == 4
    assert rounds_used(silent={2, 7}, last=16) == [1, 6, 15, 16]


@pytest.mark.parametrize("returns_at", [5, 9])
def test_a_neighbour_is_used_again_two_rounds_after_it_resumes_sending(returns_at):
    assert rounds_used(silent=range(1, returns_at), last=returns_at + 2) == [returns_at + 2]


def test_a_later_frame_ends_the_backoff_even_if_it_arrived_before_the_miss():
    inbox = opened()
    assert used(inbox, 1, frame(2, 1)) is None
    inbox.begin(1 + FIRST_BACKOFF)
    assert not inbox.unused


@pytest.mark.parametrize("round", [2, 3, 2**32 - 1])
def test_a_snapshot_holds_nothing_of_an_early_frame(round):
    inbox = opened()
    inbox.receive(SENDER, frame(round, 1, b"e"))
    assert b"eeee" not in pack(inbox.save())


@pytest.mark.parametrize(("rounds", "outdated"), [([], False), ([2], True), ([9], False)])
def test_a_snapshot_is_outdated_if_it_lacks_a_frame_that_would_be_used(rounds, outdated):
    def later_uses(inbox):
        for round in range(2, 20):
            inbox.begin(round)
            yield used(inbox, 1, frame(round, 1))
            yield used(inbox, 2, frame(round, 2))

    inbox = opened()
    resumed = opened()
    for round in rounds:
        inbox.receive(SENDER, frame(round, 1, b"e"))
    resumed.restore(unpack(pack(inbox.save()), InboxState))
    assert inbox.snapshot_outdated == outdated
    assert (list(later_uses(inbox)) != list(later_uses(resumed))) == outdated
