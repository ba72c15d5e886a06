"""The report of a sweep, whatever was varied."""

import math
import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import byzopt
from byzopt.api.folders import MANIFEST
from byzopt.report.comparison import spread
from byzopt.report.labels import Labels
from byzopt.report.sweep_curves import band
from byzopt.report.tails import survival
from byzopt.report.write import write_report
from byzopt.studies.sweeps.combinations import Combinations
from byzopt.studies.sweeps.folder import Manifest, read_manifest
from tests.scenarios import coded


@pytest.mark.slow
@pytest.mark.parametrize(
    ("vary", "axes"),
    [
        ({"seed": [0, 1]}, ["seed"]),
        ({"agreement": ["eig", "king"], "decoder": ["auto", "subset"]}, ["agreement"]),
        ({"step.size": [1e-3, 0.1, 1e60], "start": [[1, 2], 3.0], "seed": [0, 1]}, ["step.size"]),
    ],
)
def test_each_key_has_an_axis_or_lines(tmp_path, vary, axes):
    with ThreadPoolExecutor(1) as pool:
        byzopt.sweep(coded(rounds=3), vary, out=tmp_path, executor=pool)
    assert re.findall("<h2>Against (.*)</h2>", (tmp_path / "report.html").read_text()) == axes


def test_the_spread_is_over_the_runs_that_have_a_value():
    assert spread([{"x": x} for x in (9, None, 1, 2)], "x") == (1, 2, 9)
    assert all(map(math.isnan, spread([{"x": None}], "x")))


def page_of(folder, scenario, vary, force=False):
    with ThreadPoolExecutor(1) as pool:
        byzopt.sweep(scenario, vary, out=folder, force=force, executor=pool)
    return (folder / "report.html").read_text()


def section(page, title):
    return page.split(f"<h2>{title}</h2>")[1].split("</section>")[0]


@pytest.mark.slow
def test_two_keys_give_curves_and_a_heat_map(tmp_path):
    page = page_of(tmp_path, coded(), {"step.size": [0.1, 0.2], "rounds": [1, 2]})
    assert "size = 0.2, rounds = 1" in section(page, "Error, round by round")
    # The error is 8 · (1 − 3 · size)^rounds.
    cells = re.findall(r">([\d.]+)</text>", section(page, "Two keys against each other"))
    assert cells[-4:] == ["5.6", "3.92", "3.2", "1.28"]


@pytest.mark.slow
def test_a_key_is_not_shown_for_an_algorithm_that_ignores_it(tmp_path):
    vary = {"algorithm": ["coded", "trimmed"], "filter.kind": ["trim", "mean"], "seed": [0, 1]}
    page = page_of(tmp_path, coded(rounds=3), vary, force=True)
    legend = re.findall("</b> (.*)</li>", section(page, "Error, round by round"))
    assert legend == ["coded", "trimmed, trim", "trimmed, mean"]
    assert "8 runs" in page
    assert "is not used" not in page


@pytest.mark.slow
def test_an_ignored_key_gets_no_note_although_none_of_its_values_is_the_default(tmp_path):
    vary = {"algorithm": ["coded", "robust"], "aggregator.kind": ["mean", "median"]}
    assert "is not used" not in page_of(tmp_path, coded(rounds=3), vary, force=True)


@pytest.mark.slow
def test_identical_curves_and_constant_metrics_are_not_repeated(tmp_path):
    vary = {"step.size": [0.2, 0.3], "network.delay_ms": [1, 10]}
    page = page_of(tmp_path, coded(rounds=20), vary)
    curves = section(page, "Error, round by round")
    assert re.findall("</b> (.*)</li>", curves) == ["size = 0.2", "size = 0.3"]
    assert "the same for every value of network.delay_ms" in curves
    maps = section(page, "Two keys against each other")
    assert "Time to the tolerance" in maps and "Final error" not in maps
    against = section(page, "Against step.size")
    assert "not drawn. Traffic (bytes): " in against and "Traffic (bytes)</text>" not in against


@pytest.mark.slow
def test_keys_that_vary_together_share_an_axis_and_a_label(tmp_path):
    vary = {("f", "graph.n"): [(1, 5), (2, 7)], "seed": [0, 1]}
    page = page_of(tmp_path, coded(rounds=2, network={"delay_ms": 5}), vary)
    assert re.findall("<h2>Against (.*)</h2>", page) == ["f+graph.n"]
    legend = re.findall("</b> (.*)</li>", section(page, "Round times"))
    assert legend == ["f = 1, n = 5", "f = 2, n = 7"]
    assert "<th>f</th><th>graph.n</th>" in section(page, "Summary")


