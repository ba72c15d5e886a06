"""The search finds what is broken, and only that."""

import shlex
from concurrent.futures import ThreadPoolExecutor

import pytest

import byzopt
from byzopt.studies.search.trials import Attack, Target
from byzopt_agent.adversaries import ADVERSARIES
from byzopt_agent.filters.trim import Trim
from byzopt_agent.protocol import eig, relay
from byzopt_agent.protocol.agent import Agent
from byzopt_model.planning.plan import make_plan
from tests.deploy.clusters import trap
from tests.scenarios import cli, cli_json, coded, simulate, trimmed, write

RING = {"kind": "circulant", "n": 6, "offsets": [1, 2, 3]}
SOUND = {
    "agreement": coded(rounds=6),
    "relay": coded(rounds=4, graph=RING),
    "trim": trimmed(rounds=8),
}


def search(scenario, trials=60):
    with ThreadPoolExecutor(1) as here:  # where a planted bug is
        return byzopt.attack(scenario, trials=trials, executor=here)


@pytest.mark.parametrize("part", SOUND)
def test_nothing_is_found_against_the_papers_algorithms(part):
    found = search(SOUND[part])
    assert (found.found, found.trials, found.void) == (False, 60, 0)


@pytest.mark.parametrize("part", SOUND)
def test_a_planted_bug_is_found_and_shrunk(part, monkeypatch):
    sound_trim = Trim.combine
    bugs = {
        "agreement": (eig, "exchanges", lambda n, f: f),
        "relay": (relay, "threshold", lambda routes: routes // 2),
        "trim": (Trim, "combine", lambda self, own, heard, f: sound_trim(self, own, heard, f - 1)),
    }
    monkeypatch.setattr(*bugs[part])
    found = search(SOUND[part])
    assert found.found and len(found.adversaries) + len(found.faults) == 1
    outcome = simulate(found.scenario)
    assert outcome.verdict == "violated"
    assert outcome.violation.round == found.scenario.rounds and outcome.violation.agents
    monkeypatch.undo()
    assert simulate(found.scenario).violation is None


def test_the_mean_filter_is_broken_and_the_command_repeats_it(tmp_path):
    file = write(trimmed(rounds=30, filter={"kind": "mean"}), tmp_path / "mean.toml")
    status, found = cli_json("attack", file, "--trials", 20, "--out", tmp_path / "found")
    assert (status, found["counterexample"]) == (1, str(tmp_path / "found" / "counterexample.toml"))
    repeated = cli(*shlex.split(found["command"])[1:], cwd=tmp_path)
    assert repeated.returncode == 1 and repeated.stdout.startswith("unsolved")


def test_a_scenario_that_is_never_solved_is_not_declared_safe():
    with pytest.raises(byzopt.ScenarioError, match="even without faults"):
        search(trimmed(rounds=1, tolerance=0.0, step={"size": 1e-9}, filter={"kind": "mean"}))


def test_trials_stay_within_f_and_try_everything():
    target = Target(make_plan(coded(f=2, graph={"kind": "complete", "n": 7})), True)
    attacks = [target.draw(0, trial) for trial in range(400)]
    for adversaries, faults in attacks:
        assert 1 <= len({each.get("agent") or each["from"] for each in adversaries + faults}) <= 2
    kinds = {each["kind"] for adversaries, faults in attacks for each in adversaries + faults}
    assert kinds == {*ADVERSARIES.built_in, "kill", "pause", "restart", "isolate", "cut"}


class Fragile(Trim):
    def combine(self, own, received, f):
        if abs(received).max() > 1e5:
            raise OverflowError("too large")
        return super().combine(own, received, f)


def test_a_lie_that_crashes_an_honest_agent_breaks_the_scenario():
    target = Target(make_plan(trimmed(filter={"kind": Fragile})), False)
    lie = {"agent": "4", "kind": "split", "low": 1e6, "high": 1.5, "low_to": ["0"]}
    finding = target.judge(Attack([lie], []))
    assert finding.status == "broken"
    assert finding.why.startswith("agent 0 was lost") and "OverflowError" in finding.why


def test_an_adversary_that_crashes_proves_nothing():
    target = Target(make_plan(coded()), True)
    assert target.judge(Attack([trap("Broken", agent="4", how="raise")], [])).status == "void"


def test_a_timer_that_oversleeps_is_found(monkeypatch):
    target = Target(make_plan(coded(rounds=2, agreement="king")), True)
    attack = Attack([trap("Lull", agent="4", hop=9)], [])
    assert target.judge(attack).status == "survived"
    monkeypatch.setattr(Agent, "alarm", lambda agent, now: agent._deadline)
    assert target.judge(attack).status == "broken"
