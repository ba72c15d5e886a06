"""Algorithm 1 in the simulator, against plain gradient descent."""

import random

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import byzopt
from tests.scenarios import coded, simulate


class RandomLies(byzopt.Adversary):
    """A different lie, of any size, for each receiver and each thing that it relays."""

    def __init__(self, consistent=False):
        self.consistent = consistent

    def value(self, honest, to, context):
        rng = np.random.default_rng(context.round) if self.consistent else context.rng
        size = 10.0 ** rng.integers(-17, 12)
        near = honest + size * rng.normal(size=honest.size) * (rng.random(honest.size) < 0.7)
        extreme = [np.full(honest.size, each) for each in (np.nan, 1e308, -1e149, 0.0)]
        return [near, near, near, near, honest, None, *extreme][rng.integers(10)]

    def relay(self, honest, to, context):
        draw = context.rng.random()
        if draw < 0.5:
            return honest
        return None if draw < 0.6 else np.ones(honest.size)

    def vote(self, honest, to, context):
        return context.rng.random() < 0.5


def admissible_graph(n, f, rng):
    """A complete digraph, thinned at random while 2f+1 disjoint paths remain for every pair."""
    graph = nx.complete_graph(n, nx.DiGraph)
    for edge in rng.sample(sorted(graph.edges), rng.randint(0, n * (n - 1) // 2)):
        graph.remove_edge(*edge)
        # By Menger, a cut that the removal opens must separate this very pair.
        if nx.node_connectivity(graph, *edge) < 2 * f + 1:
            graph.add_edge(*edge)
    return graph


def descend(functions, start, size, decay, rounds):
    x = np.array(start, dtype=float)
    for t in range(rounds):
        slopes = [
            each["weight"] * np.clip(x - each["center"], -each["delta"], each["delta"])
            for each in functions
        ]
        x = x - size / (t + 1) ** decay * np.sum(slopes, axis=0)
    return x


@pytest.mark.slow
@settings(max_examples=40)
@given(st.sampled_from([0, 1, 1, 2, 2, 3]), st.integers(0, 2**32))
def test_honest_agents_do_plain_gradient_descent_whatever_f_others_send(f, seed):
    rng = random.Random(seed)
    n = 3 * f + 1 + rng.randint(0, 3 if f < 3 else 1)
    k = rng.randint(1, min(4, n - 2 * f))
    dimension = rng.randint(1, 3)
    functions = [
        {
            "kind": "huber",
            "center": [rng.uniform(-5, 5) for _ in range(dimension)],
            "delta": rng.uniform(0.5, 9),
            "weight": rng.uniform(0.1, 2),
        }
        for _ in range(k)
    ]
    drawn = np.array([[0.05 + rng.random() for _ in range(n)] for _ in range(k)])
    codes = [{"kind": "auto"}, {"kind": "banded"}]
    if k < 3:
        codes.append({"matrix": drawn / drawn.sum(0)})
    faulty = rng.sample(range(n), f)
    start = [rng.uniform(-9, 9) for _ in range(dimension)]
    decay = rng.choice([0.0, 0.5])
    scenario = byzopt.Scenario(
        f=f,
        rounds=5,
        seed=seed,
        start=start,
        agreement=rng.choice(["eig", "king"]) if f < 3 or seed % 4 == 0 else "king",
        graph=admissible_graph(n, f, rng),
        problem={"functions": functions},
        assignment=rng.choice(codes),
        step={"size": 0.1, "decay": decay},
        adversary=[
            {"agent": a, "kind": RandomLies, "consistent": rng.random() < 0.6} for a in faulty
        ],
        network={"deadline_ms": 60_000},
    )
    result = simulate(scenario)
    estimates = list(result.estimates.values())
    assert len(estimates) == n - f
    assert all(estimate == estimates[0] for estimate in estimates)
    assert estimates[0] == pytest.approx(descend(functions, start, 0.1, decay, 5), abs=1e-9)
    assert set(result.accused) <= set(map(str, faulty))
    assert result.guaranteed and result.violation is None


@pytest.mark.parametrize("agreement", ["eig", "king"])
def test_the_order_of_arrival_changes_no_bit(agreement):
    keys = {
        "rounds": 8,
        "agreement": agreement,
        "graph": {"kind": "circulant", "n": 7, "offsets": [1, 2, 3]},
        "adversary": [{"agent": 2, "kind": "chaos"}],
    }
    in_order = simulate(coded(**keys))
    shuffled = simulate(coded(**keys, network={"jitter_ms": 50, "loss": 0.2}))
    assert shuffled.seconds > 0
    assert (shuffled.estimates, shuffled.accused) == (in_order.estimates, in_order.accused)


def test_different_starts_become_their_lower_median():
    starts = {0: [1, 40], 1: [2, 30], 2: [3, 20], 3: [4, 10], 4: [0, 0], 5: [0, 0]}
    result = simulate(
        coded(
            rounds=1,
            start=starts,
            graph={"kind": "complete", "n": 6},
            adversary=[{"agent": 4, "kind": "constant", "value": 1e9}],
        )
    )
    # Sorted: 0 1 2 3 4 1e9 and 0 10 20 30 40 1e9. Then x − 0.1·(3x − 6).
    assert result.estimates["0"] == pytest.approx([2.0, 14.6], abs=1e-12)


@pytest.mark.slow
def test_momentum_reaches_the_optimum_of_a_narrow_valley_far_sooner(tmp_path):
    rng = np.random.default_rng(1)
    first = rng.normal(size=60)
    second = first + 0.15 * rng.normal(size=60)
    file = tmp_path / "valley.csv"
    np.savetxt(file, np.column_stack([first, second, 3 * first - 2 * second + 1]), delimiter=",")
    keys = {"rounds": 5000, "stop_early": True, "start": 0.0, "problem": {"data": file}}
    keys |= {"graph": {"kind": "complete", "n": 4}, "adversary": [{"agent": 0, "kind": "nan"}]}
    fast = simulate(coded(**keys, step={"method": "accelerated"}))
    assert fast.verdict == "solved"
    assert fast.estimates["1"] == pytest.approx([3, -2, 1], abs=1e-5)
    plain = simulate(coded(**keys | {"rounds": 3 * fast.rounds}, step={"method": "gradient"}))
    assert plain.verdict == "unsolved"


def test_a_distant_start_does_not_enlarge_undetected_lies_near_the_optimum():
    stealth = {"agent": 1, "kind": "stealth", "size": 3.0}
    result = simulate(coded(start=1e30, rounds=120, step={"size": 0.2}, adversary=[stealth]))
    assert result.estimates["0"] == pytest.approx([2.0], abs=1e-11)


def test_an_agent_that_cannot_decode_keeps_its_estimate_and_accuses_nobody():
    adversaries = [{"agent": agent, "kind": "nan"} for agent in (0, 1)]
    result = simulate(coded(rounds=3, adversary=adversaries), force=True)
    assert result.estimates == {"2": [10.0], "3": [10.0], "4": [10.0]}
    assert (result.verdict, result.accused) == ("unsolved", [])
    assert any("could not decode" in note for note in result.notes)
    assert any("more than f" in assumption for assumption in result.unmet)
