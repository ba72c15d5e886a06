"""Private tables: the reader of any other table, `describe`, the pooled fit, and what leaves."""

import gzip
import io
import json
import tomllib
import traceback
from contextlib import redirect_stderr, redirect_stdout
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.linear_model import LogisticRegression, Ridge

import byzopt
from byzopt.cli import byzopt as command_line
from byzopt.report.facts import decisions
from byzopt_agent.private_parts import PrivateLoss
from byzopt_formats.readers.tables import private
from byzopt_model.plugins.guard import PluginError
from byzopt_planner.plan import make_plan
from byzopt_proto.wire_pb2 import Notice, TableAccount
from tests.fitting.tables import in_own_units, scenario, standardised
from tests.scenarios import simulate

SIZES = [25, 60, 40]
TOWNS = ["Bodø", "Oslo", "Voss"]
KEYS = {"audit": False, "stop_early": True, "tolerance": 1e-9}


def patients(part):
    """Each site lacks a level, and has its own ages."""
    rng = np.random.default_rng(part)
    size = SIZES[part]
    frame = pd.DataFrame(
        {
            "age": np.round(rng.normal(40 + 15 * part, 9, size), 1),
            "town": rng.choice(np.delete(TOWNS, part), size),
            "ward": rng.choice([2, 7, 10], size),
            "income": np.round(rng.normal(50_000, 9_000, size), 2),
        }
    )
    risk = (frame.age - 55) / 10 + (frame.ward == 7) - (frame.town == "Oslo")
    return frame.assign(state=np.where(risk + rng.logistic(size=size) > 0, "ill", "well"))


@pytest.fixture
def sites(tmp_path):
    """As three hospitals might export them. The second has an incomplete row, so 7 is 7.0."""
    first, second, third = map(patients, range(3))
    first.to_csv(tmp_path / "site-0.csv", lineterminator="\r\n", encoding="cp1252")
    second.loc[len(second)] = [50, "Voss", np.nan, 1000, "ill"]
    second.to_csv(tmp_path / "site-1.csv", sep=";", decimal=",", index=False, encoding="utf-16")
    third[third.columns[::-1]].to_excel(tmp_path / "site.xlsx", index=False, startrow=2)
    (tmp_path / "site.xlsx").rename(tmp_path / "site-2.csv")
    return tmp_path / "site-{part}.csv"


def describe(*arguments):
    """Its output and its warnings. Click's test runner mixes the two before version 8.2."""
    with (
        redirect_stdout(io.TextIOWrapper(io.BytesIO(), "utf-8")) as out,
        redirect_stderr(io.StringIO()) as err,
    ):
        command_line.main(["describe", *map(str, arguments)], standalone_mode=False)
    out.seek(0)
    return SimpleNamespace(out=out.read(), err=err.getvalue())


def described(*files, target="state"):
    return tomllib.loads(describe(*files, "--target", target, "--categorical", "ward").out)[
        "problem"
    ]


def pooled():
    frame = pd.concat(map(patients, range(3)), ignore_index=True)
    columns = [frame.age, frame.town == "Oslo", frame.town == "Voss", frame.ward == 7]
    return frame, np.column_stack([*columns, frame.ward == 10, frame.income]).astype(float)


@pytest.mark.parametrize(
    ("algorithm", "weighting"), [("coded", None), ("quorum", None), ("quorum", "rows")]
)
def test_the_described_keys_give_the_pooled_fit(sites, algorithm, weighting):
    frame, x = pooled()
    peer = LogisticRegression(C=1 / (0.05 * 125), tol=1e-12).fit(standardised(x), frame.state)
    problem = described(sites) | {"loss": "logistic", "l2": 0.05}
    assert problem["weighting"] == SIZES
    problem["weighting"] = weighting or SIZES
    keys = KEYS | {"algorithm": algorithm, "graph": {"kind": "complete", "n": 7}}
    result = byzopt.run(scenario(sites, keys, **problem), "sim")
    assert (result.verdict, result.detected) == ("solved", ["0"])
    assert result.answer == pytest.approx(in_own_units(x, peer.coef_, peer.intercept_), rel=1e-5)
    assert result.predict(frame).tolist() == peer.predict(standardised(x)).tolist()
    counts = [(each.file, each.rows, each.left_out) for each in result.private_tables]
    assert counts == [("site-0.csv", 25, 0), ("site-1.csv", 60, 1), ("site-2.csv", 40, 0)]
    assert dict(decisions(result))["rows"].startswith("125 in use and 1 left out")
    assert any("1 of 61 rows were left out" in note for note in result.notes)


