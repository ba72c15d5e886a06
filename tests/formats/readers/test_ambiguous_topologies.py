"""An ambiguous topology is rejected or noted, naming the scenario key that disambiguates it."""

import networkx as nx
import pytest

from byzopt_formats.readers.graphs import read_graph
from byzopt_formats.readers.options import GraphOptions
from byzopt_model.errors import ScenarioError
from byzopt_planner.scenario.base import options_from
from byzopt_planner.scenario.graph import TopologyKeys

RING = "ab bc cd da"
NUMBERED = "12 23 34 41"


@pytest.fixture
def read(file):
    """Returns the edges as pairs of names, and the notes. A slash stands for a line break."""

    def read(content, **keys):
        options = options_from(TopologyKeys(**keys), GraphOptions)
        graph = read_graph(file(content.replace(" / ", "\n")), options=options)
        pairs = sorted(graph.agents[a] + graph.agents[b] for a, b in graph.edges)
        return " ".join(pairs), " ".join(graph.notes)

    return read


NOTED = [
    ("name,bus0,bus1 / p,a,b / q,b,c / r,c,d / s,d,a", RING, "columns"),
    ("link,a_end,z_end,km / p,a,b,1 / q,b,c,1 / r,c,d,2 / s,d,a,3", RING, "columns"),
    ("id,kind,Site A,Site B / 1,x,a,b / 2,x,b,c / 3,y,c,d / 4,y,d,a", RING, "columns"),
    ("no,fnode,tnode / 1,1,2 / 2,2,3 / 3,3,4 / 4,4,1", NUMBERED, "columns"),
    ("a,x b,x 1 / b,x c,y 2 / c,y a,x 3", "a,xb,x b,xc,y c,ya,x", "separator"),
    ("0,1 / 1,2 / 2,3 / 3,4 / 4,1", NUMBERED, "header"),
    ("0,1,2 / 1,2,5 / 2,3,5 / 3,4,5 / 4,1,5", NUMBERED, "header"),
    ("0,1 / 5,6 / 6,7", "56 67", "header"),
    ("0,1 / 1,2 / 2,3", "01 12 23", "header"),
    ("0,1 / 0,2 / 2,3 / 3,1", "01 02 23 31", "header"),
    ("left,right / a,b / b,c / c,a", "ab bc ca leftright", "header"),
    ("0 2 0 / 2 0 1 / 0 1 0", "01 10 12 21", "format"),
    ("0 1 5 / 1 2 7 / 2 0 3", "01 12 20", "format"),
]


@pytest.mark.parametrize(("content", "edges", "key"), NOTED)
def test_the_likeliest_reading_is_noted_with_its_key(read, content, edges, key):
    actual, notes = read(content)
    assert actual == edges
    assert f"`{key}`" in notes


NODES = "".join(f"n{index} {index}.5 7 / " for index in range(60))
UNAMBIGUOUS = [
    ("a b: 5 / b c: 2.5 / c d: 1 / d a: 1", RING),
    ("1 2: 2 / 2 3: 1 / 3 4: 4 / 4 1: 3", NUMBERED),
    ("a,b: 5 / b,c: 2 / c,d: 1 / d,a: 1", RING),
    ("a -> b : 5 / b -> c : 2 / c -> d : 1 / d -> a : 1", RING),
    ("from,to / a,b / b,c / from,to / c,d / d,a", RING),
    (f"name x y / {NODES}src dst km / a b 1 / b c 1 / c d 1 / d a 1", RING),
    ("*Vertices 4 / *Arcs :1 / 1: 1 2 / 2:2 3 / *Arcslist / 1: 3 4 / 4 1", NUMBERED),
    ("a b / c d", "ab cd"),
    ("0,1,km / a,b,1 / b,c,2", "ab bc"),
    (" / ".join(f"{'n' * index} z" for index in range(1, 60)) + " / from to / a b", "ab"),
    ("Edges: /   a b /   b c", "ab bc"),
    ("from,to / k=a,k=b", "k=ak=b"),
    ("0 1 / 2 3 / 4 5 / 6 7", "01 23 45 67"),
    ("a h / b h / c h / d h", "ah bh ch dh"),
    ("l1 s1 fibre / l1 s2 fibre / l2 s1 copper", "l1s1 l1s2 l2s1"),
    ("leaf,spine,port_a,port_b / a,x,e1,e1 / a,y,e2,e1 / b,x,e1,e2", "ax ay bx"),
    ("id,parent / 2,1 / 3,1 / 4,2", "21 31 42"),
    ("1 2 / 2 3 / 3 1 / 3 gw", "12 23 31 3gw"),
    ("a: [b] / b: [c] / c: [d] / d: [a]", RING),
]


