"""The report of a sweep, whatever was varied."""

import math
import re
from concurrent.futures import ThreadPoolExecutor

import pytest

import byzopt
from byzopt.report.comparison import spread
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