def test_descriptions_from_the_hosts_pool_like_their_tables(sites, tmp_path):
    for part, encoding in enumerate(["utf-8", "utf-16", "utf-8-sig"]):
        arguments = ["--target", "income", "--drop", "state", "--categorical", "ward", "--json"]
        text = describe(tmp_path / f"site-{part}.csv", *arguments).out
        assert json.loads(text)["rows"] == [SIZES[part]]
        (tmp_path / f"site-{part}.json").write_text(text, encoding)
    frame, x = pooled()
    peer = Ridge(alpha=0.5 * 125).fit(standardised(x[:, :5]), frame.income)
    problem = described(tmp_path / "site-{part}.json")
    result = simulate(scenario(sites, KEYS, l2=0.5, **problem))
    assert result.answer == pytest.approx(in_own_units(x[:, :5], peer.coef_, peer.intercept_))


def test_equal_weights_by_default_point_to_the_pooled_fit(sites):
    problem = described(sites) | {"loss": "logistic"}
    for weighting in (None, "equal"):
        notes = simulate(
            scenario(sites, KEYS | {"rounds": 1}, **problem | {"weighting": weighting})
        ).notes
        assert any("weighting = [25, 60, 40]" in note for note in notes) == (weighting is None)


def test_any_title_and_level_survives_as_toml(tmp_path):
    titles = ['a "b"', "c.d\\e", "y"]
    levels = ["\x1b[2K", "x\xa0😀\x7f"]
    pd.DataFrame(dict(zip(titles, [levels * 2, [1, 1, 3, 3], [0.5] * 4], strict=True))).to_parquet(
        tmp_path / "t"
    )
    text = describe(tmp_path / "t").out
    problem = tomllib.loads(text)["problem"]
    assert problem["categorical"] == {titles[0]: levels} and "\x1b" not in text
    assert problem["standardise"] == {f"{titles[0]}={levels[1]}": [0.5, 0.5], titles[1]: [2, 1]}


@pytest.mark.parametrize(
    ("second", "phrase"),
    [
        ("a,y\nx,1\n", None),
        ("b,y\n1,2\n", "there is no column 'a'"),
        ('{"rows": [0]}', "not the description of a table"),
    ],
)
def test_tables_that_cannot_be_pooled_are_refused(tmp_path, second, phrase):
    (tmp_path / "0").write_text("a,y\n1,2\n3,4\n")
    (tmp_path / "1").write_text(second + ("z,2\n" if phrase is None else ""))
    with pytest.raises(byzopt.ScenarioError, match=phrase or "numbers in one file and levels"):
        describe(tmp_path / "{part}")


@pytest.mark.parametrize(
    ("problem", "keys", "phrase"),
    [
        ({"categorical": ["town"]}, {}, "cannot find their levels"),
        ({"categorical": {"tow": ["a", "b"]}}, {}, "Did you mean 'town'"),
        ({"standardise": True}, {}, "byzopt describe"),
        ({"weighting": "rows", "l1": 0.1}, {}, "problem.l1 needs the parts' numbers of rows"),
        ({"weighting": "rows"}, {"step": {"size": 0.1}}, "step.size needs"),
    ],
)
def test_a_key_that_needs_the_rows_says_how_to_give_them(problem, keys, phrase):
    with pytest.raises(byzopt.ScenarioError, match=phrase):
        byzopt.check(scenario("{part}", KEYS | keys, features=["town"], target="y", **problem))


