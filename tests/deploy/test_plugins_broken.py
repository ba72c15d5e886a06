"""A broken plugin crashes its agent, and the user is told which plugin and where."""

import re

import pytest

import byzopt
from byzopt_deploy.sim import simulation as simulator
from byzopt_model.functions import terms
from byzopt_model.plugins.family import Plugin
from byzopt_planner.bundles import build_cluster
from byzopt_planner.plan import make_plan
from tests.deploy.clusters import faulty_plugin, quadratics
from tests.scenarios import coded, trimmed

SYMPTOMS = {
    "raise": r"raised ValueError \(out of ideas\) in misbehave",
    "exit": r"raised SystemExit \(4\) in misbehave",
    "interrupt": r"raised KeyboardInterrupt \(\) in misbehave",
    "hang": r"did not return within .* s in misbehave",
    "shape": r"returned shape \(2,\), not shape \(1,\), in (value|combine|gradient)",
}


def timeout_keys(how):
    return {"plugin_limit_s": 2.0} if how == "hang" else {}


def assert_crashed(result, agent, plugin, how):
    assert (result.verdict, result.lost, result.late_frames) == ("solved", [agent], 0)
    where = r"at faulty_plugins.py line \d+"
    expected = rf"agent {agent} was lost in round \d+: {plugin} {SYMPTOMS[how]}, {where}"
    assert any(re.fullmatch(expected, note) for note in result.notes), result.notes


def failure_cases(*on_processes):
    return [(how, "sim") for how in SYMPTOMS] + [(how, "process") for how in on_processes]


@pytest.mark.slow
@pytest.mark.parametrize(("how", "runtime"), failure_cases("exit", "hang"))
def test_a_broken_adversary(tmp_path, how, runtime):
    result = byzopt.run(
        coded(adversary=[faulty_plugin("Broken", agent=4, how=how)]), runtime, out=tmp_path
    )
    assert_crashed(result, "4", "adversary Broken", how)
    if how != "hang":
        assert byzopt.replay(tmp_path).same


@pytest.mark.slow
@pytest.mark.parametrize(("how", "runtime"), failure_cases("shape"))
def test_a_broken_filter(how, runtime):
    result = byzopt.run(
        trimmed(filter=faulty_plugin("Fragile", how=how, at=7.0), **timeout_keys(how)), runtime
    )
    assert_crashed(result, "1", "filter Fragile", how)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("how", "call"), [("raise", 0), ("exit", 1), ("shape", 1), ("interrupt", 5), ("hang", 5)]
)
def test_a_broken_function_in_the_simulator(how, call):
    cluster = build_cluster(
        make_plan(coded(problem=quadratics(), **timeout_keys(how))), recorded=False
    )
    share, term = cluster.agents[1].shares[0]
    # Only this agent's copy breaks. The simulator is not a member, so its name is None.
    parameters = term.plugin.parameters | {"members": [None], "call": call, "how": how}
    plugin = Plugin(term.plugin.kind, parameters, term.plugin.limit_s)
    cluster.agents[1].shares[0] = share, terms.Formula(plugin, term.weight)
    assert_crashed(simulator.Simulation(cluster).run(), "1", "function Quadratic", how)


@pytest.mark.slow
@pytest.mark.parametrize("call", [0, 5])
def test_a_broken_function_on_processes(call):
    result = byzopt.run(coded(problem=quadratics(members=["agent-1"], call=call, how="raise")))
    assert_crashed(result, "1", "function Quadratic", "raise")


@pytest.mark.slow
@pytest.mark.parametrize("runtime", ["sim", "process"])
def test_a_state_that_cannot_be_saved(runtime):
    result = byzopt.run(
        coded(adversary=[faulty_plugin("Broken", agent=4, how="unserialisable")]), runtime
    )
    assert (result.verdict, result.lost) == ("solved", ["4"])
    assert "adversary Broken" in result.notes[0]
    assert "context.state['seen'][0] is a set" in result.notes[0]


@pytest.mark.slow
def test_a_function_that_is_suddenly_slow_loses_nobody():
    """It outlasts the deadlines of a round, and the barrier's usual report timeout."""
    result = byzopt.run(coded(problem=quadratics(members=["agent-0"], call=5, how="slow")))
    assert (result.verdict, result.faulty, result.unmet) == ("solved", [], [])
    assert result.history[3]["compute_ms"] >= 9000
