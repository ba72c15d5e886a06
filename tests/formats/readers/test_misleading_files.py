"""A file that only resembles a graph or a latency matrix is rejected with the real cause."""

import json

import pytest

from byzopt_formats.readers.graphs import read_graph
from byzopt_formats.readers.matrices import read_latency
from byzopt_formats.readers.network.underlay import read_underlay
from byzopt_formats.readers.options import GraphOptions, LatencyOptions
from byzopt_model.errors import ScenarioError

LINKS = [(0, 1), (1, 2), (2, 3), (3, 4), (4, 0), (0, 2), (1, 3)]
"""Five nodes and seven links."""


@pytest.fixture
def lines(file):
    """Writes a file in which a bar between spaces stands for a line break."""
    return lambda content, separator=" ": file(content.replace(" | ", "\n").replace(" ", separator))


def links(form):
    return " | ".join(form.format(*link) for link in LINKS)


def edges(graph):
    return " ".join(sorted(graph.agents[a] + graph.agents[b] for a, b in graph.edges))


@pytest.mark.parametrize("separator", [" ", "\t", ",", ";"])
@pytest.mark.parametrize(
    ("content", "line"),
    [
        ("v 0 | v 1 | v 2 | e 0 1 | e 1 2", 4),
        ("v 1 8 | v 2 8 | e 1 2", 3),
        ("v 0 1 | e 0 1 | v 1 1 | e 1 2 | v 2 1", 2),
        ("t 3 2 | v 0 7 1 | v 1 7 2 | v 2 7 1 | e 0 1 | e 1 2", 5),
        ("V a | V e | V v | E a e | E e v", 4),
        ("N 0 1.5 2.5 | N 1 3.5 2.5 | L 0 1 10 | L 1 0 10", 3),
        ("node x | node y | edge e1 x y | edge e2 y x", 3),
        ("router r | router s | host h | link r s | link h r", 4),
        ("nodo 1 | nodo 2 | nodo 3 | arco 1 2 | arco 2 3", 4),
        ("p 3 2 | e 1 2 | e 2 3", 2),
        ("a 1 2 5 | a 1 3 6 | a 1 4 7", 1),
        ("link x y | link y z", 1),
        ("v: 0 | v: 1 | v: 2 | e: 0 1 | e: 1 2", 4),
    ],
)
def test_record_tags_are_not_agents(lines, content, line, separator):
    with pytest.raises(ScenarioError, match=f"line {line}: its rows start with record tags"):
        read_graph(lines(content, separator))


@pytest.mark.parametrize("separator", [" ", ",", ";"])
def test_dimacs_is_named_in_any_case(lines, separator):
    with pytest.raises(ScenarioError, match="it is DIMACS"):
        read_graph(lines("P EDGE 4 2 | E 1 2 | E 3 4", separator))


@pytest.mark.parametrize(
    "content",
    [
        "v e | e a | a v",
        "v 1 | v 2 | e 1 | e 2",
        "v 1 5 | v 2 7 | e 1 2 | e 2 4",
        "v 1 1 | v 2 1 | e 1 1 | e 2 1",
        "v 1 2 | v 2 1 | e 1 2 | e 2 1 | v e 1",
        "a 1 2 | a 2 7 | b 1 8 | b 2 9",
        "e x 1 | e y 2 | e z 3",
        "0 3 | 0 1 5 | 1 2 5 | 2 3 5",
        "4 0 4 | 0 1 1 | 1 2 1 | 2 3 1 | 3 4 1",
        "1.1 2.1 | 1.1 2.2 | 1.2 2.1",
        "x 1 | x 2 | y 1",
    ],
)
def test_a_real_graph_with_such_names_or_numbers_is_read(lines, content):
    expected = sorted("".join(row.split()[:2]) for row in content.split(" | "))
    assert edges(read_graph(lines(content))) == " ".join(expected)


