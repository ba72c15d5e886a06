"""Each agreement protocol alone, over a perfect exchange, against liars who choose every entry."""

import random

import pytest

from byzopt_agent.protocol.coded import AGREEMENTS
from byzopt_agent.protocol.flow import NO, NOTHING, YES, Content
from byzopt_model.planning.broadcast import widths


def exchange(content, message):
    return (yield content, message)


def agree(name, n, f, faulty, rng):
    """Each honest agent's output, and the width of each exchange."""
    flows = [AGREEMENTS[name](exchange, me, n, f, b"v%d" % me) for me in range(n)]
    steps, outputs, seen = [next(flow) for flow in flows], {}, []
    camp = {me: rng.random() < 0.5 for me in range(n)}
    whim = rng.choice([0.0, 0.2, 1.0])

    def lie(content, honest, to):
        choices = [YES, NO, NOTHING] if content is Content.VOTES else [b"v0", b"v1", NOTHING]
        if rng.random() < whim:
            return rng.choice([*choices, honest])
        return choices[camp[to]]

    while not outputs:
        content, messages = steps[0][0], [message for _, message in steps]
        seen.append(len(messages[0]))
        for me, flow in enumerate(flows):
            heard = [
                tuple(lie(content, entry, me) for entry in message) if by in faulty else message
                for by, message in enumerate(messages)
            ]
            try:
                steps[me] = flow.send(heard)
            except StopIteration as end:
                outputs[me] = end.value
    return {me: values for me, values in outputs.items() if me not in faulty}, seen


def violations(name, n, f, trials):
    found = []
    for seed in range(trials):
        rng = random.Random(seed)
        faulty = set(range(f) if seed % 3 == 0 else rng.sample(range(n), f))
        outputs, _ = agree(name, n, f, faulty, rng)
        if len({tuple(values) for values in outputs.values()}) > 1:
            found.append(("agreement", seed))
        if any(
            values[source] != b"v%d" % source for values in outputs.values() for source in outputs
        ):
            found.append(("validity", seed))
    return found


@pytest.mark.parametrize("name", AGREEMENTS)
@pytest.mark.parametrize(
    ("n", "f", "trials"), [(1, 0, 1), (3, 0, 1), (4, 1, 400), (6, 1, 100), (7, 2, 80), (10, 3, 8)]
)
def test_validity_and_agreement_hold_above_three_f(name, n, f, trials):
    assert violations(name, n, f, trials) == []


@pytest.mark.parametrize("name", AGREEMENTS)
@pytest.mark.parametrize("f", [1, 2])
def test_the_same_liars_break_it_at_three_f(name, f):
    assert violations(name, 3 * f, f, 60)


@pytest.mark.parametrize("name", AGREEMENTS)
@pytest.mark.parametrize(("n", "f"), [(2, 0), (4, 1), (8, 2), (2, 3)])
def test_the_planner_foresees_every_exchange(name, n, f):
    assert agree(name, n, f, set(), random.Random(0))[1] == widths(name, n, f)
