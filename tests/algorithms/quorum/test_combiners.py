"""`quorum` with combiners, in the simulator. Its bits are those of plain descent on one machine."""

import random
import tracemalloc
from itertools import pairwise

import networkx as nx
import numpy as np
import pytest

import byzopt
from byzopt.report.write import write_report
from byzopt_agent.adversaries import ADVERSARIES
from byzopt_algorithms.protocol import TOTAL
from byzopt_deploy.sim.simulation import Simulation
from byzopt_planner.bundles import build_cluster
from byzopt_planner.plan import make_plan
from tests.algorithms.quorum.test_quorum import RING, HostDependent, descent
from tests.scenarios import coded, quorum, simulate

LONG = {"digests": True, "dimension": 6}
VECTOR_BYTES = 8 * 6


def complete(n):
    return {"kind": "complete", "n": n}


def quadratics(k):
    return {"functions": [{"kind": "quadratic", "center": center % 5} for center in range(k)]}


def combined(**keys):
    """Agents 0 to 2 are the combiners, 3 to 8 hold the other two functions, and 9 holds none."""
    return quorum(**{"combiners": True, "graph": complete(10), "rounds": 12} | keys)


def paths_of(plan):
    return {path for settings in plan.design.settings for path in settings.paths}


@pytest.mark.parametrize("kind", ADVERSARIES.built_in)
@pytest.mark.parametrize(
    "keys",
    [
        pytest.param({"graph": RING} | LONG, id="ring with digests"),
        pytest.param({"graph": RING}, id="ring", marks=pytest.mark.slow),
        pytest.param({}, id="complete", marks=pytest.mark.slow),
        pytest.param(LONG, id="complete with digests", marks=pytest.mark.slow),
        pytest.param({"graph": complete(3)} | LONG, id="fewest", marks=pytest.mark.slow),
    ],
)
def test_no_adversary_changes_a_bit(kind, keys):
    plan = make_plan(combined(**keys))
    n = plan.graph.n
    is_combiner = [each.combining.is_combiner for each in plan.design.settings]
    for agent in {is_combiner.index(True), n - 1 - is_combiner[::-1].index(n == 3)}:
        adversary = [{"agent": agent, "kind": kind}]
        result = simulate(combined(rounds=4, adversary=adversary, network={"jitter_ms": 9}, **keys))
        expected = descent(4) * keys.get("dimension", 1)
        assert list(result.estimates.values()) == [expected] * (n - 1)
        assert (result.violation, result.repeated, result.unmet) == (None, 0, [])
        assert set(result.accused) <= {str(agent)}


@pytest.mark.parametrize("method", ["accelerated", "lbfgs", "adam"])
def test_the_bits_are_those_of_plain_quorum_where_the_order_of_the_sum_matters(method):
    rng = np.random.default_rng(0)
    functions = [
        {"kind": "huber", "center": rng.normal(size=6), "weight": 10.0 ** rng.integers(-3, 3)}
        for _ in range(7)
    ]
    keys = {"problem": {"functions": functions}, "step": {"method": method}, "rounds": 6} | LONG
    assert simulate(combined(**keys)).answer == simulate(combined(combiners=False, **keys)).answer


