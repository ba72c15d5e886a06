"""When a stall is blamed on a function whose holders compute different bits."""

import random
from itertools import combinations, permutations

import numpy as np
import pytest
from msgspec import structs

from byzopt_coordinator.holders import Gradients
from byzopt_proto.wire_pb2 import Report
from tests.coordinator.by_hand import bundle_of
from tests.scenarios import quorum

BUNDLE = bundle_of(quorum())


def gradients_of(claims, f=1):
    """`claims` maps each agent that reported to its gradient of each function that it holds."""
    held = [list(claims.get(agent, ())) for agent in range(9)]
    bundle = structs.replace(BUNDLE, agents=tuple("012345678"), held=held, f=f)
    reports = {
        agent: Report(value=np.array(list(each.values()), float).tobytes())
        for agent, each in claims.items()
    }
    return Gradients(bundle, reports)


def test_with_a_holder_missing_a_byzantine_one_cannot_have_the_function_blamed():
    claims = {0: {0: 1.5, 1: 2.5}, 2: {0: 1}, 3: {1: 2}, 4: {1: 2}}
    for order in permutations(claims):
        gradients = gradients_of({agent: claims[agent] for agent in order})
        assert gradients.diagnosis() is None
        assert "by a lie or by rounding" in gradients.suspicion()


@pytest.mark.parametrize("f", [0, 1, 2, 3])
def test_it_is_blamed_exactly_when_no_f_agents_account_for_the_differences(f):
    def agree(agents):
        return all(len({claims[a][j] for a in agents if j in claims[a]}) <= 1 for j in range(3))

    rng = random.Random(f)
    outcomes = set()
    for _ in range(100):
        noise = rng.random() / 2
        claims = {
            agent: {j: rng.randint(1, 2) if rng.random() < noise else 0 for j in range(3)}
            for agent in range(9)
        }
        for each in claims.values():
            del each[rng.randrange(3)]
        explained = any(agree(rest) for rest in combinations(claims, 9 - f))
        assert (gradients_of(claims, f).diagnosis() is None) == explained
        outcomes.add(explained)
    assert outcomes == {True, False}
