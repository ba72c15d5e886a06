"""Ambiguous tables and latency lists, and the scenario keys that disambiguate them."""

import pytest

from byzopt_formats.readers.matrices import read_assignment, read_latency
from byzopt_formats.readers.options import LatencyOptions, ReadOptions
from byzopt_formats.readers.tables.column import Role
from byzopt_formats.readers.tables.formats import read_columns
from byzopt_model.errors import ScenarioError
from byzopt_planner.scenario.base import ReadingKeys, options_from


@pytest.fixture
def table(file):
    def read(text, **keys):
        options = options_from(ReadingKeys(**keys), ReadOptions)
        return read_columns(file(text.replace(" / ", "\n")), options)

    return read


@pytest.fixture
def latency(file):
    return lambda text, **keys: read_latency(
        file(text.replace(" / ", "\n")), LatencyOptions(**keys)
    )


@pytest.mark.parametrize(
    ("content", "values", "noted"),
    [
        ("x;y / 720;1 / 2.340;2", [720, 2340], True),
        ("x;y / 3.100;1,250 / 2.340;2,500", [3100, 2340], True),
        ("x;y / 720;0,5 / 2.340;2", [720, 2340], True),
        ("x;y / 3.125;1 / 2.340;2", [3.125, 2.34], True),
        ("x;y / 720;0.5 / 2.340;2", [720, 2.34], False),
        ("x,y / 3,1 / 2.125,2", [3, 2.125], False),
        ("x,y / 7200,1 / 2.125,2", [7200, 2.125], False),
    ],
)
def test_a_point_before_three_digits_is_resolved_from_other_cells(table, content, values, noted):
    column = table(content).read(0)
    assert column.values.tolist() == values
    assert any("`decimal`" in note for note in column.notes) == noted


@pytest.mark.parametrize(
    ("cell", "decimal", "value"),
    [("2.340", ".", 2.34), ("2.340", ",", 2340), ("2,340", ".", 2340), ("2,340", ",", 2.34)],
)
def test_an_ambiguous_mark_requires_the_decimal_key(table, cell, decimal, value):
    content = f"x\ty / 720\t1 / {cell}\t2"
    with pytest.raises(ScenarioError, match="`decimal`"):
        table(content).read(0)
    column = table(content, decimal=decimal).read(0)
    assert (column.values.tolist(), column.notes) == ([720, value], ())


@pytest.mark.parametrize(("cell", "decimal"), [("2.5", ","), ("2,5", ".")])
def test_a_number_with_the_other_mark_is_rejected_and_not_missing(table, cell, decimal):
    with pytest.raises(ScenarioError, match=f"line 3.*'{cell}' is not a number where `decimal`"):
        table(f"x;y / 1;1 / {cell};2", decimal=decimal).read(0)


@pytest.mark.parametrize(
    ("content", "keys", "names", "first"),
    [
        ("5,7 / 1,2 / 5,7", {"header": True}, ["5", "7"], [1, 5]),
        ("Title / 5,7 / 1,2 / 3,4", {"header": True}, ["5", "7"], [1, 3]),
        ("x,y / 1,2", {"header": True}, ["x", "y"], [1]),
        ("0,1,2 / 1.5,2,3", {"header": False}, ["1", "2", "3"], [0, 1.5]),
        ("x:y / 1:2", {"separator": ":"}, ["x", "y"], [1]),
        ("1,5 2,5 / 3,5 4,5", {"separator": "space"}, ["1", "2"], [1.5, 3.5]),
        ("1 10:15 / 2 11:30", {"separator": " "}, ["1", "2"], [1, 2]),
        ('x,y / 1,2 / # was,"6 / 3,4 / # now 7" / 5,6', {}, ["x", "y"], [1, 3, 5]),
        ('x;y / 1;2 / % 6" pipe;"new / 3;4', {}, ["x", "y"], [1, 3]),
    ],
)
def test_rows_and_titles_follow_explicit_options(table, content, keys, names, first):
    columns = table(content, **keys)
    assert (columns.names, columns.read(0).values.tolist()) == (names, first)


@pytest.mark.parametrize("stamp", ["2023-05-06 10:1{}:00", "06.05.2023 10:1{}", "20230506 10:1{}"])
@pytest.mark.parametrize("separator", ",;\t")
def test_a_time_of_day_is_not_mistaken_for_libsvm(table, stamp, separator):
    columns = table(" / ".join(f"{stamp.format(x)}{separator}{x}{separator}7" for x in range(6)))
    assert columns.read(1).values.tolist() == [0, 1, 2, 3, 4, 5]


@pytest.mark.parametrize(
    ("cells", "levels"),
    [
        ("RrYy rryy RRYY " * 3, "RRYY RrYy rryy"),
        ("AaBb " * 9 + "AABb AABb AABb aabb", "AABb AaBb aabb"),
        ("AAA Aaa BBB " * 3, "AAA Aaa BBB"),
        ("Mbps MBps Gbps " * 2, "Gbps MBps Mbps"),
        ("Male male Female " * 3, "Female Male"),
        ("off Off on " * 3, "off on"),
        ("iPad iPod " * 5 + "ipad", "iPad iPod"),
    ],
)
def test_levels_are_case_sensitive_except_for_typos_and_capitalisation(table, cells, levels):
    column = table("c,y / " + " / ".join(f"{cell},1" for cell in cells.split())).read(0)
    assert column.levels == tuple(levels.split())
    assert column.notes


