"""What a receiver accepts with digests, given what a Byzantine path could deliver."""

from hashlib import sha256
from itertools import combinations, permutations, product

import numpy as np
import pytest

from byzopt_agent.assembly import assemble
from byzopt_algorithms.quorum.combiners import carries_vector
from byzopt_algorithms.quorum.tally import Tally
from byzopt_planner.bundles import build_cluster
from byzopt_planner.plan import make_plan
from byzopt_proto.wire_pb2 import Frame, Order, Release, Roster
from tests.algorithms.quorum.test_combiners import LONG, combined, complete
from tests.algorithms.quorum.test_quorum import HostDependent

TRUE = np.full(6, 24.0).tobytes()
FALSE = np.full(6, -1.0).tobytes()


def name(vector):
    return sha256(vector).digest()


@pytest.mark.parametrize("f", [1, 2])
def test_whatever_f_paths_deliver_in_any_order_the_true_vector_and_no_other_is_accepted(f):
    honest = [TRUE if carries_vector(turn, 7, f) else name(TRUE) for turn in range(2 * f + 1)]
    assert honest.count(TRUE) == f + 1
    for faulty in combinations(range(2 * f + 1), f):
        kept = [copy for turn, copy in enumerate(honest) if turn not in faulty]
        for lies in product([None, FALSE, name(FALSE), name(TRUE), name(name(TRUE))], repeat=f):
            for copies in set(permutations([*kept, *filter(None, lies)])):
                tally = Tally(takes_digests=True)
                outcomes = [tally.add(copy, None) or tally.backed_by(f + 1) for copy in copies]
                assert set(outcomes) <= {None, TRUE} and outcomes[-1] == TRUE


def begun(index, **keys):
    plan = make_plan(combined(**keys))
    agent = assemble(build_cluster(plan, force=True, recorded=False).agents[index])
    agent.execute(Order(roster=Roster(round=1, sync=True)), 0.0)
    agent.compute()
    return agent, agent.execute(Order(release=Release(round=1, last_round=9)), 0.0)


@pytest.fixture
def receiver():
    """Agent 9 in round 1. Each combiner has one leg to it."""
    return begun(9, **LONG)[0]


def deliver(agent, sender, *values, round=1, legs=(0,)):
    at = range(len(values))
    frame = Frame(round=round, hop=2, values=values, entries=at, messages=at, legs=legs)
    return agent.receive(sender, frame.SerializeToString(), 0.0)


def test_one_path_counts_once_however_it_repeats_itself(receiver):
    deliver(receiver, 0, FALSE, name(FALSE), legs=(0, 0))
    deliver(receiver, 0, name(FALSE))
    deliver(receiver, 0, name(FALSE), legs=(1,))
    deliver(receiver, 1, name(FALSE), round=2)
    assert not receiver.idle


def test_digests_alone_are_never_accepted(receiver):
    deliver(receiver, 0, name(TRUE))
    deliver(receiver, 1, name(TRUE))
    assert not receiver.idle
    deliver(receiver, 2, TRUE)
    assert receiver.idle


@pytest.mark.parametrize("size", [1, 31, 40, 56, 10**6])
def test_a_copy_of_another_length_is_dropped(receiver, size):
    for sender in range(3):
        deliver(receiver, sender, bytes(size))
    assert not receiver.idle


@pytest.mark.parametrize(("late", "accused"), [(FALSE, [2]), (name(FALSE), [])])
def test_a_false_vector_accuses_its_sender_and_a_digest_does_not(receiver, late, accused):
    for sender, copy in enumerate([TRUE, name(TRUE), late]):
        deliver(receiver, sender, copy)
    receiver.compute()
    assert receiver.report(0.0).accused == accused


def test_a_sum_that_overflows_is_sent_as_plus_infinity():
    combiner, _ = begun(0, dimension=2)
    for holder in (3, 4, 6, 7):
        sends = deliver(combiner, holder, np.array([-1e308, 1.0]).tobytes())
    totals = {Frame.FromString(data).values[0] for _, data, _ in sends}
    assert totals == {np.full(2, np.inf).tobytes()}


def test_a_combiner_steps_only_with_its_own_sum():
    """It could not check later copies against a total whose terms it has not seen."""
    problem = {"functions": [{"kind": HostDependent}, {"kind": "quadratic"}]}
    combiner, _ = begun(0, problem=problem, **LONG)
    for other in (1, 2):
        deliver(combiner, other, TRUE)
    assert not combiner.idle


def test_each_path_carries_the_vector_in_some_rounds():
    for turn in range(5):
        assert sum(carries_vector(turn, round, 2) for round in range(5)) == 3


def test_a_fan_of_a_forced_run_that_is_too_small_spares_no_vector():
    keys = {"problem": {"functions": [{"kind": "quadratic"}]}, "graph": complete(4)} | LONG
    _, sends = begun(0, assignment={"matrix": [[1, 0, 0, 0]]}, **keys)
    assert [len(Frame.FromString(data).values[0]) for _, data, _ in sends] == [len(TRUE)] * 3
