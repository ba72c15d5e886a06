"""A table that is set or varied never silently undoes a change to a key inside it."""

import pytest
from click.testing import CliRunner

import byzopt
from byzopt.cli import byzopt as command_line
from byzopt.cli.options import scenario_of
from tests.scenarios import robust, write

KIND = "aggregator.kind=median"
TABLE = 'aggregator={before=["nnm"]}'


@pytest.mark.parametrize(
    "settings", [[KIND, TABLE], [TABLE, KIND], ["aggregator.kind=krum", TABLE, KIND]]
)
def test_a_key_and_its_table_both_hold_in_any_order(settings):
    aggregator = scenario_of(robust(), settings).aggregator
    assert (aggregator.kind, [each.kind for each in aggregator.before]) == ("median", ["nnm"])


def test_a_table_still_drops_the_scenarios_own_keys():
    step = byzopt.load(robust(), {"step.decay": 0.6, "step": {"size": 2.0}}).step
    assert (step.size, step.decay, step.momentum) == (2.0, 0.6, None)


def test_a_parameter_survives_a_later_kind_or_list():
    changes = {"step.method.eps": 0.1, "step.method": "adam"}
    changes |= {"adversary[0].from_round": 3, "adversary": [{"agent": 1, "kind": "noise"}]}
    scenario = byzopt.load(robust(), changes)
    assert scenario.step.method == {"kind": "adam", "eps": 0.1}
    assert scenario.adversary[0].from_round == 3


@pytest.mark.parametrize(
    ("inner", "later"),
    [
        ({"step.size": 1.0}, {"step": {"size": 2.0}}),
        ({"adversary.0.kind": "nan"}, {"adversary": []}),
        ({"start.0": 1.0}, {"start": 5.0}),
    ],
)
def test_a_later_change_that_fills_or_removes_the_key_wins_with_a_warning(inner, later):
    base = robust(adversary=[{"agent": 1, "kind": "noise"}])
    with pytest.warns(UserWarning, match="has no effect"):
        assert byzopt.load(base, inner | later) == byzopt.load(base, later)


@pytest.mark.parametrize("varied", [TABLE, 'seed+aggregator=[1,{before=["nnm"]}]'])
def test_a_setting_inside_a_varied_table_is_refused(varied, tmp_path):
    file = write(robust(rounds=1), tmp_path / "study.toml")
    arguments = ["sweep", str(file), "--set", KIND, "--vary", varied, "--out", str(tmp_path / "o")]
    with pytest.raises(byzopt.ScenarioError, match="--vary aggregator would overwrite it"):
        CliRunner().invoke(command_line, arguments, catch_exceptions=False)