@pytest.mark.parametrize(("n", "f"), [(9, 1), (30, 1), (20, 2)])
def test_agents_open_only_the_edges_to_and_from_combiners_and_send_one_frame_on_each(n, f):
    combiners = set(range(2 * f + 1))
    scenario = combined(f=f, rounds=3, graph=complete(n), problem=quadratics(n // (2 * f + 1)))
    cluster = build_cluster(make_plan(scenario), recorded=False)
    for agent in cluster.agents:
        others = set(range(n)) - combiners if agent.index in combiners else combiners
        assert set(agent.links) == set(agent.senders) == others
    assert Simulation(cluster).run().frames == 3 * 2 * (2 * f + 1) * (n - 2 * f - 1)
    assert byzopt.check(scenario).edges == n * (n - 1)


@pytest.mark.parametrize("f", [1, 2])
def test_with_digests_each_fan_carries_one_vector_more_than_f(f):
    n = 3 * (2 * f + 1)
    result = simulate(combined(f=f, rounds=2, graph=complete(n), dimension=10_000))
    fans = 2 * (2 * f + 1) + n - (2 * f + 1)
    assert result.bytes / 80_000 / 2 == pytest.approx(fans * (f + 1), rel=0.005)


@pytest.mark.parametrize("dimension", [3, 4, 5])
def test_a_vector_that_is_as_long_as_a_digest_is_not_taken_for_one(dimension):
    result = simulate(combined(rounds=3, digests=True, dimension=dimension))
    assert result.answer == descent(3) * dimension


@pytest.mark.parametrize("keys", [{}, LONG])
@pytest.mark.parametrize(
    "adversary", [{"agent": 0, "kind": "silent"}, {"agent": 4, "kind": "slow"}]
)
def test_a_round_takes_two_delays_whatever_an_adversary_does(adversary, keys):
    result = simulate(combined(adversary=[adversary], network={"delay_ms": 50}, **keys))
    assert result.seconds == pytest.approx((2 * 12 + 2) * 0.05)  # and a release and a report


@pytest.mark.parametrize("seed", range(12))
def test_on_any_graph_the_fans_are_disjoint_paths_or_a_flow_shows_that_there_are_none(seed):
    rng = random.Random(seed)
    network = nx.gnp_random_graph(9, rng.uniform(0.45, 0.8), seed, directed=True)
    holders = [set(rng.sample(range(9), 3)) for _ in range(3)]
    matrix = [[int(agent in each) for agent in range(9)] for each in holders]
    plan = make_plan(combined(graph=network, assignment={"matrix": matrix}))
    fans = [(j, each, agent) for j, each in enumerate(holders) for agent in holders[0] - each]
    fans += [(TOTAL, holders[0], agent) for agent in set(range(9)) - holders[0]]

    def exists(sources, agent):
        joined = nx.DiGraph([*network.edges, *(("source", each) for each in sources)])
        return agent in joined and nx.node_connectivity(joined, "source", agent) >= 3

    assert (not plan.design.failed_conditions) == all(exists(*fan[1:]) for fan in fans)
    for function, sources, agent in fans:
        paths = [
            p.agents for p in paths_of(plan) if (p.function, p.agents[-1]) == (function, agent)
        ]
        inner = [each for path in paths for each in path[:-1]]
        assert len(inner) == len(set(inner))
        assert all(network.has_edge(*edge) for path in paths for edge in pairwise(path))
        assert not exists(sources, agent) or {path[0] for path in paths} == sources


def k4_and(*edges):
    return {"edges": [[u, v] for u in range(4) for v in range(4) if u != v] + list(edges)}


def test_a_refusal_names_the_missing_fan_and_its_cut():
    keys = {"problem": quadratics(2), "assignment": {"matrix": [[1, 1, 1, 0, 0], [0, 0, 1, 1, 1]]}}
    into_4 = [[0, 4], [1, 4], [2, 4]]
    with pytest.raises(
        byzopt.ScenarioError, match=r"function 1 .* to combiner 0: .* cut \{2 and 3"
    ):
        simulate(combined(graph=k4_and(*into_4, [4, 3]), **keys))
    with pytest.raises(byzopt.ScenarioError, match=r"total has no fan from 0, 1 and 2 to agent 4"):
        simulate(combined(graph=k4_and([0, 4], [1, 4], [4, 0], [4, 1]), **keys))


def test_if_the_first_holders_lack_fans_all_holders_of_the_first_function_combine():
    keys = {"problem": quadratics(1), "assignment": {"matrix": [[1, 1, 1, 1, 1]]}}
    for graph, combiners in ((k4_and([0, 4], [1, 4], [2, 4]), 3), (k4_and([0, 4]), 5)):
        plan = make_plan(combined(graph=graph, **keys))
        assert sum(each.combining.is_combiner for each in plan.design.settings) == combiners
        assert not plan.design.failed_conditions


def test_other_algorithms_ignore_the_key_with_a_note():
    assert (
        "combiners is not used: it applies only to quorum" in simulate(coded(combiners=True)).notes
    )


def test_a_scenario_may_name_an_edge_that_is_not_opened():
    link = {"from": 4, "to": 9, "delay_ms": 5}
    cut = {"kind": "cut", "from": 4, "to": 9, "round": 2}
    notes = simulate(combined(rounds=3, network={"link": [link]}, fault=[cut])).notes
    assert sum("the algorithm sends nothing there" in note for note in notes) == 2
    with pytest.raises(byzopt.ScenarioError, match="no edge from 0 to 7"):
        make_plan(combined(graph=RING, network={"link": [link | {"from": 0, "to": 7}]}))


def test_check_recommends_them_where_they_halve_the_traffic():
    def advice(n, **keys):
        scenario = quorum(graph=complete(n), problem=quadratics(n // 3), **keys)
        assert not any("combiners" in note for note in byzopt.check(scenario).notes)
        return " ".join(byzopt.check(scenario).advice)

    assert f"from {30 * 27} frames to about {2 * 3 * 27}" in advice(30)
    assert f"from {9 * 6} vectors to about {2 * 2 * 6}" in advice(9, **LONG)
    assert advice(9) == advice(30, combiners=True) == ""


@pytest.mark.parametrize("keys", [{}, LONG])
@pytest.mark.parametrize("agent", [1, 4], ids=["a combiner", "a holder"])
def test_a_lie_is_detected(agent, keys):
    adversary = [{"agent": agent, "kind": "constant"}]
    assert simulate(combined(rounds=4, adversary=adversary, **keys)).detected == [str(agent)]


class FirstCopyRoundsBadly(byzopt.Function):
    """Of the instances that agents build, that of agent 0 is off as in single precision."""

    curvature = 1.0
    instances = 0

    def __init__(self):
        self.factor = 1 + 1e-7 * (self.instances == 0)
        type(self).instances += 1

    def value(self, x):
        return float((x - 1e6) @ (x - 1e6) / 2)

    def gradient(self, x):
        return (x - 1e6) * self.factor


def test_a_combiner_that_rounds_differently_is_not_accused_when_the_gradients_cancel():
    problem = {"functions": [{"kind": FirstCopyRoundsBadly}, {"kind": "quadratic", "center": -1e6}]}
    plan = make_plan(combined(problem=problem, start=0.0, blind=True, audit=False))
    cluster = build_cluster(plan, recorded=False)
    FirstCopyRoundsBadly.instances = 0
    result = Simulation(cluster).run()
    assert (result.rounds, result.accused, result.answer) == (12, [], [0.0])
    assert result.recovered == ["0"], "its own total put it out of sync"


def test_combiners_detect_a_false_total_of_a_users_functions():
    FirstCopyRoundsBadly.instances = 1
    problem = {"functions": [{"kind": FirstCopyRoundsBadly}, {"kind": "quadratic"}]}
    adversary = [{"agent": 1, "kind": "sign_flip"}]
    assert simulate(combined(rounds=4, problem=problem, adversary=adversary)).detected == ["1"]


@pytest.mark.parametrize(("function", "holders"), [(0, "0, 1 and 2"), (1, "3, 4 and 5")])
def test_holders_that_compute_different_bits_fail_the_run_and_are_named(function, holders):
    functions = [{"kind": "quadratic"}]
    functions.insert(function, {"kind": HostDependent})
    result = simulate(combined(problem={"functions": functions}, start=1e-3))
    assert (result.verdict, result.accused) == ("failed", [])
    assert f"function {function}" in result.reason and f"{holders} differ by" in result.reason


class Steep(byzopt.Function):
    """Away from 0, its gradient is `far`."""

    convex = False

    def __init__(self, far: float):
        self.far = far

    def value(self, x):
        return 0.0

    def gradient(self, x):
        return np.where(np.abs(x) > 20, self.far * np.ones(x.size), x)


@pytest.mark.parametrize("keys", [{}, LONG])
@pytest.mark.parametrize("far", [(np.nan, 1.0), (-np.inf, 1.0), (-1e308, -1e308), (1e200, 1.0)])
def test_a_total_that_is_not_finite_ends_the_run_as_it_does_without_combiners(far, keys):
    functions = [{"kind": Steep, "far": float(each)} for each in far]
    keys = keys | {"problem": {"functions": functions}, "step": {"size": 2.0}}
    result = simulate(combined(**keys))
    plain = simulate(combined(combiners=False, **keys))
    assert (result.verdict, result.rounds, result.answer) == (
        "unsolved",
        plain.rounds,
        plain.answer,
    )
    assert (result.rounds, result.accused, result.unmet) == (1, [], plain.unmet)


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{}, LONG])
@pytest.mark.parametrize("recover", [True, False])
@pytest.mark.parametrize("agent", [1, 4], ids=["a combiner", "a holder"])
@pytest.mark.parametrize("kind", ["kill", "pause", "restart", "isolate", "cut", "late"])
def test_no_injected_fault_changes_a_bit_and_the_run_replays(kind, agent, recover, keys, tmp_path):
    targets = {"cut": {"from": agent, "to": 6 - agent}, "late": {"among": [agent, 6 - agent]}}
    fault = {"kind": kind, "round": 4, **targets.get(kind, {"agent": agent})}
    if kind != "kill":
        fault["rounds"] = 3
    result = byzopt.run(combined(fault=[fault], recover=recover, **keys), "sim", out=tmp_path)
    expected = tuple(descent(12) * keys.get("dimension", 1))
    assert set(map(tuple, result.estimates.values())) == {expected}
    assert result.recovered == ([str(agent)] if kind in ("pause", "restart", "isolate") else [])
    assert byzopt.replay(tmp_path).same


@pytest.mark.slow
@pytest.mark.parametrize("delay_ms", [400, 9000], ids=["within the window", "past it"])
def test_a_combiner_falls_far_behind_while_another_cooperates_and_then_goes_silent(delay_ms):
    network = {"delay_ms": 1, "link": [{"from": "*", "to": 0, "delay_ms": delay_ms}]}
    adversary = [{"agent": 1, "kind": "silent", "from_round": 295}]
    result = simulate(
        combined(rounds=300, step={"size": 0.001}, adversary=adversary, network=network)
    )
    assert (result.rounds, result.lost, result.unmet) == (300, [], [])
    assert result.estimates == dict.fromkeys("023456789", descent(300, 0.001))


def test_a_run_is_extended_traced_and_reported(tmp_path):
    scenario = combined(rounds=3, adversary=[{"agent": 1, "kind": "constant"}], **LONG)
    byzopt.run(scenario, "sim", out=tmp_path)
    result = byzopt.run(byzopt.load(scenario, {"rounds": 6}), "sim", out=tmp_path, resume=True)
    assert (result.resumed_from, result.answer) == (3, descent(6) * 6)
    assert "matrix" not in (tmp_path / "scenario.toml").read_text()
    assert "<svg" in write_report(tmp_path).read_text()

    into_9 = [each for each in byzopt.trace(tmp_path, 1) if each.receiver == "9"]
    assert [(each.sender, each.hop, each.exchange, each.function) for each in into_9] == [
        (sender, 2, 2, None) for sender in "012"
    ]
    assert sorted(each.kind for each in into_9) == ["digests", "own", "own"]
    total = [(10.0 + 1) + (10 - 2) + (10 - 5)] * 6
    assert [each.values == [total] for each in into_9] == [True, False, True]
    assert [each.changed for each in into_9] == [False, True, False]
    assert into_9[0].used and into_9[2].used


@pytest.mark.slow
@pytest.mark.parametrize("assignment", [{}, {"kind": "repetition"}])
def test_planning_takes_linear_memory(assignment):
    def peak_bytes(n):
        adversary = [{"agent": 0, "kind": "constant"}]
        keys = {"problem": quadratics(n // 3), "assignment": assignment, "adversary": adversary}
        scenario = combined(graph=complete(n), **keys)
        tracemalloc.start()
        build_cluster(make_plan(scenario))
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return peak

    peak_bytes(9)  # which imports what the others need
    assert peak_bytes(2_400) < 3.4 * peak_bytes(800)


@pytest.mark.slow
def test_10_000_agents_solve_a_problem_that_is_refused_without_combiners(tmp_path):
    keys = {"graph": complete(10_000), "problem": quadratics(3_330), "step": {}, "rounds": 2}
    result = byzopt.run(combined(adversary=[{"agent": 0, "kind": "constant"}], **keys), "sim")
    assert (result.verdict, result.detected) == ("solved", ["0"])
    assert result.answer == pytest.approx([2])
    with pytest.raises(byzopt.ScenarioError, match="set combiners = true"):
        make_plan(combined(combiners=False, **keys))


@pytest.mark.slow
@pytest.mark.parametrize("dimension", [1, 10_000])
@pytest.mark.parametrize(
    "trouble",
    [
        {"adversary": [{"agent": 1, "kind": "split"}]},
        {"fault": [{"kind": "restart", "agent": 1, "round": 4, "rounds": 2}]},
        {"fault": [{"kind": "restart", "agent": at, "round": 4, "for_s": 0.2} for at in (0, 1)]},
    ],
    ids=["a lie", "an outage", "most combiners crash"],
)
def test_real_processes_end_on_the_same_bits(trouble, dimension, tmp_path):
    """When most combiners crash, the others are recalled with later rounds' orders unread."""
    scenario = combined(graph=complete(7), dimension=dimension, **trouble)
    result = byzopt.run(scenario, "process", out=tmp_path)
    assert set(map(tuple, result.estimates.values())) == {tuple(descent(12) * dimension)}
    assert result.lost == [] and result.estimates.keys() >= set("023456")
    assert set(result.accused) <= {str(each.agent) for each in scenario.adversary}
    assert byzopt.replay(tmp_path).same