SECRET = "7351"
COLUMNS = {"features": ["a", "k"], "target": "y", "categorical": {"k": ["p", "q"]}}


def opened(file, content, **problem):
    """The account of a file, or everything that its agent would send or log of its error."""
    file.write_bytes(content if isinstance(content, bytes) else content.encode())
    problem = COLUMNS | {"loss": "poisson", "parts": 1} | problem
    (rows,) = make_plan(scenario(file.with_name("{part}"), KEYS, **problem)).problem.terms
    try:
        return PrivateLoss(rows, file.parent).account()
    except PluginError as error:
        causes = [error, error.__context__, getattr(error.__context__, "__context__", None)]
        return " ".join(traceback.format_exception_only(each)[0] for each in causes if each)


def saved(save, *arrays, **named):
    content = io.BytesIO()
    save(content, *arrays, **named)
    return content.getvalue()


@pytest.mark.parametrize(
    ("content", "phrase"),
    [
        ("a,k,y\n1,p,1\nx7351,q,2\n", "line 3, column 'a': a cell is not a number"),
        ("a,k,y\nx7351,q,2\n", "line 2, column 'a': a cell is text"),
        ("a,k,y\n1,p,1\n2,O'7351,2\n", "line 3, column 'k': a cell is not among the levels"),
        ("a,k,y\n1,p,-7351\n", "line 2, column 'y': a cell is negative"),
        ("a;k;y\n7351.5;p;1\n7351,5;p;1\n", "a cell has a decimal point but a cell"),
        ("a,k,y\n$7351,p,1\n7351%,p,1\n", "differ in unit"),
        ("a,k,y,a\n1,p,1,7351\n", "several columns have the title 'a'"),
        ("a7351,k,y\n1,p,1\n", "no column 'a', but 3 columns"),
        ("7351,p,1\n2,q,1\n", "3 columns and no header"),
        ("a,k,y\n7351,,1\n,p,1\n", "every row has a missing value (1 in 'a' and 1 in 'k')"),
        ("1 1:2 2:3\n1 1:2 2:3\n1 1:x7351\n", "line 3: a cell is not a finite number"),
        (saved(np.savez, n7351=[1], other=[2]), "this .npz holds the arrays …"),
        (b"\x93NUMPY\x01\x00\x08\x00{7351: }", "not a readable numpy file (…"),
        (b"\xd0\xcf\x11\xe07351", "an old .xls workbook"),
    ],
)
def test_an_error_names_the_cause_and_no_cell(tmp_path, content, phrase):
    message = opened(tmp_path / "0", content)
    assert phrase in message and SECRET not in message


def test_neither_a_title_nor_an_unforeseen_error_lets_a_cell_out(tmp_path, monkeypatch):
    numbered = {"features": [1], "target": 2, "categorical": None, "header": True}
    message = opened(tmp_path / "0", "7351,7351\n1,1\nx,2\n", **numbered)
    assert "line 3, column '1'" in message and SECRET not in message
    monkeypatch.setattr(private, "encode", lambda *_: float("x7351"))
    message = opened(tmp_path / "0", "a,k,y\n1,p,1\n")
    assert "(ValueError)" in message and SECRET not in message


CELLS = [
    "1",
    "p",
    "",
    "a",
    "k",
    "y",
    "7351",
    "-7351",
    "7.351",
    "7,351",
    "x7351",
    '"7351',
    "7351e999",
]


@settings(max_examples=150, derandomize=True, deadline=None)
@given(
    st.lists(st.lists(st.sampled_from(CELLS), min_size=2, max_size=4), max_size=4),
    st.sampled_from(["a,k,y\n1,p,1\n", "a,k,y\n", ""]),
    st.sampled_from(",;\t "),
)
def test_no_cell_of_any_file_is_in_its_error(tmp_path_factory, rows, head, separator):
    text = head.replace(",", separator) + "\n".join(separator.join(row) for row in rows)
    said = str(opened(tmp_path_factory.getbasetemp() / "0", text))
    assert "351" not in said and "reading it failed" not in said


