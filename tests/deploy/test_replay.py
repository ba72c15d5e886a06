"""Replay repeats what was recorded, and notices when the record or its inputs have changed."""

import json

import pytest

import byzopt
from byzopt_formats.runs import layout
from tests.deploy.clusters import FAULTY_PLUGINS, digests, simulated
from tests.scenarios import cli, coded, quorum, trimmed


@pytest.mark.slow
@pytest.mark.parametrize("make", [coded, trimmed])
def test_deadlines_that_processes_missed_are_imposed(tmp_path, make):
    # No frame can make it over the slow link, and which others do is up to the machine.
    network = {"deadline_ms": 2, "link": [{"from": 1, "to": 0, "delay_ms": 100}]}
    result = byzopt.run(make(network=network, rounds=40), out=tmp_path, force=True)
    assert result.late_frames and result.verdict != "violated"
    replayed = byzopt.replay(tmp_path)
    assert (replayed.same, replayed.rounds) == (True, result.rounds)


@pytest.mark.slow
def test_the_first_round_that_differs_is_named(tmp_path):
    simulated(coded(), tmp_path)
    history = tmp_path / layout.HISTORY
    recorded = digests(tmp_path)
    for round in (30, 17):
        history.write_text(history.read_text().replace(recorded[round - 1], "f" * 16))
    done = cli("replay", tmp_path)
    assert (done.returncode, done.stdout) == (1, "different: round 17 is the first that differs\n")
    assert "another CPU" in done.stderr


def test_a_forged_miss_a_forged_result_and_a_truncated_history_differ(tmp_path):
    def differs_at(name, change):
        before = (tmp_path / name).read_text()
        (tmp_path / name).write_text(change(before))
        replayed = byzopt.replay(tmp_path)
        (tmp_path / name).write_text(before)
        return replayed.differs_at

    simulated(trimmed(rounds=10), tmp_path)
    miss = json.dumps({"round": 2, "unused": {"0": {"1": 1, "2": 1, "3": 1, "4": 1}}}) + "\n"
    assert differs_at(layout.MISSES, lambda text: text + miss) == 2
    assert differs_at(layout.RESULT, lambda text: text.replace('"0":[', '"0":[9,')) == 10
    assert differs_at(layout.HISTORY, lambda text: "".join(text.splitlines(True)[:8])) == 8
    assert differs_at(layout.HISTORY, str) is None


def test_a_changed_plugin_replays_from_its_copy_and_is_not_resumed(tmp_path):
    plugin = tmp_path / "plugin.py"
    out = tmp_path / "out"
    plugin.write_text(FAULTY_PLUGINS.read_text())
    scenario = coded(adversary=[{"agent": 4, "kind": f"{plugin}:Stateful"}])
    simulated(scenario, out)
    plugin.write_text(FAULTY_PLUGINS.read_text().replace("np.sin", "np.cos"))
    assert byzopt.replay(out).same
    with pytest.raises(byzopt.ScenarioError, match=r"plugin\.py: it has changed"):
        byzopt.run(scenario, "sim", out=out, resume=True)


LIAR = [{"agent": 4, "kind": "constant", "value": 50}]
EDITS = [
    ("verdict", "solved"),
    ("verdict", "violated"),
    ("verdict", "failed"),
    ("verdict", "interrupted"),
    ("rounds", 2),
    ("answer", [42.0]),
    ("answer", []),
    ("estimates", {"0": [42.0]}),
    ("estimates", {}),
    ("accused", ["1"]),
]


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{}, {"recover": False}, {"blind": True}])
@pytest.mark.parametrize("make", [coded, quorum, trimmed])
def test_an_edited_key_of_the_result_is_named(make, keys, tmp_path):
    byzopt.run(make(rounds=3, adversary=LIAR, **keys), "sim", out=tmp_path)
    file = tmp_path / layout.RESULT
    true = json.loads(file.read_text())
    assert byzopt.replay(tmp_path).same
    for key, value in EDITS:
        file.write_text(json.dumps(true | {key: value}))
        compared = make is not quorum or key != "accused"
        replayed = byzopt.replay(tmp_path)
        assert (replayed.same, replayed.key) == ((False, key) if compared else (True, None))


@pytest.mark.parametrize("make", [coded, quorum, trimmed])
def test_edits_that_cover_for_each_other_are_noticed(make, tmp_path):
    byzopt.run(make(rounds=3, adversary=LIAR), "sim", out=tmp_path)
    file = tmp_path / layout.RESULT
    true = json.loads(file.read_text())
    held = true["estimates"]
    for edits in [
        {"verdict": "failed", "reason": "made up", "rounds": 7, "answer": [42.0]},
        {"answer": [], "decided": None},
        {"estimates": held | {"4": held["0"]}},
        {"estimates": held | {"nobody": held["0"]}},
        {"estimates": {name: held[name] for name in "012"}, "lost": ["3"], "faulty": ["3", "4"]},
    ]:
        file.write_text(json.dumps(true | edits))
        assert not byzopt.replay(tmp_path).same, edits


def test_the_command_names_the_key_and_does_not_blame_the_cpu(tmp_path):
    byzopt.run(coded(rounds=3), "sim", out=tmp_path)
    file = tmp_path / layout.RESULT
    file.write_text(file.read_text().replace('"unsolved"', '"solved"'))
    done = cli("replay", tmp_path)
    assert done.returncode == 1 and "`verdict`" in done.stdout and "CPU" not in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    "scenario",
    [
        coded(stop_early=True),
        coded(step={"size": 1e9}),
        coded(step={"size": 1e9}, blind=True),
        quorum(step={"size": 1e9}),
        coded(step={"size": 1e70}, start=1e70, audit=False),
        trimmed(problem={"functions": [{"kind": "quadratic"}]}, step={"size": 1e9}),
        trimmed(rounds=5, recover=True, fault=[{"kind": "late", "round": 5, "among": [0, 1, 2]}]),
        trimmed(rounds=5, recover=True, fault=[{"kind": "pause", "agent": 0, "round": 4}]),
        coded(
            rounds=9,
            fault=[{"kind": "pause", "agent": a, "round": 3 + 4 * a, "rounds": 3} for a in (0, 1)],
        ),
    ],
)
def test_a_run_that_ends_early_or_with_an_agent_out_replays(scenario, tmp_path):
    byzopt.run(scenario, "sim", out=tmp_path)
    assert byzopt.replay(tmp_path).same
