"""The report of a run, however the run ended and however large it was."""

import json

import numpy as np
import pytest

import byzopt
from byzopt.report import plot_style
from byzopt.report.convergence import extremes
from byzopt.report.write import write_report
from tests.scenarios import cli, cli_json, coded, trimmed


def report(scenario, folder, **options):
    byzopt.run(scenario, "sim", out=folder, **options)
    return write_report(folder).read_text()


@pytest.mark.slow
def test_the_command_needs_none_of_the_input_files(tmp_path):
    graph = tmp_path / "ring.edges"
    graph.write_text("a b\nb c\nc a\n")
    scenario = trimmed(f=0, start=1.5, rounds=1, graph={"file": graph})
    byzopt.run(scenario, "sim", out=tmp_path / "run")
    graph.unlink()
    file = tmp_path / "run" / "report.html"
    assert cli_json("report", tmp_path / "run") == (0, {"report": str(file)})
    assert "3 agents and 3 directed edges" in file.read_text()


def test_another_folder_is_refused(tmp_path):
    done = cli("report", tmp_path)
    assert (done.returncode, list(tmp_path.iterdir())) == (2, [])
    assert "no result.json or sweep.json" in done.stderr


def test_a_diverged_run(tmp_path):
    page = report(coded(step={"size": 1e9}), tmp_path)
    assert "<h1>Unsolved after" in page
    assert "the step diverges" in page


def test_late_frames_are_marked(tmp_path):
    network = {"delay_ms": 10, "deadline_ms": 100, "link": [{"from": 0, "to": 2, "delay_ms": 150}]}
    page = report(trimmed(rounds=6, network=network), tmp_path)
    assert "6 late honest frames, on 0 → 2" in page
    assert "1 missed" in page


@pytest.mark.parametrize(("verdict", "lines"), [("interrupted", 3), ("failed", 0)])
def test_a_run_that_ended_abnormally(tmp_path, verdict, lines):
    byzopt.run(coded(rounds=9), "sim", out=tmp_path)
    result = json.loads((tmp_path / "result.json").read_text())
    result |= {"verdict": verdict, "rounds": lines, "reason": "the <disk> is full", "error": None}
    (tmp_path / "result.json").write_text(json.dumps(result))
    history = (tmp_path / "history.csv").read_text().splitlines(keepends=True)
    (tmp_path / "history.csv").write_text("".join(history[: 1 + lines]) + "4,0.")
    for name in ("edges.csv", "timeline.csv", "paths.csv", "scenario.toml"):
        (tmp_path / name).unlink()
    page = write_report(tmp_path).read_text()
    assert f"<h1>{verdict.capitalize()} after {lines} rounds" in page
    assert "the &lt;disk&gt; is full" in page


def test_a_damaged_event_log_does_not_prevent_a_report(tmp_path):
    byzopt.run(coded(rounds=2), "sim", out=tmp_path)
    with (tmp_path / "events.jsonl").open("a") as log:
        log.write("nonsense\n")
    assert "the run ended as unsolved" in write_report(tmp_path).read_text()


def test_a_damaged_file_is_named(tmp_path):
    byzopt.run(coded(rounds=2), "sim", out=tmp_path)
    (tmp_path / "history.csv").write_text("round\n1\n")
    with pytest.raises(byzopt.ScenarioError, match="damaged") as refusal:
        write_report(tmp_path)
    assert refusal.value.file == tmp_path / "history.csv"


@pytest.mark.slow
def test_a_thousand_agents(tmp_path):
    graph = {"kind": "circulant", "n": 1000, "offsets": [1, 7, 49]}
    page = report(trimmed(f=0, rounds=3, graph=graph, network={"delay_ms": 5}), tmp_path)
    assert "1,000 agents and 3,000 directed edges" in page
    assert len(page) < 500_000


@pytest.mark.slow
def test_a_hundred_thousand_rounds(tmp_path):
    byzopt.run(coded(rounds=3, network={"delay_ms": 5}), "sim", out=tmp_path)
    history = tmp_path / "history.csv"
    header, first, *_ = history.read_text().splitlines()
    rest = first.split(",", 4)[4]
    noise = np.random.default_rng(0).random(100_000).tolist()
    rows = (f"{at},{at / 50},{x / at},{x / at**2},{rest}" for at, x in enumerate(noise, start=1))
    history.write_text("\n".join([header, *rows, ""]))
    page = write_report(tmp_path).read_text()
    assert "the mean of 500 rounds" in page
    assert len(page) < 300_000


def test_downsampling_keeps_the_ends_and_every_spike():
    values = np.ones(100_000)
    values[[12_345, 77_777]] = 9, 0
    indices = extremes(values, 250)
    assert {0, 12_345, 77_777, 99_999} <= set(indices.tolist())
    assert len(indices) <= 4 * 250


@pytest.mark.parametrize("ends", [(6.9, 7.3), (0.011, 0.09), (0.5, 5), (1e-9, 1)])
def test_a_logarithmic_axis_has_two_ticks_however_little_it_spans(ends):
    _, [axes] = plot_style.canvas(3, 3)
    plot_style.logarithmic(axes, "y")
    axes.set_ylim(ends)
    assert sum(ends[0] <= tick <= ends[1] for tick in axes.get_yticks()) >= 2
