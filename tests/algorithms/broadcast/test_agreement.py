"""Each agreement protocol alone, over a perfect exchange, against arbitrary Byzantine entries."""

import random
from itertools import product

import pytest

from byzopt_algorithms.broadcast import AGREEMENTS, king
from byzopt_algorithms.broadcast.agreement import Participant
from byzopt_algorithms.protocol import NO, NOTHING, YES

NAMES = [name for name in AGREEMENTS.built_in if name != "ideal"]  # which assumes agreement


def start(name, me, n, f, value):
    return AGREEMENTS.find(name)().agree(value, Participant(me, n, f))


def agree(name, n, f, faulty, rng):
    """Each honest agent's output, and the width of each exchange."""
    flows = [start(name, me, n, f, b"v%d" % me) for me in range(n)]
    steps = [next(flow) for flow in flows]
    outputs = {}
    seen_widths = []
    side = {me: rng.random() < 0.5 for me in range(n)}
    random_lie_rate = rng.choice([0.0, 0.2, 1.0])

    def lie(is_ballot, honest, to):
        choices = [YES, NO, NOTHING] if is_ballot else [b"v0", b"v1", NOTHING]
        if rng.random() < random_lie_rate:
            return rng.choice([*choices, honest])
        return choices[side[to]]

    while not outputs:
        ballot = steps[0].is_ballot
        messages = [step.values for step in steps]
        seen_widths.append(len(messages[0]))
        for me, flow in enumerate(flows):
            received = [
                tuple(lie(ballot, entry, me) for entry in message) if sender in faulty else message
                for sender, message in enumerate(messages)
            ]
            try:
                steps[me] = flow.send(received)
            except StopIteration as end:
                outputs[me] = end.value
    return {me: values for me, values in outputs.items() if me not in faulty}, seen_widths


def violations(name, n, f, trials):
    broken = []
    for seed in range(trials):
        rng = random.Random(seed)
        faulty = set(range(f) if seed % 3 == 0 else rng.sample(range(n), f))
        outputs, _ = agree(name, n, f, faulty, rng)
        if len({tuple(values) for values in outputs.values()}) > 1:
            broken.append(("agreement", seed))
        if any(
            values[source] != b"v%d" % source for values in outputs.values() for source in outputs
        ):
            broken.append(("validity", seed))
    return broken


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(
    ("n", "f", "trials"), [(1, 0, 1), (3, 0, 1), (4, 1, 400), (6, 1, 100), (7, 2, 80), (10, 3, 8)]
)
def test_validity_and_agreement_hold_above_three_f(name, n, f, trials):
    assert violations(name, n, f, trials) == []


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("f", [1, 2])
def test_the_same_adversaries_break_it_at_three_f(name, f):
    assert violations(name, 3 * f, f, 60)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(("n", "f"), [(2, 0), (4, 1), (8, 2), (2, 3)])
def test_the_planner_predicts_the_width_of_every_exchange(name, n, f):
    assert agree(name, n, f, set(), random.Random(0))[1] == AGREEMENTS.find(name)().widths(n, f)


def scripted(flows, lie):
    """The outputs, while the last agent sends `lie(number of the exchange, receiver, honest)`."""
    steps = [next(flow) for flow in flows]
    outputs = []
    number = 0
    while not outputs:
        *honest, last = [step.values for step in steps]
        for me, flow in enumerate(flows):
            try:
                steps[me] = flow.send([*honest, lie(number, me, last)])
            except StopIteration as end:
                outputs.append(end.value)
        number += 1
    return outputs[:-1]


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("sent", ["aabb", "bbaa", "abcd"])
def test_a_source_that_gives_no_value_a_majority_is_agreed_as_nothing(name, sent):
    flows = [start(name, me, 5, 1, b"v") for me in range(5)]
    outputs = scripted(flows, lambda at, to, honest: honest if at else (sent[to % 4].encode(),))
    assert outputs == [[b"v"] * 4 + [NOTHING]] * 4


def after_a_phase(king_index, votes, lies):
    flows = [king._phase(me == king_index, king_index, 4, 1, (votes[me],)) for me in range(4)]
    return {vote for (vote,) in scripted(flows, lambda at, to, honest: (lies[at][to % 3],))}


def test_after_an_honest_king_all_votes_match_whatever_the_adversary_casts_and_proposes():
    choices = list(product([YES, NO], repeat=3))
    for votes, cast, proposed in product(choices, repeat=3):
        assert len(after_a_phase(0, (*votes, NO), [cast, proposed, [NO] * 3])) == 1


def test_a_silent_king_leaves_every_agent_with_a_vote():
    assert after_a_phase(3, (YES, NO, YES, NO), [[NOTHING] * 3] * 3) == {NO}
