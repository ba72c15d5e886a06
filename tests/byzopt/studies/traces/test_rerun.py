"""Which rounds can be traced, and how a trace is held to the record."""

import re
from pathlib import Path

import pytest

import byzopt
from byzopt.studies.traces.trace import trace_round
from byzopt_formats.runs import layout
from tests.byzopt.studies.traces.traced import as_if_real, own_functions, recorded, where
from tests.scenarios import coded, quorum

STORED = Path(__file__).parents[3] / "stored"
HALVES = {"kind": "partition", "groups": [[0, 1], [2, 3]], "round": 2}


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return recorded(own_functions(), tmp_path_factory.mktemp("plain"))


def test_the_last_attempt_is_the_default_and_an_earlier_one_can_be_asked_for(tmp_path):
    recorded(coded(rounds=3, fault=[{"kind": "late", "round": 2}]), tmp_path)
    assert {(m.attempt, m.used) for m in byzopt.trace(tmp_path, 2)} == {(2, True)}
    first = byzopt.trace(tmp_path, 2, attempt=1)
    assert [m.outcome for m in where(first, hop=1)] == ["late"] * 5 * 4


@pytest.mark.parametrize(("prepare", "outcome"), [(Path, "lost"), (as_if_real, "missed")])
def test_the_round_in_which_a_run_failed(tmp_path, prepare, outcome):
    scenario = own_functions(fault=[HALVES], network={"patience_s": 3})
    result = byzopt.run(scenario, "sim", out=tmp_path)
    assert (result.verdict, result.rounds) == ("failed", 1)
    messages = where(byzopt.trace(prepare(tmp_path), 2), hop=1)
    assert {m.sender + m.receiver for m in where(messages, used=True)} == {"01", "10", "23", "32"}
    assert len(where(messages, outcome=outcome)) == 8


def test_a_real_run_of_quorum_fails_again_by_its_scripted_faults(tmp_path):
    halves = {"kind": "partition", "groups": [[0, 1], [2, 3, 4]], "round": 1}
    recorded(quorum(fault=[halves], network={"patience_s": 3}), tmp_path)
    for m in byzopt.trace(as_if_real(tmp_path), 1):
        assert (m.outcome == "lost") == ((m.sender in "01") != (m.receiver in "01"))


def test_a_round_that_a_restarted_coordinator_ran_again_is_shown_as_it_last_ran(tmp_path):
    restart = {"kind": "restart", "agent": "coordinator", "round": 3, "for_s": 5}
    recorded(own_functions(fault=[restart], network={"delay_ms": 10}), tmp_path)
    messages = byzopt.trace(tmp_path, 2)
    assert len(messages) == 24
    assert all(m.attempt == 2 and m.sent_ms > 5000 for m in messages)


def test_a_replay_uses_only_the_frames_that_the_run_used(tmp_path):
    late = {"kind": "late", "round": 2, "among": [0, 1]}
    messages = byzopt.trace(as_if_real(recorded(coded(rounds=3, fault=[late]), tmp_path)), 2)
    unused = [(m.hop, m.sender, m.receiver) for m in where(messages, used=False)]
    assert unused == [(1, "0", "1"), (1, "1", "0"), (2, "0", "1"), (2, "1", "0")]


def test_a_simulation_that_uses_other_frames_than_the_record_gives_way_to_a_replay(tmp_path):
    recorded(coded(rounds=3), tmp_path)
    with (tmp_path / layout.MISSES).open("a") as misses:
        misses.write('{"round": 2, "unused": {"0": {"1": 2}}}\n')
    (missed,) = where(byzopt.trace(tmp_path, 2), used=False)
    assert (missed.hop, missed.sender, missed.receiver, missed.outcome) == (2, "1", "0", "missed")


def test_no_trace_is_shown_beyond_a_round_that_differs(tmp_path):
    recorded(own_functions(), tmp_path)
    history = tmp_path / layout.HISTORY
    digest = list(layout.read_rows(history))[1]["digest"]
    history.write_text(history.read_text().replace(digest, "f" * len(digest)))
    assert len(byzopt.trace(tmp_path, 1)) == 24
    with pytest.warns(RuntimeWarning, match="differs from the record in round 2"):
        byzopt.trace(tmp_path, 2)
    with pytest.raises(byzopt.ScenarioError, match="differs from the record in round 2"):
        byzopt.trace(tmp_path, 3)


class Witness(byzopt.Adversary):
    def value(self, honest, to, context):
        print(f"in round {context.round}")
        return honest


def test_an_early_round_does_not_run_the_rest(tmp_path, capsys):
    scenario = coded(rounds=40, stop_early=False, adversary=[{"agent": 1, "kind": Witness}])
    recorded(scenario, tmp_path)
    capsys.readouterr()
    byzopt.trace(tmp_path, 5)
    rounds = set(re.findall(r"in round (\d+)", capsys.readouterr().out))
    assert rounds == {"1", "2", "3", "4", "5", "6"}


@pytest.mark.parametrize(
    "run", ["format-1/run", "released/late-finished", "db66c9f/lost-interrupted"]
)
def test_folders_of_earlier_releases(run):
    traced = trace_round(STORED / run, layout.read_result(STORED / run).rounds)
    assert traced.committed and not traced.doubt
    present = set(range(len(traced.bundle.agents))) - set(traced.absent)
    assert {each.sender for each in traced.transits} == present


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ({"round": 4}, "no round 4. Choose a round from 1 to 3."),
        ({"round": 0}, "exchange no starting points"),
        ({"round": 1.5}, "whole number"),
        ({"round": 1, "agent": "7"}, "no agent '7'. Choose from '0', '1', '2' and '3'."),
        ({"round": 1, "attempt": 2}, "round 1 had 1 attempt"),
    ],
)
def test_what_a_run_lacks_is_refused(plain, arguments, complaint):
    with pytest.raises(byzopt.ScenarioError, match=re.escape(complaint)):
        byzopt.trace(plain, **arguments)


@pytest.mark.parametrize(
    ("folder", "complaint"), [("format-1", "not a run folder"), ("format-1/sweep", "of a sweep")]
)
def test_other_folders_are_refused(folder, complaint):
    with pytest.raises(byzopt.ScenarioError, match=complaint) as raised:
        byzopt.trace(STORED / folder, 1)
    assert raised.value.remedy