@pytest.mark.parametrize(
    ("content", "account"),
    [
        (gzip.compress(b"a|k|y\r1|P|1\r2|q|NA\r".replace(b"P", b"p")), {"rows": 1, "left_out": 1}),
        ("a,k,y\n1,p,1\n2,q\n3,q,1\n4,p,2\n", {"rows": 3, "left_out": 1, "notes": 1}),
        ("a;k;y\n1.200;p;1\n850;q;2\n", {"rows": 2, "guessed": [0]}),
        ("Export of May\n\nY\tK\tA\n1\tp\t2\n", {"rows": 1, "notes": 1}),
    ],
)
def test_an_account_holds_counts_and_doubts(tmp_path, content, account):
    assert opened(tmp_path / "0", content) == TableAccount(**account)


def test_one_column_does_not_serve_as_two(tmp_path):
    problem = {"features": ["t", "T"], "categorical": None}
    assert "'t' and 'T' both match" in opened(tmp_path / "0", "T,y\n1,2\n", **problem)


FORGERIES = {
    "another part": lambda tables: tables.add(part=1, rows=1),
    "no such part": lambda tables: tables.add(part=2**31, rows=1),
    "twice": lambda tables: tables.extend([tables[0]] * 999),
    "no rows": lambda tables: setattr(tables[0], "rows", 0),
    "no such column": lambda tables: tables[0].guessed.append(5),
    "many columns": lambda tables: tables[0].guessed.extend([0] * 999),
    "in a round": None,
    "false counts": lambda tables: tables[0].MergeFrom(TableAccount(rows=1, left_out=2**32 - 1)),
}


class Forger(byzopt.Adversary):
    def __init__(self, lie: str):
        self.lie = lie

    def report(self, honest, context):
        notice = Notice.FromString(honest)
        tables = notice.report.tables
        if self.lie == "in a round" and notice.report.attestation and not tables:
            tables.add(part=0, rows=1)
        elif tables and self.lie != "in a round":
            FORGERIES[self.lie](tables)
        return notice.SerializeToString()


@pytest.mark.parametrize("lie", FORGERIES)
def test_a_false_account_changes_nothing_but_its_own_entry(sites, lie):
    keys = KEYS | {"algorithm": "quorum", "graph": {"kind": "complete", "n": 9}, "rounds": 3}
    keys |= {"blind": True}
    problem = described(sites) | {"loss": "logistic", "weighting": None}
    honest = simulate(scenario(sites, keys | {"adversary": []}, **problem))
    adversary = [{"agent": 0, "kind": Forger, "lie": lie, "from_round": 0}]
    result = simulate(scenario(sites, keys | {"adversary": adversary}, **problem))
    assert result.answer == honest.answer
    assert any("weighting = [25, 60, 40]" in note for note in result.notes)
    assert (result.private_tables[0].rows, result.private_tables[0].left_out) == (25, 0)
    assert dict(decisions(result))["rows"].startswith("125 in use and 1 left out")
    expected = "the report of agent 0 differs" if lie == "false counts" else "its private tables"
    assert any(expected in note for note in result.notes)


def test_the_account_of_an_agent_that_is_gone_survives_a_resume(sites, tmp_path):
    keys = KEYS | {
        "rounds": 4,
        "adversary": [],
        "fault": [{"kind": "kill", "agent": 0, "round": 2}],
    }
    first = scenario(sites, keys, loss="logistic", **described(sites))
    before = byzopt.run(first, "sim", out=tmp_path / "out").private_tables
    after = byzopt.run(byzopt.load(first, {"rounds": 6}), "sim", out=tmp_path / "out", resume=True)
    assert after.private_tables == before and "0" in before[0].agents


