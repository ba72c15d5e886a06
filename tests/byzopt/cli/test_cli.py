"""What every command has in common."""

import os
import pty
import subprocess
import sys

import pytest

from byzopt_agent.adversaries import ADVERSARIES
from tests.scenarios import BYZOPT, cli, cli_json, coded, write

PLUGIN = '''
import byzopt
print("loading")

class Chatty(byzopt.Adversary):
    """Talks a lot."""

    def __init__(self, by: float = 2.5):
        self.by = by

    def value(self, honest, to, context):
        print("lying")
        return honest + self.by
'''


@pytest.mark.parametrize("flag", ["--help", "--version"])
def test_help_and_version_load_nothing_heavy(flag):
    command = [sys.executable, "-X", "importtime", *BYZOPT[1:], flag]
    done = subprocess.run(command, capture_output=True, text=True)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert done.returncode == 0 and "byzopt" in done.stdout and "click" in loaded
    assert not loaded & {"numpy", "grpc", "pydantic", "rich", "docker", "matplotlib"}


@pytest.mark.slow
@pytest.mark.parametrize(
    "arguments",
    [
        ["run", "missing.toml"],
        ["run", "--set", "rounds"],
        ["run", "--set", "rouds=3", "--json"],
        ["run", "--runtime", "simm"],
        ["run", "--resume"],
        ["check", "missing.gml"],
        ["replay", "."],
        ["init", "demmo"],
        ["agent", "."],
    ],
)
def test_a_refusal_is_one_line_with_status_two_and_leaves_nothing(tmp_path, arguments):
    done = cli(*arguments, cwd=tmp_path)
    assert (done.returncode, done.stdout, len(done.stderr.splitlines())) == (2, "", 1), done.stderr
    assert list(tmp_path.iterdir()) == []


@pytest.mark.slow
def test_a_folder_that_holds_a_run_is_not_overwritten(tmp_path):
    assert cli("run", "--runtime", "sim", "--out", tmp_path).returncode == 0
    before = (tmp_path / "result.json").read_bytes()
    again = cli("run", "--runtime", "sim", "--out", tmp_path, "--set", "rounds=1")
    assert again.returncode == 2 and "already holds a run" in again.stderr
    assert (tmp_path / "result.json").read_bytes() == before


@pytest.mark.slow
@pytest.mark.parametrize("size", [0.668, 0.7, 50, 1e308])
def test_a_step_that_diverges_is_unsolved_with_advice_and_valid_json(tmp_path, size):
    file = write(coded(step={"size": size}, rounds=200), tmp_path / "study.toml")
    status, result = cli_json("run", file, "--runtime", "sim", cwd=tmp_path)
    assert (status, result["verdict"], result["accused"]) == (1, "unsolved", [])
    assert "step.size" in result["unmet"][0]


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["chatty.py:Chatty", "chatty:chatty", "chatterbox"])
def test_plugins_load_from_a_file_a_module_or_an_entry_point_and_cannot_corrupt_json(
    tmp_path, kind
):
    (tmp_path / "chatty.py").write_text(PLUGIN)
    (installed := tmp_path / "chatty-1.dist-info").mkdir()
    (installed / "METADATA").write_text("Name: chatty\nVersion: 1\n")
    (installed / "entry_points.txt").write_text(
        "[byzopt.adversaries]\nchatterbox = chatty:Chatty\n"
    )
    write(coded(rounds=2), tmp_path / "study.toml")
    adversary = f'adversary=[{{agent = 3, kind = "{kind}"}}]'
    _, result = cli_json("run", "study.toml", "--set", adversary, cwd=tmp_path)
    assert (result["accused"], result["lost"]) == (["3"], [])
    listed = cli_json("list", cwd=tmp_path)[1]["adversaries"]
    assert list(listed) == [*ADVERSARIES.built_in, "chatterbox"]
    assert listed["chatterbox"] == {"parameters": ["by=2.5"], "summary": "Talks a lot."}


def test_names_are_escaped_in_the_summary(tmp_path):
    names = ["[bold]a", "b\x1b[31m", "c", "d", "e"]
    graph = {"edges": [[u, v] for u in names for v in names if u != v]}
    file = write(
        coded(graph=graph, adversary=[{"agent": names[1], "kind": "nan"}]), tmp_path / "s.toml"
    )
    done = cli("run", file, "--runtime", "sim", cwd=tmp_path)
    assert "b\\x1b[31m" in done.stdout and "\x1b" not in done.stdout + done.stderr


@pytest.mark.slow
@pytest.mark.parametrize(("no_color", "coloured"), [("", True), ("1", False)])
def test_a_terminal_gets_colour_unless_no_color_is_set(tmp_path, no_color, coloured):
    ours, terminal = pty.openpty()
    command = [*BYZOPT, "run", "--runtime", "sim"]
    subprocess.run(command, stdout=terminal, cwd=tmp_path, env=os.environ | {"NO_COLOR": no_color})
    shown = os.read(ours, 10_000)
    os.close(ours)
    os.close(terminal)
    assert b"solved" in shown and (b"\x1b[" in shown) == coloured
