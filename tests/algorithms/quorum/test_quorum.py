"""`quorum` in the simulator. Its bits are those of plain descent on one machine."""

import os
from concurrent.futures import ThreadPoolExecutor

import pytest

import byzopt
from byzopt_agent.adversaries import ADVERSARIES
from byzopt_algorithms.quorum import copies, placement
from byzopt_deploy.sim.simulation import Simulation
from byzopt_planner.bundles import build_cluster
from byzopt_planner.plan import make_plan
from tests.scenarios import quorum, simulate

RING = {"kind": "circulant", "n": 8, "offsets": [1, 2, 3]}
SEVEN = {"kind": "complete", "n": 7}
ONE = {"functions": [{"kind": "quadratic", "center": 2, "weight": 3}]}
ADVERSARY = {"agent": 1, "kind": "constant"}


def descent(rounds, size=0.1):
    """The same arithmetic, on one machine."""
    x = 10.0
    for _ in range(rounds):
        x -= size * ((x + 1) + (x - 2) + (x - 5))
    return [x]


@pytest.mark.parametrize("kind", ADVERSARIES.built_in)
@pytest.mark.parametrize("graph", [RING, {"kind": "complete", "n": 3}], ids=["ring", "fewest"])
def test_no_adversary_changes_a_bit(kind, graph):
    adversary = [{"agent": 1, "kind": kind}]
    result = simulate(quorum(rounds=12, graph=graph, adversary=adversary, network={"jitter_ms": 9}))
    assert list(result.estimates.values()) == [descent(12)] * (graph["n"] - 1)
    assert (result.violation, result.repeated, result.unmet) == (None, 0, [])
    assert set(result.accused) <= {"1"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("adversary", "accused"),
    [
        ({"kind": "constant"}, ["1"]),
        ({"kind": "nan"}, ["1"]),
        ({"kind": "tamper"}, []),
        ({"kind": "noise", "scale": 1e-6}, []),
    ],
)
def test_only_a_direct_copy_that_deviates_beyond_rounding_causes_an_accusation(adversary, accused):
    assert simulate(quorum(graph=RING, adversary=[{"agent": 1, **adversary}])).accused == accused


@pytest.mark.parametrize(("n", "frames"), [(4, 3 * 3), (5, 3 * 2), (7, 3 * 4)])
def test_copies_go_to_other_holders_only_where_detection_needs_them(n, frames):
    scenario = quorum(rounds=10, problem=ONE, graph={"kind": "complete", "n": n})
    assert simulate(scenario).frames == 10 * frames
    assert simulate(byzopt.load(scenario, {"adversary": [ADVERSARY]})).accused == ["1"]


def test_long_vectors_of_past_rounds_are_freed_and_a_late_copy_accuses_nobody():
    late = [{"from": 0, "to": to, "delay_ms": 40} for to in (5, 6)]
    network = {"delay_ms": 10, "link": late}
    scenario = quorum(rounds=20, digests=True, problem=ONE, graph=SEVEN, network=network)
    simulation = Simulation(build_cluster(make_plan(scenario), recorded=False))
    assert simulation.run().accused == []
    for index, agent in simulation._agents.items():
        rounds = agent._protocol._copies._rounds.values()
        kept = sum(any(each.accepted.values()) for each in rounds)
        assert kept == (2 if index in (5, 6) else 0), "only for copies that are still due"


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["slow", "drop", "silent", "garbage"])
@pytest.mark.parametrize("f", [1, 3])
def test_a_round_takes_one_delay_whatever_an_adversary_does(kind, f):
    adversary = [{"agent": 0, "kind": kind}]
    scenario = quorum(f=f, graph={"kind": "complete", "n": 9}, network={"delay_ms": 50})
    result = simulate(byzopt.load(scenario, {"adversary": adversary}))
    assert result.seconds == pytest.approx((60 + 2) * 0.05)  # and the first release and last report


def test_without_pipelining_each_round_waits_for_the_barrier():
    result = simulate(quorum(lead=0, graph=SEVEN, network={"delay_ms": 50}))
    assert result.seconds == pytest.approx(60 * 3 * 0.05)


@pytest.mark.slow
@pytest.mark.parametrize("delay_ms", [400, 9000], ids=["within the window", "past it"])
def test_a_holder_falls_far_behind_while_an_adversary_cooperates_and_then_goes_silent(delay_ms):
    into_0 = [{"from": sender, "to": 0, "delay_ms": delay_ms} for sender in range(1, 5)]
    result = simulate(
        quorum(
            rounds=400,
            step={"size": 0.001},
            assignment={
                "matrix": [[1, 1, 0.5, 0, 0], [0, 0, 0.25, 0.5, 0.5], [0, 0, 0.25, 0.5, 0.5]]
            },
            adversary=[{"agent": 1, "kind": "silent", "from_round": 395}],
            network={"delay_ms": 1, "link": into_0},
        )
    )
    assert (result.rounds, result.lost, result.unmet) == (400, [], [])
    assert result.estimates == dict.fromkeys("0234", descent(400, 0.001))


