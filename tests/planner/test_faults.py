"""Unannounced faults, the nemesis and groups of adversaries, as the planner reads them."""

import csv
import tomllib
from concurrent.futures import ThreadPoolExecutor

import pytest
from click.testing import CliRunner

import byzopt
from byzopt.cli import byzopt as command_line
from tests.scenarios import coded, simulate, write

PAUSE = {"kind": "pause", "agent": 1, "at_s": 1, "for_s": 2}
NEMESIS = {"every_s": 0.5, "for_s": [0.5, 1], "until_s": 3}
DELAYED = {"delay_ms": 100}
SEVEN = {"f": 2, "graph": {"kind": "complete", "n": 7}}


def partition(*groups):
    return {"fault": [{"kind": "partition", "groups": list(groups), "at_s": 1}]}


def kill(agent):
    return {"kind": "kill", "agent": agent, "at_s": 1}


@pytest.mark.parametrize(
    ("keys", "phrase"),
    [
        ({"fault": [PAUSE], "recover": False}, r"fault\[0\]: an unannounced fault needs recovery"),
        ({"nemesis": {}, "recover": False}, "nemesis: an unannounced fault needs recovery"),
        ({"fault": [PAUSE | {"rounds": 2}]}, "Give for_s in place of rounds"),
        ({"fault": [PAUSE | {"round": 2}]}, "round and at_s both say when it begins"),
        ({"fault": [kill(1) | {"for_s": 2}]}, "a killed member never restarts"),
        ({"fault": [kill(1), kill(2)]}, "more than f = 1 agents .*: 1 and 2"),
        ({"fault": [kill(1)], "adversary": [{"kind": "split", "agent": 4}]}, "more than f = 1"),
        ({"fault": [{"kind": "pause", "agent": a, "round": 2} for a in (0, 1)]}, "unannounced"),
        (partition([0, 1]), "Give two or more"),
        (partition([0, 1], []), "none of them empty"),
        (partition([0, 1], [1, 2]), "1 is listed twice"),
        (partition([0], ["cordinator"]), "unknown agent 'cordinator'.*coordinator"),
        ({"nemesis": {"for_s": [3, 1]}}, "the shortest and the longest"),
        ({"adversary": [{"kind": "split"}]}, "give agents or count"),
        ({"adversary": [{"kind": "split", "count": 1, "agents": [0]}]}, "both choose"),
        ({"adversary": [{"kind": "split", "count": 6}]}, "no room for 6"),
        ({"adversary": [{"kind": "split", "count": -1}]}, "Give a number of agents"),
        ({"adversary": [{"kind": "split", "agents": [0, 0]}]}, "already has an adversary"),
    ],
)
def test_what_cannot_work_is_refused_with_the_remedy(keys, phrase):
    with pytest.raises(byzopt.ScenarioError, match=phrase):
        simulate(coded(**keys))


def test_only_a_kill_counts_against_f():
    everyone = [PAUSE | {"agent": agent} for agent in range(5)]
    assert byzopt.check(coded(fault=[*everyone, kill(0)])).holds


def test_an_agent_named_coordinator_takes_precedence():
    names = ["a", "b", "c", "d", "coordinator"]
    graph = {"edges": [[a, b] for a in names for b in names if a != b]}
    result = simulate(coded(graph=graph, rounds=6, network=DELAYED, fault=[kill("coordinator")]))
    assert (result.rounds, result.lost) == (6, ["coordinator"])


def schedule_in(folder):
    keys = tomllib.loads((folder / "scenario.toml").read_text())
    assert "nemesis" not in keys
    return keys["fault"]


def begun_in(result):
    return [(each["fault"], each["time"]) for each in result.events if each["kind"] == "fault"]