def test_a_file_beyond_the_default_parts_is_named(sites):
    problem = described(sites) | {"loss": "logistic", "weighting": None}
    keys = KEYS | {"algorithm": "quorum", "graph": {"kind": "complete", "n": 7}}
    assert problem["parts"] == 3
    for parts in (None, 2):
        found = byzopt.check(scenario(sites, keys, **problem | {"parts": parts}))
        assert any("site-2.csv is not used" in note for note in found.notes) == (parts is None)


@pytest.mark.parametrize(
    ("doses", "levels"),
    [
        (["0.5 1.5", "0,5 1,5"], [0.5, 1.5]),
        (["0.5 1.0", "1 2", "0.5 2.0"], [0.5, 1, 2]),
        (["2.1 2.2", "2.10 2.2"], ["2.1", "2.10", "2.2"]),
    ],
)
def test_a_level_is_one_however_the_sites_write_its_number(tmp_path, doses, levels):
    effect = {}
    for part, cells in enumerate(map(str.split, doses)):
        names = [cell if "2.10" in levels else float(cell.replace(",", ".")) for cell in cells]
        effect |= {name: levels.index(name) ** 2 for name in names}
        rows = [f"{cell};{effect[name]}\n" for cell, name in zip(cells, names, strict=True)]
        (tmp_path / str(part)).write_text("ward;y\n" + "".join(rows))
    problem = described(tmp_path / "{part}", target="y")
    assert problem["categorical"] == {"ward": levels}
    result = simulate(scenario(tmp_path / "{part}", KEYS, **problem | {"classes": None}))
    assert result.answer == pytest.approx([*(at**2 for at in range(1, len(levels))), 0], abs=1e-6)


def test_pooling_keeps_the_reading_options_that_all_sites_gave(tmp_path):
    (tmp_path / "t").write_text("km\ty\n1.200\t1\n2.400\t2\n")
    (tmp_path / "comma").write_text(describe(tmp_path / "t", "--decimal", ",", "--json").out)
    (tmp_path / "point").write_text(describe(tmp_path / "t", "--decimal", ".", "--json").out)
    assert 'decimal = ","' in describe(tmp_path / "comma", tmp_path / "comma").out
    done = describe(tmp_path / "comma", tmp_path / "point")
    assert "different values of --decimal" in done.err and "decimal" not in done.out


@pytest.mark.parametrize(
    ("rows", "phrase"),
    [("p,1.5\n", "fewer than 5 rows, so"), ("p,1.5\n" * 5 + "q,2\n", "'k' has levels with fewer")],
)
def test_a_description_of_few_rows_is_flagged_before_it_is_sent(tmp_path, rows, phrase):
    (tmp_path / "t").write_text("k,y\n" + rows)
    assert phrase in describe(tmp_path / "t", "--json").err


def test_a_cycle_that_ends_where_it_began_is_not_converged(tmp_path):
    for part in range(4):
        (tmp_path / str(part)).write_text("age,y\n50,14\n60,15\n")
    keys = {"algorithm": "robust", "audit": False, "rounds": 30, "adversary": []}
    keys |= {"graph": {"kind": "complete", "n": 4}, "step": {"size": 0.25}, "stop_early": False}
    problem = {"features": ["age"], "target": "y", "loss": "huber", "parts": 4}
    result = simulate(scenario(tmp_path / "{part}", keys, **problem))
    assert result.answer == [0, 0] and "still oscillates" in result.notes[-1]


def test_the_order_of_bounds_is_named_for_private_tables():
    problem = {"features": ["b", "a"], "target": "y", "upper": [0, 1]}
    found = byzopt.check(scenario("{part}", KEYS | {"step": {"size": 0.1}}, **problem))
    assert "the order of problem.upper was taken to be that of problem.features" in found.notes


def test_an_invalid_reading_option_is_named(tmp_path):
    with pytest.raises(byzopt.ScenarioError, match="--decimal: unknown choice 'x'"):
        describe(tmp_path / "t", "--decimal", "x")
