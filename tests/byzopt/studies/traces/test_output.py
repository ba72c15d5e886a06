"""`byzopt trace`: its text, its JSON and its diagram."""

import json
import re
import shlex
from pathlib import Path
from xml.etree import ElementTree

import msgspec
import networkx
import pytest
from click.testing import CliRunner

import byzopt
from byzopt.cli import byzopt as command_line
from byzopt.cli import trace as command
from byzopt.report.sequence import round_diagram
from tests.byzopt.studies.traces.traced import own_functions, recorded

DOCS = Path(__file__).parents[4] / "docs"
SVG = "{http://www.w3.org/2000/svg}"


def invoke(*arguments):
    arguments = list(map(str, arguments))
    done = CliRunner().invoke(
        command_line, arguments, standalone_mode=False, catch_exceptions=False
    )
    return done.stdout


def as_json(folder, *options):
    text = invoke("trace", folder, "--round", 1, "--json", *options)
    return json.loads(text, parse_constant=pytest.fail)


def texts(svg):
    return ["".join(each.itertext()) for each in ElementTree.fromstring(svg).iter(f"{SVG}text")]


def test_json_has_what_python_returns_and_filters_by_agent(tmp_path):
    recorded(own_functions(), tmp_path)
    assert as_json(tmp_path)["messages"] == msgspec.to_builtins(byzopt.trace(tmp_path, 1))
    filtered = as_json(tmp_path, "--agent", 2)["messages"]
    assert len(filtered) == 2 * 2 * 3  # hops, directions and neighbours
    assert all("2" in (each["sender"], each["receiver"]) for each in filtered)


def test_json_has_null_for_what_is_not_finite(tmp_path):
    recorded(own_functions(adversary=[{"agent": 3, "kind": "inf"}]), tmp_path)
    changed = [each["values"] for each in as_json(tmp_path)["messages"] if each["changed"]]
    assert changed == [[[None]]] * 3


def test_long_vectors_are_abbreviated_except_in_json_of_a_moderate_size(tmp_path, monkeypatch):
    recorded(own_functions(dimension=100), tmp_path)
    assert "[10, 10, 10, …]#" in invoke("trace", tmp_path, "--round", 1)
    assert as_json(tmp_path)["messages"][0]["values"] == [[10] * 100]
    monkeypatch.setattr(command, "_MOST_NUMBERS", 12 * (1 + 3) * 100 - 1)
    cut = as_json(tmp_path)
    assert (cut["abbreviated"], cut["dimension"]) == (True, 100)
    assert cut["messages"][0]["values"] == [[10] * 8]


def test_names_are_neither_markup_nor_terminal_commands(tmp_path):
    names = ["<script>", "a&b", 'q"', "\x1b[2Jx"]
    split = {"agent": "<script>", "kind": "split"}
    recorded(own_functions(graph=networkx.complete_graph(names), adversary=[split]), tmp_path)
    text = invoke("trace", tmp_path, "--round", 1, "--svg", tmp_path / "round.svg")
    assert r"\x1b[2Jx" in text and "\x1b" not in text
    drawn = texts((tmp_path / "round.svg").read_text())
    assert all(any(each.startswith(name) for each in drawn) for name in [*names[:3], r"\x1b[2Jx"])


@pytest.mark.parametrize(("kind", "marked", "lies"), [("split", 1, "ab"), ("constant", 0, "a")])
def test_only_a_lie_that_differs_between_receivers_is_equivocation(tmp_path, kind, marked, lies):
    recorded(own_functions(adversary=[{"agent": 3, "kind": kind}]), tmp_path)
    drawn = texts(round_diagram(tmp_path, 1))
    assert drawn.count("equivocates") == marked
    assert {each for each in drawn if each.startswith("3·")} == {f"3·{each}" for each in lies}


@pytest.mark.slow
def test_a_large_diagram_folds_what_is_the_same(tmp_path):
    recorded(own_functions(16, rounds=1, agreement="king"), tmp_path)
    rows = ElementTree.fromstring(round_diagram(tmp_path, 1)).findall(f"{SVG}g")
    # Sixteen gradients, then a row for each of eight hops, and one more for each of two kings.
    assert len(rows) == 16 + 8 + 2


def test_the_manual_shows_real_output(tmp_path, monkeypatch):
    def block(language):
        return re.findall(rf"```{language}\n(.*?)```", (DOCS / "traces.md").read_text(), re.S)[0]

    monkeypatch.chdir(tmp_path)
    Path("split.toml").write_text(block("toml"))
    outputs = [invoke(*shlex.split(line)[1:]) for line in block("sh").splitlines()]
    assert outputs[-1] == block("text")
    assert Path("trace.svg").read_text() == (DOCS / "trace.svg").read_text()
