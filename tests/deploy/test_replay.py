"""Replay repeats what was recorded, and notices when the record or its inputs have changed."""

import json

import pytest

import byzopt
from byzopt_formats.runs import layout
from tests.deploy.clusters import FAULTY_PLUGINS, digests, simulated
from tests.scenarios import cli, coded, trimmed


@pytest.mark.slow
@pytest.mark.parametrize("make", [coded, trimmed])
def test_deadlines_that_processes_missed_are_imposed(tmp_path, make):
    # No frame can make it over the slow link, and which others do is up to the machine.
    network = {"deadline_ms": 2, "link": [{"from": 1, "to": 0, "delay_ms": 100}]}
    result = byzopt.run(make(network=network, rounds=40), out=tmp_path, force=True)
    assert result.late_frames and result.verdict != "violated"
    replayed = byzopt.replay(tmp_path)
    assert (replayed.same, replayed.rounds) == (True, result.rounds)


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