@pytest.mark.parametrize(("content", "edges"), UNAMBIGUOUS)
def test_an_unambiguous_file_is_read(read, content, edges):
    assert read(content)[0] == edges


REJECTED = [
    ("p,a,b / q,b,c / r,c,a / s,a,c", "follows the edge"),
    ("1 1 2 / 2 2 3 / 3 3 4 / 4 4 1 / 5 1 3", "columns 2 and 3"),
    ("no,left,right / 1,1,2 / 2,2,3 / 3,3,1 / 4,1,3", "columns 2 and 3"),
    ("x 1 2 / x 2 3 / x 3 1", "columns 2 and 3"),
    ("kind,bus0,bus1 / ac,a,b / ac,b,c / dc,c,a", "columns 2 and 3"),
    (
        "sw1,eth1,sw2,eth2 / sw2,eth1,sw3,eth3 / sw3,eth2,sw1,eth3",
        "may be columns|follows the edge",
    ),
    ("Id,Label / 1,a / 2,b", "table of nodes"),
    ("id,x,y / 1,2,3 / 2,1,1 / 3,3,2 / 4,1,2 / 5,2,2", "table of nodes"),
    ("name,region / a,north / b,north / c,south", "table of nodes"),
    ("host,cpus / a,4 / b,4 / c,4", "table of nodes"),
    ("a 10.0.0.1 / b 10.0.0.2 / c 10.0.0.3 / d 10.0.0.4", "table of nodes"),
    ("1 a / 2 b / 3 c", "table of nodes"),
    ("a 59.9 10.7 / b 60.4 5.3 / c 63.4 10.4 / d 69.6 18.9", "table of nodes"),
    ('[{"id": 0, "peers": [1]}, {"id": 1, "peers": [0]}]', "does not look like an agent"),
    ('{"a": {"lat": 1, "lon": 2}, "b": {"lat": 3, "lon": 4}}', "nodes with their attributes"),
    ("3 2 / 0 1 2 / 1 2 2 / 2 0 1 / 0 1 9 / 1 2 9", "announces 3 nodes"),
    ("4 6 / 2 3 4 / 1 3 4 / 1 2 4 / 1 2 3", "announces 4 nodes"),
    ("4 4 / 2 4 / 1 3 / 2 4 / 1 3", "announces 4 nodes"),
    ("0 81 44 / 1 91 37 / 2 55 60 / 0 1 9 / 1 2 4", "above line 4 seem to list nodes"),
    ("1 2 / 2 3 / 3 4 / 4 1 / NODES 4 0", "line 5: 'NODES'"),
    ("src dst / 1 2 / 2 3 / 3 1 / id name", "line 5: 'id'"),
    ("1 2 / 2 3 / 3 1 / 1 0.5", "line 4: '0.5'"),
    ("[links] / a:b bw=1 / b:c bw=1 / a:c bw=1", "line 2: 'bw=1'"),
    ("New York Boston / Los Angeles Boston / San Jose Denver", "line 1"),
    ("Boston New York / Boston San Jose / Denver New York", "line 1"),
    ("Salem New Haven 3 / Salem San Jose 4 / Lowell New Haven 5", "line 1"),
    ("1 5 7 / 2 1 18 / 3 34 75 / 4 94 3 / 5 12 1 / 6 41 40", "table of nodes"),
    ("name,ip1,ip2 / a,p,q / b,r,s / c,t,u / d,v,w", "table of nodes"),
    ("from,to / 1,2 / 2,3 / NaN,1", "line 4: 'NaN'"),
    ("id,degree / 1,2 / 2,3 / 3,2 / 4,1 / 5,2", "table of nodes"),
    ("20 1 2 / 20 2 3 / 40 3 1 / 40 1 2", "columns 2 and 3"),
    ("a,b c / b,a c / c,a", "line 1: 'b c'"),
    ("a b:5 / b c:3 / c a:1", "line 1: 'b:5'"),
    ("link(a, b) / link(b, c)", "line 1: 'link.a'"),
    ("- [a, b] / - [b, c]", "YAML"),
    ("links: /   - [a, b] /   - [b, c]", "YAML"),
    ("links: / - from: a /   to: b", "YAML"),
    ("graph: /   a: [b] /   b: [a]", "YAML"),
    ("a-b: 5 / b-c: 7", "keys with their values"),
]


