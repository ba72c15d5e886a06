"""The paper's claims about Algorithm 2, in the simulator."""

import random

import networkx as nx
import pytest

import byzopt
from tests.scenarios import simulate, trimmed


def test_one_round_is_the_papers_update():
    result = simulate(
        trimmed(
            rounds=1,
            start={0: 0.0, 1: 4.0, 2: 10.0, 3: 1.0},
            problem={"functions": [{"kind": "absolute", "center": 2.0, "weight": 3}]},
            step={"size": 0.5},
            adversary=[{"agent": 4, "kind": "split", "low": -99, "high": 99}],
        )
    )
    # Agent 3 keeps 4 and 10. Its mean, 5, is above the centre, but the slope is taken at 1.
    means = [(0 + 1 + 4) / 3, (4 + 0 + 1) / 3, (10 + 1 + 4) / 3, 5]
    slopes = [-3, 3, 3, -3]
    expected = [mean - 0.5 * slope for mean, slope in zip(means, slopes, strict=True)]
    assert [estimate[0] for estimate in result.estimates.values()] == pytest.approx(expected)


@pytest.mark.parametrize("kind", ["silent", "nan"])
def test_a_missing_value_is_replaced_by_the_receivers_own(kind):
    result = simulate(
        trimmed(
            rounds=1,
            start={0: 0.0, 1: 3.0, 2: 6.0, 3: 9.0},
            problem={"functions": [{"kind": "interval", "low": 0, "high": 9}]},
            adversary=[{"agent": 4, "kind": kind}],
        )
    )
    assert result.estimates == {"0": [3.0], "1": [4.0], "2": [5.0], "3": [6.0]}


def graphs_that_meet_condition_one():
    for seed in range(200):
        rng = random.Random(seed)
        f = rng.choice([1, 1, 2])
        graph = nx.gnp_random_graph(3 * f + rng.randint(2, 5), 0.8, seed, directed=True)
        if min(degree for _, degree in graph.in_degree) > 2 * f:
            yield rng, f, graph


@pytest.mark.slow
def test_condition_one_suffices_under_attack():
    solved = 0
    for rng, f, graph in graphs_that_meet_condition_one():
        kind = rng.choice(["split", "chaos", "alie", "dissensus", "noise", "garbage", "mimic"])
        scenario = trimmed(
            f=f,
            rounds=3000,
            stop_early=True,
            tolerance=1e-4,
            graph=graph,
            start={agent: rng.uniform(-8, 12) for agent in graph},
            adversary=[{"agent": agent, "kind": kind} for agent in rng.sample(sorted(graph), f)],
        )
        if byzopt.check(scenario).holds:
            result = simulate(scenario)
            assert (result.verdict, result.unmet) == ("solved", [])
            assert all(1 - 1e-4 <= x <= 2 + 1e-4 for (x,) in result.estimates.values())
            solved += 1
            if solved == 15:
                return
    pytest.fail(f"only {solved} graphs met the condition")


@pytest.mark.parametrize("point", [1.0, 1.1, 2.0])
@pytest.mark.parametrize("kind", ["split", "chaos", "noise"])
def test_agents_who_agree_on_an_optimum_stay_on_it_exactly(point, kind):
    graph = {"kind": "complete", "n": 9}
    result = simulate(
        trimmed(rounds=10, start=point, graph=graph, adversary=[{"agent": 3, "kind": kind}])
    )
    assert list(result.estimates.values()) == [[point]] * 8


@pytest.mark.parametrize(("f", "sparsity"), [(1, 1), (1, 2), (1, 4), (2, 2), (2, 5)])
def test_the_fewest_agents_are_the_larger_of_sp_plus_2f_and_3f_plus_1(f, sparsity):
    def holds(n):
        keys = {"graph": {"kind": "complete", "n": n}, "start": 0.0}
        assignment = {"kind": "sparse", "sparsity": sparsity}
        return byzopt.check(trimmed(f=f, assignment=assignment, **keys)).holds

    fewest = max(sparsity + 2 * f, 3 * f + 1)
    assert (holds(fewest - 1), holds(fewest)) == (False, True)


def test_each_coordinate_runs_as_if_alone():
    starts = [{0: -4.0, 1: 7.0, 2: 3.5}, {0: 9.0, 2: -2.0, 3: 1.5}]
    both = {agent: [start.get(agent, 0.0) for start in starts] for agent in range(5)}
    keys = {"rounds": 6, "adversary": [{"agent": 4, "kind": "split"}]}
    separate = [simulate(trimmed(start=start, **keys)).estimates for start in starts]
    together = simulate(trimmed(start=both, **keys)).estimates
    assert together == {agent: separate[0][agent] + separate[1][agent] for agent in together}


@pytest.mark.parametrize(
    ("keys", "phrase"),
    [
        ({"step": {"decay": 0.5}}, "step.decay"),
        ({"step": {"decay": 1.5}}, "step.decay"),
        ({"problem": {"functions": [{"kind": "quadratic"}]}}, "Lipschitz"),
        ({"problem": {"functions": [{"kind": "huber", "center": c} for c in (0, 1)]}}, "no shared"),
        ({"filter": {"kind": "median"}}, "no guarantee"),
        ({"audit": False}, "not known without an audit"),
    ],
)
def test_a_scenario_outside_the_guarantee_runs_and_reports_the_unmet_assumption(keys, phrase):
    result = simulate(trimmed(rounds=3, **keys))
    assert result.rounds == 3
    assert [phrase in assumption for assumption in result.unmet] == [True]