def test_buffers_stay_bounded_while_an_agent_is_frozen():
    class Frozen(Simulation):
        largest = 0

        def _queue(self, index, stream, order=None):
            if index == 6 and self.coordinator.checker.rounds >= 5:
                return []
            buffers = [peer.pending for peer in self.coordinator.peers]
            buffers.append(self.coordinator.pacing._digests)
            buffers += [agent._protocol._copies._rounds for agent in self._agents.values()]
            buffers += self._agents[6]._early.values()
            self.largest = max(self.largest, *map(len, buffers))
            return super()._queue(index, stream, order)

    scenario = quorum(rounds=700, graph=SEVEN, problem=ONE, network={"delay_ms": 1})
    simulation = Frozen(build_cluster(make_plan(scenario), recorded=False))
    result = simulation.run()
    assert (result.verdict, result.lost, result.repeated) == ("solved", ["6"], 0)
    assert simulation.largest <= 256 + 2 * (scenario.lead + 2)


@pytest.mark.slow
@pytest.mark.parametrize("recover", [True, False])
@pytest.mark.parametrize("kind", ["kill", "pause", "restart", "isolate", "cut", "late"])
def test_no_injected_fault_changes_a_bit_and_the_run_replays(kind, recover, tmp_path):
    target = {"cut": {"from": 1, "to": 2}, "late": {"among": [0, 1]}}.get(kind, {"agent": 1})
    fault = {"kind": kind, "round": 4, **target}
    if kind != "kill":
        fault["rounds"] = 3
    scenario = quorum(rounds=15, graph=RING, fault=[fault], recover=recover)
    result = byzopt.run(scenario, "sim", out=tmp_path)
    assert set(map(tuple, result.estimates.values())) == {tuple(descent(15))}
    assert result.recovered == (["1"] if kind in ("pause", "restart", "isolate") else [])
    assert byzopt.replay(tmp_path).same


@pytest.mark.parametrize("method", ["gradient", "accelerated", "lbfgs"])
def test_it_takes_every_step_rule(method):
    assert simulate(quorum(step={"method": method})).verdict == "solved"


def test_non_smooth_functions_are_allowed_and_make_the_step_size_decay():
    functions = [{"kind": "interval", "low": 1, "high": 3}, {"kind": "absolute", "center": 2}]
    plan = make_plan(quorum(problem={"functions": functions}, step={}, tolerance=0.05, rounds=300))
    assert (plan.steps.decay, simulate(plan.scenario).verdict) == (0.6, "solved")


def test_31_agents_tolerate_7_faults_with_25_functions_which_coded_refuses():
    functions = [{"kind": "quadratic", "center": center} for center in range(25)]
    adversaries = [{"agent": agent, "kind": "constant"} for agent in range(7)]
    keys = {"graph": {"kind": "complete", "n": 31}, "problem": {"functions": functions}}
    scenario = quorum(f=7, rounds=3, step={}, adversary=adversaries, **keys)
    result = simulate(scenario)
    assert (result.verdict, result.estimates["30"]) == ("solved", pytest.approx([12]))
    with pytest.raises(byzopt.ScenarioError, match='"quorum" would run it'):
        simulate(byzopt.load(scenario, {"algorithm": "coded"}))


class HostDependent(byzopt.Function):
    """Each instance rounds differently, as on another host."""

    curvature = 1.0

    def __init__(self):
        self.offset = int.from_bytes(os.urandom(4)) * 1e-21

    def value(self, x):
        return float(x @ x / 2)

    def gradient(self, x):
        return x + self.offset


def test_holders_that_compute_different_bits_fail_the_run_and_are_named():
    problem = {"functions": [{"kind": "quadratic"}, {"kind": HostDependent}]}
    result = simulate(quorum(graph=SEVEN, problem=problem, start=1e-3))
    assert (result.verdict, result.accused) == ("failed", [])
    assert "function 1" in result.reason and "agents 3, 4 and 5 differ by up to" in result.reason


def search(scenario):
    with ThreadPoolExecutor(1) as in_process:  # so that it sees a planted bug
        return byzopt.attack(scenario, trials=80, executor=in_process)


def through_one_agent(graph, holders, f):
    """On the ring, two paths from 0, 1 and 2 to agent 4 share agent 3."""
    fans = REAL_FANS_FROM(graph, holders, f)
    paths = [path for path in fans.paths if path[-1] != 4 or path[0] == 2]
    return fans._replace(paths=[*paths, (0, 3, 4), (1, 3, 4)])


REAL_FANS_FROM = placement.fans_from
HELD_BY_THREE = quorum(rounds=4, graph=RING, problem=ONE)


@pytest.mark.slow
def test_the_search_finds_nothing():
    outcome = search(HELD_BY_THREE)
    assert (outcome.found, outcome.void) == (False, 0)


@pytest.mark.slow
@pytest.mark.parametrize("bug", ["threshold", "fan"])
def test_the_search_finds_a_planted_bug(bug, monkeypatch):
    if bug == "threshold":
        monkeypatch.setattr(copies, "threshold", lambda f: f)
    else:
        monkeypatch.setattr(placement, "_TRIES", 1)
        monkeypatch.setattr(placement, "fans_from", through_one_agent)
    with ThreadPoolExecutor(1) as in_process:
        outcome = byzopt.attack(HELD_BY_THREE, trials=600, executor=in_process)
    # One agent on two paths can forge a gradient, or withhold it forever.
    broken = {"violated"} if bug == "threshold" else {"violated", "failed"}
    assert outcome.found and simulate(outcome.scenario).verdict in broken
    monkeypatch.undo()
    assert simulate(outcome.scenario).verdict not in broken