@pytest.mark.slow
def test_a_mean_over_some_of_the_runs_is_marked_wherever_it_is_shown(tmp_path):
    vary = {"rounds": [50, 60], "network.delay_ms": [10, 20], "seed": [0, 1]}
    page_of(tmp_path, coded(), vary)
    journal = tmp_path / "journal.jsonl"
    # Runs are journalled in any order, and the figures below are for a violation in the first.
    in_order = "".join(sorted(journal.read_text().splitlines(keepends=True)))
    journal.write_text(in_order.replace('"solved"', '"violated"', 1))
    page = write_report(tmp_path).read_text()
    assert "<td>1 solved, 1 violated</td><td>45 (1 of 2)*</td>" in section(page, "Summary")
    assert "may flatter" in section(page, "Summary")
    assert "1.8*</text>" in section(page, "Two keys against each other")
    assert "not over all runs" in section(page, "Against rounds")
    assert "a run failed or overflowed" in section(page, "Error, against time")
    assert "1 unsolved" in section(page, "Where the time goes")


@pytest.mark.slow
def test_runs_that_take_no_time_are_not_drawn_against_it(tmp_path):
    page = page_of(tmp_path, coded(rounds=3), {"network.delay_ms": [0, 1, 100]})
    for title in ("Error, against time", "Round times"):
        assert re.findall("</b> (.*)</li>", section(page, title)) == [
            "delay_ms = 1",
            "delay_ms = 100",
        ]
        assert "Not drawn: 1 run" in section(page, title)


def test_a_band_is_the_interval_of_the_logarithms_and_keeps_runs_that_have_ended():
    short = np.array([[1, 1e-1], [2, 1e-2]])
    long = np.array([[0.5, 1], [1, 1e-1], [3, 1e-7]])
    x, mean, low, high = band([short, long], log_x=False, log_y=True)
    assert list(x) == [1, 2, 3]
    assert np.log10(mean) == pytest.approx([-1, -3, -4.5])
    # With one degree of freedom, t is Cauchy. The standard error of two values is half their gap.
    margins = math.tan(0.475 * math.pi) * np.array([0, 1, 2.5])
    assert np.log10(high / mean) == pytest.approx(margins)
    assert np.log10(mean / low) == pytest.approx(margins)


def test_the_tail_pools_runs_and_counts_rounds_that_took_no_time():
    durations, shares = survival([[(0, 2), (5, 5)], [(5, 2), (900, 1)]])
    assert (list(durations), list(shares)) == ([5, 900], [0.8, 0.1])


SPLIT = {"agent": 4, "kind": "split", "low": -5, "high": 5}
LONG = [{"agent": agent, "kind": "gaussian", "mean": 1.5, "scale": 2.5} for agent in range(3)]


@pytest.mark.parametrize(
    ("key", "values", "expected"),
    [
        ("adversary", [[], [SPLIT]], ["no adversary", "split (low = -5, high = 5)"]),
        ("adversary", [LONG], ["3 × gaussian (mean = 1.5, scale = 2.5)"]),
        (
            "adversary.0",
            [{"kind": "nan", "agent": 1}, {"kind": "nan", "agent": 2}],
            ["nan (agent = 1)", "nan (agent = 2)"],
        ),
        ("adversary[0].scale", [10], ["sign_flip scale = 10"]),
        ("adversary.0.kind", ["/home/me/mine.py:Mine"], ["Mine"]),
        ("graph", [{"edges": [[0, 1]] * 9}], ["edges = 9 entries"]),
        ("start", [[1] * 99, [2] * 99], ["99 entries #1", "99 entries #2"]),
    ],
)
def test_a_label_names_the_attack_and_tells_values_apart(key, values, expected):
    combinations = Combinations(coded(), {key: values}, [])
    manifest = Manifest(
        vary=combinations.cells(),
        outlines=combinations.outlines(),
        scenario='adversary = [{ kind = "sign_flip" }]',
        runtime="sim",
        force=False,
        sha256={},
    )
    assert [Labels(manifest).of(key, cell) for cell in manifest.vary[key]] == expected


def test_labels_tell_keys_with_one_last_word_apart_and_leave_out_a_files_folder(tmp_path):
    files = [str(tmp_path / name) for name in ("lte.up", "dsl.up")]
    for file in files:
        Path(file).write_text("1\n")
    vary = {
        "network.compute_ms": [5],
        "network.host.0.compute_ms": [7],
        "network.uplink_trace": files,
    }
    scenario = coded(rounds=1, network={"host": [{"agent": 0}]})
    with ThreadPoolExecutor(1) as pool:
        rows = byzopt.sweep(scenario, vary, out=tmp_path / "out", executor=pool).rows
    labels = Labels(read_manifest(tmp_path / "out" / MANIFEST))
    label = labels.setting(list(vary), [rows[0][key] for key in vary])
    assert label == "network.compute_ms = 5, host.0.compute_ms = 7, lte.up"