@pytest.mark.parametrize(
    "content",
    [
        "5 2 7 | 3 4 | " + links("{} {} 10Gbps 1us 0"),
        "5 2 7 | 3 4 | " + links("{} {}"),
        "5 5 7 | " + links("{} {} 2"),
        "5 7 1 | " + links("{} {} 2"),
        "5 7 | 0 4 | " + links("{} {} 2"),
        "9 7 | " + links("{} {}"),
        "5 14 | " + links("{} {}"),
        "5 7 | " + links("{0} {1} | {1} {0}"),
        "4 3 | 1 2 9 | 2 3 9 | 3 4 9",
        "3 3 1 | x y 2 | y z 2 | z x 2",
        "5 nodes | 7 links | " + links("{} {}"),
        "vertices 3 | edges 3 | x y | y z | z x",
    ],
)
@pytest.mark.parametrize("separator", [" ", ","])
def test_counts_are_not_an_edge(lines, content, separator):
    with pytest.raises(ScenarioError, match=r"line 1: .* counts of nodes and edges.*Remove"):
        read_graph(lines(content, separator))


def test_an_underlay_names_its_counts_too(lines):
    with pytest.raises(ScenarioError, match=r"line 1: .* counts of nodes and edges"):
        read_underlay(lines("5 2 7 | 3 4 | " + links("{} {} 1ms")))


def test_any_other_preamble_is_to_be_removed(lines):
    with pytest.raises(ScenarioError, match=r"line 2: .*Remove .* lines above the edges"):
        read_graph(lines("5 | 0 1 2 3 4 | " + links("{} {}")))


def test_counts_that_could_be_an_edge_are_noted(lines):
    path = lines("4 3 | 1 2 | 2 3 | 3 4")
    assert edges(read_graph(path)) == "12 23 34 43"
    assert "counts the nodes and edges, set `header`" in " ".join(read_graph(path).notes)
    assert edges(read_graph(path, options=GraphOptions(header=True))) == "12 23 34"


def test_counts_that_are_a_self_loop_change_nothing(lines):
    assert edges(read_graph(lines("3 3 | 1 2 9 | 2 3 9 | 3 1 9"))) == "12 23 31"


@pytest.mark.parametrize(
    ("content", "column"),
    [
        ("from,cost | x,1 | x,2 | y,2", 2),
        ("from,cost | 1,2 | 1,3 | 2,1", 2),
        ("cost,to | 1,x | 1,y | 2,x", 1),
        ("x,0.25 | x,2 | y,NA | y,7.5", 2),
        ("x;0,25 | x;1,5 | y;7,5", 2),
        ("x,12ms | x,14ms | y,9ms", 2),
        ("src,bandwidth,delay | x,10G,1 | x,1G,2 | y,1G,3", 2),
        ('[{"src":"x","rtt":1},{"src":"x","rtt":2},{"src":"y","rtt":2}]', 2),
    ],
)
def test_measurements_are_not_agents(lines, content, column):
    with pytest.raises(ScenarioError, match=f"column {column} holds measurements"):
        read_graph(lines(content))


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("v 1 8 | v 2 8 | e 1 2", "e1 v1 v2"),
        ("9 3 | 0 1 | 1 2 | 2 0", "01 12 20 93"),
        ("x 1.1 | x 1.2 | y 1.1", "x1.1 x1.2 y1.1"),
    ],
)
def test_format_says_that_every_row_is_an_edge(lines, content, expected):
    with pytest.raises(ScenarioError):
        read_graph(lines(content))
    assert edges(read_graph(lines(content), options=GraphOptions(format="edges"))) == expected


