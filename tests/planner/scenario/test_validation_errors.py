"""Every scenario error names the file, the place, the cause and the remedy."""

import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import byzopt
from byzopt_planner.plan import make_plan, resolved
from byzopt_planner.scenario.toml import to_toml
from byzopt_planner.scenario.validation_errors import all_keys
from tests.scenarios import coded, simulate, trimmed, write

ATTACK = {"agent": 1, "kind": "split"}
RING = {"kind": "circulant", "n": 7, "offsets": [1, 2]}


@pytest.mark.parametrize(
    ("changes", "place", "phrase"),
    [
        ({"rouns": 5}, "rouns", "unknown key. Did you mean 'rounds'?"),
        ({"network.delay": 5}, "network.delay", "unknown key. Did you mean 'delay_ms'?"),
        ({"graph.rounds": 5}, "graph.rounds", "unknown key. It belongs above the first table"),
        ({"round": 5}, "round", "under [[fault]], unless you mean 'rounds'"),
        ({"delay_ms": 5}, "delay_ms", "unknown key. It belongs under [network]"),
        (
            {"adversary": [ATTACK | {"algorithm": "quorum"}]},
            "adversary[0].algorithm",
            "above the first table",
        ),
        ({"algorithm": "robust"}, "problem", "problem.parts = 5"),
        ({"algorithm": "trimed"}, "algorithm", "Did you mean 'trimmed'?"),
        ({"rounds": "many"}, "rounds", "'many' is invalid. Give a valid integer"),
        ({"f": True}, "f", "True is invalid"),
        ({"graph": None}, "graph", "is missing"),
        ({"graph.n": None}, "graph", "a complete graph needs n"),
        ({"graph.edges": [[0, 1]]}, "graph", "exactly one of kind, edges and file"),
        ({"graph": {"file": "nowhere.gml"}}, "", "nowhere.gml"),
        ({"network.delay_ms": -1}, "network.delay_ms", "-1 is negative"),
        ({"problem.functions.1.weight": -2}, "problem.functions[1].weight", "-2 is negative"),
        (
            {"problem.functions.0.kind": "hubber"},
            "problem.functions[0].kind",
            "Did you mean 'huber'?",
        ),
        (
            {"problem.functions.0.centre": 1},
            "problem.functions[0].centre",
            "Did you mean 'center'?",
        ),
        (
            {"problem.functions.0.center": "left"},
            "problem.functions[0].center",
            "one for each coordinate",
        ),
        (
            {"problem.functions.0": {"kind": "interval", "low": 2, "high": 1}},
            "problem.functions[0]",
            "low is above high",
        ),
        (
            {"problem.functions.0": {"kind": "interval", "low": 2}},
            "problem.functions[0]",
            "needs 'high'",
        ),
        ({"problem.functions.0.kind": "absolute"}, "problem.functions[0]", "is non-smooth"),
        ({"problem.functions.7.center": 1}, "problem.functions.7.center", "no entry '7'"),
        ({"problem.loss": "huber"}, "problem.loss", "requires problem.data"),
        (
            {"start": [1, 2], "problem.functions.2.center": [1, 2, 3]},
            "problem.functions[2].center",
            "is 3, but that of start is 2",
        ),
        ({"start": {"9": 1.0}}, "start", "unknown agent '9'"),
        ({"start": float("nan")}, "start", "finite"),
        ({"adversary": ATTACK}, "adversary", "[[adversary]]"),
        ({"adversary": [ATTACK | {"agent": 17}]}, "adversary[0].agent", "unknown agent '17'"),
        ({"adversary": [ATTACK | {"kind": "spilt"}]}, "adversary[0].kind", "Did you mean 'split'?"),
        ({"adversary": [ATTACK | {"hihg": 1}]}, "adversary[0].hihg", "Did you mean 'high'?"),
        ({"adversary": [ATTACK | {"low": [1, 2]}]}, "adversary[0].low", "dimension is 2"),
        ({"adversary": [ATTACK | {"low_to": ["x"]}]}, "adversary[0].low_to", "unknown agent 'x'"),
        ({"adversary": [ATTACK | {"kind": "gone.py:Attack"}]}, "adversary[0].kind", "no file"),
        (
            {"adversary": [ATTACK | {"kind": "json:JSONDecoder"}]},
            "adversary[0].kind",
            "byzopt.Adversary",
        ),
        ({"adversary": [ATTACK, ATTACK]}, "adversary[1].agent", "already has an adversary"),
        ({"adversary": [ATTACK, ATTACK | {"agent": 2}]}, "", "more than f = 1 agents"),
        ({"fault": [{"kind": "cut", "agent": 1, "round": 2}]}, "fault[0]", "from and to"),
        (
            {"fault": [{"kind": "kill", "agent": 1, "round": r} for r in (2, 5)]},
            "fault[1]",
            "still has a kill fault",
        ),
        ({"assignment.matrix": [[1] * 5] * 3}, "assignment.matrix", "sums to 3, not 1"),
        ({"assignment.matrix": [[1] * 5]}, "assignment.matrix", "1 rows of 5 columns, not 3 of 5"),
        ({"assignment.kind": "repetition"}, "assignment", "does not decode"),
        ({"decoder": "l1", "assignment.kind": "banded"}, "decoder", 'decoder = "subset"'),
        ({"graph.n": 4}, "graph", "5 are needed"),
        ({"graph": RING}, "graph", "disjoint"),
        ({"graph.n": 10**9}, "graph.n", "limit of 100,000 agents"),
        ({"graph.n": 50_000}, "graph", "limit of 10,000,000 edges"),
        ({"dimension": 10**12}, "dimension", "limit of 10,000,000 coordinates"),
        (
            {"graph.n": 40, "f": 13, "agreement": "eig"},
            "agreement",
            'agreement entries in a round. Use agreement = "king"',
        ),
    ],
)
def test_an_invalid_scenario_is_rejected_with_place_and_cause(tmp_path, changes, place, phrase):
    file = write(coded(), tmp_path / "study.toml")
    with pytest.raises(byzopt.ScenarioError) as raised:
        byzopt.run(byzopt.load(file, changes), "sim")
    error = raised.value
    assert error.place == place
    assert phrase in str(error)
    assert error.file and error.remedy
    assert "\n" not in str(error)


