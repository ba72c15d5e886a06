"""An algorithm is one folder and one line, and a step rule one class and one line."""

import networkx
import pytest

import byzopt
from byzopt.report.write import write_report
from byzopt_algorithms import ALGORITHMS
from byzopt_algorithms.steps import STEP_RULES
from byzopt_algorithms.steps.base import RuleState, StepRule
from tests.algorithms import averaging
from tests.scenarios import coded


@pytest.fixture
def scenario(monkeypatch):
    monkeypatch.setitem(ALGORITHMS, "averaging", averaging.ALGORITHM)
    return coded(algorithm="averaging", f=0, graph={"kind": "complete", "n": 3})


def test_a_new_algorithm_is_planned(scenario):
    assert byzopt.check(scenario).holds
    assert "every agent's gradient" in byzopt.check(byzopt.load(scenario, {"f": 1})).reasons[0]
    assert byzopt.check(networkx.complete_graph(4)).tolerates["averaging"] == 0


@pytest.mark.slow
@pytest.mark.parametrize("runtime", ["sim", "process"])
def test_a_new_algorithm_is_run_replayed_and_reported(scenario, runtime, tmp_path):
    result = byzopt.run(scenario, runtime, out=tmp_path)
    assert (result.verdict, result.algorithm) == ("solved", "averaging")
    # Each round takes x − 2 to 0.7 of itself.
    assert [row["error"] for row in result.history[:9]] == pytest.approx(
        [8 * 0.7**round for round in range(1, 10)]
    )
    assert byzopt.replay(tmp_path).same
    assert "averaging" in write_report(tmp_path).read_text()


class Signs(StepRule):
    state_type = RuleState

    def step(self, round, gradient):
        self.state = RuleState(self.estimate - (gradient > 0))


def test_a_new_step_rule_runs_under_a_checker_that_does_not_know_it(monkeypatch):
    monkeypatch.setitem(STEP_RULES, "signs", Signs)
    result = byzopt.run(coded(rounds=3, step={"method": "signs"}), "sim")
    assert (result.estimates["0"], result.violation) == ([7.0], None)
