"""`--figures`: each plot as a file that stands alone."""

import json
import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from xml.etree import ElementTree

import pytest

import byzopt
from byzopt.report.figure_folder import FigureFile, replace_figures, request_figures
from byzopt.report.live.page import live_page
from byzopt.report.plot_style import styled
from byzopt.report.write import write_report
from tests.byzopt.report.folders import edit
from tests.scenarios import cli_json, coded


def texts(file):
    return {each.text for each in ElementTree.parse(file).iter("{http://www.w3.org/2000/svg}text")}


@pytest.mark.slow
def test_a_runs_figures_have_labels_a_legend_and_no_type_3_font(folder):
    status, answer = cli_json("report", folder, "--figures", "pdf")
    files = set(map(Path, answer["figures"]))
    assert (status, files) == (0, set(folder.glob("figures/*.pdf")))
    for file in files:
        assert b"/Type3" not in file.read_bytes() and b"/FontFile2" in file.read_bytes()
    column = (folder / "figures/error-by-time.pdf").read_bytes()
    assert float(re.search(rb"/MediaBox \[ 0 0 ([\d.]+)", column)[1]) == pytest.approx(3.4 * 72)

    write_report(folder, figures="svg")
    assert files == set(folder.glob("figures/*.pdf"))
    by_time = texts(folder / "figures/error-by-time.svg")
    assert {"time (s)", "Error", "tolerance"} <= by_time and "round" not in by_time
    distribution = texts(folder / "figures/round-time-distribution.svg")
    assert {"round time (ms)", "median 200 ms", "mean 200 ms"} <= distribution


@pytest.mark.slow
def test_users_text_stays_text_and_names_no_file(tmp_path):
    names = ["$x^2$", "_a", "<b>\x01", "../../up", "e"]
    edges = [[one, other] for one in names for other in names if one != other]
    adversary = [{"agent": names[0], "kind": "nan"}]
    network = {"delay_ms": 5}
    scenario = coded(rounds=2, graph={"edges": edges}, adversary=adversary, network=network)
    vary = {"adversary.0.agent": names[:3], "start.$x^2$": [1.0, 2.0]}
    with ThreadPoolExecutor(1) as pool:
        byzopt.sweep(scenario, vary, out=tmp_path, executor=pool, figures="svg")
    assert {"$x^2$", "_a", "<b>", "start $x^2$"} <= texts(tmp_path / "figures/against-2.svg")
    for file in tmp_path.rglob("*.svg"):
        assert re.fullmatch(r"figures/[a-z0-9_-]+\.svg", str(file.relative_to(tmp_path)))


@pytest.mark.slow
def test_a_resumed_sweep_redraws_its_figures_unasked(tmp_path):
    with ThreadPoolExecutor(1) as pool:
        arguments = {"out": tmp_path, "executor": pool, "resume": True}
        byzopt.sweep(coded(rounds=2), {"step.size": [0.1, 0.2]}, figures="svg", **arguments)
        byzopt.sweep(coded(rounds=2), {"step.size": [0.1, 0.2, 0.3]}, **arguments)
    assert "size = 0.3" in texts(tmp_path / "figures/error-by-round.svg")


def test_only_its_own_outdated_figures_are_removed(tmp_path):
    request_figures(tmp_path, "svg")
    edit(tmp_path / "figures/index.json", captions={"old.svg": "", "../result.json": ""})
    for name in ("figures/old.svg", "figures/mine.svg", "result.json"):
        (tmp_path / name).touch()
    replace_figures(tmp_path, [FigureFile("new.svg", b"", "A caption.")])
    left = {file.name for file in tmp_path.rglob("*.*")}
    assert left == {"index.json", "mine.svg", "new.svg", "result.json"}
    index = json.loads((tmp_path / "figures/index.json").read_text())
    assert index["captions"] == {"new.svg": "A caption."}


@pytest.mark.parametrize("name", ["figures", "figures/index.json"])
def test_the_users_own_file_is_not_overwritten(folder, name):
    (folder / name).parent.mkdir(exist_ok=True)
    (folder / name).write_text("mine")
    with pytest.raises(byzopt.ScenarioError, match="Rename or remove"):
        write_report(folder, figures="svg")


@pytest.mark.parametrize(("figures", "phrase"), [("png", "svg or pdf"), ("svg", "no folder")])
def test_a_sweep_refuses_figures_that_it_cannot_write_before_it_runs(figures, phrase):
    with pytest.raises(byzopt.ScenarioError, match=phrase):
        byzopt.sweep(coded(), {"seed": [0]}, figures=figures)


@pytest.mark.slow
@pytest.mark.parametrize("running", [False, True])
def test_a_page_has_the_mean_the_tail_and_what_held_up_the_rounds(folder, running):
    round_ms = {"median": 5, "mean": 81, "p90": 6, "p99": 2000, "max": 3000}
    held_up_by = {"agent": None, "edge": ["0", "3"], "share": 0.62}
    edit(folder / "result.json", round_ms=round_ms, held_up_by=held_up_by)
    if running:
        edit(folder / "result.json", verdict="interrupted")
        edit(folder / "status.json", phase="running")
    with styled():
        page = live_page(folder)
    facts = dict(page.facts)
    assert page.headline.startswith("Running") == running
    assert [facts[f"{name} round"] for name in ("median", "mean", "p99")] == [
        "5 ms",
        "81 ms",
        "2 s",
    ]
    assert facts["held up most by"] == "edge 0 → 3, 62% of the time"