@pytest.mark.parametrize(
    ("text", "phrase"),
    [
        ("f = 1\nalgorithm = coded\n", "line 2"),
        ("algorithm = “coded”\n", "curly quotes"),
        ("start = " + "[" * 5000 + "]" * 5000, "nest"),
        ("start = 2024-01-01\n", "start"),
    ],
)
def test_broken_toml_is_rejected_with_its_cause(tmp_path, text, phrase):
    (tmp_path / "study.toml").write_text(text, encoding="utf-8")
    with pytest.raises(byzopt.ScenarioError, match=rf"study\.toml.*{re.escape(phrase)}"):
        byzopt.load(tmp_path / "study.toml")


def test_loading_a_table_as_a_scenario_suggests_problem_data(tmp_path):
    (tmp_path / "cars.csv").write_text("hp,price\n90,12\n")
    with pytest.raises(byzopt.ScenarioError, match=r"cars\.csv.*problem\.data"):
        byzopt.load(tmp_path / "cars.csv")


def test_loading_a_folder_as_a_scenario_suggests_resuming(tmp_path):
    with pytest.raises(byzopt.ScenarioError, match=r"a folder.*--out DIR --resume"):
        byzopt.load(tmp_path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_scenario_saved_by_a_windows_editor_loads(tmp_path, encoding):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "table.csv").write_text("Größe,Preis\n1,3\n2,5\n3,7\n", encoding="utf-8")
    lines = [
        "# Größe und Preis",
        'algorithm = "Coded"',
        'graph = { kind = "complete", n = 4 }',
        'adversary = [{ agent = 0, kind = " Sign_Flip " }]',
        "[problem]",
        'data = "data\\table.csv"',
        'features = [" größe"]',
    ]
    (tmp_path / "study.toml").write_bytes("\r\n".join(lines).encode(encoding))
    assert byzopt.check(tmp_path / "study.toml").optimum == pytest.approx([2, 1])


@pytest.mark.parametrize("scenario", [coded(step={}), trimmed()], ids=["coded", "trimmed"])
def test_the_resolved_scenario_is_explicit_and_yields_the_same_plan(tmp_path, scenario):
    once = resolved(make_plan(scenario))
    again = resolved(make_plan(byzopt.load(write(once, tmp_path / "resolved.toml"))))
    assert to_toml(again) == to_toml(once)
    assert once.step.size and once.network.deadline_ms and once.assignment.matrix
    assert simulate(again).estimates == simulate(scenario).estimates


edge_case_values = st.sampled_from(
    [
        0,
        1,
        2,
        -1,
        10**30,
        0.5,
        1e-320,
        1e308,
        True,
        "",
        "0",
        "a.py:B",
        ":",
        [],
        [0],
        [[0, 1]],
        {},
        [{}],
    ]
)


@settings(max_examples=500)
@given(
    st.sampled_from([coded, trimmed]),
    st.sampled_from(list(all_keys(byzopt.Scenario))),
    edge_case_values,
)
def test_any_value_under_any_key_runs_or_is_rejected(make_scenario, key, value):
    fault = {"agent": 1, "kind": "pause", "round": 2}
    path = re.sub(r"^(adversary|fault|problem\.functions)\.", r"\1.0.", key)
    try:
        scenario = make_scenario(rounds=2, adversary=[ATTACK], fault=[fault])
        result = simulate(byzopt.load(scenario, {path: value}), True)
    except byzopt.ScenarioError as error:
        assert error.remedy
    else:
        assert result.verdict in ("solved", "finished", "unsolved")


def test_only_a_changed_path_may_be_relative_to_the_current_folder(tmp_path, monkeypatch):
    (tmp_path / "study").mkdir()
    (tmp_path / "here.csv").write_text("x,y\n1,3\n2,5\n")
    (tmp_path / "study/s.toml").write_text(
        'graph = { kind = "complete", n = 4 }\nproblem = { data = "here.csv" }'
    )
    monkeypatch.chdir(tmp_path)
    assert byzopt.check(byzopt.load("study/s.toml", {"problem.data": "here.csv"})).rows == 2
    with pytest.raises(byzopt.ScenarioError, match=r"study.here\.csv"):
        byzopt.check("study/s.toml")


@pytest.mark.parametrize(
    ("changes", "phrase"),
    [
        ({"graph.p": 0.5}, "graph.p is not used"),
        ({"assignment": {"kind": "banded", "sparsity": 2}}, "assignment.sparsity is not used"),
        ({"algorithm": "trimmed", "agreement": "king"}, "agreement is not used"),
        ({"adversary": [{"agent": 1, "kind": float("nan"), "from_round": 999}]}, "never acts"),
        ({"step.size": 0.7}, "2/L = 0.667"),
    ],
)
def test_an_unused_or_risky_key_gets_a_note(changes, phrase):
    assert [phrase in note for note in byzopt.check(byzopt.load(coded(), changes)).notes] == [True]


@pytest.mark.slow
def test_routes_over_the_limit_are_rejected_before_they_are_built():
    with pytest.raises(byzopt.ScenarioError, match="edges along all routes"):
        byzopt.check(coded(graph={"kind": "circulant", "n": 200, "offsets": [1, 2, 3]}))