@pytest.mark.parametrize(("content", "cause"), REJECTED)
def test_rows_that_may_not_be_edges_are_rejected_with_a_key(read, content, cause):
    with pytest.raises(ScenarioError, match=f"({cause}).*`(columns|format)`"):
        read(content)


EXPLICIT = [
    ("p,a,b / q,b,c / r,c,d / s,d,a", {"columns": [2, 3]}, RING),
    ("name,bus0,bus1 / p,b,a / q,c,b / r,d,c / s,a,d", {"columns": [3, "2"]}, RING),
    ("My grid / k,to,from / p,a,b / q,b,c / r,c,d / s,d,a", {"columns": ["TO", "from"]}, RING),
    ("# k up down / p a b / q b c / r c d / s d a", {"columns": ["up", "down"]}, RING),
    ('"p" "q" / "1" a b / "2" b c / "3" c d / "4" d a', {"columns": ["p", "q"]}, RING),
    (",p,q / 0,a,b / 1,b,c / 2,c,d / 3,d,a", {"columns": [2, 3]}, RING),
    (
        '[{"n": 1, "p": "a", "q": "b"}, {"n": 2, "p": "b", "q": "c"}]',
        {"columns": ["q", "p"]},
        "ba cb",
    ),
    ("name,bus0,bus1 / p,a,b / q,b,c", {"columns": [1, 2]}, "pa qb"),
    ("Id,Label / 1,a / 2,b", {"format": "edges"}, "1a 2b"),
    ("0 2 0 / 2 0 1 / 0 1 0", {"format": "edges"}, "01 02 20"),
    ("0 1 5 / 1 2 7 / 2 0 3", {"format": "matrix"}, "01 02 10 12 20"),
    ("[[0, 2, 0], [2, 0, 1], [0, 1, 0]]", {"format": "edges"}, "01 02 20"),
    ("a b c / b c / c", {"format": "adjacency"}, "ab ac bc"),
    ("a;b;c / b;c", {"format": "adjacency", "separator": ";"}, "ab ac bc"),
    ("0,1 / 1,2 / 2,3", {"header": True}, "12 23"),
    ("0,1 / 1,2 / 2,3 / 3,1", {"header": False}, "01 12 23 31"),
    ("from to / a b", {"header": False}, "ab fromto"),
    ("a::b / b::c", {"separator": "::"}, "ab bc"),
    ("a-b / b-c", {"separator": "-"}, "ab bc"),
    ("a,1\tb,2", {"separator": "tab"}, "a,1b,2"),
]


@pytest.mark.parametrize(("content", "keys", "edges"), EXPLICIT)
def test_a_key_resolves_the_ambiguity(read, content, keys, edges):
    assert read(content, **keys)[0] == edges


@pytest.mark.parametrize(
    ("content", "keys", "cause"),
    [
        ("p,q,w / a,b,1", {"columns": ["p", "qq"]}, "no column 'qq'. Did you mean 'q'"),
        ("a,b / b,c", {"columns": [1, 3]}, "from 1 to 2"),
        ("a,b / b,c", {"columns": [1, 1]}, "same column"),
        ("graph { a -- b }", {"columns": [1, 2]}, "dot has no columns"),
        ("a,b / b,c", {"format": "gml"}, "graph"),
        ("a,b / b,c", {"format": "gexf"}, "not valid XML"),
        ("a,b / b,c", {"format": "pajek"}, "no agents"),
    ],
)
def test_a_key_that_does_not_fit_the_file_is_rejected(read, content, keys, cause):
    with pytest.raises(ScenarioError, match=cause):
        read(content, **keys)


@pytest.mark.parametrize("directed", [False, True])
def test_gexf_from_networkx_is_read_back(tmp_path, directed):
    written = nx.relabel_nodes(nx.gnp_random_graph(8, 0.4, seed=2, directed=directed), str)
    nx.write_gexf(written, tmp_path / "g")
    graph = read_graph(tmp_path / "g")
    assert {(graph.agents[a], graph.agents[b]) for a, b in graph.edges} == set(
        written.to_directed().edges
    )


def test_each_edge_in_gexf_may_have_its_own_direction(read):
    nodes = "".join(f'<node id="{index}" label="{name}"/>' for index, name in enumerate("abc"))
    edges = '<edge source="0" target="1"/><edge source="1" target="2" type="mutual"/>'
    graph = (
        f'<graph defaultedgetype="directed"><nodes>{nodes}</nodes><edges>{edges}</edges></graph>'
    )
    assert read(f"<gexf>{graph}</gexf>")[0] == "ab bc cb"