def test_a_target_may_have_many_classes_in_few_rows(table):
    columns = table("x,y / " + " / ".join(f"{index},c{index % 100}" for index in range(150)))
    assert columns.read(1).unusable
    assert len(columns.read(1, Role.CLASSES).levels) == 100


SEVERAL = "from,to,min,avg,max / a,b,1,2,3 / b,a,1,2,3"
LATENCIES = [
    (",a,b / a,0,0.03 / b,0.04,0", {}, 0.03, 'for seconds, set `latency_unit` to "s"'),
    (",a,b / a,0,30000 / b,40000,0", {}, 30000, 'set `latency_unit` to "us"'),
    ("ms,a,b / a,0,0.03 / b,0.04,0", {}, 0.03, ""),
    (",a,b / a,0,0.03 / b,0.04,0", {"latency_unit": "s"}, 30, ""),
    ('{"a": {"b": 30000}, "b": {"a": 1}}', {"latency_unit": "us"}, 30, ""),
    ("RTT (s),a,b / a,0,30 / b,40,0", {"latency_unit": "ms"}, 30, ""),
    ("from,to,one_way / a,b,2 / b,a,2", {"latency_unit": "s"}, 4000, "multiplied"),
    (",a,b,c / a,0,0,5 / b,30,0,6 / c,5,6,0", {}, 30, "0 for 1 pair, such as 'a' to 'b'"),
    (",a,b,c / a,0,0,5 / b,0,0,6 / c,5,6,0", {}, 0, "taken as no delay"),
    ("from,to,rtt / b,a,30 / b,c,5 / c,d,6", {}, 30, "both directions"),
    ("from,to,us_latency / a,b,30 / b,a,30", {}, 30, ""),
    ("from,to,Latency US / a,b,30 / b,a,30", {}, 30, ""),
    ("from,to,rtt via us-east / a,b,30 / b,a,30", {}, 30, ""),
    ("from,to,yesterday's rtt / a,b,30 / b,a,30", {}, 30, ""),
    ("from,to,RTT_US / a,b,30000 / b,a,1", {}, 30, "`latency_unit`"),
    (SEVERAL, {}, 2, "`latency_column`"),
    (SEVERAL, {"latency_column": "max"}, 3, ""),
    (SEVERAL, {"latency_column": 3}, 1, ""),
    ("a b 1 2 / b a 3 4", {"latency_column": 4}, 2, ""),
    ("a\tb\t1,250 / b\ta\t1,250", {"decimal": ","}, 1.25, ""),
]


@pytest.mark.parametrize(("content", "keys", "ms", "note"), LATENCIES)
def test_assumptions_about_round_trips_are_noted(latency, content, keys, ms, note):
    latencies = latency(content, **keys)
    assert latencies.round_trip_ms("a", "b") == pytest.approx(ms)
    if note:
        assert note in " ".join(latencies.notes)
    else:
        assert not latencies.notes


@pytest.mark.parametrize("title", ["le-mans", "LE_MANS", "Lé Mans", "LeMans"])
def test_a_row_and_a_column_with_variant_spellings_are_one_place(latency, title):
    latencies = latency(f",{title},b / Le Mans,0,5 / b,6,0")
    assert (latencies.places, latencies.round_trip_ms("b", "Le Mans")) == (("Le Mans", "b"), 6)


@pytest.mark.parametrize(
    ("content", "keys", "cause"),
    [
        ("from,to,rtt_s / x,y,lost / x,z,lost / a,b,1 / b,a,1", {}, "line 2: 'lost'"),
        ("here,there,seconds / a,y,lost / a,b,1 / b,a,1", {}, "line 2: 'lost'"),
        (",a,b / a,0,1 / b,1,0 / ,c,d / c,0,2 / d,2,0", {}, "line 4: .*several matrices"),
        ("from,to,min,max / a,b,1,2", {}, "'min' and 'max'.*`latency_column`"),
        (SEVERAL, {"latency_column": "mean"}, "no column 'mean'"),
        (SEVERAL, {"latency_column": "to"}, "names places"),
        (",a,b / a,0,1 / b,1,0", {"latency_column": "a"}, "Remove `latency_column`"),
    ],
)
def test_ambiguous_latencies_are_rejected(latency, content, keys, cause):
    with pytest.raises(ScenarioError, match=cause):
        latency(content, **keys)


def test_an_assignment_takes_the_same_keys(file):
    keys = ReadOptions(separator=":", decimal=",", header=False)
    matrix = read_assignment(file("0,250:1\n0,750:0"), ["a", "b"], keys)
    assert matrix.tolist() == [[0.25, 1], [0.75, 0]]
