"""Each algorithm on real processes, beside an agent that lies."""

import pytest

import byzopt
from tests.scenarios import coded, quorum, robust, trimmed

LIAR = [{"agent": 1, "kind": "split"}]


def robust_with_one_optimum(**keys):
    """`robust` is exact only if every agent's function has the same minimum."""
    problem = {"functions": [{"kind": "quadratic", "center": 2}] * 5}
    return robust(problem=problem, step={"size": 0.1}, **keys)


@pytest.mark.parametrize(
    ("make", "low", "high"),
    [(coded, 2, 2), (quorum, 2, 2), (robust_with_one_optimum, 2, 2), (trimmed, 1, 2)],
)
def test_the_honest_agents_reach_an_optimum(make, low, high):
    result = byzopt.run(make(adversary=LIAR), "process")

    assert set(result.estimates) == {"0", "2", "3", "4"}
    for (estimate,) in result.estimates.values():
        assert low - 1e-5 <= estimate <= high + 1e-5
