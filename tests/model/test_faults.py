"""What an unannounced fault does to links and processes."""

from itertools import permutations

import pytest

from byzopt_model.faults import KEEPALIVE_S, THE_COORDINATOR, Conditions, Span, UnannouncedFault
from byzopt_proto import channels

MEMBERS = (THE_COORDINATOR, 0, 1, 2)


def blocked(fault):
    return {link for link in permutations(MEMBERS, 2) if fault.blocks(*link)}


def test_a_member_in_no_group_reaches_both_sides_of_a_partition():
    fault = UnannouncedFault("partition", groups=((0,), (1, THE_COORDINATOR)))
    assert blocked(fault) == {(0, 1), (1, 0), (0, THE_COORDINATOR), (THE_COORDINATOR, 0)}


def test_a_cut_has_one_direction_and_a_pause_blocks_nothing():
    assert blocked(UnannouncedFault("cut", 2, 0)) == {(2, 0)}
    assert blocked(UnannouncedFault("pause", 2)) == set()
    assert len(blocked(UnannouncedFault("isolate", 2))) == 2 * (len(MEMBERS) - 1)


@pytest.mark.parametrize(
    ("for_s", "effect_s"),
    [(0, 0), (0.1, 0.2), (0.6, 0.6), (1, 1.4), (3, 3), (3.1, 6.2), (8, 10.5), (30, 30.5)],
)
def test_traffic_flows_at_the_next_retransmission_or_after_redialling(for_s, effect_s):
    """TCP retransmits after 0.2 s and doubles that: at 0.2, 0.6, 1.4, 3, 6.2 and 12.6 s."""
    assert UnannouncedFault("isolate", 0, for_s=for_s).effect_s == effect_s
    assert UnannouncedFault("pause", 0, for_s=for_s).effect_s == for_s


def test_the_model_has_the_keepalive_of_the_real_transport():
    assert channels.PING_INTERVAL_MS + channels.RECONNECTING_PING_TIMEOUT_MS == 1e3 * KEEPALIVE_S


def test_overlapping_faults_add_up():
    spans = [("restart", 2, 4), ("pause", 1, 3), ("pause", 3.5, 6), ("pause", 7, 8)]
    conditions = Conditions(
        Span(id, UnannouncedFault(kind, 0), *times) for id, (kind, *times) in enumerate(spans)
    )
    states = [conditions.state_of(0, now) for now in (0, 1, 2, 4, 6)]
    assert states == ["running", "paused", "down", "paused", "running"]
    assert [conditions.running_from(0, now) for now in (0, 1, 7)] == [0, 6, 8]
    assert conditions.state_of(1, 2) == "running"
