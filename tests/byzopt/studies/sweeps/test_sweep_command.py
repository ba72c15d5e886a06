"""`byzopt sweep`: its options, its exit status, and what a kill leaves."""

import csv
import os
import signal
import subprocess
from contextlib import suppress

import psutil
import pytest

import byzopt
from byzopt.api.load import EXAMPLES
from byzopt.cli.sweep import parse_vary
from tests.scenarios import BYZOPT, cli, cli_json, coded, wait_for, write

GATE = """
import pathlib, time
from byzopt import Adversary

class Gate(Adversary):
    def __init__(self, until: str = "."):
        self.until = pathlib.Path(until)

    def value(self, honest, to, context):
        while not self.until.exists():
            time.sleep(0.05)
        return honest
"""


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("1, 2.5,true,eig,", [1, 2.5, True, "eig"]),
        ("[1,2],[1,[2,3]]", [[1, 2], [1, [2, 3]]]),
        ('{kind="a,]",n=5},{n=7}', [{"kind": "a,]", "n": 5}, {"n": 7}]),
        (r'''"a,\"b",'c,d',""''', ['a,"b', "c,d", ""]),
        ("O'Hare,L'Aquila", ["O'Hare", "L'Aquila"]),
        ("0..2, 7,-1..-1", [0, 1, 2, 7, -1]),
        ('../a.csv,1..2.csv,a/1..2,"1..2"', ["../a.csv", "1..2.csv", "a/1..2", "1..2"]),
    ],
)
def test_values_split_at_commas_outside_brackets_and_quotes(text, values):
    assert parse_vary([f"key={text}"]) == {"key": values}


@pytest.mark.parametrize(
    ("setting", "varied"),
    [
        ("f+graph.n=[1,4],[2,7]", {("f", "graph.n"): [[1, 4], [2, 7]]}),
        ("algorithm + start=[coded,[1,2]]", {("algorithm", "start"): [["coded", [1, 2]]]}),
        ("start.a+b=[1,2]", {"start.a+b": [[1, 2]]}),
        ("start.a+f=[1,2]", {("start.a", "f"): [[1, 2]]}),
    ],
)
def test_a_plus_joins_keys_unless_it_is_in_an_agents_name(setting, varied):
    assert parse_vary([setting]) == varied


@pytest.mark.parametrize(
    ("settings", "phrase"),
    [
        (["f"], "KEY=VALUE"),
        (["f=1", "f=2"], "varied twice"),
        (["start=[1,2"], "brackets"),
        (["seed=9..0"], r"--vary seed: .* reversed\. Write 0\.\.9"),
        ([f"seed=0..{10**30}"], "past the limit of 100,000"),
        (["seed=1..60000,1..60000"], "120,000 is past the limit"),
        (["step.size=0.1..0.5"], "whole numbers"),
        (["f+=[1]"], "lacks a key"),
    ],
)
def test_a_malformed_option_is_refused(settings, phrase):
    with pytest.raises(byzopt.ScenarioError, match=phrase):
        parse_vary(settings)


def test_a_misspelt_key_has_status_2_and_leaves_nothing(tmp_path):
    done = cli("sweep", EXAMPLES / "demo.toml", "--vary", "sead=1,2", cwd=tmp_path)
    assert (done.returncode, done.stdout, list(tmp_path.iterdir())) == (2, "", [])
    assert "Did you mean 'seed'?" in done.stderr


@pytest.mark.slow
def test_a_crashed_adversary_is_reported_before_other_notes(tmp_path):
    (tmp_path / "typo.py").write_text(GATE.replace("return honest", "return context.rounds"))
    file = write(coded(adversary=[{"agent": 0, "kind": "nan"}]), tmp_path / "study.toml")
    vary = ["--vary", "adversary.0.kind=nan,typo.py:Gate", "--vary", "rounds=1,2,3,4,5,6,7,8,9"]
    lines = cli("sweep", file, *vary, cwd=tmp_path).stderr.splitlines()
    warnings = [line for line in lines if line.startswith("warning:")]  # a slow sweep adds progress
    assert "agent 0 was lost" in warnings[0] and "AttributeError" in warnings[0]
    assert len(warnings) == 6 and "sweep.csv" in warnings[-1]


@pytest.mark.slow
def test_the_study_across_regions(tmp_path):
    vary = ["--vary", "algorithm=coded,trimmed", "--vary", "f=1,9"]
    status, answer = cli_json("sweep", EXAMPLES / "regions.toml", *vary, cwd=tmp_path)
    assert status == 1
    assert [row["verdict"] for row in answer["rows"]] == ["solved", "refused"] * 2
    # The longest path is Virginia, São Paulo, Tokyo, Virginia: 60 + 132 + 77 ms, and the jitter.
    assert 269 <= answer["rows"][2]["round_ms.median"] <= 279
    assert "Where the time goes" in (tmp_path / answer["folder"] / "report.html").read_text()


@pytest.mark.slow
@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -9)])
def test_a_stopped_sweep_keeps_its_rows_and_resumes(tmp_path, number, status):
    (tmp_path / "gate.py").write_text(GATE)
    gate = tmp_path / "open"
    out = tmp_path / "out"
    scenario = coded(adversary=[{"agent": 4, "kind": f"{tmp_path}/gate.py:Gate"}])
    file = write(scenario, tmp_path / "gated.toml")
    command = ["sweep", str(file), "--vary", f"adversary.0.until=.,{gate}", "--out", str(out)]

    def verdicts():
        text = (out / "sweep.csv").read_text() if (out / "sweep.csv").exists() else ""
        return [row["verdict"] for row in csv.DictReader(text.splitlines())]

    process = subprocess.Popen([*BYZOPT, *command], start_new_session=True)
    try:
        wait_for(verdicts)
        workers = psutil.Process(process.pid).children(recursive=True)
        process.send_signal(number)
        assert process.wait() == status
        assert verdicts() == ["solved"]
        assert (out / "summary.csv").exists() == (number == signal.SIGINT)
        wait_for(lambda: not any(map(is_alive, workers)), 20)
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
    gate.touch()
    done = cli(*command, "--resume")
    assert (done.returncode, verdicts()) == (0, ["solved", "solved"])
    assert done.stdout.startswith("2 of 2 runs solved")


@pytest.mark.slow
def test_the_terminal_and_the_json_have_the_summary_and_the_worst_attack(tmp_path):
    scenario = coded(rounds=50, network={"delay_ms": 50}, adversary=[{"agent": 4, "kind": "nan"}])
    file = write(scenario, tmp_path / "study.toml")
    vary = ["--vary", "adversary[0].kind=sign_flip,slow", "--vary", "seed=0..1"]
    command = ["sweep", file, *vary, "--out", tmp_path / "out"]
    lines = [" ".join(line.split()) for line in cli(*command).stdout.splitlines()]
    # Solved in round 45, and a round is four delays.
    assert any(line.startswith("sign_flip 2 solved 45 ± 0 9 ± 0 ") for line in lines)
    assert any(line.startswith("sign_flip 200 ± 0 200 ± 0 200 ± 0") for line in lines)
    assert lines[lines.index("The worst attack:") + 2].startswith("slow 2 attacks 2 solved")
    _, answer = cli_json(*command, "--resume", "--figures", "svg")
    assert answer["summary"][0]["solved_s.mean"] == 9
    assert [row["adversary[0].kind"] for row in answer["worst"]] == ["slow"]
    assert str(tmp_path / "out/figures/error-by-time.svg") in answer["figures"]


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
