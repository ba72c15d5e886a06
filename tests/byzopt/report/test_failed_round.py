"""The diagram of a failed run, and the replay that it takes."""

import subprocess

import pytest
from click.testing import CliRunner

import byzopt
from byzopt.cli import byzopt as command_line
from byzopt.report import failed_round
from byzopt.report.failed_round import failed_round_section
from byzopt_formats.runs.layout import read_result
from tests.byzopt.report.folders import edit
from tests.scenarios import coded

PLUGIN = """
import pathlib

import byzopt

pathlib.Path({witness!r}).touch()
print("a plugin may print")


class Liar(byzopt.Adversary):
    def value(self, honest, to, context):
        return honest + 1
"""

VIOLATED = {"verdict": "violated", "violation": {"round": 2, "agents": ["0"], "what": "a breach"}}


def section(folder):
    return failed_round_section(read_result(folder), folder)


@pytest.fixture
def replays(monkeypatch):
    """The replays that were started. Each crashes at once."""
    started = []

    def crash(command, **options):
        started.append(command)
        return subprocess.CompletedProcess(command, 1, b"", b"Traceback\nMemoryError\n")

    monkeypatch.setattr(subprocess, "run", crash)
    return started


def test_only_a_failed_run_is_replayed(folder, replays):
    assert (section(folder), replays) == (None, [])


@pytest.mark.parametrize(("keys", "round"), [({"verdict": "failed"}, 11), (VIOLATED, 2)])
def test_a_round_that_cannot_be_traced_is_explained_and_not_tried_again(
    folder, replays, keys, round
):
    edit(folder / "result.json", **keys)
    reason, command = section(folder).parts
    assert reason.text == "There is no diagram: the replay crashed (MemoryError)."
    assert command.line == f"byzopt trace '{folder}' --round {round}"
    section(folder)
    assert len(replays) == 1


def test_a_long_replay_is_stopped(folder, monkeypatch):
    monkeypatch.setattr(failed_round, "_REPLAY_LIMIT_S", 0.01)
    edit(folder / "result.json", verdict="failed")
    reason, _ = section(folder).parts
    assert "takes more than 0.01 s" in reason.text
    assert reason.line == f"byzopt report '{folder}' --trace"


@pytest.mark.parametrize(
    ("keys", "obstacle"),
    [
        ('problem = { data = "site-{part}.csv" }', "private tables"),
        ('problem = { data = "a.csv", model = "net.py:Net" }', "the plugin Net"),
        ('problem.data = "a.csv"\nadversary = [{ agent = 0, kind = "a:B" }]', "the plugin B"),
        ("problem = [", "scenario.toml: it is damaged"),
    ],
)
def test_no_replay_starts_unless_the_scenario_shows_that_it_is_safe(
    folder, replays, keys, obstacle
):
    edit(folder / "result.json", verdict="failed")
    (folder / "scenario.toml").write_text(f'graph = {{ kind = "complete", n = 5 }}\n{keys}')
    reason, _ = section(folder).parts
    assert obstacle in reason.text and not replays


@pytest.mark.slow
def test_a_plugin_runs_only_with_the_trace_option(tmp_path):
    witness = tmp_path / "loaded"
    plugin = tmp_path / "liar.py"
    plugin.write_text(PLUGIN.format(witness=str(witness)))
    out = tmp_path / "run"
    byzopt.run(coded(rounds=2, adversary=[{"agent": 4, "kind": f"{plugin}:Liar"}]), "sim", out=out)
    edit(out / "result.json", **VIOLATED)
    witness.unlink()
    reason, _ = section(out).parts
    assert "would run the plugin Liar" in reason.text and not witness.exists()

    CliRunner().invoke(command_line, ["report", str(out), "--trace"], catch_exceptions=False)
    drawn = (out / "report.html").read_text().split("The round that failed")[1].split("<h2>")[0]
    assert "<svg" in drawn and witness.exists()