def test_a_nemesis_is_written_out_and_a_resumed_run_continues_its_schedule(tmp_path):
    keys = {"network": DELAYED, "nemesis": NEMESIS | {"every_s": 1, "until_s": 8}}
    short = byzopt.run(coded(rounds=3, **keys), "sim", out=tmp_path)
    schedule = schedule_in(tmp_path)
    assert all(0.5 <= each["for_s"] <= 1 and each["at_s"] <= 8 for each in schedule)
    assert len(begun_in(short)) < len(schedule)
    longer = byzopt.run(coded(rounds=24, **keys), "sim", out=tmp_path, resume=True)
    assert schedule_in(tmp_path) == schedule
    assert begun_in(longer) == [(each["kind"], pytest.approx(each["at_s"])) for each in schedule]
    assert byzopt.replay(tmp_path).same


@pytest.mark.slow
def test_a_sweep_over_seeds_gives_each_run_its_own_schedule(tmp_path):
    scenario = coded(rounds=8, network=DELAYED, nemesis=NEMESIS)
    with ThreadPoolExecutor(1) as executor:
        byzopt.sweep(scenario, {"seed": [1, 2]}, out=tmp_path, executor=executor)
    with (tmp_path / "sweep.csv").open() as table:
        swept = [float(row["seconds"]) for row in csv.DictReader(table)]
    alone = [simulate(byzopt.load(scenario, {"seed": seed})).seconds for seed in (1, 2)]
    assert swept == pytest.approx(alone) and alone[0] != alone[1]


def test_a_nemesis_kills_no_more_agents_than_f_allows():
    adversary = [{"kind": "split", "count": 1}]
    checked = byzopt.check(coded(**SEVEN, adversary=adversary, nemesis={"kinds": ["kill"]}))
    assert checked.holds and checked.unannounced == {"kill": 1}


@pytest.mark.parametrize(
    ("tables", "attacks"),
    [
        ([{"kind": "split", "count": "f"}], {"5": "split", "6": "split"}),
        ([{"kind": "split", "count": 0}], {}),
        ([{"kind": "alie", "agents": [0, 3], "z": 2}], {"0": "alie", "3": "alie"}),
        (
            [{"kind": "split", "count": 1}, {"kind": "noise", "agent": 6}],
            {"5": "split", "6": "noise"},
        ),
    ],
)
def test_count_and_agents_choose_the_byzantine_agents(tables, attacks):
    assert simulate(coded(**SEVEN, rounds=1, adversary=tables)).decided.attacks == attacks


class Counting(byzopt.Adversary):
    def __init__(self, count):
        assert count == 3


def test_beside_agent_count_stays_a_parameter():
    scenario = coded(rounds=1, adversary=[{"kind": Counting, "agent": 0, "count": 3}])
    result = simulate(scenario)
    assert (result.decided.attacks, result.lost) == ({"0": "Counting"}, [])


@pytest.mark.parametrize(
    ("fault", "phrase"),
    [
        (PAUSE | {"for_s": 120}, "1 unannounced fault will not heal within network.patience_s"),
        (PAUSE | {"for_s": 120, "agent": "coordinator"}, "the run then fails"),
        (PAUSE, None),
        (kill(1), None),
    ],
)
def test_a_check_warns_of_a_fault_that_outlasts_the_patience(fault, phrase):
    notes = byzopt.check(coded(fault=[fault])).notes
    assert [phrase in note for note in notes] == ([True] if phrase else [])


def test_check_lists_the_scripted_faults_and_run_those_that_happened(tmp_path):
    faults = [PAUSE, PAUSE | {"at_s": 500}, {"kind": "late", "round": 2, "rounds": 1}]
    adversary = [{"kind": "split", "count": "f"}]
    scenario = coded(rounds=4, network=DELAYED, fault=faults, adversary=adversary)
    file = str(write(scenario, tmp_path / "faults.toml"))
    checked = CliRunner().invoke(command_line, ["check", file]).stdout
    for line in ("split by agent 4", " announced: 1 late fault", "unannounced: 2 pauses"):
        assert f"{line}\n" in checked
    arguments = ["run", file, "--runtime", "sim", "--out", str(tmp_path / "run")]
    assert "unannounced: 1 pause\n" in CliRunner().invoke(command_line, arguments).stdout