@pytest.mark.parametrize(
    "value",
    [
        {"vertices": [{"id": "x"}, {"id": "y"}], "arcs": [{"tail": "x", "head": "y"}]},
        {"x": {"rack": 1, "peers": ["y"]}, "y": {"rack": 2, "peers": ["x"]}},
        {"x": {"rack": 1, "ip": "10.0.0.1"}, "y": {"rack": 2, "ip": "10.0.0.2"}},
        {"hosts": ["x", "y"], "switches": ["s"]},
        {"title": "lab", "version": 2},
        {},
    ],
)
def test_json_of_another_shape_is_not_blamed_on_matrices(file, value):
    with pytest.raises(ScenarioError, match="not in a known graph format") as caught:
        read_graph(file(json.dumps(value)))
    assert "matri" not in caught.value.cause + caught.value.remedy


def test_json_of_weights_by_sender_has_no_edges(file):
    with pytest.raises(ScenarioError, match="nodes with their attributes"):
        read_graph(file('{"x": {"weight": 1}, "y": {"weight": 2}}'))


def test_a_typo_in_a_json_matrix_is_still_named(file):
    with pytest.raises(ScenarioError, match="'l' is not a finite number"):
        read_graph(file('{"x": {"x": 0, "y": 1}, "y": {"x": "l", "y": 0}}'))


@pytest.mark.parametrize(
    ("content", "cell"),
    [
        ("1.5/2.5/9.0:x | 3.5/4.5/8.0:y", "line 1: '1.5/2.5/9.0:x'"),
        ("Taken 2020-01-01 | ,x,y | x,-,12±3 | y,13±2,-", "line 3: '12±3'"),
        (",x,y | x,0,0.2s | y,0.3s,0", "line 2: '0.2s'"),
        (",x,y,z | x,-,1,2 | y,3,-,4 | z,4-5,7-8,-", "line 4: '4-5'"),
        (",x,y,z | x,-,1-2,3-4 | y,1-2,-,5-6 | z,4,7,-", "line 2: '1-2'"),
        ("x,y,<1 | y,x,<1 | x,z,5 | z,x,6", "line 1: '<1'"),
        ("from,to,rtt,hops | x,y,250us,3 | y,x,300us,4", "line 2: '250us'"),
        ("from,to,rtt | 1,2,250us | 2,1,300us", "line 2: '250us'"),
        ("x,y,250us,3 | y,x,300us,4", "line 1: '250us'"),
        ("from,to,rtt | x,y,12/15 | y,x,13/17", "line 2: '12/15'"),
        (",x,y | x,0,5% | y,6%,0", "line 2: '5%'"),
        ('{"x": {"y": "12/15"}, "y": {"x": "13/17"}}', "'12/15'"),
    ],
)
def test_a_latency_in_another_notation_is_named(file, content, cell):
    with pytest.raises(ScenarioError, match=f"{cell} is not a plain number"):
        read_latency(file(content.replace(" | ", "\n")))


@pytest.mark.parametrize(
    ("content", "source", "target"),
    [
        ("from,to,rtt,loss,rtt_range | 1/a,1/b,8,0%,7-9 | 1/b,1/a,9,0%,7-9", "1/a", "1/b"),
        ("IP | IP,10.0.0.1,10.0.0.2 | 10.0.0.1,0,8 | 10.0.0.2,9,0", "10.0.0.1", "10.0.0.2"),
    ],
)
def test_other_notations_may_label_or_accompany_latencies(lines, content, source, target):
    assert read_latency(lines(content)).round_trip_ms(source, target) == 8


@pytest.mark.parametrize("content", ["host,rtt_ms | x,8 | y,9", "from,rtt,hops | x,8,2 | x,9,3"])
def test_latencies_without_receivers_are_no_matrix(lines, content):
    with pytest.raises(ScenarioError, match=r"line 1: the column 'rtt.*holds measurements"):
        read_latency(lines(content))


def test_latency_column_chooses_the_plain_numbers(lines):
    path = lines("from,to,rtt,best | x,y,8-9,8 | y,x,7-9,7")
    assert read_latency(path, LatencyOptions(latency_column="best")).round_trip_ms("y", "x") == 7
